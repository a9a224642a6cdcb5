"""Turns embeddings into *normalized embeddings*: one unit vector for each image, whose inner products are cosines.

The heads, the search and the detection of duplicates all compare images by these vectors. Long ones are shortened by a
random projection, which nearly keeps their inner products.

Shapes: V views of an image, N images, K the length of one view's features, D the length of a normalized embedding.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from mct_tf.utils.arrays.namespace import is_tensor, xp
from mct_tf.utils.arrays.numpy_backend import Array
from mct_tf.utils.chunks import chunk_slices, rows_within

# The longest normalized embedding. A projection to D numbers moves a cosine by about 1 / sqrt(D), here 0.016.
MAX_DIMENSIONS = 4096
# The length to which the vectors of a large batch are shortened, because factoring their covariance takes time D^3.
LARGE_BATCH_DIMENSIONS = 1024
# Normalizing and projecting make several copies of their input, so NumPy does it for this many numbers at a time. They
# take 2 MB, which also fits in a processor's cache.
MAX_NUMBERS_PER_CHUNK = 2**19


def join_views(features: Array) -> Array:
    """Concatenates the views (V, N, K) of each image into a unit vector (N, V * K), in which all views weigh alike."""
    view_count, _, length = features.shape
    by_image = xp.transpose(xp.unit(features), (1, 0, 2))
    return xp.reshape(by_image, (-1, view_count * length)) * view_count**-0.5


def normalize_embeddings(features: Array) -> Array:
    """Returns the normalized embeddings (N, D) of features (V, N, K), where D is min(V * K, MAX_DIMENSIONS)."""
    length = features.shape[0] * features.shape[-1]
    if length <= MAX_DIMENSIONS:
        return join_views(features)
    signs = _random_signs(length)
    if is_tensor(features):
        return _project(join_views(features), signs, MAX_DIMENSIONS)
    return _project_in_chunks(lambda rows: join_views(features[:, rows]), features.shape[1], signs, MAX_DIMENSIONS)


def project_large_batch(vectors: Array) -> Array:
    """Shortens unit vectors (N, D) to `LARGE_BATCH_DIMENSIONS` if both N and D exceed that, or else returns them."""
    if not _may_be_shortened(vectors):
        return vectors
    return xp.cond(xp.size(vectors, -2) > LARGE_BATCH_DIMENSIONS, lambda: _shorten(vectors), lambda: vectors)


def project_like(vectors: Array, batch: Array) -> Array:
    """Shortens unit vectors (Q, D) if `project_large_batch` has shortened another batch (N, D) that is given."""
    if not _may_be_shortened(vectors) or batch.shape[-1] == vectors.shape[-1]:
        return vectors
    if batch.shape[-1] is not None:
        return _shorten(vectors)
    # A graph may learn the other batch's size only when it runs.
    return xp.cond(xp.size(batch, -1) < vectors.shape[-1], lambda: _shorten(vectors), lambda: vectors)


def sort_keys(vectors: Array) -> Array:
    """Returns one number (N,) for each vector (N, D): its component along a fixed random direction.

    Sorting by these keys gives an order that does not depend on the order in which the images arrived.
    """
    direction = _random_signs(vectors.shape[-1])
    return xp.matmul(vectors, direction[:, None])[..., 0]


def _may_be_shortened(vectors: Array) -> bool:
    # In the graphs that fit the networks, D is unknown while tracing, and nothing is projected.
    return vectors.shape[-1] is not None and vectors.shape[-1] > LARGE_BATCH_DIMENSIONS


def _shorten(vectors: Array) -> Array:
    """Projects unit vectors (N, D) to `LARGE_BATCH_DIMENSIONS`."""
    # The signs are reversed so that they are independent of those that `normalize_embeddings` may have applied.
    signs = _random_signs(vectors.shape[-1])[::-1]
    if is_tensor(vectors):
        return _project(vectors, signs, LARGE_BATCH_DIMENSIONS)
    return _project_in_chunks(lambda rows: vectors[rows], len(vectors), signs, LARGE_BATCH_DIMENSIONS)


def _project(vectors: Array, signs: np.ndarray, length: int) -> Array:
    """Projects vectors (N, D) to unit vectors (N, length), by the method known as count sketch or feature hashing.

    Each coordinate is multiplied by its random sign, and coordinate i is then added to output i modulo `length`.
    """
    signed = vectors * signs
    piece_count = math.ceil(vectors.shape[-1] / length)
    padding = xp.zeros_like(signed[:, : piece_count * length - vectors.shape[-1]])
    pieces = xp.reshape(xp.concat([signed, padding], axis=1), (-1, piece_count, length))
    return xp.unit(xp.sum(pieces, axis=1))


def _project_in_chunks(
    vectors_at: Callable[[slice], np.ndarray], count: int, signs: np.ndarray, length: int
) -> np.ndarray:
    """Returns what `_project` does for `count` vectors, of which `vectors_at` supplies a slice at a time."""
    projected = np.empty((count, length), np.float32)
    for rows in chunk_slices(count, rows_within(MAX_NUMBERS_PER_CHUNK, len(signs))):
        projected[rows] = _project(vectors_at(rows), signs, length)
    return projected


@functools.cache
def _random_signs(length: int) -> np.ndarray:
    """Returns `length` numbers, each -1 or 1, that are the same on every machine and in every release."""
    # NumPy promises never to change this generator's numbers.
    return np.random.RandomState(0).choice(np.array([-1, 1], np.float32), length)
