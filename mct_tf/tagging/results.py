"""The result of tagging a batch of photos.

Shapes: Q photos, L labels, on a grid of h by w patches.
"""

import dataclasses
import os
from collections.abc import Hashable, Sequence
from typing import Any, Self

import numpy as np

from mct_tf.io import sorting
from mct_tf.io.inputs.photo_columns import photo_columns
from mct_tf.io.keywords.writing import write_answers
from mct_tf.io.tables.labels_file import LABEL_SEPARATOR, NO_CLASS
from mct_tf.utils.errors import InputError
from mct_tf.utils.frames import as_frame

DEFAULT_THRESHOLD = 0.5
# Maps are kept for this many of a photo's likeliest labels. At 10,000 photos they then take 60 MB.
MAPS_PER_PHOTO = 12


@dataclasses.dataclass(frozen=True, eq=False)
class Tags:
    """The answers for Q photos and L labels, in the order of the photos.

    Attributes:
        classes: the L labels, sorted.
        probabilities: (Q, L). Each is independent of the others. A label that the user gave to the photo has 1.
        paths: each photo's file, or None for a photo that came from memory.
        skipped: with `skip_unreadable`, why each unreadable image was left out, by its position among all images.
        threshold: a photo gets the labels whose probability is at least this.
    """

    classes: list[str]
    probabilities: np.ndarray
    paths: list[str | None]
    skipped: dict[int, str]
    threshold: float
    _maps: np.ndarray = dataclasses.field(repr=False)  # (Q, M, h, w), for each photo's M likeliest labels.
    _mapped_labels: np.ndarray = dataclasses.field(repr=False)  # (Q, M)
    _groups: Sequence[Hashable] | None = dataclasses.field(repr=False)
    _example_rows: frozenset[int] = dataclasses.field(repr=False)  # The photos that are also examples.

    def __len__(self) -> int:
        return len(self.probabilities)

    @property
    def labels(self) -> list[list[str]]:
        """The labels of each photo, the likeliest first. A list may be empty."""
        label_sets = []
        for probabilities in self.probabilities:
            columns = np.flatnonzero(probabilities >= self.threshold)
            columns = columns[np.argsort(-probabilities[columns], stable=True)]
            label_sets.append([self.classes[column] for column in columns])
        return label_sets

    def with_threshold(self, threshold: float) -> Self:
        """Returns the same probabilities with another threshold."""
        check_threshold(threshold)
        return dataclasses.replace(self, threshold=threshold)

    def heat_map(self, index: int, label: str) -> np.ndarray | None:
        """Returns how much each patch of one photo looks like a label.

        The result (h, w) covers the whole upright photo. It is None unless the label is among the photo's 12 likeliest.
        """
        if label not in self.classes:
            raise InputError(f"There is no label {label!r}.")
        [slots] = np.nonzero(self._mapped_labels[index] == self.classes.index(label))
        return self._maps[index, slots[0]].astype(np.float32) if len(slots) else None

    def records(self) -> list[dict[str, Any]]:
        """Returns one plain dict for each photo, as `mct tag --json` prints them."""
        return [
            {"path": path, "labels": labels, "probabilities": dict(zip(self.classes, row.tolist(), strict=True))}
            for path, labels, row in zip(self.paths, self.labels, self.probabilities, strict=True)
        ]

    def to_frame(self) -> Any:
        """Returns a pandas DataFrame with the columns of the CSV file."""
        return as_frame(table_columns(self))

    def sort_into(self, folder: str | os.PathLike[str]) -> None:
        """Copies each file into the subfolder of each of its labels, or into `(none)`. See `Predictions.sort_into`."""
        sorting.sort_answers(folder, self.paths, folder_labels(self))

    def write_xmp(self) -> None:
        """Writes the labels as keywords into XMP sidecars. See `Predictions.write_xmp`."""
        write_answers(self.paths, self.labels)


# The helpers below are functions, not methods, because every member of `Tags` is public.


def check_threshold(threshold: float) -> None:
    if not 0 < threshold <= 1:
        raise InputError(f"--threshold (threshold) is a probability above 0 and up to 1. Received: {threshold}")


def folder_labels(tags: Tags) -> list[list[str]]:
    return [labels or [NO_CLASS] for labels in tags.labels]


def example_rows(tags: Tags) -> frozenset[int]:
    """Returns the rows of the photos that are also examples."""
    return tags._example_rows


def table_columns(tags: Tags) -> dict[str, Any]:
    """Returns the columns of `to_frame` and of the CSV file, by their headings."""
    return {
        "path": tags.paths,
        "labels": [LABEL_SEPARATOR.join(labels) for labels in tags.labels],
        **{f"p({name})": tags.probabilities[:, column] for column, name in enumerate(tags.classes)},
        **photo_columns(tags.paths, tags._groups),
    }
