"""Reads the labels, the groups and the weights that are given to `MCTClassifier`.

Shapes: N rows, C classes.
"""

import contextlib
import numbers
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, column_or_1d

from mct_tf.utils.errors import InputError, short_list, warn

# scikit-learn's semi-supervised estimators take this label to mean that a row has none.
UNLABELED = -1


def validate_labels(y: Any) -> np.ndarray:
    """Returns the labels as an array (N,) that keeps each one's type, and checks that none is missing."""
    if y is None:
        raise InputError("MCTClassifier requires y to be passed, but the target y is None.")
    if _needs_object_array(y):
        y = np.fromiter(y, object)
    with as_input_error():
        labels = column_or_1d(y, warn=True)
        if labels.dtype.kind == "f":
            check_classification_targets(labels)
    missing_rows = [row for row, label in enumerate(labels.tolist()) if _is_missing(label)]
    if missing_rows:
        raise InputError(f"These rows have no label: {short_list(missing_rows)}. Label them, or leave them out.")
    return labels


def _needs_object_array(y: Any) -> bool:
    """Returns whether `y` is a flat list of labels that NumPy's own conversion would change.

    NumPy turns numbers among strings into text, makes columns of tuples, and garbles enums.
    """
    if not isinstance(y, list | tuple):
        return False
    if any(isinstance(label, list | np.ndarray) for label in y):
        return False
    types = {type(label.item() if isinstance(label, np.generic) else label) for label in y}
    has_one_plain_type = len(types) == 1 and types <= {str, int, float, bool}
    return not has_one_plain_type


def _is_missing(label: Any) -> bool:
    """Returns whether a label is None, NaN or pandas's NA."""
    # NaN differs from itself. Comparing NA gives NA, which has no truth value, so the result is read as text.
    return label is None or str(label == label) != "True"


def find_unlabeled(labels: np.ndarray) -> np.ndarray:
    """Returns whether each row (N,) is marked as unlabeled by -1. None is, if -1 looks like a real class."""
    is_minus_one = np.array([type(label) in (int, float) and label == UNLABELED for label in _plain(labels)])
    others = _plain(labels[~is_minus_one])
    if not is_minus_one.any() or not others:
        return np.zeros(len(labels), bool)
    if not all(isinstance(label, numbers.Real) for label in others):
        return is_minus_one

    classes, sizes = np.unique(others, return_counts=True)
    if len(classes) == 1 or classes.min() < 0:
        # These are the usual two classes -1 and 1, or a scale such as -2 to 2.
        return np.zeros(len(labels), bool)
    count = is_minus_one.sum()
    if count <= sizes.max():
        warn(
            "The label -1 is taken for a class, because another class has at least as many rows. If it means that a "
            "row has no label, leave those rows out."
        )
        return np.zeros(len(labels), bool)
    if classes.tolist() == [0, 1] and count <= len(others):
        warn("The label -1 is taken to mean that a row has no label. If it is a class beside 0 and 1, rename it.")
    return is_minus_one


def number_classes(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the distinct labels (C,), and each row's position (N,) among them."""
    classes = list(dict.fromkeys(labels.tolist()))
    # Labels that cannot be compared stay in the order of their first appearance.
    with contextlib.suppress(TypeError):
        classes = sorted(classes)
    number_by_class = {label: number for number, label in enumerate(classes)}
    class_numbers = np.array([number_by_class[label] for label in labels.tolist()])
    return np.fromiter(classes, labels.dtype), class_numbers


def validate_groups(groups: Any, row_count: int) -> np.ndarray:
    """Returns the groups as objects (N,), with None for a row whose group is missing or empty."""
    values: list[Hashable] = [] if isinstance(groups, str) or not np.iterable(groups) else list(groups)
    if len(values) != row_count or not all(isinstance(value, Hashable) for value in values):
        raise InputError(f"groups must hold one value, such as a number or a name, for each of the {row_count} rows.")
    return np.fromiter((None if _is_missing(value) or value == "" else value for value in values), object)


def validate_weights(sample_weight: Any, is_labeled: np.ndarray) -> np.ndarray:
    """Returns the weights (N,) as floats, and checks them. Without any, every row gets 1."""
    if sample_weight is None:
        return np.ones(len(is_labeled))
    with as_input_error():
        weights = check_array(sample_weight, ensure_2d=False, dtype=np.float64, input_name="sample_weight")
    if weights.shape != is_labeled.shape or weights.min() < 0:
        raise InputError(f"sample_weight must hold one number of 0 or more for each of the {len(is_labeled)} rows.")
    if not weights[is_labeled].any():
        raise InputError("sample_weight is zero for all labeled rows, which leaves no examples.")
    return weights


def _plain(labels: np.ndarray) -> list[Any]:
    """Returns the labels with Python's numbers in place of NumPy's, which an array of objects may hold."""
    return [label.item() if isinstance(label, np.generic) else label for label in labels.tolist()]


@contextlib.contextmanager
def as_input_error() -> Iterator[None]:
    """Raises scikit-learn's complaints about the data as `InputError`s."""
    try:
        yield
    except ValueError as error:
        raise InputError(str(error)) from error
