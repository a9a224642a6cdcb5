"""Makes an `MCT` of whatever names one: a file, a run folder, a shipped model or pretrained weights."""

import os

from mct_tf.configs.schema import Config, DataConfig
from mct_tf.layers import CosineMetric, DINOv2
from mct_tf.model import MCT
from mct_tf.models.finding import Checkpoint, find_model
from mct_tf.models.storage import TrainingRecord, read_model, read_record
from mct_tf.pipelines.images.resizing import Resizing
from mct_tf.pipelines.sources.splits import SPLITS

ModelLike = MCT | str | os.PathLike[str]
# DINOv2 sees an image as so many patches a side: 224 px.
PATCHES = 16


def load_model(source: str | os.PathLike[str], precision: str | None = None) -> MCT:
    """Loads a model, uncompiled.

    Args:
        source: "dinov2-small", which is downloaded once; "cifar-fs", which is shipped; a `.keras` file; a run
            folder, for its best model; or another DINOv2 checkpoint, as a folder or as "facebook/dinov2-base".
        precision: overrides the one that the model was saved with.
    """
    found = find_model(source)
    if isinstance(found, Checkpoint):
        return _pretrained(found, "auto" if precision is None else precision)
    return as_model(read_model(found, compile=False), precision)


def as_model(model: ModelLike, precision: str | None = None) -> MCT:
    if not isinstance(model, MCT):
        return load_model(model, precision)
    return model if precision is None else model.with_precision(precision)


def resizing_of(model: MCT) -> Resizing:
    return Resizing(model.image_size, model.backbone.resize_method)


def record_of(model: ModelLike) -> TrainingRecord | None:
    if isinstance(model, MCT):
        return None
    found = find_model(model)
    if not isinstance(found, Checkpoint):
        return read_record(found)
    # With the benchmark, it divides any data as `cifar-fs` does, so that both get the same episodes.
    config = Config(data=DataConfig(benchmark="cifar_fs"))
    return TrainingRecord(config=config, classes={split: [] for split in SPLITS}, episode=0)


def _pretrained(checkpoint: Checkpoint, precision: str) -> MCT:
    """It has no base classes, so no dense loss. Fixed names make its config the same in every process."""
    backbone = DINOv2(checkpoint.source, name="backbone")
    return MCT(
        backbone,
        CosineMetric(name="metric"),
        image_size=PATCHES * backbone.sizes.patch_size,
        num_base_classes=1,
        flip=False,
        instance_loss_weight=1.0,
        dense_loss=False,
        l2=0.0,
        precision=precision,
        name="mct",
    )
