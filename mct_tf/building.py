"""Builds the model and its optimizer from a config."""

import math

import keras
import tensorflow as tf

from mct_tf.config import Config, ModelConfig
from mct_tf.layers import ConvNet, EuclideanMetric, InstanceMetric, KerasBackbone, PairMetric, ResNet12
from mct_tf.layers.backbone import Backbone
from mct_tf.layers.metric import Metric
from mct_tf.model import MCT
from mct_tf.networks import open_backbone
from mct_tf.schedule import Schedule


def build_model(config: Config, num_base_classes: int, earlier: MCT | None = None) -> MCT:
    """A compiled model with fresh weights. Under a strategy, a step takes one episode for each replica.

    If the weights are to come from an `earlier` model, a Keras network is laid out like that one's, so that its
    file or download is not needed.
    """
    settings, train = config.model, config.train
    model = MCT(
        _backbone(config, earlier),
        _metric(settings),
        image_size=config.data.image_size,
        num_base_classes=num_base_classes,
        flip=settings.flip,
        transductive=settings.transductive,
        steps=settings.steps,
        instance_loss_weight=train.instance_loss_weight,
        dense_loss=train.dense_loss,
        l2=train.l2,
        precision=config.precision,
        seed=config.seed,
    )
    if settings.frozen:
        model.backbone.trainable = False
    replicas = tf.distribute.get_strategy().num_replicas_in_sync
    steps, pretraining_steps = (math.ceil(count / replicas) for count in (train.episodes, config.pretrain.batches))
    schedule = Schedule(
        *(train.learning_rate, steps, train.schedule, train.warmup, train.decay_at, train.decay_factors),
        *(pretraining_steps, config.pretrain.learning_rate),
    )
    # XLA is slower than TensorFlow's own kernels on a CPU; Keras's "auto" keeps it for GPUs.
    model.compile(keras.optimizers.SGD(schedule, momentum=train.momentum, nesterov=True), jit_compile="auto")
    return model


def _backbone(config: Config, earlier: MCT | None) -> Backbone:
    settings = config.model
    if settings.backbone == "keras":
        if earlier is not None and isinstance(earlier.backbone, KerasBackbone):
            backbone = KerasBackbone.from_config(earlier.backbone.get_config())
            if not backbone.trainable:  # This config decides that.
                backbone.trainable = True
            return backbone
        return open_backbone(settings, config.data.image_size)
    if settings.backbone == "convnet":
        return ConvNet(settings.widths, settings.pooling, settings.dropout, name="backbone")
    return ResNet12(settings.widths, settings.pooling, settings.dropout, settings.drop_path, name="backbone")


def _metric(settings: ModelConfig) -> Metric:
    if settings.metric in ("euclidean", "scaled_euclidean"):
        return EuclideanMetric(settings.metric == "scaled_euclidean", settings.global_pooling, name="metric")
    kind = InstanceMetric if settings.metric == "instance" else PairMetric
    return kind(settings.metric_units, settings.global_pooling, name="metric")
