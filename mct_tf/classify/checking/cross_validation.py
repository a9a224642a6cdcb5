"""Classifies each labeled image by all the others, to measure the accuracy and to find wrong labels.

Duplicates and the frames of a burst would give each other's label away. So they form one *cluster*, which is held out
as a whole, and which is tested once for each label that occurs in it. The first such image is its *representative*.

Shapes: N images, C classes, P pairs.
"""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mct_tf.classify.embedded_images import EmbeddedImages
from mct_tf.classify.state import ClassifierState
from mct_tf.duplicates.pixels import connected_groups
from mct_tf.encoders.encoder import Encoder
from mct_tf.heads.alarms import fold_count
from mct_tf.heads.groups import number_groups
from mct_tf.utils import progress

# A label is suspected when the other images give it less than this probability. It is low, so that a list of suspects
# is worth reading.
MAX_SUSPECT_PROBABILITY = 0.02
# One or two other examples say too little about what a class looks like to accuse an image.
MIN_OTHER_EXAMPLES = 3
# The value of `predicted` for an image that was not tested.
NOT_TESTED = -1
# The quantile of the normal distribution for a 95% interval.
Z_95 = 1.96


class Accuracy(NamedTuple):
    """A count of right answers. `completeness` is that of `CrossValidation`."""

    right: int
    tested: int
    completeness: float = 1.0

    @property
    def share(self) -> float | None:
        """The share of right answers, or None if nothing was tested."""
        return self.right / self.tested if self.tested else None

    @property
    def interval(self) -> tuple[float, float]:
        """A 95% interval for the accuracy with all examples. It is Wilson's, widened in two ways if they are few.

        The tests share their examples, so they count as fewer independent ones. And real predictions make fewer errors
        than the tests, so the upper end is raised.
        """
        low, high = wilson_interval(self.completeness * self.right, self.completeness * self.tested)
        return low, 1 - self.completeness * (1 - high)

    def describe(self) -> dict[str, Any]:
        """Returns the keys under which the findings of `check` give an accuracy."""
        interval = list(self.interval) if self.tested else None
        return {"accuracy": self.share, "interval": interval, "right": self.right, "tested": self.tested}


class Fold(NamedTuple):
    """Rows that are tested together, and the clusters that may not serve as their examples."""

    rows: np.ndarray
    held_out_clusters: np.ndarray


class Confusion(NamedTuple):
    """How often images with one class number got another."""

    label: int
    predicted: int
    times: int


@dataclasses.dataclass(frozen=True)
class CrossValidation:
    """The held-out answers for N images. Classes are given by their numbers.

    Attributes:
        labels: (N,), the class that the user gave.
        predicted: (N,), the class that the other images suggest. It is `NOT_TESTED` for an image that is not its
            cluster's representative, and for one whose class has no other cluster.
        confidence: (N,), the probability of the predicted class.
        duplicates: the rows of each set of duplicates.
        suspects: the rows whose label is probably wrong, the clearest case first.
        left_out_at_once: the most clusters that were held out together. It is 1 for true leave-one-out.
        completeness: how nearly a test resembles a real prediction, from 0 to 1. A test lacks one example of its class
            and has no batch to learn from, which matters the more the fewer examples there are.
    """

    labels: np.ndarray
    predicted: np.ndarray
    confidence: np.ndarray
    duplicates: list[list[int]]
    suspects: list[int]
    left_out_at_once: int
    completeness: float = 1.0

    @property
    def is_tested(self) -> np.ndarray:
        return self.predicted != NOT_TESTED

    @property
    def is_right(self) -> np.ndarray:
        return self.predicted == self.labels

    @property
    def is_wrong(self) -> np.ndarray:
        return self.is_tested & ~self.is_right

    def accuracy(self, is_included: np.ndarray | None = None) -> Accuracy:
        """Returns the accuracy on the images that a mask (N,) selects, or by default on all."""
        is_counted = self.is_tested if is_included is None else self.is_tested & is_included
        right = int((is_counted & self.is_right).sum())
        return Accuracy(right=right, tested=int(is_counted.sum()), completeness=self.completeness)

    def untested_classes(self, classes: Sequence[str]) -> list[str]:
        """Returns those of the C class names of which no image was tested."""
        tested_numbers = set(self.labels[self.is_tested].tolist())
        return [name for number, name in enumerate(classes) if number not in tested_numbers]

    def confusions(self) -> list[Confusion]:
        """Returns the kinds of error, the commonest first."""
        errors = np.stack([self.labels, self.predicted], axis=1)[self.is_wrong]
        pairs, counts = np.unique(errors, axis=0, return_counts=True)
        confusions = [
            Confusion(label, predicted, times)
            for (label, predicted), times in zip(pairs.tolist(), counts.tolist(), strict=True)
        ]
        return sorted(confusions, key=lambda confusion: -confusion.times)


def wilson_interval(right: float, tested: float) -> tuple[float, float]:
    """Returns Wilson's 95% score interval, which stays valid for small counts and for no error at all."""
    z_squared = Z_95**2
    variance = right * (tested - right) / tested if tested else 0
    centre = right + z_squared / 2
    margin = math.sqrt(z_squared * (variance + z_squared / 4))
    total = tested + z_squared
    low = (centre - margin) / total
    high = (centre + margin) / total
    return max(low, 0.0), min(high, 1.0)


def default_state(encoder: Encoder, use_names: bool) -> ClassifierState:
    """Returns the state that `mct check` tests with."""
    # With 0 steps the images of a fold do not influence each other, so each is classified as if it came alone.
    return ClassifierState.create(encoder, steps=0, unknown=True, use_names=use_names)


def cross_validate(
    images: EmbeddedImages,
    classes: Sequence[str],
    labels: np.ndarray,
    state: ClassifierState,
    *,
    duplicate_pairs: np.ndarray | None = None,
    declared: Mapping[str, str | None] | None = None,
    sites: Sequence[str] | None = None,
) -> CrossValidation:
    """Classifies each of the images by the others.

    Args:
        images: N embedded images, with any groups that the user gave for bursts.
        classes: the C class names.
        labels: (N,), each image's position in `classes`.
        state: gives the head and its settings, which must have 0 steps.
        duplicate_pairs: (P, 2), the rows of images that are duplicates of each other.
        declared: the classes that were given as words, each with its description or None.
        sites: if given, the site of each image. An image is then classified only by those of other sites.
    """
    rows = np.arange(len(labels))
    if duplicate_pairs is None:
        duplicate_pairs = np.zeros((0, 2), int)
    bursts = number_groups(images.groups) if images.groups else rows
    clusters = _clusters(bursts, duplicate_pairs)
    representatives = _representatives(clusters, labels)
    other_example_counts = np.bincount(labels[representatives])[labels] - 1
    testable = representatives[other_example_counts[representatives] > 0]
    folds = _folds(testable, labels, clusters) if sites is None else _site_folds(testable, sites, clusters)

    # Only the representatives are used, each with the frames of its burst that have its label. That drops duplicates.
    burst_parts = number_groups(zip(bursts.tolist(), labels.tolist(), strict=True))
    used_rows = np.flatnonzero(np.isin(burst_parts, burst_parts[representatives]))

    class_numbers = {name: number for number, name in enumerate(classes)}
    probabilities = np.zeros((len(labels), len(classes)), np.float32)
    with progress.task("Checking", len(folds)) as task:
        for fold in folds:
            is_held_out = np.isin(clusters[used_rows], fold.held_out_clusters)
            support_rows = used_rows[~is_held_out]
            query_rows = used_rows[is_held_out]
            tested_rows = fold.rows[np.isin(labels[fold.rows], labels[support_rows])]
            support_labels = [classes[label] for label in labels[support_rows]]
            # With one class left to choose from, every answer would be right.
            has_choice = len({*support_labels, *(declared or ())}) > 1
            if len(tested_rows) and has_choice:
                fold_classes, answer = images.classify(
                    state,
                    support_rows=support_rows,
                    labels=support_labels,
                    query_rows=query_rows,
                    declared=declared,
                )
                columns = np.array([class_numbers[name] for name in fold_classes])
                means = _mean_over_frames(answer.probabilities, tested_rows, query_rows, clusters, labels)
                probabilities[np.ix_(tested_rows, columns)] = means
            task.advance()

    confidence = probabilities.max(axis=1)
    own_probability = probabilities[rows, labels]
    is_suspect = own_probability < np.minimum(MAX_SUSPECT_PROBABILITY, confidence)
    is_suspect &= other_example_counts >= MIN_OTHER_EXAMPLES
    return CrossValidation(
        labels=labels,
        predicted=np.where(confidence > 0, probabilities.argmax(axis=1), NOT_TESTED),
        confidence=confidence,
        duplicates=_duplicate_sets(len(labels), duplicate_pairs),
        suspects=sorted(np.flatnonzero(is_suspect).tolist(), key=lambda row: -confidence[row]),
        left_out_at_once=max((len(fold.held_out_clusters) for fold in folds), default=1),
        # A new site has no examples of its own in real predictions either.
        completeness=_completeness(other_example_counts[testable]) if sites is None else 1.0,
    )


def _completeness(other_example_counts: np.ndarray) -> float:
    """Returns `CrossValidation.completeness`, given how many other examples each tested image's class has.

    With k others, real predictions make about k / (k + 2) as many errors as the tests do.
    """
    if len(other_example_counts) == 0:
        return 1.0
    return float(np.mean(other_example_counts / (other_example_counts + 2)))


def _clusters(bursts: np.ndarray, duplicate_pairs: np.ndarray) -> np.ndarray:
    """Returns a number (N,) that images share if a chain of bursts (N,) and duplicate pairs (P, 2) connects them."""
    _, first_frames = np.unique(bursts, return_index=True)
    burst_pairs = np.stack([np.arange(len(bursts)), first_frames[bursts]], axis=1)
    return connected_groups(len(bursts), np.concatenate([duplicate_pairs, burst_pairs]))


def _representatives(clusters: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Returns the first row of each combination of cluster (N,) and label (N,), in ascending order."""
    _, first_rows = np.unique(np.stack([clusters, labels], axis=1), axis=0, return_index=True)
    return np.sort(first_rows)


def _folds(rows: np.ndarray, labels: np.ndarray, clusters: np.ndarray) -> list[Fold]:
    """Deals the rows' clusters out to folds, class by class, so that each class is spread evenly over the folds."""
    rows_by_class = rows[np.argsort(labels[rows], kind="stable")]
    ordered_clusters = list(dict.fromkeys(clusters[rows_by_class]))
    count = min(len(ordered_clusters), fold_count(len(rows)))
    folds = []
    for number in range(count):
        held_out_clusters = np.array(ordered_clusters[number::count])
        folds.append(Fold(rows=rows[np.isin(clusters[rows], held_out_clusters)], held_out_clusters=held_out_clusters))
    return folds


def _site_folds(rows: np.ndarray, sites: Sequence[str], clusters: np.ndarray) -> list[Fold]:
    """Makes a fold of each site, or of several if they are many. A site's duplicates elsewhere are held out with it."""
    site_names, site_numbers = np.unique(sites, return_inverse=True)
    count = min(len(site_names), fold_count(len(sites)))
    folds = []
    for number in range(count):
        is_in_fold = site_numbers % count == number
        folds.append(Fold(rows=rows[is_in_fold[rows]], held_out_clusters=np.unique(clusters[is_in_fold])))
    return folds


def _mean_over_frames(
    probabilities: np.ndarray, tested_rows: np.ndarray, query_rows: np.ndarray, clusters: np.ndarray, labels: np.ndarray
) -> np.ndarray:
    """Returns, for each tested row, the mean probabilities of the query rows that have its cluster and its label."""
    has_same_cluster = clusters[tested_rows, None] == clusters[query_rows]
    has_same_label = labels[tested_rows, None] == labels[query_rows]
    membership = (has_same_cluster & has_same_label).astype(np.float32)
    return membership @ probabilities / membership.sum(axis=1, keepdims=True)


def _duplicate_sets(count: int, duplicate_pairs: np.ndarray) -> list[list[int]]:
    components = connected_groups(count, duplicate_pairs)
    with_several_rows = np.flatnonzero(np.bincount(components) > 1)
    return [np.flatnonzero(components == component).tolist() for component in with_several_rows]
