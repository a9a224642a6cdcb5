"""Opens a photo for its metadata alone, reading as little of the file as it can."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from PIL import Image

from mct_tf.io.files import archives
from mct_tf.io.files.file_kinds import JPEG_SIGNATURE
from mct_tf.io.images.opening import opened
from mct_tf.utils.errors import InputError

Result = TypeVar("Result")

# A JPEG has its metadata before its pixels, and usually within this many bytes, so the rest need not be read.
JPEG_HEADER_BYTES = 2**17


def read_metadata(file: Path, reader: Callable[[Image.Image], Result]) -> Result | None:
    """Returns what `reader` makes of the opened image, or None if that fails. Decoding the file reports the error."""
    with contextlib.suppress(InputError):
        header = archives.read_bytes(file, JPEG_HEADER_BYTES)
        if header.startswith(JPEG_SIGNATURE):
            with opened(header, str(file)) as image:
                return reader(image)
    # The other formats, HEIC among them, may keep their metadata anywhere. A JPEG comes here if its header is longer.
    with contextlib.suppress(InputError), opened(archives.read_bytes(file), str(file)) as image:
        return reader(image)
    return None
