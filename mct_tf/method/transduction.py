"""Prototypes and confidence updates, as pure tensor functions.

Shapes: V views, S support images, Q queries, C classes, K the length of an embedding, T updates.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeAlias

import tensorflow as tf

# Prototypes (V, C, K) to their distances (V, Q, C) from a fixed set of queries.
DistancesTo = Callable[[tf.Tensor], tf.Tensor]
# Embeddings (V, Q, K), or consecutive parts of them where all would not fit in memory.
Queries: TypeAlias = tf.Tensor | Iterable[tf.Tensor]


class Support(NamedTuple):
    """All that the method keeps of the labeled images."""

    sums: tf.Tensor  # (V, C, K)
    counts: tf.Tensor  # (C,)


def summarize_support(embeddings: tf.Tensor, labels: tf.Tensor, n_way: int | tf.Tensor) -> Support:
    """Sums embeddings (V, S, K) by their labels (S,), which may come in any order and number."""
    membership = tf.one_hot(labels, n_way)
    return Support(tf.matmul(membership, embeddings, transpose_a=True), tf.reduce_sum(membership, axis=0))


def support_prototypes(support: Support) -> tf.Tensor:
    """The class means (V, C, K)."""
    return support.sums / support.counts[:, None]


def updated_prototypes(support: Support, queries: Queries, confidence: tf.Tensor) -> tf.Tensor:
    """Class means (V, C, K) in which each query (V, Q, K) counts as much as its confidence (Q, C)."""
    sums = support.sums + _weighted_sums(queries, confidence)
    return sums / (support.counts + tf.reduce_sum(confidence, axis=0))[:, None]


def _weighted_sums(queries: Queries, confidence: tf.Tensor) -> tf.Tensor:
    if hasattr(queries, "shape"):
        return tf.matmul(confidence, queries, transpose_a=True)
    sums = 0.0
    for part in queries:
        sums += _weighted_sums(part, confidence[: part.shape[1]])
        confidence = confidence[part.shape[1] :]
    return sums


def ensemble_confidence(distances: tf.Tensor) -> tf.Tensor:
    """The mean over views of the softmax of minus the distances: (V, Q, C) to (Q, C)."""
    return tf.reduce_mean(tf.nn.softmax(-distances), axis=0)


def transduce(
    support: Support, queries: Queries, distances_to: DistancesTo, steps: int, admitted: float | tf.Tensor = 1.0
) -> tf.Tensor:
    """Algorithm 2. Returns the confidences (T + 1, Q, C) after 0 to T updates; the last is the answer.

    `admitted` (Q, 1) is how far each query may count in the prototypes. In the paper, all count fully.
    """
    confidences = [ensemble_confidence(distances_to(support_prototypes(support)))]
    for _ in range(steps):
        prototypes = updated_prototypes(support, queries, admitted * confidences[-1])
        confidences.append(ensemble_confidence(distances_to(prototypes)))
    return tf.stack(confidences)


def unlabeled_confidence(support: Support, distances_to: DistancesTo) -> tf.Tensor:
    """Appendix B: the weights (U, C) of unlabeled images in their one update."""
    return ensemble_confidence(distances_to(support_prototypes(support)))


def semi_supervised(
    support: Support, queries: Queries, unlabeled: Queries, distances_from: Callable[[Queries], DistancesTo]
) -> tf.Tensor:
    """The confidences (2, Q, C) of the queries before and after the update by unlabeled images (V, U, K)."""
    refined = updated_prototypes(support, unlabeled, unlabeled_confidence(support, distances_from(unlabeled)))
    distances = map(distances_from(queries), (support_prototypes(support), refined))
    return tf.stack([ensemble_confidence(each) for each in distances])
