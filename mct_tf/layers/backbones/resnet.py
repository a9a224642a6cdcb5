"""ResNet-12 with a droppable last block."""

from collections.abc import Sequence
from typing import Any

import keras
import tensorflow as tf

from mct_tf.layers.backbones.backbone import Block, BlockBackbone, Shape
from mct_tf.layers.normalized_conv import NormalizedConv


@keras.saving.register_keras_serializable("mct_tf")
class ResidualBlock(Block):
    """Three 3x3 convolutions beside a 3x3 shortcut. With `drop_path`, a second output leaves out the three."""

    def __init__(self, width: int, pool: bool, dropout: float, drop_path: bool, **kwargs: Any) -> None:
        super().__init__(width, pool, dropout, **kwargs)
        self.drop_path = drop_path
        self.conv1 = NormalizedConv(width, **self.child("conv1"))
        self.conv2 = NormalizedConv(width, **self.child("conv2"))
        self.conv3 = NormalizedConv(width, **self.child("conv3"))
        self.shortcut = NormalizedConv(width, **self.child("shortcut"))

    def build(self, input_shape: Shape) -> None:
        self.conv1.build(input_shape)
        self.shortcut.build(input_shape)
        self.conv2.build((*input_shape[:3], self.width))
        self.conv3.build((*input_shape[:3], self.width))

    def call(self, inputs: tf.Tensor, training: bool = False) -> list[tf.Tensor]:
        shortcut = self.shortcut(inputs, training=training)
        main = tf.nn.relu(self.conv1(inputs, training=training))
        main = tf.nn.relu(self.conv2(main, training=training))
        main = self.conv3(main, training=training)
        return self.finish([main + shortcut, shortcut] if self.drop_path else [main + shortcut], training)

    def compute_output_shape(self, input_shape: Shape) -> list[Shape]:
        return super().compute_output_shape(input_shape) * (1 + self.drop_path)

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"drop_path": self.drop_path}


@keras.saving.register_keras_serializable("mct_tf")
class ResNet12(BlockBackbone):
    """The paper's backbone.

    Maps (N, H, W, 3) images in [0, 1] to a list of (N, h, w, widths[-1]) feature maps: the full path and,
    with `drop_path`, the path that skips the main branch of the last block.

    Args:
        widths: the channels of each block.
        pooling: for each block, whether it ends in a 2x2 max pool that rounds up.
        dropout: the rate of the element-wise dropout after each block.
        drop_path: whether to return the second map.
    """

    def __init__(
        self,
        widths: Sequence[int] = (64, 128, 256, 512),
        pooling: Sequence[bool] = (True, True, True, True),
        dropout: float = 0.1,
        drop_path: bool = True,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        *earlier, last = self.block_settings(widths, pooling, dropout)
        self.blocks = [
            *(ResidualBlock(drop_path=False, **settings) for settings in earlier),
            ResidualBlock(drop_path=drop_path, **last),
        ]

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"drop_path": self.blocks[-1].drop_path}
