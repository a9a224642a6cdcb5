"""Calibrates the familiarity, so that a chosen share of the images of known classes is wrongly called unknown.

Such a mistake is a *false alarm*. The method is that of conformal prediction. Each of the n examples is scored by a
head that was fitted without it, and the k-th lowest familiarity becomes the threshold. A new image that resembles the
examples falls below that threshold with a probability of k / (n + 1).

Shapes: V views, S examples, K the length of an embedding.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from mct_tf.duplicates.embeddings import distinct_examples
from mct_tf.heads.interface import Answer, Head
from mct_tf.method.prototypes import FittedSupport, Queries
from mct_tf.utils.arrays import Array, xp
from mct_tf.utils.arrays.unit_vectors import normalize_embeddings, sort_keys
from mct_tf.utils.errors import InputError

# Each fold fits the head anew, so the work is the number of folds times the number of images. When that product would
# exceed this budget, a fold leaves out several images instead of one.
FOLD_BUDGET = 100_000
# With this many folds, each head still sees 95% of the examples.
MIN_FOLDS = 20
# A larger share would call most known images unknown.
MAX_FALSE_ALARM_SHARE = 0.5
# Keeps a product such as 0.05 * 20 from being rounded to the wrong side of a whole number.
ROUNDING_TOLERANCE = 1e-9
# The threshold's odds must be finite and above zero in float32.
MIN_THRESHOLD = 1e-30
MAX_THRESHOLD = 1 - 1e-6
# Guards a division against zero. It is far below `MIN_THRESHOLD`, so that it changes no other result.
MIN_DENOMINATOR = 1e-35


class Alarms(NamedTuple):
    """A request for a share of false alarms. Saved classifiers store the fields under these names."""

    share: float
    cut: float | None = None  # The familiarity threshold that gives this share, or None until there are examples.


def uncalibrated_alarms(share: float) -> Alarms:
    """Returns the request for a share of false alarms, or raises an `InputError` if the share is out of range."""
    if not 0 < share <= MAX_FALSE_ALARM_SHARE:
        raise InputError(
            f"false_alarms is a share above 0 and up to {MAX_FALSE_ALARM_SHARE}, such as 0.05. Received: {share}"
        )
    return Alarms(share=float(share))


def fold_count(images: int) -> int:
    """Returns the number of folds for cross-validating this many images: one for each image, if that is affordable."""
    affordable_folds = FOLD_BUDGET // max(images, 1)
    return min(images, max(MIN_FOLDS, affordable_folds))


def calibrate_threshold(
    share: float, head: Head, embeddings: np.ndarray, labels: np.ndarray, n_way: int, map_length: int
) -> float:
    """Returns the familiarity below which about `share` of new images of the known classes fall.

    Args:
        share: The wanted share of false alarms.
        head: The head whose familiarity is calibrated.
        embeddings: The examples' embeddings (V, S, K). Duplicates count once.
        labels: Their class numbers (S,).
        n_way: The number of classes.
        map_length: The metric's `map_length`.

    Raises:
        InputError: If there are too few examples for so small a share.
    """
    rows = _distinct_rows_by_class(embeddings, labels, n_way, map_length)
    # The only example of a class cannot be scored, because its class would vanish without it.
    class_sizes = np.bincount(labels[rows])
    scored_rows = rows[class_sizes[labels[rows]] > 1]

    rank = math.floor(share * (len(scored_rows) + 1) + ROUNDING_TOLERANCE)
    if rank == 0:
        needed = math.ceil(1 / share - 1 - ROUNDING_TOLERANCE)
        raise InputError(
            f"A share of {share:g} false alarms takes at least {needed} different examples, in classes of two or "
            f"more, and there are {len(scored_rows)}. Label more, or allow a larger share."
        )

    familiarities = []
    folds = fold_count(len(scored_rows))
    for fold in range(folds):
        # The rows are sorted by class, so this spreads each class over the folds.
        held_out = scored_rows[fold::folds]
        kept = np.setdiff1d(rows, held_out)
        fitted = head.fit(embeddings[:, kept], labels[kept], n_way)
        familiarities.append(head.predict_inductive(fitted, None, embeddings[:, held_out]).familiarity)
    threshold = np.sort(np.concatenate(familiarities))[rank - 1]
    return float(threshold.clip(MIN_THRESHOLD, MAX_THRESHOLD))


def _distinct_rows_by_class(embeddings: np.ndarray, labels: np.ndarray, n_way: int, map_length: int) -> np.ndarray:
    """Returns the rows of the distinct examples, sorted by class and then in an order that depends only on content."""
    if len(labels) == 0:
        return np.arange(0)
    vectors = normalize_embeddings(embeddings[..., :map_length])
    rows = distinct_examples(vectors, labels, n_way)
    return rows[np.lexsort((sort_keys(vectors[rows]), labels[rows]))]


@dataclasses.dataclass(frozen=True)
class CalibratedHead(Head):
    """Wraps a head, and rescales its familiarity so that the calibrated threshold lands on 0.5.

    Callers can then go on treating 0.5 as the threshold. The familiarity is always that of each query on its own,
    because the examples were scored in that way. The class probabilities are unchanged.

    Attributes:
        head: The wrapped head.
        cut: The threshold from `calibrate_threshold`.
    """

    head: Head
    cut: float

    def fit(self, embeddings: Array, labels: Array, n_way: int | Array, weights: Array = None) -> FittedSupport:
        return self.head.fit(embeddings, labels, n_way, weights)

    def predict_transductive(self, fitted: FittedSupport, queries: Queries) -> Answer:
        answer = self.head.predict_transductive(fitted, queries)
        return answer._replace(familiarity=self.familiarity(fitted, queries, steps=0))

    def predict_inductive(self, fitted: FittedSupport, refined: Any, queries: Queries) -> Answer:
        answer = self.head.predict_inductive(fitted, refined, queries)
        return answer._replace(familiarity=self.familiarity(fitted, queries, steps=0))

    def refine(self, fitted: FittedSupport, unlabeled: Queries) -> Any:
        return self.head.refine(fitted, unlabeled)

    def trajectory(self, fitted: FittedSupport, queries: Queries) -> Array:
        return self.head.trajectory(fitted, queries)

    def familiarity(self, fitted: FittedSupport, queries: Queries, steps: int) -> Array:
        uncalibrated = self.head.predict_inductive(fitted, None, queries).familiarity
        # The new odds, `known / unknown`, are the old odds divided by the odds of the threshold.
        known = uncalibrated * (1 - self.cut)
        unknown = (1 - uncalibrated) * self.cut
        return known / xp.maximum(known + unknown, MIN_DENOMINATOR)
