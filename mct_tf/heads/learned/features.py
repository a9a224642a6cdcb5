"""Gathers the inputs of the network. There are three kinds:

- *Scores* say how well an image fits a class. These are what the network mixes.
- *Image features* describe an image, whatever its class.
- *Class features* describe a class, or the whole task. They tell the network how far to trust each score.

The constants bring each input to a range of about 1. Stored networks were fitted on these exact formulas, and on those
of `spaces.py`, `scores.py` and `neighbors.py`. So a change to any of them needs a new version of the network's file.

Shapes: N reference images, Q images, C classes, F scores, G features, H the size of a hidden state. A column C + 1 is
the unknown class. Any leading axes, after that of the scores or the spaces, are separate episodes.
"""

from mct_tf.heads.common.logits import Logits
from mct_tf.heads.common.similarity import saturate
from mct_tf.heads.learned import scores
from mct_tf.heads.learned.components import Components
from mct_tf.heads.learned.neighbors import Neighbors
from mct_tf.heads.learned.network import MIN_LOG_PROBABILITY
from mct_tf.heads.learned.scores import MIN_MASS, MIN_SQUARED_DISTANCE, ClassSums, Comparison
from mct_tf.heads.learned.spaces import Spaces, size_features
from mct_tf.utils.arrays import Array, xp

# Added to each class's total weight, so that an empty class's share has a finite logarithm.
PSEUDO_COUNT = 0.5


def closed_form_scores(comparison: Comparison, spaces: Spaces, sums: ClassSums, votes: Array) -> list[Array]:
    """Returns the scores that every part of the network reads, in pieces (F, Q, C + 1)."""
    return [
        scores.cosine_scores(comparison, spaces),
        scores.nearest_mean_scores(comparison, spaces),
        scores.product_scores(comparison, spaces, sums),
        2 * xp.sqrt(votes + 0.01),
    ]


def example_scores(with_examples: Comparison, spaces: Spaces, inductive: Logits) -> Array:
    """Returns the scores (3, Q, C + 1) that do not depend on the queries' weights, and so stay in every update.

    They are the whitened and the denoised cosine with each class's examples, and then the inductive answer.
    """
    log_probabilities = xp.maximum(xp.log_softmax(inductive.classes), MIN_LOG_PROBABILITY) / 4
    inductive_answer = xp.concat([log_probabilities, xp.tanh(inductive.familiarity / 4)], axis=-1)
    cosines = scores.cosine_scores(with_examples, spaces)
    return xp.concat([cosines[1:], inductive_answer[None]], axis=0)


def neighbor_scores(neighbors: Neighbors, example_weights: Array, example_cosines: Array) -> Array:
    """Returns two scores (2, Q, C + 1) from each image's neighbors.

    One is the share of them that are examples of a class, and the other is their mean cosine with those examples.

    Args:
        neighbors: The images' neighbors.
        example_weights: The class weights (N, C + 1) of the reference set, with zeros for its queries.
        example_cosines: The cosines (N, C + 1) of its images with each class's examples.
    """
    return xp.stack([2 * xp.sqrt(neighbors.mean(example_weights) + 0.01), neighbors.mean(example_cosines)])


def share_scores(mass: Array, shots: Array) -> Array:
    """Returns the logarithm of each class's share of the queries, relative to an equal share.

    Args:
        mass: The total weight (Q, C + 1) or (1, C + 1) in each class.
        shots: The examples' part (1, C + 1) of it.
    """
    query_mass = xp.relu(mass - shots) + PSEUDO_COUNT
    return xp.log(query_mass / xp.mean(query_mass, axis=-1, keepdims=True)) / 2


def own_weight_scores(own_weights: Array) -> Array:
    """Returns two scores (2, Q, C + 1) for the class weights (Q, C + 1) that the previous update gave each image.

    The other images have learned from this one, so its own earlier answer comes back to it through them. With these
    scores, the network can subtract that echo, or hold on to the answer.
    """
    return xp.stack([own_weights, xp.log(own_weights + 1e-3) / 4])


def image_features(squared_norms: Array, neighbors: Neighbors, is_example: Array) -> Array:
    """Returns the features (Q, G) of images, given their squared lengths (3, Q, 1) and `is_example` (Q, 1)."""
    log_squares = xp.log(squared_norms + MIN_SQUARED_DISTANCE)
    lengths = [log_squares[0], 2 * (log_squares[1] - log_squares[0]), 2 * (log_squares[2] - log_squares[0])]
    return xp.concat([*lengths, xp.tanh(log_squares[0] / 2), neighbors.log_distances, is_example], axis=-1)


def class_features(
    components: Components, spaces: Spaces, sums: ClassSums, shots: Array, class_state: Array, others: list[Array]
) -> Array:
    """Returns the features (C + 1, G) of the classes.

    Args:
        components: The principal components of the reference set.
        spaces: Its spaces.
        sums: Its classes.
        shots: The examples' total weight (1, C + 1) in each class.
        class_state: The mean hidden states (C + 1, 3 H) that `updates.py` describes.
        others: Further features, each of which broadcasts to (1, C + 1).
    """
    query_mass = xp.relu(sums.mass - shots)
    mass = sums.mass + MIN_MASS
    # A class's mean lies far from the centre if the class is compact and unlike the others.
    log_mean_squares = xp.log(sums.squared_norms / (mass * mass) + 0.003) / 2 + 1
    log_noise = xp.log(spaces.noise) + 2
    features = [
        1 / xp.maximum(shots, 1.0),
        2 * saturate(shots, halfway=3) - 1,
        2 * saturate(shots, halfway=20),
        2 * saturate(query_mass, halfway=3) - 1,
        2 * saturate(query_mass, halfway=30),
        share_scores(sums.mass, shots),
        2 * sums.mass / components.count,
        2 * sums.mass[..., -1:] / components.count,
        *(log_mean_squares[space] for space in range(3)),
        *(log_noise[space] for space in range(3)),
        *size_features(components, class_count=xp.float_size(shots, -1) - 1),
        *others,
    ]
    return xp.concat([xp.stack_features(features)[..., 0, :, :], 2 * class_state], axis=-1)
