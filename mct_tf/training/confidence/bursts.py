"""Turns the images of an episode into bursts of similar frames, so that the network learns not to trust repetition.

Few image sets have real bursts. These are made from the embeddings of independent images, which works for any model and
any image set. `choose_frames` decides which images form a burst, and `frame_embeddings` makes the frames differ.

Shapes: V views, N frames, K the length of an embedding.
"""

from typing import NamedTuple

import numpy as np

from mct_tf.heads.groups import feature_norms, rescale_to_norms
from mct_tf.training.confidence.episodes import Episode

# The equally likely typical lengths of a burst, from a double shot to a second of video.
BURST_LENGTHS = (2, 3, 4, 5, 6, 8, 12, 30)
# The chances that the examples, the queries or both come in bursts. One camera usually takes both.
CHANCE_BY_BURSTS_IN = {"both": 0.65, "examples": 0.15, "queries": 0.2}
# How often some queries are further frames of the examples' bursts, as when a user labels one part of a burst.
SHARED_BURST_CHANCE = 0.15
# The range of the share of a class's variance that lies within its bursts: from near copies to loosely related frames.
MIN_WITHIN_BURST_SHARE = 0.05
MAX_WITHIN_BURST_SHARE = 0.8
# The Dirichlet parameters of three parts of that variance: each frame's own noise, which is usually the largest, a
# drift of its burst, and a drift that all bursts share, as when the camera always comes nearer.
NOISE_PART_CONCENTRATIONS = (4, 1.5, 1.5)
# How often the frames drift at all.
DRIFT_CHANCE = 0.5
# Times from -1 to 1, multiplied by this, have a variance near 1, like the frames' own noise.
DRIFT_SCALE = 1.5
# Up to this share of the noise's coordinates have their sign flipped. That moves a part of it into directions in which
# the images of a class do not vary.
MAX_FLIPPED_SHARE = 0.5


class Frames(NamedTuple):
    """The frames that replace an episode's images. Frames with the same row form one burst."""

    rows: np.ndarray  # (N,): the row of the image from which each frame is made.
    times: np.ndarray  # (N,): each frame's time within its burst, from -1 to 1.


def choose_frames(
    generator: np.random.Generator, episode: Episode, support_labels: np.ndarray, one_burst_a_class: bool = False
) -> Frames:
    """Returns the frames that replace an episode's examples and then its queries. Each frame keeps its label."""
    length = generator.choice(BURST_LENGTHS)
    bursts_in = generator.choice(list(CHANCE_BY_BURSTS_IN), p=list(CHANCE_BY_BURSTS_IN.values()))
    # Half of the time, the examples' bursts are so long that each class's examples are a single burst.
    largest_shots = np.bincount(support_labels).max()
    example_length = max(length, largest_shots * generator.choice([0, 3]))
    query_length = length
    if bursts_in == "examples":
        query_length = 1
    elif bursts_in == "queries":
        example_length = 1
    if one_burst_a_class:
        example_length = 3 * largest_shots
    examples = _split_into_bursts(generator, episode.support_rows, support_labels, example_length)
    queries = _split_into_bursts(generator, episode.query_rows, episode.query_labels, query_length)

    if generator.random() < SHARED_BURST_CHANCE:
        for label in np.intersect1d(support_labels, episode.query_labels):
            first_query_burst = queries.rows[episode.query_labels == label][0]
            first_example_burst = examples.rows[support_labels == label][0]
            queries.rows[queries.rows == first_query_burst] = first_example_burst
    return Frames(
        rows=np.concatenate([examples.rows, queries.rows]),
        times=np.concatenate([examples.times, queries.times]),
    )


def frame_embeddings(
    generator: np.random.Generator,
    frames: Frames,
    embeddings: np.ndarray,
    class_means: np.ndarray,
    other_deviations: np.ndarray,
    map_length: int,
) -> np.ndarray:
    """Returns an embedding (V, N, K) for each frame. The total variance within a class stays as it was.

    Args:
        generator: The source of randomness.
        frames: The result of `choose_frames`.
        embeddings: The embeddings (V, N, K) of the images at `frames.rows`.
        class_means: The mean embedding (V, N, K) of each of those images' class.
        other_deviations: Other images' deviations (V, N, K) from their class means. Each frame's noise starts from
            one of these, so that frames differ in the ways in which real images of a class do.
        map_length: The metric's `map_length`.
    """
    _, first_frames, burst_numbers = np.unique(frames.rows, return_index=True, return_inverse=True)
    own_scale, burst_scale, shared_scale = np.sqrt(np.float32(generator.dirichlet(NOISE_PART_CONCENTRATIONS)))
    noise = other_deviations.copy()
    # Without a drift, a burst is just like a compact class, so the network cannot tell the two by any flaw of ours.
    if generator.random() < DRIFT_CHANCE:
        drift_sources = np.roll(other_deviations, 1, axis=1)
        drifts = burst_scale * drift_sources[:, first_frames[burst_numbers]] + shared_scale * drift_sources[:, -1:]
        noise = own_scale * noise + np.float32(DRIFT_SCALE * frames.times[:, None]) * drifts
    flipped_share = generator.choice([0, generator.uniform(0, MAX_FLIPPED_SHARE), MAX_FLIPPED_SHARE])
    is_flipped = generator.random(noise.shape[-1]) < flipped_share
    noise[..., is_flipped] *= -1

    within_share = np.float32(generator.uniform(MIN_WITHIN_BURST_SHARE, MAX_WITHIN_BURST_SHARE))
    burst_centres = class_means + np.sqrt(1 - within_share) * (embeddings - class_means)
    moved = burst_centres + np.sqrt(within_share) * noise
    return rescale_to_norms(moved, feature_norms(embeddings, map_length), map_length)


def _split_into_bursts(generator: np.random.Generator, rows: np.ndarray, labels: np.ndarray, length: int) -> Frames:
    """Turns each run of about `length` images with one label into frames of the first image of that run."""
    frames = Frames(rows=rows.copy(), times=generator.uniform(-1, 1, len(rows)))
    for label in np.unique(labels):
        positions = np.flatnonzero(labels == label)
        # In half of the classes, the bursts differ in length.
        log_deviation = generator.choice([0, 0.5])
        lengths = np.round(length * generator.lognormal(0, log_deviation, len(positions)))
        ends = np.cumsum(np.maximum(1, lengths)).astype(int)
        for burst in np.split(positions, ends[ends < len(positions)]):
            frames.rows[burst] = rows[burst[0]]
            if len(burst) > 1:
                frames.times[burst] = np.linspace(-1, 1, len(burst))
    return frames
