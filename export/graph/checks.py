"""Checks inside the graph. TensorFlow Serving answers a failed one with HTTP 400 and its message."""

from collections.abc import Iterable
from typing import TypeVar

import tensorflow as tf

from mct_tf.export.limits import MAX_PIXELS, MAX_SIDE

Values = TypeVar("Values")


def text(*parts: str | int | tf.Tensor) -> tf.Tensor:
    tensors = [tf.convert_to_tensor(part) for part in parts]
    return tf.strings.join([part if part.dtype == tf.string else tf.as_string(part) for part in tensors])


def require(condition: tf.Tensor, *message: str | int | tf.Tensor) -> tf.Operation:
    """Messages avoid quotes and apostrophes, which would reach the client with backslashes."""
    return tf.debugging.Assert(condition, [text(*message)])


def after(checks: Iterable[tf.Operation], values: Values) -> Values:
    """The same tensors, available only once the checks have passed. Without this, work would not wait."""
    with tf.control_dependencies(list(checks)):
        return tf.nest.map_structure(tf.identity, values)


def require_size(name: str | tf.Tensor, height: tf.Tensor, width: tf.Tensor) -> tf.Operation:
    height, width = tf.cast(height, tf.int64), tf.cast(width, tf.int64)
    shorter, longer = tf.minimum(height, width), tf.maximum(height, width)
    return require(
        (shorter >= 1) & (longer <= MAX_SIDE) & (height * width <= MAX_PIXELS),
        text(name, " is ", width, "x", height, " px. "),
        f"An image may have 1 to {MAX_PIXELS} pixels and {MAX_SIDE} px a side. Resize it.",
    )
