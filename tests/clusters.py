"""Generated embeddings that resemble DINOv2's: classes of a domain, with a few strong directions of nuisance."""

import numpy as np

from mct_tf.heads.confidence import network_of_model
from mct_tf.heads.metrics import Cosine
from mct_tf.heads.settings import HeadSettings

LENGTH = 128
NETWORK = network_of_model(None)


def head(steps=10, class_balance="estimated", unknown=False):
    return HeadSettings(steps, class_balance, unknown).head(Cosine(LENGTH), NETWORK)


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


def answer(head, support, labels, queries):
    return head.predict_transductive(head.fit(support, labels, max(labels) + 1), queries)


def by_update(head, support, labels, queries):
    return head.by_update(head.fit(support, labels, max(labels) + 1), queries)
