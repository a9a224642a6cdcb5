"""Accepts support sets and queries in the forms that people have them."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
from PIL import Image

from mct_tf.errors import InputError
from mct_tf.pipelines.decoding import ImageLike
from mct_tf.pipelines.folders import find_classes, find_images

# A folder, one image, or several images.
Images = ImageLike | Iterable[ImageLike]
# A folder of class folders, a mapping from class name to images, or images that come with labels.
SupportImages = Images | Mapping[str, Images]


def list_images(images: Images, role: str) -> list[ImageLike]:
    listed: list[ImageLike]
    if isinstance(images, str | os.PathLike):
        listed = list(find_images(Path(images).expanduser()))
    elif isinstance(images, bytes | Image.Image) or _is_one_array(images):
        listed = [images]  # type: ignore[list-item]
    else:
        listed = list(images)
    if not listed:
        raise InputError(f"There are no {role} images. Give at least one.")
    return listed


def list_support(support: SupportImages, labels: Iterable[str] | None) -> tuple[list[ImageLike], list[str]]:
    """The support images, and the class name of each."""
    if labels is not None:
        if isinstance(support, Mapping):
            raise InputError("Give either a mapping from class name to images, or images and labels, not both.")
        images, names = list_images(support, "support"), [str(label) for label in labels]
        if len(images) != len(names):
            raise InputError(f"There are {len(images)} support images but {len(names)} labels. Give one each.")
        return images, names
    if isinstance(support, str | os.PathLike):
        support = find_classes(Path(support).expanduser())
    if not isinstance(support, Mapping) or not support:
        raise InputError(
            "The support set must be a folder of class folders, a mapping from class name to images, "
            "or images together with their labels."
        )
    pairs = [(image, str(name)) for name, some in support.items() for image in list_images(some, f"{name!r}")]
    return [image for image, _ in pairs], [name for _, name in pairs]


def paths_of(images: Iterable[ImageLike]) -> list[str | None]:
    return [os.fspath(image) if isinstance(image, str | os.PathLike) else None for image in images]


def _is_one_array(images: object) -> bool:
    """(H, W) and (H, W, channels) are one image; (N, H, W) and (N, H, W, channels) are several."""
    return isinstance(images, np.ndarray) and images.shape[2:] in ((), (1,), (3,), (4,)) and images.ndim > 1
