"""The functions of `xp`, for NumPy arrays. `mct_tf/layers/tensors.py` has the same functions for tensors.

NumPy's loops are slow along a short axis, and the axis of the classes is short. Several functions here therefore
return arrays in Fortran order, in which the queries lie next to each other in memory.

Shapes: Q rows (queries), C columns (classes), L columns chosen for each row, N numbers for each cell.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np

# A NumPy array or a TensorFlow tensor. It is float32 unless it holds labels or indices.
Array: TypeAlias = Any
State = TypeVar("State")

# The floor under a squared norm before its root is taken. It is the one that `tf.math.l2_normalize` uses.
MIN_SQUARED_NORM = 1e-12
# A triangular system whose halves have fewer rows than this is cheap to invert whole.
MIN_ROWS_TO_SPLIT = 32
# With more right-hand sides than this for each row of a half, the product costs far more than the inversion.
MAX_COLUMNS_PER_ROW_TO_SPLIT = 16

# These mean what they mean in NumPy.
abs = np.abs
argmax = np.argmax
cholesky = np.linalg.cholesky
clip = np.clip
concat = np.concat
eigh = np.linalg.eigh
exp = np.exp
log = np.log
matrix_transpose = np.matrix_transpose
max = np.max
maximum = np.maximum
mean = np.mean
min = np.min
minimum = np.minimum
moveaxis = np.moveaxis
reshape = np.reshape
sqrt = np.sqrt
stack = np.stack
sum = np.sum
tanh = np.tanh
transpose = np.transpose
where = np.where
zeros_like = np.zeros_like


# Types and shapes. In a graph, a size may be known only when the graph runs.


def astype(values: Array, dtype: str) -> Array:
    """Returns the values as another type, such as "float64"."""
    return values.astype(dtype)


def contiguous(values: Array) -> Array:
    """Returns the values with each row in one piece of memory, which makes `take_rows` fast."""
    return np.ascontiguousarray(values)


def size(values: Array, axis: int) -> int:
    """Returns the length of an axis."""
    return values.shape[axis]


def float_size(values: Array, axis: int) -> Array:
    """Returns the length of an axis as a float32, for use in arithmetic."""
    return np.float32(values.shape[axis])


def eye_like(square: Array) -> Array:
    """Returns one identity matrix (C, C) with the size and type of the square matrices (..., C, C)."""
    return np.eye(square.shape[-1], dtype=square.dtype)


def row_numbers(values: Array) -> Array:
    """Returns the numbers from 0 to N - 1, for values (N, ...)."""
    return np.arange(len(values))


def one_hot(labels: Array, count: int) -> Array:
    """Returns the one-hot rows (Q, count) of labels (Q,). A label out of range gives a row of zeros."""
    return np.float32(np.asarray(labels)[:, None] == np.arange(count))


def stack_features(features: Sequence[Array]) -> Array:
    """Stacks arrays along a new last axis. The first must have the full shape, and the others broadcast to it."""
    stacked = np.empty((*features[0].shape, len(features)), np.float32, order="F")
    for index, feature in enumerate(features):
        stacked[..., index] = feature
    return stacked


# Selecting and grouping.


def take(values: Array, indices: Array, axis: int = 0) -> Array:
    """Returns the entries at `indices` along an axis, which must not be negative."""
    earlier_axes = (slice(None),) * axis
    return np.asarray(values)[(*earlier_axes, indices)]


def unique(numbers: Array) -> tuple[Array, Array]:
    """Returns the distinct numbers, in any order, and the position of each input number among them."""
    return np.unique(numbers, return_inverse=True)


def top_k(scores: Array, k: int) -> Array:
    """Returns the columns (Q, min(k, C)) of each row's highest scores (Q, C), the highest first."""
    return np.asfortranarray(np.argsort(-scores, axis=1)[:, :k])


def largest(values: Array, k: int) -> tuple[Array, Array]:
    """Returns each row's min(k, C) largest values (Q, C), the largest first, and their columns."""
    first_kept = int(np.maximum(values.shape[1] - k, 0))
    columns = np.argpartition(values, first_kept, axis=1)[:, first_kept:]
    kept = np.take_along_axis(values, columns, axis=1)
    order = np.argsort(-kept, axis=1)
    return np.take_along_axis(kept, order, axis=1), np.take_along_axis(columns, order, axis=1).astype(np.int32)


def take_rows(values: Array, rows: Array) -> Array:
    """Returns the rows (Q, L, C) of values (N, C) that the indices (Q, L) name. Tensors may have leading axes."""
    return values.take(rows, axis=0)


def take_columns(values: Array, columns: Array) -> Array:
    """Returns each row's values (..., Q, L) at its own columns (Q, L), from values (..., Q, C) or (..., 1, C)."""
    row_count = values.shape[-2]
    by_column = values.mT.reshape(*values.shape[:-2], -1)
    flat_indices = columns.T * row_count + np.arange(row_count)
    return by_column.take(flat_indices, axis=-1).mT


def scatter_columns(values: Array, columns: Array, count: int) -> Array:
    """Returns an array (Q, count) of zeros, with each row's values (Q, L) at its own columns (Q, L)."""
    scattered = np.zeros((count, len(values)), np.float32).T
    np.put_along_axis(scattered, columns, values, axis=1)
    return scattered


def segment_sum(values: Array, segments: Array, count: int) -> Array:
    """Returns the sums (count, N) of the vectors (Q, L, N) that share a segment number (Q, L)."""
    flat_segments = segments.T.ravel()
    sums = [np.bincount(flat_segments, weights=component.ravel(), minlength=count) for component in values.T]
    return np.array(sums, np.float32).T


# Linear algebra.


def matmul(first: Array, second: Array, transpose_a: bool = False, transpose_b: bool = False) -> Array:
    """Returns the matrix product, as `tf.matmul` does."""
    if transpose_a:
        first = first.mT
    if transpose_b:
        # This equals `first @ second.mT`, but the result is in Fortran order.
        return (second @ first.mT).mT
    return first @ second


def dense(values: Array, kernel: Array, bias: Array) -> Array:
    """Returns `values @ kernel + bias`, for values (..., inputs) and a kernel (inputs, outputs)."""
    # One large matrix product is several times as fast as a batch of small ones.
    outputs = kernel.T @ values.T.reshape(len(kernel), -1)
    outputs += bias[:, None]
    return outputs.reshape(len(bias), *values.T.shape[1:]).T


def solve_lower(lower: Array, right: Array) -> Array:
    """Returns the X for which `lower @ X = right`, where `lower` is lower triangular.

    NumPy has no triangular solver, and SciPy is slow to import. This one solves for the top half of X and then for the
    bottom half, so that most of the work is matrix products.
    """
    half = lower.shape[-1] // 2
    if half < MIN_ROWS_TO_SPLIT or right.shape[-1] > MAX_COLUMNS_PER_ROW_TO_SPLIT * half:
        return np.linalg.inv(lower) @ right
    top = solve_lower(lower[..., :half, :half], right[..., :half, :])
    remainder = right[..., half:, :] - lower[..., half:, :half] @ top
    bottom = solve_lower(lower[..., half:, half:], remainder)
    return np.concatenate([top, bottom], axis=-2)


def squared_norm(vectors: Array) -> Array:
    """Returns the squared lengths (..., 1) of vectors (..., N)."""
    return np.vecdot(vectors, vectors)[..., None]


def unit(vectors: Array) -> Array:
    """Returns the vectors (..., N) scaled to length 1. A vector of zeros stays as it is."""
    return vectors / np.sqrt(np.maximum(squared_norm(vectors), MIN_SQUARED_NORM))


# Activations.


def rsqrt(values: Array) -> Array:
    """Returns one over the square root of the values."""
    return 1 / np.sqrt(values)


def relu(values: Array) -> Array:
    """Returns the values with the negative ones set to zero."""
    # `clip` is three times as fast as `maximum`.
    return values.clip(0, np.inf)


def sigmoid(logits: Array) -> Array:
    """Returns `1 / (1 + exp(-logits))`, without overflow."""
    return np.exp(-np.logaddexp(0, -logits))


def logsumexp(values: Array, axis: int) -> Array:
    """Returns `log(sum(exp(values)))` along an axis, without overflow."""
    largest = values.max(axis, keepdims=True)
    return np.log(np.exp(values - largest).sum(axis)) + largest.squeeze(axis)


def softmax(logits: Array) -> Array:
    """Returns the softmax along the last axis."""
    odds = np.exp(logits - logits.max(-1, keepdims=True))
    return odds / odds.sum(-1, keepdims=True)


def log_softmax(logits: Array) -> Array:
    """Returns the logarithm of the softmax along the last axis."""
    return logits - logsumexp(logits, -1)[..., None]


def stop_gradient(values: Array) -> Array:
    """Returns the values. On TensorFlow, no gradient flows back through them."""
    return values


# Control flow. In a graph, a condition or a number of steps may be known only when the graph runs.


def cond(condition: Array, if_true: Callable[[], Array], if_false: Callable[[], Array]) -> Array:
    """Calls one of two functions, and returns its result."""
    return if_true() if condition else if_false()


def iterate(step: Callable[[State], State], state: State, steps: int) -> State:
    """Applies `step` to the state `steps` times, and returns the last state."""
    for _ in range(steps):
        state = step(state)
    return state


def iterate_and_stack(
    step: Callable[[State], State], state: State, steps: int, select: Callable[[State], Array]
) -> Array:
    """Applies `step` to the state `steps` times, and stacks the field that `select` takes from each new state."""
    selected = []
    for _ in range(steps):
        state = step(state)
        selected.append(select(state))
    return np.stack(selected)
