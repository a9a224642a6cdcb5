"""In Chromium: no action changes more than the user can see, and none loses their place."""

import shutil

import pytest
from playwright.sync_api import expect

from mct_tf.labeling.server import serving
from tests.helpers import class_images, encoded
from tests.labeling.conftest import MARKED, marked, new_labels, press, saved, section, settled, started, titles

pytestmark = pytest.mark.slow
BURST_RULE = r"b\d_(\w+)\.png"
MIXED = [f"b{number}_mixed.png" for number in range(6)]


def search(page, text):
    press(page, "ControlOrMeta+f")
    page.keyboard.type(text)
    press(page, "ArrowDown")


def scroll_top(page):
    return page.locator("main").evaluate("main => main.scrollTop")


@pytest.fixture
def bursts(photos):
    """The photos, with a burst of three cats and three dogs, and one of three foxes."""
    frames = [*class_images("cat", 11, 32)[8:], *class_images("dog", 11, 32)[8:]]
    for name, pixels in zip(MIXED, frames, strict=True):
        (photos / name).write_bytes(encoded(pixels))
    for number, pixels in enumerate(class_images("fox", 11, 32)[8:]):
        (photos / f"b{number}_foxes.png").write_bytes(encoded(pixels))
    return photos


def test_a_stack_whose_frames_differ_is_marked_and_shown_before_it_is_labeled(bursts, visit, mct):
    with serving(started(bursts, group_by=BURST_RULE), 0) as address:
        page = visit(address)
        search(page, "_")
        expect(page.locator("#found .stack")).to_have_text(["×3", "≠6"])  # noqa: RUF001
        page.keyboard.type("fox\ncat\n")
        expect(page.locator("#question .pictures img")).to_have_count(6)
        page.get_by_role("button", name="Label all 6").click()
        expect(section(page, "cat").locator(".examples .mixed")).to_have_count(1)
        settled(page)
        status, output, _ = mct("check", "cifar-fs", "--support", bursts, "--group-by", BURST_RULE)
        assert status == 0 and "Groups whose frames differ" in output
        assert all(name in output for name in MIXED) and "b0_foxes" not in output

        press(page, "ControlOrMeta+z")
        page.keyboard.type("cat\n")
        page.get_by_role("button", name="Label them one by one").click()
        assert titles(page.locator("#found figure")) == MIXED
        page.keyboard.type("\ncat\ncat\ndog\ndog\ndog\n")
        expect(page.locator("#found h2")).to_have_text("Found: _")
        settled(page)
        assert [saved(bursts / "labels.csv")[name] for name in MIXED] == ["cat"] * 3 + ["dog"] * 3


def test_marking_all_results_asks_before_it_replaces_labels(page, photos):
    search(page, "cat")
    section(page, "Found: cat").get_by_role("button", name="Mark all").click()
    page.keyboard.type("lynx\n")
    expect(page.locator("#question")).to_contain_text("Replace 1 label?")
    press(page, "Enter")
    assert new_labels(page, photos) == {f"cat{number}.png": "lynx" for number in range(1, 8)}


def test_a_stack_in_the_results_follows_a_split(photos, visit):
    shutil.copy(photos / "cat1.png", photos / "cat1 copy.png")
    with serving(started(photos), 0) as address:
        page = visit(address)
        search(page, "cat1")
        press(page, "Shift+Enter")
        page.keyboard.type("owl\n")
        press(page, "Escape")
        assert marked(page) == ["cat1.png"]
        settled(page)
        (photos / "labels.csv").write_text("path,label\ncat1 copy.png,owl\ncat1.png,owl\n")
        press(page, "Escape")
        expect(page.locator("#labeled")).to_have_text("2")
        search(page, "cat1")
        expect(page.locator("#found figure")).to_have_count(1)
        (photos / "labels.csv").write_text("path,label\ncat1 copy.png,owl\ncat1.png,cat\n")
        expect(page.locator("#found figure")).to_have_count(2)


def test_a_description_is_shown_edited_and_not_renamed_unasked(photos, visit, siglip):
    with serving(started(photos, model=siglip, classes="cat,dog=a puppy"), 0) as address:
        page = visit(address)
        page.get_by_role("button", name="Add classes").click()
        page.keyboard.type("fox=red, with a tail\n")
        expect(section(page, "fox")).to_contain_text("read as “red, with a tail”")
        expect(page.locator("#class-buttons button")).to_have_count(3)
        section(page, "cat").get_by_role("button", name="Describe").click()
        page.keyboard.type("a kitten\n")
        expect(section(page, "cat")).to_contain_text("read as “a kitten”")
        section(page, "dog").get_by_role("button", name="Rename or merge").click()
        page.keyboard.type("ibis\n")
        expect(page.locator("#question")).to_contain_text("a puppy")
        press(page, "Enter")
        settled(page)
        expect(section(page, "ibis")).not_to_contain_text("puppy")


def test_renaming_undoing_and_closing_keep_the_users_place(page, photos):
    page.set_viewport_size({"width": 1000, "height": 620})
    section(page, "fox").locator(".grid figure").nth(1).click()
    [name] = marked(page)

    def assert_in_place():
        settled(page)
        assert marked(page) == [name] and scroll_top(page) > 200
        expect(page.locator(MARKED)).to_be_in_viewport()

    section(page, "fox").get_by_role("button", name="Rename or merge").click()
    page.keyboard.type("wolf\n")
    assert_in_place()
    press(page, "ControlOrMeta+z")
    expect(page.locator("#message")).to_contain_text("the class wolf renamed to fox")
    assert_in_place()
    page.keyboard.type("1\n")
    settled(page)
    press(page, "ControlOrMeta+z")
    assert_in_place()
    assert page.locator(MARKED).evaluate("tile => tile.closest('section').querySelector('h2').textContent") == "fox"
    search(page, "cat")
    press(page, "Escape")
    assert_in_place()


def test_undoing_a_merge_names_the_classes_and_leaves_no_black_screen(page, photos):
    section(page, "dog").get_by_role("button", name="Rename or merge").click()
    page.keyboard.type("fox\n")
    page.get_by_role("button", name="Merge", exact=True).click()
    settled(page)
    press(page, "ControlOrMeta+z")
    expect(page.locator("#message")).to_contain_text("the classes dog and fox apart")

    section(page, "cat").get_by_role("button", name="Confirm the rest").click()
    page.get_by_role("button", name="Label all").click()
    section(page, "fox").locator(".grid img").first.dblclick()
    press(page, "ControlOrMeta+z")
    assert new_labels(page, photos) == {}
    expect(page.locator("#enlarged img")).to_be_visible()


@pytest.mark.parametrize(("width", "height"), [(640, 480), (640, 400)])
def test_a_small_window_can_label_and_drop_rows(page, photos, width, height):
    page.set_viewport_size({"width": width, "height": height})
    for count in (1, 2):
        page.keyboard.type("1\n")
        expect(page.locator("#labeled")).to_have_text(str(3 + count))
    settled(page)
    (photos / "broken.png").write_text("")
    with (photos / "labels.csv").open("a") as file:
        file.write("gone.png,cat\ndog7.png,unknown\n")
    expect(page.locator("#notices p")).to_have_count(4)
    expect(page.get_by_role("button", name="Drop 1 row")).to_be_in_viewport(ratio=1)
    press(page, "Home")
    page.keyboard.type("1\n")
    expect(page.locator("#labeled")).to_have_text("7")


def test_search_shows_names_and_forgives_paths_and_accents(photos, visit):
    (photos / "cat1.png").rename(photos / "Café.png")
    (photos / "labels.csv").write_text("path,label\ncat0.png,cat\ndog0.png,dog\n")
    with serving(started(photos), 0) as address:
        page = visit(address)
        for text, name in (("cafe", "Café.png"), ("photos/dog1.png", "dog1.png"), ("C:\\photos\\DOG2", "dog2.png")):
            page.get_by_label("Search").fill(text)
            expect(page.locator("#found .file-name")).to_have_text([name])


def test_a_failed_search_and_commands_that_would_fail_say_so(photos, visit, siglip):
    (photos / "labels.csv").write_text("path,label\ncat0.png,cat\ndog0.png,dog\nbroken.png,dog\n")
    (photos / "broken.png").write_text("")
    with serving(started(photos, model=siglip), 0) as address:
        page = visit(address)
        page.route("**/search", lambda route: route.fulfill(status=400, body="Too long."))
        page.get_by_label("Search").fill("words")
        press(page, "Enter")
        expect(page.locator("#found")).to_contain_text("The search failed. Too long.")
        page.get_by_role("button", name="Results").click()
        expect(page.locator("#obstacles")).to_contain_text("broken.png")
        expect(page.locator("#sort")).to_be_hidden()
