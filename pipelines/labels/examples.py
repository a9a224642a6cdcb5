"""Joins the labeled images that the command line names."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from mct_tf.pipelines.labels.labeled import is_labels_file
from mct_tf.pipelines.labels.labels_file import NONE, read_labels
from mct_tf.pipelines.labels.support import describe_classes, list_support
from mct_tf.utils.errors import InputError, name_some


class Examples(NamedTuple):
    by_class: dict[str, list[Path]]
    rejected: list[Path]  # Marked as of none of the classes.
    sources: list[Path]  # The paths that were given, and any labels files found there.

    @property
    def labels(self) -> dict[Path, str]:
        labeled = {file: name for name, files in self.by_class.items() for file in files}
        return labeled | dict.fromkeys(self.rejected, NONE)

    def describe(self) -> str:
        return describe_classes({name: len(files) for name, files in self.by_class.items()})


def find_examples(paths: Sequence[Path], others: Sequence[Path] = ()) -> Examples:
    """A later path's label for an image wins. Class folders that are among the `others` are left out.

    So is a folder among them that holds a later labels file, since its photos are labeled there.
    """
    others = [*others, *(path.expanduser().parent for path in paths[1:] if is_labels_file(path.expanduser()))]
    pairs: list[tuple[Path, str]] = []
    sources: list[Path] = []
    for path in (each.expanduser() for each in paths):
        if pairs and is_labels_file(path):  # Corrections need not name any class.
            new = [(image, entry.label) for image, entry in read_labels(path).items()]
            sources.append(path)
        else:
            listed = list_support(path)
            kept = listed.rows(listed.rows_outside(others)).files_by_class()
            new = [(file, name) for name, files in kept.items() for file in files]
            new += [(file, NONE) for file in listed.rejected]
            sources += listed.sources
        relabeled = {place_of(file) for file, _ in new} if pairs else set()
        pairs = [pair for pair in pairs if place_of(pair[0]) not in relabeled] + new
    by_class: dict[str, list[Path]] = {}
    for file, name in pairs:
        by_class.setdefault(name, []).append(file)
    rejected = by_class.pop(NONE, [])
    if paths and not by_class:
        raise InputError(f"{name_some(paths)} leave no image with a class. Label some.")
    return Examples(by_class, rejected, sources)


def place_of(image: Path) -> str:
    """One spelling for the ways to a file. A link to an image stays an image of its own."""
    return str(Path(os.path.realpath(image.parent), image.name))
