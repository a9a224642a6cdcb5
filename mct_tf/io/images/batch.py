"""Reads a batch of images on all cores, and keeps track of those that could not be read."""

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from PIL import Image

from mct_tf.io.images.decoding import ImageLike, combine_read_errors
from mct_tf.io.images.pixel_budget import holding_pixels
from mct_tf.utils import progress
from mct_tf.utils.errors import InputError
from mct_tf.utils.threads import map_in_threads

Result = TypeVar("Result")

# After an unreadable image, this many of the next ones are tried before the error is raised. One run then names all
# the bad files of a usual support set, while a huge batch still fails soon.
MAX_IMAGES_CHECKED_AFTER_ERROR = 1000


class ImageBatch:
    """Images that are still to be read, with a policy for the unreadable ones.

    The reading methods take a `reader`. That is a function that decodes one image and returns something small, such as
    resized pixels. It raises an `InputError` for an unreadable image, and it runs in several threads at once.

    Args:
        images: The images.
        skip_unreadable: Whether an unreadable image is left out. Otherwise it raises an `InputError`.
        may_skip_all: Whether every image may be left out. Otherwise a batch without a readable image is an error.

    Attributes:
        skipped: The reason for each image that was left out so far, by its position in `images`.
    """

    def __init__(self, images: list[ImageLike], skip_unreadable: bool = False, may_skip_all: bool = False) -> None:
        self._images = images
        self._may_skip_all = may_skip_all
        # A lone image that may not be skipped should fail with its own error, rather than with one about the batch.
        self._skips_unreadable = skip_unreadable and (len(images) > 1 or may_skip_all)
        self.skipped: dict[int, str] = {}

    def __len__(self) -> int:
        return len(self._images)

    def __getitem__(self, position: int) -> ImageLike:
        return self._images[position]

    @property
    def readable_positions(self) -> list[int]:
        """The position of each image that was not left out."""
        return [position for position in range(len(self)) if position not in self.skipped]

    @property
    def paths(self) -> list[str | None]:
        """The path of each image that was not left out, or None for an image that was given in memory."""
        kept_images = [self[position] for position in self.readable_positions]
        return [os.fspath(image) if isinstance(image, str | os.PathLike) else None for image in kept_images]

    def read(self, reader: Callable[[ImageLike], Result], positions: Sequence[int]) -> Iterator[tuple[int, Result]]:
        """Yields the position and the reader's result for each readable image among `positions`, in their order.

        Raises:
            InputError: If an image is unreadable and may not be skipped.
        """

        def read_or_error(position: int) -> Result | InputError:
            try:
                # The decoded pixels count toward the memory budget until the reader has shrunk them.
                with holding_pixels():
                    return reader(self[position])
            except InputError as error:
                return error

        # The same Pillow image may be in the batch twice, and two threads must not load it at once.
        has_pillow_images = any(isinstance(self[position], Image.Image) for position in positions)
        results = map_in_threads(read_or_error, positions, threads=1 if has_pillow_images else None)
        with contextlib.closing(results):
            for position, result in zip(positions, results, strict=True):
                if not isinstance(result, InputError):
                    yield position, result
                elif self._skips_unreadable:
                    self.skipped[position] = str(result)
                else:
                    results.close()  # This stops the threads that are reading ahead.
                    raise combine_read_errors([result, *self._errors_after(position, read_or_error)])
        if len(self.skipped) == len(self) and not self._may_skip_all:
            raise InputError(f"None of the {len(self)} images can be read. The first: {self.skipped[0]}")

    def read_all(self, reader: Callable[[ImageLike], Result]) -> list[Result]:
        """Returns the reader's result for every readable image, and shows the progress."""
        results = []
        for chunk in self.read_parts(reader, size=len(self), description="Reading"):
            results.extend(chunk)
        return results

    def read_parts(self, reader: Callable[[ImageLike], Result], size: int, description: str) -> Iterator[list[Result]]:
        """Yields the reader's results in lists of at most `size`, and shows the progress under `description`."""
        chunk = []
        with progress.task(description, len(self)) as task:
            for _, result in self.read(reader, range(len(self))):
                chunk.append(result)
                task.advance()
                if len(chunk) == size:
                    yield chunk
                    chunk = []
        if chunk:
            yield chunk

    def _errors_after(self, position: int, read_or_error: Callable[[int], object]) -> list[InputError]:
        """Tries the images that follow a position, and returns the errors of the unreadable ones."""
        stop = min(len(self), position + 1 + MAX_IMAGES_CHECKED_AFTER_ERROR)
        results = map(read_or_error, range(position + 1, stop))
        return [result for result in results if isinstance(result, InputError)]
