import io
import json
import pickle
import shutil
import time
import zipfile

import keras
import numpy as np
import pytest
import tensorflow as tf

from mct_tf import MCT, Classifier, InputError
from mct_tf.heads import confidence
from mct_tf.heads.learned.network import ConfidenceNetwork
from mct_tf.pretrained.table import PRETRAINED
from tests.helpers import class_images, encoded, tiny_model, write_classes

SUPPORT = {name: class_images(name, 2) for name in ("cat", "猫")}
QUERIES = class_images("query", 4)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "pets.mct"
    Classifier(tiny_model(), unknown=True).set_support(SUPPORT).save(path)
    return path


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "unlabeled"),
    [({"unknown": True, "steps": 1}, None), ({"class_balance": "uniform"}, QUERIES[:2]), ({}, QUERIES[:2])],
)
def test_a_saved_or_pickled_classifier_answers_as_before(settings, unlabeled, tmp_path):
    classifier = Classifier(tiny_model(), **settings).set_support(SUPPORT, unlabeled=unlabeled)
    classifier.save(tmp_path / "any name")
    for copy in (Classifier.load(tmp_path / "any name"), pickle.loads(pickle.dumps(classifier))):
        assert copy(QUERIES).records() == classifier(QUERIES).records()


@keras.saving.register_keras_serializable("tests")
class Inverting(MCT):
    def embed(self, images):
        return super().embed(255 - images)


def test_a_subclass_of_the_model_stays_one():
    classifier = Classifier(Inverting.from_config(tiny_model().get_config())).set_support(SUPPORT)
    assert pickle.loads(pickle.dumps(classifier))(QUERIES).records() == classifier(QUERIES).records()


@pytest.mark.slow
def test_predict_and_export_take_the_file(mct, saved, tmp_path):
    query = write_classes(tmp_path / "query", ["cat"], 1)
    [expected] = Classifier.load(saved)(query).records()
    assert json.loads(mct("predict", saved, "--query", query, "--json")[1])[0] == expected | {"true_label": "cat"}
    assert mct("predict", saved, "--query", query, "--unlabeled", query)[0] == 2

    assert mct("export", saved, tmp_path / "served")[0] == 0
    signature = tf.saved_model.load(str(tmp_path / "served/1")).signatures["serving_default"]
    served = signature(images=tf.constant([encoded(image) for image in QUERIES]))["probabilities"]
    np.testing.assert_allclose(served, Classifier.load(saved, steps=0)(QUERIES).probabilities, atol=1e-4)


@pytest.mark.slow
def test_support_beside_the_file_adds_examples(mct, saved, tmp_path):
    more = write_classes(tmp_path / "more", ["cat", "dog"], 3)
    query = write_classes(tmp_path / "query", ["owl"], 2) / "owl"
    before = saved.read_bytes()
    expected = Classifier.load(saved).add_examples(more)(query)
    outputs = ["--json", "--neighbors", 8, "--report", tmp_path / "report.html", "--save", tmp_path / "larger.mct"]

    status, output, errors = mct("predict", saved, "--support", more, "--query", query, *outputs)

    assert status == 0, errors
    assert expected.classes == ["cat", "dog", "猫"]
    assert [row["probabilities"] for row in json.loads(output)] == [row["probabilities"] for row in expected.records()]
    assert Classifier.load(tmp_path / "larger.mct")(query).records() == expected.records()
    assert saved.read_bytes() == before

    assert mct("export", saved, tmp_path / "served", "--support", more)[0] == 0
    signature = tf.saved_model.load(str(tmp_path / "served/1")).signatures["serving_default"]
    served = signature(images=tf.constant([encoded(image) for image in QUERIES]))["probabilities"]
    local = Classifier.load(tmp_path / "larger.mct", steps=0)(QUERIES).probabilities
    np.testing.assert_allclose(served, local, atol=1e-4)


@pytest.mark.slow
def test_it_keeps_its_confidence_network_and_precision_when_the_package_and_the_machine_change(
    checkpoint, tmp_path, monkeypatch
):
    monkeypatch.setattr("mct_tf.utils.precision.cpu_flags", lambda: set())
    classifier = Classifier(checkpoint).set_support(SUPPORT)
    classifier.save(tmp_path / "saved")
    expected = classifier(QUERIES).records()

    other = ConfidenceNetwork(
        {name: weight + 0.02 for name, weight in confidence.network_of_model(None).weights.items()}
    )
    monkeypatch.setattr(confidence, "SHIPPED", tmp_path)
    (tmp_path / "general.npz").write_bytes(confidence.network_to_bytes(other))
    assert Classifier(checkpoint).set_support(SUPPORT)(QUERIES).records() != expected
    monkeypatch.setattr("mct_tf.utils.precision.cpu_flags", lambda: {"avx512_bf16"})

    assert Classifier.load(tmp_path / "saved")(QUERIES).records() == expected
    assert Classifier.load(tmp_path / "saved", precision="auto")(QUERIES).records() != expected


@pytest.mark.slow
def test_equal_classifiers_give_equal_bytes_that_name_no_machine(tmp_path, monkeypatch):
    def content(classifier):
        classifier.save(tmp_path / "saved")
        return (tmp_path / "saved").read_bytes()

    folder = write_classes(tmp_path / "here", ["a", "b"], 2)
    first = content(Classifier(tiny_model()).set_support(folder))
    monkeypatch.setattr(time, "time", lambda now=time.time: now() + 10**6)
    assert content(Classifier.load(tmp_path / "saved")) == first
    assert content(Classifier(tiny_model()).set_support(shutil.copytree(folder, tmp_path / "there"))) == first
    assert content(Classifier(tiny_model(), steps=1).set_support(folder)) != first
    assert str(tmp_path).encode() not in first and b"date_saved" not in first


@pytest.mark.slow
@pytest.mark.usefixtures("published_weights")
def test_without_weights_it_names_the_published_model(tmp_path):
    classifier = Classifier().set_support(SUPPORT)
    classifier.save(tmp_path / "small", weights=False)
    with zipfile.ZipFile(tmp_path / "small") as archive:
        model, entry = json.loads(archive.read("classifier.json"))["model"], PRETRAINED["dinov2"]
    assert model == {"source": entry.repository, "revision": entry.revision, "sha256": entry.sha256}
    assert (tmp_path / "small").stat().st_size < 450_000
    assert Classifier.load(tmp_path / "small")(QUERIES).records() == classifier(QUERIES).records()


def test_without_weights_it_refuses_a_model_that_nobody_could_find(checkpoint, saved, tmp_path):
    for classifier in (Classifier(checkpoint), Classifier.load(saved)):
        with pytest.raises(InputError, match="needs a published model"):
            classifier.save(tmp_path / "small", weights=False)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("source", ["cifar-fs", "stranger/dinov2-small", "../folder"])
def test_a_file_cannot_name_other_weights_or_another_publisher(saved, tmp_path, source):
    model = {"source": source, "revision": "abc", "sha256": PRETRAINED["dinov2"].sha256}
    with zipfile.ZipFile(saved) as original, zipfile.ZipFile(tmp_path / "x", "w") as copy:
        copy.writestr("classifier.json", json.dumps(json.loads(original.read("classifier.json")) | {"model": model}))
        copy.writestr("support.npz", original.read("support.npz"))
    with pytest.raises(InputError, match="does not have"):
        Classifier.load(tmp_path / "x")


def arrays(**values):
    np.savez(file := io.BytesIO(), **values)
    return file.getvalue()


@pytest.mark.parametrize(
    ("suffix", "content", "message"),
    [
        (".json", b'{"format_version": 4}', "Upgrade"),
        ("support.npz", arrays(embeddings=np.array([{}])), "damaged.*allow_pickle"),
        ("confidence.npz", b"", "confidence network is damaged"),
        ("support.npz", arrays(embeddings=np.zeros(3)), "do not fit"),
        (".keras", b"", "model"),
    ],
    ids=["newer", "pickled", "no network", "misshapen", "no model"],
)
def test_a_faulty_file_is_refused(saved, tmp_path, suffix, content, message):
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(tmp_path / "x", "w") as copy:
        for name in source.namelist():
            copy.writestr(name, content if name.endswith(suffix) else source.read(name))
    with pytest.raises(InputError, match=message):
        Classifier.load(tmp_path / "x")
