/** Keeps the photos that the server suggests labeling next. They come in rounds. */

import { request } from "./server.js";

// One row of tiles on a laptop's screen.
const SUGGESTIONS_PER_ROUND = 8;
// A longer pause between two rounds would hold up someone who labels quickly.
const MAX_WAIT_MILLISECONDS = 300;

/** The present round of suggestions. */
export class Suggestions {
  photos = [];
  isLoading = false;
  #labels;
  // The photos that were suggested and left without a label. They come again only when no others are left.
  #passedOver = new Set();

  /** @param {import("./labels.js").Labels} labels */
  constructor(labels) {
    this.#labels = labels;
  }

  get areAllLabeled() {
    return !this.photos.some((photo) => this.#labels.isUnlabeled(photo));
  }

  /**
   * Replaces the photos by those of the next round.
   * @throws {Error} If the request fails.
   */
  async loadNext() {
    const labels = this.#labels;
    this.isLoading = true;
    try {
      for (const photo of this.photos) {
        if (labels.isUnlabeled(photo)) this.#passedOver.add(photo);
      }
      await labels.allSaved;
      let photos = await this.#request();
      if (photos.length === 0) {
        this.#passedOver.clear();
        photos = await this.#request();
      }
      // Fresh predictions are worth a short wait. A photo that the state does not cover yet has to wait for it.
      const refreshed = labels.refresh();
      const areKnown = photos.every((photo) => labels.isPresent(photo) && labels.isUnlabeled(photo));
      const timeout = new Promise((resolve) => setTimeout(resolve, MAX_WAIT_MILLISECONDS));
      await (areKnown ? Promise.race([refreshed, timeout]) : refreshed);
      // From here on, a label that one of them gets elsewhere must count as such in `dropStale`.
      for (const photo of photos) {
        if (labels.isUnlabeled(photo)) labels.changedHere.delete(photo);
      }
      this.photos = photos;
    } finally {
      this.isLoading = false;
    }
  }

  /** Makes a photo the first suggestion. The last one makes room for it. */
  putFirst(photo) {
    const others = this.photos.slice(0, -1).filter((other) => other !== photo);
    this.photos = [photo, ...others];
  }

  /** Drops and returns the photos that are gone, or that another tab or program has labeled. */
  dropStale() {
    const labels = this.#labels;
    const isLabeledElsewhere = (photo) => !labels.isUnlabeled(photo) && !labels.changedHere.has(photo);
    const stale = this.photos.filter((photo) => !labels.isPresent(photo) || isLabeledElsewhere(photo));
    this.photos = this.photos.filter((photo) => !stale.includes(photo));
    return stale;
  }

  #request() {
    return request("suggestions", { count: SUGGESTIONS_PER_ROUND, passed_over: [...this.#passedOver] });
  }
}
