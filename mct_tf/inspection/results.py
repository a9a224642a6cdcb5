"""The result of inspecting a batch of photos.

Shapes: Q photos, on a grid of h by w patches.
"""

import dataclasses
import os
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from mct_tf.io import sorting
from mct_tf.io.images.heat_maps import enlarge_map
from mct_tf.io.inputs.photo_columns import photo_columns
from mct_tf.utils.frames import as_frame

GOOD = "good"
DEFECTIVE = "defective"


@dataclasses.dataclass(frozen=True, eq=False)
class Inspections:
    """The answers for Q photos, in their order.

    Attributes:
        paths: each photo's file, or None for a photo that came from memory.
        scores: (Q,). Higher is worse.
        threshold: a photo with a higher score is defective.
        defective: (Q,), the decisions. They are also true for another product, and for all photos of a group in which
            one is defective.
        other_product: (Q,), whether a photo has nothing in common with the good examples.
        peaks: (Q, 2), the x and y of each photo's worst spot, in pixels of the upright photo.
        kinds: the kind of each photo's defect. It is None for a good photo, and if the bad examples name no kinds.
        skipped: with `skip_unreadable`, why each unreadable image was left out, by its position among all images.
    """

    paths: list[str | None]
    scores: np.ndarray
    threshold: float
    defective: np.ndarray
    other_product: np.ndarray
    peaks: np.ndarray
    kinds: list[str | None]
    skipped: dict[int, str]
    _maps: np.ndarray = dataclasses.field(repr=False)  # (Q, h, w)
    _sizes: np.ndarray = dataclasses.field(repr=False)  # (Q, 2): each photo's width and height.
    _groups: Sequence[Hashable] = dataclasses.field(repr=False)

    def __len__(self) -> int:
        return len(self.scores)

    def heat_map(self, index: int, size: tuple[int, int] | None = None) -> np.ndarray:
        """Returns how unusual each pixel of one photo is, on the scale of the scores.

        Args:
            index: the photo's row.
            size: the width and height of the result. By default they are those of the upright photo.

        Returns:
            A float32 array (height, width).
        """
        width, height = size or self._sizes[index].tolist()
        return enlarge_map(self._maps[index], (width, height))

    def records(self) -> list[dict[str, Any]]:
        """Returns one plain dict for each photo, as `mct inspect --json` prints them."""
        return [
            {
                "path": self.paths[row],
                "score": float(self.scores[row]),
                "defective": bool(self.defective[row]),
                "peak": self.peaks[row].tolist(),
                "kind": self.kinds[row],
                "other_product": bool(self.other_product[row]),
            }
            for row in range(len(self))
        ]

    def to_frame(self) -> Any:
        """Returns a pandas DataFrame with the columns of the CSV file."""
        return as_frame(table_columns(self))

    def sort_into(self, folder: str | os.PathLike[str]) -> None:
        """Copies each file into `folder/good`, `folder/defective` or, if kinds are known, `folder/defective/KIND`.

        Raises:
            InputError: if a photo came from memory and so has no file, or if the copies cannot be written.
        """
        sorting.sort_answers(folder, self.paths, decisions(self))


# The helpers below are functions, not methods, because every member of `Inspections` is public.


def decisions(inspections: Inspections) -> list[str]:
    """Returns "good", "defective" or "defective/KIND" for each photo."""
    names = []
    for is_defective, kind in zip(inspections.defective, inspections.kinds, strict=True):
        if not is_defective:
            names.append(GOOD)
        else:
            names.append(DEFECTIVE if kind is None else f"{DEFECTIVE}/{kind}")
    return names


def table_columns(inspections: Inspections) -> dict[str, Any]:
    """Returns the columns of `to_frame` and of the CSV file, by their headings."""
    return {
        "path": inspections.paths,
        "score": inspections.scores,
        "defective": inspections.defective,
        "peak_x": inspections.peaks[:, 0],
        "peak_y": inspections.peaks[:, 1],
        "kind": inspections.kinds,
        "other_product": inspections.other_product,
        **photo_columns(inspections.paths, inspections._groups),
    }


def photo_size(inspections: Inspections, row: int) -> tuple[int, int]:
    """Returns the width and height of an upright photo."""
    width, height = inspections._sizes[row].tolist()
    return width, height
