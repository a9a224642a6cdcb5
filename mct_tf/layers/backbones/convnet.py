"""The four-block convolutional networks of the paper's comparison with TPN and EGNN."""

from collections.abc import Sequence
from typing import Any

import keras
import tensorflow as tf

from mct_tf.layers.backbones.backbone import Block, BlockBackbone, Shape
from mct_tf.layers.normalized_conv import NormalizedConv

EPSILON = 1e-5


@keras.saving.register_keras_serializable("mct_tf")
class ConvBlock(Block):
    """One 3x3 convolution with batch norm."""

    def __init__(self, width: int, pool: bool, dropout: float, **kwargs: Any) -> None:
        super().__init__(width, pool, dropout, **kwargs)
        self.conv = NormalizedConv(width, epsilon=EPSILON, **self.child("conv"))

    def build(self, input_shape: Shape) -> None:
        self.conv.build(input_shape)

    def call(self, inputs: tf.Tensor, training: bool = False) -> list[tf.Tensor]:
        return self.finish([self.conv(inputs, training=training)], training)


@keras.saving.register_keras_serializable("mct_tf")
class ConvNet(BlockBackbone):
    """ConvNet-64, or with `widths=(64, 96, 128, 256)` ConvNet-256.

    Maps (N, H, W, 3) images in [0, 1] to a list of one feature map (N, h, w, widths[-1]): without shortcuts
    there is no drop path.

    Args:
        widths: the channels of each block.
        pooling: for each block, whether it ends in a 2x2 max pool that rounds up.
        dropout: the rate of the element-wise dropout after each block.
    """

    def __init__(
        self,
        widths: Sequence[int] = (64, 64, 64, 64),
        pooling: Sequence[bool] = (True, True, True, True),
        dropout: float = 0.1,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.blocks = [ConvBlock(**settings) for settings in self.block_settings(widths, pooling, dropout)]
