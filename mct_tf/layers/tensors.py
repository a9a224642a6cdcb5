"""The functions of `xp`, for TensorFlow tensors. Importing this module lets the heads run on TensorFlow.

`mct_tf/utils/arrays/numpy_backend.py` documents each function. Several of them call `tf.ensure_shape`, because a
reshape to a size that is known only at run time would otherwise lose the sizes that are known while tracing.
"""

import sys
from collections.abc import Callable, Sequence
from typing import Any

import tensorflow as tf

from mct_tf.utils.arrays import xp

abs = tf.abs
astype = tf.cast
cholesky = tf.linalg.cholesky
clip = tf.clip_by_value
concat = tf.concat
cond = tf.cond
contiguous = tf.identity
eigh = tf.linalg.eigh
exp = tf.exp
log = tf.math.log
log_softmax = tf.nn.log_softmax
logsumexp = tf.reduce_logsumexp
matmul = tf.matmul
matrix_transpose = tf.linalg.matrix_transpose
max = tf.reduce_max
maximum = tf.maximum
mean = tf.reduce_mean
min = tf.reduce_min
minimum = tf.minimum
one_hot = tf.one_hot
relu = tf.nn.relu
reshape = tf.reshape
rsqrt = tf.math.rsqrt
segment_sum = tf.math.unsorted_segment_sum
sigmoid = tf.sigmoid
softmax = tf.nn.softmax
solve_lower = tf.linalg.triangular_solve
sqrt = tf.sqrt
stack = tf.stack
stop_gradient = tf.stop_gradient
sum = tf.reduce_sum
tanh = tf.tanh
transpose = tf.transpose
unique = tf.unique
where = tf.where
zeros_like = tf.zeros_like


def argmax(values: tf.Tensor, axis: int) -> tf.Tensor:
    return tf.argmax(values, axis, output_type=tf.int32)


def size(values: tf.Tensor, axis: int) -> tf.Tensor:
    return tf.shape(values)[axis]


def float_size(values: tf.Tensor, axis: int) -> tf.Tensor:
    return tf.cast(size(values, axis), tf.float32)


def eye_like(square: tf.Tensor) -> tf.Tensor:
    return tf.eye(size(square, -1), dtype=square.dtype)


def row_numbers(values: tf.Tensor) -> tf.Tensor:
    return tf.range(size(values, 0))


def moveaxis(values: tf.Tensor, source: int, destination: int) -> tf.Tensor:
    axes = list(range(values.shape.rank))
    moved = axes.pop(source)
    axes.insert(destination % values.shape.rank, moved)
    return tf.transpose(values, axes)


def stack_features(features: Sequence[tf.Tensor]) -> tf.Tensor:
    shape = tf.shape(features[0])
    # Stacking along the last axis would copy number by number, so this stacks along the first and transposes.
    flat_features = [tf.reshape(tf.broadcast_to(feature, shape), [-1]) for feature in features]
    stacked = tf.transpose(tf.stack(flat_features))
    stacked = tf.reshape(stacked, tf.concat([shape, [len(features)]], axis=0))
    return tf.ensure_shape(stacked, (*features[0].shape, len(features)))


def take(values: tf.Tensor, indices: tf.Tensor, axis: int = 0) -> tf.Tensor:
    return tf.gather(values, indices, axis=axis)


def top_k(scores: tf.Tensor, k: int) -> tf.Tensor:
    return tf.math.top_k(scores, tf.minimum(k, size(scores, 1))).indices


def largest(values: tf.Tensor, k: int) -> tuple[tf.Tensor, tf.Tensor]:
    return tuple(tf.math.top_k(values, tf.minimum(k, size(values, 1))))


def take_rows(values: tf.Tensor, rows: tf.Tensor) -> tf.Tensor:
    return tf.gather(values, rows, batch_dims=values.shape.rank - 2)


def take_columns(values: tf.Tensor, columns: tf.Tensor) -> tf.Tensor:
    shape = tf.shape(values)
    flat_indices = columns + shape[-1] * tf.range(shape[-2])[:, None]
    by_row = tf.reshape(values, tf.concat([shape[:-2], [-1]], axis=0))
    taken = tf.gather(by_row, flat_indices, axis=values.shape.rank - 2)
    return tf.ensure_shape(taken, (*values.shape[:-2], *columns.shape))


def scatter_columns(values: tf.Tensor, columns: tf.Tensor, count: int | tf.Tensor) -> tf.Tensor:
    return tf.reduce_sum(tf.one_hot(columns, count) * values[..., None], axis=1)


def dense(values: tf.Tensor, kernel: tf.Tensor, bias: tf.Tensor) -> tf.Tensor:
    input_width, output_width = kernel.shape
    rows = tf.reshape(values, (-1, input_width))
    outputs = tf.nn.bias_add(tf.matmul(rows, kernel), bias)
    outputs = tf.reshape(outputs, tf.concat([tf.shape(values)[:-1], [output_width]], axis=0))
    return tf.ensure_shape(outputs, (*values.shape[:-1], output_width))


def squared_norm(vectors: tf.Tensor) -> tf.Tensor:
    return tf.reduce_sum(tf.square(vectors), axis=-1, keepdims=True)


def unit(vectors: tf.Tensor) -> tf.Tensor:
    return tf.math.l2_normalize(vectors, axis=-1)


def iterate(step: Callable[[Any], Any], state: Any, steps: int | tf.Tensor) -> Any:
    _, last_state = tf.while_loop(
        cond=lambda steps_done, _: steps_done < steps,
        body=lambda steps_done, current: (steps_done + 1, _step_keeping_shapes(step, current)),
        loop_vars=(0, state),
    )
    return last_state


def iterate_and_stack(step: Callable[[Any], Any], state: Any, steps: int, select: Callable[[Any], Any]) -> tf.Tensor:
    stacked_states = tf.scan(lambda current, _: _step_keeping_shapes(step, current), tf.range(steps), state)
    return select(stacked_states)


def _step_keeping_shapes(step: Callable[[Any], Any], state: Any) -> Any:
    """Returns the next state, declared to have the shapes of this one, as a loop in a graph requires."""
    return tf.nest.map_structure(lambda old, new: tf.ensure_shape(new, old.shape), state, step(state))


xp.tensor_backend = sys.modules[__name__]
