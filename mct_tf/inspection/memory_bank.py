"""Condenses the patches of the good photos into principal axes and a memory bank, whose size is bounded.

Shapes: M sampled patches, D the width of a patch's vector, R axes.
"""

from typing import NamedTuple

import numpy as np

from mct_tf.heads.defects import GoodPatches

# R. Anything from 24 to 64 does about equally well. Fewer axes make the search for the nearest patch faster.
AXIS_COUNT = 48
# A narrow model keeps at least this many times as many directions as axes, so that a residual remains.
MIN_WIDTH_PER_AXIS = 4
# The axes are computed from at most about this many patches, which take 50 MB.
MAX_SAMPLED_PATCHES = 32768
# The bank holds at most this many. That is all patches of 14 photos, and scoring against it takes a few milliseconds.
MAX_BANK_SIZE = 8192


class PatchSample(NamedTuple):
    """Patches of the good photos."""

    patches: np.ndarray  # (M, D)
    folds: np.ndarray  # (M,): the fold of the photo that each comes from.
    is_in_bank: np.ndarray  # (M,)

    def good_patches(self, without_fold: int | None = None) -> GoodPatches:
        """Returns what the patches look like, leaving out those of one fold."""
        is_used = self.folds != without_fold
        centre, axes = _principal_axes(self.patches[is_used])
        bank = (self.patches[is_used & self.is_in_bank] - centre) @ axes
        return GoodPatches(centre=centre, axes=axes, bank=bank)


def sample_rows(generator: np.random.Generator, patch_count: int, photo_count: int) -> np.ndarray:
    """Returns which of one photo's patches to keep, so that `photo_count` photos stay within the limit."""
    return generator.permutation(patch_count)[: max(1, MAX_SAMPLED_PATCHES // photo_count)]


def make_sample(patches: np.ndarray, folds: np.ndarray) -> PatchSample:
    """Chooses the bank among patches (M, D) whose photos are in the given folds (M,)."""
    is_in_bank = np.ones(len(patches), bool)
    if len(patches) > MAX_BANK_SIZE:
        centre, axes = _principal_axes(patches)
        is_in_bank = _choose_coreset((patches - centre) @ axes)
    return PatchSample(patches=patches, folds=folds, is_in_bank=is_in_bank)


def _principal_axes(patches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the mean (1, D) of patches (M, D), and their R leading axes (D, R)."""
    centre = patches.mean(axis=0, keepdims=True, dtype=np.float64).astype(np.float32)
    centred = patches - centre
    _, eigenvectors = np.linalg.eigh((centred.T @ centred).astype(np.float64))
    axis_count = min(AXIS_COUNT, patches.shape[1] // MIN_WIDTH_PER_AXIS)
    return centre, eigenvectors[:, -axis_count:].astype(np.float32)


def _choose_coreset(coordinates: np.ndarray) -> np.ndarray:
    """Returns which rows (M,) of coordinates (M, R) to keep, so that every row is near a kept one.

    This is the greedy k-centre method of PatchCore: the next row is always the one farthest from those kept so far.
    """
    squared_norms = np.square(coordinates).sum(axis=1)
    to_nearest_kept = np.full(len(coordinates), np.inf, np.float32)
    is_kept = np.zeros(len(coordinates), bool)
    row = int(squared_norms.argmax())
    for _ in range(MAX_BANK_SIZE):
        is_kept[row] = True
        to_row = squared_norms + squared_norms[row] - 2 * (coordinates @ coordinates[row])
        np.minimum(to_nearest_kept, to_row, out=to_nearest_kept)
        row = int(to_nearest_kept.argmax())
    return is_kept
