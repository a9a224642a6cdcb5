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

SIDE = 128


class Thumbnails:
    def __init__(self, cache: bool) -> None:
        self._cache = FileResults(f"thumbnail of {SIDE} px", cache)
        self._keys: dict[Path, bytes | None] = {}
        self._made: dict[Path, bytes] = {}

    def watch(self, path: Path) -> WatchedFile:
        """The file, for a classifier. If that decodes it, the thumbnail is made on the way."""
        self._keys[path] = self._cache.key(path)
        return WatchedFile(path, self._make)

    def of(self, paths: Iterable[Path]) -> dict[Path, bytes | InputError]:
        """An error stands for a file that has changed since it was classified."""
        keys = {path: self._keys[path] if path in self._keys else self._cache.key(path) for path in paths}
        cached = self._cache.get(key for path, key in keys.items() if path not in self._made)

        def find(path: Path) -> bytes | InputError:
            try:
                if path not in self._made and keys[path] not in cached:
                    self._make(path, read_rgb(path, model_size=SIDE))
            except InputError as error:
                return error
            return self._made.get(path) or cached[keys[path]]

        found = {}
        with progress.task("Drawing the report", len(keys)) as task:
            for path, thumbnail in zip(keys, in_threads(find, keys), strict=True):
                found[path] = thumbnail
                task.advance()
        made = (path for path in keys if path in self._made)
        self._cache.put({self._cache.confirmed(keys[path], path): self._made[path] for path in made})
        return found

    def _make(self, path: Path, pixels: np.ndarray) -> None:
        image, file = Image.fromarray(pixels), io.BytesIO()
        image.thumbnail((SIDE, SIDE))
        image.save(file, "JPEG", quality=85)
        self._made[path] = file.getvalue()
