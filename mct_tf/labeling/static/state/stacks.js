/**
 * Decides which photos share a tile, and so get one label together.
 *
 * The server says which photos are copies or frames of one burst. Of those, the page stacks only the ones that have the
 * same label, or no label and the same prediction.
 */

/**
 * Groups photos into stacks, in the order of each stack's first photo.
 * @param {import("./labels.js").Labels} labels
 * @param {number[]} photos
 * @returns {number[][]}
 */
export function groupIntoStacks(labels, photos) {
  const stacks = new Map();
  for (const photo of photos) {
    const label = labels.labelOf(photo);
    const answer = label === null ? `predicted ${labels.predictedClass(photo)}` : `labeled ${label}`;
    const key = `${labels.stackNumber(photo)} ${answer}`;
    if (!stacks.has(key)) stacks.set(key, []);
    stacks.get(key).push(photo);
  }
  return [...stacks.values()];
}

/**
 * Returns the first `count` stacks. Only their photos are grouped, which is much faster among thousands.
 * @param {import("./labels.js").Labels} labels
 * @param {number[]} photos
 * @param {number} count
 * @returns {number[][]}
 */
export function firstStacks(labels, photos, count) {
  const stackNumbers = new Set();
  for (const photo of photos) {
    if (stackNumbers.size >= count) break;
    stackNumbers.add(labels.stackNumber(photo));
  }
  const candidates = photos.filter((photo) => stackNumbers.has(labels.stackNumber(photo)));
  return groupIntoStacks(labels, candidates).slice(0, count);
}

/**
 * Returns whether there are photos, and all are copies of each other or frames of one burst.
 * @param {import("./labels.js").Labels} labels
 * @param {number[]} photos
 */
export function areOneStack(labels, photos) {
  const stackNumbers = new Set(photos.map((photo) => labels.stackNumber(photo)));
  return stackNumbers.size === 1;
}

/**
 * Returns whether the photos of a tile are several frames of a burst that seems to show different things.
 * @param {import("./labels.js").Labels} labels
 * @param {number[]} photos
 */
export function framesDiffer(labels, photos) {
  return photos.length > 1 && labels.isInMixedStack(photos[0]);
}

/**
 * Splits a stack into parts whose photos have one label. The first part has the stack's first photo.
 * @param {import("./labels.js").Labels} labels
 * @param {number[]} photos
 * @returns {number[][]}
 */
export function splitByLabel(labels, photos) {
  const presentLabels = new Set(photos.map((photo) => labels.labelOf(photo)));
  return [...presentLabels].map((label) => photos.filter((photo) => labels.labelOf(photo) === label));
}
