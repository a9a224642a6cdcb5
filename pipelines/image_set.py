"""Labeled images, in memory or mapped from a file."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from mct_tf.utils.errors import InputError


@dataclasses.dataclass(frozen=True, eq=False)
class ImageSet:
    """The images of one split.

    Attributes:
        images: uint8, (N, H, W, 3).
        labels: (N,), indices into `class_names`.
        class_names: one for each class.
        name: what error messages call the set.
        keys: optional (N,), a number that each image's content decides. With them, episodes do not depend on the
            order of the images or the names of the classes.
    """

    images: np.ndarray
    labels: np.ndarray
    class_names: Sequence[str]
    name: str = "the image set"
    keys: np.ndarray | None = None

    def __post_init__(self) -> None:
        for field in ("images", "labels"):
            object.__setattr__(self, field, np.asarray(getattr(self, field)))
        if len(set(self.class_names)) != len(self.class_names):
            raise InputError("class_names must hold one distinct name for each class, not one for each image.")
        if self.images.dtype != np.uint8 or self.images.ndim != 4 or self.images.shape[3] != 3:
            raise InputError(
                f"images must be uint8 of shape (N, H, W, 3). Received: {self.images.dtype} {self.images.shape}"
            )
        if self.labels.shape != self.images.shape[:1] or self.labels.dtype.kind not in "iu":
            raise InputError(
                f"labels must be {len(self.images)} integers, one for each image. "
                f"Received: {self.labels.dtype} {self.labels.shape}"
            )
        if np.any((self.labels < 0) | (self.labels >= len(self.class_names))):
            raise InputError(f"labels must run from 0 to {len(self.class_names) - 1}, to index class_names.")
        if self.keys is not None and np.shape(self.keys) != self.labels.shape:
            raise InputError(f"keys must hold one number for each image. Received: {np.shape(self.keys)}")

    def class_sizes(self) -> dict[str, int]:
        sizes = np.bincount(self.labels.astype(np.int64), minlength=len(self.class_names))
        return dict(zip(self.class_names, sizes.tolist(), strict=True))

    def rows_by_class(self) -> list[np.ndarray]:
        """The rows of each class that has any, classes and rows both in the order of the keys."""
        keys = np.zeros_like(self.labels) if self.keys is None else np.asarray(self.keys)
        groups = np.split(np.lexsort((keys, self.labels)), np.cumsum(list(self.class_sizes().values())))
        return sorted(filter(len, groups), key=lambda rows: keys[rows[0]])


@dataclasses.dataclass(frozen=True, eq=False)
class HeldOutImages(ImageSet):
    """Held-out images of trained classes. They are the queries, and training images are the support.

    Attributes:
        examples: for each class, the rows of its training images, which count nowhere else.
    """

    examples: Sequence[np.ndarray] = ()

    def class_sizes(self) -> dict[str, int]:
        sizes = super().class_sizes().items()
        return {name: size - len(rows) for (name, size), rows in zip(sizes, self.examples, strict=True)}

    def example_counts(self) -> dict[str, int]:
        return dict(zip(self.class_names, map(len, self.examples), strict=True))

    def rows_by_class(self) -> list[np.ndarray]:
        groups = ImageSet(self.images, self.labels, self.class_names, self.name, self.keys).rows_by_class()
        return [rows[~np.isin(rows, self.examples[self.labels[rows[0]]])] for rows in groups]
