"""`Inspector` and `mct inspect`, with the published weights at a low resolution."""

import csv
import json
import pickle
import shutil

import numpy as np
import pytest
from PIL import Image

import mct_tf
from mct_tf import InputError, InputWarning, Inspector
from mct_tf.inspection.inspector import state_of
from tests.helpers import class_images, encoded
from tests.inspection.parts import washer, write_washers

pytestmark = pytest.mark.slow
SIZE = 168


@pytest.fixture(scope="module")
def washers(tmp_path_factory):
    return write_washers(tmp_path_factory.mktemp("washers"))


@pytest.fixture(scope="module")
def inspector(washers, published_weights):
    bad = {kind: [washer(seed, kind)[0] for seed in (50, 51)] for kind in ("scratch", "stain")}
    return Inspector(size=SIZE, precision="float32").set_examples(washers / "train/good", bad)


@pytest.fixture(scope="module")
def spare(published_weights):
    """An inspector whose examples a test may replace."""
    return Inspector(size=SIZE, precision="float32")


def test_defects_are_found_named_and_located(inspector, washers):
    found = inspector(washers / "test")
    assert found.defective.tolist() == [False] * 3 + [True] * 6
    assert found.kinds == [None] * 3 + ["scratch"] * 3 + ["stain"] * 3
    for row in range(3, 9):
        mask = washer(100 + row % 3, found.kinds[row])[1]
        assert mask.getpixel(found.peaks[row].tolist())
        assert np.asarray(mask).flat[found.heat_map(row).argmax()]
    assert list(found.to_frame())[:3] == ["path", "score", "defective"]


def test_an_answer_does_not_depend_on_the_other_photos(inspector):
    photos = [washer(7)[0], washer(8, "stain")[0], washer(9)[0]]
    np.testing.assert_allclose(inspector(photos[::-1]).scores[::-1], inspector(photos).scores, atol=1e-4)
    np.testing.assert_allclose(inspector(photos[1]).scores, inspector(photos).scores[1], atol=1e-4)


def test_the_map_and_the_peak_are_in_pixels_of_the_upright_original(inspector):
    image, mask = (each.resize((1203, 1001)) for each in washer(3, "stain"))
    exif = Image.Exif()
    exif[0x0112] = 6
    found = inspector(encoded(image.transpose(Image.Transpose.ROTATE_90), "JPEG", exif=exif))
    assert found.heat_map(0).shape == (1001, 1203)
    assert mask.getpixel(found.peaks[0].tolist())


def test_one_defective_photo_rejects_its_group_and_an_unreadable_one_is_skipped(inspector):
    photos = [washer(7)[0], b"junk", washer(8, "stain")[0], washer(9)[0]]
    found = inspector(photos, groups=["a", "b", "a", "b"], skip_unreadable=True)
    assert found.defective.tolist() == [True, True, False] and list(found.skipped) == [1]


def test_another_product_is_named_and_rejected(inspector):
    with pytest.warns(InputWarning, match="1 photo of 2 had nothing in common .* image 2"):
        found = inspector([washer(7)[0], class_images("other", 1, 200)[0]])
    assert found.other_product.tolist() == found.defective.tolist() == [False, True]
    assert found.kinds == [None, None]


def test_a_saved_or_pickled_inspector_answers_alike(inspector, tmp_path):
    photos = [washer(7)[0], washer(8, "stain")[0]]
    expected = inspector(photos)
    inspector.save(tmp_path / "a.mct", weights=False)
    for copy in (Inspector.load(tmp_path / "a.mct"), pickle.loads(pickle.dumps(inspector))):
        assert copy(photos).records() == [
            record | {"score": pytest.approx(record["score"], abs=1e-5)} for record in expected.records()
        ]
    strict, lenient = (Inspector.load(tmp_path / "a.mct", false_alarms=share) for share in (0.3, 0.01))
    assert strict.threshold < lenient.threshold
    with pytest.raises(InputError, match=r"is a saved inspector, for Inspector\.load, `mct inspect`"):
        mct_tf.Classifier(tmp_path / "a.mct")
    with pytest.raises(InputError, match="is a saved inspector"):
        mct_tf.Classifier.load(tmp_path / "a.mct")


def test_tall_photos_get_a_tall_grid(spare):
    spare.set_examples([washer(seed)[0].resize((100, 400)) for seed in range(2)])
    assert state_of(spare).patch_encoder.grid == (24, 6)


def test_doubtful_good_examples_are_named(spare, washers, tmp_path):
    good = shutil.copytree(washers / "train/good", tmp_path / "good")
    washer(1, "stain")[0].save(good / "stained.png")
    washer(1, "stain")[1].save(good / "x_mask.png")
    with pytest.warns(InputWarning) as caught:
        spare.set_examples(good)
    messages = [str(warning.message) for warning in caught]
    assert len(messages) == 2
    assert "1 mask among the good examples" in messages[0] and "x_mask.png" in messages[0]
    assert "1 good example may show a defect" in messages[1] and "stained.png" in messages[1]


def test_unusable_good_examples_are_refused(spare, washers):
    photo = washer(0)[0]
    for good, message in (
        ([photo], "only one good photo"),
        ([photo, photo.copy()], "all copies of one photo"),
        (washers / "test", "include scratch, stain beside good"),
        (washers / "ground_truth", "all masks"),
    ):
        with pytest.raises(InputError, match=message):
            spare.set_examples(good)


def test_a_model_without_patches_is_refused(washers):
    with pytest.raises(InputError, match="needs the patches of a DINOv2"):
        Inspector("cifar-fs").set_examples(washers / "train/good")


def test_the_command_writes_every_output(mct, washers, tmp_path, published_weights, monkeypatch):
    monkeypatch.setenv("MCT_CACHE_DIR", str(tmp_path / "cache"))
    root = shutil.copytree(washers, tmp_path / "set")
    (root / "test/stain/0.png").rename(root / "test/stain/=<b>.png")
    (root / "ground_truth/stain/0_mask.png").rename(root / "ground_truth/stain/=<b>_mask.png")
    monkeypatch.chdir(root)
    outputs = [
        "--json",
        "--csv",
        "../a.csv",
        "--report",
        "../a.html",
        "--maps",
        "../maps",
        "--sort-into",
        "../sorted",
        "--save",
        "../a.mct",
    ]
    status, output, errors = mct("inspect", "--good", "train/good", "--query", ".", "--size", SIZE, *outputs)

    assert status == 0
    for part in (
        "6 masks",
        "leave out 6 photos",
        "Defects found: 6 of 6",
        "Image AUROC 1.000",
        "Pixel AUROC 0.9",
        "rough",
    ):
        assert part in errors
    records = json.loads(output)
    assert len(records) == 15 and {"path", "score", "defective", "peak"} <= set(records[0])
    with (tmp_path / "a.csv").open() as file:
        assert [row["defective"] == "true" for row in csv.DictReader(file)] == [row["defective"] for row in records]
    page = (tmp_path / "a.html").read_text()
    assert page.count("<img") == 15 and "=&lt;b&gt;.png" in page and "=<b>" not in page
    assert np.asarray(Image.open(tmp_path / "maps/test/stain/1.png.png")).max() > 128
    assert len(list((tmp_path / "sorted/defective").iterdir())) == sum(row["defective"] for row in records)
    assert not list((tmp_path / "cache").glob("*.sqlite")), "Patches must not displace cached embeddings."

    status, output, _ = mct("inspect", "--query", "test/scratch/1.png", "../a.mct")
    assert status == 0 and output.splitlines()[1].startswith("defective")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--query test", "Give --good"),
        ("--good train", "Give --query"),
        ("--good train --query test --maps .", "holds some of the photos"),
        ("--good train --query ground_truth", "only masks"),
        ("--good train --query test --false-alarms 5", "between 0 and 1"),
    ],
)
def test_the_command_explains_a_mistake(mct, washers, monkeypatch, arguments, message):
    monkeypatch.chdir(washers)
    status, _, errors = mct("inspect", *arguments.split())
    assert status == 2 and message in errors


def test_predict_shows_the_part_that_supports_a_class(mct, washers, tmp_path, published_weights):
    from mct_tf.classify.classifier import state_of
    from mct_tf.classify.explaining import Explainer

    examples = {kind: sorted((washers / "test" / kind).iterdir()) for kind in ("good", "stain")}
    image, mask = washer(5, "stain")
    image.save(tmp_path / "query.png")
    classifier = mct_tf.Classifier().set_support(examples)
    values = Explainer(state_of(classifier).encoder, examples).evidence(classifier(tmp_path / "query.png"))[0]
    assert np.asarray(mask.resize(values.shape)).flat[values.argmax()]

    arguments = ["predict", "--support", washers / "test", "--query", tmp_path / "query.png", "--explain"]
    assert "needs --report" in mct(*arguments)[2]
    assert mct(*arguments, "--report", tmp_path / "a.html")[0] == 0
    assert "The bright part" in (tmp_path / "a.html").read_text()
