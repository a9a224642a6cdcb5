"""Finds a filter for each label: the look of the patches that its examples share.

Nobody says where in an example the label is. This is multiple-instance learning, with one step. The other examples of
the label point to an example's likeliest patches. The filter is the mean of those patches, less the mean of the photos
without the label.

Shapes: N photos, P patches in each, D the width of a patch's vector, L labels, E examples of one label.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mct_tf.heads.tags.detectors import pool_responses
from mct_tf.utils.arrays import xp

# This many patches of an example stand for its label.
PATCHES_PER_EXAMPLE = 16


class PatchChannel(NamedTuple):
    filters: np.ndarray  # (D, L)
    scores: np.ndarray  # (N, L). For an example of a label, the filter is made without that example.


def fit_patch_channel(whitened: Sequence[np.ndarray], has_label: np.ndarray) -> PatchChannel:
    """Fits the filters to photos' whitened patches, each (P, D), given which photos (N, L) have each label."""
    means = np.stack([patches.mean(axis=0, dtype=np.float32) for patches in whitened])
    filters = np.zeros((means.shape[1], has_label.shape[1]), np.float32)
    held_out_scores = np.zeros(has_label.shape, np.float32)
    for label in np.flatnonzero(has_label.any(axis=0)):
        rows = np.flatnonzero(has_label[:, label]).tolist()
        examples = np.stack([whitened[row] for row in rows]).astype(np.float32)
        background = means[~has_label[:, label]].mean(axis=0)
        filters[:, label], held_out_scores[rows, label] = _fit_filter(examples, background)

    scores = np.concatenate([pool_responses((patches.astype(np.float32) @ filters)[None]) for patches in whitened])
    return PatchChannel(filters=filters, scores=np.where(has_label, held_out_scores, scores))


def _fit_filter(examples: np.ndarray, background: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the filter (D,) for one label's examples (E, P, D), and each example's held-out score (E,)."""
    first_guesses = _means_of_others(examples.mean(axis=1)) - background
    responses = (examples @ first_guesses[..., None])[..., 0]
    best_patches = np.argsort(-responses, axis=1)[:, :PATCHES_PER_EXAMPLE]
    looks = np.take_along_axis(examples, best_patches[..., None], axis=1).mean(axis=1)

    held_out_filters = xp.unit(_means_of_others(looks) - background)
    held_out_scores = pool_responses(examples @ held_out_filters[..., None])[:, 0]
    return xp.unit(looks.mean(axis=0) - background), held_out_scores


def _means_of_others(rows: np.ndarray) -> np.ndarray:
    """Returns, for each of the rows (E, D), the mean of the other rows. A lone row stays as it is."""
    if len(rows) == 1:
        return rows
    return (rows.sum(axis=0) - rows) / (len(rows) - 1)
