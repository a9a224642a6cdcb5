"""In Chromium: search, stacks, many labels at once, the enlarged view, and the notices."""

import shutil

import pytest
from PIL import Image
from playwright.sync_api import expect

from mct_tf.labeling.server import serving
from tests.labeling.conftest import COUNT, MARKED, START, saved, section, settled, started, titles

pytestmark = pytest.mark.slow


def test_what_a_search_finds_is_labeled_together(page, photos):
    page.keyboard.press("ControlOrMeta+f")
    page.keyboard.type("7.PNG\n")
    expect(page.locator("#found figure")).to_have_count(3)
    page.keyboard.press("ArrowDown")
    page.keyboard.press("ControlOrMeta+a")
    page.keyboard.type("seven\n")
    settled(page)
    assert saved(photos / "labels.csv") == START | {f"{kind}7.png": "seven" for kind in ("cat", "dog", "fox")}

    section(page, "fox").locator(".examples figure").click()
    page.get_by_role("button", name="More like this").click()
    expect(page.locator("#found h2")).to_have_text("Like fox0.png")
    assert sorted(titles(page.locator("#found figure"))[:COUNT]) == [f"fox{number}.png" for number in range(COUNT)]


def test_the_rest_of_a_class_is_confirmed_undone_and_redone(page, photos):
    section(page, "dog").get_by_role("button", name="Confirm the rest").click()
    page.get_by_role("button", name="Label all 7").click()
    dogs = START | {f"dog{number}.png": "dog" for number in range(COUNT)}
    for button, expected in (("Undo", dogs), ("Redo", START), ("Keys", dogs)):
        settled(page)
        assert saved(photos / "labels.csv") == expected
        page.get_by_role("button", name=button, exact=True).click()


def test_copies_are_one_stack_with_one_label_until_it_is_opened(photos, visit):
    shutil.copy(photos / "cat1.png", photos / "cat1 copy.png")
    Image.open(photos / "cat1.png").save(photos / "cat1.bmp")
    (file := photos / "labels.csv").write_text("path,label\ncat0.png,cat\ndog0.png,dog\n")
    with serving(started(photos), 0) as address:
        page, copies = visit(address), ["cat1 copy.png", "cat1.bmp", "cat1.png"]
        stack = section(page, "cat").locator("figure").filter(has_text="×3")  # noqa: RUF001
        stack.locator("img").click()
        page.keyboard.press("Enter")
        settled(page)
        assert [saved(file)[name] for name in copies] == ["cat"] * 3

        stack.get_by_role("button").click()
        assert titles(page.locator("#found figure")) == copies
        page.keyboard.type("0\n")
        settled(page)
        assert [saved(file)[name] for name in copies] == ["(none)", "cat", "cat"]


def test_the_enlarged_view_zooms_and_stays_open_into_the_next_round(page, photos):
    picture, first = page.locator("#enlarged img"), titles(page.locator("#suggested figure"))
    page.keyboard.press("Space")
    width = picture.bounding_box()["width"]
    page.get_by_role("button", name="Zoom in").click()
    assert picture.bounding_box()["width"] > 1.9 * width
    for name in first:
        expect(picture).to_have_attribute("alt", name)
        page.keyboard.type("0\n")
    expect(page.locator("#suggested figure.labeled")).to_have_count(0)
    expect(picture).to_have_attribute("alt", page.locator(MARKED).get_attribute("title"))
    assert picture.get_attribute("alt") not in first
    page.get_by_role("button", name="Close Esc").click()
    expect(page.locator("#enlarged")).to_be_hidden()


def test_names_sort_the_folder_before_any_label_and_words_search_it(photos, visit, siglip):
    with serving(started(photos, model=siglip, classes="cat,dog"), 0) as address:
        page = visit(address)
        page.get_by_role("button", name="Add classes").click()
        page.keyboard.type("owl, fox = a vixen\n")
        expect(page.locator("#class-buttons button")).to_have_text(["1 cat", "2 dog", "3 owl", "4 fox"])
        section(page, "owl").get_by_role("button", name="Remove").click()
        expect(page.locator("#class-buttons button")).to_have_count(3)
        page.get_by_label("Search").fill("an animal")
        page.keyboard.press("Enter")
        expect(page.locator("#found")).to_contain_text("best matches of the words")
        page.get_by_role("button", name="Results").click()
        expect(page.locator("#sort")).to_contain_text("--classes 'cat,dog,fox=a vixen'")


def test_the_page_follows_the_folder_and_repairs_the_file(page, photos):
    marked, problems = page.locator(MARKED).get_attribute("title"), page.locator("#notices")
    Image.open(photos / "dog0.png").rotate(90).save(photos / "new.png")
    for name in (marked, "cat0.png"):
        (photos / name).unlink()
    expect(page.locator("#total")).to_have_text(str(3 * COUNT - 1))
    expect(page.locator("#message")).to_contain_text("The folder has changed")
    assert not {marked, "cat0.png"} & set(titles(page.locator("main figure"))) and not page.locator(MARKED).count()
    problems.get_by_role("button", name="Drop 1 row").click()
    page.keyboard.press("Enter")
    expect(problems).to_be_empty()

    (file := photos / "labels.csv").write_text("")
    expect(problems).to_contain_text("removed or changed 2 labels")
    problems.get_by_role("button", name="Put back").click()
    expect(problems).to_be_empty()
    assert saved(file) == {"dog0.png": "dog", "fox0.png": "fox"}


def test_a_phones_window_keeps_the_classes_and_breaks_no_option(page):
    page.set_viewport_size({"width": 375, "height": 700})
    for part in ("nav", "#title", "#unsure", "#show-results", "#enlarge", "#selection"):
        expect(page.locator(part)).to_be_in_viewport(ratio=0.99)
    page.get_by_role("button", name="Results").click()
    expect(page.locator("#sort")).to_contain_text("--sort-into")
    assert set(
        page.locator("code span").evaluate_all("spans => spans.map((each) => each.getClientRects().length)")
    ) == {1}
