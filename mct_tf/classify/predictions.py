"""The result of classifying a batch of images, and the checks on the settings that produce the label "unknown".

Shapes: Q queries, C classes.
"""

import dataclasses
import numbers
import os
from collections.abc import Collection, Hashable, Sequence
from typing import Any, Self

import numpy as np

from mct_tf.classify.neighbors import Neighbor, Neighborhood
from mct_tf.heads.interface import FAMILIARITY_THRESHOLD
from mct_tf.io import sorting
from mct_tf.io.inputs.photo_columns import photo_columns
from mct_tf.io.keywords.writing import write_answers
from mct_tf.utils.errors import InputError
from mct_tf.utils.frames import as_frame

UNKNOWN = "unknown"


@dataclasses.dataclass(frozen=True, eq=False)
class Predictions:
    """The answers for Q queries among C classes, in the order of the queries.

    Attributes:
        classes: the C class names, sorted.
        probabilities: (Q, C). Each row sums to 1, so it assumes that the query belongs to one of the classes.
        paths: each query's file, or None for a query that came from memory.
        skipped: with `skip_unreadable`, why each unreadable image was left out, by its position among all images.
        threshold: the label is "unknown" when the confidence is below this.
        familiarity: (Q,), the probability that a query belongs to any of the classes. It is None only if the answer
            came from a server whose export lacks this output.
        unknown: whether the label is "unknown" when the familiarity is below 0.5.
    """

    classes: list[str]
    probabilities: np.ndarray
    paths: list[str | None]
    skipped: dict[int, str] = dataclasses.field(default_factory=dict)
    threshold: float = 0.0
    familiarity: np.ndarray | None = None
    unknown: bool = False
    _neighborhood: Neighborhood | None = dataclasses.field(default=None, repr=False)
    _groups: Sequence[Hashable] | None = dataclasses.field(default=None, repr=False)

    def __len__(self) -> int:
        return len(self.probabilities)

    @property
    def labels(self) -> list[str]:
        """The most probable class of each query, or "unknown"."""
        answers = zip(likeliest_classes(self), _unknown_reasons(self), strict=True)
        return [UNKNOWN if reason else name for name, reason in answers]

    @property
    def confidence(self) -> np.ndarray:
        """The probability (Q,) of each query's most probable class."""
        return self.probabilities.max(axis=1)

    def with_threshold(self, threshold: float) -> Self:
        """Returns the same probabilities, with the label "unknown" wherever the confidence is below `threshold`.

        Raises:
            InputError: if the threshold is not from 0 to 1, if a class is named "unknown", or if there is one class.
        """
        check_threshold(threshold, self.classes)
        return dataclasses.replace(self, threshold=threshold)

    def neighbors(self, count: int = 3) -> list[list[Neighbor]]:
        """Returns, for each query, the `count` most similar labeled examples of any class, the most similar first.

        Each neighbor has its `position` in the support set, its `path`, its `label` and its cosine `similarity`.

        Raises:
            InputError: if the predictions came from a server, which sends no embeddings.
        """
        check_count(count)
        if self._neighborhood is None:
            raise InputError("These predictions have no neighbors, which need embeddings. A server sends none.")
        return self._neighborhood.nearest(count)

    def sort_into(self, folder: str | os.PathLike[str]) -> None:
        """Copies each query's file into the subfolder of `folder` that is named after its label.

        No file is moved, changed or overwritten, and a copy that is already there is not made again.

        Raises:
            InputError: if a query came from memory and so has no file, or if the copies cannot be written.
        """
        sorting.sort_answers(folder, self.paths, self.labels)

    def write_xmp(self) -> None:
        """Writes each query's label as a keyword into its XMP sidecar, in place of any that was written before.

        The photos and the user's own keywords are never changed. "unknown" is not written.

        Raises:
            InputError: if a query came from memory, or if there are several and the sidecars of all fail.
        """
        write_answers(self.paths, keyword_sets(self))

    def to_frame(self) -> Any:
        """Returns a pandas DataFrame with the columns of the CSV file, from `path`, `label` and `confidence` on."""
        return as_frame(table_columns(self) | further_columns(self))

    def records(self) -> list[dict[str, Any]]:
        """Returns one plain dict for each query, as `mct predict --json` prints them."""
        records = []
        for row, label in enumerate(self.labels):
            probabilities = self.probabilities[row].tolist()
            records.append(
                {
                    "path": self.paths[row],
                    "label": label,
                    "confidence": max(probabilities),
                    "familiarity": None if self.familiarity is None else float(self.familiarity[row]),
                    "probabilities": dict(zip(self.classes, probabilities, strict=True)),
                }
            )
        return records


# The helpers below are functions, not methods, because every member of `Predictions` is public.


def table_columns(predictions: Predictions) -> dict[str, Any]:
    """Returns the first columns of `to_frame` and of the CSV file, by their headings."""
    columns: dict[str, Any] = {
        "path": predictions.paths,
        "label": predictions.labels,
        "confidence": predictions.confidence,
    }
    for index, name in enumerate(predictions.classes):
        # The brackets keep a class named "label" from replacing that column.
        columns[f"p({name})"] = predictions.probabilities[:, index]
    if predictions.familiarity is not None:
        columns["familiarity"] = predictions.familiarity
    return columns


def further_columns(predictions: Predictions) -> dict[str, Any]:
    """Returns the columns that come last, and only if they have something to say."""
    columns: dict[str, Any] = photo_columns(predictions.paths, predictions._groups)
    if predictions.threshold or predictions.unknown:
        columns["best_guess"] = likeliest_classes(predictions)
        columns["unknown_reason"] = _unknown_reasons(predictions)
    return columns


def keyword_sets(predictions: Predictions) -> list[list[str]]:
    """Returns the keywords to write for each query: its label, unless it was rejected."""
    answers = zip(likeliest_classes(predictions), _unknown_reasons(predictions), strict=True)
    return [[] if reason else [name] for name, reason in answers]


def likeliest_classes(predictions: Predictions) -> list[str]:
    """Returns the most probable class of each query, even of one that is rejected."""
    return [predictions.classes[best] for best in predictions.probabilities.argmax(axis=1)]


def _unknown_reasons(predictions: Predictions) -> list[str | None]:
    """Returns "unfamiliar", "unsure" or None for each query. An unfamiliar query's confidence means little."""
    reasons = np.full(len(predictions), None)
    reasons[predictions.confidence < predictions.threshold] = "unsure"
    if predictions.unknown:
        reasons[is_unfamiliar(predictions)] = "unfamiliar"
    return reasons.tolist()


def is_unfamiliar(predictions: Predictions) -> np.ndarray:
    """Returns whether each query (Q,) looks like none of the classes."""
    if predictions.familiarity is None:
        return np.zeros(len(predictions), bool)
    return predictions.familiarity < FAMILIARITY_THRESHOLD


def possible_labels(predictions: Predictions) -> list[str]:
    """Returns the classes, followed by "unknown" if the settings allow that answer."""
    if predictions.threshold or predictions.unknown:
        return [*predictions.classes, UNKNOWN]
    return predictions.classes


def check_count(count: object) -> None:
    """Raises `InputError` unless `count` is a whole number of 0 or more."""
    if not isinstance(count, numbers.Integral) or int(count) < 0:
        raise InputError(f"count must be a whole number, 0 or more. Received: {count!r}")


def check_unknown(unknown: bool, classes: Collection[str]) -> None:
    """Raises `InputError` if unfamiliar images are to be labeled "unknown" while a class has that name."""
    if unknown and UNKNOWN in classes:
        raise InputError(f'A class is named "{UNKNOWN}", which is also the answer for unfamiliar images. Rename it.')


def check_threshold(threshold: float, classes: Collection[str]) -> None:
    """Raises `InputError` if the threshold is out of range, or makes no sense with these classes."""
    if not 0 <= threshold <= 1:
        raise InputError(f"threshold is a confidence from 0 to 1, such as 0.6. Received: {threshold}")
    if threshold and UNKNOWN in classes:
        raise InputError(f'A class is named "{UNKNOWN}", which is also the answer below the threshold. Rename it.')
    if threshold and len(classes) == 1:
        raise InputError(
            "With one class every confidence is 1, so a threshold does nothing. Use --unknown (unknown=True) instead."
        )
