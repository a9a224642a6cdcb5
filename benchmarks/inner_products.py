"""Many episodes at once, on the inner products of their images, in which an update is far cheaper.

This works for the instance metric. Shapes: E episodes, V views, N images of which Q are no support, C classes.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
from mixes import Case

import mct_tf
from mct_tf.classify.embedding import Embedder
from mct_tf.layers import InstanceMetric
from mct_tf.method import class_shares, fitted_constants, transduction
from mct_tf.method.calibration import calibrated_logits
from mct_tf.models.loading import record_of
from mct_tf.pipelines import load_split


class Constants(NamedTuple):
    calibration: Any = fitted_constants.CALIBRATION
    updates: Any = fitted_constants.UPDATES
    unlabeled: Any = fitted_constants.UNLABELED


class Batch(NamedTuple):
    products: Any  # (E, V, N, N)
    convolved: Any  # (E, V, N, P), the first convolution of g.
    scales: Any  # (E, V, N)
    membership: Any  # (C, N - Q), of the support.
    labels: Any  # (E, Q)


BATCH_SPEC = Batch(*(tf.TensorSpec([None] * rank) for rank in (4, 4, 3, 2)), tf.TensorSpec([None, None], tf.int64))


class Images:
    """A split of some data as one model sees it."""

    def __init__(self, model: str, data: str | None, split: str, most_classes: int, most_per_class: int) -> None:
        self.model = mct_tf.load_model(model)
        if not isinstance(self.model.metric, InstanceMetric):
            raise SystemExit(f"{model} must have the instance metric.")
        images = load_split(record_of(model).config, split, data)
        kept = [rows[:most_per_class] for rows in images.rows_by_class()[:most_classes]]
        self.embeddings = Embedder(self.model)(images.images, np.concatenate(kept))
        maps, convolved = np.split(self.embeddings, [self.model.metric.map_length], axis=-1)
        self.convolved = np.ascontiguousarray(convolved)
        self.products = np.stack([view @ view.T for view in map(np.ascontiguousarray, maps)])
        self.scales = self.model.metric.scales(self.embeddings).numpy()
        self.rows_by_class = np.split(np.arange(maps.shape[1]), np.cumsum([len(rows) for rows in kept])[:-1])

    def draw(self, generator: np.random.Generator, case: Case, episodes: int) -> tuple[np.ndarray, Batch]:
        """The rows (E, N) of some episodes, and their batch."""
        drawn = (case.draw(generator, self.rows_by_class) for _ in range(episodes))
        rows, labels = map(np.stack, zip(*drawn, strict=True))
        membership = np.repeat(np.eye(case.ways, dtype=np.float32), case.shot_counts, axis=1)
        parts = (self.products[:, rows[:, :, None], rows[:, None]], self.convolved[:, rows], self.scales[:, rows])
        return rows, Batch(*(np.ascontiguousarray(part.swapaxes(0, 1)) for part in parts), membership, labels)


class Episodes:
    """The package's inferences on a batch. Each gives logits (E, Q, C)."""

    def __init__(self, model: mct_tf.MCT, batch: Batch, constants: Constants) -> None:
        self._model, self._batch, self._constants = model, batch, constants
        self._shots = tf.reduce_sum(batch.membership, axis=1)
        self._distances = self._distances_after(0 * tf.one_hot(batch.labels, tf.size(self._shots)))
        self.first = calibrated_logits(self._distances, self._shots, constants.calibration)

    def paper(self) -> tf.Tensor:
        confidence = tf.reduce_mean(tf.nn.softmax(-self._distances), axis=1)
        for _ in range(self._model.steps):
            confidence = tf.reduce_mean(tf.nn.softmax(-self._distances_after(confidence)), axis=1)
        return tf.math.log(confidence)

    def default(self) -> list[tf.Tensor]:
        """After 0 to T updates."""
        start = class_shares.Start(self._distances, self.first, self._shots)
        updates = class_shares.updates(start, self._distances_after, self._constants.updates)
        return list(itertools.islice(updates, 1 + self._model.steps))

    def refined(self, unlabeled: tf.Tensor) -> tf.Tensor:
        """After the one update by so many of the first images."""
        start = class_shares.Start(self._distances[:, :, :unlabeled], self.first[:, :unlabeled], self._shots)
        weights = class_shares.unlabeled_weights(start, self._constants.unlabeled)
        distances = self._distances_after(tf.concat([weights, 0 * self.first[:, unlabeled:]], axis=1))
        return calibrated_logits(distances, self._shots, self._constants.calibration)

    def _distances_after(self, weights: tf.Tensor) -> tf.Tensor:
        """The queries' weights (E, Q, C) in the prototypes to their distances (E, V, Q, C) from them."""
        products, convolved, scales, membership, _ = self._batch
        n_support = tf.shape(membership)[1]
        mixture = tf.concat([membership + 0 * weights[:, 0, :, None], tf.linalg.matrix_transpose(weights)], axis=2)
        mixture = (mixture / tf.reduce_sum(mixture, 2, keepdims=True))[:, None]
        dots = mixture @ products
        dots *= tf.math.rsqrt(tf.reduce_sum(dots * mixture, -1, keepdims=True))
        norms = tf.sqrt(tf.linalg.diag_part(products))[..., n_support:, None]
        cosines = tf.linalg.matrix_transpose(dots[..., n_support:]) / norms
        of_queries = 1 / scales[..., n_support:, None]
        of_prototypes = 1 / self._model.metric._scale(mixture @ convolved, training=False)[:, :, None]
        return tf.square(of_queries) + tf.square(of_prototypes) - 2 * cosines * of_queries * of_prototypes


def plain_answer(images: Images, case: Case, rows: np.ndarray) -> np.ndarray:
    """The default's probabilities for the rows (N,) of one episode, from embeddings as users get them."""
    labels, model = np.repeat(np.arange(case.ways), case.shot_counts), images.model
    support, queries, apart = np.split(images.embeddings[:, rows], [len(labels), len(labels) + case.queries], axis=1)
    summary, distances_from = transduction.summarize_support(support, labels, case.ways), model.metric.distances_from
    if case.apart:
        return transduction.semi_supervised(summary, apart, queries, distances_from, True)[-1].numpy()
    return transduction.transduce(summary, queries, distances_from(queries), model.steps, True)[-1].numpy()
