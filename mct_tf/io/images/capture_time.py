"""Reads when a photo was taken, from its EXIF data."""

import contextlib
import datetime
import struct
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from PIL import ExifTags, Image

from mct_tf.io.images.metadata import read_metadata

# A camera without a clock setting writes zeros for the date. They are read as this time.
ZERO_TIME = datetime.datetime.min
# A clock that was never set counts from an epoch such as 1970 or 1980, before there were digital cameras in use.
MIN_PLAUSIBLE_YEAR = 1990
# Many other clocks start on this day whenever they have lost power.
RESET_DATE = datetime.date(2000, 1, 1)

# Reconyx HyperFire trail cameras, such as the HC500, may write the time only in their maker note. That note is a list
# of little-endian 16-bit numbers, as ExifTool's table of Reconyx tags describes. The first is its version, 0xF101.
RECONYX_SIGNATURE = b"\x01\xf1"
# The time is six numbers from this byte on: second, minute, hour, month, day and year.
RECONYX_TIME_OFFSET = 22


class CaptureTime(NamedTuple):
    """When a photo was taken, by its camera's clock.

    Attributes:
        time: The time to the second, without a time zone.
        subseconds: The digits that follow the second, or "" if the camera wrote none.
        is_modification_time: Whether the time is from the tag DateTime, which an editor may have set on saving.
    """

    time: datetime.datetime
    subseconds: str = ""
    is_modification_time: bool = False

    @property
    def is_from_unset_clock(self) -> bool:
        """Whether the date is one that a clock shows if nobody has set it."""
        return self.time.year < MIN_PLAUSIBLE_YEAR or self.time.date() == RESET_DATE


def read_capture_time(file: Path) -> CaptureTime | None:
    """Returns a photo's time from the first of DateTimeOriginal, a Reconyx maker note, DateTimeDigitized and DateTime.

    Returns None if the file has none of these, or cannot be read. The code that decodes the file reports the error.
    """
    return read_metadata(file, _time_in_image)


def _time_in_image(image: Image.Image) -> CaptureTime | None:
    exif = image.getexif()
    tags = {**exif, **exif.get_ifd(ExifTags.IFD.Exif)}
    candidates = [
        _time_in_tags(tags, ExifTags.Base.DateTimeOriginal, ExifTags.Base.SubsecTimeOriginal),
        _time_in_reconyx_note(tags.get(ExifTags.Base.MakerNote)),
        _time_in_tags(tags, ExifTags.Base.DateTimeDigitized, ExifTags.Base.SubsecTimeDigitized),
        _time_in_tags(tags, ExifTags.Base.DateTime, ExifTags.Base.SubsecTime),
    ]
    return next((candidate for candidate in candidates if candidate is not None), None)


def _time_in_tags(tags: Mapping[int, Any], time_tag: int, subseconds_tag: int) -> CaptureTime | None:
    # Some cameras pad the text, write dashes in the date, or add a time zone after the 19 characters.
    text = str(tags.get(time_tag, "")).strip("\0 ")[:19].replace("-", ":")
    if text.startswith("0000:00:00"):
        return CaptureTime(ZERO_TIME)
    try:
        time = datetime.datetime.strptime(text, "%Y:%m:%d %H:%M:%S")
    except ValueError:
        return None
    subseconds = str(tags.get(subseconds_tag, "")).strip("\0 ")
    return CaptureTime(time, subseconds, is_modification_time=time_tag == ExifTags.Base.DateTime)


def _time_in_reconyx_note(note: object) -> CaptureTime | None:
    """Returns None for any other maker's note, and for a note that holds no valid date."""
    if not isinstance(note, bytes) or not note.startswith(RECONYX_SIGNATURE):
        return None
    # Some of these cameras write just the time as big-endian. Only one order can give a month from 1 to 12.
    for layout in ("<6H", ">6H"):
        with contextlib.suppress(ValueError, struct.error):
            second, minute, hour, month, day, year = struct.unpack_from(layout, note, RECONYX_TIME_OFFSET)
            return CaptureTime(datetime.datetime(year, month, day, hour, minute, second))
    return None
