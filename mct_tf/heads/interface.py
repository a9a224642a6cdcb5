"""What every head offers. Prediction, evaluation and exported graphs all go through this interface.

A head is fitted to the labeled *examples*, and then classifies *queries*. A class's *prototype* is the mean embedding
of its examples, and an *update* moves it toward the queries that are likely to be of that class. Beside the class
probabilities, a head gives each query's *familiarity*: the probability that it is of any of the classes at all.

Shapes: V views of an image, S examples, Q queries, C classes, T updates, K the length of an embedding, D the length
of a normalized embedding.
"""

import abc
from typing import Any, NamedTuple

from mct_tf.method.prototypes import FittedSupport, Queries
from mct_tf.utils.arrays import Array, xp
from mct_tf.utils.errors import InputError

# The number of updates that the paper makes at test time.
DEFAULT_STEPS = 10
# The paper's updates are unrolled in a graph, which grows with their number.
MAX_STEPS = 100
# When unlabeled images refine the paper's prototypes, their weights come from this many updates among themselves.
STEPS_FOR_UNLABELED = 4
# An image with a lower familiarity is more likely to be of no class than of any, and is called unknown.
FAMILIARITY_THRESHOLD = 0.5
# Reports and the labeling page mark an answer as unsure below this probability. A higher value would mark more of the
# mistakes, and more of the right answers too.
MIN_SURE_PROBABILITY = 0.8


class Answer(NamedTuple):
    """A head's prediction for a batch of queries."""

    probabilities: Array  # (Q, C), supposing that each query is of one of the classes.
    familiarity: Array  # (Q,)


class Refined(NamedTuple):
    """The result of `refine` for the paper's head and the legacy one. Saved files store the fields in this order."""

    prototypes: Array  # (V, C, K)
    sums: Array = None  # (C, D): the summed normalized embeddings, labeled and unlabeled. Only the legacy head has it.
    mass: Array = None  # (C, 1): the total weight of the unlabeled images. Only the legacy head has it.


class Head(abc.ABC):
    """A few-shot classifier of embeddings. It holds only settings, and `fit` returns what it has learned.

    Queries and unlabeled images are embeddings (V, Q, K). A batch that is too large for memory may instead be an
    iterable of consecutive chunks, which the head may go through several times.
    """

    @abc.abstractmethod
    def fit(self, embeddings: Array, labels: Array, n_way: int | Array, weights: Array = None) -> FittedSupport:
        """Summarizes the examples' embeddings (V, S, K), whose labels (S,) run from 0 to `n_way - 1`.

        With positive `weights` (S,), an example counts as if it had been given so many times.
        """

    @abc.abstractmethod
    def predict_transductive(self, fitted: FittedSupport, queries: Queries) -> Answer:
        """Classifies the queries together: they update the prototypes, so each answer depends on the whole batch."""

    @abc.abstractmethod
    def predict_inductive(self, fitted: FittedSupport, refined: Any, queries: Queries) -> Answer:
        """Classifies each query on its own, by the examples and, if given, the result of `refine`."""

    @abc.abstractmethod
    def refine(self, fitted: FittedSupport, unlabeled: Queries) -> Any:
        """Returns what unlabeled images say about the classes, as named tuples of arrays, for `predict_inductive`."""

    @abc.abstractmethod
    def trajectory(self, fitted: FittedSupport, queries: Queries) -> Array:
        """Returns the probabilities (T + 1, Q, C) of `predict_transductive` after 0 to T updates."""

    @abc.abstractmethod
    def familiarity(self, fitted: FittedSupport, queries: Queries, steps: int) -> Array:
        """Returns the familiarity (Q,) after `steps` updates that keep unfamiliar queries out of the prototypes."""

    def probabilities(self, fitted: FittedSupport, queries: Queries) -> Array:
        """Returns only the probabilities (Q, C) of `predict_transductive`. A head may skip the familiarity's work."""
        return self.predict_transductive(fitted, queries).probabilities

    def by_update(self, fitted: FittedSupport, queries: Queries, unlabeled: Queries | None = None) -> Array:
        """Returns the probabilities (T + 1, Q, C) before any update and after each one.

        If there are unlabeled images, they make the only update, and the queries make none.
        """
        if unlabeled is None:
            return self.trajectory(fitted, queries)
        refined = self.refine(fitted, unlabeled)
        before = self.predict_inductive(fitted, None, queries)
        after = self.predict_inductive(fitted, refined, queries)
        return xp.stack([before.probabilities, after.probabilities])


def in_distribution_weight(familiarity: Array) -> Array:
    """Returns how much an image counts in the prototypes when the batch may hold images of no class.

    The weight is 0 for an unknown image, and rises linearly to 1 at a familiarity of 5/6.
    """
    return xp.clip(3 * (familiarity - FAMILIARITY_THRESHOLD), 0, 1)


def check_steps(steps: int) -> None:
    """Raises an `InputError` unless `steps` is a permitted number of updates."""
    if not 0 <= steps <= MAX_STEPS:
        raise InputError(f"steps must be from 0 to {MAX_STEPS}. Received: {steps}")
