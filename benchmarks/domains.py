"""5-way accuracy on folders of class folders, with each image embedded once for all rows.

    python benchmarks/domains.py MODEL FOLDER [FOLDER ...] [--per-class N] [--scales 10 20 40]

Every model gets the same episodes of 75 queries, or fewer where the classes are small. A cell is the accuracy with no
updates, with the paper's inference and with the default, and in brackets the default's calibration error. `--scales`
compares scales of the cosine metric. Embeddings go through the cache, so a stopped run goes on where it was.
"""

import argparse
import itertools
import math
from pathlib import Path

import mct_tf  # isort: skip  Before TensorFlow, so that it gets the kernels that users get.
import numpy as np
import tensorflow as tf

from mct_tf.classify.image_embedder import ImageEmbedder
from mct_tf.classify.inference import Inference
from mct_tf.evaluation.statistics import Scores, ci95
from mct_tf.pipelines import ImageSet
from mct_tf.pipelines.episode_shape import EpisodeShape
from mct_tf.pipelines.images.batch import ImageBatch
from mct_tf.pipelines.images.finding import find_classes
from mct_tf.pipelines.sampling import EpisodeSampler

WAYS, QUERIES = 5, 15
# Shots, and the Dirichlet concentration of the queries' shares.
COLUMNS = list(itertools.product((1, 5), (None, 2.0)))


class Domain:
    def __init__(self, folder: Path, embedder: ImageEmbedder, per_class: int | None) -> None:
        generator, classes = np.random.default_rng(0), find_classes(folder)
        kept = [[files[row] for row in generator.permutation(len(files))[:per_class]] for files in classes.values()]
        labels = np.repeat(np.arange(len(kept)), [len(files) for files in kept])
        self.name, self.smallest = folder.name, min(map(len, kept))
        self.embeddings = embedder.whole(ImageBatch(list(itertools.chain(*kept)))).numpy()
        # The sampler reads only the labels.
        self.rows = ImageSet(np.zeros((len(labels), 1, 1, 3), np.uint8), labels, list(classes))


class Table:
    def __init__(self, model: mct_tf.MCT, episodes: int) -> None:
        self._inferences, self._episodes = (
            [Inference.of(model, None, each) for each in ("uniform", "estimated")],
            episodes,
        )
        self._answers = tf.function(self._answers_now, autograph=False, reduce_retracing=True)

    def print(self, domains: list[Domain]) -> None:
        print("| Images |", " | ".join(f"{k}-shot, {'Dirichlet(2)' if a else 'balanced'}" for k, a in COLUMNS), "|")
        rows = []
        for domain in domains:
            rows.append([self._scores(domain, *column) for column in COLUMNS])
            print("|", domain.name, "|", " | ".join(_cell([scores]) for scores in rows[-1]), "|", flush=True)
        print("| Mean |", " | ".join(map(_cell, zip(*rows, strict=True))), "|", flush=True)

    def _scores(self, domain: Domain, shots: int, dirichlet: float | None) -> Scores:
        shape, parts = EpisodeShape(WAYS, shots, min(QUERIES, domain.smallest - shots), dirichlet=dirichlet), []
        for rows in map(EpisodeSampler(domain.rows, shape, 0), range(self._episodes)):
            support, queries = (domain.embeddings[:, part] for part in (rows.support, rows.queries))
            parts.append(
                Scores.of_episode(self._answers(support, rows.support_labels, queries).numpy(), rows.query_labels)
            )
        return Scores.join(parts)

    def _answers_now(self, support: tf.Tensor, labels: tf.Tensor, queries: tf.Tensor) -> tf.Tensor:
        paper, default = (each.by_update(support, labels, queries) for each in self._inferences)
        return tf.stack([paper[0], paper[-1], default[-1]])


def _cell(domains: list[Scores]) -> str:
    """The mean over domains, whose episodes are independent."""
    means = []
    for inference in range(3):
        accuracies = [100 * scores.accuracies(inference) for scores in domains]
        margin = math.hypot(*map(ci95, accuracies)) / len(domains)
        means.append(f"{np.mean(accuracies):.1f} ± {margin:.1f}")
    return f"{', '.join(means)} ({np.mean([scores.calibration_error() for scores in domains]):.2f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--per-class", type=int, help="Draws so many images of each class.")
    parser.add_argument("--episodes", type=int, default=1000)
    parser.add_argument("--scales", type=float, nargs="+", default=[None])
    arguments = parser.parse_args()
    model = mct_tf.load_model(arguments.model)
    embedder, table = ImageEmbedder(model, cache=True), Table(model, arguments.episodes)
    domains = [Domain(folder, embedder, arguments.per_class) for folder in arguments.folders]
    for scale in arguments.scales:
        if scale is not None:
            model.metric.scale.assign(scale)
            print(f"\nScale {scale:g}")
        table.print(domains)


if __name__ == "__main__":
    main()
