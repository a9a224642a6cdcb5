"""The one resize that training, prediction and the exported graph share."""

from collections.abc import Sequence

import numpy as np
import tensorflow as tf

from mct_tf import progress
from mct_tf.pipelines.decoding import ImageLike, read_rgb


def resize(images: tf.Tensor, size: int) -> tf.Tensor:
    """Stretches whole uint8 images (N, H, W, 3) to (N, size, size, 3), with antialiasing."""
    resized = tf.image.resize(images, (size, size), method="bilinear", antialias=True)
    return tf.saturate_cast(tf.round(resized), tf.uint8)


def fit_to_size(pixels: np.ndarray, size: int) -> np.ndarray:
    """One uint8 image (H, W, 3) to (size, size, 3)."""
    return pixels if pixels.shape[:2] == (size, size) else resize(pixels[None], size)[0].numpy()


def load_images(images: Sequence[ImageLike] | np.ndarray, size: int) -> np.ndarray:
    """Decodes and resizes N images to uint8 (N, size, size, 3)."""
    loaded = np.empty((len(images), size, size, 3), np.uint8)
    with progress.task("Reading", len(images)) as task:
        for row, image in enumerate(images):
            loaded[row] = fit_to_size(read_rgb(image), size)
            task.advance()
    return loaded
