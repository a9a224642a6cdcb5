"""Reads a batch of images one at a time, and remembers which could be read."""

import itertools
import os
from collections.abc import Callable, Iterator
from typing import TypeVar

from mct_tf.pipelines.images.decoding import ImageLike
from mct_tf.utils import progress
from mct_tf.utils.errors import InputError

T = TypeVar("T")


class ImageBatch:
    """With `skip_unreadable`, a bad image costs only its own answer.

    Attributes:
        paths: the file of each image read so far, or None for one that came from memory.
        skipped: the reason for each image left out, by its position among all.
    """

    def __init__(self, images: list[ImageLike], skip_unreadable: bool = False) -> None:
        self._images = images
        self._skip_unreadable = skip_unreadable
        self.paths: list[str | None] = []
        self.skipped: dict[int, str] = {}

    def __len__(self) -> int:
        return len(self._images)

    def read(self, reader: Callable[[ImageLike], T], task: progress.Task) -> Iterator[T]:
        for position, image in enumerate(self._images):
            try:
                result = reader(image)
            except InputError as error:
                if not self._skip_unreadable or len(self) == 1:
                    raise
                self.skipped[position] = str(error)
            else:
                self.paths.append(os.fspath(image) if isinstance(image, str | os.PathLike) else None)
                yield result
            task.advance()
        if not self.paths:
            raise InputError(f"None of the {len(self)} images can be read. The first: {self.skipped[0]}")

    def read_all(self, reader: Callable[[ImageLike], T]) -> list[T]:
        with progress.task("Reading", len(self)) as task:
            return list(self.read(reader, task))

    def read_parts(self, reader: Callable[[ImageLike], T], size: int, task: progress.Task) -> Iterator[list[T]]:
        """At most `size` at a time."""
        results = self.read(reader, task)
        while part := list(itertools.islice(results, size)):
            yield part
