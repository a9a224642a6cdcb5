"""The features that compare a query with the examples alone. No query influences another here.

Shapes: V views, Q queries, C classes, F features, D the length of a normalized embedding. Any leading axes are
separate episodes.
"""

from typing import NamedTuple

from mct_tf.heads.common.similarity import (
    cosines,
    distance_at_weight,
    half_squared_distances,
    inner_products,
    kernel_weight,
    log_distance,
    margin,
    mean_row,
    sum_rows,
)
from mct_tf.heads.legacy.support_statistics import ClassFeatures, SupportStatistics
from mct_tf.utils.arrays import Array, xp

# Added to the mean distance that scales the metric's logits. When all distances are tiny, it keeps rounding errors from
# being magnified into answers.
MIN_TEMPERATURE = 0.25
# The share of the mean of all classes that is subtracted before a centred cosine. Subtracting all of it would leave a
# lone class without a direction.
CENTRING_SHARE = 0.8


class PairFeatures(NamedTuple):
    """The features (Q, C) of a query and a class. Distances are on the scale of `log_distance`.

    A margin is a score minus the query's best score among the classes, where a shorter distance is a better score.
    """

    metric: Array  # The paper's inductive answer, from `metric_logits`. The network expects it first.
    mean_distance: Array  # The cosine distance to the class's mean.
    nearest_distance: Array  # A smooth minimum of the distances to the class's examples.
    damped_distance: Array  # The distance to the mean, with the strongest variation within the classes damped.
    mean_margin: Array  # The margin of `mean_distance`.
    nearest_margin: Array  # The margin of `nearest_distance`.
    whitened_margin: Array  # The margin of a distance like `damped_distance`, which damps weaker variation too.
    centred_cosine: Array  # The cosine with the mean, after most of what all classes share is subtracted from both.
    regression: Array  # What a ridge regression of the labels predicts for the query.
    centred_margin: Array  # The margin of `centred_cosine`.


def metric_logits(distances: Array) -> Array:
    """Returns the paper's inductive answer as logits (Q, C), given the metric's distances (V, Q, C).

    They are divided by the query's mean distance, so that they do not depend on the scale of the model's metric.
    """
    log_confidence = xp.logsumexp(xp.log_softmax(-distances), axis=-3)
    temperature = MIN_TEMPERATURE + xp.mean(distances, axis=(-3, -1))[..., None]
    return margin(log_confidence) / temperature


def centred_cosines(queries: Array, means: Array) -> Array:
    """Returns the cosines (Q, C) of queries (Q, D) with class means (C, D), seen from near the mean of all classes."""
    origin = CENTRING_SHARE * mean_row(means)
    return cosines(queries - origin, means - origin)


def inductive_features(statistics: SupportStatistics, queries: Array, paper_logits: Array) -> Array:
    """Returns the `PairFeatures` and then the `ClassFeatures` of each query and class, stacked as (Q, C, F).

    Args:
        statistics: The summary of the examples.
        queries: The queries' normalized embeddings (Q, D).
        paper_logits: Their `metric_logits` (Q, C).
    """
    means = statistics.means
    mean_distance = log_distance(1 - cosines(queries, means))
    nearest_distance = log_distance(_distance_to_nearest_examples(statistics, queries))
    centred_cosine = 2 * centred_cosines(queries, means)
    plain_distance = half_squared_distances(queries, means)

    def damp(directions: Array) -> Array:
        # For a difference d and the `dominant_directions` B:  d'(I - B'B) d = |d|^2 - |B d|^2.
        along = half_squared_distances(inner_products(queries, directions), inner_products(means, directions))
        return log_distance(plain_distance - along)

    pair_features = PairFeatures(
        metric=2 * paper_logits,
        mean_distance=mean_distance,
        nearest_distance=nearest_distance,
        damped_distance=damp(statistics.heavy_directions),
        mean_margin=2 * margin(-mean_distance),
        nearest_margin=2 * margin(-nearest_distance),
        whitened_margin=2 * margin(-damp(statistics.light_directions)),
        centred_cosine=centred_cosine,
        regression=2 * inner_products(queries - mean_row(means), statistics.regression),
        centred_margin=margin(centred_cosine),
    )
    # Each of these is a row (1, C), which all queries share.
    class_features = [statistics.class_features[..., None, :, index] for index in range(len(ClassFeatures._fields))]
    return xp.stack_features([*pair_features, *class_features])


def _distance_to_nearest_examples(statistics: SupportStatistics, queries: Array) -> Array:
    """Returns a smooth minimum (Q, C) of the cosine distances from each query (Q, D) to each class's examples."""
    example_weights = kernel_weight(1 - inner_products(queries, statistics.vectors))
    mean_weights = xp.matmul(example_weights, statistics.one_hot) / sum_rows(statistics.one_hot)
    return distance_at_weight(mean_weights)
