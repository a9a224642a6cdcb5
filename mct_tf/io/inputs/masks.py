"""Recognizes the segmentation masks that data sets keep with their photos, and that are neither classes nor examples.

A name alone proves nothing, since "mask" is a real class where people are sorted by whether they wear one. So images
count as masks only if they are named like masks and look like masks.
"""

import io
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from PIL import Image

from mct_tf.io.files import archives
from mct_tf.io.files.finding import Folder

# This matches a folder such as ground_truth, masks, train_masks or SegmentationClass.
MASK_FOLDER_NAME = re.compile(
    r"(.*[ _-])?(ground[ _-]?truths?|gt|masks?)|annotations?|labels|trimaps?|segmentations?(class|object)?",
    re.IGNORECASE,
)
# This matches the stem of a file such as 000_mask.png or 12_GT.bmp. Its group is the stem of the photo.
MASK_FILE_STEM = re.compile(r"(.+)[ _.-](?:mask|gt|seg|segmentation)(?:_\d+)?", re.IGNORECASE)
# The masks of one folder are alike, so a few show what they are.
SAMPLED_IMAGES = 3
# Colours are counted on a grid of this many pixels a side, which is enough to tell flat areas from a photo's texture.
SAMPLE_SIDE = 64
# A mask has one flat colour for the background and one for each kind of region.
MAX_MASK_COLOURS = 8
# Those colours cover at least this share of it. The rest allows for smoothed edges.
MIN_FLAT_SHARE = 0.95


class WithoutMasks(NamedTuple):
    folders: list[Folder]
    mask_paths: list[Path]  # The folders of masks, and the single masks, that were taken out.


def remove_masks(root: Path, folders: list[Folder]) -> WithoutMasks:
    """Takes out the folders of masks below `root`, and the masks that lie in one folder with their photos."""
    mask_paths = [folder.path for folder in _find_mask_folders(root, folders)]
    kept_folders = [folder for folder in folders if folder.path not in mask_paths]
    for index, folder in enumerate(kept_folders):
        masks = _find_masks_beside_photos(folder)
        if masks:
            mask_paths.extend(sorted(masks))
            kept_folders[index] = folder._replace(images=[image for image in folder.images if image not in masks])
    return WithoutMasks(kept_folders, mask_paths)


def find_masks_among(images: Iterable[Path]) -> set[Path]:
    """Returns the images that are named like masks, or lie in or just below a folder that is, and look like masks."""
    masks = set()
    for image in images:
        is_in_mask_folder = any(MASK_FOLDER_NAME.fullmatch(name) for name in image.parts[-3:-1])
        if (is_in_mask_folder or MASK_FILE_STEM.fullmatch(image.stem)) and _are_flat([image]):
            masks.add(image)
    return masks


def _find_masks_beside_photos(folder: Folder) -> set[Path]:
    """Returns files such as 1_mask.png in a folder that also has 1.jpg."""
    stems = {image.stem for image in folder.images}
    masks = []
    for image in folder.images:
        match = MASK_FILE_STEM.fullmatch(image.stem)
        if match and match[1] in stems:
            masks.append(image)
    return set(masks) if _are_flat(masks) else set()


def _find_mask_folders(root: Path, folders: list[Folder]) -> list[Folder]:
    """Returns the folders below `root` that hold the masks of other images there."""
    with_images = [folder for folder in folders if folder.images]
    suspects = []
    other_images = []
    for folder in with_images:
        if folder.path != root and (_has_mask_folder_name(root, folder) or _has_mask_file_names(folder)):
            suspects.append(folder)
        else:
            other_images.extend(folder.images)
    # Masks belong to other images. Without any, the folders are what the user wants to classify.
    if not suspects or not other_images:
        return []

    # Drawings and icons have flat colours too. Among those, only names that agree can tell a mask.
    are_others_flat = _are_flat(other_images)
    mask_folders = []
    for folder in suspects:
        is_flat = _are_flat(folder.images)
        has_both_names = _has_mask_folder_name(root, folder) and _has_mask_file_names(folder)
        if is_flat is None or are_others_flat:
            is_mask_folder = has_both_names and is_flat is not False
        else:
            is_mask_folder = is_flat
        if is_mask_folder:
            mask_folders.append(folder)
    return mask_folders


def _has_mask_folder_name(root: Path, folder: Folder) -> bool:
    return any(MASK_FOLDER_NAME.fullmatch(part) for part in folder.path.relative_to(root).parts)


def _has_mask_file_names(folder: Folder) -> bool:
    return all(MASK_FILE_STEM.fullmatch(image.stem) for image in folder.images)


def _are_flat(images: list[Path]) -> bool | None:
    """Returns whether a sample of the images all have only a few colours, or None if none of it can be read."""
    step = max(1, len(images) // SAMPLED_IMAGES)
    shares = [_flat_share(image) for image in images[::step][:SAMPLED_IMAGES]]
    known_shares = [share for share in shares if share is not None]
    if not known_shares:
        return None
    return min(known_shares) >= MIN_FLAT_SHARE


def _flat_share(path: Path) -> float | None:
    """Returns the share of an image that its commonest colours cover, or None if Pillow cannot read it."""
    try:
        with Image.open(io.BytesIO(archives.read_bytes(path))) as image:
            # Taking the nearest pixel blends no colours.
            sample = image.resize((SAMPLE_SIDE, SAMPLE_SIDE), Image.Resampling.NEAREST)
            # Converting a deep grey image to RGB would clip most of its values to white.
            is_deep = sample.mode.startswith(("I", "F"))
            counts_and_colours = sample.convert("F" if is_deep else "RGB").getcolors(SAMPLE_SIDE**2) or []
    except Exception:  # Pillow raises errors of many types. The code that decodes a damaged file reports it.
        return None
    counts = sorted((count for count, _ in counts_and_colours), reverse=True)
    return sum(counts[:MAX_MASK_COLOURS]) / SAMPLE_SIDE**2
