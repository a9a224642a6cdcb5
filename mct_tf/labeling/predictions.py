"""Predicts a class for every photo from the labels so far, and estimates whether more labels would help.

Shapes: N is the number of photos.
"""

import collections
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mct_tf.classify.class_names import misfit_warning
from mct_tf.classify.embedded_images import EmbeddedImages
from mct_tf.classify.predictions import UNKNOWN
from mct_tf.classify.state import ClassifierState
from mct_tf.heads.interface import FAMILIARITY_THRESHOLD, MIN_SURE_PROBABILITY
from mct_tf.io.tables.labels_file import NO_CLASS
from mct_tf.utils.errors import InputError

# The effect of labels is judged over the latest so many, or over one for each class if that is more. Fewer would give a
# noisy verdict, and more a late one.
MIN_RECENT_LABELS = 16
# Labels have stopped helping once the recent ones changed less than this share of the predictions. A lower share would
# ask for more labels that change little.
MAX_SETTLED_SHARE = 0.02
# They have not stopped helping while more of the photos than this are unfamiliar, or the estimated accuracy is lower.
MAX_SETTLED_UNFAMILIAR_SHARE = 0.2
MIN_SETTLED_ACCURACY = 0.5
# Each remembered step holds N predictions, so this bounds the memory.
MAX_REMEMBERED_STEPS = 128
# The head is calibrated for random examples. Suggested ones teach it more, so this exponent raises its confidence.
CONFIDENCE_EXPONENT = 0.8
# The class index of a photo that has no prediction.
NO_PREDICTION = -1


class PhotoPredictions(NamedTuple):
    """The labels and the predictions of all photos.

    Attributes:
        classes: The class names, sorted.
        labels: The user's label for each photo, or None.
        is_query: Whether each photo is to be classified, of shape (N,). The other photos have no prediction.
        likeliest: Each photo's most probable class, as an index into `classes` or `NO_PREDICTION`, of shape (N,).
        confidence: The probability of that class if the photo is of any class, of shape (N,).
        familiarity: The probability that the photo is of any class, of shape (N,).
        problem: A message for the page, if the predictions failed or are in doubt.
        declared: The classes that were given by name, so that the user did not have to come across them.
    """

    classes: list[str]
    labels: list[str | None]
    is_query: np.ndarray
    likeliest: np.ndarray
    confidence: np.ndarray
    familiarity: np.ndarray
    problem: str | None = None
    declared: Collection[str] = ()

    @property
    def is_unlabeled(self) -> np.ndarray:
        """Whether each photo is a query that the user has not labeled, of shape (N,)."""
        return self.is_query & np.array([label is None for label in self.labels], bool)

    @property
    def certainty(self) -> np.ndarray:
        """The probability that each photo is of its likeliest class, rather than of another or none, of shape (N,)."""
        return self.confidence * self.familiarity

    @property
    def predicted(self) -> np.ndarray:
        """Each photo's predicted class name, which is "unknown" for an unfamiliar photo, of shape (N,)."""
        names = np.array([*self.classes, UNKNOWN], object)
        # `NO_PREDICTION` is -1, so it picks the last name.
        return names[np.where(self.familiarity < FAMILIARITY_THRESHOLD, NO_PREDICTION, self.likeliest)]

    @property
    def unsure_count(self) -> int:
        return int(np.count_nonzero(self.is_unlabeled & (self.certainty < MIN_SURE_PROBABILITY)))

    @property
    def estimated_accuracy(self) -> float | None:
        """The expected share of the unlabeled photos whose prediction is right, or None if there is no telling.

        It starts from their mean confidence, in which an unfamiliar photo counts as wrong. That mean is raised to the
        power of `CONFIDENCE_EXPONENT` plus the share of the photos whose class has no label yet, since the model
        mistakes those for known ones. That share is estimated as Good and Turing did, by the share of the labels that
        are alone in their class.
        """
        is_unlabeled = self.is_unlabeled
        if self.problem or not self.classes or not is_unlabeled.any():
            return None
        counts = collections.Counter(label for label in self.labels if label not in (None, NO_CLASS))
        classes_seen_once = [name for name, count in counts.items() if count == 1 and name not in self.declared]
        unseen_share = len(classes_seen_once) / max(counts.total(), 1)
        chance_of_being_right = self.confidence * (self.familiarity >= FAMILIARITY_THRESHOLD)
        return float(chance_of_being_right[is_unlabeled].mean() ** (CONFIDENCE_EXPONENT + unseen_share))


def predict_photos(
    classifier: ClassifierState,
    embedded: EmbeddedImages,
    labels: Sequence[str | None],
    is_query: np.ndarray,
    declared: Mapping[str, str | None] | None = None,
) -> PhotoPredictions:
    """Classifies the queries with the labeled photos as the support set.

    Args:
        classifier: The model and the head.
        embedded: The embeddings of the N photos.
        labels: The user's label for each photo, or None.
        is_query: Which photos to classify, of shape (N,).
        declared: Classes that need no labeled photo, each with its description or None. The model must read text.
    """
    examples = {number: label for number, label in enumerate(labels) if label is not None and label != NO_CLASS}
    queries = np.flatnonzero(is_query)
    predictions = PhotoPredictions(
        classes=[],
        labels=list(labels),
        is_query=is_query,
        likeliest=np.full(len(labels), NO_PREDICTION),
        confidence=np.zeros(len(labels), np.float32),
        familiarity=np.zeros(len(labels), np.float32),
    )
    if len(queries) == 0 or not (examples or declared):
        return predictions
    try:
        classes, answer = embedded.classify(
            classifier,
            support_rows=list(examples),
            labels=list(examples.values()),
            query_rows=queries,
            declared=declared,
        )
    except InputError as error:
        if declared:  # The names may be what failed, and then the labeled photos alone still give predictions.
            predictions = predict_photos(classifier, embedded, labels, is_query)
        return predictions._replace(problem=str(error))

    predictions.likeliest[queries] = answer.probabilities.argmax(axis=1)
    predictions.confidence[queries] = answer.probabilities.max(axis=1)
    predictions.familiarity[queries] = answer.familiarity
    # With names alone, the user is told if they do not fit the photos.
    problem = None if examples else misfit_warning(answer, classes)
    return predictions._replace(classes=classes, problem=problem, declared=declared or ())


class LabelEffect(NamedTuple):
    """How much the latest labels have changed the predictions for the unlabeled photos."""

    labels: int
    changed: float
    is_settled: bool


class _Step(NamedTuple):
    label_count: int
    predicted: np.ndarray


class EffectTracker:
    """Follows the predictions as labels are added, to tell when labels have stopped helping."""

    def __init__(self) -> None:
        self._steps: collections.deque[_Step] = collections.deque(maxlen=MAX_REMEMBERED_STEPS)

    def effect(self, predictions: PhotoPredictions) -> LabelEffect | None:
        """Records the newest predictions, and compares them with earlier ones. Returns None while it is too early."""
        label_count = len([label for label in predictions.labels if label])
        predicted = predictions.predicted
        # After an undo, or a change that adds no label, the later steps are void.
        while self._steps and self._steps[-1].label_count >= label_count:
            self._steps.pop()
        self._steps.append(_Step(label_count, predicted))

        recent_labels = max(MIN_RECENT_LABELS, len(predictions.classes))
        recent_labels = min(recent_labels, MAX_REMEMBERED_STEPS - 1)
        old_steps = [step for step in self._steps if step.label_count <= label_count - recent_labels]
        if not old_steps or not predictions.classes:
            return None
        earlier = old_steps[-1]
        # Photos that were added since have no earlier prediction.
        compared = np.flatnonzero(predictions.is_unlabeled[: len(earlier.predicted)])
        if len(compared) == 0:
            return None
        changed_share = float(np.mean(predicted[compared] != earlier.predicted[compared]))
        # Predictions also stand still while most photos fit no class, and then labels of other classes would help most.
        unfamiliar_share = np.mean(predicted[compared] == UNKNOWN)
        is_sorted = unfamiliar_share <= MAX_SETTLED_UNFAMILIAR_SHARE
        is_sorted &= (predictions.estimated_accuracy or 0) >= MIN_SETTLED_ACCURACY
        is_settled = bool(is_sorted and changed_share < MAX_SETTLED_SHARE)
        return LabelEffect(label_count - earlier.label_count, changed_share, is_settled)
