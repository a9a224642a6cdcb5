"""Summarizes the examples for the learned head, once, before any query arrives.

Shapes: V views, S examples, C classes, F features, K the length of a feature map, D the length of a normalized
embedding. Any leading axes are separate episodes.
"""

from typing import NamedTuple

from mct_tf.heads.common.linear_algebra import dominant_directions, ridge_penalty
from mct_tf.heads.common.similarity import cosines, inner_products, log_distance, mean_row, saturate, sum_rows
from mct_tf.utils.arrays import Array, xp

# The shrinkage of the covariance within the classes. The light one trusts the estimate even in its weak directions,
# and the heavy one only in its strongest. The network reads a distance under each.
LIGHT_SHRINKAGE = 1 / 200
HEAVY_SHRINKAGE = 1 / 25
# The shrinkage of the regression on the labels is the first number plus the second divided by S, because fewer
# examples need more regularization.
REGRESSION_SHRINKAGE = 1 / 100
REGRESSION_SHRINKAGE_FOR_ONE_EXAMPLE = 0.2
# Keeps a feature map of zeros from being divided by zero.
MIN_ABSOLUTE_SUM = 1e-30


class ClassFeatures(NamedTuple):
    """The features that describe the examples. Each is (C, 1), or (1, 1) if all classes share it.

    Distances are on the scale of `log_distance`, and are 0 if there are too few examples or classes to measure them.
    """

    few_shots: Array  # One over the number of the class's examples.
    many_shots: Array  # The number of the class's examples, saturated.
    few_shots_overall: Array  # The mean of `few_shots` over the classes.
    few_classes: Array  # One over the number of classes.
    class_spread: Array  # The mean distance between two examples of this class.
    pooled_spread: Array  # The mean distance between two examples of one class, over all classes.
    nearest_class: Array  # The distance from this class's mean to the nearest other mean.
    class_separation: Array  # The mean distance between two class means.
    signedness: Array  # Whether the embeddings have both signs; see `signedness`.


class SupportStatistics(NamedTuple):
    """Everything that the features need and that does not depend on a query."""

    vectors: Array  # (S, D): the examples' normalized embeddings.
    one_hot: Array  # (S, C): their labels.
    means: Array  # (C, D): the mean vector of each class.
    light_directions: Array  # The `dominant_directions` of the variation within the classes, at the light shrinkage.
    heavy_directions: Array  # The same at the heavy shrinkage.
    regression: Array  # (C, D): the coefficients of a ridge regression of the labels on the centred vectors.
    class_features: Array  # (C, F): the stacked `ClassFeatures`.


def signedness(feature_maps: Array) -> Array:
    """Returns, for each image (S,), how evenly its feature maps (V, S, K) mix positive and negative numbers.

    It is 1 for centred features. It is 0 for features that come from a ReLU, between which all cosines are high.
    """
    signed_sum = xp.sum(feature_maps, (0, 2))
    absolute_sum = xp.sum(xp.abs(feature_maps), (0, 2))
    return 1 - signed_sum / xp.maximum(absolute_sum, MIN_ABSOLUTE_SUM)


def support_statistics(vectors: Array, one_hot: Array, example_signedness: Array) -> SupportStatistics:
    """Summarizes the examples, given their normalized embeddings (S, D), labels (S, C) and `signedness` (S,)."""
    shots = xp.sum(one_hot, axis=-2)[..., None]
    means = xp.matmul(one_hot, vectors, transpose_a=True) / shots
    deviations = vectors - xp.matmul(one_hot, means)
    class_features = _class_features(
        shots=shots,
        scatter=xp.matmul(one_hot, xp.squared_norm(deviations), transpose_a=True) / 2,
        means=means,
        mean_signedness=xp.mean(example_signedness, axis=-1)[..., None, None],
    )
    return SupportStatistics(
        vectors=vectors,
        one_hot=one_hot,
        means=means,
        light_directions=dominant_directions(deviations, LIGHT_SHRINKAGE),
        heavy_directions=dominant_directions(deviations, HEAVY_SHRINKAGE),
        regression=_label_regression(vectors, one_hot, shots, means),
        class_features=xp.stack_features(class_features)[..., 0, :],
    )


def _label_regression(vectors: Array, one_hot: Array, shots: Array, means: Array) -> Array:
    """Returns the coefficients (C, D) of a ridge regression of the labels, in which all classes weigh the same.

    Let X hold the vectors minus the mean of the class means, and Y the one-hot labels. Each row of both is divided by
    the root of the size of its class. Then `Y'X` holds the centred class means M, and with B and r as in
    `dominant_directions`, the coefficients are

        Y'X (X'X + r I)^-1  =  M (I - B'B) / r.
    """
    centre = mean_row(means)
    row_weights = xp.matmul(one_hot, 1 / xp.sqrt(shots))
    weighted_rows = (vectors - centre) * row_weights
    shrinkage = REGRESSION_SHRINKAGE + REGRESSION_SHRINKAGE_FOR_ONE_EXAMPLE / xp.float_size(vectors, -2)
    directions = dominant_directions(weighted_rows, shrinkage)
    centred_means = means - centre
    damped_means = centred_means - xp.matmul(inner_products(centred_means, directions), directions)
    return damped_means / ridge_penalty(weighted_rows, shrinkage)


def _class_features(shots: Array, scatter: Array, means: Array, mean_signedness: Array) -> ClassFeatures:
    """Returns the features of the classes. `scatter` (C, 1) is half the sum of each class's squared deviations."""
    # A class of n examples has n - 1 degrees of freedom, so a class of one has no spread.
    has_spread = xp.minimum(shots - 1, 1)
    class_spread = scatter / xp.maximum(shots - 1, 1)
    degrees_of_freedom = sum_rows(shots - 1)
    any_has_spread = xp.minimum(degrees_of_freedom, 1)
    pooled_spread = sum_rows(scatter) / xp.maximum(degrees_of_freedom, 1)

    class_count = xp.float_size(means, -2)
    has_other_classes = xp.minimum(class_count - 1, 1)
    between_means = 1 - cosines(means, means)
    diagonal = xp.eye_like(between_means)
    total_to_others = xp.sum(between_means * (1 - diagonal), axis=-1, keepdims=True)
    separation = mean_row(total_to_others) / xp.maximum(class_count - 1, 1)
    # No cosine distance exceeds 2, so adding that keeps a class from being its own nearest.
    to_nearest_class = xp.min(between_means + 2 * diagonal, axis=-1, keepdims=True)

    return ClassFeatures(
        few_shots=1 / shots,
        many_shots=saturate(shots, halfway=10),
        few_shots_overall=mean_row(1 / shots),
        few_classes=1 / class_count,
        class_spread=has_spread * log_distance(class_spread),
        pooled_spread=any_has_spread * log_distance(pooled_spread),
        nearest_class=has_other_classes * log_distance(to_nearest_class),
        class_separation=has_other_classes * log_distance(separation),
        signedness=mean_signedness - 0.5,
    )
