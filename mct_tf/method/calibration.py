"""Turns the distances to fixed prototypes into probabilities that are right about as often as they say.

Shapes: V views, Q queries, C classes. Any leading axes are separate episodes.
"""

from typing import Any

import tensorflow as tf

from mct_tf.method.fitted_constants import CALIBRATION

# Keeps rounding errors from being magnified into answers when all images are alike.
LEAST_DISTANCE = 0.25


def calibrated_logits(distances: tf.Tensor, shots: tf.Tensor, constants: Any = CALIBRATION) -> tf.Tensor:
    """Distances (V, Q, C) to logits (Q, C) that rank a query's classes as the paper's ensemble does.

    Each query has its own temperature, its mean distance, so no query influences another. That takes out the scale
    of the model, and of images unlike those that it was trained on.
    """
    log_confidence = tf.reduce_logsumexp(tf.nn.log_softmax(-distances), axis=-3)
    temperature = LEAST_DISTANCE + tf.reduce_mean(distances, axis=(-3, -1))[..., None]
    traits = tf.stack([1.0, few_shots(shots), many_ways(shots), tf.math.reduce_std(1 / shots)])
    factor = tf.exp(tf.reduce_sum(traits * constants))
    return tf.nn.log_softmax(log_confidence * factor / temperature)


def few_shots(shots: tf.Tensor) -> tf.Tensor:
    """Of the support images (C,) of each class: 0.5 at one shot, falling towards -0.5."""
    return tf.reduce_mean(1 / shots) - 0.5


def many_ways(shots: tf.Tensor) -> tf.Tensor:
    """0 with five classes, rising towards 1."""
    n_way = tf.cast(tf.size(shots), tf.float32)
    return (n_way - 5) / (n_way + 5)
