// The figures above the photos, the actions below them, and the dialogs.

import { counted, element, find, number } from "./dom.js";
import { NONE } from "./labels.js";

const folded = (text) => text.normalize("NFC").trim().toLowerCase();

// A name that differs from a class's only in case means that class.
export function classNamed(text, classes) {
  const name = text.normalize("NFC").trim();
  return classes.includes(name) ? name : (classes.find((each) => folded(each) === folded(name)) ?? name);
}

export function classesLike(text, classes) {
  const position = (name) => folded(name).indexOf(folded(text));
  return classes.filter((name) => position(name) >= 0).sort((a, b) => position(a) - position(b));
}

export function drawFigures(labels) {
  const { state } = labels;
  const labeled = state.certainty.filter((_, photo) => labels.given(photo) !== null).length;
  find("#labeled").textContent = number(labeled);
  find("#total").textContent = number(state.certainty.length);
  find("#accuracy").textContent = state.accuracy === null ? "–" : `${Math.floor(100 * state.accuracy)}%`;
  // While classes are still turning up, the model cannot know how many it lacks.
  find("#at-best").hidden = !state.classes.some((name) => state.given.indexOf(name) === state.given.lastIndexOf(name));
  find("#unsure").textContent = number(state.unsure);
  find("#undo").disabled = !labels.canUndo;
  find("#show-results").disabled = !labels.classes.length;
  showProblems([labels.failure, ...state.problems].filter(Boolean));
  for (const [purpose, command] of Object.entries(state.commands)) find(`#${purpose}`).textContent = command;
  document.body.ariaBusy = String(labels.isBusy);
}

export function showProblems(problems) {
  find("#problems").replaceChildren(...problems.map((text) => element("p", {}, text)));
}

export function drawActions(labels, photos, give) {
  const typed = classNamed(find("#name").value, labels.classes);
  const confirmable = photos.filter((photo) => labels.given(photo) === null && labels.predicted(photo) !== null);
  const action = !typed ? "Confirm" : labels.classes.includes(typed) ? "Label" : "New class";
  find("#apply").replaceChildren(`${action} `, element("kbd", {}, "Enter"));
  find("#apply").disabled = !(typed ? photos.length : confirmable.length);
  for (const id of ["#name", "#none", "#enlarge"]) find(id).disabled = !photos.length;
  find("#none kbd").hidden = !labels.hasDigitKeys;
  find("#clear").disabled = photos.every((photo) => labels.given(photo) === null);
  find("#selection").textContent = describe(labels, photos);

  const likeliest = photos.length === 1 ? (labels.given(photos[0]) ?? labels.predicted(photos[0])) : null;
  const choices = classesLike(find("#name").value, labels.classes).map((name, position) => {
    const digit = labels.classes.indexOf(name) + 1;
    const key = typed ? position === 0 && "Tab" : labels.hasDigitKeys && digit <= 9 && String(digit);
    const properties = { className: name === likeliest ? "likeliest" : "", disabled: !photos.length, onclick: () => give(name) };
    return element("button", properties, ...(key ? [element("kbd", {}, key), " "] : []), name);
  });
  find("#choices").replaceChildren(...choices);
}

function describe(labels, photos) {
  if (photos.length !== 1) return photos.length ? `${counted(photos.length, "photo")} marked` : "Click a photo.";
  const [photo] = photos;
  const [given, likeliest] = [labels.given(photo), labels.likeliest(photo)];
  let verdict = "";
  if (given !== null) verdict = given === NONE ? "None of the classes" : `Labeled ${given}`;
  else if (labels.predicted(photo) !== null) verdict = `${likeliest}, ${Math.floor(labels.state.certainty[photo] / 10)}%`;
  else if (likeliest !== null) verdict = `Unfamiliar, nearest to ${likeliest}`;
  return [verdict, labels.names[photo]].filter(Boolean).join(" · ");
}

export function askForName(name, classes, rename) {
  const [input, button] = [find("#rename input"), find("#rename .primary")];
  const others = classes.filter((each) => each !== name);
  find("#rename h2").textContent = `Rename ${name}`;
  find("#class-names").replaceChildren(...others.map((value) => element("option", { value })));
  input.value = name;
  input.oninput = () => (button.textContent = others.includes(classNamed(input.value, others)) ? "Merge" : "Rename");
  input.oninput();
  find("#rename form").onsubmit = () => rename(classNamed(input.value, others));
  find("#rename").showModal();
  input.select();
}
