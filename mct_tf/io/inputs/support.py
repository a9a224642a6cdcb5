"""Builds a support set, the labeled example images, from what a user gives in Python or on the command line."""

import os
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from pathlib import Path

from mct_tf.io.files.places import canonical_path
from mct_tf.io.images.decoding import ImageLike
from mct_tf.io.images.in_memory import from_tensor
from mct_tf.io.inputs.datasets import is_dataset, read_dataset
from mct_tf.io.inputs.grouping import Groups, resolve_groups, takes_folders
from mct_tf.io.inputs.label_values import labels_to_names
from mct_tf.io.inputs.labeled import find_labeled
from mct_tf.io.inputs.moved_examples import labels_after_moves
from mct_tf.io.inputs.queries import Images, list_images, split_into_items
from mct_tf.io.inputs.support_set import SupportSet
from mct_tf.io.tables.labels_file import NO_CLASS, column_or_default, has_column, read_labels
from mct_tf.io.tables.table import is_labels_file
from mct_tf.utils.errors import InputError, pluralize, short_list, warn

# Class folders, a labels file or a zip of either; a mapping from class name to images; or images that come with labels.
SupportImages = Images | Mapping[str, Images]
INSPECT_HINT = "To find defects, which are small differences from good parts, use `mct inspect` (mct_tf.Inspector)."


def list_support(
    support: SupportImages,
    labels: Iterable[object] | None = None,
    groups: Groups | None = None,
    label_column: str | None = None,
) -> SupportSet:
    """Lists the labeled images that a Python caller gave. No image is embedded yet.

    Args:
        support: See `SupportImages`. A `tf.data` set of images and labels is accepted too.
        labels: One label for each image, if `support` has none of its own. An image whose label is blank, None or NaN
            is left out with a warning, and need not be a valid image.
        groups: A rule that says which images belong together, or one value for each image, including those left out.
        label_column: The heading of the column of labels, if `support` is the path of a labels file.

    Raises:
        InputError: If no image has a class, or the arguments do not fit together.
    """
    if labels is None and isinstance(support, str | os.PathLike):
        path = Path(support).expanduser()
        return _with_groups(find_labeled(path, takes_folders(groups), label_column), groups)
    if label_column is not None:
        raise InputError("label_column names a column of a labels file. Give that file's path, or leave it out.")
    if labels is None and is_dataset(support):
        support, labels = read_dataset(support)

    if isinstance(support, Mapping) and labels is not None:
        raise InputError("Give either a mapping from class name to images, or images and labels, not both.")
    if isinstance(support, Mapping) and support:
        images, names = _from_mapping(support)
    elif labels is not None:
        names = labels_to_names(labels)
        images = _labeled_images(support, names)
    else:
        raise InputError(
            "The support set must be class folders, a labels file, a zip archive of either, a mapping from class "
            "name to images, or images together with their labels."
        )

    if None in names:
        _warn_of_missing_labels(names)
        groups = _groups_of_labeled(groups, names)
    return _with_groups(SupportSet(images, [name for name in names if name is not None]), groups)


def join_support(
    paths: Sequence[Path], others: Sequence[Path] = (), group_by: str | None = None, label_column: str | None = None
) -> SupportSet:
    """Joins the labeled images at several paths. If two of them label one image, the later one wins.

    Args:
        paths: Each is what `find_labeled` takes.
        others: Paths that were given for another purpose, such as the queries. Class folders among them are left out.
        group_by: The rule for groups. It only matters here whether subfolders are bursts; no groups are computed.
        label_column: The heading of the column of labels. If only some of the labels files have it, the rest are read
            by their column `label`.

    Raises:
        InputError: If a path is faulty, no labels file has the column, or no image is left with a class.
    """
    paths = [path.expanduser() for path in paths]
    # A folder that holds a later labels file is no class either, because its photos are labeled in that file.
    others = [*others, *(path.parent for path in paths[1:] if is_labels_file(path))]
    columns = _label_column_by_path(paths, label_column)

    labels_by_file: dict[Path, str] = {}
    sources = list(paths)
    for path in paths:
        if labels_by_file and is_labels_file(path):
            # `find_labeled` demands a class, but a file of corrections may only mark images as having none.
            new_labels = _read_corrections(path, columns[path], labels_by_file)
        else:
            examples = find_labeled(path, takes_folders(group_by), columns[path]).without(others)
            new_labels = examples.given
            sources.extend(examples.sources)
        labels_by_file = _overwrite_labels(labels_by_file, new_labels)

    images_by_class: dict[str, list[Path]] = {}
    for image, label in labels_by_file.items():
        images_by_class.setdefault(label, []).append(image)
    rejected = tuple(images_by_class.pop(NO_CLASS, ()))
    if paths and not images_by_class:
        raise InputError(f"{short_list(paths)} leave no image with a class. Label some.")
    return SupportSet.of(images_by_class, rejected=rejected, sources=tuple(sources))


def warn_of_one_class(classes: Collection[str], unknown: bool) -> None:
    """Warns if there is nothing to choose between: one class, and no option to answer "unknown"."""
    if len(classes) == 1 and not unknown:
        warn(
            f"There is only one class, {short_list(classes)}, so every image gets that label at a confidence of 1. "
            f"To find the images that are like it, use --unknown (unknown=True). {INSPECT_HINT}"
        )


def _from_mapping(images_by_class: Mapping[str, Images]) -> tuple[list[ImageLike], list[str | None]]:
    """Returns the images that have a class, and the class or None for each image of the mapping."""
    images: list[ImageLike] = []
    names: list[str | None] = []
    for name, (key, value) in zip(labels_to_names(images_by_class), images_by_class.items(), strict=True):
        if name is None:
            names.extend(None for _ in split_into_items(value))
            continue
        class_images = list_images(value, role=repr(key))
        images.extend(class_images)
        names.extend([name] * len(class_images))
    _require_a_label(names)
    return images, names


def _labeled_images(support: Images, names: list[str | None]) -> list[ImageLike]:
    """Returns those of the images whose name is not None."""
    labeled_rows = [row for row, name in enumerate(names) if name is not None]
    if len(labeled_rows) < len(names):
        _require_a_label(names)
        items = list(split_into_items(support))
        # An unlabeled row is dropped before its image is looked at, since its cell for the image may be empty too.
        if len(items) == len(names):
            images = list_images([items[row] for row in labeled_rows], role="support")
            _require_equal_counts(len(images), len(labeled_rows))
            return images
        support = items  # An item may be a folder, which stands for several images.
    images = list_images(support, role="support")
    _require_equal_counts(len(images), len(names))
    return [images[row] for row in labeled_rows]


def _require_a_label(names: list[str | None]) -> None:
    if all(name is None for name in names):
        raise InputError("All labels are blank, None or NaN, so no support image has a class. Label some.")


def _require_equal_counts(image_count: int, label_count: int) -> None:
    if image_count != label_count:
        raise InputError(f"There are {image_count} support images but {label_count} labels. Give one each.")


def _warn_of_missing_labels(names: list[str | None]) -> None:
    positions = [position for position, name in enumerate(names) if name is None]
    warn(
        f"Passing over {pluralize(len(positions), 'support image')} without a label: "
        f"position {short_list(positions)}, counting from 0."
    )


def _groups_of_labeled(groups: Groups | None, names: list[str | None]) -> Groups | None:
    """Drops the group values of the images that have no label. A rule is returned as it is."""
    values = from_tensor(groups)
    if isinstance(values, str) or not isinstance(values, Iterable):
        return groups
    all_groups: list[Hashable] = list(values)
    if len(all_groups) != len(names):
        raise InputError(f"There are {pluralize(len(names), 'image')} but {len(all_groups)} groups. Give one each.")
    return [group for group, name in zip(all_groups, names, strict=True) if name is not None]


def _with_groups(examples: SupportSet, groups: Groups | None) -> SupportSet:
    return examples if groups is None else examples.grouped(resolve_groups(groups, examples))


def _label_column_by_path(paths: list[Path], label_column: str | None) -> dict[Path, str | None]:
    """Returns the heading to read at each path."""
    columns: dict[Path, str | None] = dict.fromkeys(paths, label_column)
    if label_column is None:
        return columns
    labels_files = [path for path in paths if is_labels_file(path)]
    # If no path has the column, its name is probably mistyped, and reading the first file will say so. A folder may
    # have the column in a file of its own, and `find_labeled` reports it if not.
    has_folders = len(labels_files) < len(paths)
    if has_folders or any(has_column(file, label_column) for file in labels_files):
        for file in labels_files:
            columns[file] = column_or_default(file, label_column)
    return columns


def _read_corrections(path: Path, label_column: str | None, earlier_labels: dict[Path, str]) -> dict[Path, str]:
    """Returns the labels in a file that follows other examples. An example that has changed its folder keeps that."""
    entries = read_labels(path, label_column)
    labels = {image: entry.label for image, entry in entries.items()}
    if any(entry.former_folder is not None for entry in entries.values()):
        moved = labels_after_moves(
            {canonical_path(image): label for image, label in earlier_labels.items()},
            {canonical_path(image): entry for image, entry in entries.items()},
        )
        labels = {image: moved.get(canonical_path(image), label) for image, label in labels.items()}
    return labels


def _overwrite_labels(old_labels: dict[Path, str], new_labels: dict[Path, str]) -> dict[Path, str]:
    """Merges two sets of labels, which may spell the path of one image in different ways."""
    if not old_labels:
        return new_labels
    relabeled = {canonical_path(image) for image in new_labels}
    kept_labels = {image: label for image, label in old_labels.items() if canonical_path(image) not in relabeled}
    return kept_labels | new_labels
