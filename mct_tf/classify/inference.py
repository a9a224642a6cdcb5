"""From embeddings to answers, in two forms: with the queries as the unlabeled batch, or apart from it.

Shapes: V views, S support images, Q queries, U unlabeled images, C classes, K the length of an embedding, D that of
a point, T updates.
"""

import dataclasses
from collections.abc import Iterable
from typing import NamedTuple, TypeVar

import tensorflow as tf

from mct_tf.layers.confidence import ConfidenceNetwork
from mct_tf.method import transduction
from mct_tf.method.confidence import geometry, updates
from mct_tf.method.confidence.batch_clues import Batch, batch_of
from mct_tf.method.confidence.support_clues import Examples, examples_of, first_clues, metric_scores, refined_clues
from mct_tf.method.confidence.updates import Belief, Look
from mct_tf.method.transduction import Queries
from mct_tf.model import MCT, check_steps
from mct_tf.models.confidence import confidence_of
from mct_tf.utils.errors import InputError

CLASS_BALANCES = ("estimated", "uniform")
DOUBT = 1e-6
Parts = TypeVar("Parts")


class Labeled(NamedTuple):
    """The support set, as the paper's updates and as the confidence network need it."""

    summary: transduction.Support
    examples: Examples


class Refined(NamedTuple):
    """What unlabeled images have made of the classes."""

    prototypes: tf.Tensor  # (V, C, K)
    sums: tf.Tensor  # (C, D), of the labeled and the unlabeled points.
    mass: tf.Tensor  # (C, 1), of the unlabeled ones.


class Answer(NamedTuple):
    probabilities: tf.Tensor  # (Q, C)
    familiarity: tf.Tensor  # (Q,)


@dataclasses.dataclass(frozen=True)
class Inference:
    """Prediction, evaluation and the exported graph all go through it.

    The probabilities are the confidence network's or the paper's. The familiarity is always the network's, from updates
    that keep unfamiliar images out of the prototypes. With `unknown`, the probabilities come from such updates too.
    """

    model: MCT
    network: ConfidenceNetwork
    steps: int
    class_balance: str
    unknown: bool

    @classmethod
    def of(cls, model: MCT, steps: int | None, class_balance: str, unknown: bool = False) -> "Inference":
        if class_balance not in CLASS_BALANCES:
            raise InputError(f"class_balance must be estimated or uniform. Received: {class_balance!r}")
        if steps is not None:
            check_steps(steps)
        return cls(model, confidence_of(model), model.steps if steps is None else steps, class_balance, unknown)

    @property
    def is_learned(self) -> bool:
        return self.class_balance == "estimated"

    def labeled(self, embeddings: tf.Tensor, labels: tf.Tensor, n_way: int | tf.Tensor) -> Labeled:
        """From embeddings (V, S, K) and their labels (S,)."""
        features = embeddings[..., : self.model.metric.map_length]
        examples = examples_of(geometry.points_of(features), tf.one_hot(labels, n_way), geometry.signedness(features))
        return Labeled(transduction.summarize_support(embeddings, labels, n_way), examples)

    def transductive(self, labeled: Labeled, queries: Queries) -> Answer:
        """The queries themselves update the prototypes."""
        batch, look, _ = self._batch(labeled, queries, self.steps)
        wary = self._after(batch, look, self.steps, open_set=True)
        if not self.is_learned:
            return _answer(wary, self._paper(labeled.summary, queries, self._admitted(wary))[-1])
        chosen = wary if self.unknown else self._after(batch, look, self.steps, open_set=False)
        return _answer(wary, _probabilities(chosen.classes))

    def open_set(self, labeled: Labeled, queries: Queries, steps: int | tf.Tensor) -> Answer:
        """What `transductive` gives with the learned confidence and `unknown`. A tensor of steps must be positive."""
        batch, look, _ = self._batch(labeled, queries, 1 if tf.is_tensor(steps) else steps)
        belief = self._after(batch, look, steps, open_set=True)
        return _answer(belief, _probabilities(belief.classes))

    def refine(self, labeled: Labeled, unlabeled: Queries) -> Refined:
        """One update by unlabeled images."""
        rounds = updates.ROUNDS_FOR_UNLABELED
        batch, look, points = self._batch(labeled, unlabeled, rounds)
        belief = self._after(batch, look, rounds, self.unknown)
        weights = learned = updates.weights_of(belief, float(self.unknown))[:, :-1]
        if not self.is_learned:
            confidence = transduction.unlabeled_confidence(labeled.summary, self._distances_from(unlabeled))
            weights = self._admitted(belief) * confidence
        sums = labeled.examples.means * labeled.summary.counts[:, None] + tf.matmul(learned, points, transpose_a=True)
        prototypes = transduction.updated_prototypes(labeled.summary, unlabeled, weights)
        return Refined(prototypes, sums, tf.reduce_sum(learned, axis=0)[:, None])

    def apart(self, labeled: Labeled, refined: Refined | None, queries: Queries) -> Answer:
        """Against fixed prototypes, so that no query influences another."""
        beliefs = []
        for points, look in self._looks(labeled, queries):
            if refined is not None:
                clues = refined_clues(refined.sums, labeled.summary.counts[:, None], refined.mass, points)
                look = Look(updates.after_unlabeled(self.network, look, clues), look.notes)
            beliefs.append(look.belief)
        belief = _joined(beliefs)
        if self.is_learned:
            return _answer(belief, _probabilities(belief.classes))
        prototypes = transduction.support_prototypes(labeled.summary) if refined is None else refined.prototypes
        return _answer(belief, transduction.ensemble_confidence(self._distances_from(queries)(prototypes)))

    def by_update(
        self, support: tf.Tensor, labels: tf.Tensor, queries: tf.Tensor, unlabeled: tf.Tensor | None = None
    ) -> tf.Tensor:
        """Probabilities (T + 1, Q, C) after 0 to T updates. Unlabeled images make one, in place of the queries'."""
        n_way = tf.reduce_max(labels) + 1
        if not (self.is_learned or self.unknown):
            summary = transduction.summarize_support(support, labels, n_way)
            if unlabeled is None:
                return self._paper(summary, queries, 1.0)
            return transduction.semi_supervised(summary, queries, unlabeled, self._distances_from)
        labeled = self.labeled(support, labels, n_way)
        if unlabeled is not None:
            states = (None, self.refine(labeled, unlabeled))
            return tf.stack([self.apart(labeled, refined, queries).probabilities for refined in states])
        batch, look, _ = self._batch(labeled, queries, self.steps)
        if not self.is_learned:
            return self._paper(labeled.summary, queries, self._admitted(self._after(batch, look, self.steps, True)))
        if batch is None:
            return _probabilities(look.belief.classes)[None]
        return _probabilities(updates.trajectory(self.network, batch, look, self.steps, float(self.unknown)))

    def _paper(self, summary: transduction.Support, queries: Queries, admitted: float | tf.Tensor) -> tf.Tensor:
        return transduction.transduce(summary, queries, self._distances_from(queries), self.steps, admitted)

    def _admitted(self, belief: Belief) -> float | tf.Tensor:
        return updates.admission(tf.sigmoid(belief.familiar)) if self.unknown else 1.0

    def _after(self, batch: Batch | None, look: Look, steps: int | tf.Tensor, open_set: bool) -> Belief:
        return look.belief if batch is None else updates.after(self.network, batch, look, steps, float(open_set)).belief

    def _batch(self, labeled: Labeled, queries: Queries, steps: int) -> tuple[Batch | None, Look, tf.Tensor]:
        """What the updates need, if there are any; the first look; and the points (Q, D)."""
        points, look = _joined(list(self._looks(labeled, queries)))
        return batch_of(labeled.examples, points) if steps else None, look, points

    def _looks(self, labeled: Labeled, queries: Queries) -> Iterable[tuple[tf.Tensor, Look]]:
        """The points and the first look of each part of the queries."""
        metric, prototypes = self.model.metric, transduction.support_prototypes(labeled.summary)
        parts: Iterable[tf.Tensor] = [queries] if hasattr(queries, "shape") else queries
        for embeddings in parts:
            for rows in updates.parts(embeddings.shape[1], prototypes.shape[1]):
                points = geometry.points_of(embeddings[:, rows, : metric.map_length])
                scores = metric_scores(metric.distances_from(embeddings[:, rows])(prototypes))
                yield points, updates.first_look(self.network, first_clues(labeled.examples, points, scores))

    def _distances_from(self, queries: Queries) -> transduction.DistancesTo:
        distances_from = self.model.metric.distances_from
        if hasattr(queries, "shape"):
            return distances_from(queries)
        return lambda prototypes: tf.concat([distances_from(part)(prototypes) for part in queries], axis=1)


def _probabilities(logits: tf.Tensor) -> tf.Tensor:
    """Over the last axis. Of several classes none is certain, which float32 would round it to."""
    probabilities = tf.nn.softmax(logits)
    return probabilities + DOUBT * (tf.reduce_mean(probabilities, axis=-1, keepdims=True) - probabilities)


def _answer(belief: Belief, probabilities: tf.Tensor) -> Answer:
    return Answer(probabilities, tf.sigmoid(belief.familiar[:, 0]))


def _joined(parts: list[Parts]) -> Parts:
    return tf.nest.map_structure(lambda *each: tf.concat(each, axis=0), *parts)
