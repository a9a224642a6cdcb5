"""The paper's inference as a head: its Algorithm 2 for queries, and its Appendix B for unlabeled images.

The algorithm itself is in `mct_tf/method/algorithm_2.py`. This module adds chunked batches and unknown images.

Shapes: V views, Q queries, C classes.
"""

import dataclasses

from mct_tf.heads.interface import STEPS_FOR_UNLABELED, Answer, Head, Refined, in_distribution_weight
from mct_tf.heads.metrics import Metric
from mct_tf.method.algorithm_2 import DistancesTo, ensemble_confidence, transduce
from mct_tf.method.prototypes import FittedSupport, Queries, class_means, summarize, updated_prototypes
from mct_tf.utils.arrays import Array, xp


@dataclasses.dataclass(frozen=True)
class PaperHead(Head):
    """Classifies by a softmax over the distances to the prototypes, which the queries update.

    Attributes:
        metric: The distance between a query and a prototype.
        steps: The number of updates.
        familiarity_head: Another head, which supplies the familiarity that the paper does not define. Without one, the
            familiarity of every answer is None.
        unknown: Whether unfamiliar images are kept out of the prototypes. It needs a `familiarity_head`.
    """

    metric: Metric
    steps: int
    familiarity_head: Head | None = None
    unknown: bool = False

    def fit(self, embeddings: Array, labels: Array, n_way: int | Array, weights: Array = None) -> FittedSupport:
        fitted = summarize(embeddings, labels, n_way, weights)
        if self.familiarity_head is None:
            return fitted
        return fitted._replace(statistics=self.familiarity_head.fit(embeddings, labels, n_way, weights))

    def predict_transductive(self, fitted: FittedSupport, queries: Queries) -> Answer:
        familiarity = self.familiarity(fitted, queries, self.steps)
        query_weights = in_distribution_weight(familiarity[:, None]) if self.unknown else 1.0
        confidences = transduce(fitted, queries, self._distances_from(queries), self.steps, query_weights)
        return Answer(probabilities=confidences[-1], familiarity=familiarity)

    def probabilities(self, fitted: FittedSupport, queries: Queries) -> Array:
        return self.trajectory(fitted, queries)[-1]

    def predict_inductive(self, fitted: FittedSupport, refined: Refined | None, queries: Queries) -> Answer:
        prototypes = class_means(fitted) if refined is None else refined.prototypes
        distances = self._distances_from(queries)(prototypes)
        return Answer(
            probabilities=ensemble_confidence(distances),
            familiarity=self.familiarity(fitted, queries, steps=0),
        )

    def refine(self, fitted: FittedSupport, unlabeled: Queries) -> Refined:
        distances = self._distances_from(unlabeled)(class_means(fitted))
        confidence = ensemble_confidence(distances)
        image_weights = self._query_weights(fitted, unlabeled, STEPS_FOR_UNLABELED)
        return Refined(prototypes=updated_prototypes(fitted, unlabeled, image_weights * confidence))

    def trajectory(self, fitted: FittedSupport, queries: Queries) -> Array:
        query_weights = self._query_weights(fitted, queries, self.steps)
        return transduce(fitted, queries, self._distances_from(queries), self.steps, query_weights)

    def familiarity(self, fitted: FittedSupport, queries: Queries, steps: int) -> Array:
        if self.familiarity_head is None:
            return None
        return self.familiarity_head.familiarity(fitted.statistics, queries, steps)

    def _query_weights(self, fitted: FittedSupport, queries: Queries, steps: int) -> Array:
        """Returns how much each query counts in the prototypes: (Q, 1), or the number 1 if all count fully."""
        if not self.unknown:
            return 1.0
        familiarity = self.familiarity(fitted, queries, steps)
        return in_distribution_weight(familiarity[:, None])

    def _distances_from(self, queries: Queries) -> DistancesTo:
        """Returns the metric's `distances_from`, for queries that are one array or come in chunks."""
        if hasattr(queries, "shape"):
            return self.metric.distances_from(queries)

        def distances_to(prototypes: Array) -> Array:
            # The chunks are read again for each update, because together they may not fit in memory.
            return xp.concat([self.metric.distances_from(chunk)(prototypes) for chunk in queries], axis=1)

        return distances_to
