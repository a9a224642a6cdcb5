"""Finds image files and class folders."""

import os
import unicodedata
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from mct_tf.pipelines.images.decoding import is_heif
from mct_tf.utils.errors import InputError, InputWarning, name_some

# Formats that cannot be read are listed too, so that such a file is reported rather than passed over.
IMAGE_SUFFIXES = frozenset(
    {
        ".jpg",
        ".jpeg",
        ".jpe",
        ".jfif",
        ".png",
        ".gif",
        ".bmp",
        ".webp",
        ".tif",
        ".tiff",
        ".ppm",
        ".pgm",
        ".pbm",
    }
    | {".heic", ".heif", ".avif"}
)
IMAGE_SIGNATURES = (b"\xff\xd8\xff", b"\x89PNG\r\n\x1a\n", b"GIF87a", b"GIF89a", b"II*\0", b"MM\0*")
NOTE_SUFFIXES = frozenset({".txt", ".md", ".csv", ".json", ".yaml"})
SYSTEM_NAMES = frozenset({"__macosx", "@eadir", "$recycle.bin", "thumbs.db", "desktop.ini"})


class Folder(NamedTuple):
    path: Path
    images: list[Path]
    other_files: list[Path]
    is_leaf: bool


def find_images(path: Path) -> list[Path]:
    """The file itself, or every image below the folder, in a fixed order."""
    if path.is_file():
        return [path]
    images = [image for folder in _walk(_existing_folder(path)) for image in folder.images]
    if not images:
        raise InputError(f"The folder {path} holds no images.")
    return images


def find_classes(root: Path) -> dict[str, list[Path]]:
    """Maps each folder below `root` that holds images, by its path from `root`, to those images."""
    classes: dict[str, list[Path]] = {}
    empty, unreadable, loose = [], [], []
    for folder, images, other_files, is_leaf in _walk(_existing_folder(root)):
        if folder == root:
            loose = images
        elif images:
            classes.setdefault(class_name(folder.relative_to(root).as_posix()), []).extend(images)
        elif is_leaf and not other_files:
            empty.append(folder)
        elif is_leaf and any(file.suffix.lower() not in NOTE_SUFFIXES for file in other_files):
            unreadable.append(folder)
    if not classes:
        found = "holds images but no class folders" if loose else "holds no images"
        raise InputError(f"The folder {root} {found}. It needs one folder of images for each class.")
    if empty:
        raise InputError(f"These class folders are empty: {name_some(empty)}. Add images or remove them.")
    if loose:
        message = f"Passing over images in {root} that are in no class folder: {name_some(loose)}."
        warnings.warn(message, InputWarning, stacklevel=2)
    if unreadable:
        message = f"Passing over folders whose files are in no known image format: {name_some(unreadable)}."
        warnings.warn(message, InputWarning, stacklevel=2)
    return dict(sorted(classes.items()))


def class_name(text: str) -> str:
    """One spelling for a name: macOS stores accents decomposed, and some names are no valid UTF-8."""
    return unicodedata.normalize("NFC", os.fsencode(text).decode("utf-8", "backslashreplace"))


def _existing_folder(path: Path) -> Path:
    if not path.exists():
        raise InputError(f"The path {path} does not exist.")
    if not path.is_dir():
        raise InputError(f"{path} is a file, but a folder of images is needed. Unpack it if it is an archive.")
    return path


def _walk(folder: Path, ancestors: tuple[Path, ...] = ()) -> Iterator[Folder]:
    """Yields the folder and all below it. Follows links, except back to an ancestor."""
    resolved = folder.resolve()
    if resolved in ancestors:
        return
    try:
        with os.scandir(folder) as listing:
            entries = sorted((entry.name, entry.is_dir()) for entry in listing if not _is_hidden(entry.name))
    except OSError as error:
        raise InputError(f"Cannot list {folder}: {error.strerror}.") from error
    files = [folder / name for name, is_folder in entries if not is_folder]
    images = [file for file in files if is_image(file)]
    yield Folder(folder, images, sorted(set(files) - set(images)), is_leaf=len(files) == len(entries))
    for name, is_folder in entries:
        if is_folder:
            yield from _walk(folder / name, (*ancestors, resolved))


def _is_hidden(name: str) -> bool:
    return name.startswith(".") or name.lower() in SYSTEM_NAMES


def is_image(path: Path) -> bool:
    if path.suffix.lower() in IMAGE_SUFFIXES:
        return True
    if not (path.is_file() and os.access(path, os.R_OK)):
        return False
    with path.open("rb") as file:
        start = file.read(12)
    return start.startswith(IMAGE_SIGNATURES) or is_heif(start) or (start[:4], start[8:]) == (b"RIFF", b"WEBP")
