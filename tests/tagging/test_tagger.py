"""`Tagger` and `mct tag`, on drawn shapes with the published weights."""

import csv
import itertools
import json
import pickle
import shutil

import numpy as np
import pytest
from PIL import Image, ImageDraw

import mct_tf
from mct_tf import InputError, Tagger
from mct_tf.io.keywords.xmp import PREDICTED, Packet
from mct_tf.tagging import pool
from tests.io.keywords.files import write_keyword_sidecar, write_photo

pytestmark = pytest.mark.slow
LABEL_SETS = [["ball"], ["star"], ["ball", "star"], []]
EXAMPLE_COUNT = 8


@pytest.fixture(scope="module")
def shapes(tmp_path_factory):
    """A ball is always on the left, and a star on the right. The first photos are the examples."""
    root = tmp_path_factory.mktemp("shapes")
    generator = np.random.default_rng(0)
    rows = []
    for number, labels in zip(range(20), itertools.cycle(LABEL_SETS)):
        image = Image.fromarray(generator.integers(130, 170, (8, 8, 3), np.uint8)).resize((224, 224))
        draw = ImageDraw.Draw(image)
        if "ball" in labels:
            draw.circle((56, generator.uniform(50, 170)), 36, fill="red", outline="black", width=3)
        if "star" in labels:
            corners = np.exp(0.8j * np.pi * np.arange(5)) * 44 + 168 + 1j * generator.uniform(50, 170)
            draw.polygon(list(zip(corners.real, corners.imag, strict=True)), fill="yellow", outline="blue", width=3)
        image.save(root / f"{number:02}.png")
        rows.append(f"{number:02}.png,{';'.join(labels) or '(none)'}\n")
    (root / "examples.csv").write_text("".join(["path,labels\n", *rows[:EXAMPLE_COUNT]]))
    (root / "all.csv").write_text("".join(["path,labels\n", *rows]))
    return root


@pytest.fixture(scope="module")
def tagger(shapes, published_weights):
    return Tagger(precision="float32").set_support(shapes / "examples.csv")


@pytest.fixture(scope="module")
def tags(tagger, shapes):
    return tagger(shapes / "all.csv")


def test_a_photo_gets_all_its_labels_or_none_and_each_is_located(tags):
    assert [sorted(labels) for labels in tags.labels] == 5 * LABEL_SETS
    assert tags.probabilities[2].tolist() == [1, 1], "An example keeps the labels that it was given."
    for row in (10, 14, 18):
        ball_minus_star = (tags.heat_map(row, "ball") - tags.heat_map(row, "star")).mean(axis=0)
        assert ball_minus_star.argmax() < 8 <= ball_minus_star.argmin()
    assert list(tags.to_frame()) == ["path", "labels", "p(ball)", "p(star)"]


def test_photos_beyond_the_sample_are_tagged_in_their_order(tagger, shapes, monkeypatch):
    monkeypatch.setattr(pool, "MAX_UNLABELED", 3)
    photos = [*sorted(shapes.glob("1[2-9].png")), b"junk"]
    tags = tagger(photos, skip_unreadable=True, groups=[None] * 6 + ["burst"] * 3)
    assert [sorted(labels) for labels in tags.labels[:4]] == LABEL_SETS and list(tags.skipped) == [8]
    np.testing.assert_array_equal(tags.probabilities[6], tags.probabilities[7])
    assert tags.to_frame()["group"].tolist()[-1] == "burst"


def test_a_saved_tagger_keeps_what_unlabeled_photos_gave(tags, shapes, tmp_path):
    refined = Tagger(precision="float32").set_support(shapes / "examples.csv", unlabeled=shapes / "all.csv")
    refined.save(tmp_path / "a.mct", weights=False)
    for copy in (refined, Tagger.load(tmp_path / "a.mct"), pickle.loads(pickle.dumps(refined))):
        np.testing.assert_allclose(copy(shapes / "10.png").probabilities[0], tags.probabilities[10], atol=1e-3)


def test_a_label_needs_photos_that_lack_it(shapes, published_weights):
    tagger = Tagger()
    with pytest.raises(InputError, match="has no labels"):
        tagger(shapes / "00.png")
    with pytest.raises(InputError, match="Too few photos lack ball"):
        tagger.set_support({"ball": [shapes / "00.png", shapes / "04.png"]})(shapes / "01.png")
    with pytest.raises(InputError, match="reads no text"):
        tagger.set_classes("ball")


def test_names_alone(mct, shapes, published_siglip):
    status, output, _ = mct(
        "tag", "--classes", "ball=a red circle,giraffe", "--json", "--query", *shapes.glob("0[0-7]*")
    )
    assert status == 0
    assert all(("ball" in row["labels"]) == (int(row["path"][-6:-4]) % 2 == 0) for row in json.loads(output))
    assert "giraffe" not in {label for row in json.loads(output) for label in row["labels"]}


def test_the_command_reads_keywords_and_writes_every_output(mct, shapes, tmp_path, published_weights, monkeypatch):
    monkeypatch.chdir(tmp_path)
    library = shutil.copytree(shapes, tmp_path / "library", ignore=shutil.ignore_patterns("*.csv"))
    for number in range(EXAMPLE_COUNT):
        write_keyword_sidecar(library / f"{number:02}.png", [f"Toys|<{name}>" for name in LABEL_SETS[number % 4]])
    outputs = ["--json", "--xmp", "--csv", "a.csv", "--report", "a.html", "--sort-into", "sorted", "--save", "a.mct"]
    status, output, errors = mct("tag", "--support", library, "--query", library, *outputs)

    assert status == 0 and "2 labels with 6 examples" in errors
    record = json.loads(output)[10]
    assert sorted(record["labels"]) == sorted(record["probabilities"]) == ["Toys|<ball>", "Toys|<star>"]
    with (tmp_path / "a.csv").open() as file:
        assert list(csv.DictReader(file))[10]["labels"] == ";".join(record["labels"])
    assert Packet((library / "10.png.xmp").read_bytes()).items(PREDICTED) == record["labels"]
    assert not Packet((library / "02.xmp").read_bytes()).items(PREDICTED)
    assert (tmp_path / "sorted/Toys/%3Cball%3E/10.png.xmp").exists() and (tmp_path / "sorted/(none)/11.png").exists()
    assert "&lt;ball&gt;" in (tmp_path / "a.html").read_text() and "<ball>" not in (tmp_path / "a.html").read_text()

    status, output, errors = mct("tag", "a.mct", "--query", library / "10.png", "--json", "--sort-into", "again")
    assert json.loads(output)[0]["probabilities"] == pytest.approx(record["probabilities"], abs=0.02)
    assert (tmp_path / "again/Toys/%3Cstar%3E/10.png").exists()


def test_the_command_measures_queries_whose_labels_are_known(mct, shapes, published_weights):
    status, output, _ = mct("tag", "--support", shapes / "examples.csv", "--query", shapes / "all.csv")
    assert status == 0 and "On 12 labeled photos" in output and "macro F1 is 100.0%" in output


def test_predict_exchanges_keywords_and_writes_a_full_table(mct, tmp_path, published_weights, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for number, kind in enumerate(["owl", "jay"] * 3):
        photo = write_photo(tmp_path / f"library/{number}_.png", kind)
        if number < 4:
            write_keyword_sidecar(photo, [f"Birds|{kind}"])
    exif = Image.Exif()
    exif[0x9003] = "2024:05:17 10:20:30"
    Image.open(photo).save(photo, exif=exif)
    common = ["--support", "library", "--query", "library", "--xmp", "--group-by", r"(5)_"]

    assert mct("predict", *common, "--sort-into", "sorted", "--save", "a.mct")[0] == 0
    assert sorted(file.name for file in tmp_path.glob("library/*.png.xmp")) == ["4_.png.xmp", "5_.png.xmp"]
    assert (tmp_path / "sorted/Birds/jay/5_.png.xmp").exists()
    mct_tf.Classifier.load("a.mct")(photo).sort_into("again")
    assert (tmp_path / "again/Birds/jay/5_.png").exists()

    status, _, errors = mct("predict", *common, "--threshold", 1, "--csv", "a.csv")
    assert status == 0 and "with 4 examples" in errors and "predicted for 2 photos are not examples" in errors
    assert Packet((tmp_path / "library/5_.png.xmp").read_bytes()).keywords() == []
    with (tmp_path / "a.csv").open() as file:
        *_, last = csv.DictReader(file)
    assert list(last.items())[-4:] == [
        ("group", "5"),
        ("capture_time", "2024-05-17 10:20:30"),
        ("best_guess", "Birds|jay"),
        ("unknown_reason", "unsure"),
    ]
