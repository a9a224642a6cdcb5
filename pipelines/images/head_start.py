"""Decodes the first photos on the cores that stand idle while TensorFlow is imported."""

import concurrent.futures
import contextlib
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from mct_tf.pipelines.images.decoding import LEAST_REDUCED_SIDE, least_side, read_rgb
from mct_tf.pipelines.images.pillow_settings import pillow_settings
from mct_tf.utils import archives
from mct_tf.utils.errors import InputError
from mct_tf.utils.threads import cores

MOST_BYTES = 2**28
# A smaller file is decoded in no time, and would only compete with the import for Python's lock.
LEAST_FILE_BYTES = 2**18
MOST_THREADS = 4


class HeadStart:
    """The model is not known yet, so the pixels are those that `read_rgb` gives for any of up to 224 px."""

    def __init__(self) -> None:
        self._decoded: dict[Path, tuple[object, np.ndarray]] = {}
        self._bytes = 0

    @contextlib.contextmanager
    def decoding(self, paths: Sequence[Path]) -> Iterator[None]:
        """As many as there is time and room for."""
        stop, threads = threading.Event(), min(MOST_THREADS, cores() - 1)
        with pillow_settings(), concurrent.futures.ThreadPoolExecutor(MOST_THREADS) as pool:
            for first in range(threads):
                pool.submit(self._decode, paths[first::threads], stop)
            try:
                yield
            finally:
                stop.set()

    def take(self, path: Path, model_size: int | None) -> np.ndarray | None:
        """The pixels, once, if they suit the model and the file is still the same."""
        state, pixels = self._decoded.pop(path, (None, None))
        suits = model_size is not None and least_side(model_size) == LEAST_REDUCED_SIDE
        with contextlib.suppress(OSError):
            if pixels is not None and suits and state == archives.identity(path):
                return pixels
        return None

    def _decode(self, paths: Sequence[Path], stop: threading.Event) -> None:
        for path in paths:
            if stop.is_set() or self._bytes > MOST_BYTES:
                return
            # The ordinary reading names a bad file later.
            with contextlib.suppress(InputError, OSError):
                if (archives.size(path) or 0) >= LEAST_FILE_BYTES:
                    self._decoded[path] = archives.identity(path), read_rgb(path, model_size=LEAST_REDUCED_SIDE // 2)
                    self._bytes += self._decoded[path][1].nbytes
