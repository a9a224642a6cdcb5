"""What a data source holds, known before any image is decoded."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from mct_tf.pipelines.image_set import ImageSet
from mct_tf.pipelines.images.decoding import ImageLike
from mct_tf.pipelines.images.resizing import Resizing
from mct_tf.pipelines.sources import store
from mct_tf.pipelines.sources.splits import SPLIT_BY_NAME, ClassSplits
from mct_tf.utils.errors import InputError


class ImageFiles:
    """A source with one file for each image."""

    def __init__(self, classes: Mapping[str, Sequence[Path]]) -> None:
        self._classes = classes
        self.sizes = {name: len(files) for name, files in classes.items()}

    def files(self, name: str) -> Iterable[Path]:
        return self._classes[name]

    def read(self, names: Sequence[str]) -> Iterator[tuple[str, ImageLike]]:
        return ((name, file) for name in names for file in self._classes[name])


@dataclasses.dataclass(frozen=True)
class Catalog:
    location: Path
    source: store.ImageSource
    splits: ClassSplits
    # For a class that a trained model knows under another name, that name.
    known_as: Mapping[str, str] = dataclasses.field(default_factory=dict)

    def class_names(self, split: str) -> list[str]:
        if split == "all":
            return sorted(self.source.sizes)
        if split not in SPLIT_BY_NAME:
            raise InputError(f"split must be train, val, test or all. Received: {split!r}")
        return sorted(self.splits.get(SPLIT_BY_NAME[split], []))

    def class_sizes(self, split: str) -> dict[str, int]:
        return {name: self.source.sizes[name] for name in self.class_names(split)}

    def describe(self, split: str) -> str:
        return str(self.location) if split == "all" else f"the {split} split of {self.location}"

    def load(self, split: str, resizing: Resizing) -> ImageSet:
        names = self.class_names(split)
        images, labels, keys = store.load(self.source, self.location, names, resizing, f"Decoding {split} images")
        return ImageSet(images, labels, names, self.describe(split), keys)
