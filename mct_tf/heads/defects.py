"""Scores how far each patch of a photo is from the patches of good parts. It runs on NumPy and on TensorFlow.

The good patches vary mostly along a few principal axes. A patch is unusual in two ways: along those axes it may be far
from every good patch, as in PatchCore (Roth et al. 2022), or it may stick out of their span. With the coordinates c of
a patch x, and those of the good patches b in the *memory bank*, its distance is the root of

    (min over b of |c - b|^2  +  RESIDUAL_WEIGHT * (|x - centre|^2 - |c|^2)) / 2.

Other lighting raises all of a photo's distances alike, so their median is subtracted. What remains is the *excess*. A
photo's score is the mean excess of its worst patches.

Shapes: N photos, P patches in each, on a grid of h by w, D the width of a patch's vector, R axes, B patches in the
bank, K kinds of defect.
"""

import math
from typing import NamedTuple

import numpy as np

from mct_tf.utils.arrays import Array, xp

# Good patches hardly leave the span of the axes, so a step out of it says more than one inside it.
RESIDUAL_WEIGHT = 4.0
# A photo's score is the mean over this share of its patches. One patch alone would be too noisy.
WORST_SHARE = 0.02
# The map is blurred by a Gaussian of this many patches, which centres its peaks on the defects.
MAP_BLUR = 0.5
# A defect is described by the mean of the patches, each weighted by this power of its excess.
DEFECT_FOCUS = 4
# A photo shows something else altogether if its median distance is above this. Good parts stay below about 0.65, even
# varied ones, and unrelated photos begin at about 0.85.
MIN_OTHER_PRODUCT_DISTANCE = 0.8


class GoodPatches(NamedTuple):
    """What good patches look like."""

    centre: Array  # (1, D): their mean.
    axes: Array  # (D, R): their principal axes.
    bank: Array  # (B, R): the coordinates of a sample of them.


class Detector(NamedTuple):
    """Everything that the answer for a photo depends on, given its patches."""

    good: GoodPatches
    max_median: Array  # (1,): up to this median distance, an even rise is put down to lighting.
    threshold: Array  # (1,): a photo with a higher score is defective.
    kinds: Array  # (K, D): the mean `describe_defects` of each kind. K may be 0.


class Scores(NamedTuple):
    """How unusual some photos are, before any threshold is applied."""

    scores: Array  # (N,)
    excess: Array  # (N, P)
    median: Array  # (N,): each photo's median distance.


class Verdicts(NamedTuple):
    """The answers for some photos."""

    scores: Array  # (N,)
    is_defective: Array  # (N,)
    is_other_product: Array  # (N,)
    maps: Array  # (N, h, w): the blurred excess, which is never negative.
    kind_scores: Array  # (N, K): the highest belongs to the likeliest kind of defect.


def patch_distances(good: GoodPatches, patches: Array) -> Array:
    """Returns the distance (N, P) of each patch (N, P, D) from the good ones."""
    patch_count, width = patches.shape[1:]
    centred = xp.reshape(patches, (-1, width)) - good.centre
    coordinates = xp.matmul(centred, good.axes)
    inside = xp.squared_norm(coordinates)
    residual = xp.squared_norm(centred) - inside

    # |c - b|^2 = |c|^2 - (2 c.b - |b|^2). One more column on each side makes the bracket a single matrix product.
    rows = xp.concat([coordinates, xp.zeros_like(inside) + 1], axis=1)
    bank_rows = xp.concat([2 * good.bank, -xp.squared_norm(good.bank)], axis=1)
    to_nearest = inside - xp.max(xp.matmul(rows, bank_rows, transpose_b=True), axis=1, keepdims=True)
    distances = xp.sqrt(xp.relu(to_nearest + RESIDUAL_WEIGHT * residual) / 2)
    return xp.reshape(distances, (-1, patch_count))


def worst_and_median(distances: Array) -> tuple[Array, Array]:
    """Returns each photo's mean distance (N,) over its worst patches, and its median one (N,), given (N, P)."""
    patch_count = distances.shape[1]
    upper_half, _ = xp.largest(distances, patch_count // 2 + 1)
    worst_count = math.ceil(WORST_SHARE * patch_count)
    return xp.mean(upper_half[:, :worst_count], axis=1), upper_half[:, -1]


def score_photos(distances: Array, max_median: Array) -> Scores:
    """Takes the lighting out of the distances (N, P) of some photos. `max_median` is that of `Detector`."""
    worst, median = worst_and_median(distances)
    lighting = xp.minimum(median, max_median)
    return Scores(scores=worst - lighting, excess=distances - lighting[:, None], median=median)


def describe_defects(good: GoodPatches, patches: Array, excess: Array) -> Array:
    """Returns a unit vector (N, D) for the look of each photo's defect, given its patches and their excess (N, P)."""
    weights = xp.relu(excess)[..., None] ** DEFECT_FOCUS
    return xp.unit(xp.sum(weights * (patches - good.centre), axis=1))


def judge(detector: Detector, patches: Array, grid: tuple[int, int]) -> Verdicts:
    """Returns the answers for photos, given their patches (N, P, D), which lie on a grid of (h, w)."""
    distances = patch_distances(detector.good, patches)
    scores, excess, median = score_photos(distances, detector.max_median)
    is_other_product = median > xp.maximum(detector.max_median, MIN_OTHER_PRODUCT_DISTANCE)

    kind_scores = excess[:, :0]
    if detector.kinds.shape[0]:
        defects = describe_defects(detector.good, patches, excess)
        kind_scores = xp.matmul(defects, detector.kinds, transpose_b=True)
    return Verdicts(
        scores=scores,
        is_defective=(scores > detector.threshold) | is_other_product,
        is_other_product=is_other_product,
        maps=xp.relu(_blur(xp.reshape(excess, (-1, *grid)))),
        kind_scores=kind_scores,
    )


def _blur(maps: Array) -> Array:
    """Blurs maps (N, h, w) along their rows and then along their columns."""
    for _ in range(2):
        rows, columns = maps.shape[1:]
        blurred = xp.matmul(xp.reshape(maps, (-1, columns)), _blur_matrix(columns))
        maps = xp.matrix_transpose(xp.reshape(blurred, (-1, rows, columns)))
    return maps


def _blur_matrix(length: int) -> np.ndarray:
    offsets = np.arange(length)[:, None] - np.arange(length)
    weights = np.exp(-0.5 * (offsets / MAP_BLUR) ** 2)
    return (weights / weights.sum(axis=0)).astype(np.float32)
