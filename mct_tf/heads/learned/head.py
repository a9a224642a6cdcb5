"""The learned head: transductive inference in which a network mixes several simple classifiers.

`fit` drops duplicate examples and summarizes the rest. A transductive prediction then takes four steps:

1. The network gives each query's inductive logits, from the examples alone.
2. One representative is chosen from each set of duplicate queries.
3. The updates correct the representatives' logits from one another.
4. Each query adds its representative's correction to its own inductive logits.

Shapes: V views, S examples, Q queries, C classes, K the length of an embedding, D the length of a normalized embedding.
A column C + 1 is the unknown class.
"""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mct_tf.duplicates.embeddings import distance_to_nearest, distinct_examples
from mct_tf.heads.common.duplicate_queries import DuplicateQueries, find_duplicate_queries
from mct_tf.heads.common.logits import Logits, class_probabilities
from mct_tf.heads.common.network_head import NetworkHead
from mct_tf.heads.common.slicing import concatenate_slices, embedding_slices
from mct_tf.heads.interface import DEFAULT_STEPS, Answer
from mct_tf.heads.learned import inductive, updates
from mct_tf.heads.learned.inductive import Summary
from mct_tf.heads.learned.neighbors import MAX_SEARCHED_IMAGES, content_order
from mct_tf.heads.learned.network import ConfidenceNetwork, with_unknown_class
from mct_tf.heads.learned.reference import locate_outside, make_reference_set
from mct_tf.method.prototypes import FittedSupport, Queries, class_membership
from mct_tf.utils.arrays import Array, is_tensor, xp
from mct_tf.utils.arrays.parallel import map_on_cores
from mct_tf.utils.arrays.unit_vectors import project_large_batch

# Each update adds this part of the class names' prior. Its inputs already hold the prior, so all of it would overcount.
PRIOR_SHARE_IN_UPDATES = 0.25
# The scores of one query for one class take about as much memory as this many numbers of a vector.
NUMBERS_PER_PAIR = 32


class Examples(NamedTuple):
    """What `LearnedHead.fit` keeps, as the `statistics` of its result."""

    vectors: Array  # (S, D): the normalized embeddings.
    means: Array  # (C, D): the mean vector of each class.
    summary: Summary


class _ScoredQueries(NamedTuple):
    """What is kept of each query after step 1. The embeddings themselves are not kept, since they may be far larger."""

    vectors: Array  # (Q, D): the normalized embeddings.
    class_logits: Array  # (Q, C)
    familiarity_logits: Array  # (Q, 1)
    prior: Array  # (Q, C), or None: the part of the class logits that comes from the class names.
    distance_to_class: Array  # (Q,): the mean cosine distance from the examples of the nearest class.
    distance_to_example: Array  # (Q,): the cosine distance from the nearest example.

    @property
    def logits(self) -> Logits:
        return Logits(classes=self.class_logits, familiarity=self.familiarity_logits)


class _PreparedQueries(NamedTuple):
    """The queries after step 2."""

    inductive_logits: Logits  # These cover all queries.
    duplicates: DuplicateQueries
    batch: updates.Batch  # This holds the examples and the representatives.


@dataclasses.dataclass(frozen=True, kw_only=True)
class LearnedHead(NetworkHead):
    """Classifies with a confidence network, and so suits any mix of classes among the queries.

    Of the metric, it uses only `map_length`.
    """

    network: ConfidenceNetwork

    def fit(self, embeddings: Array, labels: Array, n_way: int | Array, weights: Array = None) -> FittedSupport:
        vectors = self._normalize(embeddings)
        rows = distinct_examples(vectors, labels, n_way)
        # Copies count once, and so does a heavier weight.
        membership = xp.minimum(xp.take(class_membership(labels, n_way, weights), rows), 1.0)
        counts = xp.sum(membership, axis=0)
        # The reference set gets its own copy of the vectors, because it overwrites them.
        reference = make_reference_set(xp.take(vectors, rows))
        vectors = xp.take(vectors, rows)
        examples = Examples(
            vectors=vectors,
            means=xp.matmul(membership / counts, vectors, transpose_a=True),
            summary=inductive.summarize_examples(self.network, reference, with_unknown_class(membership)),
        )
        embeddings = xp.take(embeddings, rows, axis=1)
        prior = None if self.fit_prior is None else self.fit_prior(embeddings, xp.take(labels, rows))
        # This head does not read the sums. An evaluation runs the paper's head on the same result.
        sums = xp.matmul(membership, embeddings, transpose_a=True)
        return FittedSupport(sums=sums, counts=counts, statistics=examples, prior=prior)

    def predict_inductive(self, fitted: FittedSupport, refined: Summary | None, queries: Queries) -> Answer:
        def answer_slice(embeddings: Array) -> Answer:
            vectors = self._normalize(embeddings)
            logits, prior = self._inductive_logits(fitted, embeddings, vectors)
            if refined is None:
                return logits.to_answer()
            images = locate_outside(refined.components, refined.member_directions, vectors)
            logits = inductive.refined_logits(self.network, refined, images, logits)
            if prior is not None:
                logits = logits._replace(classes=logits.classes + PRIOR_SHARE_IN_UPDATES * prior)
            return logits.to_answer()

        slices = self._slices(fitted, queries)
        return concatenate_slices(map_on_cores(answer_slice, slices))

    def refine(self, fitted: FittedSupport, unlabeled: Queries) -> Summary:
        """Makes `DEFAULT_STEPS` updates. `steps` applies only to queries that are classified together."""
        batch = self._prepare_queries(fitted, unlabeled).batch
        open_set = float(self.unknown)
        state = updates.run_updates(self.network, batch, DEFAULT_STEPS, open_set)
        summary = inductive.summarize_refined(self.network, batch, state, open_set)
        return _with_fewer_neighbors(summary, batch)

    def trajectory(self, fitted: FittedSupport, queries: Queries) -> Array:
        if self.steps == 0:
            return self.predict_inductive(fitted, None, queries).probabilities[None]
        prepared = self._prepare_queries(fitted, queries)
        batch = prepared.batch
        representative_logits = updates.logits_by_update(self.network, batch, self.steps, float(self.unknown))
        corrections = prepared.duplicates.expand_to_queries(representative_logits - batch.inductive.classes)
        return class_probabilities(prepared.inductive_logits.classes + corrections)

    def _slices(self, fitted: FittedSupport, queries: Queries) -> Iterator[Array]:
        """Yields the queries a slice at a time. Long vectors get smaller slices, because centring copies them."""
        vector_length = fitted.statistics.vectors.shape[-1]
        class_count = fitted.counts.shape[0]
        if not is_tensor(fitted.counts):
            class_count = max(class_count, vector_length // NUMBERS_PER_PAIR)
        return embedding_slices(queries, class_count)

    def _inductive_logits(self, fitted: FittedSupport, embeddings: Array, vectors: Array) -> tuple[Logits, Array]:
        """Does step 1 for a slice of queries, given as embeddings (V, Q, K) and as normalized `vectors` (Q, D).

        Returns:
            The logits, and the prior (Q, C) that they include, or None if there is none.
        """
        summary = fitted.statistics.summary
        images = locate_outside(summary.components, summary.member_directions, vectors)
        logits = inductive.inductive_logits(self.network, summary, images)
        if fitted.prior is None:
            return logits, None
        prior = fitted.prior.scores(embeddings)
        return logits._replace(classes=logits.classes + prior), prior

    def _score_queries(self, fitted: FittedSupport, queries: Queries) -> _ScoredQueries:
        """Does step 1 for all queries, and keeps what the later steps need."""

        def score_slice(embeddings: Array) -> _ScoredQueries:
            vectors = self._normalize(embeddings)
            logits, prior = self._inductive_logits(fitted, embeddings, vectors)
            return _ScoredQueries(
                vectors=vectors,
                class_logits=logits.classes,
                familiarity_logits=logits.familiarity,
                prior=prior,
                distance_to_class=distance_to_nearest(vectors, fitted.statistics.means),
                distance_to_example=distance_to_nearest(vectors, fitted.statistics.vectors),
            )

        slices = self._slices(fitted, queries)
        return concatenate_slices(map_on_cores(score_slice, slices))

    def _prepare_queries(self, fitted: FittedSupport, queries: Queries) -> _PreparedQueries:
        """Does steps 1 and 2, and prepares the representatives for the updates."""
        examples = fitted.statistics
        scored = self._score_queries(fitted, queries)
        all_logits = scored.logits
        duplicates = find_duplicate_queries(
            vectors=scored.vectors,
            class_logits=scored.class_logits,
            distance_to_class=scored.distance_to_class,
            distance_to_example=scored.distance_to_example,
        )
        # From here on, `scored` holds only the representatives.
        scored = _ScoredQueries._make(duplicates.select_representatives(field) for field in scored)
        vectors = xp.concat([examples.vectors, scored.vectors], axis=0)
        # The vectors are the largest array of a large batch, so each copy is freed as soon as it can be.
        scored = scored._replace(vectors=None)
        vectors = project_large_batch(vectors)
        reference = make_reference_set(vectors)
        del vectors

        batch = updates.prepare_batch(
            self.network,
            reference,
            example_weights=examples.summary.member_weights,
            example_variance=examples.summary.components.variance,
            inductive=scored.logits,
        )
        if scored.prior is not None:
            batch = batch._replace(prior=PRIOR_SHARE_IN_UPDATES * scored.prior)
        return _PreparedQueries(all_logits, duplicates, batch)

    def _updated_logits(self, prepared: _PreparedQueries, steps: int, open_set: bool) -> Logits:
        """Does steps 3 and 4: updates the representatives, and adds their change in logits to their duplicates."""
        batch = prepared.batch
        # An update would leave a lone query as it is. A graph cannot know that in advance, and runs it anyway.
        if not is_tensor(batch.inductive.classes) and len(batch.inductive.classes) == 1:
            return prepared.inductive_logits
        state = updates.run_updates(self.network, batch, steps, float(open_set))
        return prepared.duplicates.apply_change(prepared.inductive_logits, before=batch.inductive, after=state.logits)


def _with_fewer_neighbors(summary: Summary, batch: updates.Batch) -> Summary:
    """Keeps only an even sample of many unlabeled images as neighbors, so that saved files and exports stay small."""
    unlabeled = batch.members.images.coordinates[batch.example_count :]
    if is_tensor(unlabeled) or len(unlabeled) <= MAX_SEARCHED_IMAGES:
        return summary
    positions = np.linspace(0, len(unlabeled) - 1, MAX_SEARCHED_IMAGES).astype(int)
    sampled_rows = batch.example_count + content_order(unlabeled)[positions]
    rows = np.concatenate([np.arange(batch.example_count), sampled_rows])
    return summary._replace(
        member_directions=summary.member_directions[rows], member_weights=summary.member_weights[rows]
    )
