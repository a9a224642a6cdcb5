/** Turns clicks on the photos and on the fixed buttons into actions. A view connects the buttons that it creates. */

import { NO_CLASS } from "../state/class_names.js";
import { find, onSingleClick } from "../views/dom.js";
import { focusNameField } from "../views/fields.js";
import { showResultsDialog } from "../views/results_dialog.js";
import { applyTypedNameOrPredictions, giveLabel, removeLabels, undoOrRedo } from "./labeling.js";

/**
 * Starts handling clicks.
 * @param {import("../page.js").Page} page
 */
export function listenToMouse(page) {
  find("main").addEventListener("click", (event) => onClickInSections(page, event));
  find("main").addEventListener("dblclick", (event) => {
    if (event.target.matches("figure img")) page.setEnlarged(true);
  });

  onSingleClick(find("#apply"), () => applyTypedNameOrPredictions(page));
  onSingleClick(find("#none"), () => giveLabel(page, NO_CLASS));
  onSingleClick(find("#remove-label"), () => removeLabels(page));
  onSingleClick(find("#find-similar"), () => page.search.findSimilar(page.selection.photos));
  onSingleClick(find("#open-stack"), () => page.search.openStack(page.selection.cursor));
  onSingleClick(find("#quick-keys"), () => page.toggleQuickKeys());
  onSingleClick(find("#enlarge"), () => page.setEnlarged(!page.enlargedView.isOpen));
  onSingleClick(find("#close-enlarged"), () => page.setEnlarged(false));
  onSingleClick(find("#show-results"), () => showResultsDialog(page.labels));
  // Here every click counts, since a user may click quickly to go back several steps.
  find("#undo").addEventListener("click", () => undoOrRedo(page, "undo"));
  find("#redo").addEventListener("click", () => undoOrRedo(page, "redo"));

  // A clicked button would keep the focus, and so take Enter and Space away from the photos.
  document.addEventListener("mousedown", (event) => {
    if (event.target.closest("button")) event.preventDefault();
  });
}

function onClickInSections(page, event) {
  const { selection } = page;
  const tile = event.target.closest("figure");
  if (!tile) {
    if (!event.target.closest("button")) focusNameField();
    return;
  }
  if (event.target.matches(".stack")) {
    page.search.openStack(tile);
    return;
  }
  const isInGridOfCursor = tile.parentNode === selection.cursor?.parentNode;
  focusNameField();
  if (event.shiftKey && isInGridOfCursor) selection.extendTo(tile);
  else if (event.ctrlKey || event.metaKey) selection.toggle(tile);
  else selection.markOnly(tile);
}
