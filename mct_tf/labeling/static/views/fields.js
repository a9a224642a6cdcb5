/** The two text fields. One of them has the focus unless a dialog is open or the user has tabbed to a button. */

import { find } from "./dom.js";

/** The field in which the user types a class's name or number. */
export const nameField = find("#name");

/** The field in which the user types what to search for. */
export const searchField = find("#search");

/** Gives the keys back to the name field. An input method can only begin to compose in a field that has the focus. */
export function focusNameField() {
  const { selectionStart, selectionEnd, selectionDirection } = nameField;
  nameField.focus({ preventScroll: true });
  // After a click in a dialog, Chromium gives the field its focus back without a caret, and drops what is typed.
  nameField.setSelectionRange(selectionStart, selectionEnd, selectionDirection);
}
