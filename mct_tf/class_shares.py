"""Updates that are safe when the classes' shares of the queries are unknown. docs/method.md explains them.

Shapes: V views, Q queries, C classes. Any leading axes are separate episodes.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import tensorflow as tf

# Each row weighs: 1, few shots, few queries, skew, separation. benchmarks/fit_class_shares.py fits them.
CONSTANTS = (
    (1.91, 0.04, 0.11, -0.50, -0.98),  # Log of the sharpness.
    (-2.43, 0.30, 2.00, -1.03, 0.18),  # Log of a query's weight in a prototype.
    (1.54, 0.36, -0.08, 1.35, -0.33),  # Weight of the shares.
    (0.70, -1.28, 1.62, -4.00, 2.53),  # Log of the queries that each class is credited with.
    (1.02, -0.03, 1.74, -0.58, -0.51),  # Weight of a prototype's noise.
    (-1.19, -0.90, -1.02, -0.45, -0.14),  # Log of the factor that calibrates the answer.
)
# Keeps rounding errors from being magnified into answers when all images are alike.
LEAST_SPREAD = 0.05


class Update(NamedTuple):
    logits: tf.Tensor  # (V, Q, C), calibrated.
    next_weights: tf.Tensor  # (Q, C), of each query in each of the next prototypes.
    confidence: tf.Tensor  # (Q, C), sharper than the logits.


def updates(
    distances: tf.Tensor,
    distances_after: Callable[[tf.Tensor], tf.Tensor],
    shots: tf.Tensor,
    constants: Any = CONSTANTS,
) -> Iterator[Update]:
    """Yields the state before any update, then after each, without end.

    Args:
        distances: (V, Q, C), to the support prototypes.
        distances_after: from the queries' weights (Q, C) to their distances from the prototypes so updated.
        shots: (C,), the support images of each class.
        constants: for fitting.
    """
    n_query, n_way = (tf.cast(tf.shape(distances)[axis], tf.float32) for axis in (-2, -1))
    common, own = _variances(distances)
    variance = common + own + LEAST_SPREAD**2
    few_shots, few_queries = tf.reduce_mean(1 / shots), n_way / (n_way + n_query / 2)
    skew = 2 * common / variance - 0.8
    weights = confidence = None
    while True:
        separation = 0.5 * tf.math.log(own / variance + 0.05)
        traits = tf.stack([each + tf.zeros_like(skew) for each in (1.0, few_shots, few_queries, skew, separation)], -1)
        sharpness, weight, of_shares, credit, of_noise, calibration = tf.unstack(
            tf.linalg.matvec(constants, traits), axis=-1
        )
        logits = -distances * (tf.exp(sharpness) * tf.math.rsqrt(variance))[..., None, :, :]
        if confidence is not None:
            # A query's own confidence is left out, so that it cannot vouch for itself.
            others = tf.nn.relu(_total(confidence) - confidence)
            noise = (shots + _total(tf.square(weights))) / tf.square(shots + _total(weights))
            logits += (of_shares * tf.math.log(tf.exp(credit) + others) + 3 * of_noise * noise)[..., None, :, :]
        confidence = tf.reduce_mean(tf.nn.softmax(logits), axis=-3)
        weights = tf.exp(weight) * confidence
        # With few queries the spread is their own margin, which the answer must keep.
        factor = tf.exp(calibration) * variance ** (few_queries / 2)
        yield Update(logits * factor[..., None, :, :], weights, confidence)
        distances = distances_after(weights)
        own = _variances(distances)[1]


def _variances(distances: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """Of a query's distances over the classes: the part that all queries share, and the rest. Each is (1, 1)."""
    centred = distances - tf.reduce_mean(distances, axis=-1, keepdims=True)
    common = tf.reduce_mean(centred, axis=-2, keepdims=True)
    shared, rest = (tf.reduce_mean(tf.square(part), axis=(-3, -2, -1)) for part in (common, centred - common))
    return shared[..., None, None], rest[..., None, None]


def _total(values: tf.Tensor) -> tf.Tensor:
    return tf.reduce_sum(values, axis=-2, keepdims=True)
