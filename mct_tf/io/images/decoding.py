"""Turns one image, in any of the forms that users give, into upright 8-bit sRGB pixels.

This module does not import TensorFlow, so that the client of a model server can use it. The exported graph has its
own decoder, and several rules here exist so that both give the same pixels.
"""

import dataclasses
import hashlib
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

from mct_tf.io.files.archives import read_bytes
from mct_tf.io.files.file_kinds import JPEG_SIGNATURE
from mct_tf.io.image_notes import report_notes
from mct_tf.io.images.conversion.colours import srgb_transform, to_srgb
from mct_tf.io.images.conversion.orientation import SIDEWAYS_ORIENTATIONS, read_orientation
from mct_tf.io.images.deep.reading import read_upright
from mct_tf.io.images.opening import opened
from mct_tf.io.images.pillow_settings import pillow_settings
from mct_tf.io.images.pixel_budget import claim_pixels, holding_pixels
from mct_tf.io.images.raw import RAW_FORMAT
from mct_tf.utils.errors import InputError, list_all

# A path, the bytes of a file, a Pillow image, or uint8 pixels of shape (H, W), (H, W, 3) or (H, W, 4).
ImageLike = str | os.PathLike[str] | bytes | Image.Image | np.ndarray

# A JPEG decoder can shrink an image by these factors as it decodes, which is several times as fast.
REDUCTION_FACTORS = (8, 4, 2)
# These formats are shrunk by the same factors, though only after decoding. The graph cannot read them, so a client
# sends their pixels as a PNG, which would otherwise be huge.
FORMATS_REDUCED_AFTER_DECODING = ("HEIF", "AVIF", "JPEG2000", RAW_FORMAT)
# No side is reduced below this, which is twice the default model's input. Small photos stay whole, and large ones keep
# enough pixels for a thumbnail.
MIN_REDUCED_SIDE = 448

# The marker that ends a JPEG file.
END_OF_JPEG = b"\xff\xd9"
# The second bytes of the markers that may stand between the rows of a JPEG, and after which decoding starts afresh.
JPEG_RESTART_CODES = range(0xD0, 0xD8)

EMBEDDINGS_HINT = "To classify embeddings, use mct_tf.MCTClassifier."


@dataclasses.dataclass(frozen=True)
class WatchedFile(os.PathLike[str]):
    """A path with a callback that receives the file's pixels whenever `decode_file` decodes it.

    It lets a thumbnail be made from the pixels that were decoded for the model, rather than from a second decoding.

    Attributes:
        path: The image file.
        on_decoded: Called with the path, the file's content and the pixels.
    """

    path: Path
    on_decoded: Callable[[Path, bytes, np.ndarray], None]

    def __fspath__(self) -> str:
        return str(self.path)


class DecodedFile(NamedTuple):
    """The result of `decode_file`.

    Attributes:
        content: The bytes that were decoded. The file may have changed since.
        pixels: uint8 pixels of shape (H, W, 3).
        notes: What the user was told about the image, for a cache to store with anything computed from the pixels.
    """

    content: bytes
    pixels: np.ndarray
    notes: tuple[str, ...]


class _Decoded(NamedTuple):
    pixels: np.ndarray
    notes: tuple[str, ...]
    full_size: tuple[int, int]  # The width and height of the upright image before any reduction.


def read_rgb(image: ImageLike, name: str = "The given data", model_size: int | None = None) -> np.ndarray:
    """Returns an image's pixels: upright, in sRGB and without transparency.

    If the range of a deep image has to be guessed, a note says so on standard error, once in a process.

    Args:
        image: The image.
        name: What to call the image in an error, if it is given as bytes.
        model_size: The input size of the model that the pixels are for. If it is given, a large photo may be decoded
            at a reduced size. See `min_reduced_side`.

    Returns:
        uint8 pixels of shape (H, W, 3).

    Raises:
        InputError: If the image cannot be read.
    """
    if isinstance(image, str | os.PathLike):
        return decode_file(image, model_size).pixels
    if isinstance(image, bytes):
        decoded = _decode_content(image, name, model_size)
    elif isinstance(image, Image.Image):
        decoded = _convert_to_rgb(image)
    else:
        return _array_to_rgb(np.asarray(image))
    report_notes(decoded.notes)
    return decoded.pixels


def read_rgb_and_size(image: ImageLike, model_size: int) -> tuple[np.ndarray, tuple[int, int]]:
    """Returns what `read_rgb` does, and the width and height that the upright image has without any reduction."""
    if isinstance(image, str | os.PathLike):
        decoded = _decode_content(read_bytes(Path(image)), os.fspath(image), model_size)
    elif isinstance(image, bytes):
        decoded = _decode_content(image, "The given data", model_size)
    else:
        pixels = read_rgb(image)
        return pixels, (pixels.shape[1], pixels.shape[0])
    report_notes(decoded.notes)
    return decoded.pixels, decoded.full_size


def decode_file(file: str | os.PathLike[str], model_size: int | None) -> DecodedFile:
    """Does what `read_rgb` does for a path, and also returns what a cache needs to know about the file."""
    content = read_bytes(Path(file))
    with holding_pixels():
        decoded = _decode_content(content, os.fspath(file), model_size)
        if isinstance(file, WatchedFile):
            file.on_decoded(file.path, content, decoded.pixels)
    report_notes(decoded.notes)
    return DecodedFile(content=content, pixels=decoded.pixels, notes=decoded.notes)


def min_reduced_side(model_size: int) -> int:
    """Returns the length that both sides of a photo keep when it is reduced for a model of this input size.

    A photo is reduced by the largest of REDUCTION_FACTORS that leaves both sides at least this long.
    """
    return max(2 * model_size, MIN_REDUCED_SIDE)


def may_be_reduced(image: ImageLike) -> bool:
    """Returns whether `read_rgb` would decode this image at a reduced size if it were large enough."""
    content = read_bytes(Path(image)) if isinstance(image, str | os.PathLike) else image
    if not isinstance(content, bytes):
        return False
    # Only its suffix tells a raw file from a TIFF.
    with opened(content, os.fspath(image) if isinstance(image, str | os.PathLike) else "An image") as header:
        return _is_jpeg_that_graph_reads(header) or header.format in FORMATS_REDUCED_AFTER_DECODING


def is_plain_jpeg(image: Image.Image) -> bool:
    """Returns whether the exported graph decodes this opened file to the same pixels as `read_rgb`, at every size."""
    if not _is_jpeg_that_graph_reads(image):
        return False
    # The graph ignores colour profiles.
    return srgb_transform(image.info.get("icc_profile"), image.mode) is None


def combine_read_errors(errors: Sequence[InputError]) -> InputError:
    """Returns one error that lists the errors of all the images that could not be read."""
    if len(errors) == 1:
        return errors[0]
    return InputError(f"{len(errors)} images cannot be read:{list_all(errors)}")


def _array_to_rgb(pixels: np.ndarray) -> np.ndarray:
    if pixels.ndim == 3 and pixels.shape[2] == 1:
        pixels = pixels[..., 0]
    has_image_shape = pixels.ndim == 2 or (pixels.ndim == 3 and pixels.shape[2] in (3, 4))
    if pixels.dtype != np.uint8 or pixels.size == 0 or not has_image_shape:
        raise InputError(
            "An image array must be uint8 of shape (H, W), (H, W, 3) or (H, W, 4). "
            f"Received: {pixels.dtype} {pixels.shape}. {EMBEDDINGS_HINT}"
        )
    if pixels.ndim == 3 and pixels.shape[2] == 3:
        return pixels
    return _convert_to_rgb(Image.fromarray(pixels)).pixels


def _convert_to_rgb(image: Image.Image, content: bytes | None = None) -> _Decoded:
    """Converts an opened image. `content` is the file that it was opened from, if that is known."""
    # Pillow checks each strip that is cropped against its limit on pixels.
    with pillow_settings():
        upright = read_upright(image, content)
        pixels = to_srgb(upright, image.info.get("icc_profile"))
    return _Decoded(pixels, upright.notes, full_size=upright.size)


def _decode_content(content: bytes, name: str, model_size: int | None) -> _Decoded:
    """Decodes a file. A JPEG may lack its end marker, provided that none of its pixels are missing."""
    try:
        return _decode_strictly(content, name, model_size)
    except InputError:
        if not _lacks_only_end_marker(content):
            raise
    return _decode_strictly(content + END_OF_JPEG, name, model_size)


def _decode_strictly(content: bytes, name: str, model_size: int | None) -> _Decoded:
    with holding_pixels(), opened(content, name) as image:
        stored_size = image.size
        if model_size is not None and _is_jpeg_that_graph_reads(image):
            side = min_reduced_side(model_size)
            image.draft(None, (side, side))
        is_reduced = image.size != stored_size
        claim_pixels(image.width * image.height)
        decoded = _convert_to_rgb(image, content)
        if is_reduced:
            is_sideways = read_orientation(image) in SIDEWAYS_ORIENTATIONS
            return decoded._replace(full_size=stored_size[::-1] if is_sideways else stored_size)
        if model_size is None or image.format not in FORMATS_REDUCED_AFTER_DECODING:
            return decoded
        image.close()  # This frees memory for the copy that is reduced.
        return decoded._replace(pixels=_reduce(decoded.pixels, min_reduced_side(model_size)))


def _reduce(pixels: np.ndarray, min_side: int) -> np.ndarray:
    """Shrinks pixels (H, W, 3) by the largest of REDUCTION_FACTORS that leaves both sides at least `min_side` long."""
    for factor in REDUCTION_FACTORS:
        if min(pixels.shape[:2]) >= factor * min_side:
            return np.asarray(Image.fromarray(pixels).reduce(factor))
    return pixels


def _lacks_only_end_marker(content: bytes) -> bool:
    """Returns whether a JPEG that fails to decode holds all its pixels.

    A decoder fills in missing pixels silently once it sees the end marker. So the file is decoded with and without junk
    before that marker. The junk can change the pixels only if some were missing.
    """
    if not content.startswith(JPEG_SIGNATURE):
        return False
    # The junk has every restart marker, each with bytes after it, in case the file was cut just before one of them.
    filler = bytes(range(254, 0, -7))
    junk = b""
    for code in [*JPEG_RESTART_CODES, JPEG_RESTART_CODES[0]]:
        junk += filler + bytes([0xFF, code])

    def digest_of_pixels(ending: bytes) -> bytes:
        # The file may have been cut in the middle of its end marker.
        completed = content.removesuffix(b"\xff") + ending + END_OF_JPEG
        pixels = _decode_strictly(completed, name="", model_size=None).pixels
        return hashlib.sha256(pixels.data).digest()

    try:
        return digest_of_pixels(b"") == digest_of_pixels(junk)
    except InputError:
        return False


def _is_jpeg_that_graph_reads(image: Image.Image) -> bool:
    """Returns whether an image is a grey or RGB JPEG that the exported graph would turn the same way as Pillow."""
    # MPO is a JPEG with further pictures appended, as many phones write.
    if image.format not in ("JPEG", "MPO") or image.mode not in ("RGB", "L"):
        return False
    # Pillow also takes the orientation from XMP, which the graph does not read.
    exif_only = Image.new("L", (1, 1))
    exif_only.info["exif"] = image.info.get("exif", b"")
    return read_orientation(exif_only) == read_orientation(image)
