/**
 * Sorts the photos into the sections in the middle of the page, and lists those in the sidebar.
 *
 * From the top, the sections are: search results, suggestions, photos without a predicted class, one for each class,
 * and the photos that the user has put in none of the classes.
 */

import { NO_CLASS } from "../state/class_names.js";
import { groupIntoStacks, splitByLabel } from "../state/stacks.js";
import { formatNumber, pluralize } from "../state/wording.js";
import { createButton, createElement, find, setChildren } from "./dom.js";
import { Section } from "./section.js";

// The rows that a grid has before "Show more". Few rows keep several classes on the screen at once.
const DEFAULT_ROWS = 2;
const UNFAMILIAR_ROWS = 1;
// Before the first label, there are no classes to leave room for.
const NOT_LABELED_ROWS = 4;
// A stack is opened in order to see all of its frames.
const OPENED_STACK_ROWS = 8;
// These sizes in pixels repeat the style sheets, so that drawing need not wait for the layout of each grid.
const SIDE_PADDING = 52;
const TILE_WIDTH = 124;
const TILE_GAP = 10;
const EXAMPLE_WIDTH_WITH_GAP = 50;
// The button after the last example is about as wide as this many examples.
const MORE_BUTTON_COLUMNS = 2;
// A smaller share of changed predictions is shown with one decimal.
const MIN_WHOLE_PERCENT = 10;

// These are the keys of the sections that are not classes. The other keys are class names and `NO_CLASS`.
const SEARCH_RESULTS = Symbol("search results");
const SUGGESTED = Symbol("suggested");
const UNPREDICTED = Symbol("no predicted class");

/** All sections. Each keeps its elements for as long as it is shown. */
export class Sections {
  #labels;
  #suggestions;
  #actions;
  #sections = new Map();
  // By a section's key, its `labeled` and its `unlabeled` photos.
  #photosByKey = new Map();
  #markedTiles = new Set();
  #gridColumns = 1;
  #exampleColumns = 1;
  #shownResults = null;
  #resultStacks = [];
  #sidebarRule = createElement("hr");
  #addClassesButton;

  /**
   * @param {import("../state/labels.js").Labels} labels
   * @param {import("../state/suggestions.js").Suggestions} suggestions
   * @param {Object<string, Function>} actions What the sections' buttons do. `page.js` lists them.
   */
  constructor(labels, suggestions, actions) {
    this.#labels = labels;
    this.#suggestions = suggestions;
    this.#actions = actions;
    this.#addClassesButton = createButton("Add classes", actions.addClasses, "quiet");
  }

  /**
   * Draws the sections and the sidebar.
   * @param {?import("../actions/search.js").SearchResults} searchResults
   * @param {Set<HTMLElement>} markedTiles These stay where they are.
   */
  draw(searchResults, markedTiles) {
    this.#markedTiles = markedTiles;
    this.#followRenames();
    this.#photosByKey = this.#sortPhotos();
    const width = find("main").clientWidth - SIDE_PADDING;
    this.#gridColumns = Math.max(1, Math.floor((width + TILE_GAP) / (TILE_WIDTH + TILE_GAP)));
    this.#exampleColumns = Math.max(1, Math.floor(width / EXAMPLE_WIDTH_WITH_GAP) - MORE_BUTTON_COLUMNS);

    // A section that has nothing to show is null.
    const upper = [this.#drawSearchResults(searchResults), this.#drawSuggestions(), this.#drawUnpredicted()];
    const lower = [...this.#labels.classes.map((name) => this.#drawClass(name)), this.#drawNoClass()];
    const shown = [...upper, ...lower].filter(Boolean);
    const elements = shown.map((section) => section.element);
    setChildren(find("main"), elements);
    for (const [key, section] of this.#sections) {
      if (!shown.includes(section)) this.#sections.delete(key);
    }

    const entriesOf = (sections) => sections.filter(Boolean).map((section) => section.sidebarEntry);
    setChildren(find("nav"), [...entriesOf(upper), this.#sidebarRule, ...entriesOf(lower), this.#addClassesButton]);
  }

  /**
   * Gives a stack a tile just before another, unless that is among the suggestions or the search results.
   * @returns {?HTMLElement} The new tile. It stays only for as long as it is marked.
   */
  insertBefore(tile, stack) {
    if (tile.closest("#suggested, #found")) return null;
    const grids = [...this.#sections.values()].flatMap((section) => [section.grid, section.examples]);
    return grids.find((grid) => grid.element === tile.parentNode).insertBefore(tile, stack);
  }

  /** Lets a renamed class keep its section, and so its tiles, its marks and its place on the screen. */
  #followRenames() {
    for (const [oldName, newName] of this.#labels.renamedClasses) {
      const section = this.#sections.get(oldName);
      if (!section || this.#sections.has(newName) || this.#labels.classes.includes(oldName)) continue;
      this.#sections.delete(oldName);
      this.#sections.set(newName, section);
      section.key = newName;
    }
  }

  /** Returns the photos of each section by its key. The unlabeled ones are sorted with the least sure first. */
  #sortPhotos() {
    const labels = this.#labels;
    const photosByKey = new Map();
    for (const key of [UNPREDICTED, ...labels.classes, NO_CLASS]) photosByKey.set(key, { labeled: [], unlabeled: [] });
    for (const photo of labels.presentPhotos) {
      const label = labels.labelOf(photo);
      if (label !== null) photosByKey.get(label).labeled.push(photo);
    }
    for (const photo of labels.leastSureFirst) {
      if (!labels.index.isQuery[photo] || !labels.isUnlabeled(photo)) continue;
      const photos = photosByKey.get(labels.predictedClass(photo)) ?? photosByKey.get(UNPREDICTED);
      photos.unlabeled.push(photo);
    }
    return photosByKey;
  }

  #drawSearchResults(results) {
    if (!results) return null;
    const labels = this.#labels;
    if (results !== this.#shownResults) {
      this.#shownResults = results;
      this.#sections.delete(SEARCH_RESULTS);
      // The results are stacked only once, so that their tiles stay in place while they are labeled.
      if (results.isOpenedStack) this.#resultStacks = results.photos.map((photo) => [photo]);
      else this.#resultStacks = groupIntoStacks(labels, results.photos);
    }
    const section = this.#getOrCreate(SEARCH_RESULTS, (created) => {
      created.element.id = "found";
      this.#addMarkAllButton(created);
      created.addButton("Close", this.#actions.closeSearch);
    });

    const stacks = [];
    for (const stack of this.#resultStacks) {
      const presentPhotos = stack.filter((photo) => labels.isPresent(photo));
      // The frames may have been given different labels since, and one label must not then replace them all.
      stacks.push(...splitByLabel(labels, presentPhotos));
    }
    const rows = results.isOpenedStack ? OPENED_STACK_ROWS : DEFAULT_ROWS;
    const maxTiles = this.#gridColumns * (rows + section.grid.addedRows);
    section.setHeading(results.title, results.note);
    const notShownCount = stacks.slice(maxTiles).flat().length;
    section.grid.showStacks(stacks.slice(0, maxTiles), { notShownCount, showsNames: true });
    section.showButton("Mark all", stacks.length > 0);
    return section;
  }

  #drawSuggestions() {
    const labels = this.#labels;
    const { photos, isLoading } = this.#suggestions;
    const section = this.#getOrCreate(SUGGESTED, (created) => {
      created.element.id = "suggested";
      created.addButton("Show others", this.#actions.showNewSuggestions);
    });
    const hasUnlabeled = [...this.#photosByKey.values()].some(({ unlabeled }) => unlabeled.length > 0);
    let note = "There is nothing left to suggest.";
    if (photos.length > 0 || isLoading) note = adviceOnSuggestions(labels);
    else if (hasUnlabeled) note = "Some photos have no label. Press Show others to get them.";
    section.setHeading("Label these next", note);
    section.showButton("Show others", hasUnlabeled);

    // The server suggests one photo of a stack, and its tile brings the rest of the stack along.
    const stackNumbers = new Set(photos.map((photo) => labels.stackNumber(photo)));
    const isOtherFrame = (photo) => stackNumbers.has(labels.stackNumber(photo)) && !photos.includes(photo);
    const otherFrames = labels.presentPhotos.filter(isOtherFrame);
    const markedStacks = section.grid.stacksToKeep([], this.#markedTiles);
    const stacks = photos.map((photo) => {
      const markedStack = markedStacks.find((stack) => stack[0] === photo);
      return markedStack ?? groupIntoStacks(labels, [photo, ...otherFrames])[0];
    });
    section.grid.showStacks(stacks);
    return section;
  }

  #drawUnpredicted() {
    const { unlabeled } = this.#photosByKey.get(UNPREDICTED);
    if (unlabeled.length === 0) return null;
    const section = this.#getOrCreate(UNPREDICTED, (created) => this.#addMarkAllButton(created));
    const count = pluralize(unlabeled.length, "photo");
    if (this.#labels.hasPredictions) {
      section.setHeading("Unfamiliar", `${count} unlike any class so far`);
      this.#fillGrid(section, unlabeled, UNFAMILIAR_ROWS);
    } else {
      section.setHeading("Not labeled yet", count);
      this.#fillGrid(section, unlabeled, NOT_LABELED_ROWS);
    }
    section.setSummary(unlabeled.length);
    return section;
  }

  #drawClass(name) {
    const { labeled, unlabeled } = this.#photosByKey.get(name);
    const actions = this.#actions;
    const section = this.#getOrCreate(name, (created) => {
      this.#addMarkAllButton(created);
      const confirmRest = () => actions.confirmRest(created.key, this.#photosByKey.get(created.key).unlabeled);
      created.addButton("Confirm the rest", confirmRest);
      created.addButton("Describe", () => actions.describeClass(created.key));
      created.addButton("Rename or merge", () => actions.renameClass(created.key));
      created.addButton("Remove", () => actions.removeClass(created.key));
    });
    const counts = `${formatNumber(labeled.length)} labeled, ${formatNumber(unlabeled.length)} predicted`;
    const { readsNames } = this.#labels.index;
    const description = this.#labels.declaredClasses.get(name);
    const described = description ? `${readsNames ? "read" : "described"} as “${description}” · ` : "";
    section.setHeading(name, `${described}${counts}, the least sure first`);
    section.showButton("Describe", readsNames || Boolean(description));
    section.setSummary(labeled.length + unlabeled.length, labeled[0]);
    section.examples.showPhotos(labeled, {
      maxTiles: this.#exampleColumns * (1 + section.examples.addedRows),
      markedTiles: this.#markedTiles,
      sectionClass: name,
    });
    this.#fillGrid(section, unlabeled, DEFAULT_ROWS, name);
    section.showButton("Mark all", unlabeled.length > 0);
    section.showButton("Confirm the rest", unlabeled.length > 0);
    section.showButton("Remove", labeled.length === 0);
    return section;
  }

  #drawNoClass() {
    const { labeled } = this.#photosByKey.get(NO_CLASS);
    if (labeled.length === 0) return null;
    const section = this.#getOrCreate(NO_CLASS, (created) => this.#addMarkAllButton(created));
    section.setHeading("None of the classes", pluralize(labeled.length, "photo"));
    section.setSummary(labeled.length);
    this.#fillGrid(section, labeled, DEFAULT_ROWS);
    return section;
  }

  #fillGrid(section, photos, rows, sectionClass = null) {
    const maxTiles = this.#gridColumns * (rows + section.grid.addedRows);
    section.grid.showPhotos(photos, { maxTiles, markedTiles: this.#markedTiles, sectionClass });
  }

  /** Returns the section with this key. If it has to be created, `setUp` is called with it first. */
  #getOrCreate(key, setUp) {
    if (!this.#sections.has(key)) {
      const section = new Section(this.#labels, this.#actions);
      section.key = key;
      setUp(section);
      this.#sections.set(key, section);
    }
    return this.#sections.get(key);
  }

  #addMarkAllButton(section) {
    section.addButton("Mark all", () => this.#actions.markAll(section.grid.element));
  }
}

/** Returns the sentence beside the suggestions, which says how to start, and later whether labels still help. */
function adviceOnSuggestions(labels) {
  if (labels.classes.length === 0) {
    return "These photos show the variety in the folder. Type a class name for the marked one, and press Enter.";
  }
  const { effect } = labels.state;
  if (!effect) return "Each of these is similar to many photos whose prediction may be wrong.";
  const percent = 100 * effect.changed;
  const percentText = percent.toFixed(percent < MIN_WHOLE_PERCENT ? 1 : 0);
  const sentence = `The last ${pluralize(effect.labels, "label")} changed ${percentText}% of the predictions.`;
  return effect.isSettled ? `More labels have stopped helping. ${sentence}` : sentence;
}
