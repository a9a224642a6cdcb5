"""What the page's server says stays true while photos, folders and classes change."""

import shutil
from pathlib import Path

import pytest

from mct_tf.io.inputs.support import join_support
from mct_tf.labeling import job as jobs
from mct_tf.labeling.job import Arguments, Job
from tests.helpers import write_classes
from tests.labeling.conftest import COUNT, KINDS, started
from tests.labeling.tab import Tab
from tests.labeling.test_commands import assert_sorts_as_the_page, words_of

pytestmark = pytest.mark.slow


def test_added_photos_are_counted_listed_and_read_a_few_at_a_time(photos, monkeypatch):
    monkeypatch.setattr(jobs, "MIN_PHOTOS_PER_CHECK", 4)
    tab = Tab(started(photos))
    write_classes(photos, ["new"], 10, 32)
    tab.job.check_for_changes()
    assert tab.index["waiting"] == 6
    assert [row["source"] for row in tab.rows()].count("not read yet") == 6 and len(tab.rows()) == 3 * COUNT + 10

    (photos / "cat0.png").unlink()
    tab.job.check_for_changes()
    assert tab.index["waiting"] == 2 and not tab.index["isPresent"][tab.number("cat0.png")]
    tab.job.check_for_changes()
    assert tab.index["waiting"] == 0 and sum(tab.index["isPresent"]) == 3 * COUNT + 9


def test_the_rest_of_a_split_burst_is_suggested(photos):
    tab = Tab(started(photos, group_by="([a-z]+)[0-9].png"))
    tab.label({f"{kind}{number}.png": kind for kind in KINDS for number in range(COUNT if kind != "fox" else 4)})
    [suggested] = tab.post("suggestions", {"count": 8, "passed_over": []}).json
    assert tab.index["names"][suggested] in [f"fox{number}.png" for number in range(4, COUNT)]


def test_sorting_again_gives_the_folders_that_the_page_shows(photos, mct, monkeypatch):
    monkeypatch.chdir(photos.parent)
    tab = Tab(started(photos))
    tab.label({"cat0.png": "dog", "dog0.png": "cat", "fox0.png": "(none)"})
    assert_sorts_as_the_page(tab, mct)
    Path("sorted/cat/notes.txt").write_text("mine")
    tab.label({"cat0.png": "tom"}, was="dog")
    tab.label({"dog0.png": "dog"}, was="cat")
    assert_sorts_as_the_page(tab, mct)
    assert len(list(Path("sorted").glob("*/*.png"))) == 3 * COUNT and Path("sorted/cat/notes.txt").exists()

    assert mct(*words_of(tab, "sort"), "--report", "a.html")[0] == 0
    none_section = Path("a.html").read_text().partition('<h2 title="(none)">')[2]
    assert "<b>your label</b> fox0.png" in none_section.partition("</section>")[0]


@pytest.mark.parametrize("is_page_open", [True, False])
def test_moving_an_example_corrects_its_label_after_its_class_was_renamed(photos, tmp_path, is_page_open):
    support = write_classes(tmp_path / "examples", ["cat", "dog", "fox"], 3, 24)
    tab = Tab(started(photos, support=[support]))
    for old, new in (("cat", "tom"), ("dog", "wolf")):
        tab.label({str(file): new for file in (support / old).iterdir()}, was=old)
    moved = [
        shutil.move(support / "cat/0.png", support / "dog/x.png"),
        shutil.move(support / "cat/1.png", support / "fox/x.png"),
    ]
    if is_page_open:
        tab.job.check_for_changes()
        assert [tab.state["labels"][tab.number(str(file))] for file in moved] == ["wolf", "fox"]
        examples = join_support([support, photos / "labels.csv"])
    else:
        with pytest.warns(match="renamed or moved"):
            examples = join_support([support, photos / "labels.csv"])
    assert [examples.given[next(each for each in examples.images if each.samefile(file))] for file in moved] == [
        "wolf",
        "fox",
    ]


def test_an_empty_example_folder_is_an_obstacle(photos, tmp_path):
    support = write_classes(tmp_path / "examples", ["cat", "dog"], 1, 24)
    tab = Tab(started(photos, support=[support]))
    assert tab.get("commands").json["obstacles"] == []
    (support / "dog/0.png").unlink()
    assert "class folders are empty" in tab.get("commands").json["obstacles"][0]


def test_a_restart_keeps_the_model_that_read_the_names(photos, text_model, capsys):
    first = Job(Arguments(None, [photos], [], None, classes="cat,dog"))
    first.embed()
    again = Job(Arguments(None, [photos], [], None))
    assert first.model == again.model == text_model and "as the last run did" in capsys.readouterr().err

    started(photos, model="cifar-fs")
    other = Job(Arguments(None, [photos], [], None))
    other.embed()
    assert "The last run used the model cifar-fs" in Tab(other).state["problems"][0]


def test_a_class_named_unknown_can_be_renamed_and_a_comma_blocks_nothing(photos, tmp_path, mct, monkeypatch, siglip):
    monkeypatch.chdir(tmp_path)
    Path("classes.txt").write_text("cat=small, furry\nunknown\n")
    tab = Tab(started(photos, model=siglip, classes="classes.txt"))
    assert tab.get("commands").json["obstacles"]
    assert tab.label({}, declared=[("unknown", None), ("dog", "")]).status_code == 200
    assert tab.state["classes"] == ["cat", "dog"]
    assert_sorts_as_the_page(tab, mct)
