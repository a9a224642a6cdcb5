"""Formats and kinds of pixel beyond 8-bit sRGB."""

import io

import numpy as np
import pytest
import tifffile
from PIL import Image

from mct_tf import InputError, InputWarning
from mct_tf.io.files.finding import find_images
from mct_tf.io.images.decoding import read_rgb
from tests.helpers import CHECKOUT, class_images, encoded
from tests.profiles import SRGB, display_p3

COLOUR = class_images("a", 1, 32)[0]
COLOUR[0, :2] = [[0], [255]]
GREY = COLOUR[..., 0]


def tiff(values, photometric=None):
    tifffile.imwrite(file := io.BytesIO(), values, photometric=photometric or ("minisblack", "rgb")[values.ndim - 2])
    return file.getvalue()


def difference(content, expected):
    return np.abs(read_rgb(content).astype(int) - np.atleast_3d(expected))


DEEP = {
    **{f"{bits} bits in a png": encoded(GREY.astype(np.uint16) << bits - 8) for bits in (8, 10, 12, 14, 16)},
    **{f"{bits} bits in a tiff": tiff(GREY.astype(np.uint16) << bits - 8) for bits in (10, 12)},
    "32 bits": tiff(GREY.astype(np.uint32) << 24),
    "float to 1": tiff((GREY / 255).astype(np.float32)),
    "float to 255": tiff(GREY.astype(np.float32)),
    "float of 64 bits": tiff(GREY / 255),
    "float in any unit": tiff(GREY.astype(np.float32) * 7.3 - 400),
    "signed of 8 bits": tiff((GREY.astype(np.int16) - 128).astype(np.int8)),
    "signed of 16 bits": tiff(GREY.astype(np.int16) * 8 - 1024),
    "white is zero": tiff(~GREY, "miniswhite"),
    "white is zero in 16 bits": tiff((~GREY).astype(np.uint16) * 257, "miniswhite"),
}


@pytest.mark.parametrize("kind", DEEP)
def test_deep_grey_is_scaled_to_its_twin(kind):
    assert difference(DEEP[kind], GREY).max() == 0


@pytest.mark.parametrize("values", [COLOUR.astype(np.uint16) << 4, COLOUR.astype(np.uint16) * 257, COLOUR / 255])
def test_deep_colour_is_scaled_to_its_twin(values):
    assert difference(tiff(values), COLOUR).max() == 0


@pytest.mark.parametrize(("format", "options"), [("AVIF", {"quality": 100, "subsampling": "4:4:4"}), ("JPEG2000", {})])
def test_newer_formats_are_found_under_any_name(format, options, tmp_path):
    (tmp_path / "photo").write_bytes(encoded(COLOUR, format, **options))
    assert difference(*find_images(tmp_path), COLOUR).max() <= 3


def test_a_heic_is_turned_once():
    """The file is 3 by 2 plain squares, which it asks to be turned clockwise. The decoder cannot write one."""
    squares = np.array([[[250, 20, 20], [20, 250, 20], [20, 20, 250]], [[250, 250, 20], [20] * 3, [250] * 3]])
    pixels = read_rgb(CHECKOUT / "tests/reference/turned.heic")
    np.testing.assert_allclose(pixels[16::32, 16::32], np.rot90(squares, -1), atol=6)


@pytest.mark.parametrize("options", [{}, {"progressive": True}, {"restart_marker_rows": 1}])
def test_a_jpeg_may_lack_its_end_marker_but_no_pixels(options):
    content = encoded(COLOUR, "JPEG", **options)
    np.testing.assert_array_equal(read_rgb(content[:-2]), read_rgb(content))
    with pytest.raises(InputError, match=r"photo.jpg cannot be decoded"):
        read_rgb(content[:-40], "photo.jpg")


@pytest.mark.parametrize(("ink", "background"), [(255, 0), (0, 255), (128, 255)])
def test_a_shape_on_transparency_stays_visible(ink, background):
    icon = np.full((16, 16, 4), (ink, ink, ink, 0), np.uint8)
    icon[4:12, 4:12, 3] = 255
    pixels = read_rgb(encoded(icon))
    assert (pixels[8, 8, 0], pixels[0, 0, 0]) == (ink, background)


@pytest.mark.parametrize("format", ["PNG", "JPEG", "TIFF", "WEBP"])
def test_a_profile_is_applied(format):
    red_in_p3 = Image.new("RGB", (16, 16), (234, 51, 35))
    assert difference(encoded(red_in_p3, format, icc_profile=display_p3(), quality=100), [[[255, 0, 0]]]).max() <= 8


@pytest.mark.parametrize("profile", [SRGB, b"damaged"], ids=["srgb", "damaged"])
def test_an_idle_profile_changes_nothing(profile):
    assert difference(encoded(COLOUR, icc_profile=profile), COLOUR).max() == 0


def test_images_that_cannot_be_read_are_counted_and_named(tmp_path, monkeypatch):
    for module in ("files.file_kinds", "images.opening"):
        monkeypatch.setattr(f"mct_tf.io.{module}.can_read_raw", lambda: False)
    files = {"a.nef": tiff(COLOUR), "IM0001": bytes(128) + b"DICM", "c.jxl": b"\xff\x0a", "notes.txt": b"notes"}
    for name, content in (files | {"d.png": encoded(COLOUR)}).items():
        (tmp_path / name).write_bytes(content)
    with pytest.warns(InputWarning, match=r"3 images .*IM0001 \(DICOM\).*a.nef \(camera raw\).*c.jxl \(JPEG XL\)"):
        assert find_images(tmp_path) == [tmp_path / "d.png"]
    with pytest.raises(InputError, match=r"a.nef is a camera raw file.*extra `raw`"):
        read_rgb(tmp_path / "a.nef")
