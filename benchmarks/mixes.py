"""Episodes whose queries come in any number and mix of classes."""

from typing import NamedTuple

import numpy as np

UNEQUAL_SHOTS = (1, 1, 2, 3, 5)
MIXES = BALANCED, DIRICHLET, TWO_CLASSES, ONE_CLASS = ("balanced", "Dirichlet(2)", "two classes", "one class")
# A case must fit its classes this often, or drawing again would change what it measures.
LEAST_FITTING = 0.2


class Case(NamedTuple):
    shots: int | str  # Or "unequal".
    mix: str
    queries: int  # In all.
    ways: int = 5
    # With this many further queries of each class, the others are unlabeled images that make one update.
    apart: int = 0

    @property
    def shot_counts(self) -> np.ndarray:
        return np.resize(UNEQUAL_SHOTS if self.shots == "unequal" else self.shots, self.ways)

    def fits(self, rows_by_class: list[np.ndarray]) -> bool:
        """Whether the classes are enough, and large enough."""
        generator = np.random.default_rng(0)
        tries = (self._try(generator, rows_by_class) is not None for _ in range(200))
        return self.ways <= len(rows_by_class) and sum(tries) >= 200 * LEAST_FITTING

    def draw(self, generator: np.random.Generator, rows_by_class: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The rows of the support, the queries and those apart, each by class; and the labels of all but the support.

        Classes that are too small for their draw are drawn again, so the case must fit.
        """
        while (choice := self._try(generator, rows_by_class)) is None:
            pass
        classes, counts = choice
        drawn = [generator.permutation(rows_by_class[each]) for each in classes]
        by_class = [np.split(rows, ends) for rows, ends in zip(drawn, counts.cumsum(axis=0).T, strict=True)]
        rows = np.concatenate([parts[role] for role in range(len(counts)) for parts in by_class])
        return rows, np.concatenate([np.repeat(np.arange(self.ways), each) for each in counts[1:]])

    def _try(
        self, generator: np.random.Generator, rows_by_class: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """Classes (C,) and their images (3, C) in each role, unless a class has too few."""
        classes = generator.choice(len(rows_by_class), self.ways, replace=False)
        counts = np.stack([self.shot_counts, self._query_counts(generator), np.full(self.ways, self.apart)])
        return (classes, counts) if (counts.sum(axis=0) <= [len(rows_by_class[c]) for c in classes]).all() else None

    def _query_counts(self, generator: np.random.Generator) -> np.ndarray:
        if self.mix == DIRICHLET:
            return generator.multinomial(self.queries, generator.dirichlet(np.full(self.ways, 2)))
        present = generator.permutation(self.ways)[: {BALANCED: self.ways, TWO_CLASSES: 2, ONE_CLASS: 1}[self.mix]]
        return np.bincount(np.resize(present, self.queries), minlength=self.ways)
