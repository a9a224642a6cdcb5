"""Finds the worst spot of a photo, to the pixel.

A map has one value for each patch, and a crack is far thinner than a patch. So among the pixels under the highest part
of the map, the one that stands out most from its surroundings is taken.

Shapes: a grid of h by w patches, on an image of H by W pixels.
"""

import numpy as np
from PIL import Image, ImageFilter

from mct_tf.io.images.heat_maps import enlarge_map

# The contrast of a pixel is the difference between two Gaussian blurs with these radii, in pixels of the network's
# input. The first removes noise, and the second is about as wide as a patch.
FINE_BLUR = 1.5
COARSE_BLUR = 10
# The map is raised to this power, so that a strong edge cannot draw the peak far away from the map's top.
MAP_POWER = 5
# This many levels of 255 are added to the contrast, so that the map alone decides on a plain surface.
MIN_CONTRAST = 1


def find_peak(values: np.ndarray, pixels: np.ndarray, size: tuple[int, int]) -> tuple[int, int]:
    """Returns the x and y of the worst spot in a photo of this width and height.

    Args:
        values: The photo's map (h, w).
        pixels: The photo (H, W, 3) as the network saw it.
        size: The width and height of the original.
    """
    grey = Image.fromarray(pixels).convert("L")
    fine = np.asarray(grey.filter(ImageFilter.GaussianBlur(FINE_BLUR)), np.float32)
    coarse = np.asarray(grey.filter(ImageFilter.GaussianBlur(COARSE_BLUR)), np.float32)
    contrast = np.abs(fine - coarse) + MIN_CONTRAST
    # Taking the root of the contrast gives the same peak as raising the map to the power, without any underflow.
    strength = enlarge_map(values, grey.size) * contrast ** np.float32(1 / MAP_POWER)
    row, column = divmod(int(strength.argmax()), grey.width)
    return int((column + 0.5) * size[0] / grey.width), int((row + 0.5) * size[1] / grey.height)
