"""Which images to label next: those that stand for many others that are still in doubt.

Shapes: N images, M those that the user has seen, D the length of a point.
"""

import numbers

import numpy as np

from mct_tf.utils.errors import InputError

# More images than this are sampled, so that the time stays the same.
MOST_CANDIDATES = 1200
# Points nearer than this are one image.
SAME = 1e-5
NEIGHBOURS = 5
LEAST_DOUBT = 0.02


def check_count(count: object) -> None:
    if not isinstance(count, numbers.Integral) or int(count) < 0:
        raise InputError(f"count must be a whole number, 0 or more. Received: {count!r}")


def suggestions(points: np.ndarray, seen: np.ndarray, certainty: np.ndarray | None, count: int) -> list[int]:
    """At most `count` rows of the unit points (N, D), none of them a copy of another or of one in `seen` (M, D).

    `certainty` (N,) is the probability that an image is classified rightly, if there are labels.
    """
    doubt = np.ones(len(points)) if certainty is None else LEAST_DOUBT + 1 - certainty
    rows = np.flatnonzero((points @ seen.T).max(axis=1, initial=-1) < 1 - SAME)[:MOST_CANDIDATES]
    return rows[np.argsort(-doubt[rows])][:count].tolist()
