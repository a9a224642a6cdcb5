"""Images that are embedded once, and classified again whenever their labels change.

Shapes: V views, N images, S labeled ones, Q queries, C classes, K the length of an embedding, D that of a point.
"""

from collections.abc import Sequence

import numpy as np
import tensorflow as tf

from mct_tf.classify.inference import Answer, Inference
from mct_tf.method.confidence import geometry


class Pool:
    """Answers as the learned confidence does with `unknown`, from one graph for any counts and steps.

    Attributes:
        points: (N, D), unit vectors whose inner products are the images' similarities.
        steps: the inference's own number of updates.
    """

    def __init__(self, inference: Inference, embeddings: tf.Tensor) -> None:
        self._embeddings, self.steps = embeddings, inference.steps
        self.points: np.ndarray = points_of(inference, embeddings)

        def answer(
            embeddings: tf.Tensor, support: tf.Tensor, labels: tf.Tensor, queries: tf.Tensor, steps: tf.Tensor
        ) -> Answer:
            labeled = inference.labeled(tf.gather(embeddings, support, axis=1), labels, tf.reduce_max(labels) + 1)
            asked = tf.gather(embeddings, queries, axis=1)
            return tf.cond(
                steps > 0,
                lambda: inference.open_set(labeled, asked, steps),
                lambda: inference.open_set(labeled, asked, 0),
            )

        rows, number = tf.TensorSpec((None,), tf.int32), tf.TensorSpec((), tf.int32)
        specs = (tf.TensorSpec.from_tensor(embeddings), rows, rows, rows, number)
        self._answer = tf.function(answer, autograph=False).get_concrete_function(*specs)

    def answer(
        self,
        support: Sequence[int] | np.ndarray,
        labels: Sequence[int] | np.ndarray,
        queries: Sequence[int] | np.ndarray,
        steps: int,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Probabilities (Q, C) and familiarity (Q,). `support` (S,) and `queries` (Q,) are rows of the pool.

        `labels` (S,) holds each number from 0 to C - 1.
        """
        arguments = (tf.constant(np.asarray(each, np.int32)) for each in (support, labels, queries, steps))
        probabilities, familiarity = self._answer(self._embeddings, *arguments)
        return probabilities.numpy(), familiarity.numpy()


def points_of(inference: Inference, embeddings: tf.Tensor) -> np.ndarray:
    """(V, N, K) to (N, D)."""
    return geometry.points_of(embeddings[..., : inference.model.metric.map_length]).numpy()
