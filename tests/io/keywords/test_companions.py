"""Raw files, and the files that go along with a photo."""

import numpy as np
import pytest

from mct_tf import InputWarning
from mct_tf.export.client.encoding import encode_for_server
from mct_tf.io.files.finding import find_images
from mct_tf.io.images.capture_time import read_capture_time
from mct_tf.io.images.decoding import read_rgb
from mct_tf.io.inputs.queries import find_queries
from mct_tf.io.keywords.keyword import Keyword
from mct_tf.io.keywords.reading import read_keywords
from mct_tf.io.keywords.writing import write_keywords
from mct_tf.io.sort_record import RECORD_NAME
from mct_tf.io.sorting import sort_into
from tests.helpers import class_images
from tests.io.keywords.files import DARKTABLE_SIDECAR, write_dng, write_photo

PREVIEW = class_images("raw", 1, 60)[0, :40]


def names_in(folder):
    files = [file for file in folder.rglob("*") if file.is_file() and file.name != RECORD_NAME]
    return sorted(file.relative_to(folder).as_posix() for file in files)


def test_a_raw_file_is_read_by_its_upright_preview(tmp_path):
    raw = write_dng(tmp_path / "a.DNG", PREVIEW, orientation=6)
    assert find_images(tmp_path) == [raw]
    np.testing.assert_array_equal(read_rgb(raw), np.rot90(PREVIEW, -1))
    np.testing.assert_array_equal(read_rgb(encode_for_server(raw)), read_rgb(raw))
    assert str(read_capture_time(raw).time) == "2024-05-17 10:20:30"
    assert read_rgb(write_dng(tmp_path / "b.dng", PREVIEW[:8, :8])).shape == (32, 48, 3), "It is developed."


@pytest.mark.filterwarnings("error")
def test_a_raw_file_and_its_jpeg_are_one_photo(tmp_path):
    jpeg = write_photo(tmp_path / "a.jpg")
    write_dng(tmp_path / "a.dng", PREVIEW)
    (tmp_path / "a.MOV").write_text("video")
    (tmp_path / "a.xmp").write_text(DARKTABLE_SIDECAR)
    lone = write_dng(tmp_path / "b.dng", PREVIEW)
    assert find_images(tmp_path) == find_queries(sorted(tmp_path.iterdir())).images == [jpeg, lone]
    assert read_keywords([jpeg, lone]) == {jpeg: ["Places|Lisbon"]}
    write_keywords({jpeg: ["cat"], lone: ["cat"]})
    assert [name for name in names_in(tmp_path) if name.endswith("xmp")] == ["a.jpg.xmp", "a.xmp", "b.xmp"]


def test_companions_go_along_and_take_the_copys_name(tmp_path):
    photos = [write_photo(tmp_path / folder / "a.jpg") for folder in "12"]
    for name in ("a.jpg.xmp", "a.xmp", "a.NEF", "a.NEF.xmp", "a.MOV", "a.txt", "ab.xmp"):
        (tmp_path / "2" / name).write_text(name)
    for _ in range(2):
        sort_into(tmp_path / "out", dict.fromkeys(photos, "cat"))
        expected = [f"cat/a (2).{suffix}" for suffix in ("MOV", "NEF", "NEF.xmp", "jpg", "jpg.xmp", "xmp")]
        assert names_in(tmp_path / "out") == [*expected, "cat/a.jpg"]
    (tmp_path / "2/a.xmp").write_text("edited")
    with pytest.warns(InputWarning, match=r"did not go along.*a\.xmp"):
        sort_into(tmp_path / "out", dict.fromkeys(photos, "cat"))
    assert (tmp_path / "out/cat/a (2).xmp").read_text() == "a.xmp"


def test_only_a_keywords_levels_become_folders(tmp_path):
    labels = [Keyword("Birds|Owl"), Keyword("AC/DC"), Keyword("..|x"), "a|b", "c/d"]
    sort_into(tmp_path / "out", {write_photo(tmp_path / "1.jpg"): labels})
    folders = ["%2E%2E/x", "AC%2FDC", "Birds/Owl", "a%7Cb", "c/d"]
    assert names_in(tmp_path / "out") == [f"{folder}/1.jpg" for folder in folders]


@pytest.mark.filterwarnings("ignore:.*also holds these files")
def test_tidy_removes_only_what_it_wrote_and_never_a_last_copy(tmp_path):
    moved, edited, deleted, foreign = (write_photo(tmp_path / f"in/{name}.jpg") for name in "abcd")
    out = tmp_path / "out"
    (tmp_path / "in/a.xmp").write_text("first")
    sort_into(out, {foreign: "cat"})
    sort_into(out, {moved: "fox", edited: "cat", deleted: "cat", foreign: "cat"}, tidy=True)
    (out / "cat/b.jpg").write_text("retouched")
    deleted.unlink()

    for sidecar in ("second", "third"):
        (tmp_path / "in/a.xmp").write_text(sidecar)
        sort_into(out, dict.fromkeys([moved, edited, foreign], "dog"), tidy=True)
        assert names_in(out) == [
            "cat/b.jpg",
            "cat/c.jpg",
            "cat/d.jpg",
            "dog/a.jpg",
            "dog/a.xmp",
            "dog/b.jpg",
            "dog/d.jpg",
        ]
        assert (out / "dog/a.xmp").read_text() == sidecar and not (out / "fox").exists()
