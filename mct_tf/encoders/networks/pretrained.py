"""Runs a pretrained backbone for inference, without the losses, metrics and seeds of the training model, `MCT`.

Shapes: N images of H by W pixels, K the length of an embedding.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Self

import keras
import tensorflow as tf

from mct_tf import layers
from mct_tf.heads.interface import DEFAULT_STEPS
from mct_tf.layers.backbones.backbone import Backbone
from mct_tf.layers.devices import choose_policy
from mct_tf.pretrained.checkpoint import Checkpoint

if TYPE_CHECKING:
    from mct_tf.model import MCT


class PretrainedNetwork:
    """A pretrained backbone followed by the cosine metric.

    It has those members of `MCT` that inference needs, with the same meanings, and computes the same embeddings.

    Args:
        backbone: A backbone whose weights are loaded already.
        image_size: H and W.
        precision: "auto", "float32", "float16" or "bfloat16".
    """

    num_views = 1
    steps = DEFAULT_STEPS
    own_confidence = None

    def __init__(self, backbone: Backbone, image_size: int, precision: str) -> None:
        self.backbone = backbone
        self.image_size = image_size
        self.precision = precision
        self.dtype_policy = keras.DTypePolicy(choose_policy(precision))

        images_shape = (None, image_size, image_size, 3)
        backbone.use_policy(self.dtype_policy)
        if not backbone.built:
            backbone.build(images_shape)
        self.metric = layers.CosineMetric(name="metric", dtype=self.dtype_policy)
        self.metric.build(backbone.compute_output_shape(images_shape)[0])

    @classmethod
    def from_checkpoint(cls, checkpoint: Checkpoint, precision: str) -> Self:
        """Loads a checkpoint's weights, after downloading them if necessary."""
        if checkpoint.is_joined:
            return cls.join([cls.from_checkpoint(part, precision) for part in checkpoint.parts])
        backbone_class = getattr(layers, checkpoint.table_entry().layer)
        backbone = backbone_class(checkpoint, name="backbone")
        return cls(backbone, checkpoint.dimensions().image_size, precision)

    @classmethod
    def join(cls, parts: Sequence["PretrainedNetwork | MCT"]) -> Self:
        """Returns the joined model of these networks. It shares their weights."""
        backbone = layers.Joined([part.backbone for part in parts], name="backbone")
        return cls(backbone, parts[0].image_size, parts[0].precision)

    def embed(self, images: tf.Tensor) -> tf.Tensor:
        """Maps images (N, H, W, 3) with values from 0 to 255 to embeddings (1, N, K). The first axis is the view."""
        [feature_maps] = self.backbone(tf.cast(images, tf.float32) / 255, training=False)
        return self.metric.embed(feature_maps)[None]

    def as_mct(self) -> "MCT":
        """Returns a new `MCT` that shares this network's weights, and that can be trained, saved and exported."""
        from mct_tf.model import MCT

        return MCT(
            self.backbone,
            self.metric,
            image_size=self.image_size,
            flip=False,
            instance_loss_weight=1.0,
            dense_loss=False,
            l2=0.0,
            precision=self.precision,
            name="mct",
        )
