"""The Keras layers of the method: the backbones and the metrics."""

from mct_tf.layers.convnet import ConvNet
from mct_tf.layers.euclidean import EuclideanMetric
from mct_tf.layers.keras_backbone import KerasBackbone
from mct_tf.layers.resnet import ResNet12
from mct_tf.layers.scaled_metrics import InstanceMetric, PairMetric

__all__ = ["ConvNet", "EuclideanMetric", "InstanceMetric", "KerasBackbone", "PairMetric", "ResNet12"]
