"""What every metric offers: embeddings whose weighted means are prototypes, and distances between them.

Shapes: V views, Q queries, C classes, K the length of an embedding.
"""

import math
from collections.abc import Callable
from typing import Any

import keras
import tensorflow as tf


class Metric(keras.layers.Layer):
    """An embedding starts with the `map_length` features that distances compare. They are float32."""

    def __init__(self, global_pooling: bool = False, **kwargs: Any) -> None:
        super().__init__(autocast=False, **kwargs)
        self.global_pooling = global_pooling

    def build(self, queries_shape: tuple[Any, ...], prototypes_shape: Any = None) -> None:
        self.map_length = queries_shape[-1] if self.global_pooling else math.prod(queries_shape[-3:])
        self.embedding_length = self.map_length

    def call(self, queries: tf.Tensor, prototypes: tf.Tensor, training: bool = False) -> tf.Tensor:
        """Distances (Q, C) between the feature maps (Q, h, w, c) and (C, h, w, c)."""
        distances_to = self.distances_from(self.embed(queries, training)[None], training)
        return distances_to(self.embed(prototypes, training)[None])[0]

    def embed(self, maps: tf.Tensor, training: bool = False) -> tf.Tensor:
        """Feature maps (N, h, w, c) to embeddings (N, K)."""
        maps = tf.cast(maps, tf.float32)
        return tf.reduce_mean(maps, axis=(1, 2)) if self.global_pooling else tf.reshape(maps, (-1, self.map_length))

    def distances_from(self, queries: tf.Tensor, training: bool = False) -> Callable[[tf.Tensor], tf.Tensor]:
        """Does the work on queries (V, Q, K) once; the result maps prototypes (V, C, K) to (V, Q, C)."""
        raise NotImplementedError

    def scalars(self) -> dict[str, keras.Variable]:
        """The learned numbers that are worth a curve in TensorBoard."""
        return {weight.name: weight for weight in self.weights if weight.ndim == 0}

    def add_float32(self, name: str, shape: tuple[int, ...], initializer: Any) -> keras.Variable:
        return self.add_weight(name=name, shape=shape, initializer=initializer, autocast=False)

    def compute_output_shape(self, queries_shape: Any, prototypes_shape: Any = None) -> tuple[Any, Any]:
        return queries_shape[0], prototypes_shape[0] if prototypes_shape else None

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"global_pooling": self.global_pooling}
