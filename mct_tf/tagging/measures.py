"""Compares a tagger's answers with the true labels.

Shapes: Q photos, L labels.
"""

from typing import NamedTuple

import numpy as np
from sklearn.metrics import average_precision_score, f1_score


class Measures(NamedTuple):
    """Means over the labels that at least one photo truly has."""

    mean_average_precision: float
    macro_f1: float


def measure(probabilities: np.ndarray, truth: np.ndarray, threshold: float) -> Measures | None:
    """Measures probabilities (Q, L) against booleans (Q, L). Returns None if no photo has any label."""
    columns = np.flatnonzero(truth.any(axis=0))
    if not len(columns):
        return None
    precisions = [average_precision_score(truth[:, column], probabilities[:, column]) for column in columns]
    f1_scores = [f1_score(truth[:, column], probabilities[:, column] >= threshold) for column in columns]
    return Measures(mean_average_precision=float(np.mean(precisions)), macro_f1=float(np.mean(f1_scores)))
