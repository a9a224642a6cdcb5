"""Opens the content of an image file, and turns every failure to read it into an error that a user can act on."""

import contextlib
import functools
import importlib
import importlib.util
import io
from collections.abc import Iterator
from pathlib import Path

from PIL import Image, UnidentifiedImageError

from mct_tf.io.files.file_kinds import (
    CAMERA_RAW,
    RAW_REMEDY,
    TIFF_SIGNATURES,
    can_read_raw,
    is_heif,
    is_video,
    unreadable_kind,
)
from mct_tf.io.images.deep.unusual_tiff import MissingCodecError, UnsupportedBandsError, UnusualTiff, needs_tifffile
from mct_tf.io.images.pillow_settings import MAX_PIXELS, pillow_settings
from mct_tf.io.images.raw import open_preview
from mct_tf.utils.errors import InputError, pluralize

# Pillow knows more formats, but hands some of them to outside programs.
FORMATS = ("JPEG", "PNG", "GIF", "BMP", "WEBP", "TIFF", "PPM", "AVIF", "JPEG2000")
# The memory of a resize grows with the longer side, even for an image one pixel high. This is also JPEG's own limit.
MAX_SIDE = 65535


@contextlib.contextmanager
def opened(content: bytes, name: str) -> Iterator[Image.Image]:
    """Yields the image with only its header read, and closes it afterwards.

    Args:
        content: The bytes of the file.
        name: What to call the file in an error.

    Raises:
        InputError: If the file cannot be opened. Pillow decodes lazily, so any exception inside the block is taken for
            a failure to decode, and becomes an `InputError` too.
    """
    kind = unreadable_kind(content, name)
    if kind == CAMERA_RAW and not can_read_raw():
        raise InputError(f"{name} is a {kind} file. {RAW_REMEDY}")
    if kind and kind != CAMERA_RAW:
        raise InputError(f"{name} is a {kind} file, which cannot be read. Convert it to JPEG, PNG or TIFF.")
    try:
        with pillow_settings(), contextlib.closing(open_preview(content) if kind else _open(content)) as image:
            if max(image.size) > MAX_SIDE:
                raise ValueError(f"it is {image.width}x{image.height}, and a side may be {MAX_SIDE} px at most")
            yield image
    except Exception as error:  # Pillow's decoders raise errors of many types for a damaged file.
        raise InputError(_describe_failure(error, name)) from error


def _open(content: bytes) -> Image.Image:
    formats: tuple[str, ...] = FORMATS
    if is_heif(content):
        _register_heif_opener()
        formats = (*FORMATS, "HEIF")
    try:
        image = Image.open(io.BytesIO(content), formats=formats)
    except UnidentifiedImageError:
        if content.startswith(TIFF_SIGNATURES):
            return UnusualTiff(content)
        raise
    return UnusualTiff(content) if needs_tifffile(image) else image


@functools.cache
def _register_heif_opener() -> None:
    """Teaches Pillow to open HEIF files, with pillow-heif or else with pi-heif.

    The wheels of pillow-heif hold an encoder under the GPL. Whoever cannot ship that may install pi-heif in its place.
    """
    module = "pillow_heif"
    if not importlib.util.find_spec("pillow_heif") and importlib.util.find_spec("pi_heif"):
        module = "pi_heif"
    importlib.import_module(module).register_heif_opener()


def _describe_failure(error: Exception, name: str) -> str:
    """Returns a message that names the file, the cause and a remedy."""
    if isinstance(error, UnidentifiedImageError):
        if is_video(Path(name)):
            return f"{name} is a video. Save the frames that you need as images."
        return (
            f"{name} is not a JPEG, PNG, HEIC, AVIF, WebP, TIFF, JPEG 2000, GIF, BMP or PPM image, or its header is "
            "damaged. Convert it or remove it."
        )
    if isinstance(error, Image.DecompressionBombError):
        return f"{name} has more than {MAX_PIXELS:,} pixels. Shrink it or remove it."
    if isinstance(error, MissingCodecError):
        return (
            f"{name} is a TIFF whose pixels and compression need another package. Run `pip install imagecodecs`, "
            "or save it without compression."
        )
    if isinstance(error, UnsupportedBandsError):
        return (
            f"{name} is a TIFF of {pluralize(error.args[0], 'band')} that is neither grey nor RGB, and the models "
            "take nothing else. Save one band as grey, or three as RGB. For example, "
            "`gdal_translate -b 4 -b 3 -b 2 in.tif out.tif` takes the red, green and blue bands of Sentinel-2."
        )
    if isinstance(error, MemoryError) or "out of memory" in str(error).lower():
        return f"There is not enough memory to decode {name}. Free some, or shrink the image."
    return f"{name} cannot be decoded: {error}. Replace it or remove it."
