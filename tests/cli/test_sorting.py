import csv
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from PIL import Image

from mct_tf import InputError, InputWarning
from mct_tf.classify.predictions import Predictions
from mct_tf.cli.output.prediction_outputs import PredictionOutputs
from mct_tf.io import sorting
from mct_tf.io.inputs.queries import find_queries
from mct_tf.io.inputs.support_set import SupportSet
from mct_tf.io.sorting import sort_into
from tests.helpers import write_classes


def files(root):
    return {path.relative_to(root).as_posix(): path.read_text() for path in root.rglob("*") if path.is_file()}


@pytest.fixture
def photo(tmp_path):
    (path := tmp_path / "1.jpg").write_text("photo")
    return path


@given(labels=st.lists(st.text(min_size=1), min_size=1, max_size=4, unique=True))
@example(labels=["../up", "/root", "..", "C:\\x", "con", "a" * 300, "Cat", "cat", "\0"])
def test_every_label_gets_a_folder_of_its_own_inside(tmp_path_factory, labels):
    base = tmp_path_factory.mktemp("sorting")
    photos = {base / f"{number}.jpg": label for number, label in enumerate(labels)}
    for path in photos:
        path.write_text(path.name)
    sort_into(base / "out", photos)
    copies = files(base / "out")
    assert sorted(copies.values()) == sorted(path.name for path in photos)
    assert len({name.rpartition("/")[0].casefold() for name in copies}) == len(labels)
    assert len(files(base)) == 2 * len(labels)


def test_nothing_is_overwritten_and_a_copy_under_an_earlier_label_is_named(photo, tmp_path):
    (tmp_path / "out/cat").mkdir(parents=True)
    (tmp_path / "out/cat/1.jpg").write_text("another")
    with pytest.warns(InputWarning, match="cat.1.jpg"):
        sort_into(tmp_path / "out", {photo: "cat"})
    assert files(tmp_path) == {"1.jpg": "photo", "out/cat/1.jpg": "another", "out/cat/1 (2).jpg": "photo"}


def test_a_link_does_not_lead_outside(photo, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/cat").symlink_to(tmp_path)
    with pytest.raises(InputError, match="leads out of"):
        sort_into(tmp_path / "out", {photo: "cat"})


def test_files_of_one_name_are_each_looked_at_once(tmp_path, monkeypatch):
    photos = [tmp_path / f"{number}/1.jpg" for number in range(40)]
    for number, path in enumerate(photos):
        path.parent.mkdir()
        path.write_text(f"{number % 30:02}")
    tried, numbered = [], sorting.numbered_names
    monkeypatch.setattr(
        sorting, "numbered_names", lambda *parts: (tried.append(1) or each for each in numbered(*parts))
    )
    for order in (photos, photos[::-1]):
        sort_into(tmp_path / "out", dict.fromkeys(order, "cat"))
        assert sorted(files(tmp_path / "out").values()) == sorted(path.read_text() for path in photos)
    assert len(tried) < 3 * len(photos)


def test_a_kept_subfolder_stays_out_of_another_labels_folder(photo, tmp_path):
    (other := tmp_path / "2.jpg").write_text("other")
    sort_into(tmp_path / "out", {photo: "cat", other: "cat/wild"}, {photo: Path("wild/a:b")})
    assert files(tmp_path / "out") == {"cat/wild (2)/a%3Ab/1.jpg": "photo", "cat/wild/2.jpg": "other"}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["1.jpg", "1.png"])
def test_a_photo_whose_metadata_changed_is_not_copied_again(tmp_path, name):
    picture, exif = Image.effect_noise((16, 16), 60), Image.Exif()
    picture.save(tmp_path / name)
    sort_into(tmp_path / "out", {tmp_path / name: "cat"})
    exif[0x010E] = "A caption"
    picture.save(tmp_path / name, exif=exif)
    sort_into(tmp_path / "out", {tmp_path / name: "cat"})
    assert [file.name for file in (tmp_path / "out/cat").iterdir()] == [name]


def test_a_missing_photo_is_named_and_the_others_are_copied(photo, tmp_path):
    with pytest.warns(InputWarning, match=r"Could not copy 1 image.*gone\.jpg"):
        sort_into(tmp_path / "out", {tmp_path / "gone.jpg": "dog", photo: "cat"})
    assert files(tmp_path / "out") == {"cat/1.jpg": "photo"}
    with pytest.raises(InputError, match="No image was copied"):
        sort_into(tmp_path / "out", {tmp_path / "gone.jpg": "dog"})


@pytest.fixture
def give(tmp_path, capsys):
    """Two cameras' photos are predicted to be cats, but the second is labeled as of no class."""
    queries = find_queries([write_classes(tmp_path / "q", ["a/DCIM", "b"], 1)])
    predictions = Predictions(["cat", "dog"], np.float32([[0.75, 0.25]] * 2), list(map(str, queries.images)))

    def give(as_json=False, **options):
        examples = SupportSet([], [], rejected=(queries.images[1],))
        PredictionOutputs(as_json, tmp_path / "out.csv", None, tmp_path / "out", **options).write(
            predictions, queries, examples
        )
        return capsys.readouterr().out

    return give


@pytest.mark.parametrize(
    ("keep_folders", "copies"), [(False, {"cat", "(none)"}), (True, {"cat/a/DCIM", "(none)/b"})], ids=["flat", "kept"]
)
def test_what_is_printed_says_where_each_copy_goes(give, tmp_path, keep_folders, copies):
    rows = give(keep_folders=keep_folders).splitlines()[1:]
    assert [row.split()[:2] for row in rows] == [["cat", "0.750"], ["(none)", "given"]]
    assert set((tmp_path / "out").rglob("*.png")) == {tmp_path / "out" / folder / "0.png" for folder in copies}
    records = json.loads(give(as_json=True, keep_folders=keep_folders))
    for table in (records, csv.DictReader((tmp_path / "out.csv").read_text().splitlines())):
        assert [row["sorted_as"] for row in table] == ["cat", "(none)"]


def test_keep_folders_needs_sort_into(mct, tmp_path):
    status, _, errors = mct("predict", "--support", tmp_path, "--query", tmp_path, "--keep-folders")
    assert (status, "Give --sort-into" in errors) == (2, True)


def test_predictions_sort_their_files_and_refuse_images_from_memory(photo, tmp_path):
    probabilities = np.array([[0.2, 0.8]])
    Predictions(["cat", "dog"], probabilities, [str(photo)]).sort_into(tmp_path / "out")
    assert files(tmp_path / "out") == {"dog/1.jpg": "photo"}

    with pytest.raises(InputError, match="came from memory"):
        Predictions(["cat", "dog"], probabilities, [None]).sort_into(tmp_path / "other")
    assert not (tmp_path / "other").exists()
