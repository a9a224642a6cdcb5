"""Class prototypes, and their update by unlabeled images (Eq. 2). Both algorithms and all heads use them.

A prototype is a weighted mean of embeddings. The support set enters it only through each class's sum and count, so
those are computed once and kept in a `FittedSupport`.

Shapes: V views, S support images, Q queries, C classes, K the length of an embedding.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple, TypeAlias

from mct_tf.utils.arrays import Array, xp

# Query embeddings (V, Q, K). If they do not fit in memory, this is an iterable of consecutive chunks (V, q, K), which
# can be iterated more than once.
Queries: TypeAlias = Array | Iterable[Array]


class FittedSupport(NamedTuple):
    """Everything that is computed from the labeled images before any query is seen.

    Attributes:
        sums: the sum of each class's embeddings, (V, C, K).
        counts: the number of images in each class, (C,).
        statistics: what the learned head computes from the support set. The paper's algorithms do not read it.
        prior: an object whose `scores` are added to the learned head's inductive logits, or None. The paper's
            algorithms do not read it.
    """

    sums: Array
    counts: Array
    statistics: Any = None
    prior: Any = None


def class_membership(labels: Array, n_way: int | Array, weights: Array = None) -> Array:
    """Returns how much each support image counts in each class, (S, C). That is 1 in its own, or its weight (S,)."""
    one_hot = xp.one_hot(labels, n_way)
    return one_hot if weights is None else one_hot * weights[:, None]


def summarize(embeddings: Array, labels: Array, n_way: int | Array, weights: Array = None) -> FittedSupport:
    """Returns the sum and the count of each class's embeddings.

    Args:
        embeddings: the support set, (V, S, K).
        labels: class numbers from 0 to C - 1, (S,). They may be in any order, and classes may differ in size.
        n_way: the number of classes, C.
        weights: how much each image counts, (S,). In the paper, each counts 1.
    """
    membership = class_membership(labels, n_way, weights)
    sums = xp.matmul(membership, embeddings, transpose_a=True)
    counts = xp.sum(membership, axis=0)
    return FittedSupport(sums=sums, counts=counts)


def class_means(fitted: FittedSupport) -> Array:
    """Returns the initial prototypes (V, C, K): the mean of each class's support embeddings."""
    return fitted.sums / fitted.counts[:, None]


def updated_prototypes(fitted: FittedSupport, queries: Queries, confidence: Array) -> Array:
    """Returns the prototypes (V, C, K) of Eq. 2.

    Each is a weighted mean. The class's support images have weight 1, and each query has its confidence in the class.

    Args:
        fitted: the support set.
        queries: embeddings (V, Q, K) of the queries, or of other unlabeled images.
        confidence: each query's probability of each class, (Q, C).
    """
    weighted_sums = fitted.sums + _weighted_query_sums(queries, confidence)
    total_weights = fitted.counts + xp.sum(confidence, axis=0)
    return weighted_sums / total_weights[:, None]


def as_chunks(queries: Queries) -> Iterable[Array]:
    """Returns the queries as an iterable of chunks (V, q, K). A single array is one chunk."""
    return [queries] if _is_single_array(queries) else queries


def _weighted_query_sums(queries: Queries, confidence: Array) -> Array:
    """Returns, for each class, the sum (V, C, K) of the queries weighted by their confidence (Q, C)."""
    if _is_single_array(queries):
        return xp.matmul(confidence, queries, transpose_a=True)
    sums = 0.0
    start = 0
    for chunk in queries:
        stop = start + chunk.shape[1]
        sums += xp.matmul(confidence[start:stop], chunk, transpose_a=True)
        start = stop
    return sums


def _is_single_array(queries: Queries) -> bool:
    return hasattr(queries, "shape")
