"""The whole loop, in Chromium against the real command."""

import contextlib
import functools
import re
import signal
import subprocess
import sys
import time
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from mct_tf.labeling.server import serving
from tests.labeling.conftest import COUNT, KINDS, MARKED, saved, section, settled, started, titles

pytestmark = pytest.mark.slow
MARKUP = "<img src=x onerror=alert(1)>"


@contextlib.contextmanager
def command(photos, port=0):
    arguments = [sys.executable, "-m", "mct_tf", "label", "cifar-fs", "--query", photos, "--no-browser"]
    arguments += ["--port", str(port)]
    # Tests that a shell runs in the background inherit an ignored Ctrl-C.
    heed_ctrl_c = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True, preexec_fn=heed_ctrl_c) as process:
        try:
            yield process, process.stdout.readline().strip()
        finally:
            process.kill()


def test_from_no_labels_to_sorted_classes_and_on_after_a_kill(photos, visit):
    before = {file: file.read_bytes() for file in photos.iterdir()}
    with command(photos) as (process, address):
        page = visit(address)
        expect(page.locator("#unsure")).to_have_text("24")
        suggested = titles(page.locator("#suggested figure"))
        for name in suggested:
            expect(page.locator(f"#suggested {MARKED}")).to_have_attribute("title", name)
            page.keyboard.type(name[:3])
            page.keyboard.press("Enter")
        settled(page)
        said = {name: name[:3] for name in suggested}
        assert saved(photos / "labels.csv") == said and set(said.values()) == set(KINDS)
        expect(page.locator("#labeled")).to_have_text("8")
        expect(page.locator("#accuracy")).to_have_text(re.compile(r"\d+%"))
        for kind in KINDS:
            assert sorted(titles(section(page, kind).locator("figure"))) == [f"{kind}{n}.png" for n in range(COUNT)]
            percents = [int(text[:-1]) for text in section(page, kind).locator(".grid figcaption").all_text_contents()]
            assert percents == sorted(percents)

        expect(page.locator("#suggested figure.labeled")).to_have_count(0)
        confirmed = page.locator(f"#suggested {MARKED}").get_attribute("title")
        page.keyboard.press("Enter")
        settled(page)
        process.kill()
        expect(page.locator("#notices")).to_contain_text("The server has stopped")
        page.keyboard.type("0\n")
        expect(page.locator("#notices")).to_contain_text(re.compile(r"has stopped.*Not saved: \w+\.png as \(none\)"))

    with command(photos, urlsplit(address).port) as (process, address):
        expect(page.locator("#notices")).to_contain_text("from an earlier run")
        page = visit(address)
        expect(page.locator("#labeled")).to_have_text("9")
        page.get_by_role("button", name="Results").click()
        expect(page.locator("#sort")).to_contain_text("--sort-into")
        with page.expect_download() as download:
            page.get_by_role("link", name="Download").click()
        assert list(saved(download.value.path()).values()) == [kind for kind in KINDS for _ in range(COUNT)]
        page.keyboard.press("Escape")

        process.send_signal(signal.SIGSTOP)
        late = page.locator(MARKED).get_attribute("title")
        page.keyboard.type("0\n")
        expect(page.locator("#notices")).to_contain_text(f"Not saved yet: {late} as (none)")
        expect(page.locator(f'#suggested figure[title="{late}"]')).to_contain_text("Saving")
        expect(page.locator("#labeled")).to_have_text("9")
        process.send_signal(signal.SIGCONT)
        expect(page.locator("#labeled")).to_have_text("10")
        expect(page.locator("#notices")).to_be_empty()
        time.sleep(0.5)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
    assert saved(photos / "labels.csv") == said | {confirmed: confirmed[:3], late: "(none)"}
    assert {file: file.read_bytes() for file in before} == before


def test_correcting_by_mouse_and_keys_renaming_merging_and_undoing(photos, visit):
    (photos / "fox7.png").rename(photos / f"{MARKUP}.png")
    (file := photos / "labels.csv").write_text("path,label\ncat0.png,cat\ndog0.png,dog\nfox0.png,fox\n")
    start = saved(file)
    with serving(started(photos), 0) as address:
        page = visit(address)

        def after(action, *arguments):
            action(*arguments)
            settled(page)
            return saved(file)

        cats = section(page, "cat").locator(".grid figure")
        first, second, third, _, fifth = titles(cats)[:5]
        cats.nth(0).click()
        cats.nth(2).click(modifiers=["Shift"])
        cats.nth(4).click(modifiers=["ControlOrMeta"])
        page.get_by_label("Class name", exact=True).fill(MARKUP)
        chosen = dict.fromkeys([first, second, third, fifth], MARKUP)
        assert after(page.get_by_role("button", name="New class").click) == start | chosen
        expect(section(page, MARKUP).locator(".examples figure")).to_have_count(4)

        section(page, MARKUP).get_by_role("button", name="Rename or merge").click()
        page.get_by_label("New name").fill("CAT")
        page.keyboard.press("Enter")
        page.get_by_role("button", name="Use cat").click()
        merged = start | dict.fromkeys(chosen, "cat")
        assert after(page.get_by_role("button", name="Merge", exact=True).click) == merged
        expect(section(page, MARKUP)).to_have_count(0)
        expect(page.locator("#message")).to_contain_text(f"Merged {MARKUP} into cat")
        section(page, "dog").get_by_role("button", name="Rename or merge").click()
        page.keyboard.type("wolf")
        assert after(page.keyboard.press, "Enter") == merged | {"dog0.png": "wolf"}

        section(page, "wolf").locator(".examples figure").click()
        assert after(page.keyboard.type, "3\n")["dog0.png"] == "fox"
        page.reload()
        page.locator(MARKED).first.wait_for()
        for _ in range(3):
            page.keyboard.press("ControlOrMeta+z")
        assert after(page.get_by_role("button", name="Undo").click) == start

        dogs = section(page, "dog").locator(".grid figure")
        name = titles(dogs)[1]
        dogs.first.click()
        page.keyboard.press("ArrowRight")
        page.keyboard.press("Space")
        expect(page.locator("#enlarged img")).to_have_js_property("naturalWidth", 32)
        assert after(page.keyboard.type, "0\n") == start | {name: "(none)"}
        page.keyboard.press("Escape")
        section(page, "None of the classes").locator("figure").click()
        assert after(page.locator("#class-buttons").get_by_role("button", name="fox").click) == start | {name: "fox"}
        section(page, "fox").locator(f'.examples figure[title="{name}"]').click()
        assert after(page.keyboard.press, "Delete") == start
        assert f"{MARKUP}.png" in titles(page.locator("main figure"))


def test_tabs_and_a_spreadsheet_see_each_others_labels(photos, visit):
    with serving(started(photos), 0) as address:
        first, second = visit(address), visit(address)
        name = first.locator(f"#suggested {MARKED}").get_attribute("title")
        second.route("**/state*", lambda route: route.fulfill(status=204))
        for page, label in ((first, "mine"), (second, "theirs")):
            page.keyboard.type(label)
            page.keyboard.press("Enter")
            settled(page)
        expect(second.locator("#notices")).to_contain_text(f"{name} is now labeled mine")
        assert saved(photos / "labels.csv") == {name: "mine"}

        second.unroute("**/state*")
        expect(second.locator(f'#suggested figure[title="{name}"]')).to_have_count(0)
        (photos / "labels.csv").write_text(f"path;label\n{name};edited\n")
        for page in (first, second):
            expect(section(page, "edited")).to_have_count(1)


def test_keys_reach_only_the_photo_that_the_user_marked(photos, visit):
    (file := photos / "labels.csv").write_text("path,label\nfox0.png,fox\ncat0.png,cat\ndog0.png,cat\n")
    with serving(started(photos), 0) as address:
        page = visit(address)
        expect(page.locator("#class-buttons button")).to_have_text(["1 fox", "2 cat"])
        section(page, "cat").locator('.examples figure[title="dog0.png"]').click()
        page.keyboard.press("Delete")
        settled(page)
        page.keyboard.type("2021")
        page.keyboard.press("Enter")
        settled(page)
        assert saved(file) == {"fox0.png": "fox", "cat0.png": "cat", "dog0.png": "2021"}

        section(page, "2021").locator('.grid figure[title="dog1.png"]').click()
        page.keyboard.type("20")
        file.write_text(file.read_text().replace("2021", "dog"))
        expect(section(page, "dog")).to_have_count(1)
        page.keyboard.type("22")
        page.keyboard.press("Enter")
        settled(page)
        assert saved(file) == (labels := {"fox0.png": "fox", "cat0.png": "cat", "dog0.png": "dog", "dog1.png": "2022"})

        # An undo that could not be saved can be tried again.
        text = file.read_text()
        file.write_text("half-saved")
        page.keyboard.press("ControlOrMeta+z")
        expect(page.locator("#notices")).to_contain_text("Not saved")
        file.write_text(text)
        page.keyboard.press("ControlOrMeta+z")
        settled(page)
        assert saved(file) == {name: label for name, label in labels.items() if name != "dog1.png"}
        assert set(titles(page.locator(MARKED))) == {"dog1.png"}
