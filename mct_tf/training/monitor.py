"""The callback that decides when a run logs, validates, saves and stops."""

import contextlib
import dataclasses
import math
import signal
import threading
import time
from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple, NoReturn

import keras

from mct_tf.models.storage import TrainingRecord
from mct_tf.training.checkpoints import Checkpoints, divergence, inner_optimizer
from mct_tf.training.cluster import Cluster
from mct_tf.training.run_logs import RunLogs
from mct_tf.utils import progress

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


class StopRequest:
    """Turns Ctrl-C and SIGTERM into a request that training answers after its current step."""

    signal_number = 0

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        """Only the main thread can hear signals. A second signal stops at once."""
        heard = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
        before = {number: signal.signal(number, self._note) for number in heard}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler or signal.SIG_DFL)

    def _note(self, number: int, _frame: object) -> None:
        if self.signal_number:
            stop_as(number)
        self.signal_number = number


def stop_as(signal_number: int) -> NoReturn:
    """Leaves as that signal would have."""
    raise KeyboardInterrupt if signal_number == signal.SIGINT else SystemExit(128 + signal_number)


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
