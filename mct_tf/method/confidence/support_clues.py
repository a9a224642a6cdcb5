"""What the labeled images alone say about a query. No query influences another here.

Shapes: V views, S support images, Q queries, C classes, D the length of a point, F clues. Any leading axes are
separate episodes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import tensorflow as tf

from mct_tf.method.confidence import geometry
from mct_tf.method.confidence.geometry import LEAST_DISTANCE, as_row, cosines, inner, log_distance, squares

# Of the covariance within the classes: one that trusts its estimate, and one that takes only its strongest directions.
SHRINKAGES = (1 / 200, 1 / 25)
RIDGE_SHRINKAGE = 1 / 100
# The higher, the more the nearest image of a class stands for it.
NEAREST_POWER = 6
# Keeps rounding errors in the metric's distances from being magnified into answers.
LEAST_TEMPERATURE = 0.25
FIRST_CLUES, REFINED_CLUES = 29, 6


class Examples(NamedTuple):
    """The support set, with all that does not depend on a query."""

    points: tf.Tensor  # (S, D)
    membership: tf.Tensor  # (S, C)
    means: tf.Tensor  # (C, D)
    nuisances: tuple[tf.Tensor, ...]  # For each shrinkage, the `main_directions` within the classes.
    span: tf.Tensor  # Those of all the images.
    regression: tf.Tensor  # (C, D), of the labels on the centred points.
    traits: tf.Tensor  # (C, F), the clues that are the same for all queries.


def examples_of(points: tf.Tensor, membership: tf.Tensor, signedness: tf.Tensor) -> Examples:
    """From points (S, D), their one-hot classes (S, C) and their `geometry.signedness` (S,)."""
    shots = tf.reduce_sum(membership, axis=-2)[..., None]
    means = tf.matmul(membership, points, transpose_a=True) / shots
    deviations = points - tf.matmul(membership, means)
    nuisances = tuple(geometry.main_directions(deviations, shrinkage) for shrinkage in SHRINKAGES)

    # Each class weighs the same in the regression, however many images it has.
    centred = (points - _centre(means)) * tf.matmul(membership, tf.math.rsqrt(shots))
    shrinkage = RIDGE_SHRINKAGE + 0.2 / tf.cast(tf.shape(points)[-2], tf.float32)
    span = geometry.main_directions(centred, shrinkage)
    ridge = LEAST_DISTANCE + shrinkage * tf.reduce_sum(squares(centred), axis=-2, keepdims=True)
    offsets = means - _centre(means)
    regression = (offsets - tf.matmul(inner(offsets, span), span)) / ridge

    variation = tf.matmul(membership, squares(deviations), transpose_a=True) / 2
    kept = [1 - squares(inner(offsets, each)) / (squares(offsets) + LEAST_DISTANCE) for each in nuisances]
    signed = tf.reduce_mean(signedness, axis=-1)[..., None, None]
    traits = stacked([*_class_traits(shots, variation, means), *kept, signed - 0.5])[..., 0, :]
    return Examples(points, membership, means, nuisances, span, regression, traits)


def _class_traits(shots: tf.Tensor, variation: tf.Tensor, means: tf.Tensor) -> list[tf.Tensor]:
    """Each is (C, 1) or (1, 1), and bounded, so that counts beyond those of training do no harm."""
    ways = tf.cast(tf.shape(means)[-2], tf.float32)
    spare, all_variation = (tf.reduce_sum(each, axis=-2, keepdims=True) for each in (shots - 1, variation))
    apart, others = 1 - cosines(means, means), 1 - tf.eye(tf.shape(means)[-2])
    has_others = tf.minimum(ways - 1, 1)
    return [
        1 / shots,
        shots / (shots + 10),
        _centre(1 / shots),
        spare / (spare + 20),
        1 / ways,
        ways / (ways + 10),
        tf.minimum(shots - 1, 1) * log_distance(tf.math.divide_no_nan(variation, shots - 1)),
        tf.minimum(spare, 1) * log_distance(tf.math.divide_no_nan(all_variation, spare)),
        has_others * log_distance(tf.reduce_min(apart + 2 * (1 - others), axis=-1, keepdims=True)),
        has_others * log_distance(_centre(tf.reduce_sum(apart * others, -1, keepdims=True)) / tf.maximum(ways - 1, 1)),
    ]


def metric_scores(distances: tf.Tensor) -> tf.Tensor:
    """The paper's answer (Q, C) at distances (V, Q, C), as logits from which the model's own scale is taken out."""
    log_confidence = tf.reduce_logsumexp(tf.nn.log_softmax(-distances), axis=-3)
    return behind_best(log_confidence) / (LEAST_TEMPERATURE + tf.reduce_mean(distances, axis=(-3, -1))[..., None])


def first_clues(examples: Examples, queries: tf.Tensor, scores: tf.Tensor) -> tf.Tensor:
    """(Q, C, F) for the points (Q, D) with their `metric_scores` (Q, C), which are the first clue."""
    means, membership, centre = examples.means, examples.membership, _centre(examples.means)
    nearness = tf.pow(LEAST_DISTANCE + tf.nn.relu(1 - inner(queries, examples.points)), -NEAREST_POWER)
    nearness = tf.matmul(nearness, membership) / tf.reduce_sum(membership, axis=-2, keepdims=True)
    plain = _half_squares(queries, means)
    distances = [
        1 - cosines(queries, means),
        1 - inner(queries, means),
        tf.pow(nearness, -1 / NEAREST_POWER),
        *(plain - _half_squares(inner(queries, each), inner(means, each)) for each in examples.nuisances),
    ]
    centred = queries - centre
    similarities = [cosines(queries - 0.8 * centre, means - 0.8 * centre), inner(centred, examples.regression)]
    outside_span = squares(centred) - squares(inner(centred, examples.span))
    logs = [log_distance(each) for each in distances]
    clues = [
        2 * scores,
        *logs,
        *(2 * behind_best(-each) for each in logs),
        *(2 * each for each in similarities),
        *(2 * behind_best(each) for each in similarities),
        log_distance(outside_span / 2),
    ]
    return joined(stacked(clues), examples.traits[..., None, :, :])


def refined_clues(sums: tf.Tensor, shots: tf.Tensor, mass: tf.Tensor, queries: tf.Tensor) -> tf.Tensor:
    """(Q, C, F) for the points (Q, D). `sums` (C, D) are of `shots` (C, 1) labeled and `mass` (C, 1) unlabeled ones."""
    means = sums / (shots + mass)
    centre = 0.8 * _centre(means)
    similarities = [-log_distance(1 - cosines(queries, means)), 2 * cosines(queries - centre, means - centre)]
    counts = [as_row(mass / (mass + shots)), as_row(mass / (mass + 20))]
    return stacked([*similarities, *(2 * behind_best(each) for each in similarities), *counts])


def behind_best(scores: tf.Tensor) -> tf.Tensor:
    """Scores (Q, C) less each query's best."""
    return scores - tf.reduce_max(scores, axis=-1, keepdims=True)


def stacked(clues: Sequence[tf.Tensor]) -> tf.Tensor:
    """Along a new last axis. The first has the full shape, to which the others broadcast."""
    shape = tf.shape(clues[0])
    # Stacking along the last axis would copy number by number.
    rows = tf.stack([tf.reshape(tf.broadcast_to(each, shape), [-1]) for each in clues])
    result = tf.reshape(tf.transpose(rows), tf.concat([shape, [len(clues)]], axis=0))
    return tf.ensure_shape(result, (*clues[0].shape, len(clues)))


def joined(clues: tf.Tensor, more: tf.Tensor) -> tf.Tensor:
    """Along the last axis. The other axes of `more` broadcast."""
    return tf.concat([clues, more + tf.zeros_like(clues[..., :1])], axis=-1)


def _half_squares(first: tf.Tensor, second: tf.Tensor) -> tf.Tensor:
    """Half the squared distances (N, M), which between unit vectors is one less the cosine."""
    return (squares(first) + as_row(squares(second))) / 2 - inner(first, second)


def _centre(rows: tf.Tensor) -> tf.Tensor:
    return tf.reduce_mean(rows, axis=-2, keepdims=True)
