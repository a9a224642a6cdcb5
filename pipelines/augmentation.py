"""The paper's weak and strong augmentation. Only training imports this module, and with it KerasCV."""

from collections.abc import Callable

import keras
import keras_cv
import tensorflow as tf

from mct_tf.configs.schema import AugmentConfig

GREY = 127


def weak(images: tf.Tensor, settings: AugmentConfig, seed: tf.Tensor) -> tf.Tensor:
    """Mirrors and shifts each uint8 image of (N, H, W, 3) on its own, as the stateless seed (2,) decides."""
    count, height, width = images.shape[:3]
    mirror_seed, shift_seed = tf.unstack(tf.random.split(seed))
    if settings.mirror:
        mirrored = tf.random.stateless_uniform((count, 1, 1, 1), mirror_seed) < 0.5
        images = tf.where(mirrored, tf.reverse(images, [2]), images)
    shift = settings.shift
    if shift:
        padded = tf.pad(images, [(0, 0), (shift, shift), (shift, shift), (0, 0)], constant_values=GREY)
        corners = tf.random.stateless_uniform((2, count, 1), shift_seed, 0, 2 * shift + 1, tf.int32)
        rows = tf.gather(padded, corners[0] + tf.range(height), axis=1, batch_dims=1)
        images = tf.gather(rows, corners[1] + tf.range(width), axis=2, batch_dims=1)
    return images


class Strong:
    """RandAugment, then one grey square, on uint8 images (N, H, W, 3). It follows `weak` for queries."""

    def __init__(self, settings: AugmentConfig, height: int, width: int) -> None:
        # KerasCV's inner layers take the global policy, and bfloat16 cannot hold every pixel value.
        global_policy = keras.config.dtype_policy()
        keras.config.set_dtype_policy("float32")
        try:
            self._layers = self._make_layers(settings, height, width)
        finally:
            keras.config.set_dtype_policy(global_policy)

    @staticmethod
    def _make_layers(settings: AugmentConfig, height: int, width: int) -> list[Callable[[tf.Tensor], tf.Tensor]]:
        # No seeds: KerasCV would hand one seed to all its operations. They draw from TensorFlow's global generator.
        layers: list[Callable[[tf.Tensor], tf.Tensor]] = []
        if settings.operations:
            rand_augment = keras_cv.layers.RandAugment(
                value_range=(0, 255),
                augmentations_per_image=settings.operations,
                magnitude=settings.magnitude,
                magnitude_stddev=settings.magnitude_stddev,
                rate=settings.rate,
            )
            # In KerasCV's own loop, images race each other for random numbers, and no run repeats.
            layers.append(lambda images: tf.map_fn(rand_augment, images, parallel_iterations=1))
        if settings.cutout:
            # A single factor would draw sizes from zero up to it. KerasCV rounds sizes up.
            height_factor, width_factor = (((settings.cutout - 0.5) / side,) * 2 for side in (height, width))
            layers.append(keras_cv.layers.RandomCutout(height_factor, width_factor, fill_value=GREY))
        return layers

    def __call__(self, images: tf.Tensor) -> tf.Tensor:
        pixels = tf.cast(images, tf.float32)
        for layer in self._layers:
            pixels = layer(pixels)
        return tf.ensure_shape(tf.saturate_cast(tf.round(pixels), tf.uint8), images.shape)
