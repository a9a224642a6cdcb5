/**
 * Joins the state and the views. It redraws the screen after each change, and moves the marks and the focus.
 *
 * The modules in `actions/` get the one `Page`, and change labels through it.
 */

import { addClasses, confirmRest, describeClass, renameClass } from "./actions/classes.js";
import { giveLabel } from "./actions/labeling.js";
import { Search } from "./actions/search.js";
import { Labels } from "./state/labels.js";
import { Suggestions } from "./state/suggestions.js";
import { pluralize } from "./state/wording.js";
import { find } from "./views/dom.js";
import { EnlargedView } from "./views/enlarged_view.js";
import { focusNameField, nameField } from "./views/fields.js";
import { describePhotos, drawFooter } from "./views/footer.js";
import { drawHeader } from "./views/header.js";
import { drawNotices, showMessage } from "./views/notices.js";
import { Sections } from "./views/sections.js";
import { Selection } from "./views/selection.js";
import { drawCaption, isOnScreen, tilesIn } from "./views/tile.js";

const QUICK_KEYS_ITEM = "quick keys";

/** The whole page, once the photos have been embedded. */
export class Page {
  /** Whether a class's number labels at once. The choice outlasts a reload. */
  hasQuickKeys = sessionStorage.getItem(QUICK_KEYS_ITEM) === "true";
  #sections;
  // The photo index at the last drawing, by which a change of the folder is noticed.
  #drawnIndex = null;

  /** @param {import("./state/labels.js").PhotoIndex} index */
  constructor(index) {
    const labels = new Labels(
      index,
      () => this.draw(),
      () => this.#drawSaved(),
    );
    this.labels = labels;
    this.suggestions = new Suggestions(labels);
    this.selection = new Selection(() => this.drawSelection());
    this.enlargedView = new EnlargedView();
    this.search = new Search(this);
    this.#sections = new Sections(labels, this.suggestions, {
      redraw: () => this.draw(),
      showNewSuggestions: () => this.showNewSuggestions(),
      goToSection: (section) => this.#goToSection(section),
      markAll: (grid) => this.markAll(grid),
      closeSearch: () => this.search.close(),
      addClasses: () => addClasses(labels),
      renameClass: (name) => renameClass(labels, name),
      describeClass: (name) => describeClass(labels, name),
      removeClass: (name) => labels.declareClasses(new Map([[name, null]])),
      confirmRest: (name, photos) => confirmRest(labels, name, photos),
    });
  }

  /** Brings the whole screen up to date with the state. */
  draw() {
    const { labels, selection } = this;
    const hadCursor = Boolean(selection.cursor);
    const wasCursorOnScreen = hadCursor && isOnScreen(selection.cursor);
    drawNotices(labels);
    if (!labels.state) return;

    const hasDroppedSuggestions = this.#dropStaleSuggestions();
    this.#announceFolderChanges();
    if (hasDroppedSuggestions && this.suggestions.areAllLabeled) this.loadSuggestions();

    const cursorGrid = selection.cursor?.parentNode;
    const oldTop = cursorGrid?.getBoundingClientRect().top;
    drawHeader(labels);
    this.#sections.draw(this.search.results, selection.tiles);
    selection.restoreAfterDrawing();
    // The cursor's grid stays where it is on the screen, however the sections above it grow or shrink.
    if (cursorGrid?.isConnected && !cursorGrid.hidden) {
      find("main").scrollTop += cursorGrid.getBoundingClientRect().top - oldTop;
    }
    // The marked photo has gone, and the enlarged view would be black without it.
    if (hadCursor && !selection.cursor) this.enlargedView.isOpen = false;
    if (wasCursorOnScreen && selection.cursor && !isOnScreen(selection.cursor)) this.scrollToCursor();
  }

  /** Redraws only what depends on the marked photos and on the typed name. */
  drawSelection() {
    const { cursor, photos } = this.selection;
    const onClassClick = (name) => giveLabel(this, name, { usesTypedName: true });
    drawFooter(this.labels, { photos, cursor, hasQuickKeys: this.hasQuickKeys }, onClassClick);
    this.enlargedView.draw(cursor, describePhotos(this.labels, photos));
  }

  /**
   * Moves the cursor to a tile, and scrolls to it. Typed text stays, and applies to the new marks.
   * @param {?HTMLElement} tile Without one, the marks stay as they are.
   * @param {{extend?: boolean}} options With `extend`, the tiles up to this one are marked too.
   */
  mark(tile, { extend = false } = {}) {
    focusNameField();
    if (tile) {
      // The enlarged view shows one tile, so no other may be marked while it is open.
      if (extend && !this.enlargedView.isOpen) this.selection.extendTo(tile);
      else this.selection.markOnly(tile);
    }
    this.scrollToCursor();
  }

  /**
   * Marks all tiles of a grid.
   * @param {?HTMLElement} grid By default, the grid of the cursor.
   */
  markAll(grid = this.selection.cursor?.parentNode) {
    focusNameField();
    if (grid && !this.enlargedView.isOpen) this.selection.markAll(grid);
  }

  /** Returns the first suggested tile that has no label, if there is one. */
  firstSuggestedTile() {
    return tilesIn(find("#suggested")).find((tile) => this.labels.isUnlabeled(tile.photo));
  }

  /** Replaces the text in the name field. Only using the text, completing it, and Escape may do so. */
  setTypedName(text) {
    nameField.value = text;
    focusNameField();
    this.drawSelection();
  }

  toggleQuickKeys() {
    this.hasQuickKeys = !this.hasQuickKeys;
    sessionStorage.setItem(QUICK_KEYS_ITEM, String(this.hasQuickKeys));
    focusNameField();
    this.drawSelection();
  }

  /**
   * Marks the tile of these photos, as near to the cursor as it can. If no grid shows them there, they get a tile.
   * @param {number[]} photos One stack.
   */
  markPhotos(photos) {
    const { cursor } = this.selection;
    const findTile = (parent) => tilesIn(parent).find((tile) => hasSameItems(tile.photos, photos));
    const grid = cursor?.parentNode;
    let tile = grid && (findTile(grid) ?? this.#sections.insertBefore(cursor, photos));
    tile ??= findTile();
    if (!tile) {
      this.suggestions.putFirst(photos[0]);
      this.draw();
      tile = findTile();
    }
    this.mark(tile);
  }

  /** Returns where the user is, for `returnTo`. */
  place() {
    const { cursor } = this.selection;
    const grid = cursor?.parentNode;
    return {
      scrollTop: find("main").scrollTop,
      photo: cursor?.photo,
      wasUnlabeled: Boolean(cursor) && this.labels.isUnlabeled(cursor.photo),
      grid,
      position: grid && tilesIn(grid).indexOf(cursor),
      isInResults: Boolean(cursor?.closest("#found")),
    };
  }

  /** Scrolls back, and marks the tile that was marked. If that is labeled or gone by now, it marks the next one. */
  returnTo({ scrollTop, photo, wasUnlabeled, grid, position, isInResults }) {
    find("main").scrollTop = scrollTop;
    // The grid of search results is made anew each time that they are shown.
    const presentGrid = isInResults ? find("#found .grid") : grid;
    if (!presentGrid?.isConnected) return;
    const tiles = tilesIn(presentGrid);
    let tile = tiles.find((each) => each.photo === photo) ?? tiles[position] ?? tiles.at(-1);
    if (tile && wasUnlabeled && !this.labels.isUnlabeled(tile.photo)) {
      tile = [...tiles.slice(position), ...tiles].find((each) => this.labels.isUnlabeled(each.photo));
    }
    this.selection.markOnly(tile);
    this.scrollToCursor();
  }

  /**
   * Opens or closes the enlarged view. Either way, only the cursor's tile stays marked.
   * @param {boolean} isOpen
   */
  setEnlarged(isOpen) {
    this.enlargedView.isOpen = isOpen && Boolean(this.selection.cursor);
    this.selection.markOnly(this.selection.cursor);
    this.scrollToCursor();
  }

  scrollToCursor() {
    this.selection.cursor?.scrollIntoView({ block: "nearest" });
  }

  /** Replaces the suggestions and marks the first, unless the user has marked something else meanwhile. */
  async showNewSuggestions() {
    if (this.suggestions.isLoading) return;
    // Nothing is marked during the wait, so that no key can label a photo that the user has not seen.
    this.selection.markOnly(null);
    await this.loadSuggestions();
    if (this.selection.cursor || !this.labels.state) return;
    this.selection.markOnly(this.firstSuggestedTile());
    this.setEnlarged(this.enlargedView.isOpen);
  }

  /** Replaces the suggestions, and leaves the marks alone. */
  async loadSuggestions() {
    if (this.suggestions.isLoading) return;
    try {
      await this.suggestions.loadNext();
    } catch (error) {
      showMessage(error.message);
    }
    this.draw();
  }

  /** Shows that labels are saved. Unlike `draw`, this does not sort the photos into their sections. */
  #drawSaved() {
    for (const tile of document.querySelectorAll("figure.saving")) drawCaption(this.labels, tile, null);
    drawHeader(this.labels);
    this.drawSelection();
  }

  #goToSection(section) {
    section.scrollIntoView();
    this.mark(section.querySelector(".grid figure") ?? section.querySelector("figure"));
  }

  /** Drops the suggestions that are gone or were labeled elsewhere, and returns whether there were any. */
  #dropStaleSuggestions() {
    const dropped = this.suggestions.dropStale();
    const { cursor } = this.selection;
    if (cursor && dropped.includes(cursor.photo) && cursor.closest("#suggested")) {
      showMessage(`${cursor.title} was labeled or removed elsewhere. Press Home to go to the next suggestion.`);
      this.selection.markOnly(null);
    }
    return dropped.length > 0;
  }

  #announceFolderChanges() {
    const oldIndex = this.#drawnIndex;
    const newIndex = this.labels.index;
    this.#drawnIndex = newIndex;
    if (!oldIndex || oldIndex === newIndex) return;

    const addedCount = newIndex.isPresent.filter((isPresent, photo) => isPresent && !oldIndex.isPresent[photo]).length;
    const goneCount = newIndex.isPresent.filter((isPresent, photo) => !isPresent && oldIndex.isPresent[photo]).length;
    const changes = [];
    if (addedCount > 0) changes.push(`${pluralize(addedCount, "photo")} added`);
    if (goneCount > 0) changes.push(`${pluralize(goneCount, "photo")} gone`);
    // While photos are being read, a notice counts them.
    if (changes.length > 0 && newIndex.waiting === 0) showMessage(`The folder has changed: ${changes.join(", ")}.`);
    if (addedCount > 0 && this.suggestions.areAllLabeled) this.loadSuggestions();
  }
}

function hasSameItems(first, second) {
  return first.length === second.length && first.every((item) => second.includes(item));
}
