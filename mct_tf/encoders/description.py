"""Reads a model's sizes and settings from its files, without TensorFlow.

They are all that a head and the cache need to know, so a run whose images are all cached never loads its model.
`registry.describe` chooses among the `describe_` functions, and handles the errors that a faulty file causes in them.
"""

import io
import json
import math
import zipfile
from typing import Any, NamedTuple

import numpy as np

from mct_tf.heads.interface import DEFAULT_STEPS
from mct_tf.heads.metrics import Cosine, Euclidean, Metric
from mct_tf.pretrained.checkpoint import Checkpoint
from mct_tf.pretrained.table import entry_for_config
from mct_tf.utils.formats import MODEL_FORMAT_VERSION, RECORD_FORMAT_VERSION, RECORD_MEMBER

# These metrics have a NumPy version. The keys are the names under which Keras registers their layers.
NUMPY_METRICS: dict[str, Any] = {"mct_tf>CosineMetric": Cosine, "mct_tf>EuclideanMetric": Euclidean}


class ModelInfo(NamedTuple):
    """What the rest of the package needs to know about a model.

    Attributes:
        image_size: The height and width of its input, in pixels.
        views: How many embeddings it makes of each image, by mirroring the image or skipping the last block.
        length: The length of one embedding.
        metric: Measures distances between embeddings that are NumPy arrays.
        steps: The default number of prototype updates.
        precision: The precision that it was saved with, which may be "auto".
        own_confidence: Its own confidence network as base64 text, or None if it uses the general one.
        text: The checkpoint of its text tower, or None if it cannot read text.
    """

    image_size: int
    views: int
    length: int
    metric: Metric
    steps: int = DEFAULT_STEPS
    precision: str = "auto"
    own_confidence: str | None = None
    text: Checkpoint | None = None


def describe_checkpoint(checkpoint: Checkpoint) -> ModelInfo:
    """Describes a pretrained network or a joined model."""
    first_part = checkpoint.parts[0]
    length = sum(part.dimensions().embedding_length for part in checkpoint.parts)
    return ModelInfo(
        image_size=first_part.dimensions().image_size,
        views=1,
        length=length,
        metric=Cosine(length),
        text=first_part if first_part.table_entry().reads_text else None,
    )


def describe_checkpoint_config(content: bytes) -> ModelInfo:
    """Describes a pretrained network that has no text tower, from the bytes of its `config.json`."""
    config = json.loads(content)
    image_size, length = entry_for_config(config).dimensions(config)
    return ModelInfo(image_size=image_size, views=1, length=length, metric=Cosine(length))


def describe_keras_file(content: bytes) -> ModelInfo | None:
    """Describes a saved `MCT` from the bytes of its file. Returns None if only the loaded model can say."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        serialized_model = json.loads(archive.read("config.json"))
        if not _has_only_known_classes(serialized_model) or _is_from_newer_release(serialized_model, archive):
            return None
        config = serialized_model["config"]
        metric = _read_metric(config["metric"], archive)

    backbone_config = config["backbone"]["config"]
    if "parts" in backbone_config:
        # The parts of a joined backbone agree in their settings, and the first is the one that reads text.
        backbone_config = backbone_config["parts"][0]["config"]
    paths = 2 if backbone_config.get("drop_path") else 1
    return ModelInfo(
        image_size=config["image_size"],
        views=2 * paths if config["flip"] else paths,
        length=metric.map_length,
        metric=metric,
        steps=config["steps"],
        precision=config["precision"],
        own_confidence=config.get("own_confidence"),
        text=_text_checkpoint(backbone_config),
    )


def _has_only_known_classes(serialized_model: dict[str, Any]) -> bool:
    """Returns whether the model and its backbones are this package's own classes, and its metric runs on NumPy."""
    config = serialized_model["config"]
    backbone = config["backbone"]
    layers = [serialized_model, backbone, *backbone["config"].get("parts", ())]
    if not all(layer["registered_name"].startswith("mct_tf>") for layer in layers):
        return False
    return config["metric"]["registered_name"] in NUMPY_METRICS


def _is_from_newer_release(serialized_model: dict[str, Any], archive: zipfile.ZipFile) -> bool:
    if serialized_model["config"]["format_version"] > MODEL_FORMAT_VERSION:
        return True
    if RECORD_MEMBER not in archive.namelist():
        return False
    return json.loads(archive.read(RECORD_MEMBER))["format_version"] > RECORD_FORMAT_VERSION


def _read_metric(serialized_metric: dict[str, Any], archive: zipfile.ZipFile) -> Metric:
    """Returns the NumPy version of a saved `CosineMetric` or `EuclideanMetric`."""
    config = serialized_metric["config"]
    map_shape = serialized_metric["build_config"]["input_shape"][1:]  # (h, w, c)
    length = map_shape[-1] if config["global_pooling"] else math.prod(map_shape)
    # A cosine metric has no such setting, because it always learns its scale.
    has_scale = config.get("learned_scale", True)
    scale = _read_scale(archive, layer_name=config["name"]) if has_scale else 1.0
    return NUMPY_METRICS[serialized_metric["registered_name"]](length, scale)


def _read_scale(archive: zipfile.ZipFile, layer_name: str) -> np.float32:
    """Returns the only weight of the model's layer of this name."""
    import h5py

    with h5py.File(io.BytesIO(archive.read("model.weights.h5"))) as weights:
        # Keras keys each layer's group by the layer's class, and stores the layer's name as an attribute.
        for layer in weights["layers"].values():
            if layer["vars"].attrs["name"] == layer_name:
                return np.float32(layer["vars"]["0"][()])
    raise KeyError(layer_name)


def _text_checkpoint(backbone_config: dict[str, Any]) -> Checkpoint | None:
    """Returns where a saved backbone's text tower is. Only a pooled image embedding can be compared with a text's."""
    if backbone_config.get("tokens") != "class":
        return None
    fields = backbone_config["checkpoint"].get("text")
    return Checkpoint(**fields) if fields else None
