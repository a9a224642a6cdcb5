// What the server knows, with this tab's newest labels laid over it. A photo is its number.

export const NONE = "(none)";
const SUGGESTIONS = 8;
const STOPPED = "The server has stopped. Run mct label again, and open the address that it prints.";

export async function ask(path, body) {
  const options = body && { method: "POST", body: JSON.stringify(body), headers: { "Content-Type": "application/json" } };
  const response = await fetch(path, options).catch(() => null);
  if (!response || response.status === 403) throw new Error(STOPPED);
  if (!response.ok) throw Object.assign(new Error(await response.text()), { isConflict: response.status === 409 });
  return response.status === 204 ? null : response.json();
}

export class Labels {
  state = null;
  classes = []; // In the order of their keys, which a new class does not disturb.
  suggested = [];
  failure = null;
  #unseen = new Map(); // Changes that `state` does not show yet.
  #passedOver = new Set();
  #saving = Promise.resolve();
  #refreshing = null;
  #isStale = false;
  #history = JSON.parse(sessionStorage.getItem(location.pathname) ?? "[]");

  constructor(names, onChange, onError) {
    Object.assign(this, { names, onChange, onError });
  }

  get isBusy() { return this.#unseen.size > 0; }
  get isUnsaved() { return [...this.#unseen.values()].some((change) => !change.isSaved); }
  get hasDigitKeys() { return !this.classes.some((name) => /^\d/.test(name)); }
  get canUndo() { return this.#history.length > 0; }

  given(photo) { return this.#unseen.has(photo) ? this.#unseen.get(photo).label : this.state.given[photo]; }
  likeliest(photo) { return this.state.classes[this.state.likeliest[photo]] ?? null; }
  predicted(photo) { return this.state.isFamiliar[photo] ? this.likeliest(photo) : null; }

  // `labelOf` gives each photo's new label, or null for none.
  set(photos, labelOf) {
    const changes = photos
      .map((photo) => ({ photo, was: this.given(photo), label: labelOf(photo) }))
      .filter(({ was, label }) => was !== label);
    if (!changes.length) return;
    this.#remember([...this.#history, changes]);
    this.#save(changes, () => this.#remember(this.#history.filter((each) => each !== changes)));
  }

  rename(name, newName) {
    if (!this.classes.includes(newName)) this.classes[this.classes.indexOf(name)] = newName;
    this.set([...this.names.keys()].filter((photo) => this.given(photo) === name), () => newName);
  }

  // Returns the photos that it concerned.
  undo() {
    const changes = this.#history.at(-1) ?? [];
    this.#remember(this.#history.slice(0, -1));
    const reversed = changes.map(({ photo, was, label }) => ({ photo, was: label, label: was }));
    if (changes.length) this.#save(reversed, (error) => error.isConflict || this.#remember([...this.#history, changes]));
    return changes.map(({ photo }) => photo);
  }

  async suggest() {
    for (const photo of this.suggested) if (this.given(photo) === null) this.#passedOver.add(photo);
    await this.#saving;
    const wish = () => ask("suggestions", { count: SUGGESTIONS, passed_over: [...this.#passedOver] });
    let suggested = await wish();
    if (!suggested.length) {
      this.#passedOver.clear();
      suggested = await wish();
    }
    this.suggested = suggested;
  }

  // However many labels come meanwhile, one inference runs at a time.
  refresh() {
    this.#isStale = true;
    return (this.#refreshing ??= this.#fetchState().finally(() => (this.#refreshing = null)));
  }

  async #fetchState() {
    while (this.#isStale) {
      this.#isStale = false;
      const saved = [...this.#unseen.values()].filter((change) => change.isSaved);
      const before = this.failure;
      let state = null;
      try {
        state = await ask(`state?known=${this.state?.version}`);
        this.failure = null;
        for (const change of saved) this.#forget(change);
      } catch (error) {
        this.failure = error.message;
      }
      this.state = state ?? this.state;
      if (this.state && (state || saved.length || before !== this.failure)) this.#changed();
    }
  }

  #save(changes, onRefusal) {
    const unseen = changes.map((change) => ({ ...change, isSaved: false }));
    for (const change of unseen) this.#unseen.set(change.photo, change);
    this.#changed();
    this.#saving = this.#saving.then(async () => {
      try {
        await ask("labels", changes);
        for (const change of unseen) change.isSaved = true;
      } catch (error) {
        for (const change of unseen) this.#forget(change);
        onRefusal(error);
        this.#changed();
        this.onError(`Not saved. ${error.message}`);
      }
      this.refresh();
    });
  }

  #forget(change) {
    if (this.#unseen.get(change.photo) === change) this.#unseen.delete(change.photo);
  }

  #changed() {
    const present = new Set(this.names.map((_, photo) => this.given(photo)));
    const names = new Set([...this.classes, ...this.state.order, ...present]);
    this.classes = [...names].filter((name) => present.has(name) && name !== null && name !== NONE);
    this.onChange();
  }

  #remember(history) {
    this.#history = history;
    try {
      sessionStorage.setItem(location.pathname, JSON.stringify(history.slice(-200)));
    } catch {
      sessionStorage.clear(); // It is full. Undo then lasts until the page is reloaded.
    }
  }
}
