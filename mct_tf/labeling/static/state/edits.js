/**
 * An edit is all that one action of the user changes. It is saved, undone and redone as a whole.
 *
 * @typedef {object} Edit
 * @property {{photo: number, before: ?string, after: ?string}[]} labels Null means no label.
 * @property {{name: string, before: ?string, after: ?string}[]} classes The descriptions of declared classes, which
 *     may be empty. Null means that the class is not declared.
 * @property {{from: string, to: string, isMerge: boolean, isReversed: boolean}} [rename] What the edit amounts to, if
 *     it renames or merges a class, or undoes that.
 */

// The browser gives a tab only a few megabytes of storage, and one edit may hold thousands of photos.
const MAX_REMEMBERED_EDITS = 200;

/**
 * Returns the edit that undoes this one.
 * @param {Edit} edit
 * @returns {Edit}
 */
export function reverseEdit(edit) {
  const reverse = (change) => ({ ...change, before: change.after, after: change.before });
  const { rename } = edit;
  return {
    labels: edit.labels.map(reverse),
    classes: edit.classes.map(reverse),
    rename: rename && { ...rename, from: rename.to, to: rename.from, isReversed: !rename.isReversed },
  };
}

/**
 * Returns the body of the request that saves an edit. Photos that change alike are sent together.
 * @param {Edit} edit
 */
export function editAsRequest(edit) {
  const changes = new Map();
  for (const { photo, before, after } of edit.labels) {
    const key = JSON.stringify([before, after]);
    if (!changes.has(key)) changes.set(key, { photos: [], was: before, label: after });
    changes.get(key).photos.push(photo);
  }
  return {
    changes: [...changes.values()],
    declared: edit.classes.map(({ name, after }) => [name, after]),
  };
}

/**
 * The edits of this tab, which outlast a reload. Each method takes the name of one of two lists: "undo" holds the edits
 * that were made, and "redo" holds those that undid one.
 */
export class EditHistory {
  // The address holds the run's token, so a new run starts with an empty history.
  #storageKey = location.pathname;
  #lists = JSON.parse(sessionStorage.getItem(this.#storageKey)) ?? { undo: [], redo: [] };

  last(list) {
    return this.#lists[list].at(-1);
  }

  add(list, edit) {
    const edits = [...this.#lists[list], edit];
    this.#store(list, edits.slice(-MAX_REMEMBERED_EDITS));
  }

  remove(list, edit) {
    const others = this.#lists[list].filter((other) => other !== edit);
    this.#store(list, others);
  }

  clear(list) {
    this.#store(list, []);
  }

  #store(list, edits) {
    this.#lists[list] = edits;
    try {
      sessionStorage.setItem(this.#storageKey, JSON.stringify(this.#lists));
    } catch {
      // The storage is full. Undo then works until the page is reloaded.
      sessionStorage.clear();
    }
  }
}
