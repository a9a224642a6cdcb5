"""Compares predictions with the queries' true classes, if their folders or their labels file reveal those.

Shapes: C classes, L labels, which are the classes and perhaps "unknown".
"""

import dataclasses
from collections.abc import Collection
from pathlib import Path

import numpy as np

from mct_tf.classify.predictions import UNKNOWN, Predictions, possible_labels
from mct_tf.io.files.finding import normalize_name
from mct_tf.io.files.identity import copies_among
from mct_tf.io.inputs.queries import QueryFiles


@dataclasses.dataclass(frozen=True, eq=False)
class ConfusionMatrix:
    """How often each true class got each label.

    Attributes:
        classes: the C class names.
        labels: the L possible answers.
        true_labels: each query's true class, or None if neither its folder nor a labels file gives one.
        counts: (C, L), by true class and then by answer.
        outsider_counts: (L,), the answers of the queries whose folder or label is not one of the classes.
        unlabeled_count: how many queries have neither a folder nor a label.
        example_count: how many queries are also labeled examples. They would inflate the accuracy, so are left out.
    """

    classes: list[str]
    labels: list[str]
    true_labels: list[str | None]
    counts: np.ndarray
    outsider_counts: np.ndarray
    unlabeled_count: int
    example_count: int

    def summary(self) -> str:
        """Returns the accuracy as a few sentences. For a query of no class, only "unknown" is right."""
        total = self.counts.sum()
        outsiders = self.outsider_counts.sum()
        if total + outsiders == 0:
            return "No accuracy: every image in a class folder is one of the examples."
        right = self.counts.trace()
        allows_unknown = self.labels != self.classes
        rejected_outsiders = self.outsider_counts[-1] if allows_unknown else 0

        accuracy = (right + rejected_outsiders) / (total + outsiders)
        summary = f"Accuracy {accuracy:.1%}: {right} of {total} images got their folder's label"
        if allows_unknown:
            summary += f', and {self.counts[:, -1].sum()} got "{UNKNOWN}"'
        if outsiders and allows_unknown:
            summary += f'. Of {outsiders} in folders that are no class, {rejected_outsiders} rightly got "{UNKNOWN}"'
        elif outsiders:
            summary += f". Counted as wrong: {outsiders} in folders that are no class. --unknown can reject those"
        if self.unlabeled_count:
            summary += f". Not counted: {self.unlabeled_count} in no folder"
        return f"{summary}."


def confusion_matrix(
    predictions: Predictions, queries: QueryFiles, examples: Collection[Path]
) -> ConfusionMatrix | None:
    """Returns the confusion matrix, or None if no query has a true class."""
    paths = [Path(str(path)) for path in predictions.paths]
    folders = _folders(paths, queries)
    classes = set(predictions.classes)
    class_by_folder = {folder: _class_of_folder(folder, classes) for folder in set(folders)}
    true_labels = [class_by_folder[folder] for folder in folders]
    paths_with_truth = [path for path, true_label in zip(paths, true_labels, strict=True) if true_label]
    if not paths_with_truth:
        return None
    example_copies = copies_among(paths_with_truth, examples)

    labels = possible_labels(predictions)
    columns = {label: column for column, label in enumerate(labels)}
    counts = np.zeros((len(predictions.classes), len(labels)), np.int64)
    outsider_counts = np.zeros(len(labels), np.int64)
    unlabeled_count = 0
    for path, folder, true_label, label in zip(paths, folders, true_labels, predictions.labels, strict=True):
        if not folder.parts:
            unlabeled_count += 1
        elif true_label is None:
            outsider_counts[columns[label]] += 1
        elif path not in example_copies:
            # The labels begin with the classes, so a class's row has the number of its column.
            counts[columns[true_label], columns[label]] += 1
    return ConfusionMatrix(
        classes=predictions.classes,
        labels=labels,
        true_labels=true_labels,
        counts=counts,
        outsider_counts=outsider_counts,
        unlabeled_count=unlabeled_count,
        example_count=len(example_copies),
    )


def _folders(paths: list[Path], queries: QueryFiles) -> list[Path]:
    """Returns each query's folder below the root. It is an empty path if there is none."""
    if queries.labels:
        # A label is matched as a folder's path would be, so that "birds/owl" finds the class "owl".
        return [Path(queries.labels.get(path, "")) for path in paths]
    return [queries.name(path).parent for path in paths]


def _class_of_folder(folder: Path, classes: Collection[str]) -> str | None:
    """Returns the class that a folder or its nearest parent is named after. A class's name may be a path, like a/b."""
    names = [normalize_name(candidate.as_posix()) for candidate in (folder, *folder.parents) if candidate.parts]
    for name in names:
        if name in classes:
            return name
    # Failing that, the two paths may end alike.
    for name in names:
        shorter_classes = [candidate for candidate in classes if name.endswith(f"/{candidate}")]
        if shorter_classes:
            # For the folder a/b/c, the class b/c is more specific than the class c.
            return max(shorter_classes, key=len)
        longer_classes = [candidate for candidate in classes if candidate.endswith(f"/{name}")]
        if longer_classes:
            # The folder c could be the class a/c as well as b/c.
            return longer_classes[0] if len(longer_classes) == 1 else None
    return None
