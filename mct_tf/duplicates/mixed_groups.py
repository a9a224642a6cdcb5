"""Finds the groups whose frames seem to show different things, such as a burst in which one subject follows another.

It needs no labels. A group's frames are linked to each other by the shortest links that connect them all, which is a
minimum spanning tree. A slow change, such as a subject that comes closer, makes only short links. A change of subject
makes one long link.

Shapes: N images, F frames of one group, D the length of a unit vector.
"""

import numpy as np

from mct_tf.duplicates import thresholds

# The typical distance between two images is estimated from all pairs among at most this many.
MAX_SAMPLED_IMAGES = 512
# A longer group is judged by an even sample of this many frames.
MAX_FRAMES = 256


def find_mixed_groups(vectors: np.ndarray, groups: np.ndarray) -> list[int]:
    """Returns the numbers of the mixed groups, given unit vectors (N, D) and each image's group number (N,)."""
    order = np.argsort(groups, stable=True)
    group_starts = np.flatnonzero(np.diff(groups[order])) + 1
    members = [rows for rows in np.split(order, group_starts) if len(rows) > 1]
    if not members:
        return []
    min_gap = thresholds.MIN_MIXED_GAP_TO_TYPICAL_DISTANCE * _typical_distance(vectors, groups)
    mixed = []
    for rows in members:
        stride = len(rows) // MAX_FRAMES + 1
        links = _spanning_tree_links(vectors[rows[::stride]])
        *other_links, gap = np.sort(links)
        usual_link = np.median(other_links) if other_links else 0
        if gap > max(min_gap, thresholds.MIN_MIXED_GAP_TO_USUAL_LINK * usual_link):
            mixed.append(int(groups[rows[0]]))
    return mixed


def _typical_distance(vectors: np.ndarray, groups: np.ndarray) -> float:
    """Returns the median cosine distance between images of different groups. With one group, nothing is far enough."""
    sample = slice(None, None, len(vectors) // MAX_SAMPLED_IMAGES + 1)
    distances = 1 - vectors[sample] @ vectors[sample].T
    between_groups = distances[groups[sample, None] != groups[sample]]
    return float(np.median(between_groups)) if between_groups.size else np.inf


def _spanning_tree_links(frames: np.ndarray) -> np.ndarray:
    """Returns the cosine distances (F - 1,) along the minimum spanning tree of frames (F, D), by Prim's algorithm."""
    distances = 1 - frames @ frames.T
    to_tree = np.full(len(frames), np.inf)
    is_outside = np.ones(len(frames), bool)
    links = []
    newest = 0
    for _ in range(len(frames) - 1):
        is_outside[newest] = False
        to_tree = np.where(is_outside, np.minimum(to_tree, distances[newest]), np.inf)
        newest = int(to_tree.argmin())
        links.append(to_tree[newest])
    return np.array(links)
