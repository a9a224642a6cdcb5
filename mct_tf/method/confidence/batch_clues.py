"""What the other queries say about a query. Its own weight is left out, so that it cannot vouch for itself.

Points are compared in three spaces: as they are, less the episode's mean, and whitened by the episode's covariance.
Shapes: Q queries, C classes, D the length of a point, F clues. Axes before those are separate episodes, but the axis
of the spaces comes first of all.
"""

from typing import NamedTuple

import tensorflow as tf

from mct_tf.method.confidence import geometry
from mct_tf.method.confidence.geometry import as_row, inner, inverse_length, log_distance, squares
from mct_tf.method.confidence.support_clues import Examples, behind_best, stacked

BATCH_CLUES = 27


class Batch(NamedTuple):
    """An episode in the three spaces."""

    queries: tf.Tensor  # (3, Q, D)
    support_sums: tf.Tensor  # (3, C, D)
    shots: tf.Tensor  # (1, C)


class Totals(NamedTuple):
    """Over all queries, each at its weight. The last of the C + 1 classes holds the outsiders."""

    sums: tf.Tensor  # (3, C + 1, D)
    mass: tf.Tensor  # (1, C + 1)


def batch_of(examples: Examples, queries: tf.Tensor) -> Batch:
    points = geometry.compact(geometry.narrowed(tf.concat([examples.points, queries], axis=-2)))
    centred = points - tf.reduce_mean(points, axis=-2, keepdims=True)
    count, labeled = tf.cast(tf.shape(points)[-2], tf.float32), tf.shape(examples.points)[-2]
    spaces = tf.stack([points, centred, geometry.whitened(centred, 1 / 200 + 1 / count)])
    sums = tf.matmul(examples.membership, spaces[..., :labeled, :], transpose_a=True)
    return Batch(spaces[..., labeled:, :], sums, tf.reduce_sum(examples.membership, axis=-2, keepdims=True))


def clarity(batch: Batch) -> tf.Tensor:
    """(1, 1): one, but fading to zero where the images barely differ, as through a network that has hardly learned."""
    spread = tf.reduce_mean(squares(batch.queries[1]), axis=-2, keepdims=True)
    return tf.square(tf.minimum(1.0, spread / geometry.LEAST_DISTANCE))


def totals_of(batch: Batch, weights: tf.Tensor) -> Totals:
    """From the queries' weights (Q, C + 1)."""
    return Totals(tf.matmul(weights, batch.queries, transpose_a=True), tf.reduce_sum(weights, axis=-2, keepdims=True))


def batch_clues(batch: Batch, totals: Totals, weights: tf.Tensor) -> tf.Tensor:
    """(Q, C, F) for the queries of `batch`, which may be only some of those in `totals`, at weights (Q, C + 1)."""
    own = squares(batch.queries)
    to_support, to_all = inner(batch.queries, batch.support_sums), inner(batch.queries, totals.sums)
    to_others = to_all - weights * own
    others_square = as_row(squares(totals.sums)) - weights * (to_all + to_others)
    support_square = as_row(squares(batch.support_sums))
    overlap = tf.reduce_sum(batch.support_sums * totals.sums[..., :-1, :], axis=-1)[..., None, :]
    updated_square = support_square + others_square[..., :-1] + 2 * (overlap - weights[..., :-1] * to_support)
    to_updated = to_support + to_others[..., :-1]

    def cosine(product: tf.Tensor, square: tf.Tensor) -> list[tf.Tensor]:
        return tf.unstack(product * inverse_length(square) * inverse_length(own), 3)

    labeled, updated = cosine(to_support, support_square), cosine(to_updated, updated_square)
    # A class that the others hardly weigh has a direction, but no meaning.
    others = cosine(to_others, others_square + 0.1)
    similarities = [-log_distance(1 - updated[0]), *(2 * each for each in updated[1:])]

    mass = tf.nn.relu(totals.mass - weights)
    members, count = mass[..., :-1], tf.reduce_sum(mass, axis=-1, keepdims=True)
    ways, images = tf.cast(tf.shape(members)[-1], tf.float32), 1 + count + tf.reduce_sum(batch.shots, -1, keepdims=True)
    # What ridge regression on all the other images' labels predicts for this one.
    unexplained = 1 - own[2] - 1 / images
    regressed = (to_updated[2] + (members + batch.shots) / images) / unexplained
    return stacked(
        [
            *similarities,
            *(2 * behind_best(each) for each in similarities),
            *(2 * each for each in labeled[1:]),
            *(2 * each[..., :-1] for each in others),
            *(2 * each[..., -1:] for each in others),
            2 * regressed,
            2 * behind_best(regressed),
            2 * (to_others[2][..., -1:] + mass[..., -1:] / images) / unexplained,
            tf.math.log((ways * members + 0.3 * ways) / (count + 0.3 * ways)) / 2,
            members / (members + batch.shots),
            members / (members + 20),
            mass[..., -1:] / (count + 1),
            count / (count + 3 * ways),
            count / (count + 100),
            2 * own[2],
            log_distance(own[1]),
            2
            * (overlap * inverse_length(support_square) * inverse_length(as_row(squares(totals.sums))[..., :-1] + 0.1))[
                1
            ],
            weights[..., :-1],
        ]
    )
