"""Episodes whose queries come in any number and mix of classes."""

from typing import Any, NamedTuple

import numpy as np

UNEQUAL_SHOTS = (1, 1, 2, 3, 5)
MIXES = ("balanced", "Dirichlet(2)", "two classes", "one class")


class Case(NamedTuple):
    shots: int | str  # Or "unequal".
    mix: str
    queries: int  # In all.
    ways: int = 5

    @property
    def shot_counts(self) -> np.ndarray:
        return np.resize(UNEQUAL_SHOTS if self.shots == "unequal" else self.shots, self.ways)

    def draw(self, generator: np.random.Generator, rows_by_class: list[np.ndarray]) -> tuple[Any, Any] | None:
        """The rows of the support, by class, and then of the queries; and the queries' labels.

        Classes that are too small for their draw are drawn again. None if that keeps happening.
        """
        sizes, shots = np.array([len(rows) for rows in rows_by_class]), self.shot_counts
        for _ in range(200):
            classes, counts = generator.choice(len(sizes), self.ways, replace=False), self._query_counts(generator)
            if (shots + counts <= sizes[classes]).all():
                drawn = [generator.permutation(rows_by_class[each]) for each in classes]
                support = [rows[:k] for rows, k in zip(drawn, shots, strict=True)]
                queries = [rows[k : k + n] for rows, k, n in zip(drawn, shots, counts, strict=True)]
                return np.concatenate(support + queries), np.repeat(np.arange(self.ways), counts)
        return None

    def _query_counts(self, generator: np.random.Generator) -> np.ndarray:
        if self.mix == "Dirichlet(2)":
            return generator.multinomial(self.queries, generator.dirichlet(np.full(self.ways, 2)))
        present = generator.permutation(self.ways)[
            : {"balanced": self.ways, "two classes": 2, "one class": 1}[self.mix]
        ]
        return np.bincount(np.resize(present, self.queries), minlength=self.ways)
