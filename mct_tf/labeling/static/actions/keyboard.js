/**
 * Decides for each key whether it types or acts, and runs its action. The "Keys" dialog in `index.html` lists them.
 *
 * There is one rule: a key that makes a character types it, into the search field if that has the focus and otherwise
 * into the name field. Only Enter turns typed text into a label. Space and the other keys act on the photos while the
 * name field is empty, and edit its text otherwise. The user may turn on *quick keys*, with which a class's number
 * labels at once. The bottom bar always says which of these holds.
 */

import { classesContaining } from "../state/class_names.js";
import { find } from "../views/dom.js";
import { focusNameField, nameField, searchField } from "../views/fields.js";
import { applyTypedNameOrPredictions, giveLabel, removeLabels, undoOrRedo } from "./labeling.js";

// Safari ends a composition before it reports the Enter that ended it, and gives that key this code.
const INPUT_METHOD_KEY_CODE = 229;
// Someone who is deleting text often presses the key once too often. For this long, it does not reach the photos.
const ERASING_MILLISECONDS = 700;
// The share of the visible height that Page Up and Page Down scroll.
const PAGE_SHARE = 0.9;

let lastErasedAt = -Infinity;

/**
 * Starts handling keys.
 * @param {import("../page.js").Page} page
 */
export function listenToKeyboard(page) {
  document.addEventListener("keydown", (event) => onKey(page, event));
  nameField.addEventListener("input", (event) => {
    if (event.inputType?.startsWith("delete")) lastErasedAt = performance.now();
    page.drawSelection();
  });
  for (const type of ["focus", "blur"]) searchField.addEventListener(type, () => page.drawSelection());
}

function onKey(page, event) {
  const { key, target } = event;
  // For a moment after a dialog has closed, the focus is still inside it. The keys are the page's again by then.
  const isInClosedDialog = Boolean(target.closest("dialog:not([open])"));
  const isForDialog = find("dialog[open]") || (isInClosedDialog && key === "Escape");
  const pressesButton = !isInClosedDialog && target.matches("button, a") && (key === "Enter" || key === " ");
  const isForInputMethod = event.isComposing || event.keyCode === INPUT_METHOD_KEY_CODE;
  if (isForDialog || pressesButton || isForInputMethod) return;

  let action;
  if (target === searchField) action = actionInSearchField(page, event);
  else if (hasModifier(event)) action = shortcutAction(page, event);
  else if (nameField.value) action = commonAction(page, event) ?? actionOnText(page, event);
  else action = commonAction(page, event) ?? actionOnPhotos(page, event);

  if (action) {
    event.preventDefault();
    // A held key would label photos faster than anyone can look at them.
    if (!event.repeat || key.startsWith("Arrow") || key.startsWith("Page")) action();
  } else if (target !== searchField && editsText(event)) {
    // Moving the focus during a key press makes the browser type that key there.
    focusNameField();
  }
}

/** Whether ⌘, Ctrl or Alt is held. Ctrl together with Alt does not count, since some keyboards type letters so. */
function hasModifier({ metaKey, ctrlKey, altKey }) {
  return metaKey || ctrlKey !== altKey;
}

/** A Mac types letters with Alt alone. Browsers report an accent that awaits its letter as "Dead". */
function editsText({ key, metaKey, ctrlKey, altKey }) {
  const isShortcut = metaKey || (ctrlKey && !altKey);
  return !isShortcut && ([...key].length === 1 || key === "Dead" || key === "Backspace");
}

/** Enter is left to the form. It searches, and the keys go on typing there. */
function actionInSearchField(page, { key, metaKey, ctrlKey, altKey }) {
  if (key === "f" && (metaKey || ctrlKey) && !altKey) return () => searchField.select();
  if (key === "Escape") return () => page.search.close();
  if (key === "ArrowDown") return () => page.search.goToResults();
  return null;
}

/** Returns the action of a key that is pressed with Ctrl or ⌘, or null. */
function shortcutAction(page, { key, shiftKey, altKey }) {
  if (altKey) return null;
  const hasText = Boolean(nameField.value);
  switch (key.toLowerCase()) {
    case "f":
      return () => searchField.select();
    case "k":
      return () => page.toggleQuickKeys();
    case "a":
      return hasText ? null : () => page.markAll();
    case "z":
      return hasText ? null : () => undoOrRedo(page, shiftKey ? "redo" : "undo");
    case "y":
      return hasText ? null : () => undoOrRedo(page, "redo");
    case "backspace":
      return hasText ? null : removalAction(page);
    default:
      return null;
  }
}

/** Returns the action of a key that does the same whether or not there is typed text, or null. */
function commonAction(page, { key, shiftKey }) {
  switch (key) {
    case "Enter":
      return shiftKey ? () => page.search.openStack(page.selection.cursor) : () => applyTypedNameOrPredictions(page);
    case "ArrowUp":
    case "ArrowDown":
      return () => page.mark(page.selection.tileInDirection(key), { extend: shiftKey });
    case "PageUp":
      return page.enlargedView.isOpen ? () => page.enlargedView.zoomIn() : () => scrollByPages(-1);
    case "PageDown":
      return page.enlargedView.isOpen ? () => page.enlargedView.zoomOut() : () => scrollByPages(1);
    default:
      return null;
  }
}

/** Returns the action of a key while the name field has text, or null if the browser edits the text with it. */
function actionOnText(page, { key, shiftKey, target }) {
  if (key === "Escape") return () => page.setTypedName("");
  if (key !== "Tab" || shiftKey || target !== nameField) return null;
  const [completion] = classesContaining(nameField.value, page.labels.classes);
  // With nothing to complete, Tab moves the focus as usual.
  return completion && completion !== nameField.value ? () => page.setTypedName(completion) : null;
}

/** Returns the action of a key while the name field is empty, or null. */
function actionOnPhotos(page, { key, shiftKey }) {
  switch (key) {
    case "ArrowLeft":
    case "ArrowRight":
      return () => page.mark(page.selection.tileInDirection(key), { extend: shiftKey });
    case "Delete":
      return removalAction(page);
    case "Home":
      return () => page.mark(page.firstSuggestedTile());
    case " ":
      return () => page.setEnlarged(!page.enlargedView.isOpen);
    case "Escape":
      return page.enlargedView.isOpen ? () => page.setEnlarged(false) : () => page.search.close();
    default:
      return quickKeyAction(page, key);
  }
}

function removalAction(page) {
  return performance.now() - lastErasedAt < ERASING_MILLISECONDS ? null : () => removeLabels(page);
}

function quickKeyAction(page, key) {
  if (!page.hasQuickKeys || !page.labels.isQuickKey(key)) return null;
  return () => giveLabel(page, page.labels.labelWithNumber(key));
}

function scrollByPages(count) {
  const main = find("main");
  main.scrollBy(0, count * PAGE_SHARE * main.clientHeight);
}
