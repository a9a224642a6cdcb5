"""Accepts support sets and queries in the forms that people have them."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from mct_tf.pipelines.images.decoding import ImageLike
from mct_tf.pipelines.images.finding import find_classes, find_images
from mct_tf.utils.errors import InputError

# A folder, one image, or several images.
Images = ImageLike | Iterable[ImageLike]
# A folder of class folders, a mapping from class name to images, or images that come with labels.
SupportImages = Images | Mapping[str, Images]


def list_images(images: Images, role: str) -> list[ImageLike]:
    given = _from_tensor(images)
    listed: list[ImageLike]
    if isinstance(given, str | os.PathLike):
        listed = list(find_images(Path(given).expanduser()))
    elif isinstance(given, bytes | Image.Image) or _is_one_array(given):
        listed = [given]
    else:
        listed = [_from_tensor(image) for image in given]
    if not listed:
        raise InputError(f"There are no {role} images. Give at least one.")
    return listed


def list_support(support: SupportImages, labels: Iterable[str] | None) -> tuple[list[ImageLike], list[str]]:
    """The support images, and the class name of each."""
    if labels is not None:
        if isinstance(support, Mapping):
            raise InputError("Give either a mapping from class name to images, or images and labels, not both.")
        images, names = list_images(support, "support"), [_name(label) for label in labels]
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
    pairs = [(image, _name(name)) for name, some in support.items() for image in list_images(some, f"{name!r}")]
    return [image for image, _ in pairs], [name for _, name in pairs]


def _from_tensor(value: Any) -> Any:
    return value.numpy() if hasattr(value, "numpy") else value


def _name(label: object) -> str:
    label = _from_tensor(label)
    return label.decode("utf-8", "backslashreplace") if isinstance(label, bytes) else str(label)


def _is_one_array(images: object) -> bool:
    """(H, W) and (H, W, channels) are one image; (N, H, W) and (N, H, W, channels) are several."""
    return isinstance(images, np.ndarray) and images.shape[2:] in ((), (1,), (3,), (4,)) and images.ndim > 1
