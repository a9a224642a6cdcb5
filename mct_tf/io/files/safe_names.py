"""Makes file names of users' texts, such as labels."""

import hashlib
import itertools
import os
import re
from collections.abc import Iterator

UNSAFE_CHARACTER = re.compile(
    r'[\x00-\x1f\x7f<>:"/\\|?*]'  # Some file system forbids these.
    r"|^[. ]|[. ]$"  # A first dot hides a file, and Windows drops a last dot or space.
    r"|(?i:^(?=(con|prn|aux|nul|com\d|lpt\d)(\.|$)).)"  # The first letter of a name that Windows keeps for a device.
)
# Most file systems allow 255 bytes. The rest is room for a number and a suffix.
MAX_NAME_BYTES = 200
# A longer name is cut to this many characters. At four bytes each, they and a hash still fit.
SHORTENED_NAME_LENGTH = 40


def safe_name(name: str) -> str:
    """Returns a file name that every common file system accepts. An unsafe character is percent-encoded."""
    name = UNSAFE_CHARACTER.sub(lambda match: f"%{ord(match[0]):02X}", name) or "_"
    encoded = os.fsencode(name)
    if len(encoded) <= MAX_NAME_BYTES:
        return name
    return f"{name[:SHORTENED_NAME_LENGTH]}-{hashlib.sha256(encoded).hexdigest()[:8]}"


def numbered_names(stem: str, suffix: str = "") -> Iterator[str]:
    """Yields `a.jpg`, `a (2).jpg`, `a (3).jpg` and so on without end."""
    yield stem + suffix
    for number in itertools.count(2):
        yield f"{stem} ({number}){suffix}"
