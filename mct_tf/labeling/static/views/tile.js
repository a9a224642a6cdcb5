/**
 * A tile is the `<figure>` that shows one photo or one stack, with its label or prediction below.
 *
 * It has two properties of its own: `photo`, whose picture it shows, and `photos`, which are all labeled together.
 */

import { NO_CLASS } from "../state/class_names.js";
import { framesDiffer } from "../state/stacks.js";
import { formatNumber } from "../state/wording.js";
import { createElement, find, setProperties } from "./dom.js";

/**
 * Returns a tile without a caption. `drawTile` completes it.
 * @param {import("../state/labels.js").Labels} labels
 * @param {number} photo
 */
export function createTile(labels, photo) {
  const name = labels.fileName(photo);
  const picture = createElement("img", { loading: "lazy", draggable: false, alt: name, src: `thumbnail/${photo}` });
  const stackButton = createElement("button", { tabIndex: -1 });
  const nameLine = createElement("span", { className: "file-name" });
  const caption = createElement("figcaption", {}, createElement("b"), nameLine);
  return createElement("figure", { photo, role: "option", title: name }, picture, stackButton, caption);
}

/**
 * Brings a tile up to date.
 * @param {import("../state/labels.js").Labels} labels
 * @param {HTMLElement} tile
 * @param {number[]} photos Its stack, with the tile's own photo first.
 * @param {object} options
 * @param {?string} options.sectionClass The class of the section that holds the tile. The caption need not repeat it.
 * @param {boolean} options.showsName Whether the caption has the file's name too.
 */
export function drawTile(labels, tile, photos, { sectionClass, showsName }) {
  const [, stackButton, caption] = tile.children;
  tile.photos = photos;
  drawCaption(labels, tile, sectionClass);
  const isMixed = framesDiffer(labels, photos);
  setProperties(stackButton, {
    textContent: `${isMixed ? "≠" : "×"}${formatNumber(photos.length)}`,
    className: isMixed ? "stack mixed" : "stack",
    title: isMixed ? "The frames differ. Open this stack" : "Open this stack",
    hidden: photos.length < 2,
  });
  const hasNameLine = showsName && tile.className !== "unclassified";
  setProperties(caption.lastChild, { textContent: hasNameLine ? baseName(labels, tile.photo) : "" });
}

/** Brings only a tile's label or prediction up to date. The arguments are those of `drawTile`. */
export function drawCaption(labels, tile, sectionClass) {
  const { text, className } = captionOf(labels, tile.photo, sectionClass);
  setProperties(tile, { className });
  setProperties(tile.querySelector("figcaption b"), { textContent: text });
}

/**
 * Returns the tiles inside an element, in reading order.
 * @param {HTMLElement} parent By default, the whole page.
 */
export function tilesIn(parent = find("main")) {
  return [...parent.querySelectorAll("figure")];
}

/**
 * Returns whether at least half of a tile is in view. In a very low window, it is enough to fill half of that.
 * @param {HTMLElement} tile
 */
export function isOnScreen(tile) {
  const box = tile.getBoundingClientRect();
  const view = find("main").getBoundingClientRect();
  const top = Math.max(view.top, 0);
  const bottom = Math.min(view.bottom, window.innerHeight);
  const visibleHeight = Math.min(box.bottom, bottom) - Math.max(box.top, top);
  return tile.isConnected && visibleHeight > 0 && visibleHeight >= Math.min(box.height, bottom - top) / 2;
}

function baseName(labels, photo) {
  return labels.fileName(photo).split("/").at(-1);
}

/** Returns the text below a photo, and the CSS class of its tile. */
function captionOf(labels, photo, sectionClass) {
  const label = labels.labelOf(photo);
  if (label !== null) {
    const name = label === NO_CLASS ? "none" : label;
    if (labels.isBeingSaved(photo)) return { text: `Saving: ${name}`, className: "saving" };
    return { text: `✓ ${name}`, className: "labeled" };
  }
  const predicted = labels.predictedClass(photo);
  if (predicted !== null) {
    const percent = `${labels.certaintyPercent(photo)}%`;
    return {
      text: predicted === sectionClass ? percent : `${percent} ${predicted}`,
      className: labels.isSure(photo) ? "" : "unsure",
    };
  }
  if (labels.hasPredictions) return { text: "unfamiliar", className: "unsure" };
  return { text: baseName(labels, photo), className: "unclassified" };
}
