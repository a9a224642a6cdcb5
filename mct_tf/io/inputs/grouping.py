"""Works out which images belong together, such as the frames of a burst, for `--group-by` and `groups=`.

The user gives either a value for each image, or one of these rules:

    "folder"              each subfolder is one group
    "time"                photos that were taken within seconds of each other are one group (see `time_groups`)
    a column's heading    the labels file names each image's group in that column
    a regular expression  images are one group if its first brackets capture the same text in their paths

A group is any hashable value. An image whose group is None stands alone.
"""

import os
import re
from collections.abc import Hashable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mct_tf.io.files.finding import normalize_name
from mct_tf.io.files.places import canonical_path
from mct_tf.io.images.in_memory import from_tensor
from mct_tf.io.inputs.support_set import SupportSet
from mct_tf.io.inputs.time_groups import group_by_time
from mct_tf.io.tables.paths.locating import Locator
from mct_tf.io.tables.photos.matching import match_rows
from mct_tf.io.tables.table import is_labels_file, read_table
from mct_tf.utils import progress
from mct_tf.utils.errors import InputError, pluralize, short_list, warn

# A rule, or a value for each image.
Groups = str | Iterable[Hashable]

FOLDER = "folder"
TIME = "time"
# An error lists this many headings of a labels file, which is all of them for most files.
MAX_LISTED_HEADINGS = 20


class Cell(NamedTuple):
    """The group that a labels file gives. It holds the file, so that "visit 1" of two files are two groups."""

    labels_file: Path
    text: str


class _Column(NamedTuple):
    """What the labels files say about a heading.

    Attributes:
        groups_by_path: The group of each image, by its canonical path.
        all_headings: Every heading of the files, case-folded.
    """

    groups_by_path: dict[str, Cell]
    all_headings: list[str]


def resolve_groups(groups: Groups, images: SupportSet) -> list[Hashable]:
    """Returns the group of each image.

    Args:
        groups: A rule, or a value for each image. None, NaN and "" mean that an image is in no group.
        images: The images. For those without labels, see `unlabeled`.

    Raises:
        InputError: If a rule is invalid or groups nothing, or if there is not one value for each image.
    """
    if isinstance(groups, str):
        return group_by_rule(groups, images)[0]
    values = from_tensor(groups)
    resolved = [_as_group(value) for value in values] if isinstance(values, Iterable) else []
    if len(resolved) != len(images.images):
        raise InputError(
            f"There are {pluralize(len(images.images), 'image')} but {len(resolved)} groups. "
            "Give one group for each image."
        )
    return resolved


def group_name(group: Hashable) -> str | None:
    """Returns a group as text, for a table."""
    if isinstance(group, Cell):
        return group.text
    if isinstance(group, tuple):
        return " ".join(map(str, group))
    return None if group is None else str(group)


def unlabeled(images: Sequence[Any], sources: Sequence[Path]) -> SupportSet:
    """Wraps images without labels for the functions here. `sources` are the paths that the user gave for them."""
    return SupportSet(list(images), [""] * len(images), sources=tuple(sources))


def takes_folders(groups: Groups | None) -> bool:
    """Returns whether subfolders are groups, in which case they must not be read as classes."""
    return isinstance(groups, str) and groups == FOLDER


def group_by_rule(rule: str, *image_sets: SupportSet) -> list[list[Hashable]]:
    """Returns what `apply_rule` does, and tells the user how many groups there are."""
    groups = apply_rule(rule, *image_sets)
    if _has_any_group(groups):
        _report(rule, groups)
    return groups


def apply_rule(rule: str, *image_sets: SupportSet) -> list[list[Hashable]]:
    """Applies a rule to several sets of images, such as the examples and the queries.

    Returns:
        For each set, the group of each of its images.

    Raises:
        InputError: If the rule is invalid, or applies to no image of any set.
    """
    if rule == FOLDER:
        groups = [_group_by_folder(images) for images in image_sets]
        reason_if_none = (
            "no image is in a folder that can be a group. Each subfolder is one group, but the folder that you gave "
            "and the class folders are not"
        )
    elif rule == TIME:
        results = [group_by_time(_files(images)) for images in image_sets]
        groups = [result.groups for result in results]
        if any(result.has_bad_clock for result in results) and not _has_any_group(groups):
            # The user has been warned, and the images can still be classified one by one.
            return groups
        reason_if_none = (
            "no image has a capture time in its EXIF data. The tags DateTimeOriginal, DateTimeDigitized and DateTime "
            "are read, and the maker note of a Reconyx HyperFire. If the time is in another camera's maker note, "
            "ExifTool may be able to copy it to DateTimeOriginal"
        )
    else:
        column = _read_column(rule, image_sets)
        if rule.casefold() in column.all_headings:
            groups = [_group_by_column(images, column) for images in image_sets]
            reason_if_none = "that column is empty"
        else:
            pattern = _compile_pattern(rule, column.all_headings)
            groups = [_group_by_pattern(images, pattern) for images in image_sets]
            reason_if_none = _explain_unmatched_pattern(image_sets)

    if not _has_any_group(groups):
        raise InputError(f"The rule {rule!r} groups nothing: {reason_if_none}. Use another rule, or leave it out.")
    return groups


def _files(images: SupportSet) -> list[Path | None]:
    """Returns the path of each image, or None for an image that is in memory."""
    return [Path(image) if isinstance(image, str | os.PathLike) else None for image in images.images]


def _has_any_group(groups_by_set: Sequence[list[Hashable]]) -> bool:
    return any(groups.count(None) < len(groups) for groups in groups_by_set)


def _report(rule: str, groups_by_set: Sequence[list[Hashable]]) -> None:
    image_count = 0
    grouped_count = 0
    group_count = 0
    for groups in groups_by_set:
        actual_groups = [group for group in groups if group is not None]
        image_count += len(groups)
        grouped_count += len(actual_groups)
        group_count += len(set(actual_groups))
    if group_count == grouped_count:
        warn(f"The rule {rule!r} puts no two images together.")
    else:
        progress.say(
            f"{grouped_count:,} of {pluralize(image_count, 'image')} are in {pluralize(group_count, 'group')}."
        )


def _as_group(value: Any) -> Hashable:
    """Returns a user's value as a plain Python value, or None if it is missing."""
    value = from_tensor(value)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if not isinstance(value, Hashable):
        raise InputError(f"A group is a name or a number. Received: {type(value).__name__}")
    # NaN is not equal to itself. For pandas's NA the comparison gives NA, which has no truth value.
    equals_itself = str(value == value) == "True"
    if not equals_itself or value == "":
        return None
    return value


def _group_by_folder(images: SupportSet) -> list[Hashable]:
    """Returns each image's folder, unless that is a folder that the user gave or the folder of the image's class."""
    folders = [None if file is None else Path(os.path.realpath(file.parent)) for file in _files(images)]
    top_folders = set()
    for source in images.sources:
        top_folders.add(Path(os.path.realpath(source.parent if is_labels_file(source) else source)))

    only_folder = folders[0] if len(set(folders)) == 1 else None
    if only_folder is not None and _is_mere_container(only_folder, top_folders, images.labels):
        return [None] * len(folders)

    groups: list[Hashable] = []
    for folder, label in zip(folders, images.labels, strict=True):
        # The label of a nested class folder is its path, as in "fruit/apple".
        class_folder_name = label.rpartition("/")[2]
        if folder is None or folder in top_folders or normalize_name(folder.name) == class_folder_name:
            groups.append(None)
        else:
            groups.append(str(folder))
    return groups


def _is_mere_container(folder: Path, top_folders: set[Path], labels: Sequence[str]) -> bool:
    """Returns whether the one folder that holds all the images is just where they are kept, rather than a burst."""
    # Files that were given one by one, as by a shell's wildcard, are in no subfolder of anything that was given.
    is_subfolder = any(parent in top_folders for parent in folder.parents)
    # Zipping a folder puts that folder at the top of the archive.
    is_top_of_archive = folder.parent.is_file()
    # A labels file often has all its images in one folder beside it.
    has_several_classes = len(set(labels)) > 1
    return not is_subfolder or is_top_of_archive or has_several_classes


def _read_column(heading: str, image_sets: Sequence[SupportSet]) -> _Column:
    """Reads the column with this heading from the labels files that the images came from."""
    labels_files: list[Path] = []
    for images in image_sets:
        labels_files.extend(source for source in images.sources if is_labels_file(source))

    column = _Column(groups_by_path={}, all_headings=[])
    for labels_file in dict.fromkeys(labels_files):
        locator = Locator(labels_file)
        table = read_table(labels_file, locator)
        if not table or not table.header:
            continue
        headings = [name.casefold() for name in table.header.headings]
        column.all_headings.extend([name for name in headings if name not in column.all_headings])
        if heading.casefold() not in headings:
            continue
        column_number = headings.index(heading.casefold())
        for row, match in zip(table.rows, match_rows(table, locator).rows, strict=True):
            cell = row.cell(column_number)
            if not match.image or not cell:
                continue
            earlier_file, earlier_cell = column.groups_by_path.get(match.place, Cell(labels_file, cell))
            if earlier_file == labels_file and earlier_cell != cell:
                raise InputError(
                    f"{labels_file} puts {match.image.name} in several groups: {earlier_cell}, {cell}. Keep one."
                )
            column.groups_by_path[match.place] = Cell(labels_file, cell)
    return column


def _group_by_column(images: SupportSet, column: _Column) -> list[Hashable]:
    return [None if file is None else column.groups_by_path.get(canonical_path(file)) for file in _files(images)]


def _compile_pattern(rule: str, headings: Sequence[str]) -> re.Pattern[str]:
    """Compiles a rule that is of no other kind. The errors list all kinds, since the user may have meant another."""
    listed_headings = f" ({short_list(headings, MAX_LISTED_HEADINGS)})" if headings else ""
    remedy = (
        f"Give {FOLDER}, {TIME}, a column of the labels file{listed_headings}, or a pattern with brackets, "
        r"as in '(\w+)_\d+\.'."
    )
    try:
        # Paths are normalized too, so that an accented letter matches however it was encoded.
        pattern = re.compile(normalize_name(rule))
    except re.error as error:
        raise InputError(f"The rule {rule!r} is not a valid pattern: {error}. {remedy}") from error
    if pattern.groups == 0:
        raise InputError(f"The rule {rule!r} groups nothing. {remedy}")
    return pattern


def _group_by_pattern(images: SupportSet, pattern: re.Pattern[str]) -> list[Hashable]:
    groups: list[Hashable] = []
    for file in _files(images):
        match = None if file is None else pattern.search(normalize_name(file.as_posix()))
        if match and match[1]:
            groups.append(match[1])
        else:
            groups.append(None)
    return groups


def _explain_unmatched_pattern(image_sets: Sequence[SupportSet]) -> str:
    for images in image_sets:
        for image in images.images:
            if isinstance(image, str | os.PathLike):
                return f"the pattern is in no path, such as {image}"
    return "no image is a file"
