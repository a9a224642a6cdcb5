/** Draws the bar at the bottom: the name field, what is marked, and the buttons that act on the marked photos. */

import { NO_CLASS, classesContaining, cleanName } from "../state/class_names.js";
import { areOneStack, framesDiffer } from "../state/stacks.js";
import { formatNumber, pluralize } from "../state/wording.js";
import { createButton, createElement, find, setProperties } from "./dom.js";
import { nameField, searchField } from "./fields.js";

// The class buttons as they were last drawn, in JSON.
let drawnClassButtons = null;

/**
 * Brings the bottom bar up to date.
 * @param {import("../state/labels.js").Labels} labels
 * @param {{photos: number[], cursor: ?HTMLElement, hasQuickKeys: boolean}} marks The marked photos, and the keys' mode.
 * @param {(name: string) => void} onClassClick
 */
export function drawFooter(labels, { photos, cursor, hasQuickKeys }, onClassClick) {
  const typedName = cleanName(nameField.value);
  drawMode(hasQuickKeys);
  drawEnterButton(labels, photos, typedName);
  for (const selector of ["#none", "#find-similar", "#enlarge"]) find(selector).disabled = photos.length === 0;
  find("#open-stack").hidden = !(cursor?.photos.length > 1);
  find("#remove-label").disabled = photos.every((photo) => labels.isUnlabeled(photo));
  find("#quick-keys").ariaPressed = String(hasQuickKeys);

  const description = describePhotos(labels, photos);
  find("#selection").textContent = description;
  find("#selection").title = description;
  drawClassButtons(listClassButtons(labels, photos, typedName), onClassClick);
}

/** Says what the next key will do. The style sheet colours the text by its class. */
function drawMode(hasQuickKeys) {
  let mode = { textContent: "Keys type", className: "" };
  if (document.activeElement === searchField) mode = { textContent: "Keys search", className: "" };
  else if (hasQuickKeys && !nameField.value) mode = { textContent: "Digits label", className: "acts" };
  setProperties(find("#mode"), mode);
}

/**
 * Returns one line about the marked photos, as in "cat, 93% · a.jpg".
 * @param {import("../state/labels.js").Labels} labels
 * @param {number[]} photos
 */
export function describePhotos(labels, photos) {
  if (photos.length === 0) return "No photo is marked. Click one, or press an arrow key.";
  if (!areOneStack(labels, photos)) return `${pluralize(photos.length, "photo")} marked`;
  let files = labels.fileName(photos[0]);
  if (photos.length > 1) files += ` and ${formatNumber(photos.length - 1)} more of its stack`;
  if (framesDiffer(labels, photos)) files += ", whose frames differ";
  const answer = describeAnswer(labels, photos[0]);
  return answer ? `${answer} · ${files}` : files;
}

/** Returns a photo's label or prediction in words, or null if it has neither. */
function describeAnswer(labels, photo) {
  const label = labels.labelOf(photo);
  if (label === NO_CLASS) return "None of the classes";
  if (label !== null) return `Labeled ${label}`;
  const likeliest = labels.likeliestClass(photo);
  if (labels.predictedClass(photo) !== null) return `${likeliest}, ${labels.certaintyPercent(photo)}%`;
  if (likeliest !== null) return `Unfamiliar, nearest to ${likeliest}`;
  return null;
}

/** Draws the button that says what Enter will do. */
function drawEnterButton(labels, photos, typedName) {
  const button = find("#apply");
  let text = "Confirm";
  if (typedName) {
    const label = labels.classes.includes(typedName) ? typedName : labels.labelWithNumber(typedName);
    if (label === null) text = "New class";
    else text = label === NO_CLASS ? "None of these" : `Label as ${label}`;
    button.disabled = photos.length === 0;
  } else {
    button.disabled = !photos.some((photo) => labels.isUnlabeled(photo) && labels.predictedClass(photo) !== null);
  }
  button.replaceChildren(createElement("span", { className: "line" }, text), " ", createElement("kbd", {}, "Enter"));
}

/** Describes a button for each class, or for each completion while a name is being typed. */
function listClassButtons(labels, photos, typedName) {
  let highlighted = null;
  if (photos.length === 1) highlighted = labels.labelOf(photos[0]) ?? labels.predictedClass(photos[0]);
  // While a class's number is typed, all classes stay in view.
  const numbered = labels.labelWithNumber(typedName);
  const isCompleting = typedName && numbered === null;
  highlighted = numbered ?? highlighted;

  const keyOf = (name, position) => {
    if (isCompleting) return position === 0 ? "Tab" : null;
    return labels.classNumbers.has(name) ? String(labels.classNumbers.get(name)) : null;
  };
  const names = isCompleting ? classesContaining(typedName, labels.classes) : labels.classes;
  return names.map((name, position) => ({
    name,
    key: keyOf(name, position),
    isHighlighted: name === highlighted,
    isDisabled: photos.length === 0,
  }));
}

function drawClassButtons(descriptions, onClassClick) {
  // A button that is replaced between the press and the release gets no click, so unchanged buttons are kept.
  const json = JSON.stringify(descriptions);
  if (json === drawnClassButtons) return;
  drawnClassButtons = json;

  const buttons = descriptions.map(({ name, key, isHighlighted, isDisabled }) => {
    const button = createButton(name, () => onClassClick(name), isHighlighted ? "likeliest" : "");
    button.disabled = isDisabled;
    if (key) button.prepend(createElement("kbd", {}, key), " ");
    return button;
  });
  find("#class-buttons").replaceChildren(...buttons);
}
