import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from mct_tf import InputError, InputWarning
from mct_tf.cli.output.sorting import sort_into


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
