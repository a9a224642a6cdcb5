"""Prepares a batch of queries for the updates, by computing once everything that no update changes.

The updates compare images in three spaces. Let x be a normalized embedding, m the mean of all examples and queries,
and A the `whitening_matrix` of their deviations from m:

    plain      x
    centred    c = x - m
    whitened   A c

Only c is stored for each query, because a batch may hold a million. The updates compare queries only with a few sums
of images, so those sums are transformed instead of the queries. `Spaces` does that.

Shapes: S examples, Q queries, C classes, L top classes, F features, D the length of a vector. A first axis of 3 runs
over the spaces. Any other leading axes are separate episodes.
"""

from typing import NamedTuple

import numpy as np

from mct_tf.heads.common.linear_algebra import reduce_dimensions, whitening_matrix
from mct_tf.heads.common.similarity import (
    DISTANCE_FLOOR,
    as_row,
    distance_at_weight,
    half_squared_distances,
    inner_products,
    inverse_norm,
    kernel_weight,
    log_distance,
    margin,
    mean_row,
    sum_rows,
)
from mct_tf.heads.common.slicing import concatenate_slices, query_slices
from mct_tf.heads.legacy.support_statistics import SupportStatistics
from mct_tf.heads.legacy.top_classes import TopClasses
from mct_tf.utils.arrays import Array, xp
from mct_tf.utils.arrays.blocks import is_large_batch, split_into_blocks
from mct_tf.utils.arrays.parallel import map_on_cores
from mct_tf.utils.arrays.unit_vectors import project_large_batch

# The positions of the spaces along their axis.
PLAIN = 0
CENTRED = 1
WHITENED = 2
# The shrinkage of the whitening is this plus one over the number of images, because a small batch needs more.
WHITENING_SHRINKAGE = 1 / 200
# A query's distance from itself is replaced by this, which is far beyond any real distance, so that it is not its own
# neighbour. It is finite so that a lone query still has a neighbour weight to divide by.
SELF_DISTANCE = 10


class FixedFeatures(NamedTuple):
    """The features that no update changes. Each broadcasts to (Q, L).

    The features about neighbours and gaps let the network recognize bursts, whose frames are no independent evidence.
    """

    examples_centred: Array  # The centred cosine with the sum of the class's examples.
    leverage: Array  # The query's squared whitened length, which is large if few other images resemble it.
    neighbour_distance: Array  # A smooth minimum of the distances to the other queries.
    neighbour_count: Array  # The logarithm of the number of queries that are about that near.
    usual_neighbour_distance: Array  # The mean of `neighbour_distance` over the batch.
    neighbours_cosine: Array  # The mean `examples_centred` of the query's nearest neighbours.
    neighbours_margin: Array  # The margin of `neighbours_cosine`.
    query_gap: Array  # How much farther the nearest query is from the class's examples than examples are apart.
    smallest_query_gap: Array  # The smallest `query_gap` of any class.


class DotProducts(NamedTuple):
    """Some sums of images, in the form that gives their inner products with a query from its centred vector alone."""

    directions: Array  # (3, C, D)
    offsets: Array  # (3, 1, C)

    def with_queries(self, centred: Array) -> Array:
        """Returns the inner products (3, Q, C) in each space, given the centred queries (Q, D)."""
        return inner_products(centred, self.directions) + self.offsets


class Spaces(NamedTuple):
    """The transformations between the three spaces."""

    centre: Array  # (1, D): m.
    whitening: Array  # (D, D): A.

    def transform_sums(self, centred_sums: Array, counts: Array) -> Array:
        """Returns sums (3, C, D) in each space, given the sums (C, D) of `counts` (1, C) centred vectors.

        A sum u of n centred vectors is `u + n m` in the plain space, and `A u` in the whitened one.
        """
        plain = centred_sums + xp.matrix_transpose(counts) * self.centre
        whitened = inner_products(centred_sums, self.whitening)
        return xp.stack([plain, centred_sums, whitened])

    def dot_products(self, sums: Array) -> DotProducts:
        """Prepares the inner products of queries with sums (3, C, D).

        For a sum s, the plain product is `x.s = c.s + m.s`, and the whitened one is `(A c).s = c.(A's)`.
        """
        plain_offset = inner_products(self.centre, sums[PLAIN])
        no_offset = xp.zeros_like(plain_offset)
        return DotProducts(
            directions=xp.stack([sums[PLAIN], sums[CENTRED], xp.matmul(sums[WHITENED], self.whitening)]),
            offsets=xp.stack([plain_offset, no_offset, no_offset]),
        )

    def squared_norms(self, centred: Array) -> Array:
        """Returns the squared lengths (3, Q, 1) in each space, given the centred queries (Q, D)."""
        plain = xp.squared_norm(centred + self.centre)
        whitened = xp.squared_norm(inner_products(centred, self.whitening))
        return xp.stack([plain, xp.squared_norm(centred), whitened])


class QueryRows(NamedTuple):
    """What the updates need to know about each query."""

    centred: Array  # (Q, D)
    squared_norms: Array  # (3, Q, 1)
    support_products: Array  # (3, Q, L): the inner products with the sum of each class's examples.
    fixed_features: Array  # (Q, L, F): the stacked `FixedFeatures`.

    def take_rows(self, rows: slice) -> "QueryRows":
        """Returns a slice of the queries."""
        return QueryRows(
            centred=self.centred[..., rows, :],
            squared_norms=self.squared_norms[..., rows, :],
            support_products=self.support_products[..., rows, :],
            fixed_features=self.fixed_features[..., rows, :, :],
        )


class QueryBatch(NamedTuple):
    """A batch of queries, ready for the updates."""

    queries: QueryRows
    spaces: Spaces
    support_sums: Array  # (3, C, D): the sum of each class's examples.
    shots: Array  # (1, C): the number of each class's examples.
    # (1, 1): normally 1. It fades to 0 if the images barely differ, as under a backbone that has hardly been trained.
    reliability: Array


class _SupportComparison(NamedTuple):
    """How the queries compare with the sums of the examples."""

    squared_norms: Array  # (3, Q, 1)
    support_products: Array  # (3, Q, L)
    centred_cosines: Array  # (Q, C), scaled as a feature.
    largest_products: Array  # (slices, C): the largest plain inner product of any query, within each slice.


class _Neighbours(NamedTuple):
    """What each query's nearest other queries are like, scaled as features."""

    distance: Array  # (Q, 1)
    log_count: Array  # (Q, 1)
    mean_cosines: Array  # (Q, C)


def prepare_batch(statistics: SupportStatistics, vectors: Array, top_classes: TopClasses) -> QueryBatch:
    """Prepares the queries for the updates.

    Args:
        statistics: The summary of the examples.
        vectors: The normalized embeddings (S + Q, D) of the examples and then the queries. A NumPy array may be
            overwritten, which saves a copy of a large batch.
        top_classes: The classes that the updates score for each query.
    """
    centred = reduce_dimensions(project_large_batch(vectors))
    centre = mean_row(centred)
    centred -= centre
    shrinkage = WHITENING_SHRINKAGE + 1 / xp.float_size(centred, -2)
    spaces = Spaces(centre=centre, whitening=whitening_matrix(centred, shrinkage))

    example_count = xp.size(statistics.vectors, -2)
    examples = centred[..., :example_count, :]
    queries = centred[..., example_count:, :]
    shots = sum_rows(statistics.one_hot)
    support_sums = spaces.transform_sums(xp.matmul(statistics.one_hot, examples, transpose_a=True), shots)

    comparison = _compare_with_support(queries, spaces, support_sums, top_classes)
    neighbours = _find_neighbours(queries, comparison.centred_cosines)
    neighbours_cosine = top_classes.select(neighbours.mean_cosines)
    largest_products = xp.max(comparison.largest_products, axis=-2, keepdims=True)
    query_gap = _query_gap(support_sums[PLAIN], shots, largest_products)
    fixed_features = FixedFeatures(
        examples_centred=top_classes.select(comparison.centred_cosines),
        leverage=2 * comparison.squared_norms[WHITENED],
        neighbour_distance=neighbours.distance,
        neighbour_count=neighbours.log_count,
        usual_neighbour_distance=mean_row(neighbours.distance),
        neighbours_cosine=neighbours_cosine,
        neighbours_margin=margin(neighbours_cosine),
        query_gap=top_classes.select(query_gap),
        smallest_query_gap=xp.min(query_gap, axis=-1, keepdims=True),
    )

    query_variance = mean_row(comparison.squared_norms[CENTRED])
    return QueryBatch(
        queries=QueryRows(
            centred=queries,
            squared_norms=comparison.squared_norms,
            support_products=comparison.support_products,
            fixed_features=xp.stack_features(fixed_features),
        ),
        spaces=spaces,
        support_sums=support_sums,
        shots=shots,
        reliability=xp.minimum(1.0, query_variance / DISTANCE_FLOOR) ** 2,
    )


def _compare_with_support(
    queries: Array, spaces: Spaces, support_sums: Array, top_classes: TopClasses
) -> _SupportComparison:
    """Compares the centred queries (Q, D) with the sums (3, C, D) of the examples, a slice at a time."""
    dot_products = spaces.dot_products(support_sums)
    support_scale = inverse_norm(as_row(xp.squared_norm(support_sums[CENTRED])))

    def compare_slice(rows: slice) -> _SupportComparison:
        centred = queries[..., rows, :]
        squared_norms = spaces.squared_norms(centred)
        products = dot_products.with_queries(centred)
        return _SupportComparison(
            squared_norms=squared_norms,
            support_products=top_classes.take_rows(rows).select(products),
            centred_cosines=2 * products[CENTRED] * support_scale * inverse_norm(squared_norms[CENTRED]),
            largest_products=xp.max(products[PLAIN], axis=-2, keepdims=True),
        )

    slices = query_slices(queries, class_count=support_sums.shape[-2])
    return concatenate_slices(map_on_cores(compare_slice, slices), axis=-2)


def _find_neighbours(queries: Array, class_cosines: Array) -> _Neighbours:
    """Describes the neighbours of each centred query (Q, D). A large batch is searched within blocks only."""
    if not is_large_batch(queries):
        return _compare_all_pairs(queries, class_cosines)

    def search_block(rows: np.ndarray) -> _Neighbours:
        return _compare_all_pairs(queries[rows], class_cosines[rows])

    blocks = split_into_blocks(queries, classes=class_cosines.argmax(axis=1), rows=np.arange(len(queries)))
    in_block_order = concatenate_slices(map_on_cores(search_block, blocks))
    original_order = np.concatenate(blocks).argsort()
    return _Neighbours._make(field[original_order] for field in in_block_order)


def _compare_all_pairs(queries: Array, class_cosines: Array) -> _Neighbours:
    """Describes the neighbours of each query (Q, D), by weighting all other queries with `kernel_weight`."""
    distances = half_squared_distances(queries, queries)
    weights = kernel_weight(distances + SELF_DISTANCE * xp.eye_like(distances))
    total_weight = xp.sum(weights, axis=-1, keepdims=True)
    weights /= total_weight
    # If n neighbours share the weight equally, the squares of their weights add up to 1 / n.
    log_count = -xp.log(xp.squared_norm(weights))
    return _Neighbours(
        distance=log_distance(distance_at_weight(total_weight)),
        log_count=log_count / 2 - 1,
        mean_cosines=xp.matmul(weights, class_cosines),
    )


def _query_gap(support_sums: Array, shots: Array, largest_products: Array) -> Array:
    """Returns the feature `query_gap` (1, C). If no query comes near a class's examples, they may be one burst.

    Args:
        support_sums: The plain sum (C, D) of each class's examples.
        shots: The number (1, C) of examples in each sum.
        largest_products: The largest inner product (1, C) of any query with each sum.
    """
    # For n unit vectors with the sum s, the squared deviations from their mean add up to `n - |s|^2 / n`.
    scatter = shots - as_row(xp.squared_norm(support_sums)) / shots
    degrees_of_freedom = xp.sum(shots - 1, axis=-1, keepdims=True)
    between_examples = xp.sum(scatter, axis=-1, keepdims=True) / xp.maximum(degrees_of_freedom, 1)
    to_nearest_query = 1 - largest_products / shots
    # With one example in each class, there is no distance between examples, and the feature is 0.
    is_measurable = xp.minimum(degrees_of_freedom, 1)
    return is_measurable * (log_distance(to_nearest_query) - log_distance(between_examples))
