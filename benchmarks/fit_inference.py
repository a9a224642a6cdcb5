"""Fits `mct_tf.fitted_constants` on validation classes, starting from the values that it has, and prints that file.

    python benchmarks/fit_inference.py MODEL DATA [MODEL DATA ...] [--rounds 800]

The first pair counts most. The others stand for other models, and for images unlike those that a model was trained on.
Gradient ascent on a smoothed accuracy draws the cases that are furthest below their goals most often.
"""

import argparse
import itertools
import re
from pathlib import Path
from typing import Any

import mct_tf  # isort: skip  Before TensorFlow, so that it gets the kernels that users get.
import keras
import numpy as np
import tensorflow as tf
from inner_products import BATCH_SPEC, Batch, Constants, Episodes, Images
from mixes import BALANCED, DIRICHLET, MIXES, ONE_CLASS, TWO_CLASSES, Case

from mct_tf.method import fitted_constants

SHOTS = (1, 5, "unequal")
# Goals for the accuracy: of these cases over the paper's inference, and of the others over no updates.
HEADLINE = {Case(1, BALANCED, 75): -0.015, Case(1, DIRICHLET, 75): 0.075}
GOAL = 0.007
# For a case that is below its goal, unless it is a headline one.
CAUTION = 0.5
CASES = [
    *(Case(*each) for each in itertools.product(SHOTS, MIXES, (5, 15, 75, 300))),
    *(Case(*each, 30, ways) for each in itertools.product((1, 5), (BALANCED, ONE_CLASS)) for ways in (2, 12)),
    *(Case(shots, TWO_CLASSES, queries) for shots in SHOTS for queries in (2, 30)),
]
UNLABELED_CASES = [case._replace(apart=3) for case in CASES]
# How many times a case of the first pair counts.
FIRST_PAIR = {"calibration": 15.0, "updates": 4.0, "unlabeled": 3.0}
IMAGES_PER_BATCH, BATCHES_PER_ROUND = 900, 4


def accuracy(logits: tf.Tensor, labels: tf.Tensor) -> tf.Tensor:
    return tf.reduce_mean(tf.cast(tf.argmax(logits, -1) == labels, tf.float32))


def smoothed_error(logits: tf.Tensor, first: tf.Tensor, labels: tf.Tensor, caution: tf.Tensor) -> tf.Tensor:
    """Spoiling a right first answer costs `caution` more than mending a wrong one gains. The scale does not count."""
    mean, variance = tf.nn.moments(logits, [-1], keepdims=True)
    scaled = 7 * (logits - mean) * tf.math.rsqrt(variance + 0.3 * tf.reduce_mean(variance, 1, keepdims=True) + 1e-6)
    weights = 1 + caution * tf.cast(tf.argmax(first, -1) == labels, tf.float32)
    return -tf.reduce_mean(weights * tf.gather(tf.nn.softmax(scaled), labels, batch_dims=2))


def brier_score(logits: tf.Tensor, labels: tf.Tensor) -> tf.Tensor:
    """Unlike the likelihood, it does not let a few confused episodes make all the others unsure."""
    return tf.reduce_mean(tf.reduce_sum(tf.square(tf.nn.softmax(logits) - tf.one_hot(labels, tf.shape(logits)[2])), -1))


class Objective:
    """For one model. Each method takes a batch, its count of queries and the caution. It returns a gradient and the
    gain over no updates.
    """

    def __init__(self, model: mct_tf.MCT, constants: Constants) -> None:
        self._model, self._constants = model, constants
        for name in ("calibration", "updates", "unlabeled"):
            signature = [BATCH_SPEC, tf.TensorSpec([], tf.int32), tf.TensorSpec([])]
            setattr(self, name, tf.function(getattr(self, name), input_signature=signature, autograph=False))

    def calibration(self, batch: Batch, count: tf.Tensor, caution: tf.Tensor) -> tuple[tf.Tensor, float]:
        with tf.GradientTape() as tape:
            loss = brier_score(Episodes(self._model, batch, self._constants).first, batch.labels)
        return tf.convert_to_tensor(tape.gradient(loss, self._constants.calibration)), GOAL

    def updates(self, batch: Batch, count: tf.Tensor, caution: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        episodes, labels = Episodes(self._model, batch, self._constants), batch.labels
        with tf.GradientTape() as tape:
            first, *answers = episodes.default()
            # The early answers count a little, for users who ask for fewer updates.
            weighed = zip((0.05, 0.05, 1), (answers[0], answers[2], answers[-1]), strict=True)
            loss = sum(
                weight * (smoothed_error(answer, first, labels, caution) + 0.3 * brier_score(answer, labels))
                for weight, answer in weighed
            )
        return tape.gradient(loss, self._constants.updates), accuracy(answers[-1], labels) - accuracy(first, labels)

    def unlabeled(self, batch: Batch, count: tf.Tensor, caution: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        episodes, labels = Episodes(self._model, batch, self._constants), batch.labels[:, count:]
        with tf.GradientTape() as tape:
            first, answer = episodes.first[:, count:], episodes.refined(count)[:, count:]
            loss = smoothed_error(answer, first, labels, caution)
        gain = accuracy(answer, labels) - accuracy(first, labels)
        return tape.gradient(loss, self._constants.unlabeled), gain


def draw(generator: np.random.Generator, images: Images, case: Case) -> Batch:
    size = case.shot_counts.sum() + case.queries + case.ways * case.apart
    return images.draw(generator, case, int(np.clip(IMAGES_PER_BATCH // size, 4, 48)))[1]


def papers_gain(generator: np.random.Generator, images: Images, case: Case) -> float:
    batch = images.draw(generator, case, 600)[1]
    episodes = Episodes(images.model, batch, Constants())
    return float(accuracy(episodes.paper(), batch.labels) - accuracy(episodes.first, batch.labels))


def fit(name: str, cases: list[Case], sets: list[Images], constants: Constants, rounds: int, rate: float) -> None:
    """Moves one of the tables of constants."""
    generator, gradients = np.random.default_rng(0), {s: getattr(Objective(s.model, constants), name) for s in sets}
    tasks = [(images, case) for images in sets for case in cases if case.fits(images.rows_by_class)]
    goals = np.full(len(tasks), GOAL)
    importance = np.array([FIRST_PAIR[name] if images is sets[0] else 1.0 for images, _ in tasks])
    for case, goal in HEADLINE.items() if name == "updates" else ():
        number = tasks.index((sets[0], case))
        goals[number], importance[number] = goal + papers_gain(generator, sets[0], case), len(tasks) / 9
    gains, visits = goals.copy(), np.zeros(len(tasks))
    optimizer = keras.optimizers.Adam(keras.optimizers.schedules.CosineDecay(rate, rounds), beta_2=0.99)
    for _ in range(rounds):
        chances, total = importance * np.exp(np.clip((goals - gains) / 0.008, -2, 2)), 0.0
        for number in generator.choice(len(tasks), BATCHES_PER_ROUND, p=chances / chances.sum()):
            images, case = tasks[number]
            is_headline = images is sets[0] and case in HEADLINE
            caution = 0.0 if is_headline or gains[number] > goals[number] else CAUTION
            gradient, gain = gradients[images](draw(generator, images, case), case.queries, caution)
            total += tf.clip_by_norm(gradient, 0.3)
            visits[number] += 1
            gains[number] += max(0.1, 1 / visits[number]) * (float(gain) - gains[number])
        optimizer.apply([total], [getattr(constants, name)])


def as_source(constants: Constants) -> str:
    """The module of constants, with each row of numbers replaced."""
    rows: Any = itertools.chain(*(np.atleast_2d(each.numpy()) for each in constants))
    source = Path(fitted_constants.__file__).read_text()
    return re.sub(r"\([-\d., ]+\)", lambda _: f"({', '.join(f'{value:.2f}' for value in next(rows))})", source)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pairs", nargs="+", metavar="MODEL DATA")
    parser.add_argument("--rounds", type=int, default=800)
    parser.add_argument("--rate", type=float, default=0.02)
    arguments = parser.parse_args()
    pairs = zip(arguments.pairs[::2], arguments.pairs[1::2], strict=True)
    sets = [Images(model, data, "val", most_classes=100, most_per_class=320) for model, data in pairs]
    constants = Constants(*(tf.Variable(each, dtype=tf.float32) for each in Constants()))
    for name, cases, share in (("calibration", CASES, 8), ("updates", CASES, 1), ("unlabeled", UNLABELED_CASES, 2)):
        fit(name, cases, sets, constants, arguments.rounds // share, arguments.rate)
    print(as_source(constants), end="")


if __name__ == "__main__":
    main()
