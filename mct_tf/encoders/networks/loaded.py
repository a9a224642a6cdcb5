"""Wraps a model in TensorFlow so that an encoder and the heads can use it with NumPy arrays."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
import tensorflow as tf

from mct_tf.encoders.description import ModelInfo
from mct_tf.encoders.networks.embedder import Embedder
from mct_tf.encoders.networks.pretrained import PretrainedNetwork
from mct_tf.heads.metrics import DistancesTo
from mct_tf.io.images.resizing import Resizing
from mct_tf.layers.metrics.metric import Metric
from mct_tf.pretrained.table import resize_method
from mct_tf.utils.forks import before_running_tensorflow

if TYPE_CHECKING:
    from mct_tf.model import MCT


class LayerOnNumPy(NamedTuple):
    """Lets a head that computes with NumPy use a metric that is a Keras layer."""

    layer: Metric
    map_length: int

    def distances_from(self, queries: np.ndarray) -> DistancesTo:
        """Takes queries (V, Q, K), and returns a function from prototypes (V, C, K) to distances (V, Q, C)."""
        before_running_tensorflow()
        distances_to = self.layer.distances_from(tf.constant(queries))
        return lambda prototypes: distances_to(tf.constant(prototypes)).numpy()


class LoadedModel:
    """A model that is ready to embed images.

    Attributes:
        embed: Maps resized uint8 images (N, H, W, 3) to embeddings (V, N, K).
        resizing: Brings images to the model's input size.
        backbone: The network that makes the feature maps.
        policy_name: The name of the model's dtype policy in Keras.
        description: The model's sizes and settings. Its precision is never "auto".
    """

    def __init__(self, network: "MCT | PretrainedNetwork") -> None:
        self._network = network
        self.embed = Embedder(network)
        self.resizing = resizing_for(network)
        self.backbone = network.backbone
        self.policy_name: str = network.dtype_policy.name
        self.description = ModelInfo(
            image_size=network.image_size,
            views=network.num_views,
            length=network.metric.embedding_length,
            metric=LayerOnNumPy(network.metric, network.metric.map_length),
            steps=network.steps,
            precision=network.dtype_policy.compute_dtype,
            own_confidence=network.own_confidence,
            text=network.backbone.text,
        )

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Returns the joined model of these pretrained networks. It shares their weights."""
        return cls(PretrainedNetwork.join([part._network for part in parts]))

    @functools.cached_property
    def model(self) -> "MCT":
        """The model as an `MCT`, for saving and exporting. For a pretrained checkpoint, reading this builds one."""
        if isinstance(self._network, PretrainedNetwork):
            return self._network.as_mct()
        return self._network


def resizing_for(model: "MCT | PretrainedNetwork") -> Resizing:
    """Returns how images are brought to this model's input size, in training, prediction and export alike."""
    return Resizing(model.image_size, resize_method(model.backbone.kind))
