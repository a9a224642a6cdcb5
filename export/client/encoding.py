"""Prepares images for the server, making up for what the graph's decoder does differently."""

import io
import os
from pathlib import Path

import numpy as np
from PIL import Image

from mct_tf.export.limits import MAX_PIXELS, MAX_SIDE
from mct_tf.pipelines.images.decoding import ImageLike, is_plain_jpeg, opened, read_bytes, read_rgb
from mct_tf.utils.errors import InputError


def encode_for_server(image: ImageLike) -> bytes:
    """A file that the graph decodes to the pixels that `read_rgb` gives."""
    name = os.fspath(image) if isinstance(image, str | os.PathLike) else "An image"
    # A damaged file fails here, where its name is known. Only a plain JPEG is reduced, and its pixels are not sent.
    pixels = read_rgb(image, model_size=1)
    (height, width), is_plain = pixels.shape[:2], False
    content = read_bytes(Path(image)) if isinstance(image, str | os.PathLike) else image
    if isinstance(content, bytes):
        with opened(content, name) as file:
            (width, height), is_plain = file.size, is_plain_jpeg(file)
    if height * width > MAX_PIXELS or max(height, width) > MAX_SIDE:
        raise InputError(
            f"{name} is {width}x{height} px, but a served model takes {MAX_PIXELS} pixels and {MAX_SIDE} px a side. "
            "Shrink it."
        )
    # A photo would grow tenfold as PNG.
    return content if is_plain and isinstance(content, bytes) else as_png(pixels)


def as_png(pixels: np.ndarray) -> bytes:
    file = io.BytesIO()
    Image.fromarray(pixels).save(file, "PNG", compress_level=3)
    return file.getvalue()
