// The marked photos. A photo may have two tiles, one of them among the suggestions, so the cursor is a tile.

import { update } from "./dom.js";

export const tiles = () => [...document.querySelectorAll("main figure")];
const neighbours = (tile) => [...tile.parentNode.querySelectorAll("figure")];

export class Selection {
  photos = new Set();
  cursor = null;
  #anchor = null;

  constructor(onChange) {
    this.onChange = onChange;
  }

  only(tile) {
    this.#anchor = tile;
    this.#set(tile, tile ? [tile.photo] : []);
  }

  toggle(tile) {
    const others = [...this.photos].filter((photo) => photo !== tile.photo);
    this.#anchor = tile;
    this.#set(tile, this.photos.has(tile.photo) ? others : [...others, tile.photo]);
  }

  extend(tile) {
    if (this.#anchor?.parentNode !== tile.parentNode) return this.only(tile);
    const row = neighbours(tile);
    const [first, last] = [row.indexOf(this.#anchor), row.indexOf(tile)].sort((a, b) => a - b);
    this.#set(tile, row.slice(first, last + 1).map((each) => each.photo));
  }

  // The tile that an arrow key leads to.
  toward(key) {
    const all = tiles();
    if (!this.cursor) return all[0];
    const sign = key === "ArrowRight" || key === "ArrowDown" ? 1 : -1;
    const index = all.indexOf(this.cursor);
    if (key === "ArrowLeft" || key === "ArrowRight") return all[index + sign] ?? this.cursor;
    const from = this.cursor.getBoundingClientRect();
    const beyond = (sign > 0 ? all.slice(index) : all.slice(0, index).reverse()).slice(0, 100);
    const boxes = beyond.map((tile) => [tile, tile.getBoundingClientRect()]).filter(([, box]) => box.top !== from.top);
    const row = boxes.filter(([, box]) => box.top === boxes[0][1].top);
    row.sort(([, a], [, b]) => Math.abs(a.left - from.left) - Math.abs(b.left - from.left));
    return row[0]?.[0] ?? this.cursor;
  }

  // The next tile on the cursor's shelf that is not marked and passes the test.
  following(isWanted) {
    if (!this.cursor) return null;
    const row = neighbours(this.cursor);
    const index = row.indexOf(this.cursor);
    return [...row.slice(index), ...row.slice(0, index)].find(({ photo }) => !this.photos.has(photo) && isWanted(photo));
  }

  // After the shelves were drawn. Nothing stays marked that cannot be seen, and nothing else becomes marked.
  restore() {
    const all = tiles();
    const shown = new Set(all.map((tile) => tile.photo));
    const cursor = this.cursor?.isConnected ? this.cursor : all.find(({ photo }) => this.photos.has(photo));
    this.#set(cursor, [...this.photos].filter((photo) => shown.has(photo)));
  }

  #set(cursor, photos) {
    this.cursor = cursor ?? null;
    this.photos = new Set(photos);
    for (const tile of tiles()) update(tile, { ariaSelected: String(this.photos.has(tile.photo)) });
    this.onChange();
  }
}
