"""The features that compare a query with prototypes that unlabeled images have refined.

The queries may come in another mix of classes than the unlabeled images did, so no feature gives a class's share of
those images.

Shapes: Q queries, C classes, F features, D the length of a normalized embedding. Any leading axes are
separate episodes.
"""

from typing import NamedTuple

from mct_tf.heads.common.similarity import as_row, cosines, log_distance, margin, saturate
from mct_tf.heads.legacy.inductive_features import centred_cosines
from mct_tf.utils.arrays import Array, xp


class UnlabeledFeatures(NamedTuple):
    """The features of a query and a refined class. Each is (Q, C), or (1, C) if all queries share it."""

    refined_closeness: Array  # Minus the `log_distance` to the refined prototype.
    refined_margin: Array  # The margin of `refined_closeness`.
    refined_cosine_margin: Array  # The margin of the centred cosine with the refined prototype.
    unlabeled_share: Array  # The share of the prototype's weight that comes from unlabeled images.
    many_unlabeled: Array  # The total weight of the class's unlabeled images, saturated.
    inductive_probability: Array  # The query's probability of the class, from the examples alone.


def unlabeled_features(queries: Array, inductive_logits: Array, sums: Array, shots: Array, mass: Array) -> Array:
    """Returns the stacked `UnlabeledFeatures` (Q, C, F).

    Args:
        queries: The queries' normalized embeddings (Q, D).
        inductive_logits: Their class logits (Q, C) from the examples alone.
        sums: The sums (C, D) of each class's examples and weighted unlabeled images.
        shots: The number (C, 1) of examples in each sum.
        mass: The total weight (C, 1) of the unlabeled images in each sum.
    """
    prototypes = sums / (shots + mass)
    closeness = -log_distance(1 - cosines(queries, prototypes))
    centred_cosine = 2 * centred_cosines(queries, prototypes)
    features = UnlabeledFeatures(
        refined_closeness=closeness,
        refined_margin=2 * margin(closeness),
        refined_cosine_margin=2 * margin(centred_cosine),
        unlabeled_share=as_row(mass / (mass + shots)),
        many_unlabeled=as_row(saturate(mass, halfway=20)),
        inductive_probability=xp.softmax(inductive_logits),
    )
    return xp.stack_features(features)
