/** One grid of tiles. It shows the first few rows of its photos, and has a button that shows more. */

import { firstStacks, splitByLabel } from "../state/stacks.js";
import { formatNumber } from "../state/wording.js";
import { createButton, createElement, setChildren, setProperties } from "./dom.js";
import { createTile, drawTile } from "./tile.js";

// The first click on "Show more" adds about two screens. Each later click doubles the added rows.
const MIN_ADDED_ROWS = 10;

/** A grid that keeps its tiles from one drawing to the next, so that they stay marked and need not load again. */
export class TileGrid {
  /** The rows that the user has asked for with `moreButton`. */
  addedRows = 0;
  #labels;
  #isSmall;
  // By the photo that each one shows.
  #tiles = new Map();
  // Those of the last `showStacks`.
  #options = {};

  /**
   * @param {import("../state/labels.js").Labels} labels
   * @param {{isSmall: boolean, redraw: () => void}} options A small grid shows a class's examples, without captions.
   */
  constructor(labels, { isSmall, redraw }) {
    this.#labels = labels;
    this.#isSmall = isSmall;
    this.element = createElement("div", {
      className: isSmall ? "examples" : "grid",
      role: "listbox",
      ariaMultiSelectable: "true",
      ariaLabel: "Photos",
      hidden: true,
    });
    const showMore = () => {
      this.addedRows += Math.max(MIN_ADDED_ROWS, this.addedRows);
      redraw();
    };
    // A small grid has this button after its last tile. A large grid's section puts it below the grid.
    this.moreButton = createButton("", showMore, isSmall ? "quiet" : "quiet more");
  }

  /**
   * Shows photos in the given order, except that the tiles up to the last marked one stay in place.
   * @param {number[]} photos
   * @param {{maxTiles: number, markedTiles: Set<HTMLElement>, sectionClass: ?string}} options
   */
  showPhotos(photos, { maxTiles, markedTiles, sectionClass }) {
    const keptStacks = this.stacksToKeep(photos, markedTiles);
    const keptPhotos = new Set(keptStacks.flat());
    const otherPhotos = photos.filter((photo) => !keptPhotos.has(photo));
    const otherStacks = firstStacks(this.#labels, otherPhotos, Math.max(0, maxTiles - keptStacks.length));
    const notShownCount = otherPhotos.length - otherStacks.flat().length;
    this.showStacks([...keptStacks, ...otherStacks], { notShownCount, sectionClass });
  }

  /**
   * Shows exactly one tile for each stack.
   * @param {number[][]} stacks
   * @param {{notShownCount?: number, sectionClass?: ?string, showsNames?: boolean}} options
   */
  showStacks(stacks, { notShownCount = 0, sectionClass = null, showsNames = false } = {}) {
    this.#options = { notShownCount, sectionClass, showsNames };
    const oldTiles = this.#tiles;
    this.#tiles = new Map();
    for (const stack of stacks) {
      const [photo] = stack;
      const tile = oldTiles.get(photo) ?? createTile(this.#labels, photo);
      drawTile(this.#labels, tile, stack, { sectionClass, showsName: showsNames });
      this.#tiles.set(photo, tile);
    }
    const count = formatNumber(notShownCount);
    const moreText = this.#isSmall ? `+${count}` : `Show more (${count} not shown)`;
    setProperties(this.moreButton, { textContent: moreText, hidden: notShownCount === 0 });
    setProperties(this.element, { hidden: stacks.length === 0 });
    const children = [...this.#tiles.values()];
    if (this.#isSmall) children.push(this.moreButton);
    setChildren(this.element, children);
  }

  /** Gives a stack a tile just before another tile, and returns it. */
  insertBefore(tile, stack) {
    const stacks = [...this.#tiles.values()].map((each) => each.photos).filter(([photo]) => !stack.includes(photo));
    stacks.splice(Math.max(0, stacks.indexOf(tile.photos)), 0, stack);
    this.showStacks(stacks, this.#options);
    return this.#tiles.get(stack[0]);
  }

  /**
   * Returns the stacks of the tiles that must not move, so that only what lies ahead of the user is sorted anew.
   *
   * A marked tile stays as long as its photo exists, even if it belongs in another grid by now. A tile before a marked
   * one stays as long as it belongs here.
   * @param {number[]} photos The photos that belong in this grid.
   * @param {Set<HTMLElement>} markedTiles
   * @returns {number[][]}
   */
  stacksToKeep(photos, markedTiles) {
    const tiles = [...this.#tiles.values()];
    const lastMarked = tiles.findLastIndex((tile) => markedTiles.has(tile));
    if (lastMarked < 0) return [];
    const belonging = new Set(photos);
    const stacks = [];
    for (const tile of tiles.slice(0, lastMarked + 1)) {
      const stays = (photo) => (markedTiles.has(tile) ? this.#labels.isPresent(photo) : belonging.has(photo));
      if (stays(tile.photo)) stacks.push(splitByLabel(this.#labels, tile.photos.filter(stays))[0]);
    }
    return stacks;
  }
}
