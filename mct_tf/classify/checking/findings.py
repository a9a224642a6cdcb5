"""`check`, the public function behind `mct check`, and the plain dict of findings that it returns."""

import functools
import os
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mct_tf.classify.checking.cross_validation import CrossValidation, cross_validate, default_state
from mct_tf.classify.checking.sites import describe_sites
from mct_tf.classify.checking.threshold import check_target, find_threshold
from mct_tf.classify.class_names import text_encoder_of
from mct_tf.classify.embedded_images import EmbeddedImages
from mct_tf.duplicates.bursts import estimate_burst_share
from mct_tf.duplicates.mixed_groups import find_mixed_groups
from mct_tf.duplicates.pixels import find_duplicate_pairs
from mct_tf.encoders.encoder import Encoder
from mct_tf.heads.groups import number_merged_examples
from mct_tf.io.images.batch import ImageBatch
from mct_tf.io.images.decoding import ImageLike
from mct_tf.io.images.thumbnails import Thumbnails
from mct_tf.io.inputs.class_names import ClassNames, read_class_names
from mct_tf.io.inputs.grouping import resolve_groups, takes_folders
from mct_tf.io.inputs.sites import resolve_sites
from mct_tf.io.inputs.support import join_support
from mct_tf.io.inputs.support_set import SupportSet
from mct_tf.io.vector_files import embedded_image
from mct_tf.pretrained.table import DEFAULT_MODEL, TEXT_MODEL
from mct_tf.utils import progress
from mct_tf.utils.errors import InputError, short_list

if TYPE_CHECKING:
    from mct_tf.model import MCT

# Below this accuracy, the larger pretrained model is worth its download.
LOW_ACCURACY = 0.9
# From this share on, most of the accuracy may come from recognising the next frame of a burst.
NEAR_COPY_SHARE_TO_WARN = 0.5
MISSING_PHOTOS_NOTE = "Some photos are not here, so their copies are found by vectors alone, and bursts not at all."

Findings = dict[str, Any]
PathLike = str | os.PathLike[str]


def check(
    support: PathLike | Sequence[PathLike] | SupportSet,
    model: "MCT | PathLike | None" = None,
    *,
    classes: ClassNames | None = None,
    use_names: bool = True,
    group_by: str | None = None,
    hold_out: str | None = None,
    label_column: str | None = None,
    target_precision: float | None = None,
    cache: bool = True,
) -> Findings:
    """Tests labeled images against each other: measures their accuracy, and finds wrong labels and duplicates.

    Each image is classified with all the others as the examples (leave-one-out).

    Args:
        support: the path of class folders, a labels file or a zip archive of either, or a list of such paths.
        model: an `MCT`, or anything that `load_model` takes. The default is "dinov2-small", or "siglip2-dinov2" if
            `classes` are given.
        classes: class names or descriptions, as `Classifier.set_classes` takes them.
        use_names: whether a model that reads text also uses the class names.
        group_by: the rule that says which images are frames of one burst, as `--group-by` takes it.
        hold_out: the rule that says at which site, such as a camera, each image was taken. If it is given, each site's
            images are also classified by those of the other sites alone. It is "folder", a column or a pattern.
        label_column: the column of a labels file that holds the labels, if several could.
        target_precision: if given, also find the confidence above which this share of the answers is right.
        cache: whether to keep embeddings and thumbnails on disk.

    Returns:
        The dict that `mct check --json` prints. Its main keys are `accuracy` with its 95% `interval`, `classes` (the
        same for each class), `confusions`, `suspects` (the labels that are probably wrong) and `duplicates`.

    Raises:
        InputError: if a file cannot be read, or if there are fewer than two classes.
    """
    if target_precision is not None:
        check_target(target_precision)
    if not isinstance(support, SupportSet):
        support = list_examples(_as_paths(support), group_by=group_by, hold_out=hold_out, label_column=label_column)
    examples = _sorted_examples(support, classes)
    files = examples.images
    labels = examples.numbers
    groups = None if group_by is None else resolve_groups(group_by, examples)
    sites = None if hold_out is None else resolve_sites(hold_out, examples)

    if model is None:
        model = TEXT_MODEL if examples.declared else DEFAULT_MODEL
    encoder = Encoder(model, None, cache)
    if examples.declared:
        text_encoder_of(encoder)
    thumbnail_maker = Thumbnails(cache=cache)
    # A watched file yields its thumbnail from the pixels that are decoded for the model anyway.
    watched_files: list[ImageLike] = [thumbnail_maker.watch(file) for file in files]
    images = EmbeddedImages(encoder, encoder.embed(ImageBatch(watched_files)), groups)
    thumbnails = _thumbnails(thumbnail_maker, files)

    validate = functools.partial(
        cross_validate,
        images,
        examples.classes,
        labels,
        default_state(encoder, use_names),
        duplicate_pairs=find_duplicate_pairs(images.unit_vectors, thumbnails, labels),
        declared=examples.declared,
    )
    result = validate()
    findings = _describe(result, examples.classes, files)
    accuracy = result.accuracy()
    is_weak = accuracy.right < LOW_ACCURACY * accuracy.tested
    findings["suggested_model"] = TEXT_MODEL if is_weak and encoder.words is None else None
    findings["group_by"] = group_by
    findings["mixed_groups"] = [] if groups is None else _describe_mixed_groups(images, groups, examples)
    findings["near_copies"] = near_copy_share(result, images, thumbnails)
    if target_precision is not None:
        findings["target_precision"] = _describe_threshold(result, target_precision)
    if sites is not None:
        result_by_site = validate(sites=sites)
        findings["hold_out"] = {"rule": hold_out, **describe_sites(result_by_site, examples.classes, sites)}
    return findings


def list_examples(
    paths: Sequence[Path], *, group_by: str | None, hold_out: str | None, label_column: str | None
) -> SupportSet:
    """Returns the labeled files. The command lists them itself, to describe them before they are checked."""
    if takes_folders(group_by) and takes_folders(hold_out):
        raise InputError(
            "An image's folder cannot be both its burst and its site. Give one of them by another rule, such as "
            "--group-by time. If the folders are class/site/burst, give the labels and the sites in a labels file."
        )
    # Subfolders that are sites must not be read as classes, just as those that are bursts.
    rule_for_folders = hold_out if takes_folders(hold_out) else group_by
    return join_support(paths, group_by=rule_for_folders, label_column=label_column)


def _sorted_examples(examples: SupportSet, classes: ClassNames | None) -> SupportSet:
    """Returns the examples with any classes that were given as words, sorted by class."""
    if classes is not None:
        examples = examples.named(read_class_names(classes))
    if len(examples.classes) < 2:
        raise InputError(
            f"There is only one class, {short_list(examples.classes)}, so no label can be wrong. Label another."
        )
    return examples.rows(np.argsort(examples.numbers, stable=True))


def _as_paths(support: object) -> list[Path]:
    paths: list[Any] = list(support) if isinstance(support, list | tuple) else [support]
    if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
        raise InputError(
            "check takes the path of class folders, a labels file or a zip archive, or a list of such paths. "
            f"Received: {type(support).__name__}"
        )
    return [Path(path) for path in paths]


def _thumbnails(thumbnail_maker: Thumbnails, files: list[Path]) -> list[bytes | None]:
    """Returns a JPEG for each file, or None where a vector file stands in for a photo that is not on this machine."""
    by_file = thumbnail_maker.get_many(files)
    thumbnails: list[bytes | None] = []
    for file in files:
        thumbnail = by_file[file]
        if not isinstance(thumbnail, InputError):
            thumbnails.append(thumbnail)
        elif embedded_image(file):
            progress.say_once(MISSING_PHOTOS_NOTE)
            thumbnails.append(None)
        else:
            raise thumbnail
    return thumbnails


def _describe(result: CrossValidation, classes: Sequence[str], files: Sequence[Path]) -> Findings:
    """Returns the result with names and paths in place of class numbers and rows."""

    def image(row: int) -> dict[str, Any]:
        return {"path": str(files[row]), "label": classes[result.labels[row]]}

    def misclassified(row: int) -> dict[str, Any]:
        return {**image(row), "predicted": classes[result.predicted[row]]}

    def class_summary(number: int) -> dict[str, Any]:
        is_member = result.labels == number
        return {"label": classes[number], "images": int(is_member.sum()), **result.accuracy(is_member).describe()}

    return {
        "images": len(files),
        **result.accuracy().describe(),
        "left_out_at_once": result.left_out_at_once,
        "classes": [class_summary(number) for number in range(len(classes))],
        "confusions": [
            {"label": classes[confusion.label], "predicted": classes[confusion.predicted], "count": confusion.times}
            for confusion in result.confusions()
        ],
        "errors": [misclassified(row) for row in np.flatnonzero(result.is_wrong).tolist()],
        "suspects": [{**misclassified(row), "confidence": float(result.confidence[row])} for row in result.suspects],
        "duplicates": [[image(row) for row in rows] for rows in result.duplicates],
    }


def _describe_mixed_groups(
    images: EmbeddedImages, groups: Sequence[Hashable], examples: SupportSet
) -> list[list[dict[str, str]]]:
    """Returns the images of each group whose frames have one label, although they seem to show different things."""
    numbers = number_merged_examples(examples.numbers, groups)
    return [
        [
            {"path": str(examples.images[row]), "label": examples.labels[row]}
            for row in np.flatnonzero(numbers == number)
        ]
        for number in find_mixed_groups(images.unit_vectors, numbers)
    ]


def near_copy_share(result: CrossValidation, images: EmbeddedImages, thumbnails: list[bytes | None]) -> float:
    """Returns the share of the tested images that seem to be frames of a burst, which would inflate the accuracy."""
    rows = np.flatnonzero(result.is_tested)
    labels = result.labels[rows]
    if len(set(labels)) < 2:
        return 0.0
    return float(estimate_burst_share(images.unit_vectors[rows], [thumbnails[row] for row in rows], labels))


def _describe_threshold(result: CrossValidation, target: float) -> dict[str, Any]:
    is_tested = result.is_tested
    threshold = find_threshold(target, result.confidence[is_tested], result.is_right[is_tested])
    coverage = threshold.kept / max(int(is_tested.sum()), 1)
    return {**threshold._asdict(), "coverage": coverage}
