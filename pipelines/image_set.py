"""Labeled images in memory."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from mct_tf.errors import InputError


@dataclasses.dataclass(frozen=True, eq=False)
class ImageSet:
    """The images of one split.

    Attributes:
        images: uint8, (N, H, W, 3).
        labels: (N,), indices into `class_names`.
        class_names: one for each class.
        name: what error messages call the set.
    """

    images: np.ndarray
    labels: np.ndarray
    class_names: Sequence[str]
    name: str = "the image set"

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

    def rows_by_class(self) -> list[np.ndarray]:
        sizes = np.bincount(self.labels.astype(np.int64), minlength=len(self.class_names))
        return np.split(np.argsort(self.labels, kind="stable"), np.cumsum(sizes))[:-1]
