"""The one object that joins an encoder, a head and a support set.

`Classifier`, the label check, the labeling page and the exporter all get their answers from a `ClassifierState`.

Shapes: V views, S support images, Q queries, K the length of an embedding.
"""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, Self

import numpy as np

from mct_tf.classify.class_names import NameVectors
from mct_tf.encoders.encoder import Encoder
from mct_tf.heads.alarms import Alarms, CalibratedHead, calibrate_threshold
from mct_tf.heads.confidence import AnyNetwork, network_of_model
from mct_tf.heads.groups import answer_by_group, merge_grouped_examples
from mct_tf.heads.interface import FAMILIARITY_THRESHOLD, Answer, Head
from mct_tf.heads.methods import DEFAULT_CLASS_BALANCE
from mct_tf.heads.metrics import Metric
from mct_tf.heads.named.head import Names
from mct_tf.heads.settings import HeadSettings
from mct_tf.io.inputs.support_set import SupportSet
from mct_tf.method.prototypes import FittedSupport, Queries
from mct_tf.utils.errors import InputError

# If fewer queries than this share seem unfamiliar on their own, the updates would hardly find many more.
MIN_UNFAMILIAR_SHARE_FOR_UPDATES = 0.05


@dataclasses.dataclass(frozen=True, eq=False)
class ClassifierState:
    """Everything that a classifier's answers depend on.

    A state never changes. Each change makes a new one, so a thread can go on predicting while another adds examples.

    Attributes:
        encoder: turns images, and for some models text, into embeddings.
        network: the weights of the learned head.
        settings: which head to use, and how.
        name_vectors: the text embeddings of the class names, or None if names are mere labels.
        support: the embedded examples and the classes that have only a name, or None before there are any.
        refinement: what the head made of unlabeled images, or None if there were none.
        false_alarms: the share of known images that may be called unknown, and the cut-off that gives that share.
        needs_familiarity: whether anyone reads each query's familiarity. If not, it serves only to notice that many
            queries are unfamiliar, and its own series of updates is usually skipped.
    """

    encoder: Encoder
    network: AnyNetwork
    settings: HeadSettings
    name_vectors: NameVectors | None = None
    support: SupportSet | None = None
    refinement: Any = None
    false_alarms: Alarms | None = None
    needs_familiarity: bool = True

    @classmethod
    def create(
        cls,
        encoder: Encoder,
        *,
        steps: int | None = None,
        class_balance: str = DEFAULT_CLASS_BALANCE,
        unknown: bool = False,
        use_names: bool = True,
        false_alarms: Alarms | None = None,
    ) -> Self:
        """Returns a state without a support set. The arguments mean what they do for `Classifier`."""
        model = encoder.description
        if steps is None:
            steps = model.steps
        reads_names = use_names and encoder.words is not None
        return cls(
            encoder=encoder,
            network=network_of_model(model.own_confidence),
            settings=HeadSettings(steps, class_balance, unknown),
            name_vectors=NameVectors() if reads_names else None,
            false_alarms=false_alarms,
        )

    def replace(self, **changes: Any) -> Self:
        """Returns a copy in which the named attributes have new values."""
        return dataclasses.replace(self, **changes)

    def with_support(self, support: SupportSet) -> Self:
        """Returns a copy with another embedded support set. Any refinement belonged to the old one, and is dropped."""
        return self.replace(support=support, refinement=None).calibrated()

    def refined_by(self, unlabeled: Queries) -> Self:
        """Returns a copy whose classes the embeddings (V, N, K) of unlabeled images have updated once."""
        return self.replace(refinement=self.head.refine(self.fitted, unlabeled))

    def calibrated(self) -> Self:
        """Returns a copy whose cut-off for "unknown" gives the wanted share of false alarms on the present examples."""
        if self.false_alarms is None or self.support is None:
            return self
        share = self.false_alarms.share
        uncalibrated_head = self.replace(false_alarms=None).head
        embeddings, labels, class_count = self._examples()
        cut = calibrate_threshold(share, uncalibrated_head, embeddings, labels, class_count, self._map_length)
        return self.replace(false_alarms=Alarms(share, cut))

    def prepare(self) -> None:
        """Fits the head now rather than at the first query, so that any mistake in the support set is raised now."""
        if self.support is not None:
            _ = self.fitted

    def answer(self, queries: Queries, groups: Sequence[Hashable] | None = None) -> Answer:
        """Returns the probabilities and the familiarity of embeddings (V, Q, K).

        Args:
            queries: the embeddings, as one array or in chunks.
            groups: for each query, a value that it shares with the other frames of its burst, or None.
        """
        predict: Callable[[Queries], Answer]
        if self.refinement is None:
            predict = self._predict_transductive
        else:
            # Unlabeled images have already updated the classes, so the queries do not.
            predict = functools.partial(self.head.predict_inductive, self.fitted, self.refinement)
        return answer_by_group(
            self.head, self.fitted, predict, queries, groups, self._map_length, self._has_names_alone
        )

    @property
    def reads_names(self) -> bool:
        """Whether the model can read class names, and is allowed to."""
        return self.name_vectors is not None

    @property
    def names(self) -> Names | None:
        """The class names as the head takes them, or None if the head reads none."""
        if self.support is None:
            return None
        if self.name_vectors is not None and self.settings.class_balance != "uniform":
            return self.name_vectors.for_head(self.encoder, self.support)
        if self.support.declared:
            raise InputError(
                "Class names are given, but --no-names (use_names=False) and --method paper (class_balance uniform) "
                "read none. Leave out one or the other."
            )
        return None

    @functools.cached_property
    def head(self) -> Head:
        """The head that runs on NumPy arrays."""
        return self.build_head(self.encoder.description.metric)

    def build_head(self, metric: Metric) -> Head:
        """Returns the head with the given metric. An export passes the model's Keras layer, to run on TensorFlow."""
        head = self.settings.head(metric, self.network, self.names)
        if self.false_alarms is not None and self.false_alarms.cut:
            return CalibratedHead(head, self.false_alarms.cut)
        return head

    @functools.cached_property
    def fitted(self) -> FittedSupport:
        """What the head computes from the examples once, before it sees any query."""
        embeddings, labels, class_count = self._examples()
        return self.head.fit(embeddings, labels, class_count)

    def _predict_transductive(self, queries: Queries) -> Answer:
        """Classifies the queries together. See `needs_familiarity` for when the familiarity is that of each alone."""
        has_own_series = not (self.settings.unknown or self._has_names_alone)
        if has_own_series and not self.needs_familiarity:
            familiarity = self.head.familiarity(self.fitted, queries, steps=0)
            if np.mean(familiarity < FAMILIARITY_THRESHOLD) < MIN_UNFAMILIAR_SHARE_FOR_UPDATES:
                return Answer(probabilities=self.head.probabilities(self.fitted, queries), familiarity=familiarity)
        return self.head.predict_transductive(self.fitted, queries)

    def _examples(self) -> tuple[np.ndarray, np.ndarray, int]:
        """Returns embeddings (V, S, K), class numbers (S,) and the number of classes. A burst is one example."""
        support = self.support
        if support is None:
            raise InputError("There is no support set.")
        embeddings, labels = merge_grouped_examples(
            support.embeddings, support.numbers, support.groups, self._map_length
        )
        return embeddings, labels, len(support.classes)

    @property
    def _has_names_alone(self) -> bool:
        """Whether some class has a name but no example."""
        return self.names is not None and not self.names.has_examples.all()

    @property
    def _map_length(self) -> int:
        return self.encoder.description.metric.map_length
