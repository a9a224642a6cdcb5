import csv

import pytest

from mct_tf.labeling.job import Arguments, Job
from tests.helpers import class_images, encoded

KINDS = ("cat", "dog", "fox")
COUNT = 8


@pytest.fixture
def photos(tmp_path):
    """One folder, in which a file's name tells its class."""
    (folder := tmp_path / "photos").mkdir()
    for kind in KINDS:
        for number, pixels in enumerate(class_images(kind, COUNT, 32)):
            (folder / f"{kind}{number}.png").write_bytes(encoded(pixels))
    return folder


def started(*query, support=(), labels=None):
    job = Job(Arguments("cifar-fs", list(query), list(support), labels))
    job.embed()
    return job


def saved(file):
    with file.open(encoding="utf-8-sig", newline="") as text:
        return {row["path"]: row["label"] for row in csv.DictReader(text)}
