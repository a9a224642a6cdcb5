"""Builds the model that a config describes, and compiles it with its optimizer."""

import math
from pathlib import Path

import keras
import tensorflow as tf

from mct_tf import layers
from mct_tf.configs.schema import Config, ModelConfig
from mct_tf.configs.validation import did_you_mean
from mct_tf.keras_fit.schedule import Schedule
from mct_tf.layers.backbones.backbone import Backbone
from mct_tf.layers.backbones.keras_backbone import applications
from mct_tf.layers.metrics.metric import Metric
from mct_tf.model import MCT
from mct_tf.models.storage import read_keras_file
from mct_tf.pretrained.table import JOINED, PRETRAINED
from mct_tf.utils.errors import InputError


def build_model(config: Config, num_base_classes: int, template: MCT | None = None) -> MCT:
    """Returns a compiled model, with random weights except for those of a pretrained network that the config names.

    Args:
        config: the run's config.
        num_base_classes: the number of training classes.
        template: a model whose weights the caller is going to copy into the result. A Keras network or a pretrained
            transformer then takes its architecture from this model, so that its own file or download is not needed.
    """
    model = MCT(
        _build_backbone(config, template.backbone if template is not None else None),
        _build_metric(config.model),
        image_size=config.data.image_size,
        num_base_classes=num_base_classes,
        flip=config.model.flip,
        transductive=config.model.transductive,
        steps=config.model.steps,
        instance_loss_weight=config.train.instance_loss_weight,
        dense_loss=config.train.dense_loss,
        l2=config.train.l2,
        precision=config.precision,
        seed=config.seed,
    )
    if config.model.frozen:
        model.backbone.trainable = False
    # On a CPU, XLA is slower than TensorFlow's own kernels. With "auto", Keras uses it only on GPUs.
    model.compile(_build_optimizer(config), jit_compile="auto")
    return model


def _build_optimizer(config: Config) -> keras.optimizers.Optimizer:
    # Under a strategy, each replica takes its own episode or batch in every step, so the run has fewer steps.
    num_replicas = tf.distribute.get_strategy().num_replicas_in_sync
    schedule = Schedule(
        peak=config.train.learning_rate,
        episodes=math.ceil(config.train.episodes / num_replicas),
        kind=config.train.schedule,
        warmup=config.train.warmup,
        decay_at=config.train.decay_at,
        decay_factors=config.train.decay_factors,
        pretraining_steps=math.ceil(config.pretrain.batches / num_replicas),
        pretraining_peak=config.pretrain.learning_rate,
    )
    if config.train.optimizer == "adam":
        return keras.optimizers.Adam(schedule, beta_1=config.train.momentum)
    return keras.optimizers.SGD(schedule, momentum=config.train.momentum, nesterov=True)


def _build_metric(settings: ModelConfig) -> Metric:
    if settings.metric == "instance":
        return layers.InstanceMetric(settings.metric_units, global_pooling=settings.global_pooling, name="metric")
    if settings.metric == "pair":
        return layers.PairMetric(settings.metric_units, global_pooling=settings.global_pooling, name="metric")
    if settings.metric == "cosine":
        return layers.CosineMetric(global_pooling=settings.global_pooling, name="metric")
    has_learned_scale = settings.metric == "scaled_euclidean"
    return layers.EuclideanMetric(has_learned_scale, global_pooling=settings.global_pooling, name="metric")


def _build_backbone(config: Config, template: Backbone | None) -> Backbone:
    settings = config.model
    if settings.backbone == "resnet12":
        return layers.ResNet12(
            widths=settings.widths,
            pooling=settings.pooling,
            dropout=settings.dropout,
            drop_path=settings.drop_path,
            name="backbone",
        )
    if settings.backbone == "convnet":
        return layers.ConvNet(
            widths=settings.widths, pooling=settings.pooling, dropout=settings.dropout, name="backbone"
        )
    if settings.backbone == "keras":
        if isinstance(template, layers.KerasBackbone):
            return _keras_backbone_like(template)
        return _keras_backbone(settings, config.data.image_size)

    # The remaining backbones are pretrained transformers. A template of another kind is of no use to them.
    if template is not None and template.kind != settings.backbone:
        template = None
    if settings.backbone in JOINED:
        return _joined_transformers(settings, template)
    return _transformer(settings, kind=settings.backbone, trainable_blocks=settings.trainable_blocks, template=template)


def _joined_transformers(settings: ModelConfig, template: Backbone | None) -> Backbone:
    """Returns a backbone that puts the outputs of several pretrained transformers side by side."""
    parts = []
    for index, kind in enumerate(JOINED[settings.backbone]):
        if isinstance(settings.trainable_blocks, list):
            trainable_blocks: int | None = settings.trainable_blocks[index]
        else:
            trainable_blocks = settings.trainable_blocks
        part_template = template.parts[index] if template is not None else None
        parts.append(_transformer(settings, kind=kind, trainable_blocks=trainable_blocks, template=part_template))
    return layers.Joined(parts, name="backbone")


def _transformer(settings: ModelConfig, *, kind: str, trainable_blocks: object, template: Backbone | None) -> Backbone:
    """Returns a `DINOv2` or a `SigLIP2`. Without a template or `model.network`, it has its default checkpoint."""
    layer_class = getattr(layers, PRETRAINED[kind].layer)
    if template is not None:
        checkpoint = template.get_config()["checkpoint"]
    elif settings.network:
        checkpoint = settings.network
    else:
        checkpoint = None
    return layer_class(
        checkpoint,
        tokens=settings.tokens,
        drop_path=settings.drop_path,
        trainable_blocks=trainable_blocks,
        name="backbone",
    )


def _keras_backbone_like(template: layers.KerasBackbone) -> layers.KerasBackbone:
    backbone = layers.KerasBackbone.from_config(template.get_config())
    # The new config decides whether the backbone is frozen. Setting `trainable` also sets it on every layer inside, so
    # it is left alone if it is true already: a network may have frozen some of its own layers.
    if not backbone.trainable:
        backbone.trainable = True
    return backbone


def _keras_backbone(settings: ModelConfig, image_size: int) -> layers.KerasBackbone:
    """Returns a backbone around `model.network`, which is a .keras file or a name in `keras.applications`."""
    name = str(settings.network)
    if name.endswith(".keras"):
        network = _read_network(Path(name))
        preprocessing = settings.network_preprocessing
    else:
        network = _build_application(name, settings.network_weights, image_size)
        preprocessing = settings.network_preprocessing or name
    return layers.KerasBackbone(network, preprocessing=preprocessing, name="backbone")


def _read_network(path: Path) -> keras.Model:
    if not path.is_file():
        raise InputError(f"model.network is {path}, which is not a file.")
    network = read_keras_file(path, compile=False)
    if isinstance(network, MCT):
        raise InputError(f"model.network is {path}, which holds an MCT model. Give it as train.start_from instead.")
    return network


def _build_application(name: str, weights: str | None, image_size: int) -> keras.Model:
    """Returns the network of this name in `keras.applications`, without its classifier."""
    constructors = applications()
    if name not in constructors:
        raise InputError(
            f"model.network must be a .keras file or a name in keras.applications. Received: {name!r}."
            f"{did_you_mean(name, list(constructors))}"
        )
    try:
        return constructors[name](include_top=False, weights=weights, input_shape=(image_size, image_size, 3))
    except Exception as error:  # Keras reports a failed download as a bare Exception.
        raise InputError(
            f"Cannot make {name} with data.image_size={image_size} and model.network_weights={weights}: {error}"
        ) from error
