"""The one resize that training, prediction and the exported graph share."""

import numpy as np
import tensorflow as tf


def resize(images: tf.Tensor, size: int) -> tf.Tensor:
    """Stretches whole uint8 images (N, H, W, 3) to (N, size, size, 3), with antialiasing."""
    resized = tf.image.resize(images, (size, size), method="bilinear", antialias=True)
    return tf.saturate_cast(tf.round(resized), tf.uint8)


def fit_to_size(pixels: np.ndarray, size: int) -> np.ndarray:
    """One uint8 image (H, W, 3) to (size, size, 3)."""
    return pixels if pixels.shape[:2] == (size, size) else resize(pixels[None], size)[0].numpy()
