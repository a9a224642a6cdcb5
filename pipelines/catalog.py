"""What a data source holds, known before any image is decoded."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from mct_tf.errors import InputError
from mct_tf.pipelines.decoding import ImageLike
from mct_tf.pipelines.image_set import ImageSet
from mct_tf.pipelines.preprocessing import load_images
from mct_tf.pipelines.splits import SPLIT_BY_NAME, ClassSplits


@dataclasses.dataclass(frozen=True)
class Catalog:
    name: str
    classes: Mapping[str, Sequence[ImageLike]]
    splits: ClassSplits
    # For a class that a trained model knows under another name, that name.
    known_as: Mapping[str, str] = dataclasses.field(default_factory=dict)

    def class_names(self, split: str) -> list[str]:
        if split == "all":
            return sorted(self.classes)
        if split not in SPLIT_BY_NAME:
            raise InputError(f"split must be train, val, test or all. Received: {split!r}")
        return sorted(self.splits[SPLIT_BY_NAME[split]])

    def class_sizes(self, split: str) -> dict[str, int]:
        return {name: len(self.classes[name]) for name in self.class_names(split)}

    def describe(self, split: str) -> str:
        return self.name if split == "all" else f"the {split} split of {self.name}"

    def load(self, split: str, image_size: int) -> ImageSet:
        sizes = self.class_sizes(split)
        images = [image for name in sizes for image in self.classes[name]]
        return ImageSet(
            images=load_images(images, image_size, f"Reading {split} images"),
            labels=np.repeat(np.arange(len(sizes)), list(sizes.values())),
            class_names=list(sizes),
            name=self.describe(split),
        )
