"""Turns any kind of pixel into 8-bit sRGB. docs/data.md states the rules."""

import functools
import io

import numpy as np
from PIL import Image, ImageCms

from mct_tf.utils import progress

# Of 255, in all three channels.
NEAR_WHITE = 208
# Resampling takes values a little beyond 0 and 1.
OVERSHOOT = 0.1
# The many profiles that are called sRGB differ by this many levels.
SAME_COLOUR = 2


def eight_bits(values: np.ndarray, stated_bits: int | None = None) -> np.ndarray:
    """Numbers of any type as uint8. Unless the file states its bits, their range decides."""
    if values.dtype == np.uint8:
        return values
    is_float = values.dtype.kind == "f"
    finite = values[np.isfinite(values)] if is_float else values
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    if is_float and low >= -OVERSHOOT and high <= 1 + OVERSHOOT:
        return _stretched(values, 0, 1)
    if is_float and low >= 0 and 2**4 <= high <= 255:
        return _stretched(values, 0, 255)
    if low < 0 or (is_float and (high < 2**4 or np.any(finite % 1))):
        progress.say_once("Some images have no standard range. Each is stretched from its lowest value to its highest.")
        return _stretched(values, low, high)
    used = max(8, int(high).bit_length())
    bits = stated_bits or used + used % 2
    if not stated_bits and bits < 8 * values.itemsize:
        progress.say_once(f"Some images use only {bits} of their bits, so {2**bits - 1:,} is taken for white in those.")
    return (np.nan_to_num(values, posinf=high, neginf=0) // 2 ** (bits - 8)).astype(np.uint8)


def _stretched(values: np.ndarray, low: float, high: float) -> np.ndarray:
    scaled = (values.astype(np.float64) - low) * (255 / (high - low or 1))
    return np.nan_to_num(scaled).clip(0, 255).round().astype(np.uint8)


def to_srgb(image: Image.Image, profile: object) -> np.ndarray:
    """An 8-bit image of any mode as (H, W, 3)."""
    rgba = image.convert("RGBA") if image.has_transparency_data else None
    colour = image if rgba is None else rgba
    if transform := srgb_transform(profile, image.mode):
        colour = transform.apply(colour.convert(transform.input_mode))
    pixels = np.asarray(colour.convert("RGB"))
    return pixels if rgba is None else _on_background(pixels, np.asarray(rgba.getchannel("A")))


def _on_background(colour: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    """On white, or on black if most of the shape and of its outline is white. The exported graph does the same."""
    if alpha.min() == 255:
        return colour
    opacity = alpha.astype(np.int16)
    votes, steps = np.where(colour.min(axis=-1) >= NEAR_WHITE, np.int16(1), np.int16(-1)), np.diff(opacity, axis=1)
    outline = np.abs(steps) * np.where(steps > 0, votes[:, 1:], votes[:, :-1])
    background = 0 if (opacity * votes).sum(dtype=np.int64) > 0 <= outline.sum(dtype=np.int64) else 255
    ink = (colour ^ background).astype(np.uint16) * alpha[..., None]
    return ((ink + 127) // 255).astype(np.uint8) ^ background


def srgb_transform(profile: object, mode: str) -> ImageCms.ImageCmsTransform | None:
    """None if there is no profile, if it changes nothing, or if it is unusable, which a viewer ignores too."""
    if not (isinstance(profile, bytes) and profile):
        return None
    return _transform(profile, {"1": "L", "L": "L", "LA": "L", "CMYK": "CMYK"}.get(mode, "RGB"))


@functools.lru_cache(maxsize=16)
def _transform(profile: bytes, mode: str) -> ImageCms.ImageCmsTransform | None:
    try:
        source, target = ImageCms.ImageCmsProfile(io.BytesIO(profile)), ImageCms.createProfile("sRGB")
        transform = ImageCms.buildTransform(source, target, mode, "RGB", flags=ImageCms.Flags.NOCACHE)
    except (OSError, ImageCms.PyCMSError):
        return None
    grid = np.stack(np.meshgrid(*[np.arange(0, 256, 51, dtype=np.uint8)] * 3), axis=-1).reshape(1, -1, 3)
    probe = Image.fromarray(grid).convert(mode)
    change = np.asarray(transform.apply(probe), np.int16) - np.asarray(probe.convert("RGB"))
    return transform if np.abs(change).max() > SAME_COLOUR else None
