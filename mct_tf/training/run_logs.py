"""A run's TensorBoard curves and pictures."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import tensorflow as tf

from mct_tf.utils.errors import InputError


class RunLogs:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._writers: dict[str, tf.summary.SummaryWriter] = {}

    def scalars(self, part: str, step: int, values: Mapping[str, float]) -> None:
        with self._writing(part, step):
            for name, value in values.items():
                tf.summary.scalar(name, value)

    def pictures(self, part: str, step: int, pictures: Mapping[str, np.ndarray]) -> None:
        """Each picture is uint8 (H, W, channels)."""
        with self._writing(part, step):
            for name, pixels in pictures.items():
                tf.summary.image(name, pixels[None])

    def close(self) -> None:
        for writer in self._writers.values():
            with contextlib.suppress(tf.errors.OpError):  # Everything was flushed, or has been reported.
                writer.close()

    @contextlib.contextmanager
    def _writing(self, part: str, step: int) -> Iterator[None]:
        try:
            if part not in self._writers:
                self._writers[part] = tf.summary.create_file_writer(str(self._folder / part))
            with self._writers[part].as_default(step=step):
                yield
            self._writers[part].flush()
        except tf.errors.OpError as error:
            raise InputError(
                f"Cannot write in {self._folder}: {error.message.splitlines()[0]}. The last checkpoint is intact; "
                "free some space, and repeat the command to resume."
            ) from error
