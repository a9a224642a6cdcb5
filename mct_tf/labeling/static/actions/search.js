/**
 * Finds photos by file name, by words, or by similarity to other photos. An opened stack is shown as results too.
 *
 * @typedef {object} SearchResults
 * @property {string} title
 * @property {string} note
 * @property {number[]} photos The best match first.
 * @property {boolean} [isOpenedStack] If true, each photo gets a tile of its own.
 */

import { request } from "../state/server.js";
import { pluralize } from "../state/wording.js";
import { find } from "../views/dom.js";
import { focusNameField, nameField, searchField } from "../views/fields.js";
import { showMessage } from "../views/notices.js";

const HOW_TO_LABEL = "Arrow Down leads to them.";

/** The search field and its results. */
export class Search {
  /** @type {?SearchResults} */
  results = null;
  #page;
  // It grows with each search, so that a slow reply cannot replace the results of a later search.
  #latestSearch = 0;
  // What closing goes back to, the latest last: the `results` and the user's `place` before a search or a stack.
  #earlier = [];
  // The photo `index` at the last search, and its file `names` as they are compared.
  #searchable = { index: null, names: [] };

  /** @param {import("../page.js").Page} page */
  constructor(page) {
    this.#page = page;
    searchField.placeholder = page.labels.index.readsText ? "File name, or words and Enter" : "Search by file name";
    searchField.addEventListener("input", () => this.#searchTypedText({ isSubmitted: false }));
    find("#search-form").addEventListener("submit", (event) => {
      event.preventDefault();
      this.#searchTypedText({ isSubmitted: true });
    });
  }

  /** Closes the results or the opened stack, and goes back to where the user was before. */
  close() {
    this.#goBack();
    if (!this.results) searchField.value = "";
    focusNameField();
  }

  /** Leaves the search field, and marks the first result. */
  goToResults() {
    this.#page.mark(find("#found figure"));
  }

  /** Shows the photos that are most similar to these. */
  findSimilar(photos) {
    const subject = photos.length === 1 ? this.#page.labels.fileName(photos[0]) : pluralize(photos.length, "photo");
    this.#searchOnServer({ like: photos }, { title: `Like ${subject}`, note: "the most similar first", photos: [] });
  }

  /**
   * Shows the photos of a stack one by one.
   * @param {?HTMLElement} tile
   */
  openStack(tile) {
    if (!tile || tile.photos.length < 2) return;
    const { photos } = tile;
    this.#page.selection.markOnly(tile);
    this.#show({
      title: `Stack of ${this.#page.labels.fileName(photos[0])}`,
      note: `${pluralize(photos.length, "photo")}. Here you can label each one separately. Esc goes back.`,
      photos,
      isOpenedStack: true,
    });
    this.goToResults();
  }

  /** File names are searched as the user types. Words are searched at Enter, if the model reads text. */
  #searchTypedText({ isSubmitted }) {
    const text = searchField.value.trim();
    if (!text) {
      this.#goBack();
      return;
    }
    const photos = this.#photosNamed(text);
    const title = `Found: ${text}`;
    const count = `${pluralize(photos.length, "file")} with that in the name`;

    if (!this.#page.labels.index.readsText) {
      const advice = photos.length > 0 ? HOW_TO_LABEL : "To search by words, start mct label siglip2-dinov2.";
      this.#show({ title, note: `${count}. ${advice}`, photos });
    } else if (!isSubmitted) {
      this.#show({ title, note: `${count}. Press Enter to search for these words.`, photos });
    } else {
      this.#show({ title, note: `${count}. Searching…`, photos });
      const note = `${count}, then the best matches of the words. ${HOW_TO_LABEL}`;
      this.#searchOnServer({ text }, { title, note, photos });
    }
  }

  /** Returns the photos whose name holds the text. The text may also be a longer path that ends in a photo's name. */
  #photosNamed(text) {
    const { index, presentPhotos } = this.#page.labels;
    if (this.#searchable.index !== index) this.#searchable = { index, names: index.names.map(comparable) };
    const { names } = this.#searchable;
    const steps = comparable(text).split("/");
    // The names start below the photos' folder, so the leading steps of a path are dropped until something is found.
    for (let start = 0; start < steps.length; start += 1) {
      const wanted = steps.slice(start).join("/");
      const matches = (name) => (start === 0 ? name.includes(wanted) : name.startsWith(wanted));
      const photos = wanted ? presentPhotos.filter((photo) => matches(names[photo])) : [];
      if (photos.length > 0) return photos;
    }
    return [];
  }

  /** Shows `results`, with the server's matches added after the photos that it has already. */
  async #searchOnServer(query, results) {
    this.#latestSearch += 1;
    const thisSearch = this.#latestSearch;
    const activityBefore = this.#describeActivity();
    let found;
    try {
      found = { ...results, photos: [...new Set([...results.photos, ...(await request("search", query))])] };
    } catch (error) {
      found = { ...results, note: `The search failed. ${error.message}` };
      showMessage(error.message);
    }
    if (thisSearch !== this.#latestSearch) return;

    if (this.#describeActivity() === activityBefore) {
      this.#show(found);
      if (query.like) this.goToResults();
    } else {
      // The user has gone on to mark or type something else, so the marks and the scroll position are left alone.
      this.results = found;
      this.#page.draw();
    }
  }

  /** Returns a text that changes when the user marks other photos or types a name. */
  #describeActivity() {
    return `${this.#page.selection.photos} ${nameField.value}`;
  }

  /** Shows results at the top of the page. Whatever was marked before is unmarked. */
  #show(results) {
    const page = this.#page;
    if (!this.results || results.isOpenedStack) this.#earlier.push({ results: this.results, place: page.place() });
    else this.#earlier.length = Math.min(this.#earlier.length, 1);
    this.#replaceResults(results);
    find("main").scrollTop = 0;
  }

  #goBack() {
    if (!this.results) return;
    const { results = null, place } = this.#earlier.pop() ?? {};
    this.#replaceResults(results);
    if (place) this.#page.returnTo(place);
  }

  #replaceResults(results) {
    const page = this.#page;
    this.#latestSearch += 1;
    this.results = results;
    page.enlargedView.isOpen = false;
    page.selection.markOnly(null);
    page.draw();
  }
}

/** Returns text without case and accents, and with the slashes of any system. */
function comparable(text) {
  return text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase().replaceAll("\\", "/");
}
