"""Writes and reads `.keras` files, each with a record of how its model was trained."""

import contextlib
import os
import zipfile
from collections.abc import Iterator
from pathlib import Path

import keras
import pydantic

from mct_tf.config import Config
from mct_tf.errors import InputError, check_format_version
from mct_tf.model import MCT

FORMAT_VERSION = 1
# Keras ignores this member of the archive. Being inside, it is replaced together with the weights.
RECORD_MEMBER = "mct_training.json"
BEST_MODEL, LAST_MODEL = "best.keras", "last.keras"
ModelLike = MCT | str | os.PathLike[str]


class TrainingRecord(pydantic.BaseModel):
    format_version: int = FORMAT_VERSION
    config: Config
    classes: dict[str, list[str]]  # By split.
    episode: int
    validation_accuracy: float | None = None


def load_model(source: str | os.PathLike[str], precision: str | None = None) -> MCT:
    """Loads a `.keras` file, or the best model of a run folder, uncompiled.

    `precision` overrides the one that the model was saved with.
    """
    model = read_model(find_model_file(source), compile=False)
    return model if precision is None else model.with_precision(precision)


def as_model(model: ModelLike, precision: str | None = None) -> MCT:
    if not isinstance(model, MCT):
        return load_model(model, precision)
    return model if precision is None else model.with_precision(precision)


def find_model_file(source: str | os.PathLike[str]) -> Path:
    path = Path(source).expanduser()
    if path.is_dir():
        # A run has no best model before its first validation.
        for name in (BEST_MODEL, LAST_MODEL):
            if (path / name).is_file():
                return path / name
        raise InputError(f"{path} holds no {BEST_MODEL} or {LAST_MODEL}. Give a run folder or a .keras file.")
    if not path.exists():
        raise InputError(f"The model {path} does not exist. Give a run folder or a .keras file.")
    if path.suffix != ".keras":
        raise InputError(f"{path} is not a model. Give a run folder or a .keras file.")
    return path


def read_model(path: Path, compile: bool) -> MCT:
    read_record(path)  # Names a damaged file or a newer format more clearly than Keras would.
    try:
        model = keras.saving.load_model(path, compile=compile, safe_mode=True)
    except InputError:
        raise
    except (OSError, ValueError, TypeError, KeyError, zipfile.BadZipFile) as error:
        # Keras wraps an error from `from_config` in one that quotes the whole config.
        cause = error.__context__ if isinstance(error.__context__, InputError) else str(error).split("\n")[0]
        raise InputError(f"Cannot load {path}: {cause}") from error
    if not isinstance(model, MCT):
        raise InputError(f"{path} holds a {type(model).__name__}, not an MCT model.")
    return model


def restore_training(model: MCT, path: Path) -> None:
    """Copies the weights and the optimizer's state into a compiled model, whatever precision saved them."""
    saved = read_model(path, compile=True)
    # Not `load_weights`: it matches the optimizer by structure, and float16 wraps it for loss scaling.
    source, target = (inner_optimizer(each) for each in (saved, model))
    model.optimizer.build(model.trainable_variables)
    model.set_weights(saved.get_weights())
    target.set_weights([variable.numpy() for variable in source.variables])


def inner_optimizer(model: MCT) -> keras.optimizers.Optimizer:
    return getattr(model.optimizer, "inner_optimizer", model.optimizer)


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


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a file to write, which then takes the place of `path` in one step or not at all."""
    partial = path.with_name(f".partial-{path.name}")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}. Any earlier file is intact.") from error
    finally:
        partial.unlink(missing_ok=True)
