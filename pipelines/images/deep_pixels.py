"""Reads files of more than 8 bits a channel, whose values Pillow would clip, truncate or misread."""

import io
import math
import sys

import numpy as np
from PIL import Image
from PIL.TiffImagePlugin import BITSPERSAMPLE, PHOTOMETRIC_INTERPRETATION, SAMPLEFORMAT

from mct_tf.pipelines.images.colours import eight_bits
from mct_tf.pipelines.images.pillow_settings import MOST_PIXELS

WHITE_IS_ZERO, BLACK_IS_ZERO, RGB = 0, 1, 2
UNSIGNED, SIGNED = (1,), (2,)
# For each way in which Pillow takes the high bytes of 16-bit colour, the one that takes the low bytes.
LOW_BYTES = {
    "RGB;16B": "RGB;16L",
    "RGB;16L": "RGB;16B",
    "RGB;16N": f"RGB;16{'B' if sys.byteorder == 'little' else 'L'}",
}


def loaded_as_eight_bits(image: Image.Image, content: bytes | None) -> Image.Image:
    """`content` is the file that `image` was opened from, if that is known."""
    is_deep_colour = any(_raw_mode(tile.args) in LOW_BYTES for tile in getattr(image, "tile", ()))
    image.load()
    tags = getattr(image, "tag_v2", {})
    if is_deep_colour and content and (high := np.asarray(image)).max() < 2**6:
        return Image.fromarray(eight_bits(high.astype(np.uint16) << 8 | _low_bytes(content)))
    if image.mode == "L" and tags.get(SAMPLEFORMAT) == SIGNED:
        return Image.fromarray(eight_bits(np.asarray(image).view(np.int8)))
    if not image.mode.startswith(("I", "F")):
        return image
    values = np.asarray(image)
    if tags and values.dtype == np.int32 and tags.get(SAMPLEFORMAT, UNSIGNED) == UNSIGNED:
        values = values.view(np.uint32)
    # Pillow scales a PGM by the largest value that its header states.
    stated = 16 if image.format == "PPM" else 12 if tags.get(BITSPERSAMPLE) == (12,) else None
    pixels = eight_bits(values, stated)
    return Image.fromarray(~pixels if tags.get(PHOTOMETRIC_INTERPRETATION) == WHITE_IS_ZERO else pixels)


def _low_bytes(content: bytes) -> np.ndarray:
    """Pillow has no mode for 16-bit colour, and no public way to its low bytes. So its tiles are told to take those."""
    with Image.open(io.BytesIO(content), formats=("PNG", "TIFF")) as image:
        for index, tile in enumerate(image.tile):
            mode = LOW_BYTES[str(_raw_mode(tile.args))]
            image.tile[index] = tile._replace(args=(mode, *tile.args[1:]) if isinstance(tile.args, tuple) else mode)
        return np.asarray(image)


def _raw_mode(arguments: object) -> object:
    return arguments[0] if isinstance(arguments, tuple) and arguments else arguments


def unusual_tiff(content: bytes) -> Image.Image:
    """The kinds that Pillow does not know, such as float colour and 64 bits."""
    import tifffile

    with tifffile.TiffFile(io.BytesIO(content)) as file:
        page = file.pages.first
        if page.photometric not in (WHITE_IS_ZERO, BLACK_IS_ZERO, RGB) or page.samplesperpixel not in (1, 3):
            raise ValueError(f"it is a TIFF of {page.samplesperpixel} channels that are neither grey nor RGB")
        if math.prod(page.shape) > MOST_PIXELS * page.samplesperpixel:
            raise Image.DecompressionBombError
        pixels = eight_bits(np.moveaxis(page.asarray(), 0, -1) if page.axes == "SYX" else page.asarray())
        return Image.fromarray(~pixels if page.photometric == WHITE_IS_ZERO else pixels)
