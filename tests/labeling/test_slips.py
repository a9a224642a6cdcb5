"""In Chromium: no ordinary slip writes a wrong label."""

import pytest
from playwright.sync_api import expect

from mct_tf.labeling.job import Arguments, Job
from mct_tf.labeling.server import serving
from tests.labeling.conftest import MARKED, new_labels, press, section, settled, titles

pytestmark = pytest.mark.slow


def test_a_class_has_one_number_in_every_tab_whatever_is_renamed_refused_or_undone(page, visit):
    def rename(name, new):
        section(page, name).get_by_role("button", name="Rename or merge").click()
        page.keyboard.type(f"{new}\n")

    keys, other = page.locator("#class-buttons button"), visit(page.url)
    for name, message in (("(none)", "#message"), ("unknown", "#notices")):
        rename("cat", name)
        expect(page.locator(message)).to_contain_text("photos of no class")
    rename("cat", "tom")
    expect(other.locator("#class-buttons button")).to_have_text(["1 tom", "2 dog", "3 fox"])
    rename("dog", "fox")
    expect(page.locator("#question")).to_contain_text("Merge dog into fox?")
    press(page, "Enter")
    expect(keys).to_have_text(["1 tom", "3 fox"])
    press(page, "ControlOrMeta+z", "ControlOrMeta+z")
    for tab in (page, other):
        expect(tab.locator("#class-buttons button")).to_have_text(["1 cat", "2 dog", "3 fox"])
    press(page, "ControlOrMeta+Shift+z")
    expect(keys).to_have_text(["1 tom", "2 dog", "3 fox"])


def test_a_double_click_labels_one_photo_and_shift_stays_in_its_grid(page, photos):
    name = page.locator(MARKED).get_attribute("title")
    page.locator("#class-buttons").get_by_role("button", name="dog").dblclick()
    assert new_labels(page, photos) == {name: "dog"}

    cats = section(page, "cat").locator(".grid figure")
    last = titles(cats)[-2:]
    cats.nth(cats.count() - 2).click()
    press(page, *["Shift+ArrowRight"] * 3, "Shift+ArrowDown", "3", "Enter")
    assert new_labels(page, photos) == {name: "dog"} | dict.fromkeys(last, "fox")


def test_a_key_labels_only_what_is_on_the_screen(page, photos):
    name = page.locator(MARKED).get_attribute("title")
    page.locator("main").evaluate("main => main.scrollTo(0, main.scrollHeight)")
    press(page, "1", "Enter")
    expect(page.locator(MARKED)).to_be_in_viewport()
    assert new_labels(page, photos) == {}

    press(page, "Escape", "Shift+ArrowRight", "Space", "Shift+ArrowRight")
    enlarged = page.locator("#enlarged img").get_attribute("alt")
    press(page, "0", "Enter", "Escape")
    assert new_labels(page, photos) == {enlarged: "(none)"} and enlarged != name

    section(page, "fox").locator(".grid figure").last.click(modifiers=["ControlOrMeta"])
    press(page, "2", "Enter")
    expect(page.locator("#question")).to_contain_text("1 of the marked pictures is off the screen")
    press(page, "Escape")
    assert new_labels(page, photos) == {enlarged: "(none)"}


def test_a_name_that_is_nearly_a_classs_is_questioned(page, photos):
    names = titles(page.locator("#suggested figure"))
    for typed in ("Cat", "c at", "càt", "ca"):
        page.keyboard.type(f"{typed}\n")
        expect(page.locator("#question h2")).to_have_text("Did you mean cat?")
        press(page, "Enter")
    page.keyboard.type("fo\n")
    press(page, "Escape")
    expect(page.locator("#question")).to_be_hidden()
    press(page, "Escape")
    page.keyboard.type("do\n")
    page.get_by_role("button", name="New class “do”").click()
    assert new_labels(page, photos) == dict.fromkeys(names[:4], "cat") | {names[4]: "do"}


def test_enter_along_a_grid_always_comes_to_the_least_sure_photo(page, photos):
    grid, confirmed = section(page, "cat").locator(".grid figure"), []
    grid.first.click()
    for _ in range(5):
        expect(grid.first).to_have_attribute("aria-selected", "true")
        confirmed.append(titles(grid)[0])
        press(page, "Enter")
        settled(page)
        percents = [int(text[:-1]) for text in grid.locator("figcaption").all_text_contents()]
        assert percents[1:] == sorted(percents[1:])
    assert new_labels(page, photos) == dict.fromkeys(confirmed, "cat")


def test_letters_that_are_typed_during_loading_are_kept(photos, visit):
    job = Job(Arguments("cifar-fs", [photos], [], None))
    with serving(job, 0) as address:
        page = visit(address, wait=False)
        page.keyboard.type("ow")
        job.embed()
        name = page.locator(MARKED).get_attribute("title")
        page.keyboard.type("l\n")
        assert new_labels(page, photos) == {name: "owl"}
