import re
import shutil

import pytest

from mct_tf import InputError, InputWarning
from mct_tf.io.inputs.labeled import find_labeled
from mct_tf.io.keywords import reading
from mct_tf.io.keywords.reading import read_keywords
from tests.io.keywords.files import DARKTABLE_SIDECAR, exiftool, needs_exiftool, write_photo

pytestmark = needs_exiftool


def keywords_of(photo):
    return read_keywords([photo]).get(photo, [])


@pytest.mark.parametrize("suffix", ["jpg", "png", "webp", "tif"])
def test_embedded_xmp_is_read(tmp_path, suffix):
    photo = write_photo(tmp_path / f"a.{suffix}")
    exiftool(photo, "-Subject=Owl", "-Subject=AC/DC", "-Subject=Birds", "-HierarchicalSubject=Birds|Owl")
    assert keywords_of(photo) == ["AC/DC", "Birds|Owl"]


@pytest.mark.parametrize("encoding", [[], ["-CodedCharacterSet=utf8"]])
@pytest.mark.parametrize("suffix", ["jpg", "tif"])
def test_iptc_is_read_in_either_encoding(tmp_path, encoding, suffix):
    photo = write_photo(tmp_path / f"a.{suffix}")
    exiftool(photo, *encoding, "-IPTC:Keywords=Café", "-IPTC:Keywords=tea")
    assert keywords_of(photo) == ["Café", "tea"]


@pytest.mark.parametrize("name", ["a.xmp", "a.XMP", "a.jpg.xmp"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_sidecar_overrules_the_photo(tmp_path, name, encoding):
    photo = write_photo(tmp_path / "a.jpg")
    exiftool(photo, "-Subject=removed since")
    (tmp_path / name).write_text(DARKTABLE_SIDECAR.replace("UTF-8", encoding.removesuffix("-sig")), encoding)
    assert keywords_of(photo) == ["Places|Lisbon"]


def test_digikams_list_gives_the_hierarchy(tmp_path):
    exiftool(tmp_path / "a.jpg.xmp", "-TagsList=Birds/Owl", "-Subject=Owl")
    assert keywords_of(write_photo(tmp_path / "a.jpg")) == ["Birds|Owl"]


def test_a_short_name_that_fits_two_photos_is_neithers(tmp_path):
    (tmp_path / "a.xmp").write_text(DARKTABLE_SIDECAR)
    assert read_keywords([write_photo(tmp_path / "a.jpg"), write_photo(tmp_path / "a.png")]) == {}


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (DARKTABLE_SIDECAR[:400], "not valid XML"),
        ("<html/>", "not XMP"),
        (DARKTABLE_SIDECAR.replace("<!-- a comment -->", '<!DOCTYPE x [<!ENTITY e "text">]>'), "DOCTYPE"),
        (DARKTABLE_SIDECAR + " " * 5000, "too much for a sidecar"),
    ],
)
def test_a_bad_sidecar_is_named_and_stops_nothing(tmp_path, monkeypatch, content, reason):
    monkeypatch.setattr(reading, "MAX_SIDECAR_BYTES", 4000)
    photos = [write_photo(tmp_path / name) for name in ("a.jpg", "b.jpg")]
    (tmp_path / "a.xmp").write_text(content)
    (tmp_path / "b.xmp").write_text(DARKTABLE_SIDECAR)
    with pytest.warns(InputWarning, match=rf"a\.xmp .*{reason}"):
        assert list(read_keywords(photos)) == photos[1:]


def write_library(root, folder):
    for name, keywords in {"1": ["Birds|Owl"], "2": ["Birds|Jay"], "3": ["Birds|Jay", "Lisbon"], "4": []}.items():
        photo = write_photo(root / folder / f"{name}.jpg")
        if keywords:
            exiftool(photo, *(f"-HierarchicalSubject={keyword}" for keyword in keywords))
    return root


@pytest.mark.parametrize("folder", [".", "2024/Lisbon", "DCIM/100CANON"])
def test_keywords_label_a_folder_that_has_no_class_folders(tmp_path, folder):
    root = write_library(tmp_path / "library", folder)
    for path in (root, tmp_path / shutil.make_archive(str(tmp_path / "zipped"), "zip", root)):
        with pytest.warns(InputWarning, match=r"1 photo with several keywords: .*3\.jpg.*mct tag"):
            assert find_labeled(path).labels == ["Birds|Jay", "Birds|Owl"]


def test_class_folders_win_unless_keywords_are_asked_for(tmp_path):
    write_library(tmp_path, "birds")
    with pytest.warns(InputWarning, match="--label-column keywords"):
        assert find_labeled(tmp_path).classes == ["birds"]
    assert find_labeled(tmp_path, label_column="keywords:Birds").labels == ["Birds|Jay", "Birds|Jay", "Birds|Owl"]
    with pytest.raises(InputError, match=re.escape("has a keyword below 'Fish'")):
        find_labeled(tmp_path, label_column="keywords:Fish")
