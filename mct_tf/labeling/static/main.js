/**
 * Starts the labeling page: it shows the server's progress, and then hands over to `page.js`.
 *
 * The scripts are plain modules that the browser loads as they are. From the inside out:
 *
 * - `state/`: the photos, labels and suggestions, and the requests to the server. It never touches the document.
 * - `views/`: the parts of the screen. Each draws itself from the state.
 * - `actions/`: what the user can do, and the keys and clicks that do it.
 * - `page.js`: holds one of each part, and redraws them.
 *
 * Three terms occur everywhere. A *photo* is its number on the server. A *stack* is a list of photos that are copies of
 * each other or frames of one burst. A *tile* is the element that shows one photo or one stack.
 */

import { listenToKeyboard } from "./actions/keyboard.js";
import { listenToMouse } from "./actions/mouse.js";
import { Page } from "./page.js";
import { request } from "./state/server.js";
import { formatNumber } from "./state/wording.js";
import { find } from "./views/dom.js";
import { focusNameField, nameField } from "./views/fields.js";
import { showNotices } from "./views/notices.js";

// Short enough for the progress bar to look alive.
const LOADING_POLL_MILLISECONDS = 400;
// This is how soon the page shows a change to the folder, or one from another tab or a spreadsheet.
const REFRESH_MILLISECONDS = 1500;

function sleep(milliseconds) {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

/** Connects the buttons that work while the photos are still being read. */
function listenWhileLoading() {
  find("#show-keys").addEventListener("click", () => find("#keys").showModal());
  for (const button of document.querySelectorAll("dialog .close")) {
    button.addEventListener("click", () => button.closest("dialog").close());
    button.closest("dialog").addEventListener("close", focusNameField);
  }
  find("#label-form").addEventListener("submit", (event) => event.preventDefault());
}

/** Sends letters to the name field, so that a user who starts typing early loses none. */
function typeIntoNameField(event) {
  if (event.key.length === 1) nameField.focus();
}

/** Shows the progress until the server has embedded the photos, and returns their index. */
async function waitForPhotoIndex() {
  while (true) {
    try {
      const progress = await request("photos");
      showProgress(progress);
      if (progress.index) return progress.index;
    } catch (error) {
      showNotices([{ text: error.message }]);
    }
    await sleep(LOADING_POLL_MILLISECONDS);
  }
}

function showProgress({ title, file, done, total }) {
  find("#title").textContent = title;
  find("#title").title = title;
  find("#file").textContent = file;
  if (done > 0) {
    find("#loading h2").textContent = `Reading photos: ${formatNumber(done)} of ${formatNumber(total)}`;
    find("#loading progress").value = done / total;
  }
}

async function waitForFirstState(labels) {
  await labels.refresh();
  while (!labels.state) {
    await sleep(LOADING_POLL_MILLISECONDS);
    await labels.refresh();
  }
}

async function main() {
  listenWhileLoading();
  document.addEventListener("keydown", typeIntoNameField);

  const page = new Page(await waitForPhotoIndex());
  find("#loading").hidden = true;
  for (const selector of ["#search-form", "#statistics", "nav", "main"]) find(selector).hidden = false;
  await waitForFirstState(page.labels);

  document.removeEventListener("keydown", typeIntoNameField);
  listenToKeyboard(page);
  listenToMouse(page);
  window.addEventListener("resize", () => page.draw());
  window.addEventListener("beforeunload", (event) => {
    // This makes the browser ask whether to leave.
    if (page.labels.hasUnsavedEdits) event.preventDefault();
  });
  setInterval(() => {
    if (!document.hidden) page.labels.refresh();
  }, REFRESH_MILLISECONDS);
  await page.showNewSuggestions();
}

await main();
