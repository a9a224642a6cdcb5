"""Decides whether a folder's photos are labeled by their keywords, and reads those.

Keywords give the labels if the user asks for them, or if no subfolder could be a class. Subfolders that are named after
dates, or as a camera names them, could not.
"""

import re
from pathlib import Path

from mct_tf.io.files.finding import Folder, warn_of_unreadable
from mct_tf.io.keywords.keyword import LEVEL_SEPARATOR, Keyword
from mct_tf.io.keywords.reading import read_keywords
from mct_tf.io.keywords.xmp import clean_keyword
from mct_tf.utils import progress
from mct_tf.utils.errors import InputError, pluralize, warn

# As a label column, this asks for the keywords. "keywords:Birds" asks for only those below "Birds".
KEYWORDS_COLUMN = "keywords"
# This matches a folder such as 2024, 2024-05-17 Lisbon, 20240517, DCIM or 100CANON.
LIBRARY_FOLDER = re.compile(r"(19|20)\d\d([01]\d[0-3]\d)?([ ._-].*)?|DCIM|[1-9]\d\d[A-Z_][A-Z0-9_]{4}")
# In class folders, this many photos are looked at for keywords that the user may have meant.
SAMPLED_PHOTOS = 8


def asks_for_keywords(label_column: str | None) -> bool:
    return label_column is not None and label_column.partition(":")[0].casefold() == KEYWORDS_COLUMN


def find_keywords(root: Path, folders: list[Folder], label_column: str | None) -> dict[Path, list[Keyword]]:
    """Returns the keywords of each photo that has any, or nothing if the folders are the classes.

    Raises:
        InputError: If `label_column` asks for keywords, and no photo has one.
    """
    photos = [image for folder in folders for image in folder.images]
    if not asks_for_keywords(label_column):
        if label_column is not None:
            return {}
        if _has_class_folders(root, folders):
            _warn_of_unused_keywords(root, photos)
            return {}

    keywords = read_keywords(photos)
    branch = clean_keyword((label_column or "").partition(":")[2])
    if branch:
        below = {photo: _below(branch, each) for photo, each in keywords.items()}
        keywords = {photo: each for photo, each in below.items() if each}
    if keywords:
        warn_of_unreadable(folders)
        progress.say(
            f"Reading the keywords in {root}: {len(keywords):,} of {pluralize(len(photos), 'photo')} have any."
        )
    elif label_column is not None:
        where = f" below {branch!r}" if branch else ""
        raise InputError(
            f"No photo in {root} has a keyword{where}. Have your photo manager write its keywords to the files."
        )
    return keywords


def _has_class_folders(root: Path, folders: list[Folder]) -> bool:
    """Returns whether some images lie in a subfolder that is not below a dated one."""
    for folder in folders:
        names = folder.path.relative_to(root).parts
        if folder.images and names and not any(map(LIBRARY_FOLDER.fullmatch, names)):
            return True
    return False


def _warn_of_unused_keywords(root: Path, photos: list[Path]) -> None:
    sample = photos[:: max(1, len(photos) // SAMPLED_PHOTOS)]
    if read_keywords(sample, quietly=True):
        warn(
            f"The folders in {root} are the classes, although its photos have keywords. To use those, give "
            f'--label-column {KEYWORDS_COLUMN} (label_column="{KEYWORDS_COLUMN}").'
        )


def _below(branch: str, keywords: list[Keyword]) -> list[Keyword]:
    return [keyword for keyword in keywords if keyword.startswith(branch + LEVEL_SEPARATOR)]
