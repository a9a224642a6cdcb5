"""Lists the good and the bad examples of an inspection, and turns away what should not be among them."""

import os
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from mct_tf.io.files.file_kinds import IMAGE, file_kind
from mct_tf.io.images.decoding import ImageLike
from mct_tf.io.inputs import grouping
from mct_tf.io.inputs.grouping import Groups
from mct_tf.io.inputs.masks import find_masks_among
from mct_tf.io.inputs.queries import Images, find_queries, list_images, paths_among
from mct_tf.utils.errors import InputError, pluralize, short_list, warn

# Data sets of defects give these names, in any case, to their folder or label for the parts without one.
GOOD_NAMES = frozenset({"good", "ok", "normal"})

# Images, perhaps in a folder for each kind of defect; or a mapping from each kind to its images.
BadImages = Images | Mapping[str, Images]


class Examples(NamedTuple):
    """The examples, before any is decoded."""

    good: list[ImageLike]
    good_groups: list[Hashable]  # The part that each good image shows, or None if it stands alone.
    bad: list[ImageLike]
    bad_kinds: list[str | None]


def list_examples(good: Images, bad: BadImages | None, groups: Groups | None) -> Examples:
    """Lists what `Inspector.set_examples` was given.

    Raises:
        InputError: If the good examples seem to include defective ones, or if no photo is left of either kind.
    """
    good_images, good_labels = _images_and_labels(good, "good")
    good_groups: list[Hashable] = [None] * len(good_images)
    if groups is not None:
        good_groups = grouping.resolve_groups(groups, grouping.unlabeled(good_images, paths_among(good)))
    good_rows = _rows_without_masks(good_images, "good")
    _refuse_mixed_labels([good_labels[row] for row in good_rows])

    bad_images: list[ImageLike] = []
    kinds: list[str | None] = []
    if isinstance(bad, Mapping):
        for kind, images in bad.items():
            bad_images += list_images(images, repr(kind))
            kinds += [str(kind)] * (len(bad_images) - len(kinds))
    elif bad is not None:
        bad_images, kinds = _images_and_labels(bad, "bad")
    bad_rows = _rows_without_good(_rows_without_masks(bad_images, "bad"), kinds)

    return Examples(
        good=[good_images[row] for row in good_rows],
        good_groups=[good_groups[row] for row in good_rows],
        bad=[bad_images[row] for row in bad_rows],
        bad_kinds=[kinds[row] for row in bad_rows],
    )


def is_good_name(label: str | None) -> bool:
    """Returns whether a label, or a folder's path, says that its parts have no defect."""
    return label is not None and not GOOD_NAMES.isdisjoint(label.casefold().split("/"))


def name_of(image: ImageLike | None, position: int) -> str:
    """Returns what to call an image in a message."""
    return os.fspath(image) if isinstance(image, str | os.PathLike) else f"image {position + 1}"


def _images_and_labels(images: Images, role: str) -> tuple[list[ImageLike], list[str | None]]:
    """Returns the images, and the label that a labels file or a subfolder gives to each."""
    paths = paths_among(images)
    are_all_paths = len(paths) == (len(images) if isinstance(images, list | tuple) else 1)
    if not paths or not are_all_paths or all(file_kind(path) == IMAGE for path in paths):
        listed = list_images(images, role)
        return listed, [None] * len(listed)
    found = find_queries(paths)
    labels = [found.labels.get(image) or found.subfolder(image) for image in found.images]
    return list(found.images), labels


def _rows_without_masks(images: Sequence[ImageLike], role: str) -> list[int]:
    masks = find_masks_among([image for image in images if isinstance(image, Path)])
    if masks and len(masks) == len(images):
        raise InputError(f"The {role} examples are all masks, such as {min(masks)}. Give the photos themselves.")
    if masks:
        warn(f"Passing over {pluralize(len(masks), 'mask')} among the {role} examples: {short_list(sorted(masks))}.")
    return [row for row, image in enumerate(images) if not (isinstance(image, Path) and image in masks)]


def _refuse_mixed_labels(labels: Sequence[str | None]) -> None:
    """Refuses a whole data set that was given as the good examples, since its defects would then count as normal."""
    names = sorted({label for label in labels if label is not None})
    good_names = [name for name in names if is_good_name(name)]
    other_names = [name for name in names if not is_good_name(name)]
    if good_names and other_names:
        raise InputError(
            f"The good examples include {short_list(other_names)} beside {good_names[-1]}, so some may be defective. "
            "Give only the photos of good parts."
        )


def _rows_without_good(rows: list[int], kinds: Sequence[str | None]) -> list[int]:
    kept_rows = [row for row in rows if not is_good_name(kinds[row])]
    if rows and not kept_rows:
        raise InputError(f"The bad examples are all labeled {kinds[rows[0]]!r}. Give photos of defective parts.")
    if len(kept_rows) < len(rows):
        warn(f"Passing over {pluralize(len(rows) - len(kept_rows), 'bad example')} whose folder or label says good.")
    return kept_rows
