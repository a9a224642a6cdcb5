"""Finds the image files below a folder or in a zip archive, and warns of whatever may hold images but is left out."""

import contextlib
import os
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from mct_tf.io.files import archives
from mct_tf.io.files.companions import find_twins_and_videos
from mct_tf.io.files.file_kinds import CAMERA_RAW, IMAGE, RAW_REMEDY, file_kind, is_video
from mct_tf.io.files.system_files import is_photo_library, without_system_files
from mct_tf.io.files.tiff_pages import warn_of_further_pages
from mct_tf.utils import progress
from mct_tf.utils.errors import InputError, pluralize, short_list, warn

# A warning names enough paths to show a pattern, but not so many that they fill the terminal.
MAX_PATHS_IN_WARNING = 20

# These are the reasons for leaving a path out, other than an image format that cannot be read.
VIDEO = "video"
BROKEN_LINK = "broken link"
UNREADABLE_FOLDER = "unreadable folder"


class Wording(NamedTuple):
    singular: str
    plural: str
    remedy: str


WORDING_BY_REASON = {
    VIDEO: Wording("video", "videos", "Save the frames that you need as images."),
    BROKEN_LINK: Wording("broken link", "broken links", "Is a drive not connected?"),
    UNREADABLE_FOLDER: Wording(
        "folder that cannot be read", "folders that cannot be read", "Check the permissions and the drive."
    ),
}


class Listing(NamedTuple):
    """The files directly in one folder."""

    folder: Path
    files: list[Path]
    is_leaf: bool  # Whether the folder has no subfolder.


class Folder(NamedTuple):
    """The files directly in one folder, by kind."""

    path: Path
    images: list[Path]
    unreadable: dict[Path, str]  # Each value is the name of an image format, or a key of WORDING_BY_REASON.
    other_files: list[Path]
    is_leaf: bool  # Whether the folder has no subfolder.


def find_images(path: Path) -> list[Path]:
    """Returns every image below a folder or in an archive, in a fixed order. A file is returned as it is.

    Raises:
        InputError: If the path does not exist or holds no image.
    """
    if archives.is_file(path):
        warn_of_further_pages([path])
        return [path]
    folders = list(walk(path))
    warn_of_unreadable(folders)
    images = _images_in(folders)
    if not images:
        raise InputError(f"The folder {path} holds no images that can be read.")
    return images


def iterate_images(root: Path) -> Iterator[Path]:
    """Yields every image below a folder, and says nothing of the other files."""
    for listing in list_folders(root):
        twins = find_twins_and_videos(listing.files)
        yield from (file for file in listing.files if file not in twins and file_kind(file) == IMAGE)


def walk(root: Path) -> Iterator[Folder]:
    """Yields `root` and then each folder below it, with their files sorted by kind.

    Raises:
        InputError: If `root` is no folder or archive, or cannot be listed.
    """
    if archives.is_file(root):
        raise InputError(f"{root} is a file, but a folder or a zip archive is needed.")
    if not archives.is_folder(root):
        raise InputError(f"The path {root} {archives.why_missing(root)}.")
    archives.warn_of_guessed_names(root)
    for path, listing in _list_recursively(root, ancestors=()):
        if listing is None:
            yield Folder(path, images=[], unreadable={path: UNREADABLE_FOLDER}, other_files=[], is_leaf=True)
            continue
        if is_photo_library(path):
            progress.say_once(f"Reading only the originals in {path}. Photos that are only in iCloud are not there.")
        yield _sort_by_kind(listing)


def list_folders(root: Path) -> Iterator[Listing]:
    """Yields `root` and each readable folder below it. Unlike `walk`, it opens no file and prints nothing."""
    for _, listing in _list_recursively(root, ancestors=()):
        if listing is not None:
            yield listing


def visible_entries(folder: Path) -> list[archives.FolderEntry]:
    """Returns a folder's entries without hidden files and those of the operating system."""
    return without_system_files(folder, archives.entries(folder))


def warn_of_unreadable(folders: Iterable[Folder]) -> None:
    """Gives one warning for each reason that files in these folders are left out."""
    folders = list(folders)
    reasons: dict[Path, str] = {}
    for folder in folders:
        reasons.update(folder.unreadable)

    in_other_formats = [f"{path} ({reason})" for path, reason in reasons.items() if reason not in WORDING_BY_REASON]
    if in_other_formats:
        raw_remedy = f" {RAW_REMEDY}" if CAMERA_RAW in reasons.values() else ""
        warn(
            f"Passing over {pluralize(len(in_other_formats), 'image')} in a format that cannot be read: "
            f"{short_list(in_other_formats, MAX_PATHS_IN_WARNING)}. Convert to JPEG, PNG or TIFF.{raw_remedy}"
        )
    for reason, wording in WORDING_BY_REASON.items():
        paths = [path for path in reasons if reasons[path] == reason]
        if paths:
            count = pluralize(len(paths), wording.singular, wording.plural)
            warn(f"Passing over {count}: {short_list(paths, MAX_PATHS_IN_WARNING)}. {wording.remedy}")
    warn_of_further_pages(_images_in(folders))


def normalize_name(text: str) -> str:
    """Returns one spelling for a file's or a class's name, so that names from different systems compare equal.

    macOS stores an accent as a character of its own, and names on Linux need not be valid UTF-8.
    """
    # A label that was read from a file need not fit the locale's encoding. It is valid text already.
    with contextlib.suppress(UnicodeEncodeError):
        text = os.fsencode(text).decode("utf-8", "backslashreplace")
    return unicodedata.normalize("NFC", text)


def _images_in(folders: Iterable[Folder]) -> list[Path]:
    images = []
    for folder in folders:
        images.extend(folder.images)
    return images


def _sort_by_kind(listing: Listing) -> Folder:
    folder = Folder(listing.folder, images=[], unreadable={}, other_files=[], is_leaf=listing.is_leaf)
    twins_and_videos = find_twins_and_videos(listing.files)
    for file in listing.files:
        kind = file_kind(file)
        if file in twins_and_videos:
            folder.other_files.append(file)
        elif kind == IMAGE:
            folder.images.append(file)
        elif kind is not None:
            folder.unreadable[file] = kind
        elif archives.is_broken_link(file):
            folder.unreadable[file] = BROKEN_LINK
        elif is_video(file):
            folder.unreadable[file] = VIDEO
        else:
            folder.other_files.append(file)
    return folder


def _list_recursively(folder: Path, ancestors: tuple[str, ...]) -> Iterator[tuple[Path, Listing | None]]:
    """Yields each folder with its listing, which is None for a subfolder that cannot be read.

    Links are followed, except to one of the `ancestors`, the real paths of the folders above. That would never end.
    """
    real_path = os.path.realpath(folder)
    if real_path in ancestors:
        return
    try:
        entries = visible_entries(folder)
    except InputError:
        if not ancestors:
            raise
        yield folder, None
        return
    files = [folder / entry.name for entry in entries if not entry.is_folder]
    subfolders = [folder / entry.name for entry in entries if entry.is_folder]
    yield folder, Listing(folder, files, is_leaf=not subfolders)
    for subfolder in subfolders:
        yield from _list_recursively(subfolder, (*ancestors, real_path))
