"""Turns image files into upright RGB pixels. No TensorFlow here, so that the serving client can use it."""

import contextlib
import dataclasses
import io
import os
import struct
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image, UnidentifiedImageError

from mct_tf.pipelines.images.pillow_settings import MOST_PIXELS, pillow_settings
from mct_tf.utils.errors import InputError

# A file, the bytes of one, a Pillow image, or uint8 pixels (H, W), (H, W, 3) or (H, W, 4).
ImageLike = str | os.PathLike[str] | bytes | Image.Image | np.ndarray
# Pillow knows more formats, but hands some of them to outside programs.
FORMATS = ("JPEG", "PNG", "GIF", "BMP", "WEBP", "TIFF", "PPM")
# The memory of a resize grows with the longer side, even for an image one pixel high.
LONGEST_SIDE = 65535
HEIF_BRANDS = (b"heic", b"heix", b"heim", b"heis", b"hevc", b"hevx", b"mif1", b"msf1", b"avif", b"avis")
# Twice the default model's side. It leaves small photos whole, and enough of large ones for a thumbnail.
LEAST_REDUCED_SIDE = 448
TURNS = {
    2: Image.Transpose.FLIP_LEFT_RIGHT,
    3: Image.Transpose.ROTATE_180,
    4: Image.Transpose.FLIP_TOP_BOTTOM,
    5: Image.Transpose.TRANSPOSE,
    6: Image.Transpose.ROTATE_270,
    7: Image.Transpose.TRANSVERSE,
    8: Image.Transpose.ROTATE_90,
}


@dataclasses.dataclass(frozen=True)
class WatchedFile(os.PathLike[str]):
    """A file whose pixels someone else may have already, or wants too, so that it need not be decoded twice."""

    path: Path
    on_decoded: Callable[[Path, np.ndarray], None] = lambda path, pixels: None
    decoded: Callable[[Path, int | None], np.ndarray | None] = lambda path, model_size: None

    def __fspath__(self) -> str:
        return str(self.path)


def least_side(model_size: int) -> int:
    """A JPEG is decoded at the smallest of 1/8, 1/4, 1/2 and its full scale that leaves both sides this long."""
    return max(2 * model_size, LEAST_REDUCED_SIDE)


def read_rgb(image: ImageLike, name: str = "The given data", model_size: int | None = None) -> np.ndarray:
    """Returns uint8 pixels (H, W, 3), turned as the EXIF tag says, with anything transparent on white.

    If they are for a model, a large JPEG is decoded at a reduced scale, which is several times as fast.
    """
    if isinstance(image, Image.Image):
        return _to_rgb(image)
    if isinstance(image, WatchedFile):
        ready = image.decoded(image.path, model_size)
        pixels = read_rgb(image.path, name, model_size) if ready is None else ready
        image.on_decoded(image.path, pixels)
        return pixels
    if isinstance(image, str | os.PathLike):
        return read_rgb(read_bytes(Path(image)), os.fspath(image), model_size)
    if isinstance(image, bytes):
        with opened(image, name) as file:
            if model_size is not None and is_plain_jpeg(file):
                file.draft(None, (least_side(model_size),) * 2)
            return _to_rgb(file)
    pixels = np.asarray(image)
    if pixels.ndim == 3 and pixels.shape[2] == 1:
        pixels = pixels[..., 0]
    if pixels.dtype != np.uint8 or not pixels.size or pixels.ndim < 2 or pixels.shape[2:] not in ((), (3,), (4,)):
        raise InputError(
            "An image array must be uint8 of shape (H, W), (H, W, 3) or (H, W, 4). "
            f"Received: {pixels.dtype} {pixels.shape}"
        )
    return pixels if pixels.shape[2:] == (3,) else _to_rgb(Image.fromarray(pixels))


def may_be_reduced(image: ImageLike) -> bool:
    """Whether `read_rgb` would decode this image at a reduced scale if it were large enough."""
    content = read_bytes(Path(image)) if isinstance(image, str | os.PathLike) else image
    if not isinstance(content, bytes):
        return False
    with opened(content, "An image") as file:
        return is_plain_jpeg(file)


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error


def is_heif(start: bytes) -> bool:
    """Whether a file that begins so is HEIC or AVIF, which share a container."""
    return start[4:8] == b"ftyp" and start[8:12] in HEIF_BRANDS


def is_plain_jpeg(image: Image.Image) -> bool:
    """Whether the exported graph decodes this file to the same pixels, at every scale."""
    # MPO is a JPEG with further pictures appended, as many phones write.
    if image.format not in ("JPEG", "MPO") or image.mode not in ("RGB", "L"):
        return False
    # Pillow also takes the orientation from XMP, which the graph does not read.
    exif_alone = Image.new("L", (1, 1))
    exif_alone.info["exif"] = image.info.get("exif", b"")
    return orientation(exif_alone) == orientation(image)


@contextlib.contextmanager
def opened(content: bytes, name: str) -> Iterator[Image.Image]:
    """The image with its header read. Whatever then fails in decoding it becomes an error that names it."""
    if is_heif(content):
        raise InputError(
            f"{name} is a HEIC or AVIF image, which cannot be read. Convert it to JPEG, for example with "
            "`heif-convert`, or set the camera to save JPEG (on an iPhone: Camera, Formats, Most Compatible)."
        )
    try:
        with pillow_settings(), Image.open(io.BytesIO(content), formats=FORMATS) as image:
            if max(image.size) > LONGEST_SIDE:
                raise InputError(f"it is {image.width}x{image.height}, and a side may be {LONGEST_SIDE} px")
            yield image
    except UnidentifiedImageError as error:
        raise InputError(
            f"{name} is not a JPEG, PNG, GIF, BMP, WebP, TIFF or PPM image. Convert it or remove it."
        ) from error
    except Image.DecompressionBombError as error:
        raise InputError(f"{name} has more than {MOST_PIXELS:,} pixels. Shrink it or remove it.") from error
    except Exception as error:  # Pillow's decoders raise errors of many types for a damaged file.
        raise InputError(f"{name} cannot be decoded: {error}. Replace it or remove it.") from error


def orientation(image: Image.Image) -> int:
    """The EXIF orientation from 1 to 8. As in a viewer, damaged EXIF counts as upright."""
    try:
        with pillow_settings():
            value = image.getexif().get(ExifTags.Base.Orientation)
    except (SyntaxError, ValueError, OSError, struct.error):
        return 1
    return value if isinstance(value, int) and value in TURNS else 1


def _to_rgb(image: Image.Image) -> np.ndarray:
    # Pillow holds a 16-bit PGM in its 32-bit mode.
    if image.mode == "F" or (image.mode == "I" and image.format != "PPM"):
        raise InputError("an image of 32-bit or floating-point pixels has no known range, so 8 or 16 bits are needed")
    image.load()
    if (turn := TURNS.get(orientation(image))) is not None:
        image = image.transpose(turn)
    if image.mode.startswith("I"):
        # Pillow would clip 16-bit grey at 255 rather than scale it.
        image = Image.fromarray((np.asarray(image).clip(0, 65535) >> 8).astype(np.uint8))
    if not image.has_transparency_data:
        return np.asarray(image.convert("RGB"))
    pixels = np.asarray(image.convert("RGBA")).astype(np.uint16)
    ink, alpha = 255 - pixels[..., :3], pixels[..., 3:]
    return (255 - (ink * alpha + 127) // 255).astype(np.uint8)
