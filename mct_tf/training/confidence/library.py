"""Holds several embedded image sets under one numbering of rows, so that an episode can take images from any of them.

Shapes: V views, N images, K the length of an embedding, D the length of a normalized embedding.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from mct_tf.heads.metrics import Metric
from mct_tf.utils.arrays.unit_vectors import normalize_embeddings

# A class needs an example, a query and a later query to take part in an episode.
MIN_CLASS_SIZE = 3


class EmbeddedSet(NamedTuple):
    """An image set, as one model has embedded it."""

    name: str  # Its folder, which may end in a split, as in `cifar100:val`.
    metric: Metric
    embeddings: np.ndarray  # (V, N, K)
    labels: np.ndarray  # (N,)
    weight: float = 1.0  # The relative odds that a training batch is drawn from it.

    @property
    def folder(self) -> str:
        """The name without any split."""
        return self.name.partition(":")[0]


class Library:
    """Image sets that one model has embedded. The rows of each set follow those of the set before it.

    Args:
        sets: The image sets, which must share their metric.

    Attributes:
        sets: The same sets.
        metric: Their metric.
        classes: For each set, the rows of each of its classes that has at least `MIN_CLASS_SIZE` images.
    """

    def __init__(self, sets: Sequence[EmbeddedSet]) -> None:
        self.sets = sets
        self.metric = sets[0].metric
        self.classes: list[list[np.ndarray]] = []
        self._rows_by_set: list[np.ndarray] = []
        # These hold a view (V, K) for each row, so that no set is copied.
        self._embeddings: list[np.ndarray] = []
        self._class_means: list[np.ndarray] = []
        for image_set in sets:
            self._append(image_set)

    def rows_of_set(self, set_index: int) -> np.ndarray:
        """Returns the rows of all images of a set."""
        return self._rows_by_set[set_index]

    def unrelated_sets(self, set_index: int) -> list[int]:
        """Returns the indices of the sets that show another kind of image, which no split of the same folder does."""
        folder = self.sets[set_index].folder
        return [index for index, other in enumerate(self.sets) if other.folder != folder]

    def embeddings(self, rows: Iterable[int]) -> np.ndarray:
        """Returns the embeddings (V, N, K) of some rows."""
        return np.stack([self._embeddings[row] for row in rows], axis=1)

    def class_means(self, rows: Iterable[int]) -> np.ndarray:
        """Returns the mean embedding (V, N, K) of each row's class."""
        return np.stack([self._class_means[row] for row in rows], axis=1)

    def normalize(self, embeddings: np.ndarray) -> np.ndarray:
        """Returns the normalized embeddings (N, D) of embeddings (V, N, K)."""
        return normalize_embeddings(embeddings[..., : self.metric.map_length])

    def _append(self, image_set: EmbeddedSet) -> None:
        rows = len(self._embeddings) + np.arange(len(image_set.labels))
        classes = []
        mean_by_label = {}
        for label in np.unique(image_set.labels):
            is_member = image_set.labels == label
            mean_by_label[label] = image_set.embeddings[:, is_member].mean(axis=1)
            if is_member.sum() >= MIN_CLASS_SIZE:
                classes.append(rows[is_member])
        self.classes.append(classes)
        self._rows_by_set.append(rows)
        self._embeddings.extend(image_set.embeddings.swapaxes(0, 1))
        self._class_means.extend(mean_by_label[label] for label in image_set.labels)
