"""Takes the classes from a tree of folders, where each folder that holds images is a class named by its path."""

from collections.abc import Iterable
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from mct_tf.io.files.finding import Folder, normalize_name, warn_of_unreadable
from mct_tf.io.tables.paths.path_rule import shared_leading_parts
from mct_tf.io.tables.split_names import parse_split_name, separate_split
from mct_tf.io.tables.table import TABLE_SUFFIXES
from mct_tf.utils.errors import InputError, pluralize, short_list, warn

# The images of each class, by its name.
Classes = dict[str, list[Path]]
# A folder with only such files holds notes or annotations, and was not meant as a class.
NOTE_SUFFIXES = TABLE_SUFFIXES | {".md", ".yaml"}
# CVAT and FiftyOne export the images that have no class into folders with these names.
UNLABELED_FOLDER_NAMES = ("no_label", "_unlabeled")


class FolderClasses(NamedTuple):
    classes: Classes
    splits: dict[Path, str]  # The split of each image, if split folders were merged.


def read_class_folders(root: Path, folders: list[Folder], burst_folders: bool = False) -> FolderClasses:
    """Returns the classes that the folders below `root` stand for, and warns of what is left out.

    Args:
        root: The folder that the user gave.
        folders: `root` itself, and then the folders below it.
        burst_folders: Whether a folder inside a class folder holds one burst of that class, instead of being a class.

    Raises:
        InputError: If there is no class, or a class folder is empty.
    """
    top_folder, *subfolders = folders
    classes: Classes = {}
    for folder in subfolders:
        if folder.images:
            classes.setdefault(_relative_name(root, folder), []).extend(folder.images)
    classes = dict(sorted(classes.items()))

    warn_of_unreadable(folders)
    if not classes:
        problem = "holds images but no class folders" if top_folder.images else "holds no images"
        raise InputError(
            f"The folder {root} {problem}. It needs one folder of images for each class, a labels file, or "
            "photos with keywords."
        )
    _refuse_empty_folders(root, subfolders, classes)
    if top_folder.images:
        warn(f"Passing over images in {root} that are in no class folder: {short_list(top_folder.images)}.")
    _warn_of_unknown_formats(subfolders)

    classes = _without_unlabeled(root, classes)
    if burst_folders:
        classes = _merge_bursts(classes)
    merged = _merge_splits(root, classes)
    _warn_of_nested_classes(merged.classes)
    _warn_of_splits_as_classes(root, merged.classes)
    return merged


def shared_folder_prefix(names: Iterable[str]) -> str:
    """Returns the leading folders that all these paths share, with a final slash: "a/" for "a/cat" and "a/dog"."""
    folders = [name.split("/")[:-1] for name in names]
    return "".join(f"{folder}/" for folder in shared_leading_parts(folders))


def _relative_name(root: Path, folder: Folder) -> str:
    return normalize_name(folder.path.relative_to(root).as_posix())


def _refuse_empty_folders(root: Path, folders: list[Folder], classes: Classes) -> None:
    names_with_images = {separate_split(name).rest for name in classes}
    empty_folders = []
    for folder in folders:
        if not folder.is_leaf or folder.images or folder.other_files or folder.unreadable:
            continue
        # An export leaves test/cat empty if there are too few cats, which is no mistake while train/cat has some.
        split, name = separate_split(_relative_name(root, folder))
        if split is None or name not in names_with_images:
            empty_folders.append(folder.path)
    if empty_folders:
        raise InputError(f"These class folders are empty: {short_list(empty_folders)}. Add images or remove them.")


def _warn_of_unknown_formats(folders: list[Folder]) -> None:
    paths = []
    for folder in folders:
        has_unknown_files = any(file.suffix.lower() not in NOTE_SUFFIXES for file in folder.other_files)
        if folder.is_leaf and has_unknown_files and not folder.images:
            paths.append(folder.path)
    if paths:
        warn(f"Passing over folders whose files are in no known image format: {short_list(paths)}.")


def _without_unlabeled(root: Path, classes: Classes) -> Classes:
    unlabeled = [name for name in classes if PurePosixPath(name).name in UNLABELED_FOLDER_NAMES]
    if len(unlabeled) == len(classes):
        raise InputError(f"All images in {root} are in {short_list(classes)}, which is no class. Label some.")
    for name in unlabeled:
        warn(f"Passing over {pluralize(len(classes[name]), 'image')} in {root / name}. If that is a class, rename it.")
    return {name: images for name, images in classes.items() if name not in unlabeled}


def _merge_bursts(images_by_folder: Classes) -> Classes:
    """Gives the images of cat/burst1 and cat/burst2 to the class cat."""
    prefix = shared_folder_prefix(images_by_folder)
    classes: Classes = {}
    for folder, images in images_by_folder.items():
        is_inside_class_folder = "/" in separate_split(folder.removeprefix(prefix)).rest
        name = folder.rpartition("/")[0] if is_inside_class_folder else folder
        classes.setdefault(name, []).extend(images)
    return classes


def _merge_splits(root: Path, images_by_folder: Classes) -> FolderClasses:
    """Gives the images of train/cat and test/cat to the class cat.

    If no two splits share a class, as in a few-shot benchmark, the folders keep their whole paths as names.
    """
    # The shared folders are taken off first, because one of them may be named like a split, as test_data/ is.
    prefix = shared_folder_prefix(images_by_folder)
    split_paths = {folder: separate_split(folder.removeprefix(prefix)) for folder in images_by_folder}
    inside_splits = {path for path in split_paths.values() if path.split and path.rest}
    distinct_names = {path.rest for path in inside_splits}
    if len(distinct_names) == len(inside_splits):
        return FolderClasses(images_by_folder, splits={})

    inner_prefix = shared_folder_prefix(distinct_names)  # It is "images/" for train/images/cat.
    classes: Classes = {}
    splits: dict[Path, str] = {}
    for folder, (split, name) in split_paths.items():
        if not name:
            warn(f"Passing over the images directly in {root / folder}, which are in no class folder.")
            continue
        images = images_by_folder[folder]
        classes.setdefault(name.removeprefix(inner_prefix), []).extend(images)
        if split:
            splits.update(dict.fromkeys(images, split))
    return FolderClasses(dict(sorted(classes.items())), splits)


def _warn_of_nested_classes(classes: Classes) -> None:
    pairs: list[str] = []
    for name in classes:
        outer_names = [parent.as_posix() for parent in PurePosixPath(name).parents]
        pairs.extend(f"{name} and {outer}" for outer in outer_names if outer in classes)
    if pairs:
        warn(f"These are separate classes, which compete: {short_list(pairs)}. If they are one, move the images up.")


def _warn_of_splits_as_classes(root: Path, classes: Classes) -> None:
    """Warns if the only classes are train and test or the like. The labels are then in a file that was not read."""
    if len(classes) > 1 and all(parse_split_name(PurePosixPath(name).name) for name in classes):
        warn(
            f"The only classes in {root} are {short_list(classes)}, which are names of splits. If they are not meant "
            "as classes, put each split's images into one folder for each class, or give the path of a labels file."
        )
