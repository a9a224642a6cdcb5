"""Chooses and embeds the photos that a tagger is fitted to. Their number is bounded, since their patches are in memory.

Shapes: P patches in a photo, D the width of a patch's vector, K that of an image's, S examples, L labels.
"""

import collections
import itertools
import os
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mct_tf.classify.class_names import text_encoder_of
from mct_tf.encoders.class_texts import class_texts
from mct_tf.encoders.patches import PatchEncoder
from mct_tf.heads.groups import number_groups
from mct_tf.heads.tags.detectors import Detectors
from mct_tf.heads.tags.fitting import MIN_PHOTOS_WITHOUT_LABEL, fit_detectors
from mct_tf.io.images.batch import ImageBatch
from mct_tf.io.inputs.tagged import Tagged, photo_key
from mct_tf.io.keywords.xmp import leaf
from mct_tf.utils import progress
from mct_tf.utils.errors import InputError, short_list

# A photo's patches take 200 kB, so the pool takes about 300 MB at most, and twice that while it is fitted.
MAX_EXAMPLES = 1024
MAX_UNLABELED = 512


class Features(NamedTuple):
    """What a tagger needs of one photo."""

    position: int  # Its position in the `ImageBatch`.
    vector: np.ndarray  # (K,)
    patches: np.ndarray  # (P, D), in float16.


class Examples(NamedTuple):
    """The embedded examples."""

    features: list[Features]
    label_sets: list[list[str]]
    # The labels of all examples that were given, even those that are not embedded, by their `photo_key`.
    given: dict[Hashable, list[str]]


NO_EXAMPLES = Examples([], [], {})


def embed_features(encoder: PatchEncoder, images: ImageBatch, positions: Sequence[int]) -> Iterator[Features]:
    """Yields the features of the readable images at these positions."""
    for image in encoder.embed(images, positions):
        assert image.vector is not None
        yield Features(image.position, image.vector.copy(), image.patches.astype(np.float16))


def embed_examples(encoder: PatchEncoder, tagged: Tagged, groups: Sequence[Hashable] | None) -> Examples:
    """Embeds at most `MAX_EXAMPLES`, and only the first of the frames of a burst that have the same labels."""
    group_numbers = range(len(tagged.images)) if groups is None else number_groups(groups)
    first_frames: dict[Hashable, int] = {}
    for row, (group, labels) in enumerate(zip(group_numbers, tagged.label_sets, strict=True)):
        first_frames.setdefault((group, *labels), row)
    rows = _spread_over_labels(list(first_frames.values()), tagged.label_sets)
    if len(rows) < len(first_frames):
        progress.say(f"Using {len(rows):,} of the {len(first_frames):,} examples, spread evenly over the labels.")

    # Images in memory are known by their `id`, which another object may get once they are freed.
    files = [row for row, image in enumerate(tagged.images) if isinstance(image, str | os.PathLike)]
    return Examples(
        features=list(embed_features(encoder, ImageBatch(tagged.images), rows)),
        label_sets=[tagged.label_sets[row] for row in rows],
        given={photo_key(tagged.images[row]): tagged.label_sets[row] for row in files},
    )


def given_labels(images: ImageBatch, examples: Examples) -> dict[int, list[str]]:
    """Returns the labels of those images that are also examples, by their positions."""
    if not examples.given:
        return {}
    keys = {position: photo_key(images[position]) for position in range(len(images))}
    return {position: examples.given[key] for position, key in keys.items() if key in examples.given}


def sample_unlabeled(images: ImageBatch, excluded: Collection[int]) -> list[int]:
    """Returns the positions of at most `MAX_UNLABELED` images, evenly spaced in the order of their paths."""

    def path_of(position: int) -> str:
        image = images[position]
        return os.fspath(image) if isinstance(image, str | os.PathLike) else ""

    positions = sorted((position for position in range(len(images)) if position not in excluded), key=path_of)
    count = min(len(positions), MAX_UNLABELED)
    return [positions[index * len(positions) // count] for index in range(count)]


def fit_to_pool(
    encoder: PatchEncoder,
    examples: Examples,
    unlabeled: Sequence[Features],
    declared: Mapping[str, str | None],
    use_names: bool,
) -> tuple[list[str], Detectors]:
    """Returns the sorted labels and their detectors.

    Raises:
        InputError: If a label has nothing to be told apart from.
    """
    classes = sorted({*itertools.chain.from_iterable(examples.label_sets), *declared})
    listed = np.array([[name in labels for name in classes] for labels in examples.label_sets], bool)
    listed = listed.reshape(-1, len(classes))
    pool = [*examples.features, *unlabeled]
    if not pool:
        raise InputError("A tagger that has only names needs some photos too. Give `unlabeled`.")
    is_everywhere = listed.any(axis=0) & (len(pool) - listed.sum(axis=0) < MIN_PHOTOS_WITHOUT_LABEL)
    if is_everywhere.any():
        raise InputError(
            f"Too few photos lack {short_list(list(itertools.compress(classes, is_everywhere)))} to show what that "
            f"label means. It takes {MIN_PHOTOS_WITHOUT_LABEL} other examples or unlabeled photos, and better 50."
        )

    names = None
    if declared or (use_names and encoder.encoder.words is not None):
        # The last level of a keyword such as "Birds|Owl" names the thing.
        leaves = [leaf(name) or name for name in classes]
        descriptions = {each: declared[name] for each, name in zip(leaves, classes, strict=True) if name in declared}
        names = text_encoder_of(encoder.encoder).embed(class_texts(leaves, descriptions))
    vectors = np.stack([features.vector for features in pool])
    return classes, fit_detectors(vectors, [features.patches for features in pool], listed, names)


def _spread_over_labels(rows: list[int], label_sets: Sequence[list[str]]) -> list[int]:
    """Returns at most `MAX_EXAMPLES` of the rows, by taking one for each label in turn, and at least one."""
    if len(rows) <= MAX_EXAMPLES:
        return rows
    rows_by_label = collections.defaultdict(list)
    # Neighbouring files are often of one scene, so they are shuffled.
    for row in np.random.default_rng(0).permutation(rows).tolist():
        for label in label_sets[row] or [""]:
            rows_by_label[label].append(row)
    in_turns = itertools.chain.from_iterable(itertools.zip_longest(*rows_by_label.values()))
    distinct_rows = [row for row in dict.fromkeys(in_turns) if row is not None]
    return sorted(distinct_rows[: max(MAX_EXAMPLES, len(rows_by_label))])
