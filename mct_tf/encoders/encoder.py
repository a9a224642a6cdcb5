"""Embeds a user's images, and takes as many of the embeddings as it can from the cache.

An image's embedding comes from the first of these places that has it:

1. the image itself, if it was listed from a vector file that `mct embed` wrote;
2. the cache on disk;
3. the model, which is loaded at that moment.

Shapes: V views of an image, N images, K the length of an embedding, D the length of a normalized embedding.
"""

import contextlib
import json
import os
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mct_tf.encoders import registry
from mct_tf.encoders.registry import ModelLike, ModelSource
from mct_tf.encoders.runtime import automatic_precision, batch_size, start_tensorflow
from mct_tf.encoders.sources import Files
from mct_tf.encoders.spool import Spool
from mct_tf.encoders.text_encoder import TextEncoder
from mct_tf.heads.metrics import concatenate_normalized
from mct_tf.io.cache.file_results import FileResults, ResultKey
from mct_tf.io.images.batch import ImageBatch
from mct_tf.io.images.decoding import ImageLike, decode_file, read_rgb
from mct_tf.io.vector_files import EmbeddedImage, embedded_image
from mct_tf.method.prototypes import Queries, as_chunks
from mct_tf.pretrained.checkpoint import Checkpoint
from mct_tf.pretrained.table import JOINED
from mct_tf.utils import progress
from mct_tf.utils.arrays.unit_vectors import normalize_embeddings
from mct_tf.utils.chunks import chunk_slices, rows_within
from mct_tf.utils.errors import InputError
from mct_tf.utils.forks import before_running_tensorflow
from mct_tf.utils.precision import check_precision

if TYPE_CHECKING:
    from mct_tf.encoders.networks.loaded import LoadedModel

# Embeddings beyond this size wait in a temporary file, which is slower to read but keeps memory bounded.
MAX_BYTES_IN_MEMORY = 2**27
# Working on a chunk of embeddings makes about this many temporary copies of it, so a chunk is that much smaller.
COPIES_PER_CHUNK = 4


class _LazyModel:
    """Loads a model on first use, and only once even if several threads need it at the same moment."""

    def __init__(self, load: Callable[[], "LoadedModel"]) -> None:
        self._load = load
        self._lock = threading.Lock()
        self._model: LoadedModel | None = None

    @property
    def is_loaded(self) -> bool:
        return self._model is not None

    def get(self) -> "LoadedModel":
        """Returns the model, after loading it if necessary."""
        before_running_tensorflow()
        with self._lock:
            if self._model is None:
                self._model = self._load()
            return self._model


class _Network(NamedTuple):
    """One of an encoder's networks, with the cache of its embeddings. A joined model has several; any other has one.

    Each network is cached under its own weights, so "siglip2-dinov2" reuses what "dinov2-small" has embedded.
    """

    model: _LazyModel
    cache: FileResults


class _DecodedImage(NamedTuple):
    """An image's pixels, and the key under which each network caches its embedding. Only a file has keys."""

    pixels: np.ndarray
    cache_keys: dict[_Network, ResultKey | None]


class Encoder:
    """Embeds images with one model. Several threads may use it at once.

    The model is loaded for the first image that is not in the cache. A model that `registry.describe` cannot describe,
    such as one with a learned metric, is loaded at once.

    Pickles name this class and its module, and call it with these three arguments.

    Args:
        model: A name, a path, an `MCT`, or a source that the registry returned.
        precision: Overrides the model's own precision.
        cache: Whether to keep the embeddings of files on disk. Those of an `MCT` are never kept, because its weights
            may go on changing.

    Attributes:
        source: Where the weights come from.
        description: The model's sizes and settings.
        precision: The precision in which the model computes. It is never "auto".
        caches: Whether embeddings are really kept on disk.
        words: The encoder for texts, or None if the model cannot read text.
    """

    def __init__(self, model: ModelLike | ModelSource, precision: str | None, cache: bool) -> None:
        if precision is not None:
            check_precision(precision)
        self.source = registry.open_model(model)
        self._requested_cache = cache
        self.caches = cache and isinstance(self.source, Files | Checkpoint)

        description = registry.describe(self.source)
        if description is None:
            lazy_model = _lazy_model(self.source, precision)
            self.description = lazy_model.get().description
            self.precision = self.description.precision
            self._networks = [_Network(lazy_model, self._open_cache(self.source))]
        else:
            self.description = description
            precision = precision or description.precision
            self.precision = automatic_precision(cache) if precision == "auto" else precision
            parts = self.source.parts if isinstance(self.source, Checkpoint) else [self.source]
            self._networks = [_Network(_lazy_model(part, self.precision), self._open_cache(part)) for part in parts]

        models = [network.model for network in self._networks]
        self._whole_model = models[0] if len(models) == 1 else _LazyModel(lambda: _join_models(models))
        text_checkpoint = self.description.text
        self.words = TextEncoder(text_checkpoint, cache) if text_checkpoint else None

    def __reduce__(self) -> tuple[Any, ...]:
        return Encoder, (self.source, self.precision, self._requested_cache)

    @property
    def sha256(self) -> Mapping[str, str] | None:
        """The hash of each of the model's files, or None for an `MCT` in memory."""
        return getattr(self.source, "sha256", None)

    @property
    def is_loaded(self) -> bool:
        """Whether any of the model's networks has been loaded."""
        return any(network.model.is_loaded for network in self._networks)

    @property
    def loaded(self) -> "LoadedModel":
        """The whole model in TensorFlow. Reading this loads it."""
        return self._whole_model.get()

    def packed(self) -> bytes:
        """Returns the model as the bytes of a `.keras` file."""
        start_tensorflow()
        from mct_tf.encoders.networks.packing import pack_model

        return pack_model(self.loaded.model)

    def embed(self, images: ImageBatch, advance: Callable[[int], None] = lambda count: None) -> np.ndarray:
        """Returns the embeddings (V, N, K) of the images that are not skipped, in their order.

        Args:
            images: The images. It records those that could not be read, if it allows any to be skipped.
            advance: Is called with the number of images that have just been finished.
        """
        embeddings = np.empty((self.description.views, len(images), self.description.length), np.float32)
        count = 0
        for chunk in self.embed_in_chunks(images):
            embeddings[:, count : count + chunk.shape[1]] = chunk
            count += chunk.shape[1]
            advance(chunk.shape[1])
        return np.ascontiguousarray(embeddings[:, :count])

    def embed_in_chunks(self, images: ImageBatch) -> Iterator[np.ndarray]:
        """Yields what `embed` returns in consecutive chunks (V, n, K).

        Each chunk is cached as soon as it is finished, so a run that is killed loses at most one.
        """
        positions = range(len(images))
        for network in self._networks:
            network.cache.reserve(images[position] for position in positions if not embedded_image(images[position]))
        with progress.task("Embedding", len(images)) as task:
            for rows in chunk_slices(len(images), self._chunk_size):
                embeddings = self._embed_chunk(images, positions[rows])
                if embeddings:
                    yield np.stack([embeddings[position] for position in sorted(embeddings)], axis=1)
                task.advance(len(positions[rows]))

    @contextlib.contextmanager
    def embed_within_memory(self, images: ImageBatch) -> Iterator[Queries]:
        """Yields the embeddings as one array (V, N, K) or, if that would be large, as chunks from a temporary file.

        The chunks can be iterated any number of times until the block ends.
        """
        if len(images) <= rows_within(MAX_BYTES_IN_MEMORY, self._bytes_per_image):
            yield self.embed(images)
            return
        with Spool() as spool:
            spool.extend(self.embed_in_chunks(images))
            yield spool

    def unit_vectors(self, embeddings: Queries) -> np.ndarray:
        """Turns embeddings (V, N, K) into unit vectors (N, D), whose inner products are the images' similarities."""
        feature_count = self.description.metric.map_length
        vectors = []
        for chunk in as_chunks(embeddings):
            # Even without any image there must be one slice, which gives the empty result its width.
            for rows in chunk_slices(max(1, chunk.shape[1]), self._chunk_size):
                vectors.append(normalize_embeddings(chunk[:, rows, :feature_count]))
        return np.concatenate(vectors)

    @property
    def _bytes_per_image(self) -> int:
        return np.dtype(np.float32).itemsize * self.description.views * self.description.length

    @property
    def _chunk_size(self) -> int:
        """How many images are read, embedded and cached together: one GPU batch, unless that takes too much memory.

        A GPU batch is a whole number of CPU batches, so the size suits either device without asking TensorFlow.
        """
        cpu_batch_size = batch_size(self.description.image_size)
        max_images = rows_within(MAX_BYTES_IN_MEMORY // COPIES_PER_CHUNK, self._bytes_per_image)
        if max_images > cpu_batch_size:
            max_images -= max_images % cpu_batch_size
        return min(max_images, batch_size(self.description.image_size, on_gpu=True))

    def _open_cache(self, source: ModelSource) -> FileResults:
        if not self.caches:
            return FileResults("", enabled=False)
        return FileResults(json.dumps([source.sha256, self.precision], sort_keys=True))

    def _embed_chunk(self, images: ImageBatch, positions: Sequence[int]) -> dict[int, np.ndarray]:
        """Returns the embedding (V, K) of each readable image at these positions, by position."""
        embeddings = {}
        remaining = []
        for position in positions:
            stored = embedded_image(images[position])
            if stored:
                embeddings[position] = self._stored_embedding(stored)
            else:
                remaining.append(position)
        if remaining:
            embeddings.update(self._embed_through_cache(images, remaining))
        return embeddings

    def _stored_embedding(self, image: EmbeddedImage) -> np.ndarray:
        """Returns the embedding (V, K) that an image brings from a vector file."""
        assert image.part
        image.part.check_model(self.sha256)
        if image.vector.size != self.description.views * self.description.length:
            raise InputError(
                f"{image.part.file} has vectors of another length than this model's. "
                "Give the model that made them, or embed the photos into a new folder."
            )
        return image.vector.reshape(self.description.views, -1)

    def _embed_through_cache(self, images: ImageBatch, positions: list[int]) -> dict[int, np.ndarray]:
        """Returns embeddings (V, K) by position. An image is decoded once, however many networks lack it."""
        by_network = {network: self._read_cache(network, images, positions) for network in self._networks}

        incomplete_networks = [network for network in self._networks if len(by_network[network]) < len(positions)]
        if incomplete_networks:
            uncached = [position for position in positions if not _is_in_all(position, by_network)]
            # All networks of a model resize alike. One that has work to do must be loaded anyway.
            decoded = self._decode(images, uncached, resizing_model=incomplete_networks[0].model)
            for network in incomplete_networks:
                missing = {
                    position: image for position, image in decoded.items() if position not in by_network[network]
                }
                by_network[network].update(_embed_and_cache(network, missing))

        if len(self._networks) == 1:
            return by_network[self._networks[0]]
        return self._join_embeddings(by_network, positions)

    def _read_cache(self, network: _Network, images: ImageBatch, positions: list[int]) -> dict[int, np.ndarray]:
        """Returns the embeddings (V, K) that are in a network's cache, by position."""
        contents = network.cache.get([images[position] for position in positions])
        embeddings = {}
        for position, content in zip(positions, contents, strict=True):
            if content is not None:
                embeddings[position] = np.frombuffer(content, np.float32).reshape(self.description.views, -1)
        return embeddings

    def _decode(self, images: ImageBatch, positions: list[int], resizing_model: _LazyModel) -> dict[int, _DecodedImage]:
        """Decodes the readable images at these positions, and resizes them to the model's input size.

        Resizing needs the loaded model. It is loaded only once an image has proved readable, so that a broken file
        among cached ones does not cost a load on every run.
        """

        def decode_and_resize(image: ImageLike) -> _DecodedImage:
            decoded = self._decode_one(image)
            return decoded._replace(pixels=resizing_model.get().resizing.one(decoded.pixels))

        resized = {}
        remaining = list(positions)
        # Until the model is loaded, images are read one at a time. Otherwise they would pile up at full size while
        # it loads, and a reading thread would do the loading, where its errors would be blamed on an image.
        while remaining and not resizing_model.is_loaded:
            for position, decoded in images.read(self._decode_one, [remaining.pop(0)]):
                resized[position] = decoded._replace(pixels=resizing_model.get().resizing.one(decoded.pixels))
        resized.update(images.read(decode_and_resize, remaining))
        return resized

    def _decode_one(self, image: ImageLike) -> _DecodedImage:
        image_size = self.description.image_size
        if not isinstance(image, str | os.PathLike):
            return _DecodedImage(read_rgb(image, model_size=image_size), cache_keys={})
        file = decode_file(image, image_size)
        # The cache stores the decoder's notes with the embedding, and prints them again on a cached run.
        cache_keys = {network: network.cache.key(file.content, file.notes) for network in self._networks}
        return _DecodedImage(file.pixels, cache_keys)

    def _join_embeddings(
        self, by_network: dict[_Network, dict[int, np.ndarray]], positions: list[int]
    ) -> dict[int, np.ndarray]:
        """Concatenates the embeddings of a joined model's networks, as its `Joined` backbone would."""
        assert isinstance(self.source, Checkpoint)
        complete = [position for position in positions if _is_in_all(position, by_network)]
        if not complete:
            return {}
        parts = []
        for embeddings in by_network.values():
            parts.append(np.stack([embeddings[position] for position in complete], axis=1))
        joined = concatenate_normalized(parts, JOINED[self.source.source].values())
        return {position: joined[:, row] for row, position in enumerate(complete)}


def _lazy_model(source: ModelSource, precision: str | None) -> _LazyModel:
    return _LazyModel(lambda: registry.load_for_inference(source, precision))


def _join_models(parts: list[_LazyModel]) -> "LoadedModel":
    """Returns the whole of a joined model, which shares its weights with the parts."""
    loaded_parts = [part.get() for part in parts]
    from mct_tf.encoders.networks.loaded import LoadedModel

    return LoadedModel.join(loaded_parts)


def _is_in_all(position: int, by_network: dict[_Network, dict[int, np.ndarray]]) -> bool:
    """Returns whether every network has an embedding for the image at this position."""
    return all(position in embeddings for embeddings in by_network.values())


def _embed_and_cache(network: _Network, images: dict[int, _DecodedImage]) -> dict[int, np.ndarray]:
    """Runs a network on resized images, caches the results, and returns them as embeddings (V, K) by position."""
    if not images:
        return {}
    batch = network.model.get().embed(np.stack([image.pixels for image in images.values()]))
    embeddings = {}
    cache_entries = {}
    for row, (position, image) in enumerate(images.items()):
        embeddings[position] = batch[:, row]
        cache_entries[image.cache_keys.get(network)] = batch[:, row].tobytes()
    network.cache.put(cache_entries)
    return embeddings
