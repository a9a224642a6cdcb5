"""Builds the model and its optimizer from a config."""

import keras

from mct_tf.config import Config
from mct_tf.layers import InstanceMetric, PairMetric, ResNet12
from mct_tf.model import MCT
from mct_tf.schedule import Schedule

METRICS = {"instance": InstanceMetric, "pair": PairMetric}


def build_model(config: Config, num_base_classes: int) -> MCT:
    """A compiled model with fresh weights."""
    settings, train = config.model, config.train
    model = MCT(
        ResNet12(settings.widths, settings.pooling, settings.dropout, settings.drop_path, name="backbone"),
        METRICS[settings.metric](settings.metric_units, name="metric"),
        image_size=config.data.image_size,
        num_base_classes=num_base_classes,
        flip=settings.flip,
        transductive=settings.transductive,
        steps=settings.steps,
        instance_loss_weight=train.instance_loss_weight,
        l2=train.l2,
        precision=config.precision,
        seed=config.seed,
    )
    schedule = Schedule(
        train.learning_rate, train.episodes, train.schedule, train.warmup, train.decay_at, train.decay_factors
    )
    # XLA is slower than TensorFlow's own kernels on a CPU; Keras's "auto" keeps it for GPUs.
    model.compile(keras.optimizers.SGD(schedule, momentum=train.momentum, nesterov=True), jit_compile="auto")
    return model
