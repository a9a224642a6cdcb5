"""Turns the labeled rows that `MCTClassifier.fit` is given into the examples that it stores.

Shapes: N rows, S examples, K features.
"""

from typing import NamedTuple

import numpy as np

from mct_tf.heads.groups import merge_grouped_examples, number_merged_examples

# The learned head knows an example by its weight being above zero, so a weight must not be rounded to that.
MIN_WEIGHT = 1e-6


class WeightedExamples(NamedTuple):
    embeddings: np.ndarray  # (1, S, K)
    class_numbers: np.ndarray  # (S,)
    weights: np.ndarray | None  # (S,), or None if each is 1.


def weighted_examples(
    embeddings: np.ndarray, class_numbers: np.ndarray, weights: np.ndarray, groups: np.ndarray | None
) -> WeightedExamples:
    """Merges the rows (1, N, K) of each group, and then equal rows, into one example each.

    A group gets the mean of its rows' weights (N,), and equal rows get their sum. So a weight of 2 is exactly the same
    as giving a row twice, as scikit-learn expects.
    """
    if groups is not None:
        merged_numbers = number_merged_examples(class_numbers, groups)
        weights = np.bincount(merged_numbers, weights) / np.bincount(merged_numbers)
        embeddings, class_numbers = merge_grouped_examples(embeddings, class_numbers, groups, embeddings.shape[-1])

    # This also sorts the examples by their bytes, so that not even rounding depends on the caller's order.
    labeled_rows = np.column_stack([np.float32(class_numbers), embeddings[0]])
    row_bytes = np.ascontiguousarray(labeled_rows).view(f"V{labeled_rows[0].nbytes}")[:, 0]
    _, first_rows, example_numbers = np.unique(row_bytes, return_index=True, return_inverse=True)
    weights = np.bincount(example_numbers, weights)
    class_numbers = class_numbers[first_rows]

    # A class whose weights are all small is no less real, so its heaviest example is raised to a weight of 1.
    heaviest = np.zeros(class_numbers.max() + 1)
    np.maximum.at(heaviest, class_numbers, weights)
    weights = (weights / heaviest.clip(max=1)[class_numbers]).clip(MIN_WEIGHT).astype(np.float32)
    return WeightedExamples(embeddings[:, first_rows], class_numbers, None if (weights == 1).all() else weights)
