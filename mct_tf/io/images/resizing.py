"""The one resize that training, prediction and the exported graph share, so that they give the same pixels."""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

# TensorFlow copies its input twice. An image with more pixels than this is resized one channel at a time, which gives
# the same result with a third of the memory.
MAX_PIXELS_AT_ONCE = 2**26


class Resizing(NamedTuple):
    """Stretches whole images to one size, with antialiasing. Nothing is cropped.

    Attributes:
        size: The height of the result, in pixels.
        method: A method of `tf.image.resize`.
        width: The width of the result. By default it is a square.
    """

    size: int
    method: str = "bilinear"
    width: int | None = None

    @property
    def shape(self) -> tuple[int, int]:
        """The height and width of the result."""
        return self.size, self.width or self.size

    def batch(self, images: tf.Tensor) -> tf.Tensor:
        """Resizes uint8 images (N, H, W, channels) to (N, size, width, channels). It can be traced into a graph."""
        resized = tf.image.resize(images, self.shape, method=self.method, antialias=True)
        return tf.saturate_cast(tf.round(resized), tf.uint8)

    def one(self, pixels: np.ndarray) -> np.ndarray:
        """Resizes one uint8 array (H, W, 3) to (size, width, 3)."""
        height, width = pixels.shape[:2]
        if (height, width) == self.shape:
            return pixels
        if height * width <= MAX_PIXELS_AT_ONCE:
            return self._resize_array(pixels)
        channels = np.split(pixels, 3, axis=-1)
        return np.dstack([self._resize_array(channel) for channel in channels])

    def _resize_array(self, pixels: np.ndarray) -> np.ndarray:
        return self.batch(pixels[None])[0].numpy()
