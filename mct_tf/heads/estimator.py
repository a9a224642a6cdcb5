"""Offers the heads as a scikit-learn classifier of any vectors. It never imports TensorFlow.

Users' pickles name this module, the class `MCTClassifier` and the attributes that `fit` sets, so none may be renamed.

Shapes: N rows, K features, C classes.
"""

import dataclasses
from collections.abc import Iterator
from typing import Any, Literal, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_consistent_length, check_is_fitted, validate_data

from mct_tf.heads.confidence import network_of_model, network_to_bytes, read_network
from mct_tf.heads.estimator_examples import weighted_examples
from mct_tf.heads.estimator_labels import (
    as_input_error,
    find_unlabeled,
    number_classes,
    validate_groups,
    validate_labels,
    validate_weights,
)
from mct_tf.heads.groups import group_means, number_groups
from mct_tf.heads.interface import DEFAULT_STEPS, Head
from mct_tf.heads.metrics import Cosine, as_unit_embeddings, largest_magnitudes
from mct_tf.heads.settings import HeadSettings
from mct_tf.method.prototypes import FittedSupport
from mct_tf.utils.chunks import chunk_slices
from mct_tf.utils.errors import InputError, short_list, warn

# With fewer features, the variation within classes fills every direction, and the learned head is confidently wrong.
MIN_FEATURES = 8
# Queries are normalized this many rows at a time, so that a million vectors are not copied at once.
MAX_CHUNK_ROWS = 2**15


class MCTClassifier(ClassifierMixin, BaseEstimator):
    """Classifies vectors from any model, given a few examples of each class. Only their directions count.

        labels = MCTClassifier().fit(examples, names).predict(vectors)

    The classifier is transductive: the rows of one call refine the classes together, so each row's answer depends on
    the other rows.

    Args:
        steps: The number of prototype updates. With 0, rows do not influence each other.
        class_balance: "estimated" chooses the learned head, which suits any mix of classes among the rows.
            "uniform" chooses the paper's Algorithm 2, which splits a class that holds most of the rows.

    Attributes:
        classes_: The labels, in the order of `predict_proba`'s columns. They are sorted if they can be compared.
        n_features_in_: The number of features that `fit` saw.
        transduction_: The label of each row that `fit` saw. For an unlabeled row, it is the predicted one.
    """

    # Earlier releases' pickles lack these attributes, and get these values.
    _unlabeled: np.ndarray | None = None  # (1, U, K): the embeddings of the unlabeled rows.
    _weights: np.ndarray | None = None  # (S,): how much each example counts, unless all count fully.

    def __init__(self, *, steps: int = DEFAULT_STEPS, class_balance: str = "estimated") -> None:
        self.steps = steps
        self.class_balance = class_balance

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, groups: Any = None) -> Self:
        """Stores the labeled examples, and any unlabeled rows.

        Args:
            X: The examples' vectors (N, K).
            y: A label for each row: a string, a number or anything else that can be hashed. The number -1 marks an
                unlabeled row, which then helps in every prediction. It stays a class where it looks like one: beside a
                single other number, beside other negative numbers, or if another class has at least as many rows.
            sample_weight: How much each labeled row counts in its class. With 0 it is left out, and with 0.5 it counts
                as half an example. The learned head takes weights above 1 for 1, just as it counts copies once.
            groups: A value for each row. Rows that share a value and a label, such as the frames of a burst, count as
                one example. None means that a row stands alone.

        Returns:
            This classifier.

        Raises:
            InputError: If a parameter is out of range, a row is not finite or all zero, a label is missing, or a
                weight is negative.
        """
        # Building the settings checks them, which scikit-learn expects of `fit` and not of the constructor.
        HeadSettings(steps=self.steps, class_balance=self.class_balance)
        vectors = self._validate_vectors(X, reset=True)
        labels = validate_labels(y)
        with as_input_error():
            check_consistent_length(vectors, labels)
        if self.n_features_in_ < MIN_FEATURES:
            warn(
                f"X has only {self.n_features_in_} features, and the learned method needs {MIN_FEATURES}. The paper's "
                "method is used instead. Do not rely on its probabilities or on the familiarity."
            )

        is_unlabeled = find_unlabeled(labels)
        weights = validate_weights(sample_weight, is_labeled=~is_unlabeled)
        row_groups = None if groups is None else validate_groups(groups, len(labels))
        embeddings = as_unit_embeddings(vectors)

        example_rows = np.flatnonzero(~is_unlabeled & (weights > 0))
        classes, class_numbers = number_classes(labels[example_rows])
        example_groups = None if row_groups is None else row_groups[example_rows]
        examples = weighted_examples(embeddings[:, example_rows], class_numbers, weights[example_rows], example_groups)
        large_weights = np.unique(weights[example_rows].clip(min=1))
        if len(large_weights) > 1 and self.class_balance != "uniform":
            warn(
                "Weights above 1 count as 1, because the learned head never takes a row for more than one example. To "
                "keep their ratios, divide sample_weight by its largest value."
            )

        unlabeled = embeddings[:, is_unlabeled]
        position_in_unlabeled = np.arange(is_unlabeled.sum())
        if row_groups is not None and is_unlabeled.any():
            position_in_unlabeled = number_groups(row_groups[is_unlabeled])
            unlabeled = group_means(unlabeled, position_in_unlabeled, self.n_features_in_)

        # Only plain data is stored, the network included, so that a pickle gives the same answers in a later release.
        self.classes_ = classes
        self._support = (examples.embeddings, examples.class_numbers)
        self._weights = examples.weights
        self._network = network_to_bytes(network_of_model(None))
        self._unlabeled = unlabeled if is_unlabeled.any() else None

        self.transduction_ = labels.copy()
        if is_unlabeled.any():
            head, fitted = self._fitted_head()
            predicted = head.probabilities(fitted, unlabeled).argmax(axis=1)
            self.transduction_[is_unlabeled] = classes[predicted[position_in_unlabeled]]
        return self

    def upgrade(self) -> Self:
        """Moves a classifier that an earlier release pickled to the present learned head, and returns it.

        Until then, such a classifier gives the answers that it gave in that release. `transduction_` stays as it is.
        """
        check_is_fitted(self, "classes_")
        self._network = network_to_bytes(network_of_model(None))
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Returns the likeliest label (N,) of each row of `X` (N, K). It raises what `predict_proba` raises."""
        class_numbers = self.predict_proba(X).argmax(axis=1)
        return self.classes_[class_numbers]

    def predict_proba(self, X: Any) -> np.ndarray:
        """Estimates the class probabilities, supposing that each row is of one of the classes.

        Args:
            X: The vectors (N, K) to classify together.

        Returns:
            The probabilities (N, C), in the order of `classes_`.

        Raises:
            InputError: If a row is not finite or all zero, or if K differs from that of the examples.
            NotFittedError: If `fit` has not been called.
        """
        return self._answer(X, "probabilities")

    def familiarity(self, X: Any) -> np.ndarray:
        """Returns the probability (N,) that each row of `X` (N, K) is of any of the classes.

        Treat a row below 0.5 as unknown. This method raises what `predict_proba` raises.
        """
        return self._answer(X, "familiarity")

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Returns the accuracy on `X` (N, K) and its labels `y`, even for labels that scikit-learn's metrics refuse."""
        predicted = self.predict(X)
        labels = validate_labels(y)
        check_consistent_length(predicted, labels, sample_weight)
        return float(np.average(predicted == labels, weights=sample_weight))

    def _fitted_head(self) -> tuple[Head, FittedSupport]:
        """Builds the head from the stored data, and fits it to the examples."""
        class_balance = self.class_balance if self.n_features_in_ >= MIN_FEATURES else "uniform"
        settings = HeadSettings(steps=self.steps, class_balance=class_balance)
        head = settings.head(Cosine(self.n_features_in_), read_network(self._network))
        examples, class_numbers = self._support
        return head, head.fit(examples, class_numbers, len(self.classes_), self._weights)

    def _answer(self, X: Any, wanted: Literal["probabilities", "familiarity"]) -> np.ndarray:
        """Classifies the rows of `X` together. Each result takes its own updates, so only one is made."""
        check_is_fitted(self, "classes_")
        vectors = self._validate_vectors(X, reset=False)
        head, fitted = self._fitted_head()

        # The rows are classified in the order of their bytes, so that not even rounding depends on the caller's order.
        row_bytes = vectors.view(f"V{vectors[0].nbytes}")[:, 0]
        order = row_bytes.argsort()
        if self.steps == 0:
            refined = None if self._unlabeled is None else head.refine(fitted, self._unlabeled)
            answer = head.predict_inductive(fitted, refined, _EmbeddingChunks(vectors, order))
            result = getattr(answer, wanted)
        elif wanted == "probabilities":
            result = head.probabilities(fitted, _EmbeddingChunks(vectors, order, self._unlabeled))
        else:
            result = head.familiarity(fitted, _EmbeddingChunks(vectors, order, self._unlabeled), self.steps)
        # This restores the caller's order, and leaves out the unlabeled rows, which come last.
        return result[order.argsort()]

    def _validate_vectors(self, X: Any, reset: bool) -> np.ndarray:
        """Returns `X` as floats (N, K), and checks that every row has a direction. `reset` records K, as `fit` must."""
        with as_input_error():
            array = validate_data(self, X, reset=reset, order="C", ensure_all_finite=False)
        vectors = array.astype(np.promote_types(array.dtype, np.float32), copy=False)
        magnitudes = largest_magnitudes(vectors)
        remedy = "Embed them again, or leave them out."

        non_finite_rows = np.flatnonzero(~np.isfinite(magnitudes))
        if len(non_finite_rows):
            raise InputError(
                f"These rows of X hold NaN or infinity, so they have no direction: {short_list(non_finite_rows)}. "
                f"{remedy}"
            )

        zero_rows = np.flatnonzero(magnitudes == 0)
        if len(zero_rows):
            problem = f"These rows of X are all zero, so they have no direction: {short_list(zero_rows)}."
            # A few whole numbers can all be zero by chance. In an embedding, zeros mean that something has failed.
            has_few_integers = array.dtype.kind in "iu" and array.shape[1] < MIN_FEATURES
            if not has_few_integers:
                raise InputError(f"{problem} {remedy}")
            warn(problem)
        return vectors


@dataclasses.dataclass(frozen=True)
class _EmbeddingChunks:
    """The rows of `vectors` in the given `order`, and then any `unlabeled` embeddings, in chunks.

    It can be iterated many times.
    """

    vectors: np.ndarray
    order: np.ndarray
    unlabeled: np.ndarray | None = None

    def __iter__(self) -> Iterator[np.ndarray]:
        for chunk in chunk_slices(len(self.order), MAX_CHUNK_ROWS):
            yield as_unit_embeddings(self.vectors[self.order[chunk]])
        if self.unlabeled is not None:
            yield self.unlabeled
