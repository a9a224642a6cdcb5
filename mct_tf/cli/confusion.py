"""Checks predictions against the class folders that the queries lie in."""

import dataclasses
from pathlib import Path

import numpy as np

from mct_tf.pipelines.folders import class_name
from mct_tf.predictions import Predictions


@dataclasses.dataclass(frozen=True, eq=False)
class Confusion:
    classes: list[str]
    true_labels: list[str | None]  # None for a query in no folder that is named like a class.
    counts: np.ndarray  # (C, C), by true and then by predicted class.

    @classmethod
    def of(cls, predictions: Predictions, query: Path) -> "Confusion | None":
        """None unless some query lies in a class folder below `query`."""
        indices = {name: index for index, name in enumerate(predictions.classes)}
        true_labels: list[str | None] = []
        counts = np.zeros((len(indices), len(indices)), np.int64)
        for path, label in zip(predictions.paths, predictions.labels, strict=True):
            folders = (class_name(each.as_posix()) for each in Path(str(path)).relative_to(query).parents)
            true_labels.append(true_label := next((name for name in folders if name in indices), None))
            if true_label is not None:
                counts[indices[true_label], indices[label]] += 1
        return cls(predictions.classes, true_labels, counts) if counts.any() else None

    def summary(self) -> str:
        right, total, others = self.counts.trace(), self.counts.sum(), self.true_labels.count(None)
        left_out = f" Not counted: {others} in no folder named like a class." if others else ""
        return f"Accuracy {right / total:.1%}: {right} of {total} images got their folder's label.{left_out}"
