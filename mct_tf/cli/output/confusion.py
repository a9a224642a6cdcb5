"""Checks predictions against the class folders that the queries lie in."""

import dataclasses
from pathlib import Path

import numpy as np

from mct_tf.classify.predictions import UNKNOWN, Predictions, possible_labels
from mct_tf.pipelines.images.finding import class_name


@dataclasses.dataclass(frozen=True, eq=False)
class Confusion:
    classes: list[str]
    labels: list[str]  # The classes, then "unknown" if that can be an answer.
    true_labels: list[str | None]  # None for a query in no folder that is named like a class.
    counts: np.ndarray  # By true class and then by label.
    other_counts: np.ndarray  # Of the queries without a true class, by label.

    @classmethod
    def of(cls, predictions: Predictions, query: Path) -> "Confusion | None":
        """None unless some query lies in a class folder below `query`."""
        labels = possible_labels(predictions)
        rows, columns = ({name: index for index, name in enumerate(names)} for names in (predictions.classes, labels))
        true_labels: list[str | None] = []
        counts = np.zeros((len(rows) + 1, len(columns)), np.int64)
        for path, label in zip(predictions.paths, predictions.labels, strict=True):
            folders = (class_name(each.as_posix()) for each in Path(str(path)).relative_to(query).parents)
            true_labels.append(true_label := next((name for name in folders if name in rows), None))
            counts[-1 if true_label is None else rows[true_label], columns[label]] += 1
        return cls(predictions.classes, labels, true_labels, counts[:-1], counts[-1]) if counts[:-1].any() else None

    def summary(self) -> str:
        right, total, others = self.counts.trace(), self.counts.sum(), self.other_counts.sum()
        unknown = other_unknown = ""
        if self.labels != self.classes:
            unknown = f', and {self.counts[:, -1].sum()} got "{UNKNOWN}"'
            other_unknown = f', of which {self.other_counts[-1]} got "{UNKNOWN}"'
        left_out = f" Not counted: {others} in no folder named like a class{other_unknown}." if others else ""
        return f"Accuracy {right / total:.1%}: {right} of {total} images got their folder's label{unknown}.{left_out}"
