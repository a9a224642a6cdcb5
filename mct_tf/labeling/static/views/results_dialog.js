/** Shows the shell commands for the next step, which `commands.py` builds, and the link to download predictions. */

import { request } from "../state/server.js";
import { pluralize } from "../state/wording.js";
import { createElement, find, setProperties } from "./dom.js";
import { showMessage } from "./notices.js";

/**
 * Opens the dialog, once all labels have been saved.
 * @param {import("../state/labels.js").Labels} labels
 */
export async function showResultsDialog(labels) {
  await labels.allSaved;
  let reply;
  try {
    reply = await request("commands");
  } catch (error) {
    showMessage(error.message);
    return;
  }
  const { obstacles, ...commands } = reply;
  const isBlocked = obstacles.length > 0;
  for (const [id, pieces] of Object.entries(commands)) drawCommand(find(`#${id}`), isBlocked ? [] : pieces);
  setProperties(find("#obstacles"), {
    textContent: `The commands would fail, so they are shown once this is corrected. ${obstacles.join(" ")}`,
    hidden: !isBlocked,
  });
  const { waiting } = labels.index;
  setProperties(find("#still-reading"), {
    textContent: `The download has no prediction yet for ${pluralize(waiting, "added photo")} still being read.`,
    hidden: waiting === 0,
  });
  find("#results").showModal();
}

/** Each piece, such as an option with its value, gets a span of its own, inside which no line breaks. */
function drawCommand(code, pieces) {
  code.replaceChildren();
  for (const piece of pieces) {
    if (code.hasChildNodes()) code.append(" ");
    code.append(createElement("span", {}, piece));
  }
  code.parentNode.hidden = pieces.length === 0;
}
