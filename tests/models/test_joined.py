"""siglip2-dinov2 as a model, on two tiny checkpoints."""

import json

import keras
import numpy as np
import pytest
import tensorflow as tf

import mct_tf
from mct_tf import Classifier, ImageEncoder
from mct_tf.encoders import encoder
from mct_tf.encoders.networks.embedder import Embedder
from mct_tf.export import Client, export_model
from mct_tf.pipelines import episodes
from tests.export.server import serving
from tests.helpers import class_images, encoded, image_set, settle, write_classes
from tests.models.test_pretrained import BRIEF

pytestmark = pytest.mark.filterwarnings("ignore:The class names seem not to fit")
SUPPORT = {name: class_images(name, 1, 32) for name in ("cat", "dog")}
QUERIES = [encoded(class_images(name, 3, 40)[number]) for name in ("cat", "dog", "fox") for number in (1, 2)]


def test_the_encoder_gives_the_keras_models_vectors(text_model):
    images = class_images("a", 3, 32)
    expected = mct_tf.load_model(text_model, "float32").embed(images)[0]
    np.testing.assert_allclose(ImageEncoder(text_model, precision="float32").transform(images), expected, atol=1e-5)


def test_a_photo_is_decoded_once_and_dinov2s_cached_vectors_are_reused(text_model, tmp_path, monkeypatch):
    old, new = (write_classes(tmp_path / name, [name], 3, 40) for name in ("seen by one", "seen by none"))
    settle()
    ImageEncoder().transform(old)
    decoded = []
    embedded = []
    read = encoder.decode_file
    embed = Embedder.__call__

    def counted(self, images):
        embedded.append((self._model.backbone.kind, len(images)))
        return embed(self, images)

    monkeypatch.setattr(encoder, "decode_file", lambda *arguments: decoded.append(1) or read(*arguments))
    monkeypatch.setattr(Embedder, "__call__", counted)
    files = [*old.glob("*/*"), *new.glob("*/*")]
    first, second = (ImageEncoder(text_model).transform(files) for _ in range(2))
    ImageEncoder().transform(new)
    assert (len(decoded), embedded) == (6, [("siglip2", 6), ("dinov2", 3)])
    np.testing.assert_array_equal(first, second)


@pytest.mark.slow
@pytest.mark.parametrize(
    "stored",
    [{}, {"support": SUPPORT}, {"classes": "cat,dog"}, {"classes": "fox", "support": SUPPORT, "unlabeled": QUERIES}],
    ids=lambda stored: "+".join(stored) or "episodes",
)
def test_its_export_answers_as_the_classifier_and_holds_no_text_tower(text_model, tmp_path, stored):
    version = export_model(text_model, tmp_path / "served", **stored)
    local = Classifier(text_model, precision="float32", steps=0 if stored else None, use_names=bool(stored))
    if "classes" in stored:
        local.set_classes(stored["classes"])
    if list(stored) != ["classes"]:
        local.set_support(SUPPORT, unlabeled=stored.get("unlabeled"))
    with serving({"mct": version.parent}, tmp_path) as server:
        client = Client(server.url("mct"))
        served, expected = (client if stored else client.set_support(SUPPORT))(QUERIES), local(QUERIES)
    np.testing.assert_allclose(served.probabilities, expected.probabilities, atol=1e-4, rtol=0)
    np.testing.assert_allclose(served.familiarity, expected.familiarity, atol=1e-4, rtol=0)
    assert json.loads((version / "assets.extra/mct.json").read_text())["uses_names"] == bool(stored)
    notice = (version / "assets.extra/NOTICE.txt").read_text()
    assert all(part in notice for part in ("SigLIP 2, by Google", "DINOv2, by Meta AI", "END OF TERMS AND CONDITIONS"))
    sizes = [np.prod(shape) for _, shape in tf.train.list_variables(str(version / "variables/variables"))]
    assert sum(sizes) < 1.2 * mct_tf.load_model(text_model).count_params()  # The text tower would add a third.


@pytest.mark.slow
def test_it_trains_with_fit_and_its_save_still_reads_text(text_model, tmp_path):
    model = mct_tf.load_model(text_model, "bfloat16")
    model.compile(keras.optimizers.Adam(0.001))
    batches = episodes(image_set(size=32), queries=2, count=1).cache().repeat()
    history = model.fit(batches, steps_per_epoch=8, epochs=2, shuffle=False, verbose=0).history
    model.save(tmp_path / "model.keras")
    assert history["loss"][1] < history["loss"][0]
    live, saved = (Classifier(each).set_classes("cat,dog")(QUERIES) for each in (model, tmp_path / "model.keras"))
    np.testing.assert_allclose(live.probabilities, saved.probabilities, atol=1e-3)


@pytest.mark.slow
def test_its_config_fine_tunes_dinov2_and_leaves_what_the_names_score(mct, text_model, data, tmp_path):
    overrides = [*BRIEF, "data.image_size=32", "model.trainable_blocks=[0,1]", "train.episodes=2"]
    mct_tf.train(mct_tf.load_config("fine-tune-siglip2-dinov2", overrides), tmp_path / "run", data)
    start, last = (mct_tf.load_model(each).backbone.parts for each in (text_model, tmp_path / "run/last.keras"))
    kept = [all(map(np.array_equal, one.weights, other.weights)) for one, other in zip(start, last, strict=True)]
    assert kept == [True, False]
    for model in (text_model, tmp_path / "run"):
        status, output, _ = mct("evaluate", model, "--data", data, "--queries", 3, "--episodes", 5, "--json")
        assert status == 0 and json.loads(output)["accuracy"] > 0.5
    assert mct("predict", tmp_path / "run", "--classes", "cat,dog", "--query", data / "class00")[0] == 0
