"""Writes and reads `.keras` files, each with a record of how its model was trained."""

import os
import zipfile
from pathlib import Path

import keras
import pydantic

from mct_tf.configs.schema import Config
from mct_tf.model import MCT
from mct_tf.utils.atomic import replacing
from mct_tf.utils.errors import InputError, check_format_version

FORMAT_VERSION = 1
# Keras ignores this member of the archive. Being inside, it is replaced together with the weights.
RECORD_MEMBER = "mct_training.json"
BEST_MODEL, LAST_MODEL, RUN_CONFIG = "best.keras", "last.keras", "config.yaml"
SHIPPED_MODELS = Path(__file__).parent
ModelLike = MCT | str | os.PathLike[str]


class TrainingRecord(pydantic.BaseModel):
    format_version: int = FORMAT_VERSION
    config: Config
    classes: dict[str, list[str]]  # By split.
    episode: int
    pretrained: int = 0  # Batches.
    replicas: int = 1
    validation_accuracy: float | None = None
    best_accuracy: float | None = None
    # Of the choice of view and of dropout, which Keras does not save.
    random_states: list[list[int]] = []

    def describe(self) -> str:
        return f"episode {self.episode}" if self.episode else f"pre-training batch {self.pretrained}"


def load_model(source: str | os.PathLike[str], precision: str | None = None) -> MCT:
    """Loads a `.keras` file, the best model of a run folder, or the shipped model "cifar-fs", uncompiled.

    `precision` overrides the one that the model was saved with.
    """
    model = read_model(find_model_file(source), compile=False)
    return model if precision is None else model.with_precision(precision)


def as_model(model: ModelLike, precision: str | None = None) -> MCT:
    if not isinstance(model, MCT):
        return load_model(model, precision)
    return model if precision is None else model.with_precision(precision)


def shipped_model(source: str | os.PathLike[str]) -> Path | None:
    """The shipped model of this name, unless a run folder has the name too. A folder of data does not hide it."""
    is_run = any((Path(source) / name).exists() for name in (BEST_MODEL, LAST_MODEL, RUN_CONFIG))
    return None if is_run else _shipped_models().get(os.fspath(source))


def _shipped_models() -> dict[str, Path]:
    return {file.stem: file for file in sorted(SHIPPED_MODELS.glob("*.keras"))}


def find_model_file(source: str | os.PathLike[str]) -> Path:
    path = shipped_model(source) or Path(source).expanduser()
    remedy = f"Give a run folder, a .keras file or the name of a shipped model: {', '.join(_shipped_models())}."
    if path.is_dir():
        # A run has no best model before its first validation.
        for name in (BEST_MODEL, LAST_MODEL):
            if (path / name).is_file():
                return path / name
        raise InputError(f"{path} holds no {BEST_MODEL} or {LAST_MODEL}. {remedy}")
    if not path.exists():
        raise InputError(f"The model {path} does not exist. {remedy}")
    if path.suffix != ".keras":
        raise InputError(f"{path} is not a model. {remedy}")
    return path


def read_model(path: Path, compile: bool) -> MCT:
    model = read_keras_file(path, compile)
    if not isinstance(model, MCT):
        raise InputError(f"{path} holds a {type(model).__name__}, not an MCT model.")
    return model


def read_keras_file(path: Path, compile: bool) -> keras.Model:
    """Runs no code from the file."""
    read_record(path)  # Names a damaged file or a newer format more clearly than Keras would.
    try:
        return keras.saving.load_model(path, compile=compile, safe_mode=True)
    except InputError:
        raise
    except (OSError, ValueError, TypeError, KeyError, zipfile.BadZipFile) as error:
        # Keras wraps an error from `from_config` in one that quotes the whole config.
        cause = error.__context__ if isinstance(error.__context__, InputError) else str(error).split("\n")[0]
        raise InputError(f"Cannot load {path}: {cause}") from error


def record_of(model: ModelLike) -> TrainingRecord | None:
    return None if isinstance(model, MCT) else read_record(find_model_file(model))


def read_record(path: Path) -> TrainingRecord | None:
    """Returns None for a file written by plain `model.save`."""
    try:
        with zipfile.ZipFile(path) as archive:
            if RECORD_MEMBER not in archive.namelist():
                return None
            content = pydantic.TypeAdapter(dict).validate_json(archive.read(RECORD_MEMBER))
        check_format_version(str(path), content.get("format_version"), FORMAT_VERSION)
        return TrainingRecord.model_validate(content)
    except (OSError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is damaged or is not a .keras file ({error}). Copy it again.") from error
    except pydantic.ValidationError as error:
        raise InputError(f"{path} has settings that this release does not know. Upgrade mct-tf.\n{error}") from error


def write_model(model: MCT, record: TrainingRecord, path: Path) -> None:
    with replacing(path) as partial:
        model.save(partial)
        with zipfile.ZipFile(partial, "a") as archive:
            archive.writestr(RECORD_MEMBER, record.model_dump_json())
