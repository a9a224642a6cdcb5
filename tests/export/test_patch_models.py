"""Exports of the models that read patches, made from a tiny checkpoint."""

import json

import numpy as np
import pytest

from mct_tf import InputError, Inspector, Tagger
from mct_tf.encoders.encoder import Encoder
from mct_tf.encoders.patches import PatchEncoder
from mct_tf.export import Client, ServerError, export_model, onnx_file
from mct_tf.io.images.batch import ImageBatch
from tests.checkpoints import PATCH, SIDE, plain_tokens
from tests.export.server import RefusedError, serving
from tests.helpers import class_images, encoded

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::mct_tf.InputWarning")]


def tall(name, count):
    return list(class_images(name, count, 40)[:, :, :25])


@pytest.mark.parametrize(("semantic", "block"), [(True, 2), (False, 1)])
def test_patches_are_the_tokens_of_the_plain_network(checkpoint, semantic, block):
    [pixels] = class_images("a", 1, PATCH * SIDE)
    encoder = PatchEncoder(Encoder(checkpoint, "float32", cache=False), semantic=semantic, grid=(SIDE, SIDE))
    [image] = encoder.embed(ImageBatch([pixels]))
    tokens = plain_tokens(checkpoint, pixels / 255)[block]
    tokens /= np.linalg.norm(tokens, axis=1, keepdims=True)
    np.testing.assert_allclose(image.patches, tokens[1:], atol=1e-4)
    if semantic:
        np.testing.assert_allclose(image.vector, tokens[0], atol=1e-4)


def test_an_exported_inspector_answers_as_its_source(checkpoint, tmp_path):
    inspector = Inspector(checkpoint, size=16, precision="float32", false_alarms=0.01)
    inspector.set_examples(tall("good", 4), {"été": tall("a", 1), "dent": tall("b", 1)}).save(tmp_path / "a.mct")
    photos = [tall("good", 5)[-1], *tall("a", 1), *tall("b", 1)]
    expected = inspector(photos)
    assert expected.defective.any() and not expected.defective.all()

    version = export_model(tmp_path / "a.mct", tmp_path / "served")
    with serving({"mct": version.parent}, tmp_path) as server:
        served = server.predict("mct", images=[encoded(photo) for photo in photos])
        with pytest.raises(RefusedError, match=r"images\[1\] is not a JPEG"):
            server.predict("mct", images=[encoded(photos[0]), b"junk"])
        with pytest.raises(ServerError, match="serves an inspector or a tagger"):
            Client(server.url("mct"))(photos)
    file = export_model(tmp_path / "a.mct", tmp_path / "a.onnx", format="onnx")

    assert served["kind"].tolist() == [kind or "" for kind in expected.kinds]
    for outputs in (served, onnx_file.run(file.read_bytes(), np.stack(photos))):
        np.testing.assert_allclose(outputs["score"], expected.scores, atol=1e-3)
        assert outputs["defective"].tolist() == expected.defective.tolist()
        np.testing.assert_allclose(outputs["map"][1], expected.heat_map(1, outputs["map"].shape[:0:-1]), atol=2e-3)
    metadata = json.loads((version / "assets.extra/mct.json").read_text())
    assert (metadata["kind"], metadata["threshold"]) == ("inspector", inspector.threshold)
    with pytest.raises(InputError, match="options that are for a classifier"):
        export_model(tmp_path / "a.mct", tmp_path / "served", unknown=True)


def test_an_exported_tagger_answers_as_its_source(text_model, tmp_path):
    tagger = Tagger(text_model, precision="float32").set_classes("cat")
    tagger.set_support({"été": tall("a", 3), "b": tall("b", 3)}, unlabeled=tall("c", 2)).save(tmp_path / "a.mct")
    photos = [tall("a", 4)[-1], tall("b", 4)[-1]]
    expected = tagger(photos)

    version = export_model(tmp_path / "a.mct", tmp_path / "served", threshold=0.3)
    with serving({"mct": version.parent}, tmp_path) as server:
        served = server.predict("mct", images=[encoded(photo) for photo in photos])
    file = export_model(tmp_path / "a.mct", tmp_path / "a.onnx", format="onnx", threshold=0.3)

    assert served["classes"].tolist() == [["b", "cat", "été"]] * 2
    for outputs in (served, onnx_file.run(file.read_bytes(), np.stack(photos))):
        np.testing.assert_allclose(outputs["probabilities"], expected.probabilities, atol=1e-3)
        assert outputs["present"].tolist() == (expected.probabilities >= 0.3).tolist()
        np.testing.assert_allclose(outputs["maps"][1, 2], expected.heat_map(1, "été"), atol=2e-3)
