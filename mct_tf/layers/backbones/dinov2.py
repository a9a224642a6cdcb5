"""DINOv2 (Oquab et al. 2023), a vision transformer that was pretrained without labels.

Shapes: N images of H by W pixels, D the width of a token.
"""

import math
from collections.abc import Iterator

import keras
import numpy as np
import pydantic
import tensorflow as tf

from mct_tf.layers.backbones.checkpoint_config import TransformerSizes, read_sizes
from mct_tf.layers.backbones.checkpoint_weights import BlockNames, Tensors, block_weights
from mct_tf.layers.backbones.transformer import BlockSpec
from mct_tf.layers.backbones.vision_transformer import VisionTransformer
from mct_tf.pretrained.checkpoint import Checkpoint

# DINOv2 was trained on pixels that were standardized with ImageNet's statistics for red, green and blue.
PIXEL_MEAN = (0.485, 0.456, 0.406)
PIXEL_STD = (0.229, 0.224, 0.225)

BLOCK_NAMES = BlockNames(
    blocks="encoder.layer",
    attention_norm="norm1",
    query="attention.attention.query",
    key="attention.attention.key",
    value="attention.attention.value",
    attention_output="attention.output.dense",
    attention_scale="layer_scale1.lambda1",
    mlp_norm="norm2",
    mlp_input="mlp.fc1",
    mlp_output="mlp.fc2",
    mlp_scale="layer_scale2.lambda1",
)
SWIGLU_BLOCK_NAMES = BLOCK_NAMES._replace(mlp_input="mlp.weights_in", mlp_output="mlp.weights_out")


class DINOv2Sizes(TransformerSizes):
    """The keys of a DINOv2 config that decide the network's shape."""

    mlp_ratio: pydantic.PositiveFloat = 4
    patch_size: pydantic.PositiveInt = 14
    image_size: pydantic.PositiveInt = 224  # The position embeddings are stored for images of this size.
    use_swiglu_ffn: bool = False

    @property
    def block(self) -> BlockSpec:
        mlp_width = int(self.hidden_size * self.mlp_ratio)
        if self.use_swiglu_ffn:
            # A gated MLP has three matrices and not two, so DINOv2 narrows it by a third, to a multiple of 8.
            mlp_width = 8 * math.ceil(int(mlp_width * 2 / 3) / 8)
        return BlockSpec(
            width=self.hidden_size,
            heads=self.num_attention_heads,
            mlp_width=mlp_width,
            activation="swiglu" if self.use_swiglu_ffn else "gelu",
            epsilon=self.layer_norm_eps,
            transposed=False,
        )


@keras.saving.register_keras_serializable("mct_tf")
class DINOv2(VisionTransformer):
    """The pretrained DINOv2 backbone.

    Maps images (N, H, W, 3) with values in [0, 1] to a list of feature maps, which are taken after the final layer
    norm. H and W must be multiples of the patch size, which is 14 in the published checkpoints.

    Args:
        checkpoint: A name on Hugging Face with an optional `@revision`, which is downloaded once; or a folder with
            `config.json` and `model.safetensors`. The default is "facebook/dinov2-small". A saved model holds the
            weights, and does not need the checkpoint.
        tokens: "class" gives the class token as a map (N, 1, 1, D). "patches" gives a map (N, H / 14, W / 14, D), which
            `InstanceMetric` and `PairMetric` need.
        drop_path: Whether to return a second feature map, which skips the last block.
        trainable_blocks: If given, only this many of the last blocks are trained, and everything else is frozen. By
            default all weights are trained.

    Raises:
        InputError: If an argument is out of range, or the checkpoint is missing, damaged or of another network.
    """

    kind = "dinov2"
    sizes_type = DINOv2Sizes
    has_class_token = True

    def call(self, images: tf.Tensor, training: bool = False) -> list[tf.Tensor]:
        self._check_image_shape(images.shape)
        pixels = _standardize(images)
        wants_class_token = self.tokens == "class"
        feature_maps = []
        for tokens in self._run_blocks(pixels, first_only=wants_class_token):
            wanted_tokens = tokens[:, :1] if wants_class_token else tokens[:, 1:]
            outputs = self.final_norm(tf.reshape(wanted_tokens, (-1, self.sizes.hidden_size)))
            feature_maps.append(self._as_feature_maps(outputs, images.shape))
        return feature_maps

    def tokens_after(self, images: tf.Tensor, block_count: int) -> tf.Tensor:
        """Runs only the first blocks, and returns float32 tokens (N, 1 + patches, D) after the final layer norm."""
        self._check_image_shape(images.shape)
        tokens = self.stem(_standardize(images))
        for block in self.blocks[:block_count]:
            tokens = block(tokens)
        rows = self.final_norm(tf.reshape(tokens, (-1, self.sizes.hidden_size)))
        return tf.reshape(tf.cast(rows, tf.float32), (-1, *tokens.shape[1:]))

    def _read_sizes(self, checkpoint: Checkpoint) -> DINOv2Sizes:
        return read_sizes(DINOv2Sizes, checkpoint, model_type="dinov2", activation="gelu")

    def _read_weights(self, tensors: Tensors) -> Iterator[np.ndarray]:
        tensors = tensors.without_prefix("dinov2.")  # A checkpoint with a classifier on top has this prefix.
        positions = tensors.get("embeddings.position_embeddings")[0]
        # The first position is the class token's. It is never resized, so it is added to that token here.
        yield tensors.get("embeddings.cls_token").reshape(-1) + positions[0]
        yield positions[1:].reshape(self.stem.grid_size, self.stem.grid_size, -1)
        yield from tensors.patch_projection("embeddings.patch_embeddings.projection")
        block_names = SWIGLU_BLOCK_NAMES if self.sizes.use_swiglu_ffn else BLOCK_NAMES
        yield from block_weights(tensors, block_names, self.sizes)
        yield from tensors.norm("layernorm")


def _standardize(images: tf.Tensor) -> tf.Tensor:
    return (tf.cast(images, tf.float32) - PIXEL_MEAN) / PIXEL_STD
