"""Lists examples that may each have several labels, or none, for a tagger."""

import collections
import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mct_tf.io.files import archives
from mct_tf.io.files.identity import fingerprint_of
from mct_tf.io.files.text_files import trim
from mct_tf.io.images.decoding import ImageLike
from mct_tf.io.images.in_memory import from_tensor
from mct_tf.io.inputs.label_values import labels_to_names
from mct_tf.io.inputs.labeled import from_class_folders, scan_folder
from mct_tf.io.inputs.queries import Images, list_images, paths_among
from mct_tf.io.inputs.support_set import MAX_CLASSES_IN_SUMMARY
from mct_tf.io.tables.labels_file import LABEL_SEPARATOR, NO_CLASS, read_label_sets
from mct_tf.io.tables.table import is_labels_file
from mct_tf.io.vector_files import vector_files
from mct_tf.utils.errors import InputError, pluralize, short_list

# One or several paths of labeled photos; a mapping from each label to images; or images that come with labels.
TaggedImages = Images | Mapping[str, Images]


class Tagged(NamedTuple):
    """Examples and their labels. Each photo is listed once."""

    images: list[ImageLike]
    label_sets: list[list[str]]
    sources: list[Path]  # The paths that the user gave, and any labels files that were found there.

    @property
    def classes(self) -> list[str]:
        return sorted({label for labels in self.label_sets for label in labels})

    def describe(self) -> str:
        """Returns a sentence such as "2 labels with 4 examples: cat (3), dog (2)."."""
        counts = collections.Counter(label for labels in self.label_sets for label in labels)
        summaries = short_list([f"{name} ({counts[name]})" for name in self.classes], MAX_CLASSES_IN_SUMMARY)
        return f"{pluralize(len(counts), 'label')} with {pluralize(len(self.images), 'example')}: {summaries}."


def list_tagged(
    support: TaggedImages,
    labels: Iterable[Any] | None = None,
    *,
    label_column: str | None = None,
    others: Sequence[Path] = (),
    burst_folders: bool = False,
) -> Tagged:
    """Lists the examples. A photo that is given several times, or in several copies, gets all of its labels.

    Args:
        support: See `TaggedImages`.
        labels: For each image, a list of labels, or a text in which `;` joins them.
        label_column: The heading of the column of labels, or "keywords".
        others: Paths that were given for another purpose. Class folders among them are left out.
        burst_folders: Whether a folder inside a class folder holds one burst, instead of being a label.

    Raises:
        InputError: If a path is faulty, or no image has a label.
    """
    pairs: list[tuple[ImageLike, list[str]]] = []
    sources: list[Path] = []
    if isinstance(support, Mapping) and labels is None:
        for name, images in zip(labels_to_names(support), support.values(), strict=True):
            pairs += [(image, [name] if name else []) for image in list_images(images, repr(name))]
    elif labels is not None and not isinstance(support, Mapping):
        listed = list_images(support, "support")
        label_sets = [_as_label_set(value) for value in labels]
        if len(listed) != len(label_sets):
            raise InputError(f"There are {len(listed)} support images but {len(label_sets)} lists of labels.")
        pairs += zip(listed, label_sets, strict=True)
    elif paths_among(support):
        for path in paths_among(support):
            label_sets_by_file, files = _find_tagged(path, label_column, others, burst_folders)
            pairs += label_sets_by_file.items()
            sources += [path, *files]
    else:
        raise InputError("Give a path of labeled photos, a mapping from label to images, or images with their labels.")

    tagged = _merge_copies(pairs, sources)
    if not tagged.classes:
        raise InputError("No support image has a label. Label some.")
    return tagged


def _find_tagged(
    path: Path, label_column: str | None, others: Sequence[Path], burst_folders: bool
) -> tuple[Mapping[Path, list[Any]], list[Path]]:
    """Returns the labels of each image at a path, and the labels files that they came from."""
    if is_labels_file(path):
        return read_label_sets(path, label_column), []
    if vector_files(path):
        raise InputError(f"{path} holds vectors, but tagging needs the photos' patches. Give the photos themselves.")
    if archives.is_file(path):
        raise InputError(f"{path} is no labels file, folder or zip archive. Give the folder that holds the photos.")
    scan = scan_folder(path, label_column)
    if scan.labels_files:
        label_sets = {}
        for file in scan.labels_files:
            label_sets.update(read_label_sets(file, label_column))
        return label_sets, scan.labels_files
    if scan.keywords:
        return {image: [each for each in found if each != NO_CLASS] for image, found in scan.keywords.items()}, []
    examples = from_class_folders(path, scan, burst_folders, label_column).without(others)
    return {image: [] if label == NO_CLASS else [label] for image, label in examples.given.items()}, []


def _as_label_set(value: Any) -> list[str]:
    value = from_tensor(value)
    if isinstance(value, str):
        value = [trim(part) for part in value.split(LABEL_SEPARATOR)]
    elif isinstance(value, bytes) or not isinstance(value, Iterable):
        value = [value]
    return [name for name in labels_to_names(value) if name is not None]


def _merge_copies(pairs: Iterable[tuple[ImageLike, list[str]]], sources: list[Path]) -> Tagged:
    images: dict[Hashable, ImageLike] = {}
    label_sets: dict[Hashable, set[str]] = collections.defaultdict(set)
    for image, labels in pairs:
        key = photo_key(image)
        images.setdefault(key, image)
        label_sets[key].update(labels)
    return Tagged(list(images.values()), [sorted(label_sets[key]) for key in images], sources)


def photo_key(image: ImageLike) -> Hashable:
    """Returns a value that is equal for copies of a file, and for one object in memory that is given twice."""
    if isinstance(image, str | os.PathLike):
        return fingerprint_of(Path(image)) or os.fspath(image)
    return image if isinstance(image, bytes) else id(image)
