"""The learned head of earlier releases: transductive inference in which a network gives the confidence.

`fit` drops duplicate examples and summarizes the rest. A transductive prediction then takes four steps:

1. The network gives each query's inductive logits, from the examples alone.
2. One representative is chosen from each set of duplicate queries.
3. The updates correct the representatives' logits from one another.
4. Each query adds its representative's correction to its own inductive logits.

Shapes: V views, S examples, Q queries, C classes, L top classes, H the size of a hidden state, K the length of an
embedding, D the length of a normalized embedding.
"""

import dataclasses
from typing import NamedTuple

from mct_tf.duplicates.embeddings import distance_to_nearest, distinct_examples
from mct_tf.heads.common.duplicate_queries import DuplicateQueries, find_duplicate_queries
from mct_tf.heads.common.logits import Logits, class_probabilities
from mct_tf.heads.common.network_head import NetworkHead
from mct_tf.heads.common.slicing import concatenate_slices, embedding_slices
from mct_tf.heads.interface import STEPS_FOR_UNLABELED, Answer, Refined
from mct_tf.heads.legacy import updates
from mct_tf.heads.legacy.inductive_features import inductive_features, metric_logits
from mct_tf.heads.legacy.network import LegacyNetwork, NetworkOutput
from mct_tf.heads.legacy.query_batch import prepare_batch
from mct_tf.heads.legacy.support_statistics import signedness, support_statistics
from mct_tf.heads.legacy.top_classes import TopClasses
from mct_tf.heads.legacy.unlabeled_features import unlabeled_features
from mct_tf.heads.legacy.updates import UpdateInputs
from mct_tf.method.prototypes import FittedSupport, Queries, as_chunks, class_means, summarize, updated_prototypes
from mct_tf.utils.arrays import Array, is_tensor, xp
from mct_tf.utils.arrays.parallel import map_on_cores


class _ScoredQueries(NamedTuple):
    """What is kept of each query after step 1. The embeddings themselves are not kept, since they may be far larger."""

    vectors: Array  # (Q, D): the normalized embeddings.
    class_logits: Array  # (Q, C)
    familiarity_logits: Array  # (Q, 1)
    hidden_state: Array  # (Q, L, H)
    top_columns: Array  # (Q, L), or None: the columns of `TopClasses`.
    distance_to_class: Array  # (Q,): the mean cosine distance from the examples of the nearest class.
    distance_to_example: Array  # (Q,): the cosine distance from the nearest example.

    @property
    def logits(self) -> Logits:
        return Logits(classes=self.class_logits, familiarity=self.familiarity_logits)


class _PreparedQueries(NamedTuple):
    """The queries after step 2."""

    inductive_logits: Logits  # These cover all queries.
    duplicates: DuplicateQueries
    update_inputs: UpdateInputs | None  # These cover the representatives. None means that there is only one.


@dataclasses.dataclass(frozen=True, kw_only=True)
class LegacyHead(NetworkHead):
    """Classifies with a confidence network, and so suits any mix of classes among the queries.

    The metric's answer is one of the network's features.
    """

    network: LegacyNetwork

    def fit(self, embeddings: Array, labels: Array, n_way: int | Array, weights: Array = None) -> FittedSupport:
        assert weights is None, "Nothing that holds a network of this form has weights for its examples."
        rows = distinct_examples(self._normalize(embeddings), labels, n_way)
        embeddings = xp.take(embeddings, rows, axis=1)
        labels = xp.take(labels, rows)
        statistics = support_statistics(
            vectors=self._normalize(embeddings),
            one_hot=xp.one_hot(labels, n_way),
            example_signedness=signedness(embeddings[..., : self.metric.map_length]),
        )
        prior = None if self.fit_prior is None else self.fit_prior(embeddings, labels)
        return summarize(embeddings, labels, n_way)._replace(statistics=statistics, prior=prior)

    def predict_inductive(self, fitted: FittedSupport, refined: Refined | None, queries: Queries) -> Answer:
        prototypes = class_means(fitted)

        def answer_slice(embeddings: Array) -> Answer:
            vectors = self._normalize(embeddings)
            inductive = self._run_inductive(fitted, prototypes, embeddings, vectors)
            if refined is None:
                return inductive.logits.to_answer()
            features = unlabeled_features(
                queries=vectors,
                inductive_logits=inductive.logits.classes,
                sums=refined.sums,
                shots=fitted.counts[:, None],
                mass=refined.mass,
            )
            return updates.correct_from_unlabeled(self.network, inductive, features).to_answer()

        slices = embedding_slices(queries, class_count=prototypes.shape[1])
        return concatenate_slices(map_on_cores(answer_slice, slices))

    def refine(self, fitted: FittedSupport, unlabeled: Queries) -> Refined:
        prepared = self._prepare_queries(fitted, unlabeled)
        logits = self._updated_logits(prepared, STEPS_FOR_UNLABELED, open_set=self.unknown)
        # The last column is the weight of being out of distribution, which goes to no class.
        weights = updates.class_weights(logits, float(self.unknown))[:, :-1]
        weights = weights * prepared.duplicates.query_weights()

        vectors = xp.concat([self._normalize(chunk) for chunk in as_chunks(unlabeled)], axis=0)
        example_sums = fitted.statistics.means * fitted.counts[:, None]
        return Refined(
            prototypes=updated_prototypes(fitted, unlabeled, weights),
            sums=example_sums + xp.matmul(weights, vectors, transpose_a=True),
            mass=xp.sum(weights, axis=0)[:, None],
        )

    def trajectory(self, fitted: FittedSupport, queries: Queries) -> Array:
        if self.steps == 0:
            return self.predict_inductive(fitted, None, queries).probabilities[None]
        prepared = self._prepare_queries(fitted, queries)
        inductive_logits = prepared.inductive_logits.classes
        inputs = prepared.update_inputs
        if inputs is None:
            return class_probabilities(xp.stack([inductive_logits] * (self.steps + 1)))
        representative_logits = updates.logits_by_update(self.network, inputs, self.steps, float(self.unknown))
        corrections = prepared.duplicates.expand_to_queries(representative_logits - inputs.inductive.logits.classes)
        return class_probabilities(inductive_logits + corrections)

    def _run_inductive(
        self, fitted: FittedSupport, prototypes: Array, embeddings: Array, vectors: Array
    ) -> NetworkOutput:
        """Does step 1 for a slice of queries, given as embeddings (V, Q, K) and as normalized `vectors` (Q, D)."""
        distances = self.metric.distances_from(embeddings)(prototypes)
        features = inductive_features(fitted.statistics, vectors, metric_logits(distances))
        output = self.network.inductive(features)
        if fitted.prior is None:
            return output
        # The prior is what the class names say; see `mct_tf/heads/named/prior.py`.
        class_logits = output.logits.classes + fitted.prior.scores(embeddings)
        return output._replace(logits=output.logits._replace(classes=class_logits))

    def _score_queries(self, fitted: FittedSupport, queries: Queries) -> _ScoredQueries:
        """Does step 1 for all queries, and keeps what the later steps need."""
        prototypes = class_means(fitted)

        def score_slice(embeddings: Array) -> _ScoredQueries:
            vectors = self._normalize(embeddings)
            inductive = self._run_inductive(fitted, prototypes, embeddings, vectors)
            top_classes = TopClasses.from_logits(inductive.logits.classes)
            return _ScoredQueries(
                vectors=vectors,
                class_logits=inductive.logits.classes,
                familiarity_logits=inductive.logits.familiarity,
                hidden_state=top_classes.select_vectors(inductive.hidden_state),
                top_columns=top_classes.columns,
                distance_to_class=distance_to_nearest(vectors, fitted.statistics.means),
                distance_to_example=distance_to_nearest(vectors, fitted.statistics.vectors),
            )

        slices = embedding_slices(queries, class_count=prototypes.shape[1])
        return concatenate_slices(map_on_cores(score_slice, slices))

    def _prepare_queries(self, fitted: FittedSupport, queries: Queries) -> _PreparedQueries:
        """Does steps 1 and 2, and prepares the representatives for the updates."""
        scored = self._score_queries(fitted, queries)
        inductive_logits = scored.logits
        duplicates = find_duplicate_queries(
            vectors=scored.vectors,
            class_logits=scored.class_logits,
            distance_to_class=scored.distance_to_class,
            distance_to_example=scored.distance_to_example,
        )
        # From here on, `scored` holds only the representatives.
        scored = _ScoredQueries._make(duplicates.select_representatives(field) for field in scored)
        # An update would leave a lone query as it is. A graph cannot know that in advance, and runs it anyway.
        if not is_tensor(scored.vectors) and len(scored.vectors) == 1:
            return _PreparedQueries(inductive_logits, duplicates, update_inputs=None)

        inductive = NetworkOutput(logits=scored.logits, hidden_state=scored.hidden_state)
        top_classes = TopClasses(scored.top_columns)
        vectors = xp.concat([fitted.statistics.vectors, scored.vectors], axis=0)
        # This frees the other copy of the vectors, which are the largest array of a large batch.
        del scored
        batch = prepare_batch(fitted.statistics, vectors, top_classes)
        return _PreparedQueries(inductive_logits, duplicates, UpdateInputs(batch, inductive, top_classes))

    def _updated_logits(self, prepared: _PreparedQueries, steps: int, open_set: bool) -> Logits:
        """Does steps 3 and 4: updates the representatives, and adds their change in logits to their duplicates."""
        inputs = prepared.update_inputs
        if inputs is None:
            return prepared.inductive_logits
        state = updates.run_updates(self.network, inputs, steps, float(open_set))
        return prepared.duplicates.apply_change(
            prepared.inductive_logits, before=inputs.inductive.logits, after=state.logits
        )
