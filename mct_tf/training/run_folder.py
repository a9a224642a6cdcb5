"""The folder that a training run writes, and resumes from."""

import contextlib
import dataclasses
from collections.abc import Iterator
from pathlib import Path

import filelock

from mct_tf.configs.loading import dump_config, flatten
from mct_tf.configs.schema import Config
from mct_tf.models.finding import BEST_MODEL, LAST_MODEL, RUN_CONFIG
from mct_tf.models.storage import TrainingRecord, read_record
from mct_tf.utils.atomic import replacing
from mct_tf.utils.errors import InputError

# These may change when a run resumes, perhaps on another machine.
FREE_KEYS = {
    "data.path",
    "data.split_lists",
    "precision",
    "train.log_every",
    "train.checkpoint_every",
    "validation.plots",
    "validation.confidence_steps",
}


def changes(before: Config, now: Config) -> dict[str, tuple[object, object]]:
    """The keys that make two configs different experiments, with both values."""
    old, new = flatten(before.model_dump()), flatten(now.model_dump())
    # A checkpoint's folder is made absolute only while it exists, and a run resumes without it.
    if len({Path(str(each["model.network"])).expanduser().absolute() for each in (old, new)}) == 1:
        del new["model.network"]
    return {key: (old[key], new[key]) for key in new if key not in FREE_KEYS and old[key] != new[key]}


@dataclasses.dataclass(frozen=True)
class RunFolder:
    path: Path

    @property
    def config(self) -> Path:
        return self.path / RUN_CONFIG

    @property
    def best(self) -> Path:
        return self.path / BEST_MODEL

    @property
    def last(self) -> Path:
        return self.path / LAST_MODEL

    @property
    def chosen(self) -> Path:
        """The model that the folder stands for."""
        return self.best if self.best.is_file() else self.last

    @property
    def logs(self) -> Path:
        return self.path / "logs"

    def check_usable(self, config: Config) -> None:
        """Raises unless the folder is new, empty, or a run of this config."""
        if self.path.is_file():
            raise InputError(f"{self.path} is a file. Give a new folder for the run.")
        record = self.last_record() or self.best_record()
        if record is None:
            # A run that stopped before its first checkpoint has made logs/, and then its config.
            own = {self.logs, self.config} if self.logs.is_dir() else set()
            if any(not entry.name.startswith(".") and entry not in own for entry in self.path.glob("*")):
                raise InputError(f"{self.path} holds other files and is not a run folder. Give a new folder.")
            return
        if self._holds_only_its_start():
            return
        # The record, because config.yaml may have been edited.
        if changed := changes(record.config, config):
            described = ", ".join(f"{key} was {before} and is now {now}" for key, (before, now) in changed.items())
            raise InputError(
                f"{self.path} holds a run with another config: {described}. "
                "Repeat the first command to resume it, or give a new folder."
            )

    @contextlib.contextmanager
    def claim(self, config: Config) -> Iterator[None]:
        """Creates the folder, and keeps other processes out of it."""
        lock = filelock.FileLock(self.path / ".lock", blocking=False)
        try:
            self.logs.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except filelock.Timeout as error:
            raise InputError(f"Another process is training in {self.path}. Stop it or give a new folder.") from error
        except OSError as error:
            raise InputError(f"Cannot create {self.path}: {error.strerror}.") from error
        try:
            if self._holds_only_its_start():
                self.best.unlink()
            with replacing(self.config) as partial:
                partial.write_text(dump_config(config), encoding="utf-8")
            yield
        finally:
            lock.release()

    def last_record(self) -> TrainingRecord | None:
        return self._record(self.last)

    def best_record(self) -> TrainingRecord | None:
        return self._record(self.best)

    def _holds_only_its_start(self) -> bool:
        """Fine-tuning that failed in its first steps may be tried again with other settings."""
        best = None if self.last.exists() else self.best_record()
        return best is not None and not (best.episode or best.pretrained)

    @staticmethod
    def _record(path: Path) -> TrainingRecord | None:
        if not path.exists():
            return None
        record = read_record(path)
        if record is None:
            raise InputError(f"{path} was not written by `mct train`, so the run cannot resume. Move it away.")
        return record
