"""Defines when two files are the same photo. Labels files, the labeling page, vector files and sorting all ask here.

A photo is its encoded picture. Renaming, moving or copying the file, or changing its metadata, leaves the photo the
same. Editing or compressing the picture again makes it another photo, and so does replacing the file.

A *fingerprint* is a short text that stands for a photo:

- `v2-HASH` is what this release writes. Two files have equal fingerprints exactly when they are the same photo.
- `v1-SIZE-HASH` is found in older labels files. It ignores the metadata of a JPEG only. Compare a stored fingerprint
  with a file through `has_fingerprint`, which knows both versions.
"""

import collections
import functools
import hashlib
import re
from collections.abc import Iterable
from pathlib import Path

from mct_tf.io.files import archives
from mct_tf.io.files.image_data import is_jpeg, read_image_data
from mct_tf.utils.errors import InputError

# The heading of the column that holds the fingerprints in a labels file.
FINGERPRINT_COLUMN = "mct_fingerprint"
# With 64 bits, a chance match among a million photos is rarer than one in ten million.
HASH_DIGITS = 16
# Enough for every photo that the labeling page can handle, at a few hundred bytes each.
MAX_CACHED_HASHES = 2**17
_FINGERPRINT = re.compile(rf"(v1-\d{{1,15}}|v2)-[0-9a-f]{{{HASH_DIGITS}}}")


def fingerprint_of(path: Path) -> str | None:
    """Returns the fingerprint of the photo at `path`, or None if the file is missing or cannot be read."""
    file_hash = hash_file(path, version=2)
    return None if file_hash is None else f"v2-{file_hash}"


def has_fingerprint(path: Path, fingerprint: str) -> bool:
    """Returns whether the file at `path` can be read and is the photo with this fingerprint, of either version."""
    if not is_fingerprint(fingerprint):
        return False
    version, expected_hash = parse_fingerprint(fingerprint)
    return hash_file(path, version) == expected_hash


def is_replaced(path: Path, fingerprint: str) -> bool:
    """Returns whether another photo lies at `path`. A file that is missing or unreadable does not count as another."""
    return not has_fingerprint(path, fingerprint) and fingerprint_of(path) is not None


def copies_among(files: Iterable[Path], originals: Iterable[Path]) -> set[Path]:
    """Returns the files that have the very same bytes as one of the originals. Only files of equal size are read."""
    originals_by_size = collections.defaultdict(list)
    for original in originals:
        originals_by_size[archives.size(original)].append(original)

    @functools.cache
    def original_digests(size: int | None) -> set[object]:
        return {archives.digest(original) for original in originals_by_size[size]}

    copies = set()
    for file in files:
        size = archives.size(file)
        if size in originals_by_size and archives.digest(file) in original_digests(size):
            copies.add(file)
    return copies


def is_fingerprint(text: str) -> bool:
    """Returns whether the text is a fingerprint of a version that this release knows."""
    return _FINGERPRINT.fullmatch(text) is not None


def parse_fingerprint(fingerprint: str) -> tuple[int, str]:
    """Returns the version and the hash of a valid fingerprint."""
    return int(fingerprint[1]), fingerprint[-HASH_DIGITS:]


def hash_file(path: Path, version: int) -> str | None:
    """Returns the hash that a fingerprint of this version holds for the file, or None if it cannot be read."""
    try:
        return _cached_hash(path, version, archives.file_state(path))
    except (InputError, OSError):
        return None


@functools.lru_cache(maxsize=MAX_CACHED_HASHES)
def _cached_hash(path: Path, version: int, file_state: object) -> str:
    """`file_state` changes whenever the file does. It is an argument so that a changed file misses the cache."""
    hashes_whole_file = version == 1 and not is_jpeg(path)
    content = archives.read_bytes(path) if hashes_whole_file else read_image_data(path)
    return hashlib.sha256(content).hexdigest()[:HASH_DIGITS]
