"""A classifier as one zip file of JSON, arrays and a Keras model. Opening it runs no code."""

import io
import tempfile
import zipfile
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
import pydantic
import tensorflow as tf

from mct_tf.classify.inference import Refined
from mct_tf.method.confidence import geometry
from mct_tf.model import MCT
from mct_tf.models.finding import CLASSIFIER_MEMBER
from mct_tf.models.storage import read_model
from mct_tf.utils.errors import InputError, check_format_version

FORMAT_VERSION = 1
MODEL_MEMBER, ARRAYS_MEMBER = "model.keras", "support.npz"


class Settings(pydantic.BaseModel):
    format_version: int = FORMAT_VERSION
    steps: int
    class_balance: str
    unknown: bool
    labels: list[str]  # Of each support image.


class Saved(NamedTuple):
    """V views, S support images, K the length of an embedding."""

    model: MCT
    settings: Settings
    embeddings: tf.Tensor | None  # (V, S, K)
    refined: Refined | None


def write_classifier(saved: Saved, file: Path | IO[bytes]) -> None:
    arrays = {"embeddings": saved.embeddings} if saved.embeddings is not None else {}
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(CLASSIFIER_MEMBER, saved.settings.model_dump_json())
        # A copy has no optimizer.
        saved.model.with_precision(saved.model.precision).save(Path(folder) / MODEL_MEMBER)
        archive.write(Path(folder) / MODEL_MEMBER, MODEL_MEMBER)
        with archive.open(ARRAYS_MEMBER, "w", force_zip64=True) as member:
            np.savez(member, **arrays, **(saved.refined._asdict() if saved.refined else {}))


def read_classifier(file: Path | IO[bytes], name: str) -> Saved:
    try:
        with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(file) as archive:
            content = pydantic.TypeAdapter(dict).validate_json(archive.read(CLASSIFIER_MEMBER))
            check_format_version(name, content.get("format_version"), FORMAT_VERSION)
            settings = Settings.model_validate(content)
            with np.load(io.BytesIO(archive.read(ARRAYS_MEMBER)), allow_pickle=False) as stored:
                arrays = {key: tf.constant(stored[key].astype(np.float32)) for key in stored}
            model = read_model(Path(archive.extract(MODEL_MEMBER, folder)), compile=False)
        refined = Refined(*(arrays[key] for key in Refined._fields)) if "sums" in arrays else None
        return _checked(Saved(model, settings, arrays["embeddings"] if settings.labels else None, refined))
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror or error}.") from error
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{name} is damaged, or was not written by Classifier.save ({error}).") from error


def _checked(saved: Saved) -> Saved:
    model, labels = saved.model, saved.settings.labels
    views, length, classes = model.num_views, model.metric.embedding_length, len(set(labels))
    point = min(geometry.MOST_DIMENSIONS, views * model.metric.map_length)
    shapes = [(views, len(labels), length), (views, classes, length), (classes, point), (classes, 1)]
    arrays = [saved.embeddings, *(saved.refined or ())]
    if any(array is not None and array.shape != shape for array, shape in zip(arrays, shapes, strict=False)):
        raise ValueError("its embeddings do not fit its model and labels")
    return saved
