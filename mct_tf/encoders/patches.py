"""Gives each image a vector for every patch. This is an encoder's second kind of output, beside the embeddings.

Patch features are never cached. One photo's take the room of several hundred embeddings, and would push those out.

Shapes: N images of H by W pixels, P patches in each, D the width of a token, K the length of an embedding.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mct_tf.encoders.encoder import Encoder
from mct_tf.encoders.runtime import CONCURRENT_CPU_BATCHES
from mct_tf.io.images.batch import ImageBatch
from mct_tf.io.images.decoding import ImageLike, read_rgb_and_size
from mct_tf.utils import progress
from mct_tf.utils.chunks import rows_within
from mct_tf.utils.forks import before_running_tensorflow
from mct_tf.utils.threads import map_in_threads

# A batch has about this many patches. That is enough for efficient matrix products, and keeps attention's memory small.
PATCHES_PER_BATCH = 2304


class PatchedImage(NamedTuple):
    """One image and its features."""

    position: int  # Its position in the `ImageBatch`.
    size: tuple[int, int]  # The width and height of the upright original, in pixels.
    pixels: np.ndarray  # (H, W, 3): what the network saw.
    patches: np.ndarray  # (P, D): unit vectors, row by row.
    vector: np.ndarray | None  # (K,): the unit vector of the whole image. Only a semantic encoder gives it.


class _ResizedImage(NamedTuple):
    size: tuple[int, int]
    pixels: np.ndarray


class PatchEncoder:
    """Stretches images to one grid of patches, and embeds the patches. Creating it loads the model.

    Args:
        encoder: The model, which must have a DINOv2.
        semantic: Whether the features should say what a patch shows, or else what its surface looks like.
        grid: The numbers of rows and columns of patches. By default, images have the model's own input size.

    Raises:
        InputError: If the model has no patches.
    """

    def __init__(self, encoder: Encoder, *, semantic: bool, grid: tuple[int, int] | None = None) -> None:
        loaded = encoder.loaded
        from mct_tf.encoders.networks.patch_network import PatchNetwork

        self.encoder = encoder
        self.network = PatchNetwork(loaded.backbone, semantic)
        patch_size = self.network.patch_size
        own_side = encoder.description.image_size // patch_size
        self.grid = grid or (own_side, own_side)
        self.height = self.grid[0] * patch_size
        self.width = self.grid[1] * patch_size
        self.resizing = loaded.resizing._replace(size=self.height, width=self.width)

    @property
    def decoding_size(self) -> int:
        """The `model_size` with which files are decoded: the side of a square of the same area."""
        return round(math.sqrt(self.height * self.width))

    def embed(self, images: ImageBatch, positions: Sequence[int] | None = None) -> Iterator[PatchedImage]:
        """Yields the readable images at these positions, by default all. Only a few are in memory at once."""
        positions = range(len(images)) if positions is None else positions
        before_running_tensorflow()
        graph = self._graph

        def embed_batch(batch: list[tuple[int, _ResizedImage]]) -> list[PatchedImage]:
            outputs = graph(np.stack([image.pixels for _, image in batch]))
            patches = outputs.patches.numpy()
            vectors = [None] * len(batch) if outputs.vectors is None else outputs.vectors.numpy()
            return [
                PatchedImage(position, image.size, image.pixels, patches[row], vectors[row])
                for row, (position, image) in enumerate(batch)
            ]

        resized = images.read(self._decode_and_resize, positions)
        batch_size = rows_within(PATCHES_PER_BATCH, math.prod(self.grid))
        batches = iter(lambda: list(itertools.islice(resized, batch_size)), [])
        with progress.task("Embedding", len(positions)) as task:
            for embedded in map_in_threads(embed_batch, batches, CONCURRENT_CPU_BATCHES):
                yield from embedded
                task.advance(len(embedded))

    def _decode_and_resize(self, image: ImageLike) -> _ResizedImage:
        pixels, size = read_rgb_and_size(image, self.decoding_size)
        return _ResizedImage(size, self.resizing.one(pixels))

    @functools.cached_property
    def _graph(self) -> Callable[[np.ndarray], Any]:
        from mct_tf.encoders.networks.embedder import trace_for_images

        return trace_for_images(self.network, self.encoder.loaded.policy_name, self.height, self.width)
