"""Runs a model's DINOv2 for its patch tokens, in this process or inside an exported graph.

Shapes: N images of H by W pixels, P patches in each, D the width of a token, K the length of an embedding.
"""

from typing import NamedTuple

import tensorflow as tf

from mct_tf.heads.metrics import concatenate_normalized
from mct_tf.layers import DINOv2, Joined
from mct_tf.layers.backbones.backbone import Backbone
from mct_tf.pretrained.table import DEFAULT_MODEL, JOINED
from mct_tf.utils.errors import InputError

# The tokens after this share of the blocks describe a surface. Later ones describe what the object is, and overlook
# its flaws.
SURFACE_DEPTH = 0.75


class PatchOutputs(NamedTuple):
    patches: tf.Tensor  # (N, P, D): unit vectors, row by row.
    vectors: tf.Tensor | None  # (N, K): the unit vectors of the whole images, if they were asked for.


class PatchNetwork:
    """Maps uint8 images (N, H, W, 3) to `PatchOutputs`. H and W must be multiples of `patch_size`.

    Args:
        backbone: A DINOv2, or a joined backbone that has one.
        semantic: If true, the patches come from the last block, and the same pass gives the whole-image vectors.
            Otherwise they come from `SURFACE_DEPTH`.

    Raises:
        InputError: If the backbone is of another kind.
    """

    def __init__(self, backbone: Backbone, semantic: bool) -> None:
        dinov2 = backbone.parts[-1] if isinstance(backbone, Joined) else backbone
        if not isinstance(dinov2, DINOv2):
            raise InputError(f"This needs the patches of a DINOv2, and the model has none. Use {DEFAULT_MODEL}.")
        self._backbone = backbone
        self._dinov2 = dinov2
        self._semantic = semantic
        self.patch_size: int = dinov2.sizes.patch_size

    def __call__(self, images: tf.Tensor) -> PatchOutputs:
        pixels = tf.cast(images, tf.float32) / 255
        block_count = len(self._dinov2.blocks)
        if not self._semantic:
            block_count = round(SURFACE_DEPTH * block_count)
        tokens = tf.math.l2_normalize(self._dinov2.tokens_after(pixels, block_count), axis=-1)
        vectors = self._whole_image_vectors(pixels, class_tokens=tokens[:, 0]) if self._semantic else None
        return PatchOutputs(patches=tokens[:, 1:], vectors=vectors)

    def _whole_image_vectors(self, pixels: tf.Tensor, class_tokens: tf.Tensor) -> tf.Tensor:
        if not isinstance(self._backbone, Joined):
            return class_tokens
        feature_maps = self._backbone.parts[0](pixels, training=False)[0]
        first_vectors = tf.cast(feature_maps[:, 0, 0], tf.float32)
        return concatenate_normalized([first_vectors, class_tokens], JOINED[str(self._backbone.kind)].values())
