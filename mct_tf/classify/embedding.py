"""Embeds many images in batches of bounded size."""

import numpy as np
import tensorflow as tf

from mct_tf.model import MCT
from mct_tf.utils import progress

# 128 images of 32 px, or 18 of 84 px.
PIXELS_PER_BATCH = 2**17


def batch_size(image_size: int) -> int:
    return max(1, PIXELS_PER_BATCH // image_size**2)


class Embedder:
    """Traces `model.embed` once, and follows the model's weights as they change."""

    def __init__(self, model: MCT) -> None:
        self._model = model
        images = tf.TensorSpec((None, model.image_size, model.image_size, 3), tf.uint8)
        self._embed = tf.function(model.embed, input_signature=[images], autograph=False)

    @property
    def bytes_per_image(self) -> int:
        return 4 * self._model.num_views * self._model.metric.embedding_length

    def __call__(self, images: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        """Embeddings (V, N, K) of uint8 images (N, H, W, 3), or of the N given rows of them."""
        model = self._model
        rows = np.arange(len(images)) if rows is None else rows
        embeddings = np.empty((model.num_views, len(rows), model.metric.embedding_length), np.float32)
        size = batch_size(model.image_size)
        with progress.task("Embedding", len(rows)) as task:
            for start in range(0, len(rows), size):
                batch = rows[start : start + size]
                embeddings[:, start : start + size] = self._embed(images[batch])
                task.advance(len(batch))
        return embeddings
