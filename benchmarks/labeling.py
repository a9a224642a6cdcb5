"""Measures the suggestions of `mct label` and the findings of `mct check`, on folders of class folders.

    python benchmarks/labeling.py FOLDER [FOLDER ...] [--parts loop trend swaps duplicates] [--trials 20]

The parts are:

    loop        the accuracy after labeling suggested images, against labeling random ones
    trend       what further labels gain after the page says that they have stopped helping
    swaps       how many wrong labels the check finds, and how many right ones it suspects
    duplicates  how many copies the check finds, and which other images it takes for duplicates

A simulated user answers with the true labels. Embeddings go through the cache.
"""

import argparse
import io
import itertools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageEnhance, ImageOps
from trials import mean_of

from mct_tf.classify.checking.cross_validation import cross_validate, default_state
from mct_tf.classify.embedded_images import EmbeddedImages
from mct_tf.classify.state import ClassifierState
from mct_tf.classify.suggestions import suggest_rows
from mct_tf.duplicates.pixels import connected_groups, find_duplicate_pairs
from mct_tf.encoders.encoder import Encoder
from mct_tf.io.images.batch import ImageBatch
from mct_tf.io.images.decoding import ImageLike, read_rgb
from mct_tf.io.images.thumbnails import SIDE, as_jpeg
from mct_tf.io.inputs.labeled import find_labeled
from mct_tf.labeling.predictions import EffectTracker, PhotoPredictions, predict_photos

# How the simulated user chooses the images to label.
RANDOM = "random"
SUGGESTED_AT_ONCE = "suggested"
SUGGESTED_IN_ROUNDS = "suggested in eights"
# The accuracy is measured after this many labels for each class, on average.
LABELS_PER_CLASS = (1, 2, 4)
# Real folders are unbalanced, so the classes keep from all of their images down to this share.
SMALLEST_CLASS_SHARE = 0.2
# As on the page.
SUGGESTIONS_PER_ROUND = 8
# Enough for the labels to stop helping in most trials.
TREND_ROUNDS = 10
# The page judges the last 16 labels, so its verdict is compared with what the next 16 gain.
LATER_ROUNDS = 2
# The check is measured on a small labeled set with few mistakes, as a user would have.
EXAMPLES_PER_CLASS = 20
SWAPPED_SHARE = 0.05
IMAGES_PER_COPY = 4
# Pillow's default, which is what a careless conversion gives.
COPY_JPEG_QUALITY = 75
COPY_MAKERS: dict[str, Callable[[Image.Image], Image.Image]] = {
    "half the size": lambda image: image.reduce(2),
    "saved again": lambda image: image,
    "mirrored": ImageOps.mirror,
    "turned": lambda image: image.rotate(90, expand=True),
    "brighter": lambda image: ImageEnhance.Brightness(image).enhance(1.2),
    "cropped by 6%": lambda image: ImageOps.crop(image, min(image.size) * 3 // 100),
}


class ImageSet(NamedTuple):
    """N labeled images. The class numbers have the shape (N,), and the embeddings (views, N, length)."""

    files: list[Path]
    labels: np.ndarray
    embeddings: np.ndarray
    encoder: Encoder

    @property
    def class_count(self) -> int:
        return int(self.labels.max()) + 1

    def embedded_rows(self, rows: np.ndarray) -> EmbeddedImages:
        return EmbeddedImages(self.encoder, self.embeddings[:, rows])

    def draw_rows(self, generator: np.random.Generator, class_sizes: Sequence[int]) -> np.ndarray:
        """Returns random rows in random order, with at most the given number from each class."""
        drawn = []
        for label, size in enumerate(class_sizes):
            rows = generator.permutation(np.flatnonzero(self.labels == label))
            drawn.append(rows[:size])
        return generator.permutation(np.concatenate(drawn))


def load_set(folder: Path, encoder: Encoder) -> ImageSet:
    examples = find_labeled(folder)
    embeddings = encoder.embed(ImageBatch(examples.images))
    return ImageSet(examples.images, examples.numbers, embeddings, encoder)


class SimulatedUser:
    """Labels an unbalanced part of a set, always rightly.

    Attributes:
        predictions: What the page would predict from the labels so far.
    """

    def __init__(self, image_set: ImageSet, strategy: str, seed: int) -> None:
        generator = np.random.default_rng(seed)
        shares = generator.permutation(np.geomspace(1, SMALLEST_CLASS_SHARE, image_set.class_count))
        class_sizes = np.ceil(shares * np.bincount(image_set.labels)).astype(int)
        rows = image_set.draw_rows(generator, class_sizes.tolist())
        self._images = image_set.embedded_rows(rows)
        self._classifier = ClassifierState.create(image_set.encoder, unknown=True, use_names=False)
        self._true_labels = image_set.labels[rows].astype(str)
        self._strategy = strategy
        self._labeled_rows: list[int] = []
        # The rows are shuffled, so going through them in order labels random images.
        self._next_rows = list(range(len(rows))) if strategy == RANDOM else []
        self.predictions = self._predict()

    def label_up_to(self, label_count: int) -> PhotoPredictions:
        """Labels images until there are so many labels, and returns the predictions. One image always stays open."""
        label_count = min(label_count, len(self._true_labels) - 1)
        while len(self._labeled_rows) < label_count:
            missing = label_count - len(self._labeled_rows)
            rows = self._next_rows or self._suggest(missing)
            if not rows:
                break
            self._labeled_rows += rows[:missing]
            self._next_rows = rows[missing:]
            self.predictions = self._predict()
        return self.predictions

    def likeliest_class_accuracy(self, predictions: PhotoPredictions) -> float:
        """Returns the share of the unlabeled images whose likeliest class is right."""
        likeliest = np.array(predictions.classes)[predictions.likeliest]
        is_right = likeliest == self._true_labels
        return float(is_right[predictions.is_unlabeled].mean())

    def accuracy(self, predictions: PhotoPredictions, is_counted: np.ndarray) -> float:
        """Returns the share of the counted images that are predicted rightly. An unfamiliar image counts as wrong."""
        is_right = predictions.predicted == self._true_labels
        return float(is_right[is_counted].mean())

    def _suggest(self, missing: int) -> list[int]:
        vectors = self._images.unit_vectors
        count = SUGGESTIONS_PER_ROUND if self._strategy == SUGGESTED_IN_ROUNDS else missing
        certainty = self.predictions.certainty if self._labeled_rows else None
        return suggest_rows(vectors, vectors[self._labeled_rows], certainty, count)

    def _predict(self) -> PhotoPredictions:
        labels: list[str | None] = [None] * len(self._true_labels)
        for row in self._labeled_rows:
            labels[row] = self._true_labels[row]
        return predict_photos(self._classifier, self._images, labels, is_query=np.ones(len(labels), bool))


def report_loop(image_sets: list[ImageSet], trials: int) -> None:
    """Prints the accuracy on the unlabeled images, and the page's estimate of it, for each strategy."""
    measures = ("likeliest class", "with unknown", "estimate")
    likeliest_class_percents = {}
    for strategy in (RANDOM, SUGGESTED_AT_ONCE, SUGGESTED_IN_ROUNDS):
        percents = np.zeros((len(image_sets), trials, len(LABELS_PER_CLASS), len(measures)))
        for set_number, image_set in enumerate(image_sets):
            for trial in range(trials):
                percents[set_number, trial] = 100 * _measure_labeling(image_set, strategy, seed=trial)
        for measure_number, measure in enumerate(measures):
            cells = [mean_of(percents[:, :, budget, measure_number]) for budget in range(len(LABELS_PER_CLASS))]
            print(" | ".join([strategy, measure, *cells]))
        likeliest_class_percents[strategy] = percents[..., 0]

    suggested = likeliest_class_percents[SUGGESTED_AT_ONCE]
    random = likeliest_class_percents[RANDOM]
    print("One label a class, over random:", mean_of(suggested[..., 0] - random[..., 0]))
    print("Two, over random with four:", mean_of(suggested[..., 1] - random[..., 2]))


def _measure_labeling(image_set: ImageSet, strategy: str, seed: int) -> np.ndarray:
    """Returns a row for each of `LABELS_PER_CLASS`, with the two accuracies and the page's estimate."""
    user = SimulatedUser(image_set, strategy, seed)
    rows = []
    for labels_per_class in LABELS_PER_CLASS:
        predictions = user.label_up_to(labels_per_class * image_set.class_count)
        likeliest_class_accuracy = user.likeliest_class_accuracy(predictions)
        accuracy = user.accuracy(predictions, predictions.is_unlabeled)
        rows.append([likeliest_class_accuracy, accuracy, predictions.estimated_accuracy or 0.0])
    return np.array(rows)


def report_trend(image_sets: list[ImageSet], trials: int) -> None:
    """Prints what further labels gain, apart for the rounds in which the page said that they had stopped helping."""
    gains_by_verdict: dict[bool, list[float]] = {True: [], False: []}
    for image_set in image_sets:
        for trial in range(_fewer_trials(trials)):
            for is_settled, gain in _later_gains(image_set, seed=trial):
                gains_by_verdict[is_settled].append(100 * gain)
    for verdict, is_settled in (("have stopped helping", True), ("still help", False)):
        gains = np.array(gains_by_verdict[is_settled])
        mean_gain = mean_of([gains]) if len(gains) > 1 else ""
        print(f"Said to {verdict} in {len(gains)} rounds; later gain: {mean_gain}")


def _later_gains(image_set: ImageSet, seed: int) -> Iterator[tuple[bool, float]]:
    """Yields, after each round, whether the page says that labels have stopped helping, and what later rounds gain."""
    user = SimulatedUser(image_set, SUGGESTED_IN_ROUNDS, seed)
    after_each_round = [user.label_up_to(SUGGESTIONS_PER_ROUND * rounds) for rounds in range(1, TREND_ROUNDS + 1)]
    tracker = EffectTracker()
    for now, later in zip(after_each_round, after_each_round[LATER_ROUNDS:], strict=False):
        effect = tracker.effect(now)
        if effect:
            gain = user.accuracy(later, later.is_unlabeled) - user.accuracy(now, later.is_unlabeled)
            yield effect.is_settled, gain


def _fewer_trials(trials: int) -> int:
    """Returns the number of trials for the slow parts. An interval needs at least two."""
    return max(2, trials // 4)


def report_swaps(image_sets: list[ImageSet], trials: int) -> None:
    """Prints how many of the swapped labels the check suspects, and how many of the right ones."""
    shape = (len(image_sets), _fewer_trials(trials))
    swapped = np.zeros(shape, int)
    found = np.zeros(shape, int)
    right = np.zeros(shape, int)
    accused = np.zeros(shape, int)
    for set_number, trial in np.ndindex(shape):
        is_swapped, is_suspect = _check_swapped_labels(image_sets[set_number], seed=trial)
        swapped[set_number, trial] = is_swapped.sum()
        found[set_number, trial] = is_suspect[is_swapped].sum()
        right[set_number, trial] = (~is_swapped).sum()
        accused[set_number, trial] = is_suspect[~is_swapped].sum()
    for name, counts, totals in (("Found", found, swapped), ("Wrongly accused", accused, right)):
        print(f"{name}: {counts.sum()} of {totals.sum()}; by set {mean_of(100 * counts / totals)}%")


def _check_swapped_labels(image_set: ImageSet, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Gives some images a wrong class. Returns, for each image, whether it has one and whether it is suspected."""
    generator = np.random.default_rng(seed)
    class_count = image_set.class_count
    rows = image_set.draw_rows(generator, [EXAMPLES_PER_CLASS] * class_count)
    is_swapped = np.arange(len(rows)) < round(SWAPPED_SHARE * len(rows))
    true_labels = image_set.labels[rows]
    other_labels = (true_labels + generator.integers(1, class_count, len(rows))) % class_count
    labels = np.where(is_swapped, other_labels, true_labels)

    classes = [str(label) for label in range(class_count)]
    images = image_set.embedded_rows(rows)
    result = cross_validate(images, classes, labels, default_state(images.encoder, use_names=False))
    return is_swapped, np.isin(np.arange(len(rows)), result.suspects)


def report_duplicates(image_sets: list[ImageSet], trials: int) -> None:
    """Prints the duplicates in the sets as they are, and then how many planted copies of each kind are found."""
    del trials  # One draw plants enough copies.
    is_found_by_kind: dict[str, list[bool]] = {kind: [] for kind in COPY_MAKERS}
    duplicate_count = 0
    for image_set in image_sets:
        for kind, is_found in _find_planted_copies(image_set):
            is_found_by_kind[kind].append(is_found)
        embedded = EmbeddedImages(image_set.encoder, image_set.embeddings)
        groups = _group_duplicates(embedded, image_set.files, image_set.labels)
        for row, first_row in enumerate(groups):
            if row != first_row:
                duplicate_count += 1
                print("Already duplicates:", image_set.files[first_row], image_set.files[row])
    image_count = sum(len(image_set.files) for image_set in image_sets)
    print(f"With nothing planted: {duplicate_count} of {image_count}")
    for kind, results in is_found_by_kind.items():
        print(f"{kind}: {sum(results)} of {len(results)}")


def _find_planted_copies(image_set: ImageSet) -> Iterator[tuple[str, bool]]:
    """Adds copies to a part of the set. Yields the kind of each copy, and whether it is grouped with its original."""
    rows = image_set.draw_rows(np.random.default_rng(0), [EXAMPLES_PER_CLASS] * image_set.class_count)
    copied_rows = rows[: len(rows) // IMAGES_PER_COPY]
    kinds = list(itertools.islice(itertools.cycle(COPY_MAKERS), len(copied_rows)))
    images: list[ImageLike] = [image_set.files[row] for row in rows]
    for row, kind in zip(copied_rows, kinds, strict=True):
        images.append(_make_copy(image_set.files[row], kind))
    labels = image_set.labels[np.concatenate([rows, copied_rows])]

    embedded = EmbeddedImages(image_set.encoder, image_set.encoder.embed(ImageBatch(images)))
    groups = _group_duplicates(embedded, images, labels)
    for position, kind in enumerate(kinds):
        yield kind, groups[position] == groups[len(rows) + position]


def _make_copy(file: Path, kind: str) -> bytes:
    copy = COPY_MAKERS[kind](Image.fromarray(read_rgb(file)))
    content = io.BytesIO()
    copy.save(content, "JPEG", quality=COPY_JPEG_QUALITY)
    return content.getvalue()


def _group_duplicates(embedded: EmbeddedImages, images: Sequence[ImageLike], labels: np.ndarray) -> np.ndarray:
    """Returns, for each image, the first row among its duplicates and itself, as `mct check` finds them."""
    thumbnails = [as_jpeg(read_rgb(image), SIDE) for image in images]
    pairs = find_duplicate_pairs(embedded.unit_vectors, thumbnails, labels)
    return connected_groups(len(labels), pairs)


PARTS = {"loop": report_loop, "trend": report_trend, "swaps": report_swaps, "duplicates": report_duplicates}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", nargs="+", type=Path, help="Each holds one folder of images for each class.")
    parser.add_argument("--model", default="dinov2-small")
    parser.add_argument("--parts", nargs="+", choices=list(PARTS), default=list(PARTS))
    parser.add_argument("--trials", type=int, default=20, help="For each set. `trend` and `swaps` run a quarter.")
    arguments = parser.parse_args()
    encoder = Encoder(arguments.model, precision=None, cache=True)
    image_sets = [load_set(folder, encoder) for folder in arguments.folders]
    for part in arguments.parts:
        PARTS[part](image_sets, arguments.trials)


if __name__ == "__main__":
    main()
