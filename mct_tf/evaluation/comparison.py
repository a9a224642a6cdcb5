"""Paired differences between evaluations, and their means over training seeds. E episodes."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from mct_tf.evaluation.statistics import ci95

# Results are on the same episodes if these and the classes are equal. Distractors only add to an episode.
PAIRING_KEYS = ("ways", "shots", "queries", "unlabeled", "labeled_fraction", "dirichlet")
COLUMNS = ("accuracy", "nll", "inductive_accuracy", "inductive_nll")


class Outcome(NamedTuple):
    """One run's evaluation."""

    result: Mapping[str, Any]
    scores: np.ndarray  # (E, 4), in the order of COLUMNS.
    pairing: list[Any]

    @classmethod
    def of(cls, result: Mapping[str, Any], rows: Sequence[Mapping[str, str]]) -> Self:
        """From what `evaluate` returns, and the rows of its `per_episode` file."""
        scores = np.array([[float(row[column]) for column in COLUMNS] for row in rows])
        return cls(result, scores, [[result[key] for key in PAIRING_KEYS], [row["classes"] for row in rows]])


def mean_scores(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """Of one variant's seeds. They share their episodes, so more seeds do not count as more episodes."""
    return _summary(np.mean([each.scores for each in outcomes], axis=0))


def difference(outcomes: Sequence[Outcome], references: Sequence[Outcome]) -> dict[str, Any] | None:
    """Seed by seed and episode by episode, or None if the episodes differ."""
    pairs = list(zip(outcomes, references, strict=True))
    if any(ours.pairing != theirs.pairing for ours, theirs in pairs):
        return None
    return _summary(np.mean([ours.scores - theirs.scores for ours, theirs in pairs], axis=0))


def _summary(scores: np.ndarray) -> dict[str, Any]:
    updated, inductive = (
        {"accuracy": float(right.mean()), "ci95": ci95(right), "nll": float(nll.mean()), "nll_ci95": ci95(nll)}
        for right, nll in np.split(scores.T, 2)
    )
    return updated | {"inductive": inductive}
