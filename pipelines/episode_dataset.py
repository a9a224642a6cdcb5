"""Episodes as a `tf.data.Dataset`."""

from collections.abc import Callable

import numpy as np
import tensorflow as tf

from mct_tf.config import AugmentConfig
from mct_tf.errors import InputError
from mct_tf.pipelines.image_set import ImageSet
from mct_tf.pipelines.sampling import EpisodeSampler

ENDLESS = 2**62
# (episode number, support images, query images) to the two sets of images.
Augmenter = Callable[[tf.Tensor, tf.Tensor, tf.Tensor], tuple[tf.Tensor, tf.Tensor]]


def episodes(
    images: ImageSet,
    *,
    ways: int = 5,
    shots: int = 1,
    queries: int = 15,
    count: int | None = None,
    start: int = 0,
    seed: int = 0,
    augment: AugmentConfig | None = None,
) -> tf.data.Dataset:
    """Episodes for `MCT.fit`, `evaluate` and `predict`, one to a batch.

    Which images make episode n depends only on `seed` and n.

    Args:
        images: the classes to draw from.
        ways: C, the classes in an episode.
        shots: support images of each class; S = ways * shots.
        queries: queries of each class; Q = ways * queries.
        count: how many episodes; None for no end.
        start: the number of the first episode.
        seed: chooses the images, and their mirroring and shifts.
        augment: a config's `augment` section. Support images get the weak augmentation, queries the strong.

    Returns:
        Pairs of inputs and query labels (1, Q). The inputs are `support_images` (1, S, H, W, 3) and
        `query_images` (1, Q, H, W, 3) in uint8, `support_labels` (1, S) and `class_ids` (1, C).
    """
    if augment and not isinstance(augment, AugmentConfig):
        raise InputError(f"augment must be a config's section, such as load_config(...).augment. Received: {augment!r}")
    sampler = EpisodeSampler(images, ways, shots, queries, seed)
    image_shape = images.images.shape[1:]
    n_support, n_query = ways * shots, ways * queries
    shapes = [(n_support, *image_shape), (n_support,), (n_query, *image_shape), (n_query,), (ways,)]
    augmenter = _augmenter(augment, image_shape, seed) if augment else None

    def gather(number: int) -> tuple[np.ndarray, ...]:
        rows = sampler(number)
        return tuple(rows._replace(support=images.images[rows.support], queries=images.images[rows.queries]))

    def load(number: tf.Tensor) -> tuple[dict[str, tf.Tensor], tf.Tensor]:
        parts = tf.numpy_function(gather, [number], [tf.uint8, tf.int32, tf.uint8, tf.int32, tf.int32])
        support, support_labels, query, query_labels, class_ids = map(tf.ensure_shape, parts, shapes)
        if augmenter:
            support, query = augmenter(number, support, query)
        inputs = {
            "support_images": support,
            "support_labels": support_labels,
            "query_images": query,
            "class_ids": class_ids,
        }
        return inputs, query_labels

    numbers = tf.data.Dataset.range(start, ENDLESS if count is None else start + count)
    dataset = numbers.map(load, num_parallel_calls=tf.data.AUTOTUNE).batch(1, drop_remainder=True)
    if count is None:
        dataset = dataset.repeat()  # Tells Keras that there is no end.
    return dataset.prefetch(2)


def _augmenter(settings: AugmentConfig, image_shape: tuple[int, ...], seed: int) -> Augmenter:
    from mct_tf.pipelines import augmentation  # KerasCV is slow to import, and only training needs it.

    strong = augmentation.Strong(settings, *image_shape[:2])

    def augment(number: tf.Tensor, support: tf.Tensor, query: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        support_seed, query_seed = tf.unstack(tf.random.split(tf.stack([tf.cast(seed, tf.int64), number])))
        return (
            augmentation.weak(support, settings, support_seed),
            strong(augmentation.weak(query, settings, query_seed)),
        )

    return augment
