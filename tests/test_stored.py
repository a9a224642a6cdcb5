"""What earlier releases stored. These files are never rewritten; a new format adds some beside them."""

import json
import pickle
import shutil

import keras
import numpy as np
import pytest

import mct_tf
from mct_tf.export import Client, ServerError, export_model
from mct_tf.io.keywords.reading import read_keywords, read_sidecar
from mct_tf.io.keywords.writing import write_keywords
from mct_tf.io.sorting import sort_into
from mct_tf.models.storage import read_record
from tests.export.server import serving
from tests.helpers import STORED


def assert_close(found, expected):
    """Compares loosely, for answers of the first confidence network. It has since been migrated or replaced."""
    assert np.abs(found - expected).mean() < 0.1
    assert (found[np.array(expected) > 0.9] > 0.5).all()


def assert_answers(classifier, file):
    expected = json.loads(file.read_text())
    classifier.set_support(np.array(expected["support"], np.uint8), ["a", "b"])
    predictions = classifier(np.array(expected["queries"], np.uint8))
    np.testing.assert_allclose(predictions.probabilities, expected["probabilities"], atol=1e-4)


@pytest.mark.parametrize("run", sorted(STORED.glob("run-*")), ids=lambda path: path.name)
def test_a_run_folder_opens_whole(run):
    assert_answers(mct_tf.Classifier(run, class_balance="uniform"), run / "expected.json")
    record = read_record(run / "last.keras")
    assert mct_tf.load_config(run / "config.yaml") == record.config
    assert keras.saving.load_model(run / "last.keras").optimizer.iterations == record.episode


@pytest.mark.slow
def test_a_stopped_run_resumes_and_ends_as_it_did_in_its_release(data, tmp_path):
    run = shutil.copytree(STORED / "run-1-stopped", tmp_path / "run")
    assert read_record(run / "last.keras").episode == 23

    mct_tf.train(run / "config.yaml", run, data)

    assert read_record(run / "last.keras").episode == 40
    assert_answers(mct_tf.Classifier(run / "last.keras", class_balance="uniform"), run / "expected-when-finished.json")


def test_a_model_with_a_keras_backbone_opens_whole():
    folder = STORED / "model-1-keras-backbone"
    assert_answers(mct_tf.Classifier(folder / "model.keras", class_balance="uniform"), folder / "expected.json")
    assert keras.saving.load_model(folder / "model.keras").optimizer.iterations == 6


@pytest.mark.slow
def test_an_export_answers_the_client_and_takes_a_next_version(tmp_path):
    served = shutil.copytree(STORED / "export-1", tmp_path / "served")
    with serving({"mct": served}, tmp_path) as server:
        for scheme in ("http", "grpc"):
            assert_answers(Client(server.url("mct", scheme)), served / "expected.json")
        with pytest.raises(ServerError, match="gives no familiarity"):
            assert_answers(Client(server.url("mct"), unknown=True), served / "expected.json")
    support = {name: np.full((4, 4, 3), level, np.uint8) for name, level in (("a", 0), ("b", 255))}
    assert export_model(STORED / "run-1-stopped", served, support=support) == served / "2"


@pytest.mark.slow
def test_a_saved_classifier_opens_whole():
    expected = json.loads((STORED / "classifier-1/expected.json").read_text())
    predictions = mct_tf.Classifier.load(STORED / "classifier-1/classifier.mct")(np.uint8(expected["queries"]))
    assert predictions.classes == ["a", "b"]
    assert_close(predictions.probabilities, expected["probabilities"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "file",
    sorted(each for each in STORED.glob("classifier-*-*/*") if each.stem not in ("expected", "predictions")),
    ids=lambda path: f"{path.parent.name}/{path.name}",
)
def test_a_saved_or_pickled_classifier_keeps_its_answers_also_when_saved_again(file, tmp_path):
    expected = json.loads(file.with_name("expected.json").read_text())
    classifier = pickle.loads(file.read_bytes()) if file.suffix == ".pkl" else mct_tf.Classifier.load(file)
    classifier.save(tmp_path / "again")
    queries = np.uint8(expected["queries"])
    found = classifier(queries)
    again = mct_tf.Classifier.load(tmp_path / "again")(queries)
    for name, values in expected[file.name].items():
        np.testing.assert_allclose(getattr(again, name), getattr(found, name), atol=1e-6)
        if not file.parent.name.startswith("classifier-1") or ("uniform" in file.name and name == "probabilities"):
            np.testing.assert_allclose(getattr(found, name), values, atol=1e-4)
        else:  # A query that is like no class may be given any class, so only the familiar ones are compared.
            known = np.array(expected[file.name]["familiarity"]) > 0.9
            assert known.sum() > 1
            assert_close(getattr(found, name)[known], np.array(values)[known])


def test_pickled_predictions_open_whole():
    predictions = pickle.loads((STORED / "classifier-1-cosine/predictions.pkl").read_bytes())
    assert len(predictions) == len(predictions.with_threshold(0.5).to_frame()) == 8


def test_pickled_neighbors_and_matches_open_whole():
    stored = pickle.loads((STORED / "classifier-2-pickled/predictions.pkl").read_bytes())
    assert stored["predictions"].neighbors(2) == stored["neighbors"]
    assert stored["matches"][0].score == pytest.approx(1) and len(stored["matches"]) == 8


PATCH_MODELS = STORED / "patch-models-1"


def opened(kind, suffix):
    file = PATCH_MODELS / f"{kind.__name__.lower()}{suffix}"
    return pickle.loads(file.read_bytes()) if suffix == ".pkl" else kind.load(file)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mct_tf.InputWarning")
@pytest.mark.parametrize("suffix", [".mct", ".pkl"])
def test_an_inspector_and_a_tagger_keep_their_answers(suffix):
    expected = json.loads((PATCH_MODELS / "expected.json").read_text())
    queries = list(np.uint8(expected["queries"]))
    inspections = opened(mct_tf.Inspector, suffix)(queries)
    np.testing.assert_allclose(inspections.scores, expected["scores"], atol=1e-3)
    assert (inspections.defective.tolist(), inspections.kinds) == (expected["defective"], expected["kinds"])
    tags = opened(mct_tf.Tagger, suffix)(queries)
    np.testing.assert_allclose(tags.probabilities, expected["probabilities"], atol=1e-3)
    assert tags.labels == expected["labels"]


def test_pickled_inspections_and_tags_open_whole():
    inspections, tags = pickle.loads((PATCH_MODELS / "answers.pkl").read_bytes())
    assert len(inspections.to_frame()) == len(tags.to_frame()) == 3
    assert (inspections.heat_map(0).shape, tags.heat_map(0, "a").shape) == ((8, 8), (16, 16))


def test_a_sidecars_predictions_stay_apart_from_the_users_keywords(tmp_path):
    photo = shutil.copytree(STORED / "keywords-1", tmp_path / "photos") / "1.jpg"
    assert read_keywords([photo]) == {photo: ["Lisbon"]}
    write_keywords({photo: ["Birds|Ibis"]})
    assert sorted(read_sidecar(photo.with_name("1.jpg.xmp")).keywords()) == ["Birds|Ibis", "Lisbon"]


def test_the_recorded_copies_in_a_sorted_folder_can_be_tidied(tmp_path):
    root = shutil.copytree(STORED / "sorted-1", tmp_path / "root")
    sort_into(root / "sorted", {root / "1.png": "dog"}, tidy=True)
    assert list(root.glob("sorted/*/*")) == [root / "sorted/dog/1.png"]
