// Starts the page, and turns clicks and keys into labels.

import { counted, element, find, number, say } from "./dom.js";
import { Labels, NONE, ask } from "./labels.js";
import { askForName, classNamed, classesLike, drawActions, drawFigures, showProblems } from "./panels.js";
import { Selection, tiles } from "./selection.js";
import { Shelves } from "./shelves.js";

// For changes from another tab or a spreadsheet.
const MILLISECONDS_BETWEEN_LOOKS = 1500;
const input = find("#name");
const marked = () => [...selection.photos];
const isOpen = (photo) => labels.given(photo) === null;
const firstSuggestion = () => [...document.querySelectorAll("#suggested figure")].find(({ photo }) => isOpen(photo));

find("#show-keys").onclick = () => find("#keys").showModal();
for (const button of document.querySelectorAll(".close")) button.onclick = () => button.closest("dialog").close();

const labels = new Labels(await photoNames(), draw, (message) => say(message, true));
const selection = new Selection(drawSelection);
const shelves = new Shelves(labels, { draw, suggest, rename, visit });
let isSuggesting = false;

async function photoNames() {
  for (;;) {
    const { title, file, done, total, names } = await ask("photos").catch((error) => {
      showProblems([error.message]);
      throw error;
    });
    find("#title").textContent = title;
    find("#file").textContent = file;
    if (names) return names;
    if (done) {
      find("#loading h2").textContent = `Reading photos: ${number(done)} of ${number(total)}`;
      find("#loading progress").value = done / total;
    }
    await new Promise((resolve) => setTimeout(resolve, 400));
  }
}

function draw() {
  // The cursor stays where it is on the screen, however the sections above it grow.
  const shelf = selection.cursor?.parentNode;
  const top = shelf?.getBoundingClientRect().top;
  drawFigures(labels);
  shelves.draw(selection.photos);
  selection.restore();
  if (shelf?.isConnected && !shelf.hidden) find("main").scrollTop += shelf.getBoundingClientRect().top - top;
}

function drawSelection() {
  drawActions(labels, marked(), give);
  if (!selection.cursor) find("#enlarged").hidden = true;
  else if (!find("#enlarged").hidden && find("#enlarged img")?.photo !== selection.cursor.photo) {
    // A new element, since the old one would show the last photo until this one has loaded.
    const { photo } = selection.cursor;
    find("#enlarged").replaceChildren(element("img", { photo, alt: labels.names[photo], src: `enlarged/${photo}` }));
  }
}

function show(tile, how = "only") {
  selection[how](tile);
  tile?.scrollIntoView({ block: "nearest" });
}

function visit(section) {
  section.scrollIntoView();
  selection.only(section.querySelector(".grid figure") ?? section.querySelector("figure"));
}

async function suggest() {
  if (isSuggesting) return;
  isSuggesting = true;
  // No key may reach a photo that the user has not seen.
  selection.only(null);
  await labels.suggest().catch((error) => say(error.message, true));
  isSuggesting = false;
  draw();
  if (!selection.cursor) show(firstSuggestion());
}

function label(photos, labelOf) {
  if (!photos.length) return;
  const isSuggestion = Boolean(selection.cursor?.closest("#suggested"));
  const next = selection.following((photo) => !isSuggestion || isOpen(photo));
  input.value = "";
  find("main").focus({ preventScroll: true });
  if (next) show(next);
  labels.set(photos, labelOf);
  if (labels.suggested.some(isOpen)) return;
  if (isSuggestion) suggest();
  else labels.suggest().then(draw, (error) => say(error.message, true));
}

function give(name) {
  label(marked(), () => name);
}

function confirm() {
  const typed = classNamed(input.value, labels.classes);
  if (typed) return give(typed);
  label(marked().filter((photo) => isOpen(photo) && labels.predicted(photo) !== null), (photo) => labels.predicted(photo));
}

function clear() {
  labels.set(marked(), () => null);
}

function undo() {
  const photos = labels.undo();
  if (!photos.length) return;
  say(`Undid the last change to ${photos.length === 1 ? labels.names[photos[0]] : counted(photos.length, "photo")}.`);
  if (photos.length > 1) return selection.only(null);
  // The next key is likely the right label for it.
  const tile = () => tiles().find(({ photo }) => photo === photos[0]);
  if (!tile()) {
    labels.suggested = [photos[0], ...labels.suggested.slice(0, -1)];
    draw();
  }
  show(tile());
}

function rename(name) {
  askForName(name, labels.classes, (newName) => newName && labels.rename(name, newName));
}

function enlarge() {
  find("#enlarged").hidden = !find("#enlarged").hidden;
  drawSelection();
}

function onKeyInName(event) {
  const [completion] = input.value ? classesLike(input.value, labels.classes) : [];
  if (event.key === "Tab" && !event.shiftKey && completion && completion !== input.value) input.value = completion;
  else if (event.key === "Escape") {
    input.value = "";
    find("main").focus({ preventScroll: true });
  } else return;
  event.preventDefault();
  drawSelection();
}

function onKey(event) {
  const { key, target } = event;
  if (find("dialog[open]") || event.isComposing) return;
  if (target === input) return onKeyInName(event);
  if (target.matches("button, a") && (key === "Enter" || key === " ")) return;
  // Ctrl with Alt is how some keyboards type letters.
  const isCommand = event.metaKey || event.ctrlKey !== event.altKey;
  const action = isCommand
    ? !event.altKey && !event.shiftKey && key.toLowerCase() === "z" && undo
    : {
        Enter: confirm,
        " ": enlarge,
        0: labels.hasDigitKeys && (() => give(NONE)),
        "/": () => input.focus(),
        Delete: clear,
        Backspace: clear,
        Escape: () => (find("#enlarged").hidden ? selection.only(selection.cursor) : enlarge()),
        Home: () => show(firstSuggestion()),
      }[key];
  if (action) {
    // A held key would label photos faster than anyone can look.
    if (!event.repeat) action();
  } else if (isCommand) return;
  else if (key.startsWith("Arrow")) show(selection.toward(key), event.shiftKey ? "extend" : "only");
  else if (/^[1-9]$/.test(key) && labels.hasDigitKeys && labels.classes[key - 1]) {
    if (!event.repeat) give(labels.classes[key - 1]);
  } else return [...key].length === 1 || key === "Process" || key === "Dead" ? input.focus() : undefined;
  event.preventDefault();
}

function listen() {
  document.onkeydown = onKey;
  input.oninput = drawSelection;
  find("main").onclick = (event) => {
    const tile = event.target.closest("figure");
    if (tile) selection[event.shiftKey ? "extend" : event.ctrlKey || event.metaKey ? "toggle" : "only"](tile);
  };
  find("main").ondblclick = (event) => event.target.closest("figure") && enlarge();
  find("#naming").onsubmit = (event) => {
    event.preventDefault();
    confirm();
  };
  const clicks = {
    "#none": () => give(NONE),
    "#clear": clear,
    "#enlarge": enlarge,
    "#enlarged": enlarge,
    "#undo": undo,
    "#show-results": () => find("#results").showModal(),
  };
  for (const [id, action] of Object.entries(clicks)) find(id).onclick = action;
  // A clicked button would keep the focus, and take Enter and Space from the photos.
  document.onmousedown = (event) => event.target.closest("button") && event.preventDefault();
  window.onresize = draw;
  window.onbeforeunload = (event) => void (labels.isUnsaved && event.preventDefault());
  setInterval(() => document.hidden || labels.refresh(), MILLISECONDS_BETWEEN_LOOKS);
}

find("#loading").hidden = true;
for (const part of ["#figures", "nav", "main", "footer"]) find(part).hidden = false;
await labels.refresh();
listen();
await suggest();
