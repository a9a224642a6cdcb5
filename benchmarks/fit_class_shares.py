"""Fits the constants of `mct_tf.class_shares` on validation classes, starting from those that it has.

    python benchmarks/fit_class_shares.py RUN [OTHER_DATA ...]

RUN has the instance metric. Its own data counts most; other folders stand for images unlike those it was trained on.
Gradient ascent on a smoothed accuracy draws the cases that are furthest below their goals most often.
"""

import argparse
import itertools
from typing import Any

import mct_tf  # isort: skip  Before TensorFlow, so that it gets the kernels that users get.
import keras
import numpy as np
import tensorflow as tf
from mixes import MIXES, Case

from mct_tf import class_shares
from mct_tf.embedding import Embedder
from mct_tf.model_files import record_of
from mct_tf.pipelines import load_split

BALANCED, DIRICHLET, TWO, ONE = MIXES
HEADLINE = [Case(1, BALANCED, 75), Case(1, DIRICHLET, 75)]
OWN_CASES = [
    *(Case(*each) for each in itertools.product((1, 5, "unequal"), (BALANCED, ONE), (5, 15, 75, 300))),
    *(Case(*each) for each in itertools.product((1, 5), (DIRICHLET, TWO), (5, 75))),
    *(Case(shots, BALANCED, 1) for shots in (1, 5, "unequal")),
    *(Case(*each, 60, ways) for each in itertools.product((1, 5), (BALANCED, ONE)) for ways in (2, 12)),
]
OTHER_CASES = [
    *(Case(shots, BALANCED, queries) for shots in (1, 5) for queries in (5, 15, 75)),
    *(Case(shots, mix, queries) for shots in (1, 5) for mix, queries in ((TWO, 25), (ONE, 15))),
]
# Of the accuracy over no updates. A headline case's goal is over the paper's inference instead.
GOAL, HEADLINE_GOALS = 0.01, (-0.02, 0.06)
STEPS, MOST_PER_CLASS, MOST_CLASSES = 10, 320, 100


class Images:
    """Validation images as their inner products, in which an update is far cheaper."""

    def __init__(self, model: mct_tf.MCT, images: Any) -> None:
        kept = [rows[:MOST_PER_CLASS] for rows in images.rows_by_class()[:MOST_CLASSES]]
        embeddings = Embedder(model)(images.images, np.concatenate(kept))
        maps, self.convolved = map(np.ascontiguousarray, np.split(embeddings, [model.metric.map_length], axis=-1))
        self.products = np.stack([view @ view.T for view in maps])
        self.scales = model.metric.scales(embeddings).numpy()
        self.rows = np.split(np.arange(maps.shape[1]), np.cumsum([len(rows) for rows in kept])[:-1])

    def batch(self, generator: np.random.Generator, case: Case) -> tuple[np.ndarray, ...]:
        count = int(np.clip(900 // (case.queries + case.shot_counts.sum()), 3, 48))
        rows, labels = map(np.stack, zip(*(case.draw(generator, self.rows) for _ in range(count)), strict=True))
        membership = np.repeat(np.eye(case.ways, dtype=np.float32), case.shot_counts, axis=1)
        parts = (self.products[:, rows[:, :, None], rows[:, None]], self.convolved[:, rows], self.scales[:, rows])
        return *(part.swapaxes(0, 1) for part in parts), membership, labels


def distance_function(metric: Any, products: Any, convolved: Any, scales: Any, membership: Any) -> Any:
    """The instance metric for E episodes of N images: from the queries' weights (E, Q, C) to distances (E, V, Q, C)."""
    n_support = tf.shape(membership)[1]
    norms, query_scales = tf.sqrt(tf.linalg.diag_part(products))[..., n_support:, None], scales[..., n_support:, None]

    def distances_after(weights: tf.Tensor) -> tf.Tensor:
        mixture = tf.concat([membership + 0 * weights[:, 0, :, None], tf.linalg.matrix_transpose(weights)], axis=2)
        mixture = (mixture / tf.reduce_sum(mixture, 2, keepdims=True))[:, None]
        dots = mixture @ products
        dots *= tf.math.rsqrt(tf.reduce_sum(dots * mixture, -1, keepdims=True))
        cosines = tf.linalg.matrix_transpose(dots[..., n_support:]) / norms
        prototype_scales = metric._scale(mixture @ convolved, training=False)[:, :, None]
        return query_scales**-2 + prototype_scales**-2 - 2 * cosines / query_scales / prototype_scales

    return distances_after


def confidence(logits: tf.Tensor) -> tf.Tensor:
    return tf.reduce_mean(tf.nn.softmax(logits), axis=1)


def accuracy(probabilities: tf.Tensor, labels: tf.Tensor) -> tf.Tensor:
    return tf.reduce_mean(tf.cast(tf.argmax(probabilities, -1) == labels, tf.float32))


def traced_steps(metric: Any, constants: tf.Variable) -> tuple[Any, Any]:
    """Two functions of a batch: its gradient with its gain over no updates, and the paper's gain."""
    signature = [*(tf.TensorSpec([None] * rank) for rank in (4, 4, 3, 2)), tf.TensorSpec([None, None], tf.int64)]

    def start(*batch: tf.Tensor) -> tuple[Any, tf.Tensor, tf.Tensor]:
        *inputs, labels = batch
        after = distance_function(metric, *inputs)
        distances = after(0 * tf.one_hot(labels, tf.shape(inputs[-1])[0]))
        return after, distances, accuracy(confidence(-distances), labels)

    def gradient(*batch: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        (after, distances, inductive), labels = start(*batch), batch[-1]
        with tf.GradientTape() as tape:
            updates = class_shares.updates(distances, after, tf.reduce_sum(batch[3], 1), constants)
            last = next(itertools.islice(updates, STEPS, None))
            answer = confidence(last.logits)
            smoothed = tf.gather(tf.nn.softmax(2 * tf.math.log(last.confidence + 1e-6)), labels, batch_dims=2)
            # Only the likelihood depends on the calibration, so its small weight is enough.
            loss = -tf.reduce_mean(smoothed + 0.1 * tf.math.log(tf.gather(answer, labels, batch_dims=2) + 1e-6))
        return tf.clip_by_norm(tape.gradient(loss, constants), 0.5), accuracy(answer, labels) - inductive

    def paper(*batch: tf.Tensor) -> tf.Tensor:
        after, distances, inductive = start(*batch)
        for _ in range(STEPS):
            distances = after(confidence(-distances))
        return accuracy(confidence(-distances), batch[-1]) - inductive

    return tuple(tf.function(each, input_signature=signature, autograph=False) for each in (gradient, paper))


def fit(model: mct_tf.MCT, own: Images, others: list[Images], rounds: int) -> np.ndarray:
    constants, generator = tf.Variable(class_shares.CONSTANTS), np.random.default_rng(0)
    gradient, paper = traced_steps(model.metric, constants)
    cases = [*((own, case) for case in HEADLINE + OWN_CASES), *itertools.product(others, OTHER_CASES)]
    goals, importance = np.full(len(cases), GOAL), np.ones(len(cases))
    for number, (case, goal) in enumerate(zip(HEADLINE, HEADLINE_GOALS, strict=True)):
        goals[number] = goal + np.mean([paper(*own.batch(generator, case)) for _ in range(50)])
        importance[number] = 6
    gains = goals.copy()
    optimizer = keras.optimizers.Adam(keras.optimizers.schedules.CosineDecay(0.03, rounds), beta_2=0.99)
    for _ in range(rounds):
        chances, total = importance * np.exp(np.clip((goals - gains) / 0.015, -1.5, 1.5)), 0.0
        for number in generator.choice(len(cases), 4, p=chances / chances.sum()):
            images, case = cases[number]
            step, gain = gradient(*images.batch(generator, case))
            total += step
            gains[number] += 0.1 * (gain - gains[number])
        optimizer.apply([total], [constants])
    return constants.numpy()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run")
    parser.add_argument("other_data", nargs="*")
    parser.add_argument("--rounds", type=int, default=800)
    arguments = parser.parse_args()
    model, config = mct_tf.load_model(arguments.run), record_of(arguments.run).config
    own, *others = (Images(model, load_split(config, "val", data)) for data in (None, *arguments.other_data))
    for row in fit(model, own, others, arguments.rounds):
        print(f"({', '.join(f'{value:.2f}' for value in row)}),")
