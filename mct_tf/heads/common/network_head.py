"""What the learned head and the legacy one share: their settings, and which runs of the updates each answer takes.

Shapes: V views, Q queries, K the length of an embedding, D the length of a normalized embedding.
"""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any

from mct_tf.heads.common.logits import Logits, class_probabilities
from mct_tf.heads.interface import Answer, Head
from mct_tf.heads.metrics import Metric
from mct_tf.method.prototypes import FittedSupport, Queries
from mct_tf.utils.arrays import Array, xp
from mct_tf.utils.arrays.unit_vectors import normalize_embeddings


@dataclasses.dataclass(frozen=True, kw_only=True)
class NetworkHead(Head):
    """A head whose updates a confidence network makes.

    Attributes:
        metric: The model's metric.
        steps: The number of updates.
        unknown: Whether the probabilities come from updates that keep unfamiliar queries out of the classes. The
            familiarity always does, so without `unknown`, `predict_transductive` runs the updates twice.
        fit_prior: Makes the `FittedSupport.prior` from the examples' embeddings and labels. See `named/prior.py`.
    """

    metric: Metric
    steps: int
    unknown: bool = False
    fit_prior: Callable[[Array, Array], Any] | None = None

    def predict_transductive(self, fitted: FittedSupport, queries: Queries) -> Answer:
        if self.steps == 0:
            return self.predict_inductive(fitted, None, queries)
        prepared = self._prepare_queries(fitted, queries)
        if self.unknown:
            return self._updated_logits(prepared, self.steps, open_set=True).to_answer()
        familiarity_logits = self._updated_logits(prepared, self.steps, open_set=True).familiarity
        class_logits = self._updated_logits(prepared, self.steps, open_set=False).classes
        return Logits(classes=class_logits, familiarity=familiarity_logits).to_answer()

    def probabilities(self, fitted: FittedSupport, queries: Queries) -> Array:
        if self.steps == 0:
            return self.predict_inductive(fitted, None, queries).probabilities
        logits = self._updated_logits(self._prepare_queries(fitted, queries), self.steps, open_set=self.unknown)
        return class_probabilities(logits.classes)

    def familiarity(self, fitted: FittedSupport, queries: Queries, steps: int) -> Array:
        if steps == 0:
            return self.predict_inductive(fitted, None, queries).familiarity
        logits = self._updated_logits(self._prepare_queries(fitted, queries), steps, open_set=True)
        return xp.sigmoid(logits.familiarity[:, 0])

    def _normalize(self, embeddings: Array) -> Array:
        """Returns the normalized embeddings (Q, D) of embeddings (V, Q, K)."""
        return normalize_embeddings(embeddings[..., : self.metric.map_length])

    @abc.abstractmethod
    def _prepare_queries(self, fitted: FittedSupport, queries: Queries) -> Any:
        """Returns everything about a batch that all runs of the updates share."""

    @abc.abstractmethod
    def _updated_logits(self, prepared: Any, steps: int, open_set: bool) -> Logits:
        """Returns the queries' logits after a run of updates. With `open_set`, unfamiliar ones join no class."""
