"""Measures 5-way accuracy without updates and with the paper's inference, on folders of class folders.

    python benchmarks/domains.py MODEL FOLDER [FOLDER ...] [--images N] [--scales 10 20 40]

A folder may end in a split, as in `cifar100:test`. Episodes have 75 queries, or fewer where the classes are small.
Each cell gives the accuracy before and after the updates. Embeddings go through the cache, so a stopped run resumes.
"""

import argparse
from typing import NamedTuple

import mct_tf  # isort: skip  Before TensorFlow, so that it gets the kernels that users get.
import numpy as np
import tensorflow as tf
from trials import mean_of, print_row

from mct_tf.encoders.encoder import Encoder
from mct_tf.evaluation.statistics import Scores
from mct_tf.heads.paper import PaperHead
from mct_tf.pipelines import ImageSet
from mct_tf.pipelines.episode_shape import EpisodeShape
from mct_tf.pipelines.sampling import EpisodeSampler
from mct_tf.training.confidence.folders import embed_sets
from mct_tf.training.confidence.library import EmbeddedSet

# The literature's standard episodes.
WAYS = 5
QUERIES_PER_CLASS = 15


class Column(NamedTuple):
    """A kind of episode."""

    shots: int
    dirichlet: float | None  # The concentration of the classes' shares of the queries, or None for equal shares.


COLUMNS = {
    "1-shot, balanced": Column(shots=1, dirichlet=None),
    "1-shot, Dirichlet(2)": Column(shots=1, dirichlet=2.0),
    "5-shot, balanced": Column(shots=5, dirichlet=None),
    "5-shot, Dirichlet(2)": Column(shots=5, dirichlet=2.0),
}


class Benchmark:
    """Scores a model on episodes of embedded image sets."""

    def __init__(self, model: mct_tf.MCT, episode_count: int) -> None:
        head = PaperHead(model.metric, model.steps)

        @tf.function(autograph=False)
        def probabilities_by_update(support: tf.Tensor, labels: tf.Tensor, queries: tf.Tensor) -> tf.Tensor:
            return head.by_update(head.fit(support, labels, WAYS), queries)

        self._probabilities_by_update = probabilities_by_update
        self._episode_count = episode_count

    def print_table(self, sets: list[EmbeddedSet]) -> None:
        print_row("Images", *COLUMNS)
        rows = []
        for image_set in sets:
            row = [self._score(image_set, column) for column in COLUMNS.values()]
            print_row(image_set.name, *(format_cell([scores]) for scores in row))
            rows.append(row)
        print_row("Mean", *(format_cell(list(column)) for column in zip(*rows, strict=True)))

    def _score(self, image_set: EmbeddedSet, column: Column) -> Scores:
        class_sizes = np.bincount(image_set.labels)
        queries_per_class = min(QUERIES_PER_CLASS, class_sizes.min() - column.shots)
        shape = EpisodeShape(WAYS, column.shots, queries_per_class, dirichlet=column.dirichlet)
        # The sampler reads only the labels, so one pixel stands for each image.
        pixels = np.zeros((len(image_set.labels), 1, 1, 3), np.uint8)
        sampler = EpisodeSampler(ImageSet(pixels, image_set.labels, range(len(class_sizes))), shape, 0)

        scores = []
        for number in range(self._episode_count):
            episode = sampler(number)
            support = image_set.embeddings[:, episode.support]
            queries = image_set.embeddings[:, episode.queries]
            probabilities = self._probabilities_by_update(support, episode.support_labels, queries)
            scores.append(Scores.of_episode(probabilities.numpy(), episode.query_labels))
        return Scores.join(scores)


def format_cell(scores_by_set: list[Scores]) -> str:
    before = mean_of(100 * scores.accuracies(0) for scores in scores_by_set)
    after = mean_of(100 * scores.accuracies(-1) for scores in scores_by_set)
    return f"{before}, {after}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("folders", nargs="+")
    parser.add_argument("--images", type=int, default=1200, help="The most images to use from each folder.")
    parser.add_argument("--episodes", type=int, default=1000)
    parser.add_argument("--scales", type=float, nargs="+", help="Print a table for each scale of the cosine metric.")
    arguments = parser.parse_args()

    model = mct_tf.load_model(arguments.model, "float32")
    sets = embed_sets(Encoder(arguments.model, "float32", cache=True), arguments.folders, arguments.images)
    benchmark = Benchmark(model, arguments.episodes)
    if arguments.scales is None:
        benchmark.print_table(sets)
        return
    for scale in arguments.scales:
        model.metric.scale.assign(scale)
        print(f"\nScale {scale:g}")
        benchmark.print_table(sets)


if __name__ == "__main__":
    main()
