"""Embeds an array of images in batches whose size suits the device.

Shapes: V views of an image, N images of H by W pixels, K the length of an embedding.
"""

import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import tensorflow as tf

from mct_tf.encoders.runtime import CONCURRENT_CPU_BATCHES, batch_size
from mct_tf.layers.devices import announce, has_gpu
from mct_tf.utils.chunks import chunk_slices
from mct_tf.utils.forks import before_running_tensorflow
from mct_tf.utils.threads import map_in_threads

if TYPE_CHECKING:
    from mct_tf.encoders.networks.pretrained import PretrainedNetwork
    from mct_tf.model import MCT


def trace_for_images(function: Callable[[tf.Tensor], Any], policy_name: str, height: int, width: int) -> Any:
    """Returns the graph of a function of uint8 images (N, H, W, 3), and tells the user where it will run."""
    announce(policy_name)
    images = tf.TensorSpec((None, height, width, 3), tf.uint8)
    return tf.function(function, autograph=False).get_concrete_function(images)


class Embedder:
    """Runs a model's `embed` as a TensorFlow graph. The graph is traced once, and follows changes to the weights."""

    def __init__(self, model: "MCT | PretrainedNetwork") -> None:
        self._model = model
        self._graph: Callable[[tf.Tensor], tf.Tensor] | None = None
        self._tracing_lock = threading.Lock()
        self._gpu_batch_size = batch_size(model.image_size, on_gpu=True)

    @property
    def bytes_per_image(self) -> int:
        """The size of one image's embeddings in all views."""
        return np.dtype(np.float32).itemsize * self._model.num_views * self._model.metric.embedding_length

    def __call__(
        self, images: np.ndarray, rows: np.ndarray | None = None, advance: Callable[[int], None] = lambda count: None
    ) -> np.ndarray:
        """Returns float32 embeddings (V, N, K).

        Args:
            images: uint8 images (N, H, W, 3). It may be memory-mapped, since only a few batches are read at once.
            rows: If given, only the images with these N indices are embedded.
            advance: Is called with the number of images that have just been finished.
        """
        before_running_tensorflow()
        graph = self._traced_graph()
        indices = np.arange(len(images)) if rows is None else rows
        on_gpu = has_gpu()
        batches = list(chunk_slices(len(indices), batch_size(self._model.image_size, on_gpu)))
        if on_gpu:
            # A GPU leaves no idle cores to fill, and other threads would not see the caller's `tf.device`.
            results = (self._run_on_gpu(graph, images[indices[batch]]) for batch in batches)
        else:
            inputs = (tf.constant(images[indices[batch]]) for batch in batches)
            results = map_in_threads(graph, inputs, CONCURRENT_CPU_BATCHES)

        embeddings = np.empty((self._model.num_views, len(indices), self._model.metric.embedding_length), np.float32)
        for batch, result in zip(batches, results, strict=True):
            embeddings[:, batch] = result
            advance(result.shape[1])
        return embeddings

    def _traced_graph(self) -> Callable[[tf.Tensor], tf.Tensor]:
        with self._tracing_lock:
            if self._graph is None:
                size = self._model.image_size
                self._graph = trace_for_images(self._model.embed, self._model.dtype_policy.name, size, size)
            return self._graph

    def _run_on_gpu(self, graph: Callable[[tf.Tensor], tf.Tensor], images: np.ndarray) -> np.ndarray:
        """Embeds one batch. If the GPU runs out of memory, this and all later batches are run in smaller pieces."""
        while True:
            pieces = chunk_slices(len(images), self._gpu_batch_size)
            try:
                return np.concatenate([graph(tf.constant(images[piece])) for piece in pieces], axis=1)
            except tf.errors.ResourceExhaustedError:
                failed_size = min(self._gpu_batch_size, len(images))
                if failed_size == 1:
                    raise
                self._gpu_batch_size = failed_size // 2
