"""An ICC profile with the primaries of Display P3, made from Pillow's sRGB."""

import struct

from PIL import ImageCms

# XYZ, adapted to D50.
PRIMARIES = {b"rXYZ": (0.5151, 0.2412, -0.0011), b"gXYZ": (0.2920, 0.6922, 0.0419), b"bXYZ": (0.1571, 0.0666, 0.7841)}
SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def display_p3():
    profile = bytearray(SRGB)
    for tag, values in PRIMARIES.items():
        [start] = struct.unpack_from(">I", SRGB, SRGB.index(tag) + 4)
        struct.pack_into(">3i", profile, start + 8, *(round(value * 65536) for value in values))
    return bytes(profile)
