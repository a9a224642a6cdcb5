"""The registry of models: which model does a name or a path refer to, and how is it loaded?

Every `model` argument in the package, and every MODEL on the command line, is resolved here.

    The user gives                      Its source     It is loaded as
    ----------------------------------  -------------  --------------------
    "dinov2-small", "siglip2-dinov2"    `Checkpoint`   `PretrainedNetwork`
    "facebook/dinov2-base" and the like `Checkpoint`   `PretrainedNetwork`
    a folder with a SigLIP 2 checkpoint `Checkpoint`   `PretrainedNetwork`
    a folder with a DINOv2 checkpoint   `Files`        `PretrainedNetwork`
    "cifar-fs", a .keras file, a run    `Files`        `MCT`, uncompiled
    an `MCT`                            the `MCT`      the same `MCT`

An encoder takes these steps, of which only the last needs TensorFlow:

1. `find_model` turns the name into a file or a checkpoint, or explains why it is not a model.
2. `open_model` fixes the model's content, and returns its *source*.
3. `describe` reads the sizes and settings from the source. That is enough to classify images that are cached.
4. `load_for_inference` builds the network.

`load_model` is for those who ask for an `MCT`, in order to train, evaluate or export it.

To add a pretrained model:

1. Add an entry to `PRETRAINED` in `mct_tf/pretrained/table.py`, with the commit and hashes of its default checkpoint.
2. Write its backbone in `mct_tf/layers/backbones/`, as `dinov2.py` does. Set the class's `kind` to the entry's key,
   and export the class from `mct_tf.layers` under the name in the entry's `layer`.
3. For a short name such as "dinov2-small", add it to `KIND_BY_NAME` in the same table.

Another size of a supported network needs no code: give its name on the Hub. To ship a trained model, write it to
`mct_tf/models/` with `benchmarks/pack_model.py`, and add it to `NAMED_MODELS` below.
"""

import os
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, Union

from mct_tf.encoders.description import (
    ModelInfo,
    describe_checkpoint,
    describe_checkpoint_config,
    describe_keras_file,
)
from mct_tf.encoders.runtime import start_tensorflow
from mct_tf.encoders.sources import KERAS_FILE, Files
from mct_tf.models import SHIPPED_MODELS
from mct_tf.pretrained.checkpoint import Checkpoint
from mct_tf.pretrained.hub import file_sha256
from mct_tf.pretrained.table import CONFIG, KIND_BY_NAME, WEIGHTS, is_published
from mct_tf.utils.errors import InputError

if TYPE_CHECKING:
    from mct_tf.encoders.networks.loaded import LoadedModel
    from mct_tf.model import MCT
    from mct_tf.models.storage import TrainingRecord

# This is what a user may give as a model.
ModelLike: TypeAlias = Union["MCT", str, os.PathLike[str]]
# This is where an encoder takes its weights from.
ModelSource: TypeAlias = Union["MCT", Files, Checkpoint]

# Training writes these three files, and any one of them marks a folder as a run folder.
BEST_MODEL = "best.keras"
LAST_MODEL = "last.keras"
RUN_CONFIG = "config.yaml"
# A zip file with the member KIND.json is a saved KIND, and not a model. Each value is the command that runs it.
SAVED_KINDS = {"classifier": "predict", "inspector": "inspect", "tagger": "tag"}

NAMED_MODELS: dict[str, Path | Checkpoint] = {
    **{name: Checkpoint.from_kind(kind) for name, kind in KIND_BY_NAME.items()},
    "cifar-fs": SHIPPED_MODELS / "cifar-fs.keras",
}


# Which model is this?


def find_model(model: str | os.PathLike[str]) -> Path | Checkpoint:
    """Returns the `.keras` file or the checkpoint that a name or path refers to. It downloads and loads nothing.

    Raises:
        InputError: If it does not refer to a model.
    """
    named = named_model(model)
    if named:
        return named
    path = Path(model).expanduser()
    remedy = f"Give a run folder, a .keras file, a pretrained checkpoint or a named model: {', '.join(NAMED_MODELS)}."
    if path.is_dir():
        # A run has no best model before its first validation.
        for file_name in (BEST_MODEL, LAST_MODEL):
            if (path / file_name).is_file():
                return path / file_name
        if (path / WEIGHTS).exists():
            return Checkpoint(str(path))
        raise InputError(f"{path} holds no {BEST_MODEL} or {LAST_MODEL}. {remedy}")
    if not path.exists():
        raise InputError(f"The model {path} does not exist. {remedy}")
    if kind := saved_kind(path):
        uses = f"{kind.capitalize()}.load, `mct {SAVED_KINDS[kind]}` and `mct export`"
        raise InputError(f"{path} is a saved {kind}, for {uses}. {remedy}")
    if path.suffix != ".keras":
        raise InputError(f"{path} is not a model. {remedy}")
    return path


def named_model(model: str | os.PathLike[str]) -> Path | Checkpoint | None:
    """Returns the model for a name in `NAMED_MODELS` or on the Hub, or None if the argument is to be read as a path.

    A local folder of the same name takes precedence only if it holds a run or a checkpoint. So a folder of data that is
    called "cifar-fs" does not hide that model.
    """
    if any(Path(model, file_name).exists() for file_name in (BEST_MODEL, LAST_MODEL, RUN_CONFIG, WEIGHTS)):
        return None
    name = os.fspath(model)
    named = NAMED_MODELS.get(name)
    if isinstance(named, Checkpoint):
        # A short name is resolved like its repository's name, so that any local copy of the repository is used.
        name = named.source
    if is_published(name):
        return Checkpoint.from_name(name)
    return named


def saved_kind(model: object) -> str | None:
    """Returns a key of `SAVED_KINDS` if the argument is the path of such a file, and otherwise None."""
    if not isinstance(model, str | os.PathLike) or named_model(model):
        return None
    path = Path(model).expanduser()
    if not path.is_file():
        return None
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return None
    return next((kind for kind in SAVED_KINDS if f"{kind}.json" in members), None)


def is_saved_classifier(model: object) -> bool:
    """Returns whether the argument is the path of a file that `Classifier.save` wrote."""
    return saved_kind(model) == "classifier"


def open_model(model: ModelLike | ModelSource) -> ModelSource:
    """Returns a model's source, so that a later load gives this very model even if its files have changed by then.

    Local files are read into memory. A checkpoint on the Hub is pinned by its hashes. So is a local checkpoint with a
    text tower, which is too large to hold in memory. An `MCT` or a source is returned as it is.

    Raises:
        InputError: If the argument is not a model.
    """
    if not isinstance(model, str | os.PathLike):
        # Checking for the class `MCT` itself would import TensorFlow.
        if isinstance(model, Files | Checkpoint) or hasattr(model, "embed"):
            return model
        raise InputError(f"The model must be a name, a path or an MCT. Received: {type(model).__name__}")
    location = find_model(model)
    if isinstance(location, Path):
        return Files.read(location)
    if location.is_on_hub or location.table_entry().reads_text:
        return location.pinned()
    return Files.read(Path(location.source).expanduser())


def describe(source: ModelSource) -> ModelInfo | None:
    """Returns a model's sizes and settings without TensorFlow, or None if only the loaded model can give them.

    That is so for an `MCT` in memory, a learned metric, a user's subclass, and a file that is faulty or too new.
    """
    try:
        if isinstance(source, Checkpoint):
            return describe_checkpoint(source)
        if not isinstance(source, Files):
            return None
        if KERAS_FILE in source.contents:
            return describe_keras_file(source.contents[KERAS_FILE])
        return describe_checkpoint_config(source.contents[CONFIG])
    except (LookupError, AttributeError, TypeError, ValueError, OSError, zipfile.BadZipFile):
        # Loading the model will say precisely what is wrong with it.
        return None


# How is it loaded?


def load_for_inference(source: ModelSource, precision: str | None) -> "LoadedModel":
    """Loads a model in order to embed images.

    A pretrained checkpoint is not wrapped in an `MCT`. A `.keras` file holds an `MCT`, so it is read as one, but
    without its optimizer.

    Args:
        source: What `open_model` returned.
        precision: Overrides the model's own precision.
    """
    start_tensorflow()
    from mct_tf.encoders.networks.loaded import LoadedModel
    from mct_tf.encoders.networks.pretrained import PretrainedNetwork

    network: MCT | PretrainedNetwork
    if isinstance(source, Checkpoint):
        network = PretrainedNetwork.from_checkpoint(source, precision or "auto")
    elif not isinstance(source, Files):
        network = _in_precision(source, precision)
    elif KERAS_FILE in source.contents:
        network = _in_precision(source.load_with(_read_keras_file), precision)
    else:
        network = source.load_with(
            lambda folder: PretrainedNetwork.from_checkpoint(Checkpoint(str(folder)), precision or "auto")
        )
    return LoadedModel(network)


def load_model(source: str | os.PathLike[str], precision: str | None = None) -> "MCT":
    """Loads a model as an uncompiled `MCT`.

    Args:
        source: One of these:
            - "dinov2-small" or "siglip2-dinov2", which are downloaded on first use;
            - "cifar-fs", which comes with the package;
            - a `.keras` file, or a run folder, of which the best model is taken;
            - a DINOv2 or SigLIP 2 checkpoint, as a folder or by a name such as "facebook/dinov2-base".
        precision: "auto", "float32", "float16" or "bfloat16". It overrides the one that the model was saved with.

    Returns:
        The model, without an optimizer. Call `compile` before training it.

    Raises:
        InputError: If `source` is not a model, is damaged, or cannot be downloaded.
    """
    location = find_model(source)
    start_tensorflow()
    if isinstance(location, Path):
        return as_model(_read_keras_file(location), precision)
    from mct_tf.encoders.networks.pretrained import PretrainedNetwork

    network = PretrainedNetwork.from_checkpoint(location, "auto" if precision is None else precision)
    return network.as_mct()


def as_model(model: ModelLike, precision: str | None = None) -> "MCT":
    """Returns an `MCT` for a name, a path or an `MCT`. A given `MCT` is copied only if a precision is given."""
    if not hasattr(model, "embed"):
        return load_model(model, precision)
    mct: MCT = model  # type: ignore[assignment]
    return mct if precision is None else mct.with_precision(precision)


def training_record(model: ModelLike) -> "TrainingRecord | None":
    """Returns how a model was trained, or None unless it is a file that `mct_tf.train` wrote."""
    if not isinstance(model, str | os.PathLike):
        return None
    location = find_model(model)
    if not isinstance(location, Path):
        return None
    from mct_tf.models.storage import read_record

    return read_record(location)


def _read_keras_file(path: Path) -> "MCT":
    from mct_tf.models.storage import read_model

    return read_model(path, compile=False)


def _in_precision(model: "MCT", precision: str | None) -> "MCT":
    """Returns the model itself if it already computes in this precision, and otherwise a copy that does."""
    if not precision or precision == model.dtype_policy.compute_dtype:
        return model
    return model.with_precision(precision)


# A classifier that is saved with `weights=False` stores a reference in place of its model.


def published_reference(source: ModelSource) -> Checkpoint:
    """Returns a reference by which any installation can find these weights again.

    The reference to a shipped model is a `Checkpoint` too. It holds the model's name and hash, and no revision.

    Raises:
        InputError: If the model is neither on the Hub nor shipped with the package.
    """
    if isinstance(source, Checkpoint) and source.is_on_hub:
        return source
    if isinstance(source, Files):
        for name, model in NAMED_MODELS.items():
            if isinstance(model, Path):
                reference = Checkpoint(name, revision=None, sha256={KERAS_FILE: file_sha256(model)})
            else:
                reference = model
            if reference.sha256 == source.sha256:
                return reference
    raise InputError(
        f"weights=False needs a published model that was given by its name, such as {', '.join(NAMED_MODELS)}. "
        "Nothing else could find these weights again, so save them with the classifier."
    )


def resolve_reference(reference: Checkpoint) -> Files | Checkpoint:
    """Returns the source for a reference that `published_reference` made.

    A stranger may have written the file that held it, so it may lead only to a shipped model or a known publisher.

    Raises:
        ValueError: If it leads anywhere else. The caller puts the file's name in front of the message.
    """
    named = NAMED_MODELS.get(reference.source)
    if isinstance(named, Path):
        files = Files.read(named)
        if files.sha256 == reference.sha256:
            return files
    if reference == named or (reference.is_on_hub and reference.is_trusted):
        return reference
    raise ValueError(f"it names a model that this release does not have, {reference.source}")
