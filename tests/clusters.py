"""Generated embeddings that resemble DINOv2's: classes of a domain, with a few strong directions of nuisance."""

import functools

import numpy as np
import tensorflow as tf

from mct_tf import MCT
from mct_tf.classify.inference import Inference
from mct_tf.layers import ConvNet, CosineMetric

LENGTH = 128


@functools.cache
def model():
    return MCT(ConvNet((LENGTH,), (False,)), CosineMetric(), image_size=1, num_base_classes=1, flip=False)


@functools.cache
def inference(steps=10, class_balance="estimated", unknown=False):
    return Inference.of(model(), steps, class_balance, unknown)


class Domain:
    def __init__(self, seed=0, apart=0.45, nuisance=0.5):
        self.generator = np.random.default_rng(seed)
        centre, classes, directions = np.split(self.generator.normal(size=(71, LENGTH)) / LENGTH**0.5, [1, 61])
        self.centres, self.directions = centre + apart * classes, nuisance * directions / 10**0.5

    def __call__(self, labels):
        """Embeddings (1, N, K)."""
        noise = 0.5 * self.generator.normal(size=(len(labels), LENGTH)) / LENGTH**0.5
        points = self.centres[labels] + noise + self.generator.normal(size=(len(labels), 10)) @ self.directions
        return np.float32(points / np.linalg.norm(points, axis=1, keepdims=True))[None]


def answer(inference, support, labels, queries):
    labeled = inference.labeled(tf.constant(support), np.int32(labels), max(labels) + 1)
    return [each.numpy() for each in inference.transductive(labeled, tf.constant(queries))]
