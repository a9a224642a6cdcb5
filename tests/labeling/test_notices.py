"""The page says when another program has undone or mangled labels, and offers them back."""

import shutil

import pytest

from mct_tf.labeling.storage.mangled_names import is_mangled
from tests.labeling.conftest import saved
from tests.labeling.quick_job import started_quickly
from tests.labeling.tab import Tab
from tests.labeling.test_identity_of_rows import RELEASED, add_caption, edit


def opened(folder, **options):
    return Tab(started_quickly(folder, **options))


def lost(tab):
    return {tab.index["names"][number]: label for number, label in tab.state["lost"]}


@pytest.mark.parametrize("correction", ["dog", None])
@pytest.mark.parametrize("meanwhile", ["nothing", "restart", "rename", "caption"])
def test_a_stale_copy_that_undoes_a_correction_brings_a_notice(photos, correction, meanwhile):
    tab, file, name = opened(photos), photos / "labels.csv", "cat0.png"
    tab.label({name: "cat"})
    stale = file.read_bytes()
    tab.label({name: correction}, was="cat")
    if meanwhile == "rename":
        name = (photos / name).rename(photos / "tom.png").name
    elif meanwhile == "caption":
        add_caption(photos / name)
    tab.job.check_for_changes()
    assert lost(tab) == {}

    file.write_bytes(stale)
    if meanwhile == "restart":
        tab = opened(photos)
    assert lost(tab) == lost(opened(photos)) == {name: correction}
    tab.label({name: correction}, was="cat")
    assert lost(tab) == lost(opened(photos)) == {}


def test_an_undo_another_runs_change_and_a_fresh_start_bring_no_notice(photos):
    shutil.copy(photos / "cat0.png", photos / "copy.png")
    tab, other = opened(photos), opened(photos)
    tab.label({"cat0.png": "cat", "copy.png": "cat", "dog0.png": "dog"})
    tab.label({"cat0.png": "dog"}, was="cat")
    assert lost(tab) == lost(other) == {}
    other.label({"cat0.png": "cat", "dog0.png": None}, was="dog")
    assert lost(tab) == lost(other) == {}
    (photos / "labels.csv").unlink()
    assert lost(opened(photos)) == {}


@pytest.mark.parametrize(("name", "mangled"), [("007", "7"), ("1-2", "02-Jan"), ("żubr", "?ubr")])
def test_a_mangled_class_name_is_named_until_the_user_decides(photos, name, mangled):
    tab = opened(photos)
    tab.label({"cat0.png": name, "dog0.png": mangled})
    edit(photos / "labels.csv", f",{name},", f",{mangled},")

    for page in (tab, opened(photos), opened(photos)):
        assert f'"{name}" to "{mangled}"' in page.state["problems"][0]
        assert lost(page) == {"cat0.png": name}
    tab.post("accept-losses")
    assert tab.state["problems"] == opened(photos).state["problems"] == []


def test_a_class_that_is_renamed_on_the_page_is_not_taken_for_mangled(photos):
    tab = opened(photos)
    tab.label({"cat0.png": "007"})
    tab.label({"cat0.png": "7"}, was="007")
    assert (tab.state["problems"], lost(tab)) == ([], {})


def test_a_released_class_list_shows_that_a_name_was_mangled(tmp_path):
    folder = shutil.copytree(RELEASED, tmp_path / "released")
    edit(folder / "labels.csv", ",007,", ",7,")
    assert lost(opened(folder)) == lost(opened(folder)) == {"photos/2.webp": "007"}


@pytest.mark.parametrize(
    "pair",
    [
        *("1.10 1.1", "1e5 1.00E+05", "123456789012345 1.23457E+14", "true TRUE", "猫 ?", "a🦊 a??"),
        *("1-2 2-Jan", "1-2 01/02/2026", "3/4 2026-03-04", "1-2 46024", "1-2 1月2日", "SEPT2 2-Sep", "1:2 01:02"),
    ],
)
def test_what_spreadsheets_do_is_recognized(pair):
    assert is_mangled(*pair.split())


@pytest.mark.parametrize("pair", ["cat dog", "7 8", "1000 1001", "1-2 3-4", "1-2 kitten", "cat c?t", "café cafe"])
def test_an_ordinary_edit_is_not_taken_for_mangling(pair):
    assert not is_mangled(*pair.split())


def test_non_breaking_spaces_make_no_second_class(photos):
    (file := photos / "labels.csv").write_text("path,label\ncat0.png,cat\u00a0\n", "utf-8")
    tab = opened(photos)
    tab.label({"cat1.png": "\u00a0\u200b\u202fcat\u00a0"})
    assert (tab.state["classes"], saved(file)["cat1.png"]) == (["cat"], "cat")


def test_a_row_that_is_typed_while_the_page_is_open_gets_its_fingerprint_once_the_file_rests(photos):
    tab, file = opened(photos), photos / "labels.csv"
    file.write_text("path,label\ncat0.png,cat\n")
    tab.job.check_for_changes()
    assert "mct_fingerprint" not in file.read_text()
    tab.job.check_for_changes()
    (photos / "dog0.png").replace(photos / "cat0.png")
    assert opened(photos).state["classes"] == []


def test_the_column_of_the_support_file_is_used_and_shown_in_the_commands(photos):
    (support := photos.parent / "old.csv").write_text("path,label,species\nphotos/cat0.png,pet,cat\n")
    tab = opened(photos, support=[support], label_column="species")
    tab.label({"dog0.png": "dog"})
    assert tab.state["classes"] == ["cat", "dog"]
    assert all(
        "--label-column species" in command for name, command in tab.get("commands").json.items() if name != "obstacles"
    )
