"""The default inference against no updates and the paper's, on paired episodes with every mix of queries.

    python benchmarks/class_balance.py RUN [--data PATH] [--split test] [--queries 1 5 75 500]

A cell is the default's gain in points over no updates. In brackets: the accuracy with no updates, the gain of the
paper's inference, and the default's calibration error. A dash means that the classes are too small.
"""

import argparse
import functools
import itertools

import mct_tf  # isort: skip  Before TensorFlow, so that it gets the kernels that users get.
import numpy as np
import tensorflow as tf
from mixes import MIXES, Case

from mct_tf import transduction
from mct_tf.embedding import Embedder
from mct_tf.model_files import record_of
from mct_tf.pipelines import load_split
from mct_tf.scores import Scores, ci95


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run")
    parser.add_argument("--data")
    parser.add_argument("--split", default="test")
    parser.add_argument("--ways", type=int, default=5)
    parser.add_argument("--queries", type=int, nargs="+", default=[1, 5, 75, 500])
    parser.add_argument("--episodes", type=int, default=500, help="A fifth of this above 100 queries.")
    arguments = parser.parse_args()
    model = mct_tf.load_model(arguments.run)
    images = load_split(record_of(arguments.run).config, arguments.split, arguments.data)
    embeddings, rows_by_class = tf.constant(Embedder(model)(images.images)), images.rows_by_class()

    @tf.function(input_signature=[tf.TensorSpec([None], tf.int64)] * 2, autograph=False)
    def infer(rows: tf.Tensor, support_labels: tf.Tensor) -> tf.Tensor:
        support, queries = (
            tf.gather(embeddings, part, axis=1) for part in tf.split(rows, [tf.size(support_labels), -1])
        )
        summary = transduction.summarize_support(support, support_labels, arguments.ways)
        run = functools.partial(transduction.transduce, summary, queries, model.metric.distances_from(queries))
        paper = run(model.steps)
        return tf.stack([paper[0], paper[-1], run(model.steps, estimate_shares=True)[-1]])

    def cell(case: Case) -> str:
        generator, parts = np.random.default_rng(0), []
        for _ in range(arguments.episodes // (5 if case.queries > 100 else 1)):
            if (episode := case.draw(generator, rows_by_class)) is None:
                return "-"
            probabilities = infer(episode[0], np.repeat(np.arange(case.ways), case.shot_counts))
            parts.append(Scores.of_episode(probabilities.numpy(), episode[1]))
        scores = Scores.join(parts)
        inductive, paper, default = (100 * scores.accuracies(index) for index in range(3))
        return (
            f"{(default - inductive).mean():+.1f} ± {ci95(default - inductive):.1f} "
            f"({inductive.mean():.1f}, {(paper - inductive).mean():+.1f}, {scores.calibration_error():.2f})"
        )

    print("| Shots | Queries |", " | ".join(MIXES), "|")
    for shots, queries in itertools.product((1, 5, "unequal"), arguments.queries):
        # A single query has no mix.
        cells = [cell(Case(shots, mix, queries, arguments.ways)) for mix in MIXES[: 1 if queries == 1 else None]]
        print("|", shots, "|", queries, "|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
