"""Keeps embeddings in a temporary file when there are too many for memory."""

import contextlib
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

import numpy as np
import tensorflow as tf

from mct_tf.utils.cache import cache_folder
from mct_tf.utils.errors import InputError


class Spool:
    """Gives its parts back in order, any number of times."""

    def __init__(self, file: IO[bytes], parts: Iterable[np.ndarray]) -> None:
        self._file = file
        self._shapes = []
        for part in parts:
            file.write(part.data)
            self._shapes.append(part.shape)

    def __iter__(self) -> Iterator[tf.Tensor]:
        self._file.seek(0)
        for shape in self._shapes:
            yield tf.constant(np.fromfile(self._file, np.float32, np.prod(shape)).reshape(shape))


@contextlib.contextmanager
def spooled(parts: Iterable[np.ndarray]) -> Iterator[Spool]:
    # The system's temporary folder comes second, because it is often in memory itself.
    folder = cache_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        folder = Path(tempfile.gettempdir())
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            yield Spool(file, parts)
    except OSError as error:
        raise InputError(
            f"Cannot keep the embeddings of so many images in {folder}: {error.strerror or error}. "
            "Make room there, or set MCT_CACHE_DIR to another folder."
        ) from error
