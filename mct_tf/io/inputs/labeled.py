"""Finds the labeled images at one path: class folders, a labels file, keywords, a zip of those, or vector files."""

import collections
import re
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from mct_tf.io.files import archives
from mct_tf.io.files.file_kinds import file_kind
from mct_tf.io.files.finding import Folder, normalize_name, visible_entries, walk
from mct_tf.io.files.text_files import trim
from mct_tf.io.inputs.class_folders import Classes, read_class_folders
from mct_tf.io.inputs.keywords_in_folder import asks_for_keywords, find_keywords
from mct_tf.io.inputs.labels_in_folder import find_labels_files, holds_labels, split_of_file
from mct_tf.io.inputs.masks import remove_masks
from mct_tf.io.inputs.support_set import SupportSet
from mct_tf.io.keywords.keyword import Keyword
from mct_tf.io.tables.labels_file import NO_CLASS, TAG_HINT, Entry, has_column, read_labels
from mct_tf.io.tables.table import is_labels_file
from mct_tf.io.vector_files import EmbeddedImage, embedded_images, shared_folder, vector_files
from mct_tf.utils import progress
from mct_tf.utils.errors import InputError, pluralize, short_list, warn

# These spreadsheets cannot be read, but their programs can save them in a format that can.
UNREADABLE_WORKBOOK_SUFFIXES = (".xls", ".xlsb", ".ods", ".numbers")
# The group is the number without the zeros that programs add or drop: pandas writes 7 as 7.0, and Excel 007 as 7.
WHOLE_NUMBER = re.compile(r"0*(\d+)(?:[.,]0+)?")


class Scan(NamedTuple):
    """A folder, and what labels its images: labels files, or else keywords, or else its subfolders."""

    root: Path
    folders: list[Folder]
    labels_files: list[Path]
    keywords: dict[Path, list[Keyword]]


def find_labeled(path: Path, burst_folders: bool = False, label_column: str | None = None) -> SupportSet:
    """Lists the labeled images at a path. No image is embedded yet.

    Args:
        path: A folder of class folders or of photos with keywords, a labels file, a folder with one, a zip archive of
            those, or vector files.
        burst_folders: Whether a folder inside a class folder holds one burst of that class, instead of being a class.
        label_column: The heading of the labels file's column of labels. By default the column is found.

    Returns:
        The images, ordered by class and then by path.

    Raises:
        InputError: If the path gives no image a class, or is ambiguous or faulty.
    """
    if is_labels_file(path):
        return _from_labels_files(path, {path: read_labels(path, label_column)})
    files = vector_files(path)
    if files:
        if label_column not in (None, "label"):
            warn(f"The column {label_column!r} is not used for {path}. Vector files have their labels in 'label'.")
        return _from_vectors(path, embedded_images(files))
    if archives.is_file(path):
        is_workbook = path.suffix.lower() in UNREADABLE_WORKBOOK_SUFFIXES
        remedy = "Save it as CSV or .xlsx." if is_workbook else "Unpack it if it is an archive of another kind."
        raise InputError(f"{path} is a file, but no labels file or zip archive. {remedy}")
    scan = scan_folder(path, label_column)
    if scan.labels_files:
        return _from_labels_files(path, {file: read_labels(file, label_column) for file in scan.labels_files})
    if scan.keywords:
        return _from_keywords(path, scan.keywords)
    return from_class_folders(path, scan, burst_folders, label_column)


def scan_folder(path: Path, label_column: str | None) -> Scan:
    """Finds out what labels the images in a folder or an archive."""
    root = _skip_wrapper_folders(path) if archives.is_archive(path) else path
    folders, mask_paths = remove_masks(root, list(walk(root)))
    labels_files = find_labels_files(root, folders, label_column)
    if asks_for_keywords(label_column):
        # A labels file may well have a column of this name.
        labels_files = [file for file in labels_files if has_column(file, str(label_column))]
    if labels_files:
        progress.say(f"Reading the labels in {short_list(labels_files)}.")
        return Scan(root, folders, labels_files, keywords={})
    _warn_of_masks(mask_paths)
    return Scan(root, folders, labels_files=[], keywords=find_keywords(path, folders, label_column))


def _from_keywords(path: Path, keywords: dict[Path, list[Keyword]]) -> SupportSet:
    with_several = [f"{image} ({short_list(each)})" for image, each in keywords.items() if len(each) > 1]
    if with_several:
        problem = f"{pluralize(len(with_several), 'photo')} with several keywords: {short_list(with_several, 3)}."
        remedy = f"{TAG_HINT} To use one branch of the keywords, give --label-column keywords:BRANCH."
        if len(with_several) == len(keywords):
            raise InputError(f"{path} has only {problem} {remedy}")
        warn(f"Passing over {problem} {remedy}")
    entries = {image: Entry(each[0], split=None) for image, each in keywords.items() if len(each) == 1}
    return _from_labels_files(path, {path: entries})


def from_class_folders(path: Path, scan: Scan, burst_folders: bool, label_column: str | None) -> SupportSet:
    """Takes the subfolders of a scanned folder for the classes. The other arguments are those of `find_labeled`."""
    root = scan.root
    classes, splits = read_class_folders(root, scan.folders, burst_folders)
    if label_column is not None:
        warn(f"No labels file in {path} has a column {label_column!r}, so its folders are the classes.")
    _warn_of_similar_names(classes, source=str(path))
    return SupportSet.of(classes, root=root, sources=(path,), splits=splits)


def _skip_wrapper_folders(folder: Path) -> Path:
    """Descends through folders that only wrap an archive's content. Notes beside a wrapper are ignored."""
    entries = visible_entries(folder)
    subfolders = [folder / entry.name for entry in entries if entry.is_folder]
    files = [folder / entry.name for entry in entries if not entry.is_folder]
    if len(subfolders) != 1:
        return folder
    if any(file_kind(file) or (is_labels_file(file) and holds_labels(file)) for file in files):
        return folder
    # A lone folder without subfolders is a class, not a wrapper.
    if not any(entry.is_folder for entry in visible_entries(subfolders[0])):
        return folder
    return _skip_wrapper_folders(subfolders[0])


def _from_vectors(path: Path, images: list[EmbeddedImage]) -> SupportSet:
    """Takes the labels from the column `label`, or else from the folders in the images' paths."""
    entries: dict[Path, Entry] = {}
    for image in images:
        label = trim(normalize_name(image.label or ""))
        if label:
            entries[image] = Entry(label, split=None)
    if entries:
        unlabeled_count = len(images) - len(entries)
        if unlabeled_count:
            warn(f"Passing over {pluralize(unlabeled_count, 'row')} without a label in {path}.")
        return _from_labels_files(path, {path: entries})

    root = shared_folder(images)
    images_by_folder: dict[Path, list[Path]] = {root: []}
    for image in images:
        images_by_folder.setdefault(image.parent, []).append(image)
    if len(images_by_folder) == 1:
        raise InputError(
            f"The vectors in {path} have no labels, because their photos all lay in one folder. Embed a folder that "
            "has a subfolder for each class, or add a column `label`."
        )
    folders = [
        Folder(folder, images=images_by_folder[folder], unreadable={}, other_files=[], is_leaf=False)
        for folder in sorted(images_by_folder)
    ]
    folders, mask_paths = remove_masks(root, folders)
    _warn_of_masks(mask_paths)
    classes, splits = read_class_folders(root, folders)
    return SupportSet.of(classes, sources=(path,), splits=splits)


def _from_labels_files(path: Path, entries_by_file: Mapping[Path, dict[Path, Entry]]) -> SupportSet:
    """Joins the entries of the labels files that were found at `path`, which are several if each split has one."""
    _refuse_images_in_two_files(entries_by_file)
    classes: Classes = {}
    splits = {}
    rejected = []
    for file, entries in entries_by_file.items():
        file_split = split_of_file(file, path)
        for image, entry in entries.items():
            if entry.label == NO_CLASS:
                rejected.append(image)
                continue
            classes.setdefault(entry.label, []).append(image)
            split = entry.split or file_split
            if split:
                splits[image] = split
    if not classes:
        raise InputError(f"{short_list(entries_by_file)} gives no image a class. Label some.")
    _warn_of_similar_names(classes, source=short_list(entries_by_file))
    sorted_classes = {name: sorted(classes[name]) for name in sorted(classes)}
    return SupportSet.of(sorted_classes, sources=(path, *entries_by_file), rejected=tuple(rejected), splits=splits)


def _refuse_images_in_two_files(entries_by_file: Mapping[Path, dict[Path, Entry]]) -> None:
    file_by_image: dict[Path, Path] = {}
    for file, entries in entries_by_file.items():
        repeated = [image for image in entries if image in file_by_image]
        if repeated:
            earlier_file = file_by_image[repeated[0]]
            raise InputError(f"{file} lists images that are already in {earlier_file.name}: {short_list(repeated)}.")
        file_by_image.update(dict.fromkeys(entries, file))


def _warn_of_masks(mask_paths: list[Path]) -> None:
    if mask_paths:
        warn(
            f"Passing over what seem to be segmentation masks: {short_list(mask_paths)}. "
            "To use them as examples, list the images in a labels file."
        )


def _warn_of_similar_names(classes: Iterable[str], source: str) -> None:
    """Warns of names that differ only in case, spaces, the width of letters, final punctuation or idle zeros."""
    names_by_key = collections.defaultdict(list)
    for name in classes:
        folded_name = trim(unicodedata.normalize("NFKC", name).casefold()).rstrip(".,;\0")
        number = WHOLE_NUMBER.fullmatch(folded_name)
        key = number[1] if number else " ".join(folded_name.split())
        names_by_key[key].append(repr(name))
    similar = [" and ".join(names) for names in names_by_key.values() if len(names) > 1]
    if similar:
        warn(f"These labels in {source} are different classes, though alike: {short_list(similar)}.")
