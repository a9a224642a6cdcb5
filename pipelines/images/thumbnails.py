"""Small JPEGs of image files, made from the pixels that were decoded for the model where possible."""

import io
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from PIL import Image

from mct_tf.pipelines.images.decoding import WatchedFile, read_rgb
from mct_tf.utils import progress
from mct_tf.utils.errors import InputError
from mct_tf.utils.file_results import FileResults
from mct_tf.utils.threads import in_threads

SIDE = 160


class Thumbnails:
    def __init__(self, cache: bool, side: int = SIDE) -> None:
        self._cache, self._side = FileResults(f"thumbnail of {side} px", cache), side
        self._keys: dict[Path, bytes | None] = {}
        self._made: dict[Path, bytes] = {}

    def watch(self, path: Path) -> WatchedFile:
        """The file, for a classifier. If that decodes it, the thumbnail is made on the way."""
        self._keys[path] = self._cache.key(path)
        return WatchedFile(path, self._make)

    def of(self, paths: Iterable[Path]) -> dict[Path, bytes | InputError]:
        """An error stands for a file that has changed since it was classified."""
        keys = {path: self._keys[path] if path in self._keys else self._cache.key(path) for path in paths}
        self._keys |= keys
        cached = self._cache.get(key for path, key in keys.items() if path not in self._made)

        def find(path: Path) -> bytes | InputError:
            try:
                if path not in self._made and keys[path] not in cached:
                    self._make(path, read_rgb(path, model_size=self._side))
            except InputError as error:
                return error
            return self._made.get(path) or cached[keys[path]]

        found = {}
        with progress.task("Making thumbnails", len(keys)) as task:
            for path, thumbnail in zip(keys, in_threads(find, keys), strict=True):
                found[path] = thumbnail
                task.advance()
        self.store()
        return found

    def one(self, path: Path) -> bytes:
        """Through the cache alone, so that any thread may ask and none stays in memory."""
        key = self._cache.key(path)
        if (thumbnail := self._cache.get([key]).get(key)) is None:
            thumbnail = as_jpeg(read_rgb(path, model_size=self._side), self._side)
            self._cache.put({self._cache.confirmed(key, path): thumbnail})
        return thumbnail

    def store(self) -> None:
        """Moves those that were made from memory to the cache."""
        made = {path: self._made.pop(path) for path in list(self._made)}
        self._cache.put({self._cache.confirmed(self._keys[path], path): each for path, each in made.items()})

    def _make(self, path: Path, pixels: np.ndarray) -> None:
        self._made[path] = as_jpeg(pixels, self._side)


def as_jpeg(pixels: np.ndarray, side: int) -> bytes:
    """Of pixels (H, W, 3), shrunk until neither side is longer than `side`."""
    image, file = Image.fromarray(pixels), io.BytesIO()
    image.thumbnail((side, side))
    image.save(file, "JPEG", quality=85)
    return file.getvalue()
