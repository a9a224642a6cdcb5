"""The network that learns how far to trust each clue about a query and a class.

Shapes: Q queries, C classes, F clues, N notes, M the width of a memory. Any leading axes are separate episodes.
"""

import zlib
from typing import Any

import keras
import tensorflow as tf


class Ranker(keras.layers.Layer):
    """Maps clues (Q, C, F) to logits (Q, C).

    All pairs share its weights, and a query's classes meet only in a maximum. So it takes any number of each, in any
    order.
    """

    def __init__(self, clues: int, width: int, **kwargs: Any) -> None:
        super().__init__(**kwargs | {"dtype": "float32"})
        self.read = _linear(clues, width, "read")
        self.rivals = _linear(width, width, "rivals")
        self.weigh = _linear(width, width, "weigh")
        self.answer = _linear(width, 1, "answer")
        self.direct = _linear(clues, 1, "direct", is_zero=True)
        self.built = True

    def call(self, clues: tf.Tensor) -> tf.Tensor:
        return self.rank(clues, 0.0)[0]

    def rank(self, clues: tf.Tensor, context: float | tf.Tensor) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
        """The logits, and the hidden layers of each query (Q, width) and of each pair (Q, C, width)."""
        seen = tf.nn.relu(_apply(self.read, clues) + context)
        strongest = tf.reduce_max(seen, axis=-2)
        weighed = tf.nn.relu(_apply(self.weigh, seen) + _apply(self.rivals, strongest)[..., None, :])
        return 2 * tf.squeeze(_apply(self.answer, weighed) + _apply(self.direct, clues), -1), strongest, weighed


class Judge(keras.layers.Layer):
    """Maps clues (Q, C, F) to logits (Q, C), the logits of familiarity (Q, 1) and notes (Q, C, N)."""

    def __init__(self, clues: int, width: int, notes: int, **kwargs: Any) -> None:
        super().__init__(**kwargs | {"dtype": "float32"})
        self.ranker = Ranker(clues, width, name="ranker")
        self.note = _linear(width, notes, "note")
        self.overall = _linear(2 * width, width, "overall")
        self.familiar = _linear(width, 1, "familiar", is_zero=True)
        self.built = True

    def call(self, clues: tf.Tensor, context: tf.Tensor | None = None) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
        logits, strongest, weighed = self.ranker.rank(clues, 0.0 if context is None else context)
        likeliest = tf.reduce_sum(weighed * tf.stop_gradient(tf.nn.softmax(logits))[..., None], axis=-2)
        overall = tf.nn.relu(_apply(self.overall, tf.concat([strongest, likeliest], axis=-1)))
        return logits, 2 * _apply(self.familiar, overall), tf.tanh(_apply(self.note, weighed))


class ConfidenceNetwork(keras.layers.Layer):
    """Three parts: for the labeled images alone, for an update, and for prototypes that unlabeled images refined.

    It sees similarities and counts, never an embedding, so one set of weights fits every model. It is float32.

    Args:
        clues: how many each part is shown, apart from the first one's notes.
        width: of the hidden layers.
        notes: how many numbers a judge passes on for each pair.
    """

    def __init__(self, clues: tuple[int, int, int], width: int = 32, notes: int = 12, **kwargs: Any) -> None:
        super().__init__(**kwargs | {"dtype": "float32"})
        self.clues, self.width, self.notes, self.memory_width = tuple(clues), width, notes, 2 * notes
        self.of_support = Judge(clues[0], 3 * width // 2, notes, name="of_support")
        self.of_batch = Judge(clues[1] + notes, width, notes, name="of_batch")
        self.of_unlabeled = Ranker(clues[2] + notes, width // 2, name="of_unlabeled")
        self.recall = _linear(self.memory_width, width, "recall")
        self.compare = _linear(3 * width, width, "compare")
        self.built = True

    def first(self, clues: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
        """It corrects the first clue, the model's own answer."""
        logits, familiar, notes = self.of_support(clues)
        return logits + 5 * clues[..., 0], familiar, notes

    def update(self, clues: tf.Tensor, memory: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
        """`memory` (C, M) is what the update before noted of each class."""
        own = tf.nn.relu(_apply(self.recall, memory))
        everyone = [pool(own, axis=-2, keepdims=True) + tf.zeros_like(own) for pool in (tf.reduce_mean, tf.reduce_max)]
        return self.of_batch(clues, _apply(self.compare, tf.concat([own, *everyone], axis=-1))[..., None, :, :])

    def refined(self, clues: tf.Tensor) -> tf.Tensor:
        return self.of_unlabeled(clues)

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"clues": list(self.clues), "width": self.width, "notes": self.notes}


def _linear(inputs: int, outputs: int, name: str, is_zero: bool = False) -> keras.layers.Dense:
    # With a seed of its own, making the network leaves the random state of a training run alone.
    initializer = "zeros" if is_zero else keras.initializers.GlorotUniform(zlib.crc32(name.encode()) % 2**30)
    layer = keras.layers.Dense(outputs, kernel_initializer=initializer, name=name, dtype="float32")
    layer.build((None, inputs))
    return layer


def _apply(layer: keras.layers.Dense, values: tf.Tensor) -> tf.Tensor:
    """As one matrix product, which is several times as fast as a batch of small ones."""
    rows = layer.call(tf.reshape(values, (-1, layer.kernel.shape[0])))
    result = tf.reshape(rows, tf.concat([tf.shape(values)[:-1], [layer.units]], axis=0))
    return tf.ensure_shape(result, (*values.shape[:-1], layer.units))
