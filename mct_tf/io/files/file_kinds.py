"""Tells images from other files, by their suffix or else by their first bytes, which are called their signature.

It also knows the image formats that cannot be read, so that a warning can name the format.
"""

import functools
import importlib.util
from pathlib import Path
from typing import NamedTuple

from mct_tf.io.files import archives
from mct_tf.utils.errors import InputError

# `file_kind` returns this for an image that can be read.
IMAGE = "image"
# This format can be read only with the extra `raw`.
CAMERA_RAW = "camera raw"

IMAGE_SUFFIXES = frozenset(
    {".jpg", ".jpeg", ".jpe", ".jfif", ".png", ".gif", ".bmp", ".webp", ".tif", ".tiff", ".ppm", ".pgm", ".pbm"}
    | {".heic", ".heif", ".hif", ".avif", ".jp2", ".j2k", ".jpf", ".jpx"}
)
RAW_REMEDY = "To read raw files, install the extra `raw`. In a clone: pip install -e '.[raw]'"
VIDEO_SUFFIXES = frozenset(
    {".3g2", ".3gp", ".asf", ".avi", ".flv", ".insv", ".lrv", ".m2ts", ".m4v", ".mkv", ".mov", ".mp4", ".mpeg"}
    | {".mpg", ".mts", ".mxf", ".ogv", ".qt", ".vob", ".webm", ".wmv"}
)
# Most raw files are TIFFs whose first picture is only a thumbnail, so their suffix overrules their signature.
CAMERA_RAW_SUFFIXES = frozenset(
    {".3fr", ".arw", ".cr2", ".cr3", ".crw", ".dng", ".erf", ".iiq", ".mrw", ".nef", ".nrw", ".orf", ".pef", ".raf"}
    | {".raw", ".rw2", ".rwl", ".sr2", ".srw", ".x3f"}
)
# Each value is the format's name in messages.
UNREADABLE_SUFFIXES = dict.fromkeys(CAMERA_RAW_SUFFIXES, CAMERA_RAW) | {
    ".czi": "CZI",
    ".dcm": "DICOM",
    ".dicom": "DICOM",
    ".eps": "EPS",
    ".exr": "EXR",
    ".fits": "FITS",
    ".jxl": "JPEG XL",
    ".jxr": "JXR",
    ".nd2": "ND2",
    ".nii": "NII",
    ".psd": "PSD",
    ".svg": "SVG",
    ".tga": "TGA",
}

JPEG_SIGNATURE = b"\xff\xd8\xff"
PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
GIF_SIGNATURES = (b"GIF87a", b"GIF89a")
JPEG_2000_SIGNATURES = (b"\0\0\0\x0cjP  \r\n\x87\n", b"\xff\x4f\xff\x51")
# A TIFF starts with II if it is little-endian, and with MM if it is big-endian.
CLASSIC_TIFF_SIGNATURES = (b"II*\0", b"MM\0*")
BIG_TIFF_SIGNATURES = (b"II+\0", b"MM\0+")
TIFF_SIGNATURES = CLASSIC_TIFF_SIGNATURES + BIG_TIFF_SIGNATURES
IMAGE_SIGNATURES = (JPEG_SIGNATURE, PNG_SIGNATURE, *GIF_SIGNATURES, *JPEG_2000_SIGNATURES, *TIFF_SIGNATURES)
# HEIC and AVIF share their container with videos. These "brands" mark a still image.
HEIF_BRANDS = (b"heic", b"heix", b"heim", b"heis", b"hevc", b"hevx", b"mif1", b"msf1", b"avif", b"avis")


class Signature(NamedTuple):
    format_name: str
    offset: int
    content: bytes


UNREADABLE_SIGNATURES = (
    Signature(CAMERA_RAW, offset=4, content=b"ftypcrx "),  # Canon CR3
    Signature(CAMERA_RAW, offset=0, content=b"II*\0\x10\0\0\0CR"),  # Canon CR2
    Signature(CAMERA_RAW, offset=0, content=b"FUJIFILMCCD-RAW"),
    Signature("DICOM", offset=128, content=b"DICM"),
    Signature("JPEG XL", offset=0, content=b"\xff\x0a"),
    Signature("JPEG XL", offset=4, content=b"JXL \r\n"),
)
# DICOM's signature ends here, later than any other.
SIGNATURE_BYTES = 132


def file_kind(path: Path) -> str | None:
    """Returns `IMAGE`, the name of an image format that cannot be read, or None for any other file."""
    kind = _kind_without_extras(path)
    return IMAGE if kind == CAMERA_RAW and can_read_raw() else kind


@functools.cache
def can_read_raw() -> bool:
    """Returns whether the extra `raw` is installed."""
    return importlib.util.find_spec("rawpy") is not None


def _kind_without_extras(path: Path) -> str | None:
    suffix = path.suffix.lower()
    if suffix in IMAGE_SUFFIXES:
        return IMAGE
    if suffix in UNREADABLE_SUFFIXES:
        return UNREADABLE_SUFFIXES[suffix]
    if suffix == ".zip":
        return None
    try:
        if not archives.is_file(path):
            return None
        start = archives.read_bytes(path, SIGNATURE_BYTES)
    except InputError:
        return None
    unreadable_format = unreadable_kind(start)
    if unreadable_format:
        return unreadable_format
    if start.startswith(IMAGE_SIGNATURES) or is_heif(start) or _is_webp(start):
        return IMAGE
    return None


def unreadable_kind(content: bytes, name: str = "") -> str | None:
    """Returns the name of a file's format if it is a known one that Pillow cannot read.

    Args:
        content: The file's bytes, or at least the first `SIGNATURE_BYTES` of them.
        name: The file's name. Its suffix decides for a TIFF, which may be a raw file, and for unknown content.
    """
    if content.startswith(JPEG_SIGNATURE):
        return None
    for signature in UNREADABLE_SIGNATURES:
        if content.startswith(signature.content, signature.offset):
            return signature.format_name
    if content.startswith(TIFF_SIGNATURES) or not content.startswith(IMAGE_SIGNATURES):
        return UNREADABLE_SUFFIXES.get(Path(name).suffix.lower())
    return None


def has_image_suffix(name: str) -> bool:
    """Returns whether a text ends like an image's name, whether or not that format can be read."""
    _, dot, extension = name.rpartition(".")
    suffix = dot + extension.lower()
    return suffix in IMAGE_SUFFIXES or suffix in UNREADABLE_SUFFIXES


def is_raw(path: Path) -> bool:
    """Returns whether the path has the suffix of a camera's raw file."""
    return path.suffix.lower() in CAMERA_RAW_SUFFIXES


def is_video(path: Path) -> bool:
    """Returns whether the path has a video's suffix."""
    return path.suffix.lower() in VIDEO_SUFFIXES


def is_heif(start: bytes) -> bool:
    """Returns whether a file that starts with these bytes is a HEIC or AVIF image."""
    return start[4:8] == b"ftyp" and start[8:12] in HEIF_BRANDS


def _is_webp(start: bytes) -> bool:
    return start[:4] == b"RIFF" and start[8:12] == b"WEBP"
