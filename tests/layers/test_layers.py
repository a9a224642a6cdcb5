import keras
import numpy as np
import pytest
import tensorflow as tf

from mct_tf import InputError
from mct_tf.layers import InstanceMetric, PairMetric, ResNet12, winograd
from mct_tf.layers.keras_private import sublayers
from mct_tf.layers.normalized_conv import NormalizedConv


def normal(*shape):
    return tf.constant(np.random.default_rng(sum(shape)).normal(size=shape), tf.float32)


@pytest.mark.parametrize(
    ("size", "pooling", "side"), [(84, (True,) * 4, 6), (32, (False, True, False, True), 8), (5, (True,) * 4, 1)]
)
def test_the_backbone_pools_rounding_up(size, pooling, side):
    backbone = ResNet12((2, 2, 2, 3), pooling)
    assert [path.shape for path in backbone(normal(2, size, size, 3))] == [(2, side, side, 3)] * 2
    assert backbone.compute_output_shape((2, size, size, 3)) == [(2, side, side, 3)] * 2


def test_dropout_acts_only_in_training():
    backbone, images = ResNet12((8,), (True,), dropout=0.5, drop_path=False), normal(4, 8, 8, 3)
    np.testing.assert_array_equal(backbone(images), backbone(images))
    assert not np.allclose(backbone(images, training=True), backbone(images, training=True))


@pytest.mark.parametrize(
    "layer", [ResNet12((2, 3), (True, False), 0.3, False), InstanceMetric(7), PairMetric(5), NormalizedConv(3, 1)]
)
def test_a_layer_survives_serialization(layer):
    copy = keras.saving.deserialize_keras_object(keras.saving.serialize_keras_object(layer))
    assert type(copy) is type(layer)
    assert copy.get_config() == layer.get_config()


def test_the_fused_layer_equals_stock_convolution_and_batch_norm():
    inputs, fused = normal(64, 9, 9, 3) + 1, NormalizedConv(4)
    stock = keras.Sequential(
        [keras.layers.Conv2D(4, 3, padding="same", use_bias=False), keras.layers.BatchNormalization(-1, 0.9, 2e-5)]
    )
    for layer in (fused, stock):
        layer.build(inputs.shape)
    stock.set_weights(fused.get_weights())
    for training in (True, False):
        np.testing.assert_allclose(fused(inputs, training=training), stock(inputs, training=training), atol=1e-3)


def test_a_frozen_layer_keeps_its_statistics():
    layer = NormalizedConv(4, trainable=False)
    layer(normal(4, 5, 5, 3) + 1, training=True)
    np.testing.assert_array_equal(layer.mean, 0)


@pytest.mark.parametrize("sides", [(4, 4), (8, 8), (11, 6)])
def test_winograd_gives_the_plain_convolution_and_its_gradients(sides):
    inputs, kernel, upstream = normal(3, *sides, 64), normal(3, 3, 64, 70) / 24, normal(3, *sides, 70)
    results = []
    for convolve in (winograd.convolve, lambda *operands: tf.nn.conv2d(*operands, 1, "SAME")):
        with tf.GradientTape() as tape:
            tape.watch([inputs, kernel])
            outputs = convolve(inputs, kernel)
        results.append([outputs, *tape.gradient(outputs, [inputs, kernel], upstream)])
    for fast, plain in zip(*results, strict=True):
        assert np.linalg.norm(fast - plain) < 2e-5 * np.linalg.norm(plain)


@pytest.mark.parametrize("metric", [InstanceMetric, PairMetric])
def test_a_metric_is_zero_between_equal_maps_and_finite_on_blank_ones(metric):
    maps = tf.concat([tf.abs(normal(2, 5, 5, 4)), tf.zeros((1, 5, 5, 4))], axis=0)
    distances = metric(6)(maps, maps).numpy()
    np.testing.assert_allclose(np.diag(distances), 0, atol=1e-6)
    assert (distances[~np.eye(3, dtype=bool)] > 0.01).all()


def test_a_feature_map_too_small_for_the_metric_is_named():
    with pytest.raises(InputError, match=r"at least 4x4.*gives 2x2"):
        InstanceMetric().build((None, 2, 2, 8))


def test_sublayers_reaches_every_depth():
    backbone = ResNet12((2, 2), (True, True))
    assert sum(isinstance(layer, NormalizedConv) for layer in sublayers(backbone).values()) == 8
