"""Compares an inspection with the truth, if the queries' folders or their labels file reveal it.

In the MVTec layout, `test/good` holds the good parts and `test/KIND` the defective ones. The mask of `test/KIND/1.png`
is `ground_truth/KIND/1_mask.png`, which is white where the defect is.

Shapes: Q photos, H by W pixels.
"""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

from mct_tf.inspection.examples import is_good_name
from mct_tf.inspection.results import Inspections, photo_size
from mct_tf.io.files import archives
from mct_tf.io.files.identity import copies_among
from mct_tf.io.images.decoding import read_rgb
from mct_tf.io.inputs.queries import QueryFiles
from mct_tf.utils.errors import InputError, pluralize, short_list, warn

MASK_FOLDER = "ground_truth"
MASK_NAMES = ("{stem}_mask.png", "{stem}.png")
# Pixels are counted in this many bins of the map's value, so that memory does not grow with the number of photos.
VALUE_BINS = 4096
# Maps are compared with masks at no more than this many pixels a side. A map has far fewer values than that.
MAX_COMPARED_SIDE = 512


class Measures(NamedTuple):
    """How an inspection did. `pixel_auroc` and `peaks_on_defect` are None if some defective photo has no mask."""

    good_count: int
    false_alarm_count: int
    defective_count: int
    found_count: int
    image_auroc: float
    pixel_auroc: float | None = None
    peaks_on_defect: int | None = None
    named_kinds: tuple[int, int] | None = None  # How many kinds were named rightly, and how many were named.

    def summary(self) -> str:
        """Returns the measures as a few sentences."""
        sentences = [
            f"Defects found: {_share(self.found_count, self.defective_count)}.",
            f"False alarms: {_share(self.false_alarm_count, self.good_count)}.",
            f"Image AUROC {self.image_auroc:.3f}.",
        ]
        if self.pixel_auroc is not None and self.peaks_on_defect is not None:
            sentences.append(f"Pixel AUROC {self.pixel_auroc:.3f}.")
            sentences.append(f"The peak is on the defect in {_share(self.peaks_on_defect, self.defective_count)}.")
        if self.named_kinds is not None:
            sentences.append(f"The kind is right in {_share(*self.named_kinds)}.")
        return " ".join(sentences)


def true_labels(inspections: Inspections, queries: QueryFiles, examples: Collection[Path]) -> list[str | None]:
    """Returns each photo's label or folder, if some say good and others do not. A copy of an example gets None."""
    paths = [Path(str(path)) for path in inspections.paths]
    labels = [queries.labels.get(path) if queries.labels else queries.subfolder(path) for path in paths]
    if len({is_good_name(label) for label in labels if label is not None}) < 2:
        return [None] * len(paths)
    copies = copies_among(paths, examples)
    if copies:
        warn(f"The measures leave out {pluralize(len(copies), 'photo')} that you also gave as examples.")
    return [None if path in copies else label for path, label in zip(paths, labels, strict=True)]


def measure(inspections: Inspections, labels: Sequence[str | None]) -> Measures | None:
    """Returns the measures over the photos that have `true_labels`, or None unless there are good and bad ones."""
    good_rows = [row for row, label in enumerate(labels) if is_good_name(label)]
    bad_rows = [row for row, label in enumerate(labels) if label is not None and not is_good_name(label)]
    if not good_rows or not bad_rows:
        return None
    values, ranks = np.unique(inspections.scores, return_inverse=True)
    good_counts = np.bincount(ranks[good_rows], minlength=len(values))
    bad_counts = np.bincount(ranks[bad_rows], minlength=len(values))
    measures = Measures(
        good_count=len(good_rows),
        false_alarm_count=int(inspections.defective[good_rows].sum()),
        defective_count=len(bad_rows),
        found_count=int(inspections.defective[bad_rows].sum()),
        image_auroc=auroc(good_counts, bad_counts),
        named_kinds=_count_named_kinds([(inspections.kinds[row], str(labels[row])) for row in bad_rows]),
    )
    try:
        return _with_pixel_measures(measures, inspections, good_rows, bad_rows)
    except InputError as error:
        warn(f"The pixels are not measured. {error}")
        return measures


def auroc(good_counts: np.ndarray, bad_counts: np.ndarray) -> float:
    """Returns the chance that a bad item has a higher value than a good one, given both histograms. A tie is half."""
    good_below = np.cumsum(good_counts) - good_counts / 2
    return float(good_below @ bad_counts / good_counts.sum() / bad_counts.sum())


def _count_named_kinds(kinds_and_labels: Sequence[tuple[str | None, str]]) -> tuple[int, int] | None:
    """Compares the last parts of the folders' paths, since the bad examples and the queries lie in different places."""
    pairs = [(Path(kind).name, Path(label).name) for kind, label in kinds_and_labels if kind is not None]
    if {kind for kind, _ in pairs}.isdisjoint(label for _, label in pairs):
        return None
    return sum(kind == label for kind, label in pairs), len(pairs)


def _with_pixel_measures(
    measures: Measures, inspections: Inspections, good_rows: list[int], bad_rows: list[int]
) -> Measures:
    """Adds the measures that need masks, if there are any.

    Raises:
        InputError: If a mask is missing, unreadable or empty.
    """
    mask_files = {row: find_mask(Path(str(inspections.paths[row]))) for row in bad_rows}
    if not any(mask_files.values()):
        return measures
    without_mask = [inspections.paths[row] for row, file in mask_files.items() if file is None]
    if without_mask:
        raise InputError(f"{MASK_FOLDER} has no mask for {short_list(without_mask)}.")

    value_range = (0, 2 * float(inspections.scores.max()) + 1e-6)
    good_counts = np.zeros(VALUE_BINS)
    bad_counts = np.zeros(VALUE_BINS)
    peaks_on_defect = 0
    for row in [*good_rows, *bad_rows]:
        width, height = photo_size(inspections, row)
        size = (min(width, MAX_COMPARED_SIDE), min(height, MAX_COMPARED_SIDE))
        values = inspections.heat_map(row, size).clip(*value_range)
        is_defect = np.zeros(values.shape, bool)
        if mask_file := mask_files.get(row):
            mask = read_mask(mask_file)
            x, y = inspections.peaks[row]
            peaks_on_defect += bool(mask[y * mask.shape[0] // height, x * mask.shape[1] // width])
            is_defect = np.asarray(Image.fromarray(mask).resize(size, Image.Resampling.NEAREST))
        pixels_per_value = width * height / values.size
        good_counts += pixels_per_value * np.histogram(values[~is_defect], VALUE_BINS, value_range)[0]
        bad_counts += pixels_per_value * np.histogram(values[is_defect], VALUE_BINS, value_range)[0]
    if not bad_counts.any():
        raise InputError(f"The masks in {MASK_FOLDER} mark nothing.")
    return measures._replace(pixel_auroc=auroc(good_counts, bad_counts), peaks_on_defect=peaks_on_defect)


def find_mask(photo: Path) -> Path | None:
    """Returns the file of a photo's mask in the MVTec layout, or None if there is none."""
    kind_folder = photo.absolute().parent
    folder = kind_folder.parent.parent / MASK_FOLDER / kind_folder.name
    candidates = [folder / name.format(stem=photo.stem) for name in MASK_NAMES]
    return next((candidate for candidate in candidates if archives.is_file(candidate)), None)


def read_mask(file: Path) -> np.ndarray:
    """Returns where a mask (H, W) marks a defect. Masks have 1 or 255 there, and some have soft edges."""
    levels = read_rgb(file).max(axis=2)
    return levels > levels.max() // 2


def _share(count: int, total: int) -> str:
    return f"{count:,} of {total:,} ({count / total:.1%})"
