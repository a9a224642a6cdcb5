"""The learning rate over a run."""

import dataclasses
import math
from typing import Any

import keras
import tensorflow as tf


@keras.saving.register_keras_serializable("mct_tf")
@dataclasses.dataclass(eq=False)
class Schedule(keras.optimizers.schedules.LearningRateSchedule):
    """A linear warm-up, then a cosine to zero or the paper's steps. Positions are fractions of `episodes`."""

    peak: float
    episodes: int
    kind: str
    warmup: float
    decay_at: list[float]
    decay_factors: list[float]

    def __call__(self, step: tf.Tensor) -> tf.Tensor:
        step = tf.cast(step, tf.float32)
        warmup = round(self.warmup * self.episodes)
        if self.kind == "cosine":
            position = tf.clip_by_value((step - warmup) / max(1, self.episodes - warmup), 0.0, 1.0)
            factor = (1 + tf.cos(math.pi * position)) / 2
        else:
            factor = tf.constant(1.0)
            for start, decayed in zip(self.decay_at, self.decay_factors, strict=True):
                factor = tf.where(step >= round(start * self.episodes), decayed, factor)
        return self.peak * factor * tf.minimum(1.0, (step + 1) / max(1, warmup))

    def get_config(self) -> dict[str, Any]:
        return dataclasses.asdict(self)
