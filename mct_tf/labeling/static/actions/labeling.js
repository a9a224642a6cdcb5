/**
 * The actions that change the labels of the marked photos, and undo and redo.
 *
 * Each gets its photos from `questions.js`, which makes sure that the user can see all that will change, or has agreed.
 *
 * @typedef {import("../page.js").Page} Page
 */

import { cleanName } from "../state/class_names.js";
import { sameLabel } from "../state/labels.js";
import { areOneStack } from "../state/stacks.js";
import { nameField } from "../views/fields.js";
import { showMessage } from "../views/notices.js";
import { resolveTypedLabel } from "./classes.js";
import { photosToLabel, visiblePhotos } from "./questions.js";

/**
 * Gives the marked photos one label.
 * @param {Page} page
 * @param {string} label A class name or `NO_CLASS`.
 * @param {{usesTypedName?: boolean}} options Whether the label came from the typed text, which is then cleared.
 */
export async function giveLabel(page, label, { usesTypedName = false } = {}) {
  const photos = await photosToLabel(page, label);
  if (photos.length === 0) return;
  if (usesTypedName) page.setTypedName("");
  labelAndMoveOn(page, sameLabel(photos, label));
}

/**
 * Does what Enter does: gives the marked photos the typed class, or else confirms their predictions.
 * @param {Page} page
 */
export async function applyTypedNameOrPredictions(page) {
  const { labels } = page;
  const typedName = cleanName(nameField.value);
  if (typedName) {
    const label = await resolveTypedLabel(typedName, labels);
    if (label) await giveLabel(page, label, { usesTypedName: true });
    return;
  }
  const predictions = new Map();
  for (const photo of await photosToLabel(page, null)) {
    const predicted = labels.predictedClass(photo);
    if (labels.isUnlabeled(photo) && predicted !== null) predictions.set(photo, predicted);
  }
  labelAndMoveOn(page, predictions);
}

/**
 * Takes the labels of the marked photos away. They stay marked.
 * @param {Page} page
 */
export async function removeLabels(page) {
  const photos = await visiblePhotos(page);
  page.labels.setLabels(sameLabel(photos, null));
}

/**
 * Undoes or redoes one edit, and says what the result is.
 * @param {Page} page
 * @param {"undo" | "redo"} direction
 */
export async function undoOrRedo(page, direction) {
  const step = page.labels.undoOrRedo(direction);
  if (!step) return;
  const { edit } = step;
  const photos = edit.labels.map(({ photo }) => photo);
  // The next key is probably the right label for one restored tile. After a larger edit, the marks stay where they are.
  const isOneTile = !edit.rename && areOneStack(page.labels, photos) && page.labels.isPresent(photos[0]);
  if (isOneTile) page.markPhotos(photos);
  else if (!page.selection.cursor) page.setEnlarged(false);

  const reply = await step.reply;
  if (!reply) return;
  if (reply.changed === 0 && edit.classes.length === 0) {
    showMessage("Nothing was changed, because the labels were like that already.");
    return;
  }
  const verb = direction === "undo" ? "Undone" : "Redone";
  showMessage(`${verb}. Now: ${page.labels.describeEdit(edit)}.`);
}

/** Saves the labels of the marked photos, moves the cursor on, and fetches new suggestions once they are needed. */
function labelAndMoveOn(page, newLabels) {
  if (newLabels.size === 0) return;
  const { labels, selection } = page;
  const isInSuggestions = Boolean(selection.cursor?.closest("#suggested"));
  const isInResults = Boolean(selection.cursor?.closest("#found"));
  const wasUnlabeled = [...newLabels.keys()].some((photo) => labels.isUnlabeled(photo));
  // A user who marked several tiles has left the others out on purpose, so none of those is marked next.
  const endsSelection = selection.tiles.size > 1 && !isInSuggestions;
  // These two sections keep a tile after it is labeled, so the cursor has to skip such tiles.
  const nextTile = selection.nextTile((photo) => !(isInSuggestions || isInResults) || labels.isUnlabeled(photo));

  // The mark never stays on a labeled photo, since the next name was not meant for it.
  selection.markOnly(endsSelection ? null : nextTile);
  labels.setLabels(newLabels);
  page.scrollToCursor();

  const isInOpenedStack = isInResults && wasUnlabeled && page.search.results.isOpenedStack;
  const isStackDone = isInOpenedStack && !page.search.results.photos.some((photo) => labels.isUnlabeled(photo));
  if (isStackDone) page.search.close();
  const staysInSuggestions = isInSuggestions || (isStackDone && !page.search.results && !selection.cursor);
  if (!selection.cursor && !staysInSuggestions) page.setEnlarged(false);
  if (!page.suggestions.areAllLabeled) return;
  if (staysInSuggestions) page.showNewSuggestions();
  else page.loadSuggestions();
}
