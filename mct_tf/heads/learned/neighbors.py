"""The nearest-neighbor classifier: an image's nearest images in the reference set vote with their class weights.

It finds classes that are not round, which the classifiers of `scores.py` miss. There is a vote of a few neighbors and a
vote of many. In each, a nearer neighbor counts more and the farthest counts nothing, so a tie for the last place
changes nothing.

Shapes: N reference images, Q images, C classes, J neighbors, M coordinates. Any leading axes are separate episodes.
"""

import math
from typing import NamedTuple

import numpy as np

from mct_tf.heads.common.similarity import log_distance
from mct_tf.heads.common.slicing import concatenate_slices
from mct_tf.utils.arrays import Array, is_tensor, xp
from mct_tf.utils.arrays.parallel import map_on_cores
from mct_tf.utils.chunks import chunk_slices, rows_within

# The first vote suits small classes. The second reaches beyond the frames of an image's own burst.
FEW_NEIGHBORS = 5
MANY_NEIGHBORS = 20
# Added to the total that a vote is divided by. If all neighbors are equally far, the vote then fades to nothing.
MIN_TOTAL_CLOSENESS = 0.01
# Added to a squared length before a vector is divided by its root, because an image at the centre has no direction.
MIN_SQUARED_LENGTH = 1e-3
# The search takes quadratic time, so a larger reference set is divided into blocks of at most this size.
MAX_SEARCHED_IMAGES = 6000
# This many float32 cosines take 8 MB.
MAX_COSINES_AT_ONCE = 2**21
# Subtracted from an image's cosine with itself, which puts it behind all other images.
SELF_PENALTY = 3


class Neighbors(NamedTuple):
    """Each image's nearest images in the reference set."""

    rows: Array  # (Q, J): their rows in the reference set.
    vote_weights: Array  # (Q, 2, J): how much each one counts in the two votes.
    log_distances: Array  # (Q, 3): the cosine distances to the nearest one, and to the last one of each vote.

    def take_rows(self, rows: slice) -> "Neighbors":
        """Returns the neighbors of a slice of the images."""
        return Neighbors(
            rows=self.rows[..., rows, :],
            vote_weights=self.vote_weights[..., rows, :, :],
            log_distances=self.log_distances[..., rows, :],
        )

    def votes(self, weights: Array) -> Array:
        """Returns the two votes (2, Q, C), given the class weights (N, C) of the reference set."""
        votes = xp.matmul(self.vote_weights, xp.take_rows(weights, self.rows))
        return xp.moveaxis(votes, -2, 0)

    def mean(self, values: Array) -> Array:
        """Returns the mean (Q, C) of the reference set's values (N, C) over each image's neighbors."""
        vote_weights = xp.mean(self.vote_weights, axis=-2, keepdims=True)
        return xp.matmul(vote_weights, xp.take_rows(values, self.rows))[..., 0, :]


def to_directions(coordinates: Array) -> Array:
    """Returns coordinates (Q, M) scaled to a length of about 1, so that their inner products are cosines."""
    return coordinates / xp.sqrt(xp.squared_norm(coordinates) + MIN_SQUARED_LENGTH)


def neighbors_among(coordinates: Array, reference_directions: Array) -> Neighbors:
    """Finds the neighbors of images (Q, M) that are not in the reference set, given that set's directions (N, M)."""
    directions = to_directions(coordinates)

    def search(rows: slice) -> Neighbors:
        return _nearest(xp.matmul(directions[rows], xp.matrix_transpose(reference_directions)))

    return concatenate_slices(map(search, _search_slices(directions, reference_directions)))


def neighbors_within(coordinates: Array) -> Neighbors:
    """Finds the neighbors of each image of a reference set (N, M) among its other images."""
    if is_tensor(coordinates) or len(coordinates) <= MAX_SEARCHED_IMAGES:
        return _search_all_pairs(coordinates)

    def search_block(rows: np.ndarray) -> Neighbors:
        found = _search_all_pairs(coordinates[rows])
        return found._replace(rows=rows.astype(np.int32)[found.rows])

    blocks = np.array_split(content_order(coordinates), math.ceil(len(coordinates) / MAX_SEARCHED_IMAGES))
    in_block_order = concatenate_slices(map(search_block, blocks))
    original_order = np.concatenate(blocks).argsort()
    return Neighbors._make(field[original_order] for field in in_block_order)


def content_order(coordinates: np.ndarray) -> np.ndarray:
    """Returns an order (N,) of the images that does not depend on the order in which they arrived.

    They are sorted by their distance from the centre, which is nearly the same for the frames of a burst.
    """
    return xp.squared_norm(coordinates)[:, 0].argsort()


def _search_all_pairs(coordinates: Array) -> Neighbors:
    directions = to_directions(coordinates)
    count = xp.size(directions, 0)
    own_rows = xp.row_numbers(directions)

    def search(rows: slice) -> Neighbors:
        cosines = xp.matmul(directions[rows], xp.matrix_transpose(directions))
        cosines -= SELF_PENALTY * xp.one_hot(own_rows[rows], count)
        return _nearest(cosines)

    return concatenate_slices(map_on_cores(search, _search_slices(directions, directions)))


def _search_slices(directions: Array, reference_directions: Array) -> list[slice]:
    """Returns slices of the images (Q, M) whose cosines with the reference set (N, M) take little memory."""
    if is_tensor(directions):
        return [slice(None)]
    return list(chunk_slices(len(directions), rows_within(MAX_COSINES_AT_ONCE, len(reference_directions))))


def _nearest(cosines: Array) -> Neighbors:
    """Returns the neighbors that the cosines (Q, N) with the reference set give."""
    largest, rows = xp.largest(cosines, MANY_NEIGHBORS)
    distances = xp.minimum(1 - largest, 2.0)
    nearest = xp.min(distances, axis=-1, keepdims=True)
    few_radius = xp.max(distances[:, :FEW_NEIGHBORS], axis=-1, keepdims=True)
    many_radius = xp.max(distances, axis=-1, keepdims=True)
    closeness = xp.relu(xp.stack([few_radius - distances, many_radius - distances], axis=1))
    return Neighbors(
        rows=rows,
        vote_weights=closeness / (xp.sum(closeness, axis=-1, keepdims=True) + MIN_TOTAL_CLOSENESS),
        log_distances=log_distance(xp.concat([nearest, few_radius, many_radius], axis=-1)),
    )
