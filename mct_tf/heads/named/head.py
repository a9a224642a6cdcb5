"""The head for classes of which some, or all, have only a name.

The network for names decides among all classes. If two or more classes have examples, a second head, which sees only
those classes, then redistributes their probability among them. That head trusts the names only as far as the
examples confirm them, so bad names hardly reorder the classes that have examples. `prior.py` sets how much they count.

Shapes: V views, S examples, Q queries, C classes, K the length of an embedding, D the length of a normalized embedding,
W the length of a text's vector.
"""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mct_tf.duplicates.embeddings import distinct_examples
from mct_tf.heads.common.duplicate_queries import find_duplicate_queries
from mct_tf.heads.common.logits import Logits
from mct_tf.heads.common.slicing import concatenate_slices, embedding_slices
from mct_tf.heads.interface import Answer, Head
from mct_tf.heads.learned.head import LearnedHead
from mct_tf.heads.legacy.head import LegacyHead
from mct_tf.heads.named import updates
from mct_tf.heads.named.features import OwnInfluence
from mct_tf.heads.named.network import NameNetwork
from mct_tf.heads.named.prior import NamePrior, fit_name_prior, name_logits
from mct_tf.heads.named.statistics import (
    LOGIT_SCALE,
    BatchStatistics,
    ClassStatistics,
    Clusters,
    Images,
    class_statistics,
    nearest_name_similarity,
    prepare_batch,
    weighted_clusters,
)
from mct_tf.method.prototypes import FittedSupport, Queries
from mct_tf.utils.arrays import Array, xp
from mct_tf.utils.arrays.unit_vectors import normalize_embeddings

# The search for duplicates scales its radius by a query's distance from the nearest class. A class that has only a name
# has no such distance, so this value stands in for it.
ASSUMED_DISTANCE_TO_CLASS = np.float32(0.1)


class Names(NamedTuple):
    """The class names, as the model's text encoder has embedded them."""

    vectors: np.ndarray  # (C, W + 1): the weights and then the bias of each name's logit.
    has_examples: np.ndarray  # (C,) booleans.
    network: NameNetwork


class NamedSupport(NamedTuple):
    """What `NamedHead.fit` keeps, as the `statistics` of its result."""

    examples: Images
    one_hot: Array  # (S, C): the examples' labels.
    classes: ClassStatistics
    second_fitted: FittedSupport | None  # What the second head has fitted, if there is one.


class RefinedNames(NamedTuple):
    """What `NamedHead.refine` keeps of the unlabeled images. Saved classifiers store the fields in this order."""

    batch: BatchStatistics  # The statistics of the batch of examples and unlabeled images.
    clusters: Clusters  # That batch at its final weights.
    among_examples: Any  # What the second head has refined, or None if there is no such head.


class _ScoredImages(NamedTuple):
    """Images with their inductive logits, as one flat tuple of arrays with a row for each image."""

    vectors: Array
    name_logits: Array
    class_logits: Array
    familiarity_logits: Array

    @property
    def images(self) -> Images:
        return Images(vectors=self.vectors, logits=self.name_logits)

    @property
    def logits(self) -> Logits:
        return Logits(classes=self.class_logits, familiarity=self.familiarity_logits)


class _UpdatedBatch(NamedTuple):
    """The result of the updates."""

    query_logits: Logits
    statistics: BatchStatistics
    clusters: Clusters


def head_with_names(learned: LearnedHead | LegacyHead, names: Names) -> Head:
    """Returns a head that also reads the class names, with the metric, the network and the steps of `learned`.

    `learned.unknown` applies only if every class has examples.
    """

    def with_prior(name_vectors: np.ndarray, unknown: bool) -> LearnedHead | LegacyHead:
        return dataclasses.replace(learned, unknown=unknown, fit_prior=functools.partial(fit_name_prior, name_vectors))

    if names.has_examples.all():
        return with_prior(names.vectors, learned.unknown)
    second_head = None
    if names.has_examples.sum() > 1:
        # To this head, the images of the classes that have only a name are unknown.
        second_head = with_prior(names.vectors[names.has_examples], unknown=True)
    return NamedHead(names=names, map_length=learned.metric.map_length, steps=learned.steps, second_head=second_head)


@dataclasses.dataclass(frozen=True)
class NamedHead(Head):
    """Classifies among classes of which at least one has only a name.

    A class's *cluster* is the images that count toward it, each at its probability. Unfamiliar images always stay out
    of the clusters, so this head has no setting `unknown`. Only `predict_inductive` also runs on TensorFlow.

    Attributes:
        names: The embedded names of all classes.
        map_length: How many of an embedding's first numbers describe the image. A metric may append numbers of its own.
        steps: The number of updates. The network for names makes at most `updates.MAX_UPDATES` of them.
        second_head: The second head, for the classes that have examples, or None if there are fewer than two.
    """

    names: Names
    map_length: int
    steps: int
    second_head: LearnedHead | LegacyHead | None

    def fit(self, embeddings: Array, labels: Array, n_way: int | Array, weights: Array = None) -> FittedSupport:
        assert weights is None, "Only `MCTClassifier` has weights for its examples, and it reads no names."
        if len(labels):
            rows = distinct_examples(self._to_images(embeddings).vectors, labels, n_way)
            embeddings = embeddings[:, rows]
            labels = np.asarray(labels)[rows]

        second_fitted = None
        if self.second_head is not None:
            # The second head numbers only the classes that have examples.
            new_numbers = np.cumsum(self.names.has_examples) - 1
            second_fitted = self.second_head.fit(embeddings, new_numbers[labels], new_numbers[-1] + 1)

        examples = self._to_images(embeddings)
        one_hot = xp.one_hot(labels, n_way)
        support = NamedSupport(
            examples=examples,
            one_hot=one_hot,
            classes=class_statistics(nearest_name_similarity(self.names.vectors), examples, one_hot),
            second_fitted=second_fitted,
        )
        return FittedSupport(sums=None, counts=None, statistics=support)

    def predict_transductive(self, fitted: FittedSupport, queries: Queries) -> Answer:
        if self.steps == 0:
            return self.predict_inductive(fitted, None, queries)
        support = fitted.statistics
        answer = self._run_updates(support, queries, self.steps).query_logits.to_answer()
        if self.second_head is None:
            return answer
        second_answer = self.second_head.predict_transductive(support.second_fitted, queries)
        return self._redistribute(answer, second_answer, support.second_fitted.prior)

    def predict_inductive(self, fitted: FittedSupport, refined: Any, queries: Queries) -> Answer:
        support = fitted.statistics
        slice_logits = []
        for images in self._image_slices(queries):
            logits = updates.inductive_logits(self.names.network, support.classes, images)
            if refined is not None:
                logits = updates.correct_from_batch(
                    self.names.network,
                    classes=support.classes,
                    statistics=refined.batch,
                    clusters=refined.clusters,
                    images=images,
                    inductive=logits,
                    own=OwnInfluence(),  # These images are not in the batch, so they have no influence on it.
                )
            slice_logits.append(logits)
        answer = concatenate_slices(slice_logits).to_answer()
        if self.second_head is None:
            return answer
        second_refined = None if refined is None else refined.among_examples
        second_answer = self.second_head.predict_inductive(support.second_fitted, second_refined, queries)
        return self._redistribute(answer, second_answer, support.second_fitted.prior)

    def refine(self, fitted: FittedSupport, unlabeled: Queries) -> Any:
        """Returns `RefinedNames`. It makes `MAX_UPDATES` updates whatever `steps` is, as names are a poor start."""
        support = fitted.statistics
        updated = self._run_updates(support, unlabeled, updates.MAX_UPDATES)
        second_refined = None
        if self.second_head is not None:
            second_refined = self.second_head.refine(support.second_fitted, unlabeled)
        return RefinedNames(batch=updated.statistics, clusters=updated.clusters, among_examples=second_refined)

    def trajectory(self, fitted: FittedSupport, queries: Queries) -> Array:
        answers = [self._with_steps(steps).predict_transductive(fitted, queries) for steps in range(self.steps + 1)]
        return np.stack([answer.probabilities for answer in answers])

    def familiarity(self, fitted: FittedSupport, queries: Queries, steps: int) -> Array:
        return self._with_steps(steps).predict_transductive(fitted, queries).familiarity

    def _with_steps(self, steps: int) -> "NamedHead":
        """Returns a copy of this head, and of its second head, that makes another number of updates."""
        second_head = self.second_head
        if second_head is not None:
            second_head = dataclasses.replace(second_head, steps=steps)
        return dataclasses.replace(self, steps=steps, second_head=second_head)

    def _run_updates(self, support: NamedSupport, queries: Queries, steps: int) -> _UpdatedBatch:
        """Updates a batch that holds the examples and then one representative of each set of duplicate queries."""
        scored = concatenate_slices(self._score(support, images) for images in self._image_slices(queries))
        query_logits = scored.logits
        # Without examples, every query is at the largest cosine distance from them.
        largest_cosines = (scored.vectors @ support.examples.vectors.T).max(axis=1, initial=-1)
        duplicates = find_duplicate_queries(
            vectors=scored.vectors,
            class_logits=scored.class_logits,
            distance_to_class=np.full(len(scored.vectors), ASSUMED_DISTANCE_TO_CLASS),
            distance_to_example=1 - largest_cosines,
        )
        # `scored` is narrowed to the representatives and then becomes the batch, which frees its earlier arrays.
        scored = _ScoredImages._make(duplicates.select_representatives(field) for field in scored)
        scored = concatenate_slices([self._score(support, support.examples), scored])

        example_count = len(support.one_hot)
        representative_count = len(scored.vectors) - example_count
        one_hot = np.pad(support.one_hot, ((0, representative_count), (0, 0)))
        batch = prepare_batch(scored.images)
        inductive = scored.logits
        logits = inductive
        for _ in range(min(steps, updates.MAX_UPDATES)):
            weights = updates.cluster_weights(logits, one_hot)
            logits = updates.update_once(self.names.network, support.classes, batch, inductive, weights)

        representatives = slice(example_count, None)
        return _UpdatedBatch(
            query_logits=duplicates.apply_change(
                query_logits, before=inductive.take_rows(representatives), after=logits.take_rows(representatives)
            ),
            statistics=batch.statistics,
            clusters=weighted_clusters(batch, updates.cluster_weights(logits, one_hot)),
        )

    def _redistribute(self, answer: Answer, second_answer: Answer, prior: NamePrior) -> Answer:
        """Divides the probability of the classes that have examples among them, largely as the second head does.

        The network for names keeps a say in that only as far as the examples are few and show the names to be valid.
        """
        # This matrix puts the second head's columns in their places among all classes.
        to_all_classes = np.eye(len(self.names.vectors), dtype=np.float32)[self.names.has_examples]
        by_names = answer.probabilities * to_all_classes.sum(axis=0)
        total = xp.sum(by_names, axis=-1, keepdims=True)
        by_examples = total * xp.matmul(second_answer.probabilities, to_all_classes)
        mean_validity_of_names = xp.mean(prior.validity, axis=0)
        # `prior.weight` is 1 with one example of each class, and falls as there are more.
        trust_in_names = prior.weight * mean_validity_of_names
        probabilities = answer.probabilities + (1 - trust_in_names) * (by_examples - by_names)
        return answer._replace(probabilities=probabilities)

    def _score(self, support: NamedSupport, images: Images) -> _ScoredImages:
        """Returns the images together with their inductive logits."""
        logits = updates.inductive_logits(self.names.network, support.classes, images)
        return _ScoredImages(
            vectors=images.vectors,
            name_logits=images.logits,
            class_logits=logits.classes,
            familiarity_logits=logits.familiarity,
        )

    def _image_slices(self, queries: Queries) -> Iterator[Images]:
        """Yields the queries a slice at a time."""
        for embeddings in embedding_slices(queries, class_count=len(self.names.vectors)):
            yield self._to_images(embeddings)

    def _to_images(self, embeddings: Array) -> Images:
        """Returns the normalized embeddings and the scaled name logits of embeddings (V, Q, K)."""
        return Images(
            vectors=normalize_embeddings(embeddings[..., : self.map_length]),
            logits=name_logits(embeddings, self.names.vectors) / LOGIT_SCALE,
        )
