/**
 * Returns the photos that an action may change. If it would change more than the user can see, it asks first.
 *
 * Where there is a choice, the first answer, which Enter gives, is the one that changes less.
 *
 * @typedef {import("../page.js").Page} Page
 */

import { framesDiffer } from "../state/stacks.js";
import { formatNumber, pluralize, shortList } from "../state/wording.js";
import { askToChoose, askToConfirm } from "../views/dialogs.js";
import { nameField } from "../views/fields.js";
import { showMessage } from "../views/notices.js";
import { isOnScreen } from "../views/tile.js";

const OPEN = Symbol("open the stack");

/**
 * Returns the marked photos. It returns none, and says why, if the user cannot see them and has not agreed.
 * @param {Page} page
 * @returns {Promise<number[]>}
 */
export async function visiblePhotos(page) {
  const { photos, tiles } = page.selection;
  if (photos.length === 0) {
    // The text stays, but further typing replaces it rather than running on from it.
    nameField.select();
    showMessage("No photo is marked, so nothing was labeled.");
    return [];
  }
  if (page.enlargedView.isOpen) return photos;

  const offScreenCount = [...tiles].filter((tile) => !isOnScreen(tile)).length;
  if (offScreenCount === 0) return photos;
  if (offScreenCount === tiles.size) {
    page.scrollToCursor();
    nameField.select();
    showMessage("Nothing was changed, because the marked photos were off the screen. The page has scrolled to them.");
    return [];
  }
  const verb = offScreenCount === 1 ? "is" : "are";
  const isConfirmed = await askToConfirm({
    title: `Change ${pluralize(photos.length, "photo")}?`,
    text: `${formatNumber(offScreenCount)} of the marked pictures ${verb} off the screen.`,
    confirmText: "Change them",
  });
  return isConfirmed ? photos : [];
}

/**
 * Returns those of the marked photos that are to get a label.
 * @param {Page} page
 * @param {?string} label The new label, or null if predictions are confirmed.
 * @returns {Promise<number[]>}
 */
export async function photosToLabel(page, label) {
  const tiles = [...page.selection.tiles];
  const visible = await visiblePhotos(page);
  if (visible.length === 0) return [];
  const seen = await withoutUnseenFrames(page, tiles, visible);
  return label === null ? seen : withoutEarlierLabels(page, tiles, seen, label);
}

/** Shows the frames of the marked stacks whose frames differ, before one label goes to them all. */
async function withoutUnseenFrames(page, tiles, photos) {
  const mixedTiles = tiles.filter((tile) => framesDiffer(page.labels, tile.photos));
  if (mixedTiles.length === 0) return photos;
  const frames = new Set(mixedTiles.flatMap((tile) => tile.photos));
  const others = photos.filter((photo) => !frames.has(photo));
  const answer = await askToChoose({
    title: `The frames of ${mixedTiles.length === 1 ? "this stack" : `${mixedTiles.length} stacks`} differ`,
    text: "One label may not be right for all of them.",
    pictures: [...frames],
    choices: [
      others.length > 0 ? { text: "Leave these out", value: others } : { text: "Label them one by one", value: OPEN },
      { text: `Label all ${formatNumber(photos.length)}`, value: photos },
    ],
  });
  if (answer !== OPEN) return answer ?? [];
  page.search.openStack(mixedTiles[0]);
  nameField.select();
  return [];
}

/** Asks before a label replaces others, unless the user has marked just one tile and can see its label. */
async function withoutEarlierLabels({ labels }, tiles, photos, label) {
  const replaced = photos.filter((photo) => ![null, label].includes(labels.labelOf(photo)));
  const presentLabels = new Set(photos.map((photo) => labels.labelOf(photo)));
  if (replaced.length === 0 || (tiles.length === 1 && presentLabels.size === 1)) return photos;

  const unlabeled = photos.filter((photo) => labels.isUnlabeled(photo));
  const choices = [{ text: `Replace ${pluralize(replaced.length, "label")}`, value: photos }];
  if (unlabeled.length > 0) choices.unshift({ text: `Only the ${unlabeled.length} unlabeled`, value: unlabeled });
  const oldLabels = shortList([...new Set(replaced.map((photo) => labels.labelOf(photo)))]);
  const answer = await askToChoose({
    title: `Replace ${pluralize(replaced.length, "label")}?`,
    text: `These photos are labeled ${oldLabels}. They would become ${label}.`,
    pictures: replaced,
    choices,
  });
  return answer ?? [];
}
