"""The labeled images, in the forms that people have them."""

import collections
import dataclasses
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Self

from mct_tf.pipelines.images.decoding import ImageLike
from mct_tf.pipelines.images.in_memory import from_tensor
from mct_tf.pipelines.labels.datasets import is_dataset, read_dataset
from mct_tf.pipelines.labels.labeled import find_labeled
from mct_tf.pipelines.labels.queries import Images, list_images
from mct_tf.utils import archives
from mct_tf.utils.errors import InputError, counted, name_some, warn

# Class folders, a labels file or a zip of either; a mapping from class name to images; or images that come with labels.
SupportImages = Images | Mapping[str, Images]


@dataclasses.dataclass(frozen=True)
class SupportSet:
    images: list[ImageLike]
    names: list[str]  # The class of each image.
    root: Path | None = None  # Of the class folders, if those gave the names.
    sources: tuple[Path, ...] = ()  # The path that was given, and any labels files found there.
    rejected: tuple[Path, ...] = ()  # The images that those mark as of none of the classes.

    @property
    def classes(self) -> list[str]:
        return sorted(set(self.names))

    def files_by_class(self) -> dict[str, list[Path]]:
        files = collections.defaultdict(list)
        for image, name in zip(self.images, self.names, strict=True):
            if isinstance(image, str | os.PathLike):
                files[name].append(Path(image))
        return dict(files)

    def rows(self, rows: Iterable[int]) -> Self:
        rows = list(rows)
        return dataclasses.replace(self, images=[self.images[n] for n in rows], names=[self.names[n] for n in rows])

    def rows_outside(self, others: Sequence[Path]) -> list[int]:
        """Leaves out the folders below the root that were given for something else, such as the queries."""
        everything = list(range(len(self.images)))
        if self.root is None:
            return everything
        root = self.root.resolve()
        # Not the image itself, which may be a link.
        given = {path.resolve() if archives.is_folder(path) else path.parent.resolve() / path.name for path in others}
        if not (given := {path for path in given if root in path.parents}):
            return everything
        folders = collections.defaultdict(list)
        for row, image in enumerate(self.images):
            folders[root / Path(str(image)).parent.relative_to(self.root)].append(row)

        def is_given(folder: Path) -> bool:
            files = {folder / Path(str(self.images[row])).name for row in folders[folder]}
            return not given.isdisjoint([folder, *folder.parents]) or (len(files) > 1 and files <= given)

        left_out = list(filter(is_given, folders))
        if not 0 < len(left_out) < len(folders):
            return everything
        names = [self.root / folder.relative_to(root) for folder in left_out]
        warn(f"Leaving {name_some(names)} out of the examples, since it is also given without labels.")
        return sorted(set(everything).difference(*(folders[folder] for folder in left_out)))


def describe_classes(sizes: Mapping[str, int]) -> str:
    counts = [f"{name} ({count})" for name, count in sorted(sizes.items())]
    total = counted(sum(sizes.values()), "example")
    return f"{counted(len(counts), 'class', 'classes')} with {total}: {name_some(counts, 30)}."


def list_support(support: SupportImages, labels: Iterable[object] | None = None) -> SupportSet:
    if labels is None and is_dataset(support):
        support, labels = read_dataset(support)
    if labels is not None:
        if isinstance(support, Mapping):
            raise InputError("Give either a mapping from class name to images, or images and labels, not both.")
        images, names = list_images(support, "support"), [_name(label) for label in labels]
        if len(images) != len(names):
            raise InputError(f"There are {len(images)} support images but {len(names)} labels. Give one each.")
        return SupportSet(images, names)
    root, sources, rejected = None, list[Path](), tuple[Path, ...]()
    if isinstance(support, str | os.PathLike):
        found = find_labeled(path := Path(support).expanduser())
        support, root, sources = found.classes, found.root, [path, *found.labels_files]
        rejected = found.rejected
    if not isinstance(support, Mapping) or not support:
        raise InputError(
            "The support set must be class folders, a labels file, a zip archive of either, a mapping from class "
            "name to images, or images together with their labels."
        )
    pairs = [(image, _name(name)) for name, some in support.items() for image in list_images(some, f"{name!r}")]
    return SupportSet([image for image, _ in pairs], [name for _, name in pairs], root, tuple(sources), rejected)


def warn_of_one_class(classes: Collection[str], unknown: bool) -> None:
    if len(classes) == 1 and not unknown:
        warn(
            f"There is only one class, {name_some(classes)}, so every image gets that label at a confidence of 1. "
            "To find the images that are like it, use --unknown (unknown=True)."
        )


def _name(label: object) -> str:
    label = from_tensor(label)
    return label.decode("utf-8", "backslashreplace") if isinstance(label, bytes) else str(label)
