"""Images as points whose inner products are their similarities.

Shapes: V views, N points, D their length. Any leading axes are separate episodes.
"""

import functools

import numpy as np
import tensorflow as tf

# Of a point, and of those of a large episode, whose covariance would be slow.
MOST_DIMENSIONS, FEW_DIMENSIONS = 4096, 1024
# Keeps rounding errors from being magnified into answers when all images are alike.
LEAST_DISTANCE = 0.01


def points_of(features: tf.Tensor) -> tf.Tensor:
    """All views' features (V, N, K) as one unit vector (N, D) for each image.

    Long ones are folded with random signs, which nearly keeps inner products.
    """
    length = features.shape[0] * features.shape[2]
    points = tf.reshape(tf.transpose(tf.math.l2_normalize(features, axis=-1), (1, 0, 2)), (-1, length))
    if length > MOST_DIMENSIONS:
        points = _folded(points * _signs(length), MOST_DIMENSIONS)
    return tf.math.l2_normalize(points, axis=-1)


def narrowed(points: tf.Tensor) -> tf.Tensor:
    """Unit points (N, D), folded further if both N and D are large."""
    if (length := points.shape[-1] or 0) <= FEW_DIMENSIONS:
        return points
    return tf.cond(
        tf.shape(points)[-2] > FEW_DIMENSIONS,
        lambda: tf.math.l2_normalize(_folded(points * _signs(length)[::-1], FEW_DIMENSIONS), axis=-1),
        lambda: points,
    )


def _folded(points: tf.Tensor, length: int) -> tf.Tensor:
    padded = tf.pad(points, ((0, 0), (0, -points.shape[-1] % length)))
    return tf.reduce_sum(tf.reshape(padded, (-1, -(-points.shape[-1] // length), length)), axis=1)


def signedness(features: tf.Tensor) -> tf.Tensor:
    """Of features (V, N, K), for each image (N,): 0 after a ReLU, where all cosines are high, and 1 if centred."""
    return 1 - tf.math.divide_no_nan(tf.reduce_sum(features, (0, 2)), tf.reduce_sum(tf.abs(features), (0, 2)))


def compact(points: tf.Tensor) -> tf.Tensor:
    """Points (N, D) in min(N, D) coordinates, with the same inner products."""
    shape = tf.shape(points)

    def factor() -> tf.Tensor:
        precise = tf.cast(points, tf.float64)
        return tf.cast(_cholesky(inner(precise, precise), tf.constant(1e-9, tf.float64)), tf.float32)

    return tf.cond(shape[-2] < shape[-1], factor, lambda: points)


def main_directions(deviations: tf.Tensor, shrinkage: float | tf.Tensor) -> tf.Tensor:
    """For deviations R (N, D), the A (min(N, D), D) for which `1 - A'A` is `r (R'R + r)^-1`.

    That matrix damps the directions in which R varies by more than r, which is `shrinkage` of all its variation.
    """
    rows = tf.linalg.matrix_transpose(compact(tf.linalg.matrix_transpose(deviations)))
    return _decorrelated(rows, shrinkage)


def whitened(points: tf.Tensor, shrinkage: float | tf.Tensor) -> tf.Tensor:
    """Points X (N, D) to W (N, D), such that `W W'` is the hat matrix of ridge regression on X."""
    return tf.linalg.matrix_transpose(_decorrelated(tf.linalg.matrix_transpose(points), shrinkage))


def inner(first: tf.Tensor, second: tf.Tensor) -> tf.Tensor:
    """(N, D) and (M, D) to (N, M)."""
    return tf.matmul(first, second, transpose_b=True)


def squares(points: tf.Tensor) -> tf.Tensor:
    """The squared lengths (N, 1)."""
    return tf.reduce_sum(tf.square(points), axis=-1, keepdims=True)


def as_row(column: tf.Tensor) -> tf.Tensor:
    """(N, 1) to (1, N)."""
    return column[..., None, :, 0]


def cosines(first: tf.Tensor, second: tf.Tensor) -> tf.Tensor:
    """(N, D) and (M, D) to (N, M). They fade to zero for very short vectors."""
    return inner(first, second) * inverse_length(squares(first)) * inverse_length(as_row(squares(second)))


def inverse_length(squared_length: tf.Tensor) -> tf.Tensor:
    return tf.math.rsqrt(tf.nn.relu(squared_length) + LEAST_DISTANCE / 2)


def log_distance(distance: tf.Tensor) -> tf.Tensor:
    """Its differences do not depend on the scale of a model or a kind of image. It is zero for a usual distance."""
    return tf.math.log(3 * (tf.nn.relu(distance) + LEAST_DISTANCE))


def _decorrelated(rows: tf.Tensor, shrinkage: float | tf.Tensor) -> tf.Tensor:
    gram = inner(rows, rows)
    ridge = LEAST_DISTANCE + shrinkage * tf.linalg.trace(gram)[..., None, None]
    return tf.linalg.triangular_solve(_cholesky(gram, ridge), rows)


def _cholesky(gram: tf.Tensor, ridge: tf.Tensor) -> tf.Tensor:
    return tf.linalg.cholesky(gram + ridge * tf.eye(tf.shape(gram)[-1], dtype=gram.dtype))


@functools.cache
def _signs(length: int) -> np.ndarray:
    # NumPy promises never to change this generator's numbers.
    return np.random.RandomState(0).choice(np.array([-1, 1], np.float32), length)
