"""The callback that logs, validates and saves a run, all counted in episodes."""

import math
import time
from collections.abc import Callable, Mapping

import keras
import numpy as np
import tensorflow as tf

from mct_tf import progress
from mct_tf.errors import InputError
from mct_tf.model_files import TrainingRecord, inner_optimizer, write_model
from mct_tf.run_folder import RunFolder

Logs = Mapping[str, float]


class RunMonitor(keras.callbacks.Callback):
    def __init__(
        self, run: RunFolder, start: TrainingRecord, validate: Callable[[], Logs], task: progress.Task
    ) -> None:
        super().__init__()
        self._run = run
        self._start = start
        self._validate = validate
        self._task = task
        self._episode = self._logged_episode = start.episode
        self._seconds = 0.0
        best = run.best_record()
        self._best_accuracy = best.validation_accuracy if best else None
        self._writers = {name: tf.summary.create_file_writer(str(run.logs / name)) for name in ("train", "validation")}

    def on_train_batch_begin(self, batch: int, logs: Logs | None = None) -> None:
        self._began = time.perf_counter()

    def on_train_batch_end(self, batch: int, logs: Logs) -> None:
        self._seconds += time.perf_counter() - self._began
        self._episode += 1
        config = self._start.config
        if not math.isfinite(logs["loss"]):
            raise self._divergence("loss is")
        self._task.advance(note=f"loss {logs['loss']:.3f}")
        if self._is_due(config.train.log_every):
            self._log_training(logs)
        accuracy = self._run_validation() if self._is_due(config.validation.every) else None
        # The best model goes first: a run that resumes after this episode would not validate it again.
        if accuracy is not None and (self._best_accuracy is None or accuracy > self._best_accuracy):
            write_model(self.model, self._record(accuracy), self._run.best)
            self._best_accuracy = accuracy
        if accuracy is not None or self._is_due(config.train.checkpoint_every):
            write_model(self.model, self._record(accuracy), self._run.last)

    def close(self) -> None:
        for writer in self._writers.values():
            writer.close()

    def _is_due(self, every: int) -> bool:
        return self._episode % every == 0 or self._episode == self._start.config.train.episodes

    def _record(self, accuracy: float | None) -> TrainingRecord:
        if not all(np.isfinite(weight).all() for weight in self.model.get_weights()):
            raise self._divergence("weights are")
        return self._start.model_copy(update={"episode": self._episode, "validation_accuracy": accuracy})

    def _divergence(self, subject: str) -> InputError:
        return InputError(
            f"The {subject} not finite at episode {self._episode}, so that state was not saved. Start a new run "
            "with a lower train.learning_rate, a train.warmup, or precision=float32."
        )

    def _log_training(self, logs: Logs) -> None:
        extras = {
            "learning_rate": inner_optimizer(self.model).learning_rate,
            "alpha": self.model.metric.alpha.numpy(),
            "beta": self.model.metric.beta.numpy(),
            "episodes_per_second": (self._episode - self._logged_episode) / self._seconds,
        }
        self._write("train", {**logs, **extras})
        # Each point is the mean since the one before.
        self.model.reset_metrics()
        self._logged_episode, self._seconds = self._episode, 0.0

    def _run_validation(self) -> float:
        logs = self._validate()
        self._write("validation", logs)
        progress.say(
            f"Episode {self._episode}: validation accuracy {logs['accuracy']:.2%}, "
            f"{logs['inductive_accuracy']:.2%} with no updates"
        )
        return logs["accuracy"]

    def _write(self, writer: str, logs: Logs) -> None:
        with self._writers[writer].as_default(step=self._episode):
            for name, value in logs.items():
                tf.summary.scalar(name, value)
        self._writers[writer].flush()
