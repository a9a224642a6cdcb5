"""ResNet-12 with a droppable last block."""

from collections.abc import Sequence
from typing import Any

import keras
import tensorflow as tf

from mct_tf.errors import InputError
from mct_tf.layers.normalized_conv import NormalizedConv

Shape = tuple[Any, ...]


@keras.saving.register_keras_serializable("mct_tf")
class ResidualBlock(keras.layers.Layer):
    """Three 3x3 convolutions beside a 3x3 shortcut, then ReLU, max pool and dropout.

    Maps (N, H, W, C) to a list of (N, H', W', width): the block's output and, with `drop_path`, its output
    without the main path.
    """

    def __init__(self, width: int, pool: bool, dropout: float, drop_path: bool, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.width = width
        self.pool = pool
        self.drop_path = drop_path
        inherited = {"dtype": self.dtype_policy, "trainable": self.trainable}
        self.conv1 = NormalizedConv(width, name="conv1", **inherited)
        self.conv2 = NormalizedConv(width, name="conv2", **inherited)
        self.conv3 = NormalizedConv(width, name="conv3", **inherited)
        self.shortcut = NormalizedConv(width, name="shortcut", **inherited)
        self.dropout = keras.layers.Dropout(dropout, name="dropout", **inherited)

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
        paths = [main + shortcut, shortcut] if self.drop_path else [main + shortcut]
        if self.pool:
            # ReLU and max commute; pooling first leaves ReLU a quarter of the work.
            paths = [tf.nn.max_pool2d(path, 2, 2, "SAME") for path in paths]
        return [self.dropout(tf.nn.relu(path), training=training) for path in paths]

    def compute_output_shape(self, input_shape: Shape) -> list[Shape]:
        sides = [side and (side + 1) // 2 if self.pool else side for side in input_shape[1:3]]
        return [(input_shape[0], *sides, self.width)] * (1 + self.drop_path)

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {
            "width": self.width,
            "pool": self.pool,
            "dropout": self.dropout.rate,
            "drop_path": self.drop_path,
        }


@keras.saving.register_keras_serializable("mct_tf")
class ResNet12(keras.layers.Layer):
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
        if not widths or len(widths) != len(pooling):
            raise InputError(
                f"widths and pooling need one entry for each block. Received: widths={widths}, pooling={pooling}"
            )
        self.blocks = [
            ResidualBlock(
                width,
                pool,
                dropout,
                drop_path and number == len(widths),
                name=f"block{number}",
                dtype=self.dtype_policy,
                trainable=self.trainable,
            )
            for number, (width, pool) in enumerate(zip(widths, pooling, strict=True), start=1)
        ]

    def build(self, input_shape: Shape) -> None:
        for block in self.blocks:
            block.build(input_shape)
            input_shape = block.compute_output_shape(input_shape)[0]

    def call(self, images: tf.Tensor, training: bool = False) -> list[tf.Tensor]:
        paths = [images]
        for block in self.blocks:
            paths = block(paths[0], training=training)
        return paths

    def compute_output_shape(self, input_shape: Shape) -> list[Shape]:
        shapes = [input_shape]
        for block in self.blocks:
            shapes = block.compute_output_shape(shapes[0])
        return shapes

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {
            "widths": [block.width for block in self.blocks],
            "pooling": [block.pool for block in self.blocks],
            "dropout": self.blocks[0].dropout.rate,
            "drop_path": self.blocks[-1].drop_path,
        }
