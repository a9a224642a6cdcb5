"""From a user's images to their embeddings, through the cache.

Shapes: V views, N images, K the length of an embedding.
"""

import contextlib
import hashlib
import importlib.metadata
import itertools
import json
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from mct_tf.classify.embedding import Embedder, batch_size
from mct_tf.classify.spool import spooled
from mct_tf.method.transduction import Queries
from mct_tf.model import MCT
from mct_tf.models.loading import resizing_of
from mct_tf.pipelines.images.batch import ImageBatch
from mct_tf.pipelines.images.decoding import ImageLike, read_rgb
from mct_tf.utils import progress
from mct_tf.utils.file_results import FileResults

# Of embeddings at a time.
MOST_BYTES = 2**27
# A part is read, embedded and cached together, so a kill loses at most one.
BATCHES_PER_PART = 8


class Found(NamedTuple):
    """An image's key in the cache, and either its embedding from there or its pixels."""

    key: bytes | None
    embedding: bytes | None
    pixels: np.ndarray | None


class ImageEmbedder:
    """With `cache`, the model's weights must not change any more."""

    def __init__(self, model: MCT, cache: bool) -> None:
        self._model, self._embedder, self.caches = model, Embedder(model), cache
        self._cache = FileResults(_fingerprint(model) if cache else "", cache)

    def whole(self, images: ImageBatch, advance: Callable[[int], None] = lambda count: None) -> tf.Tensor:
        """(V, N, K). `advance` is told how many more images are done."""
        parts = []
        for part in self._parts(images):
            parts.append(part)
            advance(part.shape[1])
        return tf.constant(np.concatenate(parts, axis=1))

    @contextlib.contextmanager
    def within_memory(self, images: ImageBatch) -> Iterator[Queries]:
        """(V, N, K), or its parts from a temporary file if there are too many."""
        if len(images) * self._embedder.bytes_per_image <= MOST_BYTES:
            yield self.whole(images)
        else:
            with spooled(self._parts(images)) as embeddings:
                yield embeddings

    def _parts(self, images: ImageBatch) -> Iterator[np.ndarray]:
        size = BATCHES_PER_PART * batch_size(self._model.image_size)
        size = max(1, min(size, MOST_BYTES // self._embedder.bytes_per_image))
        found = self._cached_or_read(images, size)
        with progress.task("Embedding", len(images)) as task:
            while part := list(itertools.islice(found, size)):
                yield self._embed(part)
                task.advance(len(part))

    def _cached_or_read(self, images: ImageBatch, size: int) -> Iterator[Found]:
        """Of each image that is not skipped, in order."""
        resizing = resizing_of(self._model)

        def read(image: ImageLike) -> np.ndarray:
            return resizing.one(read_rgb(image, model_size=resizing.size))

        for start in range(0, len(images), size):
            keys = {
                position: self._cache.key(images[position]) for position in range(len(images))[start : start + size]
            }
            cached = self._cache.get(keys.values())
            pixels = dict(images.read(read, [position for position, key in keys.items() if key not in cached]))
            for position, key in keys.items():
                if position in pixels:
                    yield Found(self._cache.confirmed(key, images[position]), None, pixels[position])
                elif key in cached:
                    yield Found(key, cached[key], None)

    def _embed(self, part: list[Found]) -> np.ndarray:
        """(V, N, K)"""
        values = {row: each.embedding for row, each in enumerate(part) if each.embedding is not None}
        if pixels := {row: each.pixels for row, each in enumerate(part) if each.pixels is not None}:
            embeddings = self._embedder(np.stack(list(pixels.values())))
            values |= {row: embeddings[:, index].tobytes() for index, row in enumerate(pixels)}
            self._cache.put({part[row].key: values[row] for row in pixels})
        rows = (np.frombuffer(values[row], np.float32) for row in range(len(part)))
        return np.stack([row.reshape(self._model.num_views, -1) for row in rows], axis=1)


def _fingerprint(model: MCT) -> str:
    """All that an embedding depends on, apart from the image."""
    settings = [
        model.get_config() | {"own_confidence": None},
        model.dtype_policy.name,
        importlib.metadata.version("mct-tf"),
    ]
    digest = hashlib.sha256(json.dumps(settings, sort_keys=True, default=str).encode())
    for weight in model.backbone.weights + model.metric.weights:
        digest.update(weight.numpy().tobytes())
    return digest.hexdigest()
