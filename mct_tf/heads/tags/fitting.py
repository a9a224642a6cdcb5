"""Fits a detector for each label to a *pool* of photos: the examples, and then any unlabeled photos.

`detectors.py` describes the three channels that a label's logit is made of: scene, patch and name.

1. The pool gives the `Space`: its centres and its whitening.
2. A label that has only a name borrows as its examples the photos that fit the name best.
3. The patch channel is fitted to the examples, and so is the scene channel, by ridge regression.
4. The channels are standardized, added up and calibrated. An example is scored without itself where it can be.
5. In each transductive round, the scene channel is fitted again to the whole pool, with those probabilities as its
   targets, and step 4 is repeated. This also lets an example have a label that its owner did not list.

Shapes: N photos in the pool, of which S are examples; P patches in each, D the width of a patch's vector, K that of an
image's, W that of a text's, F features of a scene, L labels, C channels.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mct_tf.heads.named.prior import name_logits
from mct_tf.heads.tags.detectors import Detectors, Space, scene_features, whiten
from mct_tf.heads.tags.patch_filters import fit_patch_channel
from mct_tf.utils.arrays import xp

# Whitening adds this many times the mean variance to that of each direction, so it shrinks only the largest ones.
WHITENING_RIDGE = 6
# The covariance of the patches is estimated from one in this many of them.
COVARIANCE_STRIDE = 3
# The ridge penalties of the scene channel, for the examples alone and for the whole pool.
EXAMPLE_RIDGE = 1
POOL_RIDGE = 5
TRANSDUCTIVE_ROUNDS = 2
# A label that an example's owner did not list keeps this share of its probability.
UNLISTED_SHARE = 0.5

# The scene channel has the weight 1, and the patch channel at most this.
MAX_PATCH_WEIGHT = 1.3
# A label whose direction holds this share of the scenes' variance describes whole scenes. Its patch channel then has
# only the least share of its weight.
WHOLE_SCENE_VARIANCE = 0.06
MIN_PATCH_SHARE = 0.1
# The name channel has this weight if the examples confirm the name.
NAME_WEIGHT = 1.5
# They confirm it fully if their mean score for it is this many deviations above that of the other photos.
CONFIRMING_SEPARATION = 1.0

# A label's *separation* is how far its photos score above the others, in deviations of the latter. Few examples measure
# it badly, so it is drawn to this usual value, which counts as much as so many examples.
USUAL_SEPARATION = 2.5
USUAL_SEPARATION_WEIGHT = 2
MIN_SEPARATION = 0.5
MAX_SEPARATION = 2.75
# Scores have longer tails than a normal distribution, so the logits that it gives are multiplied by this.
LOGIT_SCALE = 0.7
# A thing's usual surroundings score high without the thing, as a kitchen does without a cup. So the positive logits of
# a label that does not describe whole scenes lose this share.
CAUTION = 0.8
# However far apart the two kinds of photo seem, this share of the variance is put down to chance.
MIN_UNEXPLAINED_VARIANCE = 0.3
# With one or two labels, half of the examples or more have each. Among other photos, a label is rarely so common.
MAX_PRIOR = 0.35

# SigLIP 2 says whether a text is a photo's caption, which a bare label rarely is. A label is as likely as not to be in
# a photo at this logit, and the odds change by this factor for each step of that logit.
EVEN_NAME_LOGIT = -8.0
NAME_SLOPE = 0.8
# A label with only a name borrows at most this many examples.
BORROWED_EXAMPLES = 5
# For such a label, the fitted logit has this share, and the name's own logit has the rest.
FITTED_SHARE = 0.5
# With fewer photos than this that lack a label, nothing can be fitted for it.
MIN_PHOTOS_WITHOUT_LABEL = 3
# This keeps divisors and the arguments of logarithms above zero.
TINY = 1e-6


class _Calibration(NamedTuple):
    """Each label's logit is `sum(weights * channels) + bias`."""

    weights: np.ndarray  # (C, 1, L)
    bias: np.ndarray  # (L,)

    def logits(self, channels: np.ndarray) -> np.ndarray:
        return (self.weights * channels).sum(axis=0) + self.bias


def fit_detectors(
    vectors: np.ndarray, patches: Sequence[np.ndarray], listed: np.ndarray, names: np.ndarray | None
) -> Detectors:
    """Takes the steps in the module's docstring.

    Args:
        vectors: The vectors (N, K) of the pool.
        patches: The patches (P, D) of each photo.
        listed: Which labels (S, L) were given for the examples, which are the pool's first S photos. Each label needs
            `MIN_PHOTOS_WITHOUT_LABEL` photos in the pool that lack it, unless it has no example.
        names: The text model's weights and bias (L, W + 1) for each label. They are needed if a label has no example.
    """
    mean_patches = np.stack([each.mean(axis=0, dtype=np.float32) for each in patches])
    space = _fit_space(vectors, mean_patches, patches)
    scenes = scene_features(space, vectors, mean_patches)

    has_label = np.zeros((len(vectors), listed.shape[1]), bool)
    has_label[: len(listed)] = listed
    is_name_only = listed.sum(axis=0) == 0
    name_scores = np.zeros(has_label.shape, np.float32) if names is None else name_logits(vectors[None], names)
    has_label[:, is_name_only] = _borrow_examples(name_scores[:, is_name_only])
    is_example = has_label.any(axis=1) | (np.arange(len(vectors)) < len(listed))

    whitened = [whiten(space, each.astype(np.float32)).astype(np.float16) for each in patches]
    patch_channel = fit_patch_channel(whitened, has_label)
    targets = has_label[is_example] - has_label[is_example].mean(axis=0).clip(max=MAX_PRIOR)
    scene_weights, held_out = _ridge(scenes[is_example], targets, EXAMPLE_RIDGE)
    scene_scores = scenes @ scene_weights
    scene_scores[is_example] = held_out

    scene_shares = _scene_shares(scenes, scene_weights)
    channel_weights = _weigh_channels(scene_shares, name_scores, has_label)
    priors = _priors(listed, name_scores, is_name_only)
    # The share of the fitted logit is 0 for a name that fits no photo.
    fitted_shares = np.where(is_name_only, FITTED_SHARE * has_label.any(axis=0), 1)

    def calibrate(scene_scores: np.ndarray) -> tuple[_Calibration, np.ndarray]:
        channels = np.stack([scene_scores, patch_channel.scores, name_scores])
        calibration = _blend_with_names(_calibrate(channels, channel_weights, has_label, priors), fitted_shares)
        return calibration, xp.sigmoid(calibration.logits(channels))

    calibration, probabilities = calibrate(scene_scores)
    for _ in range(TRANSDUCTIVE_ROUNDS):
        probabilities[: len(listed), ~is_name_only] *= UNLISTED_SHARE
        targets = _compete(np.where(has_label, 1, probabilities), scene_shares)
        scene_weights, scene_scores = _ridge(scenes, targets, POOL_RIDGE)
        calibration, probabilities = calibrate(scene_scores)

    scene_factors, patch_factors, name_factors = calibration.weights.astype(np.float32)
    return Detectors(
        space=space,
        scene_weights=scene_weights * scene_factors,
        filters=patch_channel.filters,
        patch_weights=patch_factors[0],
        names=np.zeros((0, 1), np.float32) if names is None else names * name_factors.T,
        bias=calibration.bias.astype(np.float32),
        caution=(CAUTION * (1 - scene_shares) * ~is_name_only).astype(np.float32),
    )


def _fit_space(vectors: np.ndarray, mean_patches: np.ndarray, patches: Sequence[np.ndarray]) -> Space:
    patch_centre = mean_patches.mean(axis=0, keepdims=True)
    scatter = np.zeros((patch_centre.size, patch_centre.size))
    for each in patches:
        centred = each[::COVARIANCE_STRIDE] - patch_centre
        scatter += centred.T @ centred
    variances, axes = np.linalg.eigh(scatter)
    # Only the ratios of these factors matter, since whitened patches are scaled to unit length.
    factors = 1 / np.sqrt(variances / max(variances.mean(), TINY) + WHITENING_RIDGE)
    whitening = (axes * factors).astype(np.float32)
    return Space(vector_centre=vectors.mean(axis=0, keepdims=True), patch_centre=patch_centre, whitening=whitening)


def _borrow_examples(name_scores: np.ndarray) -> np.ndarray:
    """Returns which photos (N, L) fit each name best, among those that are likelier than not to show it."""
    count = min(BORROWED_EXAMPLES, len(name_scores) - MIN_PHOTOS_WITHOUT_LABEL)
    ranks = np.argsort(np.argsort(-name_scores, axis=0, stable=True), axis=0)
    return (ranks < count) & (name_scores > EVEN_NAME_LOGIT)


def _ridge(features: np.ndarray, targets: np.ndarray, penalty: float) -> tuple[np.ndarray, np.ndarray]:
    """Returns the weights (F, L) of a ridge regression, and what it predicts (N, L) for each row if fitted without it.

    There is no intercept, because the features are centred on the pool. So a label whose examples are the only ones
    still gets a direction.
    """
    targets = targets.astype(np.float32)
    # The inverse of the penalized Gram matrix gives both results (Rifkin and Lippert 2007).
    inverse = np.linalg.inv(features @ features.T + np.float32(penalty) * np.eye(len(features), dtype=np.float32))
    coefficients = inverse @ targets
    return features.T @ coefficients, targets - coefficients / inverse.diagonal()[:, None]


def _scene_shares(scenes: np.ndarray, scene_weights: np.ndarray) -> np.ndarray:
    """Returns how far each label (L,) describes whole scenes rather than things in them, from 0 to 1."""
    # The scenes are unit vectors, so their whole variance is about 1.
    variance_shares = (scenes @ xp.unit(scene_weights.T).T).var(axis=0)
    return (variance_shares / WHOLE_SCENE_VARIANCE).clip(max=1)


def _compete(targets: np.ndarray, scene_shares: np.ndarray) -> np.ndarray:
    """Returns targets (N, L) in which a photo's labels of whole scenes add up to at most 1.

    A photo has room for many things, but for only one scene. So "sunset" explains away a weak "desert".
    """
    totals = np.maximum(targets @ scene_shares, 1)
    return targets / totals[:, None] ** scene_shares


def _weigh_channels(scene_shares: np.ndarray, name_scores: np.ndarray, has_label: np.ndarray) -> np.ndarray:
    """Returns the weights (C, 1, L) that the channels have once they are standardized."""
    patch_weights = MAX_PATCH_WEIGHT * (1 - scene_shares).clip(min=MIN_PATCH_SHARE)
    # A name such as "c1" or "Anna" says nothing about the examples, and should get no weight.
    name_mean, name_deviation = _moments(name_scores, ~has_label)
    name_separations = (_moments(name_scores, has_label)[0] - name_mean) / name_deviation
    # Few examples may fit a name by chance, so the standard error of their mean is taken off.
    name_separations -= 1 / np.sqrt(has_label.sum(axis=0).clip(min=1))
    name_weights = NAME_WEIGHT * (name_separations / CONFIRMING_SEPARATION).clip(0, 1)
    return np.stack([np.ones_like(patch_weights), patch_weights, name_weights])[:, None]


def _priors(listed: np.ndarray, name_scores: np.ndarray, is_name_only: np.ndarray) -> np.ndarray:
    """Returns each label's probability (L,) in a photo that has not been looked at: its share of the examples."""
    by_examples = listed.sum(axis=0) / max(1, len(listed))
    by_names = xp.sigmoid(NAME_SLOPE * (name_scores - EVEN_NAME_LOGIT)).mean(axis=0)
    return np.where(is_name_only, by_names, by_examples).clip(TINY, MAX_PRIOR)


def _calibrate(
    channels: np.ndarray, channel_weights: np.ndarray, has_label: np.ndarray, priors: np.ndarray
) -> _Calibration:
    """Turns the weighted sum of the standardized channels (C, N, L) into a logit.

    The pool's sums are taken for a mixture of two normal distributions with one deviation. The share p of the photos,
    which is the prior, have the label, and their mean is higher by d deviations, which is the separation. So:

    - the pool's mean is p * d deviations above that of the photos without the label;
    - the pool's variance is 1 + p * (1 - p) * d^2 times the squared deviation;
    - a sum that is z deviations above the lower mean has the log likelihood ratio d * (z - d / 2).
    """
    weights = channel_weights / np.maximum(channels.std(axis=1, keepdims=True), TINY)
    sums = (weights * channels).sum(axis=0)
    pool_mean = sums.mean(axis=0)
    pool_deviation = np.maximum(sums.std(axis=0), TINY)

    # The gap is the distance between the two means, in deviations of the pool.
    gaps = (_moments(sums, has_label)[0] - pool_mean) / pool_deviation / (1 - priors)
    measured = gaps / np.sqrt(np.maximum(1 - priors * (1 - priors) * gaps**2, MIN_UNEXPLAINED_VARIANCE))
    # A lone example cannot be scored without itself.
    counts = has_label.sum(axis=0)
    counts = np.where(counts > 1, counts, 0)
    separations = (counts * measured + USUAL_SEPARATION_WEIGHT * USUAL_SEPARATION) / (counts + USUAL_SEPARATION_WEIGHT)
    separations = separations.clip(MIN_SEPARATION, MAX_SEPARATION)

    deviations = pool_deviation / np.sqrt(1 + priors * (1 - priors) * separations**2)
    lower_means = pool_mean - priors * separations * deviations
    slopes = LOGIT_SCALE * separations
    bias = np.log(priors / (1 - priors)) - slopes * (lower_means / deviations + separations / 2)
    return _Calibration(weights=weights * slopes / deviations, bias=bias)


def _blend_with_names(fitted: _Calibration, fitted_shares: np.ndarray) -> _Calibration:
    """Mixes the fitted logits with those that the names give without any fitting. The shares are (L,)."""
    name_slopes = (1 - fitted_shares) * NAME_SLOPE
    weights = fitted_shares * fitted.weights
    weights[-1] += name_slopes
    return _Calibration(weights=weights, bias=fitted_shares * fitted.bias - name_slopes * EVEN_NAME_LOGIT)


def _moments(scores: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the weighted mean (L,) and deviation (L,) of each column of scores (N, L)."""
    totals = np.maximum(weights.sum(axis=0), TINY)
    means = (scores * weights).sum(axis=0) / totals
    variances = (np.square(scores - means) * weights).sum(axis=0) / totals
    return means, np.maximum(np.sqrt(variances), TINY)
