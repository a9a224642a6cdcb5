"""The callback that decides when a run logs, validates, saves and stops."""

import dataclasses
import math
import time
from collections.abc import Mapping
from typing import Literal, NamedTuple

import keras

from mct_tf import progress
from mct_tf.checkpoints import Checkpoints, divergence
from mct_tf.cluster import Cluster
from mct_tf.model_files import TrainingRecord, inner_optimizer
from mct_tf.run_logs import RunLogs
from mct_tf.stopping import StopRequest, stop_as

Logs = Mapping[str, float]


class Phase(NamedTuple):
    title: str
    section: Literal["pretrain", "train"]
    counter: Literal["pretrained", "episode"]  # The field of the record that it advances.
    unit: str


PRETRAINING = Phase("Pre-training", "pretrain", "pretrained", "batches")
TRAINING = Phase("Training", "train", "episode", "episodes")


@dataclasses.dataclass(frozen=True)
class Outputs:
    """Only the chief has them."""

    checkpoints: Checkpoints
    logs: RunLogs


class RunMonitor(keras.callbacks.Callback):
    """Follows one phase. It counts episodes or batches, of which a step takes one for each replica."""

    def __init__(
        self, phase: Phase, start: TrainingRecord, cluster: Cluster, outputs: Outputs | None, task: progress.Task
    ) -> None:
        super().__init__()
        self.position = start
        self.stop_request = StopRequest()
        self._phase, self._cluster, self._outputs, self._task = phase, cluster, outputs, task
        self._count = self._logged_count = getattr(start, phase.counter)
        self._total = getattr(getattr(start.config, phase.section), phase.unit)
        self._seconds = 0.0

    def on_train_batch_begin(self, batch: int, logs: Logs | None = None) -> None:
        self._began = time.perf_counter()

    def on_train_batch_end(self, batch: int, logs: Logs) -> None:
        self._seconds += time.perf_counter() - self._began
        self._count += self._cluster.replicas
        self.position = self.position.model_copy(update={self._phase.counter: self._count})
        config = self.position.config
        if not math.isfinite(logs["loss"]):
            raise divergence("loss is", self.position)
        self._task.advance(self._cluster.replicas, note=f"loss {logs['loss']:.3f}")
        if self._is_due(config.train.log_every):
            self._log(logs)
        stop_signal = max(self._cluster.gather(self.stop_request.signal_number))
        validate = self._phase is TRAINING and self._is_due(config.validation.every)
        if self._outputs and (validate or stop_signal or self._is_due(config.train.checkpoint_every)):
            self._outputs.checkpoints.save(self.position, validate)
        if stop_signal or self._count >= self._total:
            # No worker may leave while the chief still writes. A signal may also have come meanwhile.
            stop_signal = max(self._cluster.gather(self.stop_request.signal_number))
        if stop_signal:
            progress.say(f"Stopped and saved after {self.position.describe()}. The same command resumes.")
            stop_as(stop_signal)

    def _is_due(self, every: int) -> bool:
        return self._count % every < self._cluster.replicas or self._count >= self._total

    def _log(self, logs: Logs) -> None:
        if self._outputs:
            learned = self.model.metric.scalars() if self._phase is TRAINING else {}
            extras = {
                "learning_rate": float(inner_optimizer(self.model).learning_rate),
                f"{self._phase.unit}_per_second": (self._count - self._logged_count) / self._seconds,
                **{name: variable.numpy() for name, variable in learned.items()},
            }
            self._outputs.logs.scalars(self._phase.section, self._count, {**logs, **extras})
        # Each point is the mean since the one before.
        self.model.reset_metrics()
        self._logged_count, self._seconds = self._count, 0.0
