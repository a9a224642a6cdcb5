/**
 * Holds the photos, their labels and their predictions, and saves the user's edits.
 *
 * A new label is shown at once, before the server has it. It is *pending* until a state from the server includes it,
 * and it is taken back if the server refuses it. `replies.py` builds the replies that are read here.
 *
 * A *photo* is a number: its position in the lists of `PhotoIndex` and `State`.
 *
 * @typedef {import("./edits.js").Edit} Edit
 *
 * @typedef {object} PhotoIndex What changes only with the folder. Each list has an entry for each photo.
 * @property {number} version
 * @property {string[]} names
 * @property {boolean[]} isPresent False for a photo that has been deleted, moved or changed.
 * @property {boolean[]} isQuery False for a photo that is only there as an example, and for one that is not present.
 * @property {number[]} stacks A number that copies, and the frames of a burst, share.
 * @property {number[]} mixedStacks The numbers of the stacks whose frames seem to show different things.
 * @property {number} waiting How many added photos have yet to be read. They are in none of these lists.
 * @property {boolean} readsText Whether the model can search by words.
 * @property {boolean} readsNames Whether the model classifies by class names.
 *
 * @typedef {object} State What may change with each label. `state_reply` has further keys, for the notices.
 * @property {number} version Changes whenever the state does.
 * @property {number} indexVersion The version of the `PhotoIndex` that it refers to.
 * @property {[string, number][]} numbers The number of each class.
 * @property {[string, string][]} declared The description of each declared class.
 * @property {(?string)[]} labels Each photo's saved label.
 * @property {string[]} classes The classes of the last prediction, which may lag behind `Labels.classes`.
 * @property {number[]} likeliest Each photo's most probable class, as a position in `classes`.
 * @property {number[]} certainty Each photo's confidence times its familiarity, in thousandths.
 * @property {boolean[]} isFamiliar
 * @property {number} minSureCertainty The least certainty of a sure photo.
 */

import { NO_CLASS, isWholeNumber } from "./class_names.js";
import { EditHistory, editAsRequest, reverseEdit } from "./edits.js";
import { ConflictError, request } from "./server.js";
import { shortList } from "./wording.js";

// A save normally takes a small part of this. After it, the user is told that the server is not answering.
const OVERDUE_MILLISECONDS = 1500;
// Two frames of a usual screen.
const PAINT_MILLISECONDS = 33;
// The server sends each certainty in thousandths.
const CERTAINTY_PER_PERCENT = 10;

/** The server's state, with this tab's pending labels laid over it. */
export class Labels {
  /** The server's latest `State`, or null before the first. */
  state = null;
  /** The photos that `state` covers and that are present. */
  presentPhotos = [];
  /** Those photos, sorted by their certainty. */
  leastSureFirst = [];
  /** The class names that the page shows, in the order of their numbers. Pending labels count too. */
  classes = [];
  /** The number of each class, which the server assigns. */
  classNumbers = new Map();
  /** The description of each class that was declared by name, and so needs no photo. */
  declaredClasses = new Map();
  /** Why the last refresh failed, or null. */
  refreshError = null;
  /** The `description` and the `reason` of each edit that was not saved, until the user dismisses them. */
  refusedEdits = [];
  /** The photos whose label this tab has changed. */
  changedHere = new Set();
  /** The new name of each class that this tab has renamed or merged, until the predictions know it. */
  renamedClasses = new Map();
  history = new EditHistory();
  /** Resolves once all edits so far have been answered. They are sent one at a time, in order. */
  allSaved = Promise.resolve();

  #onChange;
  #onSaved;
  // By photo, the `label` that `state` does not show yet, and whether it `isSaved`.
  #pendingLabels = new Map();
  // Each `edit` that the server has not answered, and whether it `isOverdue`.
  #unansweredSaves = new Set();
  #mixedStacks = new Set();
  #savedEditCount = 0;
  #runningRefresh = null;
  #needsRefresh = false;

  /**
   * @param {PhotoIndex} index
   * @param {() => void} onChange Is called whenever there is something new to draw.
   * @param {() => void} onSaved Is called instead if all that is new is that some labels are saved.
   */
  constructor(index, onChange, onSaved) {
    this.#setIndex(index);
    this.#onChange = onChange;
    this.#onSaved = onSaved;
  }

  /** Whether there are predictions yet. That takes a label, or class names that the model reads. */
  get hasPredictions() {
    return this.state.classes.length > 0;
  }

  /** Whether the predictions have yet to catch up with an edit. */
  get isBusy() {
    return this.#pendingLabels.size > 0 || this.hasUnsavedEdits;
  }

  get hasUnsavedEdits() {
    return this.#unansweredSaves.size > 0;
  }

  get #isSavingRename() {
    return [...this.#unansweredSaves].some((save) => save.edit.rename);
  }

  get overdueEdits() {
    return [...this.#unansweredSaves].filter((save) => save.isOverdue).map((save) => save.edit);
  }

  fileName(photo) {
    return this.index.names[photo];
  }

  isPresent(photo) {
    return this.index.isPresent[photo];
  }

  stackNumber(photo) {
    return this.index.stacks[photo];
  }

  isInMixedStack(photo) {
    return this.#mixedStacks.has(this.stackNumber(photo));
  }

  /** Returns the user's label: a class name, `NO_CLASS` for "None of these", or null for an unlabeled photo. */
  labelOf(photo) {
    if (this.#pendingLabels.has(photo)) return this.#pendingLabels.get(photo).label;
    return this.state.labels[photo] ?? null;
  }

  isUnlabeled(photo) {
    return this.labelOf(photo) === null;
  }

  isBeingSaved(photo) {
    return this.#pendingLabels.has(photo) && !this.#pendingLabels.get(photo).isSaved;
  }

  photosLabeled(name) {
    return this.presentPhotos.filter((photo) => this.labelOf(photo) === name);
  }

  /** Returns the most probable class, even of an unfamiliar photo, or null if there is no prediction. */
  likeliestClass(photo) {
    const name = this.state.classes[this.state.likeliest[photo]] ?? null;
    return this.renamedClasses.get(name) ?? name;
  }

  /** Returns the predicted class. It is null for an unfamiliar photo, and if that class has just been removed. */
  predictedClass(photo) {
    const name = this.likeliestClass(photo);
    return this.state.isFamiliar[photo] && this.classNumbers.has(name) ? name : null;
  }

  certaintyPercent(photo) {
    return Math.floor(this.state.certainty[photo] / CERTAINTY_PER_PERCENT);
  }

  isSure(photo) {
    return this.state.certainty[photo] >= this.state.minSureCertainty;
  }

  /** Returns the class that has this typed number, `NO_CLASS` for 0, or else null. */
  labelWithNumber(text) {
    if (!isWholeNumber(text)) return null;
    const digits = text.normalize("NFKC");
    if (digits === "0") return NO_CLASS;
    return this.classes.find((name) => String(this.classNumbers.get(name)) === digits) ?? null;
  }

  /** Returns whether a key can label at once. A digit with which some class's name begins has to type instead. */
  isQuickKey(key) {
    return /^\d$/.test(key) && this.labelWithNumber(key) !== null && !this.classes.some((name) => name.startsWith(key));
  }

  /** Returns the result of an edit in words, as in "a.jpg as cat". */
  describeEdit(edit) {
    if (edit.rename) return describeRename(edit.rename);
    if (edit.labels.length === 0) return shortList(edit.classes.map(({ name }) => `the class ${name}`));
    const descriptions = edit.labels.map(({ photo, after }) => {
      const result = after === null ? "without a label" : `as ${after}`;
      return `${this.fileName(photo)} ${result}`;
    });
    return shortList(descriptions);
  }

  /**
   * Changes labels and declared classes in one edit.
   * @param {Map<number, ?string>} labels Each photo's new label. Null removes its label.
   * @param {Map<string, ?string>} descriptions Each class's description, which may be empty. Null removes its
   *     declaration, and the class stays only if it has photos.
   * @param {object} [rename] See `Edit`.
   * @returns {Promise<?object>} The server's reply, or null if nothing was saved.
   */
  setLabels(labels, descriptions = new Map(), rename = undefined) {
    const edit = { labels: [], classes: [], rename };
    for (const [photo, after] of labels) {
      const before = this.labelOf(photo);
      if (before !== after) edit.labels.push({ photo, before, after });
    }
    for (const [name, after] of descriptions) {
      const before = this.declaredClasses.get(name) ?? null;
      if (before !== after) edit.classes.push({ name, before, after });
    }
    if (edit.labels.length === 0 && edit.classes.length === 0) return Promise.resolve(null);

    this.history.clear("redo");
    this.history.add("undo", edit);
    return this.#save(edit, () => this.history.remove("undo", edit));
  }

  /** Adds, changes or removes declared classes. See `setLabels`. */
  declareClasses(descriptions) {
    return this.setLabels(new Map(), descriptions);
  }

  /**
   * Renames a class, or merges it into the class that has the new name. Returns what `setLabels` does.
   * @param {string} description For a class that is new. A class that is merged into keeps its own.
   */
  renameClass(oldName, newName, description) {
    const descriptions = new Map();
    if (this.declaredClasses.has(oldName)) {
      descriptions.set(oldName, null);
      descriptions.set(newName, this.declaredClasses.get(newName) ?? description);
    }
    const rename = { from: oldName, to: newName, isMerge: this.classes.includes(newName), isReversed: false };
    return this.setLabels(sameLabel(this.photosLabeled(oldName), newName), descriptions, rename);
  }

  /**
   * Undoes or redoes one edit.
   * @param {"undo" | "redo"} direction
   * @returns {?{edit: Edit, reply: Promise<?object>}} The edit that does so, or null if the history has none.
   */
  undoOrRedo(direction) {
    const lastEdit = this.history.last(direction);
    if (!lastEdit) return null;
    const edit = reverseEdit(lastEdit);
    // A photo that is gone must not stop the others. If all are gone, the server's refusal tells the user.
    const possibleChanges = edit.labels.filter(({ photo }) => this.isPresent(photo));
    if (possibleChanges.length > 0) edit.labels = possibleChanges;

    const opposite = direction === "undo" ? "redo" : "undo";
    this.history.remove(direction, lastEdit);
    this.history.add(opposite, edit);
    const reply = this.#save(edit, (error) => {
      this.history.remove(opposite, edit);
      // After a conflict, the edit would only be refused again. After any other failure, the user can retry.
      if (!(error instanceof ConflictError)) this.history.add(direction, lastEdit);
    });
    return { edit, reply };
  }

  /** Fetches the server's state. Calls that overlap share their requests, so one prediction runs at a time. */
  refresh() {
    this.#needsRefresh = true;
    this.#runningRefresh ??= this.#refreshWhileNeeded().finally(() => {
      this.#runningRefresh = null;
    });
    return this.#runningRefresh;
  }

  async #refreshWhileNeeded() {
    while (this.#needsRefresh) {
      this.#needsRefresh = false;
      await this.#refreshOnce();
    }
  }

  async #refreshOnce() {
    // Only the labels that are saved by now are certain to be in the reply.
    const savedLabels = [...this.#pendingLabels.values()].filter((pending) => pending.isSaved);
    const oldError = this.refreshError;
    const oldSavedEditCount = this.#savedEditCount;
    let newState = null;
    try {
      newState = await this.#fetchStateIfChanged();
      this.refreshError = null;
      for (const pending of savedLabels) this.#dropPendingLabel(pending);
    } catch (error) {
      this.refreshError = error.message;
    }
    if (newState) {
      this.#setState(newState);
      // If an edit was saved meanwhile, or a rename is being saved, its reply has newer classes than this state.
      if (this.#savedEditCount === oldSavedEditCount && !this.#isSavingRename) {
        this.#takeClassesFrom(newState);
        this.renamedClasses.clear();
      }
    }
    if (newState || savedLabels.length > 0 || this.refreshError !== oldError) this.#announceChange();
  }

  /** Returns the server's state, or null if it is unchanged. It also fetches the index that the state refers to. */
  async #fetchStateIfChanged() {
    const state = await request(`state?known=${this.state?.version}`);
    if (state && state.indexVersion > this.index.version) {
      const reply = await request("photos");
      this.#setIndex(reply.index);
    }
    return state;
  }

  /** Shows an edit at once, and sends it after the earlier ones. Resolves to the reply, or to null if it is refused. */
  #save(edit, onRefusal) {
    const pendingLabels = edit.labels.map(({ photo, after }) => ({ photo, label: after, isSaved: false }));
    const newlyChanged = edit.labels.map(({ photo }) => photo).filter((photo) => !this.changedHere.has(photo));
    for (const pending of pendingLabels) {
      this.#pendingLabels.set(pending.photo, pending);
      this.changedHere.add(pending.photo);
    }
    const takeBackRename = this.#showRename(edit);
    const save = { edit, isOverdue: false };
    this.#unansweredSaves.add(save);
    const overdueTimer = setTimeout(() => {
      save.isOverdue = true;
      this.#onChange();
    }, OVERDUE_MILLISECONDS);

    const send = async () => {
      let reply = null;
      try {
        reply = await request("labels", editAsRequest(edit));
        this.#savedEditCount += 1;
        this.#takeClassesFrom(reply);
        for (const pending of pendingLabels) pending.isSaved = true;
      } catch (error) {
        for (const pending of pendingLabels) this.#dropPendingLabel(pending);
        for (const photo of newlyChanged) this.changedHere.delete(photo);
        takeBackRename();
        onRefusal(error);
        this.refusedEdits.push({ description: this.describeEdit(edit), reason: error.message });
      }
      clearTimeout(overdueTimer);
      this.#unansweredSaves.delete(save);
      // The usual reply changes only a caption, which is drawn before the server starts on the predictions.
      const isPlain = reply && !save.isOverdue && edit.classes.length === 0 && !edit.rename;
      if (isPlain) this.#onSaved();
      else this.#announceChange();
      setTimeout(() => this.refresh(), PAINT_MILLISECONDS);
      return reply;
    };
    // An error in drawing one edit must not keep the later ones from being sent.
    this.allSaved = this.allSaved.then(send, send);
    this.#announceChange();
    return this.allSaved;
  }

  /** Lets a renamed class keep its number and its photos until the server has caught up. Returns what undoes that. */
  #showRename({ rename, classes }) {
    if (!rename) return () => {};
    const { from, to, isMerge, isReversed } = rename;
    const numbers = this.classNumbers;
    const declared = this.declaredClasses;
    this.renamedClasses.delete(to);
    if (!(isMerge && isReversed)) this.renamedClasses.set(from, to);
    if (!isMerge) this.classNumbers = new Map([...numbers, [to, numbers.get(from)]]);
    this.declaredClasses = new Map(declared);
    for (const { name, after } of classes) {
      if (after === null) this.declaredClasses.delete(name);
      else this.declaredClasses.set(name, after);
    }
    return () => {
      this.renamedClasses.delete(from);
      this.classNumbers = numbers;
      this.declaredClasses = declared;
    };
  }

  #setIndex(index) {
    this.index = index;
    this.#mixedStacks = new Set(index.mixedStacks);
  }

  /** Sorts once for each state, so that drawing a label takes no sorting. */
  #setState(state) {
    this.state = state;
    this.presentPhotos = [...state.labels.keys()].filter((photo) => this.isPresent(photo));
    const { certainty } = state;
    this.leastSureFirst = [...this.presentPhotos].sort((first, second) => certainty[first] - certainty[second]);
  }

  #takeClassesFrom(reply) {
    this.classNumbers = new Map(reply.numbers);
    this.declaredClasses = new Map(reply.declared);
  }

  /** Drops a pending label, unless the photo has got a newer one since. */
  #dropPendingLabel(pending) {
    if (this.#pendingLabels.get(pending.photo) === pending) this.#pendingLabels.delete(pending.photo);
  }

  #announceChange() {
    if (this.state) this.classes = this.#listClasses();
    this.#onChange();
  }

  #listClasses() {
    const names = new Set(this.declaredClasses.keys());
    for (const photo of this.presentPhotos) names.add(this.labelOf(photo));
    names.delete(null);
    names.delete(NO_CLASS);
    // A class that the server has not numbered yet comes last.
    const rank = (name) => this.classNumbers.get(name) ?? Number.MAX_SAFE_INTEGER;
    return [...names].sort((first, second) => rank(first) - rank(second));
  }
}

function describeRename({ from, to, isMerge, isReversed }) {
  if (!isMerge) return `the class ${from} renamed to ${to}`;
  return isReversed ? `the classes ${to} and ${from} apart` : `the class ${from} merged into ${to}`;
}

/**
 * Returns the argument of `Labels.setLabels` that gives all of these photos one label.
 * @param {number[]} photos
 * @param {?string} label
 * @returns {Map<number, ?string>}
 */
export function sameLabel(photos, label) {
  return new Map(photos.map((photo) => [photo, label]));
}
