"""The learned metrics: distances between unit-length feature maps, scaled by a small network g.

The first convolution of g is linear, so on a prototype it equals the weighted mean of its results on the
members. An *embedding* is therefore a flattened feature map followed by that convolution of it. Prototypes
are means of embeddings, and no prototype update needs a convolution.

Shapes: V views, Q queries, C classes, K the length of an embedding.
"""

import math
from collections.abc import Callable
from typing import Any

import keras
import tensorflow as tf

from mct_tf.layers.metrics.metric import Metric
from mct_tf.layers.normalized_conv import NormalizedConv, fan_in_normal
from mct_tf.utils.errors import InputError

EPSILON = 1e-5
# Keeps the direction of an all-zero map at zero rather than NaN.
SMALLEST_SQUARED_NORM = 1e-24


class ScaledMetric(Metric):
    """What the two metrics share. Everything after the first convolution is float32."""

    maps_per_input: int

    def __init__(self, hidden_units: int = 128, global_pooling: bool = False, **kwargs: Any) -> None:
        super().__init__(global_pooling, **kwargs)
        self.hidden_units = hidden_units

    def build(self, queries_shape: tuple[Any, ...], prototypes_shape: Any = None) -> None:
        height, width, channels = queries_shape[-3:]
        if min(height, width) < 4:
            raise InputError(
                f"The metric needs a feature map of at least 4x4, but the backbone gives {height}x{width}. "
                "Use larger images (data.image_size) or pool in fewer blocks (model.pooling)."
            )
        super().build(queries_shape)
        filters = max(1, channels * self.maps_per_input // 2)
        self.convolved_shape = (height - 2, width - 2, filters)
        self.embedding_length = self.map_length + self.maps_per_input * math.prod(self.convolved_shape)
        self.pooled_length = ((height - 2) // 2) * ((width - 2) // 2) * filters

        self.conv = NormalizedConv(filters, 3, "VALID", EPSILON, name="conv", dtype=self.dtype_policy)
        self.conv.build((None, height, width, channels * self.maps_per_input))
        self.hidden = NormalizedConv(self.hidden_units, 1, "VALID", EPSILON, name="hidden", dtype="float32")
        self.hidden.build((None, 1, 1, self.pooled_length))
        self.conv.trainable = self.hidden.trainable = self.trainable
        self.out_kernel = self.add_float32("out_kernel", (self.hidden_units, 1), fan_in_normal())
        self.out_bias = self.add_float32("out_bias", (1,), "zeros")
        self.alpha = self.add_float32("alpha", (), "zeros")
        self.beta = self.add_float32("beta", (), "zeros")

    def embed(self, maps: tf.Tensor, training: bool = False) -> tf.Tensor:
        kernels = tf.split(self.conv.kernel_for(training), self.maps_per_input, axis=2)
        convolved = [self.conv.convolve(maps, kernel, training) for kernel in kernels]
        flat = [tf.cast(tf.reshape(part, (-1, math.prod(self.convolved_shape))), tf.float32) for part in convolved]
        return tf.concat([super().embed(maps), *flat], axis=1)

    def _parts(self, embeddings: tf.Tensor) -> list[tf.Tensor]:
        """The map, then each convolution of it. A split has a far cheaper gradient than slices."""
        return tf.split(embeddings, [self.map_length, *[math.prod(self.convolved_shape)] * self.maps_per_input], -1)

    def _unit_maps(self, embeddings: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """The maps at unit length (V, N, D), and their squared length (V, N): one, or zero for a zero map."""
        unit = tf.math.l2_normalize(self._parts(embeddings)[0], -1, SMALLEST_SQUARED_NORM)
        return unit, tf.reduce_sum(tf.square(unit), axis=-1)

    def _scale(self, convolved: tf.Tensor, training: bool) -> tf.Tensor:
        """The rest of g: flattened results of its convolution (..., P) to scales (...)."""
        hidden = self.conv.normalize(tf.reshape(convolved, (-1, *self.convolved_shape)), training)
        hidden = tf.nn.relu(tf.nn.max_pool2d(hidden, 2, 2, "VALID"))
        hidden = tf.reshape(hidden, (-1, self.pooled_length)) @ self.hidden.kernel_for(training)[0, 0]
        hidden = tf.nn.relu(self.hidden.normalize(hidden[:, None, None], training))[:, 0, 0]
        squashed = tf.sigmoid(hidden @ self.out_kernel + self.out_bias)
        scale = tf.exp(self.alpha) * squashed + tf.exp(self.beta)
        return tf.reshape(scale, tf.shape(convolved)[:-1])

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"hidden_units": self.hidden_units}


@keras.saving.register_keras_serializable("mct_tf")
class InstanceMetric(ScaledMetric):
    """Instance-wise scaling, `|u(q) / g(q) - u(p) / g(p)|^2`, where u is the map at unit length.

    Args:
        hidden_units: the width of the dense layer in g.
        global_pooling: u is taken of the map's mean over positions. g still reads the whole map.
    """

    maps_per_input = 1

    def scales(self, embeddings: tf.Tensor, training: bool = False) -> tf.Tensor:
        """g of each embedding: (V, N, K) to (V, N)."""
        return self._scale(self._parts(embeddings)[1], training)

    def distances_from(self, queries: tf.Tensor, training: bool = False) -> Callable[[tf.Tensor], tf.Tensor]:
        def scaled(embeddings: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
            unit, squared_length = self._unit_maps(embeddings)
            inverse_scale = 1 / self.scales(embeddings, training)
            return unit, inverse_scale, squared_length * tf.square(inverse_scale)

        query_units, query_inverse, query_squares = scaled(queries)

        def distances_to(prototypes: tf.Tensor) -> tf.Tensor:
            units, inverse, squares = scaled(prototypes)
            cosines = tf.matmul(query_units, units, transpose_b=True)
            products = cosines * query_inverse[:, :, None] * inverse[:, None]
            return query_squares[:, :, None] + squares[:, None] - 2 * products

        return distances_to


@keras.saving.register_keras_serializable("mct_tf")
class PairMetric(ScaledMetric):
    """Pair-wise scaling, `|u(q) - u(p)|^2 / g([q, p])^2`, where u is the map at unit length.

    Args:
        hidden_units: the width of the dense layer in g.
        global_pooling: u is taken of the map's mean over positions. g still reads the whole map.
    """

    maps_per_input = 2

    def scales_from(self, queries: tf.Tensor, training: bool = False) -> Callable[[tf.Tensor], tf.Tensor]:
        """For queries (V, Q, K), a function from prototypes (V, C, K) to g of each pair (V, Q, C)."""
        # The convolution of a pair is the query's half plus the prototype's half.
        query_halves = self._parts(queries)[1]

        def scales_to(prototypes: tf.Tensor) -> tf.Tensor:
            prototype_halves = self._parts(prototypes)[2]
            if training:  # Batch norm must see all pairs at once.
                return self._scale(query_halves[:, :, None] + prototype_halves[:, None], training)
            # One class at a time, so that memory does not grow with Q * C.
            scales = tf.map_fn(
                lambda half: self._scale(query_halves + half[:, None], training),
                tf.transpose(prototype_halves, (1, 0, 2)),
                parallel_iterations=1,
            )
            return tf.transpose(scales, (1, 2, 0))

        return scales_to

    def distances_from(self, queries: tf.Tensor, training: bool = False) -> Callable[[tf.Tensor], tf.Tensor]:
        scales_to = self.scales_from(queries, training)
        query_units, query_squares = self._unit_maps(queries)

        def distances_to(prototypes: tf.Tensor) -> tf.Tensor:
            units, squares = self._unit_maps(prototypes)
            cosines = tf.matmul(query_units, units, transpose_b=True)
            return (query_squares[:, :, None] + squares[:, None] - 2 * cosines) / tf.square(scales_to(prototypes))

        return distances_to
