"""`mct upgrade` moves files of earlier releases to the present head, and leaves the originals their answers."""

import json
import shutil
import zipfile

import numpy as np
import pytest

import mct_tf
from mct_tf import Classifier, InputError
from mct_tf.classify.classifier import state_of
from mct_tf.heads.confidence import SHIPPED_LEGACY, network_to_text, read_network
from mct_tf.heads.learned.head import LearnedHead
from mct_tf.heads.legacy.head import LegacyHead
from mct_tf.models.storage import read_record, write_model
from tests.helpers import STORED, class_images, tiny_model

pytestmark = pytest.mark.slow
SUPPORT = {name: class_images(name, 6) for name in ("cat", "dog")}
QUERIES = class_images("cat", 8)[6:] + class_images("dog", 8)[6:]
LEGACY_NETWORK = network_to_text(read_network((SHIPPED_LEGACY / "general.npz").read_bytes()))


@pytest.mark.parametrize("unlabeled", [None, QUERIES])
def test_an_upgraded_classifier_answers_as_one_that_is_made_anew(unlabeled, tmp_path):
    model = tiny_model()
    expected = Classifier(model, false_alarms=0.3).set_support(SUPPORT, unlabeled=unlabeled)(QUERIES)
    model.own_confidence = LEGACY_NETWORK
    Classifier(model, false_alarms=0.3).set_support(SUPPORT, unlabeled=unlabeled).save(tmp_path / "old.mct")
    old_bytes = (tmp_path / "old.mct").read_bytes()

    assert mct_tf.upgrade(tmp_path / "old.mct", tmp_path / "new.mct", unlabeled=unlabeled)

    old, new = (Classifier.load(tmp_path / name)(QUERIES) for name in ("old.mct", "new.mct"))
    np.testing.assert_allclose(new.probabilities, expected.probabilities, atol=1e-5)
    np.testing.assert_allclose(new.familiarity, expected.familiarity, atol=1e-5)
    assert np.abs(old.familiarity - new.familiarity).max() > 1e-4
    assert (tmp_path / "old.mct").read_bytes() == old_bytes
    assert not mct_tf.upgrade(tmp_path / "new.mct", tmp_path / "again.mct")
    assert (tmp_path / "again.mct").read_bytes() == (tmp_path / "new.mct").read_bytes()


def test_new_unlabeled_images_refine_a_classifier_that_is_up_to_date(tmp_path):
    model = tiny_model()
    Classifier(model).set_support(SUPPORT, unlabeled=QUERIES[:1]).save(tmp_path / "old.mct")

    assert not mct_tf.upgrade(tmp_path / "old.mct", tmp_path / "new.mct", unlabeled=QUERIES)

    expected = Classifier(model).set_support(SUPPORT, unlabeled=QUERIES)(QUERIES)
    old, new = (Classifier.load(tmp_path / name)(QUERIES) for name in ("old.mct", "new.mct"))
    np.testing.assert_allclose(new.probabilities, expected.probabilities, atol=1e-5)
    assert np.abs(old.probabilities - new.probabilities).max() > 1e-4


def test_the_command_upgrades_released_files_and_names_what_it_lacks(mct, tmp_path):
    folder = STORED / "classifier-1-cosine"
    assert mct("upgrade", folder / "plain.mct", "--out", tmp_path / "new.mct")[0] == 0
    assert isinstance(state_of(Classifier.load(folder / "plain.mct")).head, LegacyHead)
    assert isinstance(state_of(Classifier.load(tmp_path / "new.mct")).head, LearnedHead)

    for source, out, message in [
        (folder / "plain.mct", "new.mct", "exists"),
        (folder / "refined.mct", "other.mct", "--unlabeled"),
        ("dinov2-small", "other.keras", "nothing to upgrade"),
        (STORED / "run-1-stopped", "other.mct", "must end in .keras"),
    ]:
        status, _, errors = mct("upgrade", source, "--out", tmp_path / out)
        assert status == 2
        assert message in errors
    with pytest.raises(InputError, match="needs none"):
        mct_tf.upgrade(folder / "plain.mct", tmp_path / "other.mct", unlabeled=QUERIES)
    assert [path.name for path in tmp_path.iterdir()] == ["new.mct"]


def test_a_run_keeps_its_own_network_until_it_is_upgraded(tmp_path):
    run = shutil.copytree(STORED / "run-1-stopped", tmp_path / "run")
    model = mct_tf.load_model(run)
    model.own_confidence = LEGACY_NETWORK
    write_model(model, read_record(run / "best.keras"), run / "best.keras")
    with pytest.raises(InputError, match="not a saved classifier"):
        mct_tf.upgrade(run, tmp_path / "new.keras", unlabeled=QUERIES)

    assert mct_tf.upgrade(run, tmp_path / "new.keras")

    assert isinstance(state_of(Classifier(run)).head, LegacyHead)
    assert isinstance(state_of(Classifier(tmp_path / "new.keras")).head, LearnedHead)
    with zipfile.ZipFile(run / "best.keras") as old, zipfile.ZipFile(tmp_path / "new.keras") as new:
        assert [name for name in old.namelist() if old.read(name) != new.read(name)] == ["config.json"]
        assert "own_confidence" not in json.loads(new.read("config.json"))["config"]
    assert mct_tf.load_model(tmp_path / "new.keras").own_confidence is None
