"""Episodes, and the plain batches of pre-training, as `tf.data` data sets."""

from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

from mct_tf.configs.schema import AugmentConfig
from mct_tf.pipelines.episode_shape import EpisodeShape
from mct_tf.pipelines.image_set import ImageSet
from mct_tf.pipelines.sampling import EpisodeSampler, numbered_generator
from mct_tf.utils.errors import InputError

ENDLESS = 2**62
# Images (N, H, W, 3), "weak" or "strong", and a stateless seed (2,), to augmented images.
Augmenter = Callable[[tf.Tensor, str, tf.Tensor], tf.Tensor]


def episodes(
    images: ImageSet,
    *,
    ways: int = 5,
    shots: int = 1,
    queries: int = 15,
    unlabeled: int = 0,
    distractors: int = 0,
    labeled_fraction: float = 1.0,
    count: int | None = None,
    start: int = 0,
    seed: int = 0,
    augment: AugmentConfig | None = None,
    strategy: tf.distribute.Strategy | None = None,
) -> tf.data.Dataset:
    """Episodes for `MCT.fit`, `evaluate` and `predict`, one to a batch.

    Which images make episode n depends only on `seed` and n.

    Args:
        images: the classes to draw from.
        ways: C, the classes in an episode.
        shots: support images of each class; S = ways * shots.
        queries: queries of each class; Q = ways * queries.
        unlabeled: unlabeled images of each class, for semi-supervised episodes.
        distractors: further classes that give only unlabeled images; U = (ways + distractors) * unlabeled.
        labeled_fraction: below 1, support and queries come from a fixed part of each class, and unlabeled
            images from the rest.
        count: how many episodes; None for no end.
        start: the number of the first episode.
        seed: chooses the images, and their mirroring and shifts.
        augment: a config's `augment` section. Unlabeled images are augmented as the support is.
        strategy: that of the model, by default the one in scope. Each of its replicas gets whole episodes of
            its own. `count` must then be a multiple of their number, and `fit` needs `steps_per_epoch`.

    Returns:
        Pairs of inputs and query labels (1, Q). The inputs are `support_images` (1, S, H, W, 3),
        `query_images` (1, Q, H, W, 3) and perhaps `unlabeled_images` (1, U, H, W, 3) in uint8,
        `support_labels` (1, S) and `class_ids` (1, C).
    """
    shape = EpisodeShape(ways, shots, queries, unlabeled, distractors, labeled_fraction)
    return shaped_episodes(images, shape, count=count, start=start, seed=seed, augment=augment, strategy=strategy)


def shaped_episodes(
    images: ImageSet,
    shape: EpisodeShape,
    *,
    count: int | None,
    start: int,
    seed: int,
    augment: AugmentConfig | None,
    strategy: tf.distribute.Strategy | None,
) -> tf.data.Dataset:
    sampler, augmenter = EpisodeSampler(images, shape, seed), _augmenter(augment, images)
    settings = augment or AugmentConfig()

    def gather(number: int) -> list[np.ndarray]:
        rows = sampler(number)
        return [*(images.images[part] for part in rows.images), rows.support_labels, rows.class_ids, rows.query_labels]

    gather_tensors = _as_operation(gather)

    def load(number: tf.Tensor) -> tuple[dict[str, tf.Tensor], tf.Tensor]:
        support, query, unlabeled, support_labels, class_ids, query_labels = gather_tensors(number)
        seeds = tf.random.split(_stateless_seed(seed, number), 3)
        inputs = {
            "support_images": augmenter(support, settings.support, seeds[0]),
            "support_labels": support_labels,
            "query_images": augmenter(query, settings.query, seeds[1]),
            "class_ids": class_ids,
        }
        if shape.unlabeled:
            inputs["unlabeled_images"] = augmenter(unlabeled, settings.support, seeds[2])
        return tf.nest.map_structure(lambda part: part[None], (inputs, query_labels))

    return _numbered(load, start, count, strategy)


def pretraining_batches(
    images: ImageSet,
    size: int,
    *,
    start: int,
    seed: int,
    augment: AugmentConfig,
    strategy: tf.distribute.Strategy | None,
) -> tf.data.Dataset:
    """Endless pairs of weakly augmented images (N, H, W, 3) and their classes (N,), from all of the images."""
    order, augmenter = np.concatenate(images.rows_by_class()), _augmenter(augment, images)

    def gather(number: int) -> list[np.ndarray]:
        rows = numbered_generator(seed, number).choice(order, min(size, len(order)), replace=False)
        return [images.images[rows], images.labels[rows].astype(np.int32)]

    gather_tensors = _as_operation(gather)

    def load(number: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        pixels, labels = gather_tensors(number)
        return augmenter(pixels, "weak", _stateless_seed(seed, number)), labels

    return _numbered(load, start, None, strategy)


def _numbered(
    load: Callable[[tf.Tensor], Any], start: int, count: int | None, strategy: tf.distribute.Strategy | None
) -> tf.data.Dataset:
    def share(worker: tf.distribute.InputContext) -> tf.data.Dataset:
        end = ENDLESS if count is None else start + count
        numbers = tf.data.Dataset.range(start + worker.input_pipeline_id, end, worker.num_input_pipelines)
        dataset = numbers.map(load, num_parallel_calls=tf.data.AUTOTUNE)
        if count is None:
            dataset = dataset.repeat()  # Tells Keras that there is no end.
        return dataset.prefetch(2)

    strategy = strategy or tf.distribute.get_strategy()
    replicas = strategy.num_replicas_in_sync
    if replicas == 1:
        return share(tf.distribute.InputContext())
    if (count or 0) % replicas:
        raise InputError(f"count must be a multiple of the {replicas} replicas. Received: {count}")
    # Left to itself, Keras would divide each batch among the replicas, and a batch is one episode.
    return strategy.distribute_datasets_from_function(share)


def _as_operation(gather: Callable[[int], list[np.ndarray]]) -> Callable[[tf.Tensor], list[tf.Tensor]]:
    """Every number gives arrays of the same shapes, so the first tells them to the graph."""
    shapes, dtypes = zip(*((part.shape, tf.as_dtype(part.dtype)) for part in gather(0)), strict=True)
    return lambda number: list(map(tf.ensure_shape, tf.numpy_function(gather, [number], list(dtypes)), shapes))


def _stateless_seed(seed: int, number: tf.Tensor) -> tf.Tensor:
    return tf.stack([tf.cast(seed, tf.int64), number])


def _augmenter(settings: AugmentConfig | None, images: ImageSet) -> Augmenter:
    if not settings:
        return lambda pixels, strength, seed: pixels
    if not isinstance(settings, AugmentConfig):
        raise InputError(f"augment must be a config's section, as in load_config(...).augment. Received: {settings!r}")
    from mct_tf.pipelines import augmentation  # KerasCV is slow to import, and only training needs it.

    strong = augmentation.Strong(settings, *images.images.shape[1:3])

    def augment(pixels: tf.Tensor, strength: str, seed: tf.Tensor) -> tf.Tensor:
        pixels = augmentation.weak(pixels, settings, seed)
        return strong(pixels) if strength == "strong" else pixels

    return augment
