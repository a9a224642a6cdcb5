/** Asks the user a question in a dialog, which blocks the page until it is answered. Enter gives the first answer. */

import { cleanName } from "../state/class_names.js";
import { createButton, createElement, find, setProperties } from "./dom.js";
import { focusNameField } from "./fields.js";

// A question shows this many photos at most, evenly spread over those that it is about.
const MAX_PICTURES = 24;

/**
 * Asks the user to pick one of some choices.
 * @param {{title: string, text: string, choices: {text: string, value: any}[], pictures?: number[]}} question
 *     The `pictures` are photos to show.
 * @returns {Promise<any>} The value of the choice, or null if the user cancels.
 */
export function askToChoose({ title, text, choices, pictures }) {
  return showQuestion({ title, text, choices, pictures, field: null });
}

/**
 * Asks the user whether to go on.
 * @param {{title: string, text: string, confirmText: string}} question
 * @returns {Promise<boolean>}
 */
export async function askToConfirm({ title, text, confirmText }) {
  const answer = await askToChoose({ title, text, choices: [{ text: confirmText, value: true }] });
  return answer === true;
}

/**
 * Asks the user to type some text, which may be empty.
 * @param {object} question
 * @param {string} question.title
 * @param {string} question.text
 * @param {string} question.confirmText
 * @param {{label: string, value?: string, completions?: string[]}} question.field
 * @returns {Promise<?string>} The typed text, or null if the user cancels.
 */
export function askForText({ title, text, confirmText, field }) {
  return showQuestion({ title, text, choices: [{ text: confirmText }], field });
}

/** With a field, the first choice answers with the typed text instead of its own value. */
function showQuestion({ title, text, choices, field, pictures = [] }) {
  const dialog = find("#question");
  const input = find("#question input");
  find("#question h2").textContent = title;
  find("#question p").textContent = text;
  const typedAheadWarning = find("#question .warning");
  typedAheadWarning.hidden = true;
  drawPictures(pictures);
  setProperties(input, { hidden: !field, disabled: !field, value: field?.value ?? "", ariaLabel: field?.label ?? "" });
  const completions = (field?.completions ?? []).map((value) => createElement("option", { value }));
  find("#completions").replaceChildren(...completions);

  return new Promise((resolve) => {
    const answer = (value) => {
      dialog.close();
      focusNameField();
      resolve(value);
    };
    const [firstChoice, ...otherChoices] = choices;
    const submitButton = createElement("button", { className: "primary" }, firstChoice.text);
    const otherButtons = otherChoices.map((choice) => createButton(choice.text, () => answer(choice.value)));
    const cancelButton = createButton("Cancel", () => answer(null));
    find("#question .buttons").replaceChildren(submitButton, ...otherButtons, cancelButton);

    // These handlers are properties rather than listeners, so that each question replaces those of the previous one.
    find("#question form").onsubmit = (event) => {
      event.preventDefault();
      answer(field ? cleanName(input.value) : firstChoice.value);
    };
    dialog.oncancel = () => answer(null);
    // Neither a held key nor a double click may answer a question that it has only just brought up. Nor may the Enter
    // after a name, which the user has typed for the next photo without noticing the question.
    let hasTypedAhead = false;
    dialog.onkeydown = (event) => {
      const isCharacter = [...event.key].length === 1 && !event.ctrlKey && !event.metaKey;
      if (!field && isCharacter && (event.key !== " " || hasTypedAhead)) {
        hasTypedAhead = true;
        typedAheadWarning.hidden = false;
        event.preventDefault();
      } else if (event.key === "Enter" && (event.repeat || hasTypedAhead)) {
        hasTypedAhead = false;
        event.preventDefault();
      }
    };
    submitButton.onclick = (event) => {
      if (event.detail > 1) event.preventDefault();
    };

    dialog.showModal();
    if (field) {
      input.focus();
      input.select();
    } else {
      submitButton.focus();
    }
  });
}

function drawPictures(photos) {
  const step = Math.ceil(photos.length / MAX_PICTURES);
  const shown = photos.filter((_, position) => position % step === 0);
  const pictures = shown.map((photo) => createElement("img", { src: `thumbnail/${photo}`, alt: "" }));
  find("#question .pictures").replaceChildren(...pictures);
}
