"""Measures the learned head and `mct check` on bursts of frames, with and without telling them the groups.

    python benchmarks/bursts.py FOLDER [--model NAME] [--group-by RULE] [--episodes 100]

The folder holds class folders. In an episode, one burst of each class is labeled, and all other frames are queries.
All figures are percentages.

Shapes: N images.
"""

import argparse
import functools
from collections.abc import Callable
from pathlib import Path

import mct_tf  # isort: skip  # noqa: F401  Before TensorFlow, so that it gets the kernels that users get.
import numpy as np
from trials import Figures, load_network, mean_of, print_row, values_of

from mct_tf.classify.checking.cross_validation import cross_validate, default_state
from mct_tf.classify.embedded_images import EmbeddedImages
from mct_tf.encoders.encoder import Encoder
from mct_tf.heads.confidence import AnyNetwork
from mct_tf.heads.groups import answer_by_group, merge_grouped_examples, number_groups
from mct_tf.heads.interface import FAMILIARITY_THRESHOLD, Answer, Head
from mct_tf.heads.paper import PaperHead
from mct_tf.heads.settings import HeadSettings
from mct_tf.io.images.batch import ImageBatch
from mct_tf.io.inputs.support import list_support

# The labeled bursts of each class that `mct check` gets. It holds one out at a time, so it needs several.
CHECKED_BURSTS = 4


class BurstTrials:
    """Draws and scores episodes of one folder, whose bursts `group_rule` finds as `--group-by` would."""

    def __init__(self, encoder: Encoder, network: AnyNetwork, folder: str, group_rule: str) -> None:
        images = list_support(folder, groups=group_rule)
        self._encoder = encoder
        self._metric = encoder.description.metric
        self._classes = images.classes
        self._labels = images.numbers
        self._groups = number_groups(images.groups)
        self._embeddings = encoder.embed(ImageBatch(images.images))
        self._default_head = HeadSettings(encoder.description.steps).head(self._metric, network)
        self._inductive_head = HeadSettings(steps=0).head(self._metric, network)

    def one_burst(self, generator: np.random.Generator) -> Figures:
        """Scores each way of classifying, with one labeled burst of each class."""
        is_example = self._draw_bursts(generator, count=1)
        by_centroid = self._answer(PaperHead(self._metric, steps=0), is_example, uses_groups=False)
        centroid_accuracy = self._accuracy(by_centroid, is_example)
        answers = {
            "Without groups": self._answer(self._default_head, is_example, uses_groups=False),
            "Without groups, --steps 0": self._answer(self._inductive_head, is_example, uses_groups=False),
            "With groups": self._answer(self._default_head, is_example, uses_groups=True),
        }
        figures = {"Nearest centroid: accuracy": centroid_accuracy}
        for name, answer in answers.items():
            accuracy = self._accuracy(answer, is_example)
            figures[f"{name}: accuracy"] = accuracy
            figures[f"{name}: gain"] = accuracy - centroid_accuracy
            figures[f"{name}: confidence"] = answer.probabilities.max(axis=1).mean()
            figures[f"{name}: unknown"] = np.mean(answer.familiarity < FAMILIARITY_THRESHOLD)
        return figures

    def check(self, generator: np.random.Generator) -> Figures:
        """Compares the accuracy that `mct check` estimates from some bursts with the real one on all other bursts."""
        is_example = self._draw_bursts(generator, CHECKED_BURSTS)
        accuracy = self._accuracy(self._answer(self._default_head, is_example, uses_groups=True), is_example)
        inductive_answer = self._answer(self._inductive_head, is_example, uses_groups=True)
        inductive_accuracy = self._accuracy(inductive_answer, is_example)
        figures = {"Accuracy on the other bursts": accuracy, "The same with --steps 0": inductive_accuracy}

        state = default_state(self._encoder, use_names=False)
        for name, groups in {"without groups": None, "with groups": self._groups[is_example].tolist()}.items():
            examples = EmbeddedImages(self._encoder, self._embeddings[:, is_example], groups)
            estimate = cross_validate(examples, self._classes, self._labels[is_example], state).accuracy()
            low, high = estimate.interval
            figures[f"check {name}: accuracy"] = estimate.right / estimate.tested
            figures[f"check {name}: within its interval"] = low <= accuracy <= high
            figures[f"check {name}: the same for --steps 0"] = low <= inductive_accuracy <= high
        return figures

    def _draw_bursts(self, generator: np.random.Generator, count: int) -> np.ndarray:
        """Chooses `count` bursts of each class, and returns whether each image (N,) is in one of them."""
        chosen = []
        for label in range(len(self._classes)):
            bursts = np.unique(self._groups[self._labels == label])
            chosen.extend(generator.choice(bursts, count, replace=False))
        return np.isin(self._groups, chosen)

    def _answer(self, head: Head, is_example: np.ndarray, uses_groups: bool) -> Answer:
        """Classifies all images that are not examples."""
        map_length = self._metric.map_length
        example_groups = self._groups[is_example] if uses_groups else None
        query_groups = self._groups[~is_example] if uses_groups else None
        examples, labels = merge_grouped_examples(
            self._embeddings[:, is_example], self._labels[is_example], example_groups, map_length
        )
        fitted = head.fit(examples, labels, len(self._classes))
        predict = functools.partial(head.predict_transductive, fitted)
        return answer_by_group(head, fitted, predict, self._embeddings[:, ~is_example], query_groups, map_length)

    def _accuracy(self, answer: Answer, is_example: np.ndarray) -> float:
        return np.mean(answer.probabilities.argmax(axis=1) == self._labels[~is_example])


def print_means(trial: Callable[[np.random.Generator], Figures], episode_count: int) -> None:
    episodes = [trial(np.random.default_rng(seed)) for seed in range(episode_count)]
    for name in episodes[0]:
        print_row(name, mean_of([100 * values_of(episodes, name)]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--model", default="dinov2-small")
    parser.add_argument("--group-by", default=r"([^/]+)_[^/]*$", help="By default, a file's name up to its last _.")
    parser.add_argument("--episodes", type=int, default=100, help="`mct check`, which is slower, gets half as many.")
    parser.add_argument("--network", type=Path, help="A confidence network to use, though not in `mct check`.")
    arguments = parser.parse_args()

    encoder = Encoder(arguments.model, precision=None, cache=True)
    network = load_network(encoder.description, arguments.network)
    trials = BurstTrials(encoder, network, arguments.folder, arguments.group_by)
    print_means(trials.one_burst, arguments.episodes)
    print_means(trials.check, max(2, arguments.episodes // 2))


if __name__ == "__main__":
    main()
