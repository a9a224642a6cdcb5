"""Measures whether `--target-precision` and `--false-alarms` hold on images that they were not calibrated on.

    python benchmarks/decisions.py FOLDER [FOLDER ...] [--model NAME] [--trials 20]

For the precision, half of a set is labeled and the other half is classified. For the false alarms, one class has 39
examples, and the set's other classes are out of distribution. All figures are percentages.
"""

import argparse

import mct_tf  # isort: skip  # noqa: F401  Before TensorFlow, so that it gets the kernels that users get.
import numpy as np
from trials import Figures, load_network, mean_of, print_row, values_of

from mct_tf.classify.checking.cross_validation import cross_validate, default_state
from mct_tf.classify.checking.threshold import find_threshold
from mct_tf.classify.embedded_images import EmbeddedImages
from mct_tf.classify.state import ClassifierState
from mct_tf.encoders.encoder import Encoder
from mct_tf.heads.alarms import calibrate_threshold
from mct_tf.heads.interface import FAMILIARITY_THRESHOLD
from mct_tf.heads.settings import HeadSettings
from mct_tf.io.images.batch import ImageBatch
from mct_tf.io.inputs.support import list_support

# The precisions and the share of false alarms that are asked for.
TARGETS = (0.95, 0.98)
FALSE_ALARM_SHARE = 0.05
# With n examples, the possible shares are the multiples of 1 / (n + 1). This number allows exactly 0.05.
EXAMPLES = 39


class DecisionTrials:
    """Draws and scores trials on one folder of class folders."""

    def __init__(self, encoder: Encoder, folder: str) -> None:
        images = list_support(folder)
        self._encoder = encoder
        self._classes = images.classes
        self._labels = images.numbers
        self._embeddings = encoder.embed(ImageBatch(images.images))

    def precision(self, generator: np.random.Generator) -> Figures:
        """Applies the thresholds of `mct check` to new images. A target without a threshold has only one figure."""
        labeled_rows, new_rows = np.array_split(generator.permutation(len(self._labels)), 2)
        labels = self._labels[labeled_rows]
        labeled_images = EmbeddedImages(self._encoder, self._embeddings[:, labeled_rows])
        check = cross_validate(labeled_images, self._classes, labels, default_state(self._encoder, use_names=False))

        # The threshold is found without updates, so it is applied without them too.
        classes, answer = EmbeddedImages(self._encoder, self._embeddings).classify(
            ClassifierState.create(self._encoder, steps=0, use_names=False),
            support_rows=labeled_rows,
            labels=[self._classes[label] for label in labels],
            query_rows=new_rows,
        )
        confidence = answer.probabilities.max(axis=1)
        predicted = np.take(classes, answer.probabilities.argmax(axis=1))
        is_right = predicted == np.take(self._classes, self._labels[new_rows])

        figures = {}
        for target in TARGETS:
            result = find_threshold(target, check.confidence[check.is_tested], check.is_right[check.is_tested])
            figures[f"{target}: promised"] = result.threshold is not None
            if result.threshold is None:
                continue
            is_kept = confidence >= result.threshold
            precision = is_right[is_kept].mean()
            figures[f"{target}: kept"] = is_kept.mean()
            figures[f"{target}: precision"] = precision
            figures[f"{target}: fell short"] = precision < target
        return figures

    def false_alarms(self, generator: np.random.Generator) -> Figures:
        """Compares the calibrated threshold for unknown images with the fixed one."""
        is_in_class = self._labels == generator.integers(len(self._classes))
        example_rows, new_rows = np.split(generator.permutation(np.flatnonzero(is_in_class)), [EXAMPLES])
        examples = self._embeddings[:, example_rows]
        labels = np.zeros(EXAMPLES, int)

        model = self._encoder.description
        head = HeadSettings(steps=0).head(model.metric, load_network(model, file=None))
        fitted = head.fit(examples, labels, n_way=1)
        familiarity = head.predict_inductive(fitted, None, self._embeddings).familiarity
        calibrated = calibrate_threshold(
            FALSE_ALARM_SHARE, head, examples, labels, n_way=1, map_length=model.metric.map_length
        )

        figures = {}
        for name, threshold in {"a half": FAMILIARITY_THRESHOLD, f"a share of {FALSE_ALARM_SHARE}": calibrated}.items():
            is_unknown = familiarity < threshold
            figures[f"{name}: false alarms"] = is_unknown[new_rows].mean()
            figures[f"{name}: other classes found"] = is_unknown[~is_in_class].mean()
        return figures


def print_means(results: list[Figures]) -> None:
    for name in sorted(set().union(*results)):
        values = 100 * values_of(results, name)
        # A single trial has no interval.
        mean = mean_of([values]) if len(values) > 1 else values[0]
        print_row(name, mean, f"{len(values)} trials")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+")
    parser.add_argument("--model", default="dinov2-small")
    parser.add_argument("--trials", type=int, default=20, help="The number of trials on each folder.")
    arguments = parser.parse_args()

    encoder = Encoder(arguments.model, precision=None, cache=True)
    generator = np.random.default_rng(0)
    trials = []
    for folder in arguments.folders:
        trials += [DecisionTrials(encoder, folder)] * arguments.trials
    print_means([trial.precision(generator) for trial in trials])
    print_means([trial.false_alarms(generator) for trial in trials])


if __name__ == "__main__":
    main()
