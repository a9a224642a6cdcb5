// The photos in the middle of the page. A shelf is one grid, and a section holds one or two.

import { arrange, counted, element, find, number, update } from "./dom.js";
import { NONE } from "./labels.js";

const ROWS = 2;
const MORE_ROWS = 10;

export class Shelves {
  groups = new Map(); // By class, NONE or null for the unfamiliar: the photos with a label, and those without.
  #sections = new Map(); // By the same keys, and undefined for the suggestions.
  #rule = element("hr");
  #noClasses = element("p", { className: "faint" }, "Your classes will be listed here.");

  constructor(labels, actions) {
    Object.assign(this, { labels, actions });
  }

  // The marked photos keep their places, so that new answers never take a photo from under the user's keys.
  draw(marked) {
    const { labels } = this;
    this.marked = marked;
    this.#group();
    // From the style sheet's sizes, so that drawing need not wait for a layout of each grid.
    const width = find("main").clientWidth - 52;
    this.columns = { grid: Math.max(1, Math.floor((width + 10) / 134)), examples: Math.max(1, Math.floor(width / 50) - 2) };
    const sections = [this.#suggested(), ...[...this.groups].map(([name, group]) => this.#sectionOf(name, group))];
    arrange(find("main"), sections.filter(Boolean));
    for (const key of this.#sections.keys()) {
      if (typeof key === "string" && !this.groups.has(key)) this.#sections.delete(key);
    }
    this.#drawList(labels.classes);
  }

  #group() {
    const { labels } = this;
    const { certainty } = labels.state;
    this.groups = new Map([null, ...labels.classes, NONE].map((name) => [name, { given: [], open: [] }]));
    labels.names.forEach((_, photo) => {
      const given = labels.given(photo);
      if (given !== null) this.groups.get(given).given.push(photo);
      else if (photo < certainty.length) (this.groups.get(labels.predicted(photo)) ?? this.groups.get(null)).open.push(photo);
    });
    for (const { open } of this.groups.values()) open.sort((first, second) => certainty[first] - certainty[second]);
  }

  #suggested() {
    const { suggested, classes } = this.labels;
    const section = this.#section(undefined, "Show others", this.actions.suggest);
    section.node.id = "suggested";
    section.title.textContent = "Label these next";
    section.note.textContent = classes.length
      ? "Each stands for many photos that could be wrong."
      : "They cover the folder. Type a class name for the marked one, and press Enter.";
    section.action.hidden = !suggested.length;
    if (!suggested.length) section.note.textContent = "There is nothing left to suggest.";
    this.#fill(section.grid, suggested, suggested.length, undefined);
    return section.node;
  }

  #sectionOf(name, { given, open }) {
    if (!given.length && !open.length) return null;
    const isClass = name !== null && name !== NONE;
    const section = this.#section(name, isClass && "Rename or merge", () => this.actions.rename(name));
    update(section.title, { textContent: this.#titleOf(name), title: this.#titleOf(name) });
    const note = isClass
      ? `${number(given.length)} labeled, ${number(open.length)} predicted, the least sure first`
      : counted(given.length + open.length, "photo") + (name === null && this.labels.classes.length ? " like no class so far" : "");
    update(section.note, { textContent: note });
    const [examples, photos] = name === NONE ? [[], given] : [given, open];
    const rows = name === null && !this.labels.classes.length ? 2 * ROWS : name === null ? 1 : ROWS;
    this.#fill(section.examples, examples, this.columns.examples * (1 + section.examples.moreRows), name);
    this.#fill(section.grid, photos, this.columns.grid * (rows + section.grid.moreRows), name);
    return section.node;
  }

  #titleOf(name) {
    if (name === null) return this.labels.classes.length ? "Unfamiliar" : "Not labeled yet";
    return name === NONE ? "None of the classes" : name;
  }

  #section(key, action, onclick) {
    if (!this.#sections.has(key)) {
      const parts = {
        title: element("h2"),
        note: element("span", { className: "faint line" }),
        action: element("button", { className: "quiet end", hidden: !action, onclick }, action || ""),
        examples: this.#shelf("examples"),
        grid: this.#shelf("grid"),
      };
      const header = element("header", {}, parts.title, parts.note, parts.action);
      parts.examples.node.hidden = true;
      parts.node = element("section", {}, header, parts.examples.node, parts.grid.node, parts.grid.more);
      const texts = ["line", "faint end"].map((className) => element("span", { className }));
      const visit = () => this.actions.visit(parts.node);
      parts.entry = element("button", { onclick: visit }, element("img", { alt: "", hidden: true }), ...texts);
      this.#sections.set(key, parts);
    }
    return this.#sections.get(key);
  }

  #shelf(className) {
    const node = element("div", { className, role: "listbox", ariaMultiSelectable: "true", ariaLabel: "Photos" });
    const shelf = { node, moreRows: 0, tiles: new Map(), isSmall: className === "examples" };
    const onclick = () => {
      shelf.moreRows += Math.max(MORE_ROWS, shelf.moreRows);
      this.actions.draw();
    };
    shelf.more = element("button", { className: shelf.isSmall ? "quiet" : "quiet more", onclick });
    return shelf;
  }

  #fill(shelf, photos, limit, name) {
    const held = name === undefined ? [] : [...shelf.tiles.keys()].map((photo) => (this.marked.has(photo) ? photo : null));
    const isHeld = new Set(held);
    const others = photos.filter((photo) => !isHeld.has(photo));
    const places = Array.from({ length: Math.max(Math.min(limit, photos.length + held.length), held.length) });
    const shown = places.map((_, index) => held[index] ?? others.shift()).filter((photo) => photo !== undefined);
    shelf.tiles = new Map(shown.map((photo) => [photo, shelf.tiles.get(photo) ?? this.#tile(photo)]));
    for (const [photo, tile] of shelf.tiles) this.#caption(tile, photo, name);
    const rest = number(others.length);
    const textContent = shelf.isSmall ? `+${rest}` : `Show more of the other ${rest}`;
    update(shelf.more, { textContent, hidden: !others.length });
    update(shelf.node, { hidden: !shown.length });
    arrange(shelf.node, [...shelf.tiles.values(), ...(shelf.isSmall ? [shelf.more] : [])]);
  }

  #tile(photo) {
    const name = this.labels.names[photo];
    const picture = element("img", { loading: "lazy", draggable: false, alt: name, src: `thumbnail/${photo}` });
    return element("figure", { photo, role: "option", title: name }, picture, element("figcaption", {}, element("b")));
  }

  #caption(tile, photo, sectionName) {
    const { labels } = this;
    const [given, predicted, certainty] = [labels.given(photo), labels.predicted(photo), labels.state.certainty[photo]];
    const percent = `${Math.floor(certainty / 10)}%`;
    let text = labels.classes.length ? "unfamiliar" : labels.names[photo].split("/").at(-1);
    if (given !== null) text = `✓ ${given === NONE ? "none" : given}`;
    else if (predicted !== null) text = predicted === sectionName ? percent : `${percent} ${predicted}`;
    update(tile.lastChild.firstChild, { textContent: text });
    const doubt = !labels.classes.length ? "plain" : certainty < labels.state.sure ? "unsure" : "";
    update(tile, { className: given !== null ? "given" : doubt });
  }

  #drawList(classes) {
    const entry = (name) => {
      const { given, open } = this.groups.get(name);
      if (!given.length && !open.length) return [];
      const [picture, title, count] = this.#sections.get(name).entry.children;
      if (name !== null && name !== NONE) update(picture, { hidden: false, src: new URL(`thumbnail/${given[0]}`, location).href });
      update(title, { textContent: this.#titleOf(name), title: this.#titleOf(name) });
      update(count, { textContent: number(given.length + open.length) });
      return [picture.parentNode];
    };
    const suggested = this.#sections.get(undefined).entry;
    update(suggested.children[1], { textContent: "Label these next" });
    const listed = classes.length ? classes.flatMap(entry) : [this.#noClasses];
    arrange(find("nav"), [suggested, ...entry(null), this.#rule, ...listed, ...entry(NONE)]);
  }
}
