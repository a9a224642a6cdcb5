"""Prepares images for the server, making up for what the graph's decoder does differently."""

import io
import os
from pathlib import Path

import numpy as np
from PIL import Image

from mct_tf.export.limits import MAX_PIXELS, MAX_SIDE
from mct_tf.pipelines.images.decoding import FORMATS, ImageLike, orientation, read_bytes, read_rgb
from mct_tf.pipelines.images.pillow_settings import pillow_settings
from mct_tf.utils.errors import InputError


def encode_for_server(image: ImageLike) -> bytes:
    """A file that the graph decodes to the pixels that `read_rgb` gives."""
    pixels = read_rgb(image)  # A damaged file fails here, where its name is known.
    height, width = pixels.shape[:2]
    if height * width > MAX_PIXELS or max(height, width) > MAX_SIDE:
        raise InputError(
            f"{image if isinstance(image, str | os.PathLike) else 'An image'} is {width}x{height} px, but a served "
            f"model takes {MAX_PIXELS} pixels and {MAX_SIDE} px a side. Shrink it."
        )
    content = read_bytes(Path(image)) if isinstance(image, str | os.PathLike) else image
    return content if isinstance(content, bytes) and _travels_as_it_is(content) else as_png(pixels)


def as_png(pixels: np.ndarray) -> bytes:
    file = io.BytesIO()
    Image.fromarray(pixels).save(file, "PNG", compress_level=3)
    return file.getvalue()


def _travels_as_it_is(content: bytes) -> bool:
    """Plain JPEG photos do, and would grow tenfold as PNG."""
    with pillow_settings(), Image.open(io.BytesIO(content), formats=FORMATS) as image:
        # MPO is a JPEG with further pictures appended, as many phones write.
        if image.format not in ("JPEG", "MPO") or image.mode not in ("RGB", "L"):
            return False
        # Pillow also takes the orientation from XMP, which the graph does not read.
        exif_alone = Image.new("L", (1, 1))
        exif_alone.info["exif"] = image.info.get("exif", b"")
        return orientation(exif_alone) == orientation(image)
