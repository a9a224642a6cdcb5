"""In Chromium: typed text never labels a photo by itself, and is never dropped unseen."""

import pytest
from playwright.sync_api import expect

from mct_tf.labeling.server import serving
from tests.labeling.conftest import marked, new_labels, press, saved, section, settled, started, titles

pytestmark = pytest.mark.slow


def suggested(page):
    return titles(page.locator("#suggested figure"))


def test_keys_go_on_typing_in_the_search_field_after_enter(page, photos):
    press(page, "ControlOrMeta+k", "ControlOrMeta+f")
    page.keyboard.type("dog\n3")
    expect(page.locator("#mode")).to_have_text("Keys search")
    assert titles(page.locator("#found figure")) == ["dog3.png"] and new_labels(page, photos) == {}
    press(page, "ArrowDown")
    expect(page.locator("#mode")).to_have_text("Digits label")
    press(page, "2")
    assert new_labels(page, photos) == {"dog3.png": "dog"}


@pytest.mark.parametrize("gesture", ["ctrl-click", "mark all", "double click"])
def test_a_typed_name_outlasts_any_way_of_marking(page, photos, gesture):
    cats = section(page, "cat").locator(".grid figure")
    cats.first.click()
    page.keyboard.type("mo")
    if gesture == "ctrl-click":
        cats.nth(2).click(modifiers=["ControlOrMeta"])
    elif gesture == "mark all":
        section(page, "cat").get_by_role("button", name="Mark all").click()
    else:
        cats.nth(1).locator("img").dblclick()
    names = marked(page)
    page.keyboard.type("th\n")
    assert len(names) == {"ctrl-click": 2, "mark all": 7, "double click": 1}[gesture]
    assert new_labels(page, photos) == dict.fromkeys(names, "moth")


def test_a_name_may_begin_with_anything(photos, visit):
    with serving(started(photos), 0) as address:
        page = visit(address)
        names = ["80", "747", "3d model", "=sum", "-ve", "+ve", "/x"]
        files = suggested(page)
        page.keyboard.type("80\n747\n3d model\n ")
        expect(page.locator("#enlarged")).to_be_visible()
        page.keyboard.type("\n".join(names[3:]) + "\n")
        settled(page)
        assert [label.removeprefix("'") for label in map(saved(photos / "labels.csv").get, files[:7])] == names

        page.keyboard.type("1\n")
        expect(page.locator("#question")).to_contain_text("It is also the number for 80")


def test_a_number_needs_enter_unless_quick_keys_are_on(page, photos):
    files = suggested(page)
    page.keyboard.type("2")
    expect(page.locator("#apply")).to_contain_text("Label as dog")
    expect(page.locator("#mode")).to_have_text("Keys type")
    assert new_labels(page, photos) == {}
    page.keyboard.type("\n7\n")
    expect(page.locator("#question")).to_contain_text("No class has the number 7")
    press(page, "Enter", "Escape", "ControlOrMeta+k")
    page.keyboard.type("3080\n")
    assert new_labels(page, photos) == dict(zip(files, ["dog", "fox", "(none)", "80"], strict=False))


def test_undo_works_in_the_empty_field_and_erasing_text_removes_no_label(page, photos):
    page.keyboard.type("owl\n")
    page.locator("#name").click()
    press(page, "ControlOrMeta+z")
    assert new_labels(page, photos) == {}

    section(page, "cat").locator(".examples figure").click()
    page.keyboard.type("x")
    press(page, "ControlOrMeta+Backspace", "ControlOrMeta+Backspace")
    settled(page)
    assert saved(photos / "labels.csv")["cat0.png"] == "cat"


def test_the_keys_of_an_input_method_only_compose(page, photos):
    [file] = marked(page)
    press(page, "ControlOrMeta+k")
    browser = page.context.new_cdp_session(page)

    def key_of_input_method(key):
        browser.send("Input.dispatchKeyEvent", {"type": "rawKeyDown", "key": key, "windowsVirtualKeyCode": 229})

    key_of_input_method("Process")
    browser.send("Input.imeSetComposition", {"text": "mao", "selectionStart": 3, "selectionEnd": 3})
    for key in ("1", " ", "ArrowDown", "Enter"):
        key_of_input_method(key)
    browser.send("Input.insertText", {"text": "猫"})
    key_of_input_method("Enter")
    assert new_labels(page, photos) == {}
    press(page, "Enter")
    assert new_labels(page, photos) == {file: "猫"}


def test_a_name_that_is_typed_past_a_question_does_not_answer_it(page, photos):
    page.keyboard.type("ca\nred fox\n")
    expect(page.locator("#question")).to_contain_text("What you typed was not used")
    assert new_labels(page, photos) == {}
