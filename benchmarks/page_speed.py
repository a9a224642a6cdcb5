"""Measures how long the labeling page takes in Chromium to show a label as saved and to sort anew, and its memory.

    python benchmarks/page_speed.py

It needs the extra `[test]`. The photos are generated. So are their embeddings, since only their length, which is that
of dinov2-small, affects the time.
"""

import io
import shutil
import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from measuring import in_new_process, watching_memory
from PIL import Image
from playwright.sync_api import Page, sync_playwright

from mct_tf.encoders.encoder import Encoder
from mct_tf.io.images.batch import ImageBatch
from mct_tf.labeling.changes import LabelChange
from mct_tf.labeling.job import Arguments, Job
from mct_tf.labeling.server import serving
from mct_tf.utils.arrays import xp


class Case(NamedTuple):
    photos: int
    classes: int
    # The spread of the embeddings around their class. At 4 the updates never settle, so all of them run.
    noise: float
    # The labels that the file holds before the first key, for each class.
    labels_per_class: int = 5


CASES = (
    Case(photos=2_000, classes=10, noise=1),
    Case(photos=20_000, classes=10, noise=1),
    Case(photos=20_000, classes=50, noise=4),
    Case(photos=20_000, classes=10, noise=1, labels_per_class=1000),
)
ALLOWED_SECONDS_TO_SAVE = 0.1
TIMED_KEY_PRESSES = 7
# A quick user's next label comes this soon, while the photos are still being sorted anew.
MILLISECONDS_BETWEEN_KEYS = 300
PHOTOS_PER_CHUNK = 256
# Labels the marked photo, and returns the seconds until it is painted as saved.
TIMED_LABEL = """async () => {
  const tile = document.querySelector("#suggested [aria-selected=true]");
  const field = document.querySelector("#name");
  field.value = "1";
  const start = performance.now();
  field.dispatchEvent(new KeyboardEvent("keydown", { key: "Enter", bubbles: true }));
  do await new Promise(requestAnimationFrame); while (tile.className !== "labeled");
  await new Promise(setTimeout);
  return (performance.now() - start) / 1000;
}"""
IS_SORTED = "body[aria-busy=false]"


class GeneratedEncoder(Encoder):
    """Gives the photos random embeddings that cluster in classes, without looking at them."""

    def __init__(self, model: str, classes: int, noise: float = 1) -> None:
        super().__init__(model, None, cache=False)
        self._generator = np.random.default_rng(0)
        self._noise = noise
        self._centres = self._random_embeddings(classes)

    def _random_embeddings(self, count: int) -> np.ndarray:
        return self._generator.standard_normal((self.description.views, count, self.description.length), np.float32)

    def embed_in_chunks(self, images: ImageBatch) -> Iterator[np.ndarray]:
        class_count = self._centres.shape[1]
        for rows in np.array_split(np.arange(len(images)), len(images) // PHOTOS_PER_CHUNK + 1):
            centres = self._centres[:, rows % class_count]
            yield xp.unit(centres + self._noise * self._random_embeddings(len(rows)))


def start_job(
    folder: Path, photo_count: int, encoder: GeneratedEncoder, classes: int, labels_per_class: int = 5
) -> Job:
    """Fills the folder with photos and a labels file, and returns a job that has embedded them."""
    pixels = np.random.default_rng(0).integers(0, 256, (9, 12, 3), np.uint8)
    jpeg = io.BytesIO()
    Image.fromarray(pixels).resize((288, 216)).save(jpeg, "JPEG")
    for number in range(photo_count):
        (folder / f"{number:05}.jpg").write_bytes(jpeg.getvalue())
    rows = [f"{number:05}.jpg,class {number % classes}\n" for number in range(labels_per_class * classes)]
    (folder / "labels.csv").write_text("path,label\n" + "".join(rows))
    job = Job(Arguments(model="dinov2-small", query=[folder], support=[], labels=None, cache=False))
    job.embed(encoder)
    return job


def measure_memory(photo_count: int) -> tuple[float, float, float]:
    """Returns the megabytes with cifar-fs: at the start, of the embeddings alone, and at the peak of five labels."""
    encoder = GeneratedEncoder("cifar-fs", classes=10)
    with tempfile.TemporaryDirectory() as folder, watching_memory() as samples:
        session = start_job(Path(folder), photo_count, encoder, classes=10).session
        for number in range(photo_count - 5, photo_count):
            change = LabelChange(photos=[number], was=session.view().labels[number], label="class 0")
            session.answers(session.save_changes([change], {}).view)
        session.suggest(8, passed_over=())
    float_count = photo_count * encoder.description.views * encoder.description.length
    return samples[0], 4 * float_count / 1e6, max(samples)


def time_labels(page: Page, address: str) -> tuple[list[float], float]:
    """Returns the seconds until each of a quick series of labels is saved, and until a lone one has sorted the page."""
    seconds = []
    for count in (TIMED_KEY_PRESSES, 1):
        page.goto(address)
        page.locator("#suggested [aria-selected=true]").wait_for()
        page.wait_for_load_state("networkidle")
        for _ in range(count):
            page.wait_for_timeout(MILLISECONDS_BETWEEN_KEYS)
            start = time.perf_counter()
            seconds.append(page.evaluate(TIMED_LABEL))
        page.locator(IS_SORTED).wait_for()
        sorting_seconds = time.perf_counter() - start
    page.goto("about:blank")
    return seconds, sorting_seconds


def report_speed(page: Page, case: Case) -> None:
    encoder = GeneratedEncoder("dinov2-small", case.classes, case.noise)
    with tempfile.TemporaryDirectory() as folder:
        job = start_job(Path(folder), case.photos, encoder, case.classes, case.labels_per_class)
        with serving(job, port=0) as address:
            saving, sorting = time_labels(page, address)
    median = statistics.median(saving)
    print(
        f"{case.photos} photos, {case.classes} classes, {case.classes * case.labels_per_class} labels: "
        f"saved in a median {median:.3f} s, which is {median / ALLOWED_SECONDS_TO_SAVE:.2f} of "
        f"{ALLOWED_SECONDS_TO_SAVE} s; slowest {max(saving):.3f} s; sorted anew in {sorting:.2f} s."
    )


def main() -> None:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        for case in CASES:
            report_speed(page, case)
    start, embeddings, peak = in_new_process(measure_memory, CASES[-1].photos)
    print(
        f"cifar-fs: {(peak - start) / embeddings:.2f} times the embeddings ({embeddings:,.0f} MB) "
        f"beyond the start ({start:,.0f} MB). Peak: {peak:,.0f} MB"
    )


if __name__ == "__main__":
    main()
