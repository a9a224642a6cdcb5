"""The settings of inference, and its two forms: with the queries as the unlabeled batch, or apart from it."""

import dataclasses

import tensorflow as tf

from mct_tf.method import transduction
from mct_tf.method.transduction import Queries
from mct_tf.model import MCT, check_steps
from mct_tf.utils.errors import InputError

CLASS_BALANCES = ("estimated", "uniform")


@dataclasses.dataclass(frozen=True)
class Inference:
    """Works on embeddings (V, N, K). Prediction and the exported graph both go through it."""

    model: MCT
    steps: int
    class_balance: str

    @classmethod
    def of(cls, model: MCT, steps: int | None, class_balance: str) -> "Inference":
        if class_balance not in CLASS_BALANCES:
            raise InputError(f"class_balance must be estimated or uniform. Received: {class_balance!r}")
        if steps is not None:
            check_steps(steps)
        return cls(model, model.steps if steps is None else steps, class_balance)

    @property
    def estimates_shares(self) -> bool:
        return self.class_balance == "estimated"

    def confidences(
        self, support: transduction.Support, queries: Queries, unlabeled: Queries | None = None
    ) -> tf.Tensor:
        """Confidences (T + 1, Q, C) after 0 to T updates. Unlabeled images make one, in place of the queries'."""
        distances_from = self._distances_from
        if unlabeled is not None:
            return transduction.semi_supervised(support, queries, unlabeled, distances_from, self.estimates_shares)
        return transduction.transduce(support, queries, distances_from(queries), self.steps, self.estimates_shares)

    def transductive(self, support: transduction.Support, queries: Queries) -> tf.Tensor:
        """Probabilities (Q, C) after the queries themselves have updated the prototypes."""
        return self.confidences(support, queries)[-1]

    def refine(self, support: transduction.Support, unlabeled: Queries) -> tf.Tensor:
        """Prototypes (V, C, K) after one update by unlabeled images."""
        distances_to = self._distances_from(unlabeled)
        return transduction.refined_prototypes(support, unlabeled, distances_to, self.estimates_shares)

    def against(self, prototypes: tf.Tensor, shots: tf.Tensor, queries: Queries) -> tf.Tensor:
        """Probabilities (Q, C) against fixed prototypes of `shots` (C,) labeled images; no query influences another."""
        return transduction.fixed_confidence(self._distances_from(queries)(prototypes), shots, self.estimates_shares)

    def _distances_from(self, queries: Queries) -> transduction.DistancesTo:
        distances_from = self.model.metric.distances_from
        if hasattr(queries, "shape"):
            return distances_from(queries)
        return lambda prototypes: tf.concat([distances_from(part)(prototypes) for part in queries], axis=1)
