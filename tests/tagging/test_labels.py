"""Where a tagger's examples come from."""

import json
import shutil

import pytest

from mct_tf import InputError, InputWarning
from mct_tf.io.inputs.labeled import find_labeled
from mct_tf.io.inputs.tagged import list_tagged
from tests.io.keywords.files import DARKTABLE_SIDECAR, write_photo

EXPECTED = {"a": ["cat", "dog"], "b": ["cat"], "c": []}


@pytest.fixture
def root(tmp_path):
    for name in "abc":
        write_photo(tmp_path / f"photos/{name}.png")
    return tmp_path / "photos"


def by_name(tagged):
    return {image.stem: labels for image, labels in zip(tagged.images, tagged.label_sets, strict=True)}


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("labels.csv", "path,labels\na.png,cat;dog\nb.png,cat\nc.png,(none)\n"),
        ("labels.csv", "path,label\r\na.png, dog ; cat;\r\nb.png,cat;cat\r\nc.png,(none)"),
        ("labels.csv", "a.png,cat;dog\nb.png,cat\nc.png,(none)\n"),
        ("labels.csv", 'path;labels\na.png;"cat;dog"\nb.png;cat\nc.png;(none)\n'),
        ("labels.csv", "path,label\na.png,cat\nb.png,cat\n./a.png,dog\nc.png,(none)\n"),
        ("labels.csv", "path,labels\na.png,\"['cat', 'dog']\"\nb.png,['cat']\nc.png,[]\n"),
        (
            "a.json",
            json.dumps([{"path": f"{name}.png", "labels": each or "(none)"} for name, each in EXPECTED.items()]),
        ),
    ],
)
def test_every_spelling_of_several_labels_gives_the_same(root, name, text):
    (root / name).write_text(text)
    assert by_name(list_tagged(root / name)) == by_name(list_tagged(root)) == EXPECTED


def test_an_unquoted_separator_is_refused_and_a_comma_is_noted(root):
    (file := root / "labels.csv").write_text("path;labels\na.png;cat;dog\nb.png;cat\n")
    with pytest.raises(InputError, match="more cells than the header"):
        list_tagged(file)
    file.write_text('path,labels\na.png,"cat,dog"\nb.png,cat\nc.png,dog')
    with pytest.warns(InputWarning, match="'cat,dog' is taken for one label"):
        list_tagged(file)


def test_sources_mix_and_copies_of_a_photo_are_one_example(root, tmp_path):
    (root / "a.xmp").write_text(DARKTABLE_SIDECAR)
    for label, name in (("cat", "a"), ("dog", "a"), ("cat", "b")):
        (tmp_path / "classes" / label).mkdir(parents=True, exist_ok=True)
        shutil.copy(root / f"{name}.png", tmp_path / "classes" / label)
    assert by_name(list_tagged([root, tmp_path / "classes"])) == {"a": ["Places|Lisbon", "cat", "dog"], "b": ["cat"]}


def test_python_objects(root):
    a, b, c = sorted(root.iterdir())
    assert by_name(list_tagged([a, b, c], ["dog;cat", ("cat",), None])) == EXPECTED
    assert by_name(list_tagged({"cat": [a, b], "dog": a, "(none)": c})) == EXPECTED


def test_a_classifier_points_to_tag(root):
    (file := root / "labels.csv").write_text("path,label\na.png,cat\na.png,dog\n")
    with pytest.raises(InputError, match="mct tag"):
        find_labeled(file)
    file.write_text("path,labels\na.png,cat;dog\nb.png,cat\nc.png,dog\n")
    with pytest.warns(InputWarning, match="mct tag"):
        find_labeled(file)
