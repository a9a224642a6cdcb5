"""3x3 convolution by Winograd's minimal filtering F(4x4, 3x3) (Lavin and Gray 2016).

It needs a quarter of the multiplications. TensorFlow's CPU kernels do not use it; cuDNN has its own.
"""

import numpy as np
import tensorflow as tf

TILE = 4
PATCH = TILE + 2
# With fewer channels the transforms cost more than they save.
FEWEST_CHANNELS = 64

# Toom-Cook matrices for the points 0, 1, -1, 2, -2 and infinity.
_POINTS = np.array([0.0, 1, -1, 2, -2])


def _evaluation(terms: int) -> np.ndarray:
    """Polynomial coefficients (terms,) to the values at the points (PATCH,)."""
    return np.vstack([np.vander(_POINTS, terms, increasing=True), np.eye(terms)[-1]])


def _on_both_axes(matrix: np.ndarray) -> np.ndarray:
    return np.kron(matrix, matrix).astype(np.float32)


_TRANSFORM_PATCH = _on_both_axes(np.linalg.inv(_evaluation(PATCH)).T)
_TRANSFORM_KERNEL = _on_both_axes(_evaluation(3))
_TRANSFORM_BACK = _on_both_axes(_evaluation(TILE).T)


def pays_off(inputs: tf.Tensor, kernel: tf.Tensor) -> bool:
    """Whether a forward and backward pass is faster this way."""
    return (
        inputs.dtype == tf.float32
        and tuple(kernel.shape[:2]) == (3, 3)
        and min(kernel.shape[2:]) >= FEWEST_CHANNELS
        and all(side is not None and side >= TILE for side in inputs.shape[1:3])
        and not tf.config.get_visible_devices("GPU")
    )


def convolve(inputs: tf.Tensor, kernel: tf.Tensor) -> tf.Tensor:
    """Equals `tf.nn.conv2d(inputs, kernel, 1, "SAME")` for inputs (N, H, W, I) and a kernel (3, 3, I, O)."""
    _, height, width, in_channels = inputs.shape
    out_channels = kernel.shape[3]
    rows, columns = -(-height // TILE), -(-width // TILE)

    # One row for each pixel position, then a row of zeros that stands for all the padding.
    pixels = tf.reshape(tf.transpose(inputs, (1, 2, 0, 3)), (height * width, -1))
    pixels = tf.pad(pixels, [(0, 1), (0, 0)])
    dy, dx, row, column = np.ix_(range(PATCH), range(PATCH), range(rows), range(columns))
    y, x = TILE * row + dy - 1, TILE * column + dx - 1
    positions = np.where((y >= 0) & (y < height) & (x >= 0) & (x < width), y * width + x, height * width)
    patches = tf.reshape(tf.gather(pixels, positions.ravel()), (PATCH**2, -1))

    patches = tf.reshape(tf.matmul(_TRANSFORM_PATCH, patches), (PATCH**2, -1, in_channels))
    kernel = tf.matmul(_TRANSFORM_KERNEL, tf.reshape(kernel, (9, -1)))
    products = patches @ tf.reshape(kernel, (PATCH**2, in_channels, out_channels))
    tiles = tf.matmul(_TRANSFORM_BACK, tf.reshape(products, (PATCH**2, -1)))

    tiles = tf.transpose(tf.reshape(tiles, (TILE, TILE, rows, columns, -1, out_channels)), (4, 2, 0, 3, 1, 5))
    return tf.reshape(tiles, (-1, TILE * rows, TILE * columns, out_channels))[:, :height, :width]
