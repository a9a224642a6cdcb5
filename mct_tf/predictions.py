"""What a classifier answers."""

import dataclasses
from typing import Any

import numpy as np


@dataclasses.dataclass(frozen=True, eq=False)
class Predictions:
    """The answers for Q queries among C classes, in the order of the queries.

    Attributes:
        classes: the C class names, sorted.
        probabilities: (Q, C).
        paths: each query's file, or None for one that came from memory.
        skipped: with `skip_unreadable`, why each image that has no row was left out, by its position among all.
    """

    classes: list[str]
    probabilities: np.ndarray
    paths: list[str | None]
    skipped: dict[int, str] = dataclasses.field(default_factory=dict)

    @property
    def labels(self) -> list[str]:
        """The likeliest class of each query."""
        return [self.classes[index] for index in self.probabilities.argmax(axis=1)]

    @property
    def confidence(self) -> np.ndarray:
        """The probability (Q,) of that class."""
        return self.probabilities.max(axis=1)

    def records(self) -> list[dict[str, Any]]:
        """One plain dict for each query, as `mct predict --json` prints them."""
        return [
            {
                "path": path,
                "label": label,
                "confidence": max(row),
                "probabilities": dict(zip(self.classes, row, strict=True)),
            }
            for path, label, row in zip(self.paths, self.labels, self.probabilities.tolist(), strict=True)
        ]
