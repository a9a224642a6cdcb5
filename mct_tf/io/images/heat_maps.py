"""Draws a map that has one value for each patch over the photo that it belongs to.

Shapes: a grid of h by w patches, on a picture of H by W pixels.
"""

import io

import numpy as np
from PIL import Image

from mct_tf.io.images.thumbnails import as_jpeg
from mct_tf.utils.errors import InputError

# A heat map runs through these colours, from 0 to 1. They get darker throughout, so they do not rely on telling red
# from green. The last number is the opacity.
HEAT_LEVELS = (0.2, 0.35, 0.5, 1.0)
HEAT_COLOURS = np.array([(255, 240, 60, 0), (255, 225, 40, 0.35), (255, 120, 0, 0.6), (170, 0, 40, 0.8)])
# A spotlight leaves the rest of the photo this share of its brightness, so that it can still be recognized.
DIMMED_BRIGHTNESS = 0.35
# Single patches respond unevenly, and would blotch the photo. So the spotlight is blurred by this many patches.
SPOTLIGHT_BLUR = 1.0
# From this share of the way from a map's median to its top, the photo is fully lit.
FULLY_LIT_SHARE = 0.6


def enlarge_map(values: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    """Stretches a map (h, w) to a picture's width and height. The result is never negative."""
    image = Image.fromarray(values.astype(np.float32))
    return np.asarray(image.resize(size, Image.Resampling.BICUBIC)).clip(min=0)


def shrink(pixels: np.ndarray, side: int) -> np.ndarray:
    """Returns uint8 pixels (H, W, 3) of which neither side is longer than `side`."""
    image = Image.fromarray(pixels)
    image.thumbnail((side, side))
    return np.asarray(image)


def with_heat(pixels: np.ndarray, heat: np.ndarray) -> np.ndarray:
    """Returns a grey copy of uint8 pixels (H, W, 3), coloured by heat (H, W) from 0 to 1."""
    *colour_channels, opacity = (np.interp(heat, HEAT_LEVELS, channel) for channel in HEAT_COLOURS.T)
    opacity = opacity[..., None]
    grey = pixels.mean(axis=2, keepdims=True)
    return np.round((1 - opacity) * grey + opacity * np.dstack(colour_channels)).astype(np.uint8)


def spotlit(thumbnail: bytes | InputError, values: np.ndarray) -> bytes | InputError:
    """Returns a thumbnail, dimmed wherever a map (h, w) is far below its highest value. An error is passed on."""
    # This import takes a fifth of a second, which would slow down the start of every command.
    from scipy.ndimage import gaussian_filter

    blurred = gaussian_filter(values.astype(np.float32), SPOTLIGHT_BLUR)
    above_median = blurred - np.median(blurred)
    if isinstance(thumbnail, InputError) or above_median.max() <= 0:
        return thumbnail
    image = Image.open(io.BytesIO(thumbnail))
    light = enlarge_map(above_median / above_median.max(), image.size)
    brightness = DIMMED_BRIGHTNESS + (1 - DIMMED_BRIGHTNESS) * (light / FULLY_LIT_SHARE).clip(max=1)
    return as_jpeg(np.round(np.asarray(image) * brightness[..., None]).astype(np.uint8), max(image.size))
