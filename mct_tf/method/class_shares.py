"""Updates that are safe when the classes' shares of the queries are unknown. docs/method.md explains them.

Shapes: V views, Q queries, C classes. Any leading axes are separate episodes.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import tensorflow as tf

from mct_tf.method.calibration import LEAST_DISTANCE, few_shots, many_ways
from mct_tf.method.fitted_constants import UNLABELED, UPDATES

# Keeps rounding errors from being magnified into answers when all images are alike.
LEAST_SPREAD = 0.05
# However many queries there are, together they count as at most this many for each class.
MOST_QUERIES_PER_CLASS = 10


class Traits(NamedTuple):
    """What the controls are linear in. Each is one number for an episode, bounded, and near zero for a usual one."""

    one: Any
    few_shots: Any
    many_ways: Any
    small_batch: Any
    tiny_batch: Any
    skew: Any  # The part of the first distances' spread that all queries share.
    separation: Any  # The rest of the spread, under the current prototypes.
    evenness: Any  # Of the estimated shares.
    sureness: Any  # Of the answers without updates.
    agreement: Any  # With those answers.
    lateness: Any  # Of the update.
    contrast: Any  # The first distances' spread against their mean.
    margin: Any  # Between a query's two nearest classes at first, against the spread.


class Controls(NamedTuple):
    """How far each term counts in an update. Each is one number for an episode."""

    sharpness: tf.Tensor
    anchor: tf.Tensor
    centring: tf.Tensor
    shares: tf.Tensor
    credit: tf.Tensor
    noise: tf.Tensor
    fidelity: tf.Tensor
    own_pull: tf.Tensor
    weight: tf.Tensor
    trust: tf.Tensor
    calibration: tf.Tensor


class Start:
    """An episode before any update.

    Args:
        distances: (V, Q, C), to the support prototypes.
        logits: (Q, C), calibrated, from those distances.
        shots: (C,), the support images of each class.
    """

    def __init__(self, distances: tf.Tensor, logits: tf.Tensor, shots: tf.Tensor) -> None:
        self.logits, self.confidence, self.shots = logits, tf.nn.softmax(logits), shots
        self.n_query, self.n_way = (tf.cast(tf.shape(logits)[axis], tf.float32) for axis in (-2, -1))
        self.discount = self.n_way / (self.n_way + self.n_query / MOST_QUERIES_PER_CLASS)
        centred = _centred(distances)
        variance = _mean(tf.square(centred))
        self._inverse_spread = tf.math.rsqrt(variance + LEAST_SPREAD**2)
        # Below the least spread the nearness fades, and the other terms of an update would decide alone.
        self.clarity = tf.square(tf.minimum(1.0, variance / LEAST_SPREAD**2))
        self.nearness = -centred * self._inverse_spread
        self._sureness = _mean(tf.reduce_max(self.confidence, axis=-1, keepdims=True))
        mean_distance = LEAST_DISTANCE + _mean(tf.reduce_mean(distances, axis=-3))
        self._fixed_traits = {
            "one": 1.0,
            "few_shots": few_shots(shots),
            "many_ways": many_ways(shots),
            "small_batch": 2 * self.discount - 1,
            "tiny_batch": 2 * self.n_way / (self.n_way + self.n_query) - 0.2,
            "skew": 2 * _mean(tf.square(_over_queries(self.nearness))) - 0.8,
            "sureness": 3 * self._sureness - 2,
            "contrast": tf.tanh(1.5 * (1.5 - tf.math.log(mean_distance * self._inverse_spread))),
            "margin": tf.tanh(2 * (_mean(_margins(self.nearness)) - 1)),
        }

    def nearness_of(self, distances: tf.Tensor) -> tf.Tensor:
        """Distances (V, Q, C) to scores (Q, C) in units of the first distances' spread."""
        return -_centred(distances) * self._inverse_spread

    def controls(self, constants: Any, nearness: tf.Tensor, confidence: tf.Tensor, update: int) -> list[tf.Tensor]:
        """One (1, 1) for each row of the constants."""
        own_variance = _mean(tf.square(nearness - _over_queries(nearness)))
        traits = Traits(
            **self._fixed_traits,
            separation=tf.tanh(0.5 * tf.math.log(own_variance + 0.05)),
            evenness=2 / (self.n_way**2 * _mean(tf.square(_over_queries(confidence)))) - 1.3,
            agreement=4 * self.n_way * _mean(confidence * self.confidence) / self._sureness - 3.3,
            lateness=2 * update / (update + 3) - 1,
        )
        stacked = tf.stack([each + tf.zeros_like(own_variance) for each in traits], axis=-1)
        return tf.unstack(tf.linalg.matvec(constants, stacked), axis=-1)


def updates(
    start: Start, distances_after: Callable[[tf.Tensor], tf.Tensor], constants: Any = UPDATES
) -> Iterator[tf.Tensor]:
    """Yields the calibrated logits (Q, C) before any update, then after each, without end.

    Args:
        start: the episode.
        distances_after: from the queries' weights (Q, C) to their distances (V, Q, C) from the prototypes so updated.
        constants: for fitting.
    """
    yield start.logits
    nearness, confidence, weights = start.nearness, start.confidence, tf.zeros_like(start.confidence)
    # A lone query has no others to learn from, and keeps its first answer.
    evidence = start.clarity * (1 - 1 / start.n_query)
    for update in itertools.count():
        controls = Controls(*start.controls(constants, nearness, confidence, update))
        logits = _logits(start, controls, nearness, confidence, weights)
        if update:
            trust = evidence * tf.sigmoid(controls.trust)
            yield tf.exp(evidence * controls.calibration) * ((1 - trust) * start.logits + trust * logits / 2)
        confidence = tf.nn.softmax(logits)
        weights = start.discount * tf.exp(controls.weight) * confidence
        nearness = start.nearness_of(distances_after(weights))


def unlabeled_weights(start: Start, constants: Any = UNLABELED) -> tf.Tensor:
    """The weights (U, C) of unlabeled images in their one update. The queries may come in any other mix."""
    sharpness, centring, weight = start.controls(constants, start.nearness, start.confidence, 0)
    logits = tf.exp(sharpness) * (start.nearness - centring * _over_queries(start.nearness))
    return start.discount * tf.exp(weight) * tf.nn.softmax(logits)


def _logits(
    start: Start, controls: Controls, nearness: tf.Tensor, confidence: tf.Tensor, weights: tf.Tensor
) -> tf.Tensor:
    """The queries' logits (Q, C) under prototypes that hold them at `weights`. All tensors are (Q, C)."""
    # A query's own confidence is left out, so that it cannot vouch for itself.
    others = start.discount * tf.nn.relu(_total(confidence) - confidence)
    mass = start.shots + _total(weights)
    noise = (start.shots + _total(tf.square(weights))) / tf.square(mass)
    fidelity = _total(confidence * start.confidence) / (1 + _total(confidence))
    scores = (
        nearness
        + controls.anchor * start.nearness
        - controls.centring * _over_queries(nearness)
        + controls.noise * noise
        + controls.fidelity * fidelity
        - 3 * controls.own_pull * weights / mass
    )
    return tf.exp(controls.sharpness) * scores + controls.shares * tf.math.log(tf.exp(controls.credit) + others)


def _centred(distances: tf.Tensor) -> tf.Tensor:
    """The mean (Q, C) over views, less each query's mean over classes."""
    mean = tf.reduce_mean(distances, axis=-3)
    return mean - tf.reduce_mean(mean, axis=-1, keepdims=True)


def _margins(scores: tf.Tensor) -> tf.Tensor:
    """The lead (Q, 1) of each query's best score (Q, C) over its second. Zero with one class."""
    best = tf.math.top_k(tf.concat([scores, tf.reduce_min(scores, axis=-1, keepdims=True)], axis=-1), 2).values
    return best[..., :1] - best[..., 1:]


def _mean(values: tf.Tensor) -> tf.Tensor:
    return tf.reduce_mean(values, axis=(-2, -1), keepdims=True)


def _over_queries(values: tf.Tensor) -> tf.Tensor:
    return tf.reduce_mean(values, axis=-2, keepdims=True)


def _total(values: tf.Tensor) -> tf.Tensor:
    return tf.reduce_sum(values, axis=-2, keepdims=True)
