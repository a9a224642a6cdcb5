import io
import json
import pickle
import zipfile

import numpy as np
import pytest
import tensorflow as tf

from mct_tf import Classifier, InputError
from tests.helpers import class_images, encoded, tiny_model, write_classes

SUPPORT = {name: class_images(name, 2) for name in ("cat", "猫")}
QUERIES = class_images("query", 4)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "pets.mct"
    Classifier(tiny_model(), unknown=True).set_support(SUPPORT).save(path)
    return path


@pytest.mark.parametrize(
    ("settings", "unlabeled"),
    [({"unknown": True, "steps": 1}, None), ({"class_balance": "uniform"}, QUERIES[:2]), ({}, QUERIES[:2])],
)
def test_a_saved_or_pickled_classifier_answers_as_before(settings, unlabeled, tmp_path):
    classifier = Classifier(tiny_model(), **settings).set_support(SUPPORT, unlabeled=unlabeled)
    classifier.save(tmp_path / "any name")
    for copy in (Classifier.load(tmp_path / "any name"), pickle.loads(pickle.dumps(classifier))):
        assert copy(QUERIES).records() == classifier(QUERIES).records()


def test_predict_and_export_take_the_file(mct, saved, tmp_path):
    query = write_classes(tmp_path / "query", ["cat"], 1)
    [expected] = Classifier.load(saved)(query).records()
    assert json.loads(mct("predict", saved, "--query", query, "--json")[1])[0] == expected | {"true_label": "cat"}
    assert mct("predict", saved, "--query", query, "--support", query)[0] == 2

    assert mct("export", saved, tmp_path / "served")[0] == 0
    signature = tf.saved_model.load(str(tmp_path / "served/1")).signatures["serving_default"]
    served = signature(images=tf.constant([encoded(image) for image in QUERIES]))["probabilities"]
    np.testing.assert_allclose(served, Classifier.load(saved, steps=0)(QUERIES).probabilities, atol=1e-4)


def arrays(**values):
    np.savez(file := io.BytesIO(), **values)
    return file.getvalue()


@pytest.mark.parametrize(
    ("suffix", "content", "message"),
    [
        (".json", b'{"format_version": 2}', "Upgrade"),
        (".npz", arrays(embeddings=np.array([{}])), "damaged.*allow_pickle"),
        (".npz", arrays(embeddings=np.zeros(3)), "do not fit"),
        (".keras", b"", "model"),
    ],
    ids=["newer", "pickled", "misshapen", "no model"],
)
def test_a_faulty_file_is_refused(saved, tmp_path, suffix, content, message):
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(tmp_path / "x", "w") as copy:
        for name in source.namelist():
            copy.writestr(name, content if name.endswith(suffix) else source.read(name))
    with pytest.raises(InputError, match=message):
        Classifier.load(tmp_path / "x")
