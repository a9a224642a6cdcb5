"""The learning rate over a run."""

import dataclasses
import math
from typing import Any

import keras
import tensorflow as tf


@keras.saving.register_keras_serializable("mct_tf")
@dataclasses.dataclass(eq=False)
class Schedule(keras.optimizers.schedules.LearningRateSchedule):
    """A linear warm-up, then a cosine to zero or the paper's steps. Positions are fractions of `episodes`.

    Pre-training comes before all that, with a cosine of its own.
    """

    peak: float
    episodes: int
    kind: str
    warmup: float
    decay_at: list[float]
    decay_factors: list[float]
    pretraining_steps: int = 0
    pretraining_peak: float = 0.0

    def __call__(self, step: tf.Tensor) -> tf.Tensor:
        step = tf.cast(step, tf.float32)
        pretraining = self.pretraining_peak * _cosine(step / max(1, self.pretraining_steps))
        return tf.where(step < self.pretraining_steps, pretraining, self._episode_rate(step - self.pretraining_steps))

    def _episode_rate(self, step: tf.Tensor) -> tf.Tensor:
        warmup = round(self.warmup * self.episodes)
        if self.kind == "cosine":
            factor = _cosine((step - warmup) / max(1, self.episodes - warmup))
        else:
            factor = tf.constant(1.0)
            for start, decayed in zip(self.decay_at, self.decay_factors, strict=True):
                factor = tf.where(step >= round(start * self.episodes), decayed, factor)
        return self.peak * factor * tf.minimum(1.0, (step + 1) / max(1, warmup))

    def get_config(self) -> dict[str, Any]:
        return dataclasses.asdict(self)


def _cosine(position: tf.Tensor) -> tf.Tensor:
    return (1 + tf.cos(math.pi * tf.clip_by_value(position, 0.0, 1.0))) / 2
