"""Lists the images to classify, from paths on the command line or from Python objects."""

import glob
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from PIL import Image

from mct_tf.io.files import archives
from mct_tf.io.files.companions import XMP_SUFFIX, find_twins_and_videos
from mct_tf.io.files.file_kinds import IMAGE, file_kind
from mct_tf.io.files.finding import MAX_PATHS_IN_WARNING, find_images, iterate_images, normalize_name
from mct_tf.io.files.places import as_stored
from mct_tf.io.images.decoding import ImageLike
from mct_tf.io.images.in_memory import as_images, from_tensor, is_one_array
from mct_tf.io.inputs.datasets import dataset_files, is_dataset, read_dataset
from mct_tf.io.tables.label_columns import AmbiguousColumnsError
from mct_tf.io.tables.labels_file import NO_CLASS, column_or_default, read_images_only, read_labels
from mct_tf.io.tables.table import is_labels_file
from mct_tf.io.vector_files import PARTS, embedded_image, embedded_images, shared_folder, vector_files
from mct_tf.utils.errors import InputError, pluralize, short_list, warn

# A folder, a zip archive, a labels file, one image, or several images.
Images = ImageLike | IO[bytes] | Iterable[ImageLike | IO[bytes]]


class QueryFiles(NamedTuple):
    """The image files to classify."""

    images: list[Path]
    root: Path  # The one path that was given, or else the folder that holds all of them.
    labels: dict[Path, str]  # The true labels that a labels file gave, for measuring the accuracy.

    def name(self, image: Path) -> Path:
        """Returns an image's path from the root, or only its file name if it is not below the root."""
        absolute_image = _absolute(image)
        absolute_root = _absolute(self.root)
        if absolute_root in absolute_image.parents:
            return absolute_image.relative_to(absolute_root)
        return Path(absolute_image.name)

    def subfolder(self, image: Path) -> str | None:
        """Returns the path of an image's folder below the root, spelled as a label, or None if it is in no such one."""
        folder = self.name(image).parent
        return normalize_name(folder.as_posix()) if folder.parts else None


def list_images(images: Images, role: str) -> list[ImageLike]:
    """Returns a flat list of the images that a Python caller gave in any accepted form. Files are not decoded.

    Args:
        images: See `Images`. A batch in an array or tensor, and a `tf.data` set, are accepted too.
        role: What the images are for, such as "query". It is used in the error.

    Raises:
        InputError: If there is no image, or a value is not one.
    """
    converted = as_images(split_into_items(images))
    if not converted:
        raise InputError(f"There are no {role} images. Give at least one.")
    listed: list[ImageLike] = []
    for image in converted:
        listed.extend(_expand_folder(image))
    return listed


def split_into_items(images: Images) -> Iterable[Any]:
    """Returns the separate items of `images`, without checking that each is an image."""
    value = from_tensor(images)
    if isinstance(value, str | os.PathLike):
        return find_queries([Path(value).expanduser()]).images
    if is_dataset(value):
        return dataset_files(value) or read_dataset(value).images
    if _is_one_image(value):
        return [value]
    return value


def paths_among(images: object) -> list[Path]:
    """Returns the files and folders in a value, or in a list of values, and ignores images in memory."""
    values = images if isinstance(images, list | tuple) else [images]
    return [Path(value).expanduser() for value in values if isinstance(value, str | os.PathLike)]


def find_queries(paths: Sequence[Path], label_column: str | None = None, with_labels: bool = True) -> QueryFiles:
    """Finds the image files that some paths stand for. An image that several of them lead to is listed once.

    Args:
        paths: Images, folders, zip archives, labels files, vector files or glob patterns.
        label_column: The heading of the column of labels. A labels file without it is read by its column `label`.
        with_labels: Whether to read the labels in a labels file, of which each image may then have only one.

    Raises:
        InputError: If there is no image, a path is missing, or a labels file is faulty.
    """
    paths = _expand_patterns(paths)
    # A shell's wildcard also matches the raw twins, videos and sidecars of the photos.
    companions = find_twins_and_videos(paths)
    paths = [path for path in paths if path not in companions and path.suffix.lower() != XMP_SUFFIX] or paths
    # A pattern such as photos/* also matches the notes and tables among the photos. Those are then not read.
    is_mixture = len(paths) > 1 and not all(is_labels_file(path) for path in paths)
    images_by_key: dict[str, Path] = {}
    labels: dict[Path, str] = {}
    folders = []
    passed_over = []
    for path in paths:
        is_table = is_labels_file(path)
        files = [] if is_table else vector_files(path)
        if files and (not is_mixture or files[0].match(PARTS)):
            embedded = embedded_images(files)
            images_by_key.update({str(image): image for image in embedded})
            labels.update({image: image.label for image in embedded if image.label and image.label != NO_CLASS})
            if embedded:
                folders.append(shared_folder(embedded))
            continue

        folders.append(path.parent if is_table else path)
        if is_mixture and _has_no_images(path):
            passed_over.append(path)
            continue
        if is_table and not with_labels:
            images = read_images_only(path)
        elif is_table:
            images, table_labels = _read_query_table(path, label_column)
            labels.update(table_labels)
        else:
            images = find_images(path)
        for image in images:
            images_by_key.setdefault(as_stored(str(_absolute(image))), image)

    if passed_over:
        names = short_list(passed_over, MAX_PATHS_IN_WARNING)
        warn(f"Passing over {pluralize(len(passed_over), 'path')} with no image that can be read: {names}.")
    if not images_by_key:
        raise InputError(f"There are no images in {short_list(paths)}.")
    return QueryFiles(images=list(images_by_key.values()), root=_common_root(folders), labels=labels)


def _read_query_table(path: Path, label_column: str | None) -> tuple[list[Path], dict[Path, str]]:
    """Returns the images of a labels file, and the true label of each that has a class."""
    try:
        entries = read_labels(path, column_or_default(path, label_column))
    except AmbiguousColumnsError:
        # The labels of queries only serve to measure the accuracy, and most commands have no use for them.
        images = read_images_only(path)
        warn(
            f"Several columns of {path} could hold the labels, so its images are used without labels. "
            "For `mct predict` to measure the accuracy, name the column with --label-column."
        )
        return images, {}
    labels = {image: entry.label for image, entry in entries.items() if entry.label != NO_CLASS}
    return list(entries), labels


def _is_one_image(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return is_one_array(value)
    is_open_file = hasattr(value, "read")
    return is_open_file or isinstance(value, bytes | bytearray | memoryview | Image.Image)


def _expand_folder(image: ImageLike) -> Sequence[ImageLike]:
    """Returns the images in a folder. Anything else is returned as a list of one."""
    # An empty text would otherwise stand for the working folder.
    if not isinstance(image, str | Path) or image == "" or embedded_image(image):
        return [image]
    path = Path(str(image))
    return find_images(path) if archives.is_folder(path) else [image]


def _expand_patterns(paths: Sequence[Path]) -> list[Path]:
    """Expands glob patterns, which the shells of Windows leave to the program."""
    expanded = []
    for path in paths:
        exists = archives.is_file(path) or archives.is_folder(path)
        matches = [] if exists else glob.glob(str(path), recursive=True)  # noqa: PTH207
        # A pattern that matches nothing is kept, so that it is reported as a missing path.
        expanded.extend(sorted(map(Path, matches)) or [path])
    return expanded


def _has_no_images(path: Path) -> bool:
    """Returns whether a path exists but holds no image. A missing path is left for `find_images` to report."""
    if archives.is_folder(path):
        return next(iterate_images(path), None) is None
    return archives.is_file(path) and file_kind(path) != IMAGE


def _common_root(paths: list[Path]) -> Path:
    if len(paths) == 1:
        return paths[0]
    try:
        return Path(os.path.commonpath([_absolute(path) for path in paths]))
    except ValueError:  # They are on several drives.
        return paths[0]


def _absolute(path: Path) -> Path:
    """Returns the absolute path without any "..". Unlike `Path.resolve`, this does not follow links."""
    return Path(os.path.abspath(path))  # noqa: PTH100
