import os
import re
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from mct_tf import InputError, InputWarning
from mct_tf.io.inputs.support import join_support
from mct_tf.labeling.storage.label_store import ConflictError, LabelStore
from tests.helpers import class_images, encoded, write_classes

PNG = encoded(class_images("a", 1)[0])
AWKWARD = st.text(" ,;\"'=+-@#<>é猫0a", min_size=1, max_size=6)


def write(store, labels):
    with store.locked() as snapshot:
        store.write(snapshot, {store.path.parent / name: label for name, label in labels.items()})


def lines(store):
    """With `#` for each fingerprint."""
    return re.sub(r"v2-[0-9a-f]{16}-[0-9a-f]{6}", "#", store.path.read_text("utf-8-sig")).splitlines()


def read(store):
    return {Path(place).name: photo.label for place, photo in store.read().labeled.items()}


@given(st.dictionaries(AWKWARD.map("{}.png".format), AWKWARD.map(str.strip).filter(bool), min_size=1, max_size=4))
def test_any_names_come_back_from_the_store_and_from_support(labels):
    with tempfile.TemporaryDirectory() as folder:
        for name in labels:
            Path(folder, name).write_bytes(PNG)
        write(LabelStore(file := Path(folder, "labels.csv")), labels)

        assert read(LabelStore(file)) == labels
        assert {image.name: label for image, label in join_support([file]).given.items()} == labels


def test_the_file_is_plain_and_holds_no_formula(photos):
    write(store := LabelStore(photos.parent / "labels.csv"), {"photos/cat0.png": "=1+1", "photos/dog0.png": "dog"})
    write(store, {"photos/dog0.png": None, "photos/fox0.png": "(none)"})
    assert lines(store) == ["path,label,mct_fingerprint", "photos/cat0.png,'=1+1,#", "photos/fox0.png,(none),#"]
    assert store.path.read_bytes().count(b"\r\n") == 3


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.filterwarnings("ignore:.*is not UTF-8")
def test_what_a_spreadsheet_saved_is_kept(photos, encoding):
    write(store := LabelStore(photos / "labels.csv"), {"cat0.png": "cat"})
    rows = ["My photos;;", "Label;note;Path", "café;blurred;cat0.png", "dog;;gone.png", "dog;mine;dog0.png"]
    store.path.write_bytes("\r\n".join(rows).encode(encoding))

    write(store, {"fox0.png": "fox", "dog0.png": None})

    kept = [rows[0], f"{rows[1]};mct_fingerprint", f"{rows[2]};#", f"{rows[3]};"]
    assert lines(store) == [*kept, ";mine;dog0.png;#", "fox;;fox0.png;#"]
    assert read(store) == {"cat0.png": "café", "fox0.png": "fox"}
    assert "gone.png" in store.read().problems[0]


def test_rows_that_disagree_are_named_until_the_photo_is_labeled_again(photos):
    (store := LabelStore(photos / "labels.csv")).path.write_text("path,label\ncat0.png,cat\n./cat0.png,dog\n")
    assert read(store) == {} and "is 'dog', but 'cat' in line 2" in store.read().problems[0]
    write(store, {"cat0.png": "cat"})
    assert (read(store), store.read().problems) == ({"cat0.png": "cat"}, [])


@pytest.mark.parametrize(("text", "message"), [("file,class\na,b\n", "--support"), ('path,label\n"a,b\n', "not valid")])
def test_a_file_that_is_not_understood_is_not_written(photos, text, message):
    (store := LabelStore(photos / "labels.csv")).path.write_text(text)
    with pytest.raises(InputError, match=message):
        write(store, {"cat0.png": "cat"})
    assert store.path.read_text() == text


def test_notes_of_several_lines_formulas_and_comments_stay_and_the_file_is_read_as_support_reads_it(photos):
    note = '"one, two\nthree, four\nfive"'
    rows = [
        "path,label,note",
        "# Day, 1",
        f"cat0.png,cat,{note}",
        "",
        f"dog0.png,dog,{note}",
        "fox0.png,fox,=A1",
    ]
    (store := LabelStore(photos / "labels.csv")).path.write_bytes("\r\n".join(rows).encode())

    write(store, {"cat0.png": "owl", "fox0.png": "owl", "cat1.png": "cat"})

    changed = [line.replace(",cat,", ",owl,").replace(",fox,", ",owl,") for line in rows]
    changed = [f"{line},#" if ".png" in line else line for line in [*changed[1:], "cat1.png,cat,"]]
    assert lines(store) == "\n".join(["path,label,note,mct_fingerprint", *changed]).splitlines()
    assert read(store) == {image.name: label for image, label in join_support([store.path]).given.items()}
    assert (len(read(store)), store.read().problems) == (4, [])


@pytest.mark.parametrize("title", ["", '"Birds" 2024\n', 'Screens,"12 inch\n'])
def test_stray_quotation_marks_in_titles_and_notes_cost_no_label(photos, title):
    rows = 'path,label,note\ncat0.png,cat, "big\ndog0.png,dog, "a" b\nfox0.png,fox,5"\n'
    (store := LabelStore(photos / "labels.csv")).path.write_text(title + rows)
    write(store, {"dog0.png": "owl"})
    assert read(store) == {"cat0.png": "cat", "dog0.png": "owl", "fox0.png": "fox"}


def test_an_edit_in_the_middle_of_a_write_wins(photos):
    store = LabelStore(photos / "labels.csv")
    with store.locked() as snapshot, pytest.raises(ConflictError):
        store.path.write_text("path,label\ndog0.png,dog\n")
        store.write(snapshot, {photos / "cat0.png": "cat"})
    assert read(store) == {"dog0.png": "dog"}


def test_a_failed_write_leaves_the_earlier_labels(photos, monkeypatch):
    def fail(_):
        raise OSError(28, "")

    write(store := LabelStore(photos / "labels.csv"), {"cat0.png": "cat"})
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(InputError, match="No space"):
        write(store, {"dog0.png": "dog"})
    assert read(store) == {"cat0.png": "cat"}


def test_a_deleted_photos_label_does_not_pass_to_a_namesake(photos):
    write(store := LabelStore(photos / "labels.csv"), {"cat0.png": "cat", "dog0.png": "label", "fox0.png": "label"})
    write(store, {"fox1.png": "(none)"})
    (photos / "fox1.png").unlink()
    assert list(join_support([store.path]).by_class) == ["cat", "label"]
    (photos / "trip").mkdir()
    (photos / "cat0.png").unlink()
    (photos / "cat1.png").rename(photos / "trip/cat0.png")

    assert read(LabelStore(store.path)) == {"dog0.png": "label", "fox0.png": "label"}
    with pytest.raises(InputError, match=r"'cat0\.png' is missing"):
        join_support([store.path])


def test_paths_hold_through_linked_folders(photos, tmp_path):
    (inner := tmp_path / "deep/er").mkdir(parents=True)
    (inner / "linked").symlink_to(photos)
    (tmp_path / "short").symlink_to(inner)
    store = LabelStore(tmp_path / "short/labels.csv")
    with store.locked() as snapshot:
        store.write(snapshot, {tmp_path / "short/linked/cat0.png": "cat", photos / "dog0.png": "dog"})
    assert lines(store)[1:] == ["linked/cat0.png,cat,#", "../../photos/dog0.png,dog,#"]
    assert read(store) == {"cat0.png": "cat", "dog0.png": "dog"}


@pytest.mark.filterwarnings("ignore:Leaving")
def test_a_labeled_folder_of_photos_among_class_folders_is_no_class(photos):
    write(store := LabelStore(photos / "labels.csv"), {"cat0.png": "cat"})
    assert list(join_support([write_classes(photos.parent, ["owl"], 1), store.path]).by_class) == ["owl", "cat"]


def supported(file):
    return {image.name: label for image, label in join_support([file]).given.items()}


@pytest.mark.parametrize("name", ["cat0.png", "CAT0.PNG"])
def test_a_new_photo_of_the_same_name_takes_no_label(photos, name):
    write(store := LabelStore(photos / "labels.csv"), {"cat0.png": "cat", "dog0.png": "dog"})
    (photos / "cat0.png").unlink()
    (photos / "fox0.png").rename(photos / name)
    store.forget_photos()

    assert read(store) == {"dog0.png": "dog"}
    with pytest.raises(InputError, match=r"line 2: cat0\.png is no longer the photo that was labeled"):
        join_support([store.path])
    write(store, {name: "fox"})
    with pytest.warns(InputWarning, match="whose name another labeled photo has taken"):
        assert supported(store.path) == {name: "fox", "dog0.png": "dog"}


@pytest.mark.parametrize("labels", ["photos/labels.csv", "elsewhere/labels.csv"])
def test_labels_follow_photos_that_are_renamed_or_swap_their_names(photos, labels):
    (file := photos.parent / labels).parent.mkdir(exist_ok=True)
    write(LabelStore(file), {photos / f"{kind}0.png": kind for kind in ("cat", "dog", "fox")})
    (photos / "trip").mkdir()
    for old, new in (("cat0", "spare"), ("dog0", "cat0"), ("spare", "dog0"), ("fox0", "trip/reynard")):
        (photos / f"{old}.png").rename(photos / f"{new}.png")
    expected = {"dog0.png": "cat", "cat0.png": "dog", "reynard.png": "fox"}

    with pytest.warns(InputWarning, match="3 photos renamed or moved"):
        assert supported(file) == read(LabelStore(file)) == expected
    write(LabelStore(file), {})
    assert (read(again := LabelStore(file)), again.read().problems) == (expected, [])


@pytest.mark.parametrize("note", [b"five stars", bytes(60_000)], ids=["short", "long"])
def test_a_jpeg_stays_the_same_photo_when_it_gets_tags(photos, note):
    Image.effect_noise((900, 900), 60).save(photo := photos / "new.jpg", quality=95)
    write(store := LabelStore(photos / "labels.csv"), {"new.jpg": "cat"})
    content = photo.read_bytes()
    photo.write_bytes(content[:2] + 5 * (b"\xff\xfe" + (2 + len(note)).to_bytes(2) + note) + content[2:])
    assert supported(store.path) == {"new.jpg": "cat"}


def test_a_released_file_opens_whole_and_gains_fingerprints_at_its_next_change(photos):
    released = "path,label\r\ncat0.png,'=cat\r\n./dog0.png,dog\r\nfox0.png,(none)\r\nfox1.png,big,fox\r\n"
    (store := LabelStore(photos / "labels.csv")).path.write_bytes(released.encode())
    assert read(store) == (labels := {"cat0.png": "=cat", "dog0.png": "dog", "fox0.png": "(none)"})
    write(store, {"cat1.png": "cat"})
    store.forget_photos()
    assert read(store) == labels | {"cat1.png": "cat"}
    assert lines(store)[1:4] == [f"{line},#" for line in released.split()[1:4]]
    assert "line 5: it has more cells" in store.read().problems[0]


def test_an_unknown_fingerprint_is_not_taken_on_trust(photos):
    (file := photos / "labels.csv").write_text("path,label,mct_fingerprint\ncat0.png,cat,v2-abc\n")
    with pytest.raises(InputError, match=r"line 2.*later release"):
        join_support([file])


@pytest.mark.parametrize("is_inside", [False, True])
def test_nothing_is_written_while_the_folder_is_away(photos, monkeypatch, is_inside):
    monkeypatch.chdir(photos)
    write(store := LabelStore((Path() if is_inside else photos) / "labels.csv"), {"cat0.png": "cat"})
    away = photos.rename(photos.with_name("away"))
    with pytest.raises(InputError, match="renamed, moved or disconnected"):
        write(store, {"dog0.png": "dog"})
    assert not photos.exists()
    away.rename(photos)
    assert read(store) == {"cat0.png": "cat"}


def test_the_page_makes_no_guess_a_fact(photos):
    (file := photos.parent / "labels.csv").write_text("path,label\ncat0.png,cat\n")
    with pytest.raises(InputError, match="lead to no photo from its own folder"):
        write(LabelStore(file), {"photos/dog0.png": "dog"})


@pytest.mark.filterwarnings("ignore:.*renamed or moved")
def test_a_renamed_photo_keeps_its_label_beside_a_copy_and_under_its_classs_name(photos):
    (photos / "labels.csv").write_text("path,label\npath,label\n")
    write(store := LabelStore(photos / "labels.csv"), {"cat0.png": "cat", "dog0.png": "dog"})
    shutil.copytree(photos, photos / "copies", ignore=shutil.ignore_patterns("*.csv"))
    for kind in ("cat", "dog"):
        (photos / f"{kind}0.png").rename(photos / f"{kind}.png")
    assert supported(store.path) == {"cat.png": "cat", "dog.png": "dog"}


def test_the_row_of_a_deleted_copy_brings_no_label_back(photos):
    shutil.copy(photos / "cat0.png", photos / "copy.png")
    write(store := LabelStore(photos / "labels.csv"), {"cat0.png": "cat", "copy.png": "cat"})
    (photos / "copy.png").unlink()
    write(LabelStore(store.path), {"cat0.png": None})
    assert read(store) == {}


def test_appending_rows_gives_what_a_whole_write_and_a_fresh_read_give(photos):
    stores = [LabelStore(photos / name) for name in ("a.csv", "b.csv")]
    labels = {photos / "dog1.png": '=é, "x"', photos / "fox1.png": "fox"}
    for store in stores:
        store.path.write_text('My title\n\nlabel;path;note\ncat;cat0.png;"two\nlines"\n')
        assert store.append(store.read(), labels) is None, "Its rows still lack their fingerprints."
        store.write(store.read(), {})
    appended = stores[0].append(stores[0].read(), labels)
    fresh = LabelStore(stores[0].path).read()
    assert appended.content == stores[1].write(stores[1].read(), labels).content == fresh.content
    assert (appended.lines, appended.table, appended.labeled) == (fresh.lines, fresh.table, fresh.labeled)
    assert stores[0].append(appended, {photos / "fox1.png": "cat"}) is None
