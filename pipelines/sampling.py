"""Decides which images make each episode."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mct_tf.errors import InputError, name_some
from mct_tf.pipelines.image_set import ImageSet


class EpisodeRows(NamedTuple):
    """An episode as rows of an image set. S support images, Q queries, C classes."""

    support: np.ndarray  # (S,)
    support_labels: np.ndarray  # (S,), from 0 to C - 1
    queries: np.ndarray  # (Q,)
    query_labels: np.ndarray  # (Q,)
    class_ids: np.ndarray  # (C,), the class of the image set behind each label


def check_episodes_fit(name: str, class_sizes: Mapping[str, int], ways: int, shots: int, queries: int) -> None:
    """Raises unless classes of these sizes can fill every episode."""
    for key, value, least in (("ways", ways, 2), ("shots", shots, 1), ("queries", queries, 1)):
        if value < least:
            raise InputError(f"{key} must be at least {least}. Received: {value}")
    if len(class_sizes) < ways:
        raise InputError(
            f"{ways}-way episodes need at least {ways} classes, but {name} has {len(class_sizes)}. "
            "Add classes or ask for fewer ways."
        )
    small = [f"{label} ({size})" for label, size in class_sizes.items() if size < shots + queries]
    if small:
        raise InputError(
            f"Episodes of {shots} shots and {queries} queries need {shots + queries} images of each class, "
            f"but these classes in {name} have too few: {name_some(small)}. "
            "Add images, remove those classes, or ask for fewer shots or queries."
        )


class EpisodeSampler:
    """Draws episode n from the seed and n alone.

    With `dirichlet`, the classes' shares of the `ways * queries` queries are drawn from a symmetric
    Dirichlet distribution of that concentration. A class gives at most the images it has.
    """

    def __init__(
        self, images: ImageSet, ways: int, shots: int, queries: int, seed: int, dirichlet: float | None = None
    ) -> None:
        self._rows = images.rows_by_class()
        sizes = {name: len(rows) for name, rows in zip(images.class_names, self._rows, strict=True)}
        check_episodes_fit(images.name, sizes, ways, shots, queries)
        if seed < 0:
            raise InputError(f"seed must not be negative. Received: {seed}")
        if dirichlet is not None and not 0 < dirichlet < np.inf:
            raise InputError(f"dirichlet must be a positive number. Received: {dirichlet}")
        self._ways, self._shots, self._queries = ways, shots, queries
        self._seed, self._dirichlet = seed, dirichlet

    def __call__(self, number: int) -> EpisodeRows:
        generator = np.random.default_rng([self._seed, int(number)])
        class_ids = generator.choice(len(self._rows), self._ways, replace=False)
        shuffled = [generator.permutation(self._rows[class_id]) for class_id in class_ids]
        counts = self._query_counts(generator, np.array([len(rows) - self._shots for rows in shuffled]))
        labels = np.arange(self._ways, dtype=np.int32)
        return EpisodeRows(
            support=np.concatenate([rows[: self._shots] for rows in shuffled]),
            support_labels=np.repeat(labels, self._shots),
            queries=np.concatenate([rows[self._shots :][:n] for rows, n in zip(shuffled, counts, strict=True)]),
            query_labels=np.repeat(labels, counts),
            class_ids=class_ids.astype(np.int32),
        )

    def _query_counts(self, generator: np.random.Generator, available: np.ndarray) -> np.ndarray:
        if self._dirichlet is None:
            return np.full(self._ways, self._queries)
        total = self._ways * self._queries
        wanted = total * generator.dirichlet(np.full(self._ways, self._dirichlet))
        counts = np.minimum(wanted.astype(int), available)
        while counts.sum() < total:
            counts[np.argmax(np.where(counts < available, wanted - counts, -np.inf))] += 1
        return counts
