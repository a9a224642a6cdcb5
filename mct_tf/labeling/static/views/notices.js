/**
 * Tells the user what has happened. A *message* appears over the photos for a moment. A *notice* stays below the top
 * bar for as long as its cause lasts, and may have buttons that deal with the cause.
 *
 * @typedef {{text: string, buttons?: {text: string, action: () => void}[]}} Notice
 */

import { request } from "../state/server.js";
import { formatNumber, pluralize, shortList } from "../state/wording.js";
import { askToConfirm } from "./dialogs.js";
import { createButton, createElement, find, setProperties } from "./dom.js";

// Long enough to read two short sentences.
const MESSAGE_MILLISECONDS = 4000;

let messageTimer;
// The notices as they were last drawn, in JSON.
let drawnNotices = null;

/**
 * Shows a message for a few seconds, in place of any earlier one.
 * @param {string} text
 */
export function showMessage(text) {
  const message = find("#message");
  setProperties(message, { textContent: text, hidden: false });
  clearTimeout(messageTimer);
  messageTimer = setTimeout(() => {
    message.hidden = true;
  }, MESSAGE_MILLISECONDS);
}

/**
 * Shows exactly these notices.
 * @param {Notice[]} notices
 */
export function showNotices(notices) {
  // A button that is replaced between the press and the release gets no click, so unchanged notices are kept.
  const json = JSON.stringify(notices);
  if (json === drawnNotices) return;
  drawnNotices = json;

  const paragraphs = notices.map((notice) => {
    const buttons = (notice.buttons ?? []).map(({ text, action }) => createButton(text, action));
    return createElement("p", {}, createElement("span", {}, notice.text), ...buttons);
  });
  find("#notices").replaceChildren(...paragraphs);
}

/**
 * Shows the notices that the present state calls for.
 * @param {import("../state/labels.js").Labels} labels
 */
export function drawNotices(labels) {
  const { state } = labels;
  const notices = [];
  if (labels.refreshError) notices.push({ text: labels.refreshError });
  if (labels.overdueEdits.length > 0) notices.push(overdueEditsNotice(labels));
  if (labels.refusedEdits.length > 0) notices.push(refusedEditsNotice(labels));
  if (state) {
    // Those with buttons come first, because a small window shows only the first few.
    if (state.lost.length > 0) notices.push(lostLabelsNotice(labels));
    if (state.deadRows > 0) notices.push(deadRowsNotice(labels));
    const { waiting } = labels.index;
    if (waiting > 0) notices.push({ text: `Reading added photos: ${formatNumber(waiting)} to go. You can go on.` });
    for (const text of state.problems) notices.push({ text });
  }
  showNotices(notices);
}

function overdueEditsNotice(labels) {
  const descriptions = labels.overdueEdits.map((edit) => labels.describeEdit(edit));
  return { text: `The server is not answering. Not saved yet: ${shortList(descriptions)}. Keep this tab open.` };
}

function refusedEditsNotice(labels) {
  const descriptions = labels.refusedEdits.map((refused) => refused.description);
  const reasons = new Set(labels.refusedEdits.map((refused) => refused.reason));
  // That one has a notice of its own.
  reasons.delete(labels.refreshError);
  const dismiss = () => {
    labels.refusedEdits = [];
    drawNotices(labels);
  };
  return {
    text: `Not saved: ${descriptions.join("; ")}. ${[...reasons].join(" ")}`,
    buttons: [{ text: "Dismiss", action: dismiss }],
  };
}

/** Offers back the labels that an editor's old copy or a spreadsheet has undone. */
function lostLabelsNotice(labels) {
  const { lost } = labels.state;
  const count = pluralize(lost.length, "label");
  const files = shortList(lost.map(([photo]) => labels.fileName(photo)));
  return {
    text: `Another program has removed or changed ${count} in the file, perhaps by saving an old copy: ${files}.`,
    buttons: [
      { text: "Put back", action: () => labels.setLabels(new Map(labels.state.lost)) },
      { text: "Keep the file as it is", action: () => postAndRefresh(labels, "accept-losses") },
    ],
  };
}

/** Offers to drop the rows of the labels file whose photos cannot be found. */
function deadRowsNotice(labels) {
  const { deadRows, isFileFaulty } = labels.state;
  const rows = pluralize(deadRows, "row");
  const drop = async () => {
    const isConfirmed = await askToConfirm({
      title: `Drop ${rows}?`,
      text: "Undo cannot bring them back. If the photos are on a drive that is disconnected, connect it instead.",
      confirmText: "Drop",
    });
    if (isConfirmed) await postAndRefresh(labels, `drop-dead-rows/${deadRows}`);
  };
  let text = "The labels file has rows for photos that are gone.";
  if (isFileFaulty) text += " The commands under Results refuse the file until that is corrected.";
  return { text, buttons: [{ text: `Drop ${rows}`, action: drop }] };
}

async function postAndRefresh(labels, path) {
  try {
    await request(path, {});
  } catch (error) {
    showMessage(error.message);
    return;
  }
  await labels.refresh();
}
