import types

import numpy as np
import psutil
import pytest

import mct_tf
from mct_tf import InputError, InputWarning
from mct_tf.embedding import Embedder
from mct_tf.pipelines import ImageSet, episodes
from tests.helpers import image_set, tiny_model

SETTINGS = {"ways": 3, "queries": 4, "seed": 5}


@pytest.fixture(scope="module")
def hard_images():
    """So noisy that episodes differ in accuracy."""
    clean = image_set(5, 8)
    noise = np.random.default_rng(0).integers(0, 192, clean.images.shape, np.uint8)
    return ImageSet(clean.images // 4 + noise, clean.labels, clean.class_names)


@pytest.fixture(scope="module")
def sharp_model():
    model = tiny_model()
    model.metric.alpha.assign(-3.0)
    model.metric.beta.assign(-2.0)
    return model


def test_embedding_once_gives_what_embedding_every_episode_gives(sharp_model, hard_images):
    result = mct_tf.evaluate(sharp_model, hard_images, episodes=12, class_balance="uniform", **SETTINGS)

    accuracies = np.array(
        [
            np.mean(
                np.argmax(sharp_model.confidences({key: part[0] for key, part in inputs.items()}), -1)
                == labels.numpy(),
                -1,
            )
            for inputs, labels in episodes(hard_images, count=12, **SETTINGS)
        ]
    )
    assert not np.array_equal(accuracies[:, 0], accuracies[:, -1])
    for name, column in (("paper", accuracies[:, -1]), ("inductive", accuracies[:, 0])):
        assert result[name] == pytest.approx({"accuracy": column.mean(), "ci95": 1.96 * column.std(ddof=1) / 12**0.5})
    assert result["accuracy"] == result["paper"]["accuracy"]


def test_little_memory_means_smaller_groups_and_the_same_result(sharp_model, hard_images, monkeypatch):
    sizes, embed = [], Embedder.__call__
    monkeypatch.setattr(Embedder, "__call__", lambda self, *args: sizes.append(len(args[1])) or embed(self, *args))
    roomy = mct_tf.evaluate(sharp_model, hard_images, episodes=12, **SETTINGS)
    assert len(sizes) == 1

    available = 2 * 25 * Embedder(sharp_model).bytes_per_image
    monkeypatch.setattr(psutil, "virtual_memory", lambda: types.SimpleNamespace(available=available))
    assert mct_tf.evaluate(sharp_model, hard_images, episodes=12, **SETTINGS) == roomy
    assert max(sizes[1:]) <= 25 < sizes[0]


def test_evaluating_on_trained_classes_warns(run):
    with pytest.warns(InputWarning, match="was trained on classes"):
        assert mct_tf.evaluate(run, split="all", episodes=2, **SETTINGS)["classes"] == 25


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"ways": 6}, "at least 6 classes, but the test split"),
        ({"queries": 15}, "need 16 images of each class"),
        ({"shots": 0}, "shots must be at least 1"),
        ({"episodes": 1}, "episodes must be at least 2"),
        ({"split": "dev"}, "split must be"),
        ({"dirichlet": 0.0}, "dirichlet must be"),
        ({"steps": -1}, "steps must be"),
        ({"class_balance": "even"}, "class_balance must be"),
        ({"precision": "int8"}, "precision must be"),
    ],
)
def test_impossible_settings_are_named(run, settings, message):
    with pytest.raises(InputError, match=message):
        mct_tf.evaluate(run, **SETTINGS | settings)
