/**
 * The actions on whole classes: choosing, adding, describing, renaming, merging, and confirming all predictions.
 *
 * @typedef {import("../state/labels.js").Labels} Labels
 */

import { NO_CLASS, isWholeNumber, parseClassList, similarClasses } from "../state/class_names.js";
import { sameLabel } from "../state/labels.js";
import { framesDiffer, groupIntoStacks } from "../state/stacks.js";
import { formatNumber, pluralize } from "../state/wording.js";
import { askForText, askToChoose, askToConfirm } from "../views/dialogs.js";
import { showMessage } from "../views/notices.js";

// More buttons than this would not fit on one line of the dialog.
const MAX_SIMILAR_CLASSES = 3;

/**
 * Returns the label that typed text means: a class by its name or its number, `NO_CLASS` for 0, or a new class.
 * @param {string} text
 * @param {Labels} labels
 * @returns {Promise<?string>} Null if the user cancels.
 */
export async function resolveTypedLabel(text, labels) {
  if (labels.classes.includes(text)) return text;
  const numbered = labels.labelWithNumber(text);
  if (numbered === null && !isWholeNumber(text)) return resolveClassName(text, labels.classes);

  // Among classes that are named by numbers, a number is more likely a new name than the key of a class.
  const namesAreNumbers = labels.classes.some(isWholeNumber);
  const newClass = { text: `New class “${text}”`, value: text };
  if (numbered !== null && namesAreNumbers) {
    return askToChoose({
      title: `Is ${text} a new class?`,
      text: `It is also the number for ${numbered}.`,
      choices: [newClass, { text: `Use ${numbered}`, value: numbered }],
    });
  }
  if (numbered === null && text.length === 1 && labels.classes.length > 0 && !namesAreNumbers) {
    return askToChoose({
      title: `No class has the number ${text}`,
      text: "Nothing has been labeled.",
      choices: [{ text: "Go back", value: null }, newClass],
    });
  }
  return numbered ?? text;
}

/** Returns the class that a name means, or null if the user cancels. It asks if the name is much like a class's. */
async function resolveClassName(name, classes) {
  const similar = similarClasses(name, classes).slice(0, MAX_SIMILAR_CLASSES);
  if (similar.length === 0) return name;
  const choices = similar.map((other) => ({ text: `Use ${other}`, value: other }));
  choices.push({ text: `New class “${name}”`, value: name });
  return askToChoose({ title: `Did you mean ${similar[0]}?`, text: `There is no class “${name}” yet.`, choices });
}

/**
 * Asks for a new name for a class. The name of another class merges the two.
 * @param {Labels} labels
 * @param {string} oldName
 */
export async function renameClass(labels, oldName) {
  const otherClasses = labels.classes.filter((name) => name !== oldName);
  const typedName = await askForText({
    title: `Rename ${oldName}`,
    text: "To merge this class into another, type the name of the other.",
    confirmText: "Rename",
    field: { label: "New name", value: oldName, completions: otherClasses },
  });
  if (!typedName || typedName === oldName) return;
  if (typedName === NO_CLASS) {
    showMessage(`${NO_CLASS} stands for photos of no class, so no class can have that name.`);
    return;
  }
  const newName = await resolveClassName(typedName, otherClasses);
  if (!newName) return;

  const isMerge = otherClasses.includes(newName);
  if (isMerge) {
    const photoCount = labels.photosLabeled(oldName).length;
    const isConfirmed = await askToConfirm({
      title: `Merge ${oldName} into ${newName}?`,
      text: `Its ${pluralize(photoCount, "labeled photo")} will be labeled ${newName}.`,
      confirmText: "Merge",
    });
    if (!isConfirmed) return;
  }
  let description = "";
  if (!isMerge && labels.declaredClasses.get(oldName)) {
    description = await askToChoose({
      title: `Does ${newName} keep the description?`,
      text: `The model reads “${labels.declaredClasses.get(oldName)}” in place of the name.`,
      choices: [
        { text: "Drop it", value: "" },
        { text: "Keep it", value: labels.declaredClasses.get(oldName) },
      ],
    });
    if (description === null) return;
  }
  const reply = await labels.renameClass(oldName, newName, description);
  if (reply) showMessage(isMerge ? `Merged ${oldName} into ${newName}.` : `Renamed ${oldName} to ${newName}.`);
}

/**
 * Asks for the words that the model reads in place of a class's name.
 * @param {Labels} labels
 * @param {string} name
 */
export async function describeClass(labels, name) {
  const oldDescription = labels.declaredClasses.get(name) ?? "";
  const description = await askForText({
    title: `Describe ${name}`,
    text: "The model reads these words in place of the name. Without any, it reads the name.",
    confirmText: "Save",
    field: { label: "Description", value: oldDescription },
  });
  if (description !== null && description !== oldDescription) labels.declareClasses(new Map([[name, description]]));
}

/**
 * Asks for the names of classes that have no photo yet, and declares them.
 * @param {Labels} labels
 */
export async function addClasses(labels) {
  const effect = labels.index.readsNames
    ? "The photos are then sorted by these names. After NAME=, the text up to the next NAME= is a description."
    : "Each class gets a number. To sort photos by names alone, start mct label with --classes.";
  const typedList = await askForText({
    title: "Add classes",
    text: `Type the names with commas between them. ${effect}`,
    confirmText: "Add",
    field: { label: "Class names" },
  });
  if (!typedList) return;

  const descriptions = new Map();
  for (const entry of parseClassList(typedList)) {
    const name = await resolveClassName(entry.name, [...labels.classes, ...descriptions.keys()]);
    if (name) descriptions.set(name, entry.description || (labels.declaredClasses.get(name) ?? ""));
  }
  labels.declareClasses(descriptions);
}

/**
 * Asks whether to turn the predictions of a class into labels: all of them, or only the sure ones.
 * @param {Labels} labels
 * @param {string} name
 * @param {number[]} allPhotos The unlabeled photos that are predicted to be of this class.
 */
export async function confirmRest(labels, name, allPhotos) {
  const photos = groupIntoStacks(labels, allPhotos).filter((stack) => !framesDiffer(labels, stack)).flat();
  const leftOutCount = allPhotos.length - photos.length;
  const leftOut = leftOutCount > 0 ? ` It leaves out ${leftOutCount} in stacks whose frames differ.` : "";
  if (photos.length === 0) {
    showMessage("Only stacks whose frames differ are left. Label each of those by itself.");
    return;
  }
  const surePhotos = photos.filter((photo) => labels.isSure(photo));
  const unsureCount = photos.length - surePhotos.length;
  const choices = [];
  if (unsureCount > 0 && surePhotos.length > 0) {
    choices.push({ text: `Only the ${formatNumber(surePhotos.length)} sure`, value: surePhotos });
  }
  choices.push({ text: `Label all ${formatNumber(photos.length)}`, value: photos });

  const unsureText = unsureCount > 0 ? formatNumber(unsureCount) : "none";
  const chosenPhotos = await askToChoose({
    title: `Label the other ${pluralize(photos.length, "photo")} as ${name}?`,
    text: `This includes the photos that are not shown. The model is unsure of ${unsureText} of them.${leftOut}`,
    choices,
  });
  if (!chosenPhotos) return;
  // Another tab may have labeled some while the question was open.
  const stillUnlabeled = chosenPhotos.filter((photo) => labels.isUnlabeled(photo));
  labels.setLabels(sameLabel(stillUnlabeled, name));
}
