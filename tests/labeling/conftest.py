import csv
import functools
import os
import shutil

import pytest
from playwright.sync_api import Error, expect, sync_playwright

from mct_tf.encoders.encoder import Encoder
from mct_tf.labeling.job import Arguments, Job
from mct_tf.labeling.server import serving
from tests.helpers import class_images, encoded

KINDS = ("cat", "dog", "fox")
COUNT = 8
START = {f"{kind}0.png": kind for kind in KINDS}
MARKED = "figure[aria-selected=true]"
# A busy machine may take this long. A test that passes does not wait for it.
expect.set_options(timeout=60_000)


@pytest.fixture
def photos(tmp_path):
    """One folder, in which a file's name tells its class."""
    (folder := tmp_path / "photos").mkdir()
    for kind in KINDS:
        for number, pixels in enumerate(class_images(kind, COUNT, 32)):
            (folder / f"{kind}{number}.png").write_bytes(encoded(pixels))
    return folder


@functools.cache
def shared_encoder(model):
    """Loading a model takes longer than most of these tests."""
    return Encoder(model, None, cache=True)


def started(*query, support=(), labels=None, model="cifar-fs", **options):
    """Returns a job that has embedded its photos."""
    job = Job(Arguments(str(model), list(query), list(support), labels, **options))
    job.embed(shared_encoder(str(model)))
    return job


def saved(file):
    with file.open(encoding="utf-8-sig", newline="") as text:
        return {row["path"]: row["label"] for row in csv.DictReader(text)}


@pytest.fixture(scope="module")
def browser():
    """The system's Chromium, or else Playwright's. Someone with neither skips these tests, but CI may not."""
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    with sync_playwright() as playwright:
        try:
            chromium = playwright.chromium.launch(executable_path=path)
        except Error as error:
            if os.environ.get("CI"):
                raise
            pytest.skip(f"Needs Chromium: install it, or run `playwright install chromium`. {error.message[:80]}")
        yield chromium
        chromium.close()


@pytest.fixture
def visit(browser):
    """Opens a tab. No tab may raise an error, show an alert, or ask any other server."""
    context, faults = browser.new_context(viewport={"width": 1366, "height": 768}), []

    def visit(address, wait=True):
        page = context.new_page()
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        page.on("request", lambda request: request.url.startswith(address) or faults.append(request.url))
        page.goto(address)
        if wait:
            page.locator(MARKED).first.wait_for(timeout=120_000)
        return page

    yield visit
    context.close()
    assert not faults


@pytest.fixture
def page(photos, visit):
    """With the labels of `START`."""
    (photos / "labels.csv").write_text("".join(["path,label\n", *(f"{name},{kind}\n" for name, kind in START.items())]))
    with serving(started(photos), 0) as address:
        yield visit(address)


def settled(page):
    expect(page.locator("body")).to_have_attribute("aria-busy", "false")


def section(page, title):
    return page.locator("main section").filter(has=page.get_by_role("heading", name=title, exact=True))


def titles(figures):
    return figures.evaluate_all("figures => figures.map((figure) => figure.title)")


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def new_labels(page, photos):
    """Returns the labels in the file that are not those of `START`, once the page has saved everything."""
    settled(page)
    return dict(saved(photos / "labels.csv").items() - START.items())


def marked(page):
    return titles(page.locator(MARKED))
