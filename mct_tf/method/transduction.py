"""Prototypes and confidence updates, as pure tensor functions.

Shapes: V views, S support images, Q queries, C classes, K the length of an embedding, T updates.
"""

import itertools
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeAlias

import tensorflow as tf

from mct_tf.method import class_shares
from mct_tf.method.calibration import calibrated_logits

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


def fixed_confidence(distances: tf.Tensor, shots: tf.Tensor, calibrate: bool) -> tf.Tensor:
    """The answer (Q, C) at distances (V, Q, C) from prototypes that the queries do not move."""
    return tf.nn.softmax(calibrated_logits(distances, shots)) if calibrate else ensemble_confidence(distances)


def transduce(
    support: Support, queries: Queries, distances_to: DistancesTo, steps: int, estimate_shares: bool = False
) -> tf.Tensor:
    """Algorithm 2. Returns the confidences (T + 1, Q, C) after 0 to T updates; the last is the answer.

    `estimate_shares` departs from the paper, whose updates pull every class towards an equal share. It also
    calibrates the confidences.
    """

    def distances_after(weights: tf.Tensor) -> tf.Tensor:
        return distances_to(updated_prototypes(support, queries, weights))

    distances = distances_to(support_prototypes(support))
    if estimate_shares:
        updates = class_shares.updates(_start(support, distances), distances_after)
        return tf.nn.softmax(tf.stack(list(itertools.islice(updates, 1 + steps))))
    confidences = [ensemble_confidence(distances)]
    for _ in range(steps):
        confidences.append(ensemble_confidence(distances_after(confidences[-1])))
    return tf.stack(confidences)


def _start(support: Support, distances: tf.Tensor) -> class_shares.Start:
    return class_shares.Start(distances, calibrated_logits(distances, support.counts), support.counts)


def refined_prototypes(
    support: Support, unlabeled: Queries, distances_to: DistancesTo, estimate_shares: bool = False
) -> tf.Tensor:
    """Appendix B: the prototypes (V, C, K) after one update by unlabeled images (V, U, K)."""
    distances = distances_to(support_prototypes(support))
    if estimate_shares:
        weights = class_shares.unlabeled_weights(_start(support, distances))
    else:
        weights = ensemble_confidence(distances)
    return updated_prototypes(support, unlabeled, weights)


def semi_supervised(
    support: Support,
    queries: Queries,
    unlabeled: Queries,
    distances_from: Callable[[Queries], DistancesTo],
    estimate_shares: bool = False,
) -> tf.Tensor:
    """The confidences (2, Q, C) of the queries before and after the update of `refined_prototypes`."""
    refined = refined_prototypes(support, unlabeled, distances_from(unlabeled), estimate_shares)
    distances = map(distances_from(queries), (support_prototypes(support), refined))
    return tf.stack([fixed_confidence(each, support.counts, estimate_shares) for each in distances])
