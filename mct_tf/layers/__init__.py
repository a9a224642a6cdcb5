"""The Keras layers of the method: the backbone and the learned metrics."""

from mct_tf.layers.metrics import InstanceMetric, PairMetric
from mct_tf.layers.resnet import ResNet12

__all__ = ["InstanceMetric", "PairMetric", "ResNet12"]
