"""Seeded inputs for the legacy head's shipped networks. Their released answers are in stored/heads-1/answers.npz.

Each case is a function that returns its results by name. Changing a case's inputs invalidates the stored answers.
"""

import functools

import numpy as np

from mct_tf.heads.alarms import CalibratedHead, calibrate_threshold
from mct_tf.heads.confidence import SHIPPED_LEGACY, read_network
from mct_tf.heads.groups import answer_by_group, merge_grouped_examples
from mct_tf.heads.metrics import Cosine
from mct_tf.heads.named.head import Names
from mct_tf.heads.named.network import NameNetwork
from mct_tf.heads.settings import HeadSettings
from tests.helpers import STORED

LENGTH = 64
# Of each result, about this many rows are stored, spread evenly over the queries.
STORED_ROWS = 24


def unit(vectors):
    return np.float32(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


class Clusters:
    """Draws embeddings (1, N, LENGTH). The label `ways` is a related class, and `ways + 1` an unrelated one."""

    def __init__(self, seed, ways):
        # NumPy promises never to change this generator's numbers.
        self.generator = np.random.RandomState(seed)
        related = self.generator.randn(LENGTH) + 0.5 * self.generator.randn(ways + 1, LENGTH)
        self.centres = np.vstack([related, self.generator.randn(LENGTH)])

    def draw(self, labels):
        return unit(self.centres[labels] + 0.7 * self.generator.randn(1, len(labels), LENGTH))

    def draw_any(self, count):
        return self.draw(self.generator.randint(len(self.centres), size=count))

    def perturb(self, embeddings, noise):
        return unit(embeddings + noise * self.generator.randn(*embeddings.shape) / LENGTH**0.5)

    def name_vectors(self):
        directions = unit(self.centres[:-2] - self.centres[:-2].mean(axis=0))
        biases = -12 + self.generator.randn(len(directions))
        return np.float32(np.column_stack([20 * self.perturb(directions, 1.0), biases]))


def make_head(network="general", class_balance="estimated", unknown=False, names=None):
    settings = HeadSettings(10, class_balance, unknown)
    # Only files that were saved with `siglip2-dinov2` hold its network, so the package no longer does.
    folder = STORED / "heads-1" if network == "siglip2-dinov2" else SHIPPED_LEGACY
    return settings.head(Cosine(LENGTH), read_network((folder / f"{network}.npz").read_bytes()), names)


STORED_FIELD_NAMES = {"batch": "crowd", "centred_logits": "raised"}


def flatten(prefix, value):
    """Returns the arrays in nested named tuples by their paths, which is how a saved classifier names them."""
    if value is None:
        return {}
    if not isinstance(value, tuple):
        return {prefix: value}
    arrays = {}
    for name, field in value._asdict().items():
        arrays |= flatten(f"{prefix}/{STORED_FIELD_NAMES.get(name, name)}", field)
    return arrays


def every_path(head, support, labels, ways, queries, unlabeled):
    fitted = head.fit(support, labels, ways)
    refined = head.refine(fitted, unlabeled)
    return {
        **flatten("transductive", head.predict_transductive(fitted, queries)),
        **flatten("inductive", head.predict_inductive(fitted, None, queries)),
        **flatten("after unlabeled", head.predict_inductive(fitted, refined, queries)),
        **flatten("refined", refined),
        "familiarity": head.familiarity(fitted, queries, 2),
    }


def plain_case(ways, shots, count, **settings):
    clusters = Clusters(ways, ways)
    labels = np.arange(ways).repeat(shots)
    support = clusters.draw(labels)
    return every_path(make_head(**settings), support, labels, ways, clusters.draw_any(count), clusters.draw_any(30))


def duplicates_case(count):
    clusters = Clusters(1, 4)
    labels = np.arange(4).repeat(2)
    support = clusters.draw(labels)
    support = np.hstack([support, support[:, :2], clusters.perturb(support[:, 2:5], 0.05)])
    labels = np.concatenate([labels, labels[:5]])
    queries = clusters.draw_any(count)
    near_duplicates = clusters.perturb(queries[:, : count // 2], 0.1)
    queries = np.hstack([queries, queries[:, :9], near_duplicates, support[:, :4]])
    head = make_head()
    results = every_path(head, support, labels, 4, queries, queries[:, ::2])
    return results | {"second update": head.trajectory(head.fit(support, labels, 4), queries)[2]}


def groups_case():
    clusters = Clusters(2, 4)
    labels = np.arange(4).repeat(4)
    support, labels = merge_grouped_examples(clusters.draw(labels), labels, [*"aabbbbccdd", *[None] * 6], LENGTH)
    frames = clusters.perturb(clusters.draw_any(6).repeat(4, axis=1), 0.3)
    frames[:, ::5] = clusters.draw_any(5)
    frames[:, 2] = frames[:, 1]
    head = make_head()
    fitted = head.fit(support, labels, 4)
    predict = functools.partial(head.predict_transductive, fitted)
    chunks = np.array_split(frames, 3, axis=1)
    answer = answer_by_group(head, fitted, predict, chunks, [*np.arange(5).repeat(4), *[None] * 4], LENGTH)
    return flatten("answer", answer) | {"examples": support[0]}


def false_alarms_case():
    clusters = Clusters(3, 3)
    labels = np.arange(24) % 3
    support = clusters.draw(labels)
    threshold = calibrate_threshold(0.1, make_head(), support, labels, 3, LENGTH)
    head = CalibratedHead(make_head(), threshold)
    results = every_path(head, support, labels, 3, clusters.draw_any(24), clusters.draw_any(10))
    return results | {"threshold": np.float32([threshold])}


def names_case(classes_with_examples, ways=5, count=48):
    clusters = Clusters(4, ways)
    labels = np.arange(classes_with_examples).repeat(2)
    names = Names(clusters.name_vectors(), np.arange(ways) < classes_with_examples, NameNetwork.from_bytes())
    queries = clusters.draw_any(count)
    queries = np.hstack([queries, queries[:, :3], clusters.perturb(queries[:, 3:6], 0.05)])
    head = make_head("siglip2-dinov2", names=names)
    return every_path(head, clusters.draw(labels), labels, ways, queries, clusters.draw_any(30))


CASES = {
    "general": functools.partial(plain_case, 5, 1, 75),
    "cifar-fs": functools.partial(plain_case, 5, 3, 75, network="cifar-fs"),
    "siglip2-dinov2": functools.partial(plain_case, 3, 2, 40, network="siglip2-dinov2", unknown=True),
    "paper": functools.partial(plain_case, 4, 2, 40, class_balance="uniform", unknown=True),
    "100 classes": functools.partial(plain_case, 100, 2, 400),
    "2,500 queries": functools.partial(plain_case, 20, 2, 2500),
    "duplicates": functools.partial(duplicates_case, 30),
    "duplicates among 3,000 queries": functools.partial(duplicates_case, 2200),
    "groups": groups_case,
    "false alarms": false_alarms_case,
    "only names": functools.partial(names_case, 0),
    "only names, 2,200 queries": functools.partial(names_case, 0, ways=20, count=2200),
    "names, and examples of one class": functools.partial(names_case, 1),
    "names, and examples of some classes": functools.partial(names_case, 3),
    "names, and examples of all classes": functools.partial(names_case, 5),
}


def stored_part(result):
    """Returns the rows of a result that are stored."""
    rows = result.reshape(-1, result.shape[-1]) if result.ndim > 2 else result
    return rows[:: max(1, len(rows) // STORED_ROWS)]


def estimator_data():
    """Returns the examples, their labels and the queries of the stored `MCTClassifier` pickles."""
    clusters = Clusters(5, 3)
    labels = np.arange(3).repeat(2)
    return clusters.draw(labels)[0], np.array(["cat", "dog", "fox"])[labels], clusters.draw_any(20)[0]
