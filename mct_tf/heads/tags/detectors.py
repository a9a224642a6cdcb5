"""Scores each label for a photo. It runs on NumPy and on TensorFlow.

A label's logit is a sum of three *channels* and a bias:

- the *scene* channel is linear in the whole image's vector and its mean patch. It suits labels such as "beach";
- the *patch* channel slides a filter over the patches, and takes the mean of its best few responses. It suits small
  things, such as "cup";
- the *name* channel is the text model's logit for the label's name, if the model reads text.

Shapes: N photos, P patches in each, D the width of a patch's vector, K that of an image's, W that of a text's,
L labels.
"""

from typing import NamedTuple

from mct_tf.heads.named.prior import name_logits
from mct_tf.utils.arrays import Array, xp

# In the scene's features, the whole image's vector has this length, and the mean patch has the length 1.
VECTOR_WEIGHT = 0.5
# The patch channel is the mean of this many responses. Of 256 patches, they cover 3% of the photo.
TOP_PATCHES = 8


class Space(NamedTuple):
    """What the photos of a collection have in common, which says nothing about any label."""

    vector_centre: Array  # (1, K)
    patch_centre: Array  # (1, D)
    whitening: Array  # (D, D): it shrinks the directions in which all patches vary much.


class Detectors(NamedTuple):
    """Everything that the answer for a photo depends on, given its vector and its patches."""

    space: Space
    scene_weights: Array  # (K + D, L)
    filters: Array  # (D, L): unit vectors, or zeros for a label that no photo showed.
    patch_weights: Array  # (L,)
    names: Array  # (L, W + 1): the weights and the bias of each name. It has no rows if names are not used.
    bias: Array  # (L,)
    caution: Array  # (L,): this share of a positive logit is taken off. The photos keep their order.


class Detections(NamedTuple):
    logits: Array  # (N, L)
    responses: Array  # (N, P, L): how much each patch looks like each label.


def scene_features(space: Space, vectors: Array, mean_patches: Array) -> Array:
    """Returns unit vectors (N, K + D) of images' vectors (N, K) and mean patches (N, D)."""
    parts = [VECTOR_WEIGHT * xp.unit(vectors - space.vector_centre), xp.unit(mean_patches - space.patch_centre)]
    return xp.unit(xp.concat(parts, axis=1))


def whiten(space: Space, patches: Array) -> Array:
    """Returns whitened unit vectors (M, D) for patches (M, D)."""
    return xp.unit(xp.matmul(patches - space.patch_centre, space.whitening))


def pool_responses(responses: Array) -> Array:
    """Returns the mean (N, L) of each photo's best responses (N, P, L)."""
    _, patch_count, label_count = responses.shape
    rows = xp.reshape(xp.matrix_transpose(responses), (-1, patch_count))
    best, _ = xp.largest(rows, TOP_PATCHES)
    return xp.reshape(xp.mean(best, axis=1), (-1, label_count))


def detect(detectors: Detectors, vectors: Array, patches: Array) -> Detections:
    """Scores photos, given their vectors (N, K) and patches (N, P, D)."""
    _, patch_count, width = patches.shape
    whitened = whiten(detectors.space, xp.reshape(patches, (-1, width)))
    responses = xp.reshape(xp.matmul(whitened, detectors.filters), (-1, patch_count, detectors.filters.shape[1]))
    scenes = scene_features(detectors.space, vectors, xp.mean(patches, axis=1))

    logits = xp.matmul(scenes, detectors.scene_weights) + detectors.bias
    logits += pool_responses(responses) * detectors.patch_weights
    if detectors.names.shape[0]:
        logits += name_logits(vectors[None], detectors.names)
    return Detections(logits=logits - detectors.caution * xp.relu(logits), responses=responses)
