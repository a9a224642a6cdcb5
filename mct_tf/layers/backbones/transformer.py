"""The parts of a vision transformer, in the form that is fastest on a CPU.

A block's norms have no scale or offset and its branches no layer scale: those are folded into the matrices.
Shapes: N images, T tokens of each, D the width of a token.
"""

from typing import Any

import keras
import numpy as np
import tensorflow as tf


class PatchTokens(keras.layers.Layer):
    """Maps images (N, H, W, 3) to float32 tokens (N, T, D): the class token, then the patches row by row.

    Its table of `side` x `side` positions is resized to the patches of the images.
    """

    def __init__(self, width: int, patch: int, side: int, **kwargs: Any) -> None:
        super().__init__(**kwargs | {"autocast": False})
        self.width, self.patch, self.side = width, patch, side
        self.class_token = self.add_weight((width,), "zeros", autocast=False, name="class_token")
        self.positions = self.add_weight((side, side, width), "zeros", autocast=False, name="positions")
        self.projection = _linear(3 * patch**2, width, "projection")
        self.built = True

    def call(self, images: tf.Tensor) -> tf.Tensor:
        patch, width, side = self.patch, self.width, self.side
        rows, columns = (each // patch for each in images.shape[1:3])
        patches = tf.transpose(tf.reshape(images, (-1, rows, patch, columns, 3 * patch)), (0, 1, 3, 2, 4))
        patches = tf.cast(self.projection(tf.reshape(patches, (-1, 3 * patch**2))), tf.float32)

        positions = tf.matmul(_bicubic(side, rows), tf.reshape(self.positions, (side, -1)))
        positions = tf.matmul(_bicubic(side, columns), tf.reshape(positions, (rows, side, width)))
        patches = tf.reshape(patches, (-1, rows * columns, width)) + tf.reshape(positions, (-1, width))
        return tf.concat([tf.zeros_like(patches[:, :1]) + self.class_token, patches], axis=1)


class TransformerBlock(keras.layers.Layer):
    """Maps float32 tokens (N, T, D) to the same, or with `first_only` to the first token's result (N, 1, D).

    The matrices follow the dtype policy. The norms and the sum of the branches stay float32.
    """

    def __init__(self, width: int, heads: int, mlp_width: int, gated: bool, epsilon: float, **kwargs: Any) -> None:
        super().__init__(**kwargs | {"autocast": False})
        self.width, self.heads, self.gated, self.epsilon = width, heads, gated, epsilon
        self.query = _linear(width, width, "query")
        self.key = _linear(width, width, "key")
        self.value = _linear(width, width, "value")
        self.join = _linear(width, width, "join")
        self.widen = _linear(width, mlp_width * (1 + gated), "widen")
        self.narrow = _linear(mlp_width, width, "narrow")
        self.built = True

    def call(self, tokens: tf.Tensor, first_only: bool = False) -> tf.Tensor:
        count = tokens.shape[1]
        normed = asking = self._normed(tf.reshape(tokens, (-1, self.width)))
        if first_only:
            tokens, asking = tokens[:, :1], normed[::count]
        queries = self._by_head(self.query(asking), tokens.shape[1])
        keys, values = (self._by_head(layer(normed), count) for layer in (self.key, self.value))
        attended = tf.matmul(tf.nn.softmax(tf.matmul(queries, keys, transpose_b=True)), values)
        attended = tf.reshape(tf.transpose(attended, (0, 2, 1, 3)), (-1, self.width))

        # As one matrix (N * T, D), for which TensorFlow fuses a product with its bias and activation.
        rows = tf.reshape(tokens, (-1, self.width)) + tf.cast(self.join(attended), tf.float32)
        rows += tf.cast(self.narrow(self._activated(self.widen(self._normed(rows)))), tf.float32)
        return tf.reshape(rows, (-1, *tokens.shape[1:]))

    def _normed(self, rows: tf.Tensor) -> tf.Tensor:
        return tf.cast(_standardized(rows, self.epsilon), self.compute_dtype)

    def _by_head(self, rows: tf.Tensor, count: int) -> tf.Tensor:
        """(N * T, D) to (N, heads, T, D / heads)."""
        return tf.transpose(tf.reshape(rows, (-1, count, self.heads, self.width // self.heads)), (0, 2, 1, 3))

    def _activated(self, hidden: tf.Tensor) -> tf.Tensor:
        if not self.gated:
            return tf.nn.gelu(hidden)
        gates, values = tf.split(hidden, 2, axis=-1)
        return gates * tf.sigmoid(gates) * values


def _standardized(tokens: tf.Tensor, epsilon: float) -> tf.Tensor:
    """Layer norm of float32 (M, D), without a scale or an offset."""
    centred = tokens - tf.reduce_mean(tokens, axis=-1, keepdims=True)
    # One pass, where squaring and averaging take two.
    variance = tf.einsum("md,md->m", centred, centred) / tokens.shape[-1]
    return centred * tf.math.rsqrt(variance + epsilon)[:, None]


def _linear(inputs: int, outputs: int, name: str) -> keras.layers.Dense:
    """Its weights start at zero, because a checkpoint's always follow."""
    layer = keras.layers.Dense(outputs, kernel_initializer="zeros", name=name)
    layer.build((None, inputs))
    return layer


def _bicubic(before: int, after: int) -> np.ndarray:
    """The matrix (after, before) of PyTorch's bicubic resize. TensorFlow's has another filter and other edges."""
    sharpness = -0.75
    centres = (np.arange(after)[:, None] + 0.5) * before / after - 0.5
    taps = np.floor(centres).astype(int) + np.arange(-1, 3)
    gaps = np.abs(centres - taps)
    inner = (sharpness + 2) * gaps**3 - (sharpness + 3) * gaps**2 + 1
    outer = sharpness * (gaps - 1) * (gaps - 2) ** 2
    picks = np.eye(before)[taps.clip(0, before - 1)]
    return np.einsum("at,atb->ab", np.where(gaps <= 1, inner, outer), picks).astype(np.float32)
