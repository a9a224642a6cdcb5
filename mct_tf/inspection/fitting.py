"""Makes a fitted inspector from its examples.

1. The good photos' shape decides the grid of patches.
2. Their patches are embedded, and wait in a temporary file.
3. The photos are divided into folds. Copies of a photo, and the photos of one group, show one manufactured
   *part*, and stay in one fold.
4. Each fold is scored against the others. Those held-out scores show how high a new good part will score.
5. All good photos together make the memory bank, against which any bad examples are scored.
6. The scores of steps 4 and 5 set the threshold.

Shapes: G good photos, B bad ones, P patches in each, D the width of a patch's vector, K kinds of defect.
"""

import math
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from mct_tf.duplicates.pixels import find_originals
from mct_tf.encoders.encoder import Encoder
from mct_tf.encoders.patches import PatchEncoder
from mct_tf.encoders.spool import Spool
from mct_tf.heads import defects
from mct_tf.heads.defects import Detector, GoodPatches
from mct_tf.heads.groups import number_groups
from mct_tf.inspection import memory_bank
from mct_tf.inspection.examples import Examples, name_of
from mct_tf.inspection.memory_bank import PatchSample
from mct_tf.inspection.state import InspectorState
from mct_tf.inspection.threshold import choose_threshold, find_suspects
from mct_tf.io.images import thumbnails
from mct_tf.io.images.batch import ImageBatch
from mct_tf.io.images.decoding import ImageLike, read_rgb
from mct_tf.utils.arrays import xp
from mct_tf.utils.errors import InputError, pluralize, short_list, warn

# By default, a photo has this many times the side of the model's own input: 336 pixels for dinov2-small.
DEFAULT_ENLARGEMENT = 1.5
# The grid has between these numbers of patches to a side of a square. Attention's memory grows with their fourth power.
MIN_GRID_SIDE = 4
MAX_GRID_SIDE = 80
# The shape of this many good photos decides that of the grid.
MEASURED_PHOTOS = 16
# A grid is at most this many times as long as it is wide.
MAX_ASPECT_RATIO = 6
MAX_FOLDS = 10
# With `turned`, each good photo also joins the bank at these angles, in degrees.
TURNS = (45, 90, 135, 180, 225, 270, 315)
# An even rise of the distances is put down to lighting up to this many times the largest median of a good photo.
LIGHTING_ALLOWANCE = 1.25


class _GoodPhotos(NamedTuple):
    """What is kept in memory of the good photos."""

    sampled_patches: list[np.ndarray]  # For each photo, some of its patches and of those of its turned copies.
    mean_patches: np.ndarray  # (G, D), at unit length.
    thumbnails: list[bytes]


def fit_inspector(
    encoder: Encoder, examples: Examples, *, size: int | None, turned: bool, false_alarms: float | None
) -> InspectorState:
    """Takes the steps in the module's docstring. The settings are those of `Inspector`.

    Raises:
        InputError: If an example cannot be read, or if there are not two different good parts.
    """
    if len(examples.good) < 2:
        raise InputError(
            "There is only one good photo. Give at least two, and better eight: the threshold comes from how much "
            "good parts differ from each other."
        )
    patch_encoder = PatchEncoder(encoder, semantic=False, grid=_choose_grid(encoder, examples.good, size))
    with Spool() as spool:
        photos = _embed_good_photos(patch_encoder, examples.good, spool, turned)
        parts = _number_parts(photos, examples.good_groups)
        folds = parts % MAX_FOLDS
        patch_folds = folds.repeat([len(patches) for patches in photos.sampled_patches])
        sample = memory_bank.make_sample(np.concatenate(photos.sampled_patches), patch_folds)
        worst, medians = _score_held_out(sample, spool, folds)

    scores = worst - medians
    is_other_product = _find_other_products(medians)
    _warn_of_suspects(examples.good, find_suspects(scores) & ~is_other_product, is_other_product)
    # A part is rejected if any of its photos is, so its score is their highest.
    part_scores = np.array([scores[parts == part].max() for part in np.unique(parts)])

    good = sample.good_patches()
    max_median = np.array([LIGHTING_ALLOWANCE * medians[~is_other_product].max()], np.float32)
    bad_scores, defect_looks = _score_bad_examples(patch_encoder, examples.bad, good, max_median)
    kind_names, kinds = _average_kinds(examples.bad_kinds, defect_looks)
    threshold = choose_threshold(part_scores, bad_scores, false_alarms)
    _warn_of_missed_defects(examples.bad, bad_scores <= threshold)

    detector = Detector(
        good=good,
        max_median=max_median,
        threshold=np.array([threshold], np.float32),
        kinds=kinds,
    )
    return InspectorState(
        patch_encoder=patch_encoder,
        detector=detector,
        kind_names=kind_names,
        turned=turned,
        good_scores=part_scores,
        bad_scores=bad_scores,
    )


def _choose_grid(encoder: Encoder, good: Sequence[ImageLike], size: int | None) -> tuple[int, int]:
    """Returns the rows and columns of a grid that has the good photos' median shape, and the area of `size` squared."""
    own = PatchEncoder(encoder, semantic=False)
    patch_size = own.network.patch_size
    side = DEFAULT_ENLARGEMENT * own.grid[0] if size is None else size / patch_size
    if not MIN_GRID_SIDE <= side <= MAX_GRID_SIDE:
        raise InputError(
            f"--size (size) must be from {MIN_GRID_SIDE * patch_size} to {MAX_GRID_SIDE * patch_size} pixels. "
            f"Received: {size}"
        )

    def log_aspect_ratio(image: ImageLike) -> float:
        height, width, _ = read_rgb(image, model_size=own.decoding_size).shape
        return math.log(width / height)

    positions = range(0, len(good), math.ceil(len(good) / MEASURED_PHOTOS))
    log_ratios = [ratio for _, ratio in ImageBatch(list(good)).read(log_aspect_ratio, positions)]
    # Photos of mixed shapes get a grid that is nearer to a square: the least extreme shape among their middle half.
    lower_quartile, upper_quartile = np.quantile(log_ratios, [0.25, 0.75])
    log_ratio = min(max(0, lower_quartile), upper_quartile)
    stretch = math.sqrt(np.clip(math.exp(log_ratio), 1 / MAX_ASPECT_RATIO, MAX_ASPECT_RATIO))
    return round(side / stretch), round(side * stretch)


def _embed_good_photos(encoder: PatchEncoder, good: list[ImageLike], spool: Spool, turned: bool) -> _GoodPhotos:
    """Embeds the good photos, and appends each one's patches (P, D) to the spool."""
    sampled_patches = []
    mean_patches = []
    jpegs = []
    for image in encoder.embed(ImageBatch(good)):
        spool.extend([image.patches])
        mean_patches.append(image.patches.mean(axis=0))
        jpegs.append(thumbnails.as_jpeg(image.pixels, thumbnails.SIDE))
        patches = image.patches
        if turned:
            copies = encoder.embed(ImageBatch(list(_turned_copies(image.pixels))))
            patches = np.concatenate([patches, *(copy.patches for copy in copies)])
        generator = np.random.default_rng(image.position)
        sampled_patches.append(patches[memory_bank.sample_rows(generator, len(patches), len(good))])
    return _GoodPhotos(sampled_patches, xp.unit(np.stack(mean_patches)), jpegs)


def _turned_copies(pixels: np.ndarray) -> Iterator[ImageLike]:
    """Yields an image (H, W, 3) at each of `TURNS`. Its border is continued into the corners that a turn uncovers."""
    height, width, _ = pixels.shape
    margin = max(height, width) // 2
    padded = Image.fromarray(np.pad(pixels, ((margin, margin), (margin, margin), (0, 0)), mode="edge"))
    for degrees in TURNS:
        turned = padded.rotate(degrees, Image.Resampling.BICUBIC)
        yield np.asarray(turned)[margin:-margin, margin:-margin]


def _number_parts(photos: _GoodPhotos, groups: Sequence[Hashable]) -> np.ndarray:
    """Returns the number (G,) of the part that each photo shows. A copy would otherwise vouch for its original."""
    count = len(groups)
    group_numbers = number_groups(groups)
    first_of_group = np.unique(group_numbers, return_index=True)[1][group_numbers]

    def join_with(originals: Sequence[int]) -> np.ndarray:
        rows = np.tile(np.arange(count), 2)
        links = coo_array((np.ones(2 * count), (rows, np.concatenate([first_of_group, originals]))), (count, count))
        return connected_components(links, directed=False)[1]

    parts = join_with(find_originals(photos.mean_patches, [], np.zeros(count, bool), photos.thumbnails.__getitem__))
    if parts.max() == 0:
        # A fixed camera can make precise parts look like copies. They still differ in their pixels.
        parts = join_with([photos.thumbnails.index(jpeg) for jpeg in photos.thumbnails])
        if parts.max() > 0:
            warn("The good photos are nearly identical. If they show one part, other good parts will be rejected.")
    if parts.max() == 0:
        raise InputError("The good photos are all copies of one photo, or all in one group. Give at least two parts.")
    return parts


def _score_held_out(
    sample: PatchSample, patches_by_photo: Iterable[np.ndarray], folds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Returns each photo's worst (G,) and median (G,) distance from the patches of the other folds."""
    others_by_fold = {fold: sample.good_patches(without_fold=fold) for fold in np.unique(folds)}
    results = []
    for patches, fold in zip(patches_by_photo, folds, strict=True):
        distances = defects.patch_distances(others_by_fold[fold], patches[None])
        results.append(defects.worst_and_median(distances))
    worst, medians = np.concatenate(results, axis=1)
    return worst, medians


def _find_other_products(medians: np.ndarray) -> np.ndarray:
    """Returns whether each good photo (G,) has nothing in common with the others.

    Raises:
        InputError: If that is so for all of them.
    """
    is_other_product = medians > defects.MIN_OTHER_PRODUCT_DISTANCE
    if is_other_product.all():
        raise InputError("The good photos have nothing in common. Give photos of one product, taken in the same way.")
    return is_other_product


def _score_bad_examples(
    encoder: PatchEncoder, bad: list[ImageLike], good: GoodPatches, max_median: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Returns each bad example's score (B,), and the look of its defect (B, D)."""
    scores = np.zeros(len(bad), np.float32)
    looks = np.zeros((len(bad), good.centre.shape[1]), np.float32)
    for image in encoder.embed(ImageBatch(bad)) if bad else ():
        patches = image.patches[None]
        distances = defects.patch_distances(good, patches)
        [score], excess, _ = defects.score_photos(distances, max_median)
        scores[image.position] = score
        looks[image.position] = defects.describe_defects(good, patches, excess)[0]
    return scores, looks


def _average_kinds(kinds: Sequence[str | None], looks: np.ndarray) -> tuple[list[str], np.ndarray]:
    """Returns the sorted names of the kinds of defect, and the mean look (K, D) of each. One kind alone is dropped."""
    names = sorted({kind for kind in kinds if kind is not None})
    if len(names) < 2:
        return [], looks[:0]
    membership = np.array([[kind == name for kind in kinds] for name in names], np.float32)
    return names, xp.unit(membership @ looks)


def _warn_of_suspects(good: Sequence[ImageLike], is_defective: np.ndarray, is_other_product: np.ndarray) -> None:
    if is_defective.any():
        warn(
            f"{pluralize(is_defective.sum(), 'good example')} may show a defect: {_names(good, is_defective)}. "
            "If so, remove it. It raises the threshold, and hides defects like its own."
        )
    if is_other_product.any():
        warn(
            f"{pluralize(is_other_product.sum(), 'good example')} may show another product: "
            f"{_names(good, is_other_product)}. Remove it, or such photos will pass as good."
        )


def _warn_of_missed_defects(bad: Sequence[ImageLike], is_missed: np.ndarray) -> None:
    if is_missed.any():
        warn(
            f"{is_missed.sum()} of {pluralize(len(bad), 'bad example')} would pass as good: {_names(bad, is_missed)}. "
            "More good photos or a larger --size may help."
        )


def _names(images: Sequence[ImageLike], is_meant: np.ndarray) -> str:
    return short_list([name_of(images[row], row) for row in np.flatnonzero(is_meant).tolist()])
