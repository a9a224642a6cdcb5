"""The default inference against no updates and the paper's, on paired episodes with every mix of queries.

    python benchmarks/class_balance.py MODEL [--data PATH] [--split test] [--queries 1 5 75 500] [--unlabeled]

A cell is the default's gain in points over no updates. In brackets: the accuracy with no updates, the gain of the
paper's inference, and the default's calibration error. An empty cell has no such mix, or classes too small for it.
"""

import argparse
import itertools
from typing import Any

import mct_tf  # isort: skip  # noqa: F401  Before TensorFlow, so that it gets the kernels that users get.
import numpy as np
import tensorflow as tf
from inner_products import BATCH_SPEC, Batch, Constants, Episodes, Images, plain_answer
from mixes import MIXES, Case

from mct_tf.evaluation.statistics import Scores, ci95

IMAGES_PER_BATCH = 4000
# The queries of each class when the mix is that of unlabeled images.
APART = 3


class Table:
    def __init__(self, images: Images, episodes: int) -> None:
        self._images, self._episodes = images, episodes
        self._transduced = tf.function(self._transduce, input_signature=[BATCH_SPEC], autograph=False)

    def cell(self, case: Case) -> str:
        if not case.fits(self._images.rows_by_class):
            return ""
        scores = self._scores(case)
        inductive, *paper, default = (100 * scores.accuracies(index) for index in range(scores.correct.shape[1]))
        context = [f"{inductive.mean():.1f}", *(f"{(each - inductive).mean():+.1f}" for each in paper)]
        gain = f"{(default - inductive).mean():+.1f} ± {ci95(default - inductive):.1f}"
        return f"{gain} ({', '.join(context)}, {scores.calibration_error():.2f})"

    def _scores(self, case: Case) -> Scores:
        generator, parts = np.random.default_rng(0), []
        episodes = self._episodes * 4 if case.queries < 10 else self._episodes // (2 if case.queries > 100 else 1)
        while len(parts) < episodes:
            size = min(IMAGES_PER_BATCH // (case.queries + 25), episodes - len(parts))
            rows, batch = self._images.draw(generator, case, max(1, size))
            probabilities = (self._refine(batch, case.queries) if case.apart else self._transduced(batch)).numpy()
            if not parts:
                expected = plain_answer(self._images, case, rows[0])
                np.testing.assert_allclose(probabilities[0, -1], expected, atol=2e-3, err_msg="The shortcut is wrong.")
            parts += map(Scores.of_episode, probabilities, batch.labels[:, case.queries if case.apart else 0 :])
        return Scores.join(parts)

    def _transduce(self, batch: Batch) -> Any:
        episodes = Episodes(self._images.model, batch, Constants())
        return tf.nn.softmax(tf.stack([episodes.first, episodes.paper(), episodes.default()[-1]], axis=1))

    def _refine(self, batch: Batch, unlabeled: int) -> Any:
        episodes = Episodes(self._images.model, batch, Constants())
        return tf.nn.softmax(tf.stack([episodes.first, episodes.refined(unlabeled)], axis=1)[:, :, unlabeled:])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("--data")
    parser.add_argument("--split", default="test")
    parser.add_argument("--ways", type=int, default=5)
    parser.add_argument("--queries", type=int, nargs="+", default=[1, 5, 75, 500])
    parser.add_argument("--episodes", type=int, default=1000, help="4 times as many below 10 queries; half above 100.")
    parser.add_argument("--unlabeled", action="store_true", help="The mix makes one update, for balanced queries.")
    arguments = parser.parse_args()
    images = Images(arguments.model, arguments.data, arguments.split, most_classes=500, most_per_class=600)
    table, apart = Table(images, arguments.episodes), APART * arguments.unlabeled
    print("| Shots | Queries |", " | ".join(MIXES), "|")
    for shots, queries in itertools.product((1, 5, "unequal"), arguments.queries):
        cases = [Case(shots, mix, queries, arguments.ways, apart) for mix in MIXES]
        # A single query has no mix.
        cells = [table.cell(case) if queries > 1 or case is cases[0] else "" for case in cases]
        print("|", shots, "|", queries, "|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
