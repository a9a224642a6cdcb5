/** The elements of one section: a heading with buttons, two grids, and an entry in the sidebar. */

import { formatNumber } from "../state/wording.js";
import { createButton, createElement, setProperties } from "./dom.js";
import { TileGrid } from "./tile_grid.js";

/** An empty section. `sections.js` decides what it shows. */
export class Section {
  /** What the section is for. For a class, it is the name, which changes when the class is renamed. */
  key = null;
  #title = createElement("h2");
  #note = createElement("span", { className: "faint line" });
  #buttonBar = createElement("div", { className: "end" });
  #buttons = new Map();
  #entryPicture = createElement("img", { alt: "", hidden: true });
  #entryTitle = createElement("span", { className: "line" });
  #entryCount = createElement("span", { className: "faint end" });

  /**
   * @param {import("../state/labels.js").Labels} labels
   * @param {{redraw: () => void, goToSection: (section: HTMLElement) => void}} actions
   */
  constructor(labels, { redraw, goToSection }) {
    this.examples = new TileGrid(labels, { isSmall: true, redraw });
    this.grid = new TileGrid(labels, { isSmall: false, redraw });
    const header = createElement("header", {}, this.#title, this.#note, this.#buttonBar);
    this.element = createElement("section", {}, header, this.examples.element, this.grid.element, this.grid.moreButton);

    this.sidebarEntry = createButton(this.#entryPicture, () => goToSection(this.element));
    this.sidebarEntry.append(this.#entryTitle, this.#entryCount);
  }

  /** Adds a button to the heading. Its text also names it in `showButton`. */
  addButton(text, action) {
    const button = createButton(text, action, "quiet");
    this.#buttons.set(text, button);
    this.#buttonBar.append(button);
  }

  showButton(text, isShown) {
    setProperties(this.#buttons.get(text), { hidden: !isShown });
  }

  /** Sets the title, here and in the sidebar, and the note beside it. */
  setHeading(title, note) {
    setProperties(this.#title, { textContent: title, title });
    setProperties(this.#entryTitle, { textContent: title, title });
    setProperties(this.#note, { textContent: note, title: note });
  }

  /**
   * Sets what the sidebar shows beside the title.
   * @param {number} photoCount
   * @param {number | undefined} example The photo to show, if any.
   */
  setSummary(photoCount, example) {
    setProperties(this.#entryCount, { textContent: formatNumber(photoCount) });
    setProperties(this.#entryPicture, { hidden: example === undefined });
    if (example !== undefined) {
      // The address is absolute, as `src` reads back, so that an unchanged picture is not set again.
      setProperties(this.#entryPicture, { src: new URL(`thumbnail/${example}`, location).href });
    }
  }
}
