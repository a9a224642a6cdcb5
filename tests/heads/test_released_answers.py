"""Every path of the inference gives the probabilities and the familiarity that it gave when it was released.

The network of version 1 reads features that are gone, so it comes only close.
"""

import functools

import numpy as np
import pytest
import tensorflow as tf

import mct_tf
import mct_tf.layers  # Lets the heads run on TensorFlow.
from mct_tf.encoders.networks.loaded import LayerOnNumPy
from mct_tf.heads.confidence import SHIPPED, network_of_model, network_to_bytes, read_network
from mct_tf.heads.legacy import network_file
from mct_tf.heads.legacy.network import FEATURE_NAMES
from mct_tf.heads.metrics import Cosine, Euclidean
from mct_tf.heads.settings import HeadSettings
from mct_tf.utils.arrays.blocks import MAX_SMALL_BATCH
from tests.heads.pinned import CASES, ROWS, SETTINGS, episode
from tests.helpers import STORED


def stored_network(version):
    return read_network((STORED / f"confidence-{version}.npz").read_bytes())


@functools.cache
def embedded(name):
    """The metric for NumPy and for TensorFlow, the network of version 1, three sets of embeddings, and the labels."""
    case = CASES[name]
    if kind := {"cosine": Cosine, "euclidean": Euclidean}.get(case.metric):
        return kind(case.length), kind(case.length), stored_network(1), *episode(name)
    model = mct_tf.load_model(case.metric if case.metric == "cifar-fs" else STORED / case.metric, "float32")
    [(_, *shape), *_] = model.backbone.compute_output_shape((1, model.image_size, model.image_size, 3))
    *parts, labels = episode(name, (model.num_views, *shape))
    embeddings = (np.stack([model.metric.embed(tf.constant(view)) for view in part]) for part in parts)
    metrics = LayerOnNumPy(model.metric, model.metric.map_length), model.metric
    return (
        *metrics,
        read_network(own) if (own := model.own_confidence) else stored_network(1),
        *embeddings,
        labels,
    )


def answers(metric, network, class_balance, unknown, support, queries, unlabeled, labels):
    head, still, brief = (HeadSettings(steps, class_balance, unknown).head(metric, network) for steps in (10, 0, 3))
    fitted = head.fit(support, labels, labels.max() + 1)
    paths = {
        "together": head.predict_transductive(fitted, queries),
        "no updates": still.predict_transductive(fitted, queries),
        "apart": head.predict_inductive(fitted, None, queries),
        "refined": head.predict_inductive(fitted, head.refine(fitted, unlabeled), queries),
    }
    found = {f"{path}/{key}": value[:ROWS] for path, each in paths.items() for key, value in each._asdict().items()}
    return found | {"by update": brief.by_update(fitted, queries)[:, :ROWS]}


def assert_released(found, name, class_balance, unknown):
    with np.load(STORED / "answers-2.npz") as stored:
        for key, value in found.items():
            expected = stored[f"{name}/{class_balance}/{unknown}/{key}"]
            assert value.dtype == np.float32
            np.testing.assert_allclose(value, expected, atol=1e-4, rtol=0, err_msg=key)


@pytest.mark.parametrize(("class_balance", "unknown"), SETTINGS)
@pytest.mark.parametrize("name", CASES)
def test_on_numpy(name, class_balance, unknown):
    metric, _, _, *data = embedded(name)
    assert_released(answers(metric, stored_network(2), class_balance, unknown, *data), name, class_balance, unknown)


@pytest.mark.slow
@pytest.mark.parametrize(("class_balance", "unknown"), SETTINGS[::3])
@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.queries <= MAX_SMALL_BATCH])
def test_on_tensorflow(name, class_balance, unknown):
    _, metric, _, *parts, labels = embedded(name)
    found = answers(metric, stored_network(2), class_balance, unknown, *map(tf.constant, parts), labels)
    assert_released({key: value.numpy() for key, value in found.items()}, name, class_balance, unknown)


@pytest.mark.parametrize(("class_balance", "unknown"), SETTINGS)
@pytest.mark.parametrize("name", CASES)
def test_version_1(name, class_balance, unknown):
    metric, _, network, *data = embedded(name)
    with np.load(STORED / "answers-1.npz") as stored:
        for key, value in answers(metric, network, class_balance, unknown, *data).items():
            expected = stored[f"{name}/{class_balance}/{unknown}/{key}"]
            if class_balance == "uniform" and not unknown and "familiarity" not in key:
                np.testing.assert_allclose(value, expected, atol=1e-4, err_msg=key)
            if "familiarity" not in key:  # The class of an out-of-distribution query is anyone's guess.
                known = stored[f"{name}/{class_balance}/{unknown}/together/familiarity"] > 0.5
                value, expected = value[..., known, :], expected[..., known, :]
            assert np.abs(value - expected).sum() <= 0.1 * value.size, key
            assert (value[expected > 0.95] > 0.5).all(), key


def test_a_network_reads_its_features_by_name():
    network = stored_network(2)
    features = {part: names[::-1] for part, names in FEATURE_NAMES.items()}
    layers = dict(network.layers)
    for part, names in features.items():
        substitution = network_file.substitution_matrix(FEATURE_NAMES[part], names, {}, part)
        layers |= network_file.substitute_features(layers, part, substitution)
    assert read_network(network_file.to_bytes(layers, features)).to_bytes() == network.to_bytes()
    with pytest.raises(mct_tf.InputError, match=r"lacks: novel\. Upgrade"):
        read_network(network_file.to_bytes(layers, features | {"batch": ["novel", *features["batch"][1:]]}))


def test_cifar_fs_has_a_newer_network_than_its_file():
    network = network_of_model(mct_tf.load_model("cifar-fs").own_confidence)
    assert network_to_bytes(network) == network_to_bytes(read_network((SHIPPED / "cifar-fs.npz").read_bytes()))
