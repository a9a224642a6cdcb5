import time

import numpy as np
import pytest

from mct_tf.pipelines.images import head_start
from mct_tf.pipelines.images.decoding import WatchedFile, read_rgb
from tests.helpers import encoded, settle


@pytest.fixture
def started(tmp_path, monkeypatch):
    """A head start that has passed a damaged file and decoded a large photo."""
    monkeypatch.setattr(head_start, "cores", lambda: 2)
    photo, damaged = tmp_path / "photo.jpg", tmp_path / "damaged.jpg"
    photo.write_bytes(encoded(np.random.default_rng(0).integers(0, 256, (1000, 1000, 3), np.uint8), "JPEG"))
    damaged.write_bytes(photo.read_bytes()[:300_000])
    ahead = head_start.HeadStart()
    with ahead.decoding([tmp_path / "missing.jpg", damaged, photo]):
        deadline = time.monotonic() + 60
        while photo not in ahead._decoded and time.monotonic() < deadline:
            time.sleep(0.01)
    return ahead, photo


def test_its_pixels_are_those_of_ordinary_reading_and_are_given_once(started):
    ahead, photo = started
    np.testing.assert_array_equal(ahead.take(photo, 32), read_rgb(photo, model_size=32))
    assert ahead.take(photo, 32) is None


def test_a_larger_model_gets_more_pixels(started):
    ahead, photo = started
    assert read_rgb(WatchedFile(photo, decoded=ahead.take), model_size=448).shape == (1000, 1000, 3)


def test_a_file_that_has_changed_is_read_again(started):
    ahead, photo = started
    settle()
    photo.write_bytes(encoded(np.zeros((4, 4, 3), np.uint8)))
    assert read_rgb(WatchedFile(photo, decoded=ahead.take), model_size=224).shape == (4, 4, 3)
