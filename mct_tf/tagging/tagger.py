"""`Tagger`, the public class that gives a user's photos any number of labels."""

import dataclasses
import io
import itertools
import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from mct_tf.classify.class_names import text_encoder_of
from mct_tf.encoders.encoder import Encoder
from mct_tf.encoders.patches import PatchEncoder
from mct_tf.heads.groups import number_groups
from mct_tf.heads.tags.detectors import detect
from mct_tf.io.images.batch import ImageBatch
from mct_tf.io.images.decoding import ImageLike
from mct_tf.io.inputs import grouping
from mct_tf.io.inputs.class_names import ClassNames, read_class_names
from mct_tf.io.inputs.grouping import Groups
from mct_tf.io.inputs.queries import Images, find_queries, list_images, paths_among
from mct_tf.io.inputs.support_set import SupportSet
from mct_tf.io.inputs.tagged import Tagged, TaggedImages, list_tagged
from mct_tf.pretrained.table import DEFAULT_MODEL
from mct_tf.tagging import pool
from mct_tf.tagging.pool import Features
from mct_tf.tagging.results import DEFAULT_THRESHOLD, MAPS_PER_PHOTO, Tags, check_threshold
from mct_tf.tagging.state import TaggerState, read_tagger, write_tagger
from mct_tf.utils.arrays import xp
from mct_tf.utils.arrays.parallel import single_threaded_blas
from mct_tf.utils.atomic import replacing
from mct_tf.utils.errors import InputError, warn

if TYPE_CHECKING:
    from mct_tf.model import MCT


@dataclasses.dataclass(frozen=True)
class _Knowledge:
    """What a tagger has been told. It is replaced as a whole, so a call in another thread never sees half a change."""

    examples: pool.Examples = pool.NO_EXAMPLES
    declared: Mapping[str, str | None] = dataclasses.field(default_factory=dict)
    unlabeled: Sequence[Features] = ()
    # With unlabeled photos, or after loading, the detectors are fixed. Otherwise each call fits its own.
    fixed: TaggerState | None = None

    @property
    def can_fit(self) -> bool:
        """Whether there are examples or names to fit detectors to. A loaded tagger has neither."""
        return bool(self.examples.features or self.declared)


class Tagger:
    """Gives each photo any number of labels, from a few examples of each label or from their names.

    ```python
    tagger = Tagger().set_support("labels.csv")
    tags = tagger("photos")
    ```

    Images take the same forms as for `Classifier`. An example need not list everything that it shows.

    Args:
        model: an `MCT`, or anything that `load_model` takes. Its backbone must have a DINOv2.
        threshold: a photo gets the labels whose probability is at least this.
        use_names: whether a model that reads text also uses the labels' names, weighted by their fit to the examples.
        precision: "auto", "float32", "float16" or "bfloat16". By default it is the model's own.

    Raises:
        InputError: if the model cannot be read or has no patches, or if a setting is out of range.
    """

    def __init__(
        self,
        model: "MCT | str | os.PathLike[str]" = DEFAULT_MODEL,
        *,
        threshold: float = DEFAULT_THRESHOLD,
        use_names: bool = True,
        precision: str | None = None,
    ) -> None:
        check_threshold(threshold)
        # Patches bypass the cache, so it holds only the embeddings of the labels' names.
        self._patch_encoder = PatchEncoder(Encoder(model, precision, cache=True), semantic=True)
        self._threshold = threshold
        self._use_names = use_names
        self._knowledge = _Knowledge()

    def set_support(
        self,
        support: TaggedImages,
        labels: Iterable[Any] | None = None,
        *,
        unlabeled: Images | None = None,
        groups: Groups | None = None,
        label_column: str | None = None,
    ) -> Self:
        """Replaces the examples, and forgets any earlier `unlabeled` photos. Names from `set_classes` stay.

        Args:
            support: a labels file, a folder of photos with keywords, class folders, or a list of such paths; a mapping
                from each label to images; or images that come with `labels`.
            labels: for each image, a list of its labels. An empty list makes it an example of none.
            unlabeled: photos that refine the labels now, in place of the queries. Each query is then tagged alone.
            groups: which images are frames of one burst, as for `Classifier.set_support`.
            label_column: the column of a labels file that holds the labels, or "keywords".

        Returns:
            The tagger itself.

        Raises:
            InputError: if an image or a labels file cannot be read. The tagger then stays as it was.
        """
        tagged = list_tagged(
            support,
            labels,
            label_column=label_column,
            others=paths_among(unlabeled),
            burst_folders=grouping.takes_folders(groups),
        )
        resolved = None if groups is None else grouping.resolve_groups(groups, for_grouping(tagged))
        set_examples(self, tagged, resolved, unlabeled)
        return self

    def set_classes(self, names: ClassNames, *, unlabeled: Images | None = None) -> Self:
        """Gives labels as words, which need no examples. The arguments are those of `Classifier.set_classes`."""
        text_encoder_of(self._patch_encoder.encoder)  # This raises if the model reads no text.
        if self._knowledge.fixed is not None and not self._knowledge.can_fit:
            raise InputError("A saved tagger holds no examples, so no label can be added. Make the tagger anew.")
        self._learn(dataclasses.replace(self._knowledge, declared=read_class_names(names)), unlabeled)
        return self

    def __call__(self, queries: Images, *, groups: Groups | None = None, skip_unreadable: bool = False) -> Tags:
        """Tags photos. They also refine the labels, so one photo's answer depends on the others.

        After `unlabeled` photos or `load`, each photo is tagged alone. A photo that is also an example gets the
        probability 1 for its own labels.

        Args:
            queries: one image, several images, a folder, a zip archive, a labels file or a `tf.data` set.
            groups: which photos are frames of one burst. They share their mean probabilities.
            skip_unreadable: whether an unreadable image is listed in the result's `skipped`, rather than an error.

        Raises:
            InputError: if there are no labels yet, or if a photo cannot be read.
        """
        images = _list_photos(queries, "query")
        if groups is None:
            return tag_and_fit(self, ImageBatch(images, skip_unreadable), None)[0]
        resolved = grouping.resolve_groups(groups, grouping.unlabeled(images, paths_among(queries)))
        return tag_and_fit(self, ImageBatch(images, skip_unreadable), resolved)[0]

    def save(self, path: str | os.PathLike[str], *, weights: bool = True) -> None:
        """Writes the fitted labels to one file. The arguments are those of `Classifier.save`.

        A saved tagger judges each photo alone, so give `unlabeled` photos first to keep their benefit.
        """
        save_state(fitted_state(self), Path(path), weights)

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], *, threshold: float | None = None, precision: str | None = None
    ) -> Self:
        """Opens a file that `save` wrote. Each keyword argument that is given overrides the saved setting.

        Raises:
            InputError: if the file cannot be read, is damaged, or is from a newer release.
        """
        state = read_tagger(Path(path).expanduser(), os.fspath(path), precision)
        if threshold is not None:
            check_threshold(threshold)
            state = state._replace(threshold=threshold)
        tagger = cls.__new__(cls)
        tagger._start_with(state)
        return tagger

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the file that `save` writes, so it too judges each photo alone."""
        file = io.BytesIO()
        write_tagger(fitted_state(self), file)
        return {"file": file.getvalue()}

    def __setstate__(self, pickled: dict[str, Any]) -> None:
        self._start_with(read_tagger(io.BytesIO(pickled["file"]), "The pickled tagger", precision=None))

    def _start_with(self, state: TaggerState) -> None:
        self._patch_encoder = state.patch_encoder
        self._threshold = state.threshold
        self._use_names = bool(len(state.detectors.names))
        self._knowledge = _Knowledge(fixed=state)

    def _learn(self, knowledge: _Knowledge, unlabeled: Images | None) -> None:
        if unlabeled is not None:
            batch = ImageBatch(_list_photos(unlabeled, "unlabeled"), skip_unreadable=True)
            positions = pool.sample_unlabeled(batch, excluded=pool.given_labels(batch, knowledge.examples))
            features = list(pool.embed_features(self._patch_encoder, batch, positions))
            knowledge = dataclasses.replace(knowledge, unlabeled=features)
            for reason in batch.skipped.values():
                warn(f"Not used to refine the labels: {reason}")
        is_fixed = unlabeled is not None or knowledge.unlabeled
        fixed = self._fit(knowledge, knowledge.unlabeled) if is_fixed else None
        self._knowledge = dataclasses.replace(knowledge, fixed=fixed)

    def _fit(self, knowledge: _Knowledge, unlabeled: Sequence[Features]) -> TaggerState:
        classes, detectors = pool.fit_to_pool(
            self._patch_encoder, knowledge.examples, unlabeled, knowledge.declared, self._use_names
        )
        return TaggerState(self._patch_encoder, classes, detectors, self._threshold)


# The functions below serve the command line and the exporter, and are not public.


def for_grouping(tagged: Tagged) -> SupportSet:
    """Returns the examples with one label each, so that grouping does not mistake a class folder for a burst."""
    first_labels = [labels[0] if labels else "" for labels in tagged.label_sets]
    return SupportSet(tagged.images, first_labels, sources=tuple(tagged.sources))


def set_examples(tagger: Tagger, tagged: Tagged, groups: Sequence[Hashable] | None, unlabeled: Images | None) -> None:
    """Does the work of `set_support`, for examples that are listed already."""
    examples = pool.embed_examples(tagger._patch_encoder, tagged, groups)
    tagger._learn(_Knowledge(examples, tagger._knowledge.declared), unlabeled)


def fitted_state(tagger: Tagger) -> TaggerState:
    """Returns the detectors that the tagger has without any queries."""
    knowledge = _checked_knowledge(tagger)
    return knowledge.fixed or tagger._fit(knowledge, unlabeled=())


def save_state(state: TaggerState, path: Path, weights: bool = True) -> None:
    with replacing(path) as partial:
        write_tagger(state, partial, weights)


def tag_and_fit(tagger: Tagger, batch: ImageBatch, groups: Sequence[Hashable] | None) -> tuple[Tags, TaggerState]:
    """Returns the answers, and the detectors that gave them. Each photo is embedded once."""
    knowledge = _checked_knowledge(tagger)
    encoder = tagger._patch_encoder
    example_labels = pool.given_labels(batch, knowledge.examples)
    sampled = [] if knowledge.fixed else pool.sample_unlabeled(batch, excluded=example_labels)
    sample = list(pool.embed_features(encoder, batch, sampled))
    state = knowledge.fixed or tagger._fit(knowledge, sample)

    others = sorted(set(range(len(batch))) - set(sampled))
    features = itertools.chain(sample, pool.embed_features(encoder, batch, others))
    return _tag(state, batch, features, example_labels, groups), state


def _checked_knowledge(tagger: Tagger) -> _Knowledge:
    knowledge = tagger._knowledge
    if knowledge.fixed is None and not knowledge.can_fit:
        raise InputError("The tagger has no labels. Call set_support or set_classes first.")
    return knowledge


def _list_photos(images: Images, role: str) -> list[ImageLike]:
    if isinstance(images, str | os.PathLike):
        return list(find_queries(paths_among(images), with_labels=False).images)
    return list_images(images, role)


def _tag(
    state: TaggerState,
    batch: ImageBatch,
    features: Iterable[Features],
    example_labels: Mapping[int, list[str]],
    groups: Sequence[Hashable] | None,
) -> Tags:
    """Scores the photos as they are embedded, and keeps only a few small maps of each."""
    grid = state.patch_encoder.grid
    map_count = min(MAPS_PER_PHOTO, len(state.classes))
    probabilities = np.zeros((len(batch), len(state.classes)), np.float32)
    maps = np.zeros((len(batch), map_count, *grid), np.float16)
    mapped_labels = np.zeros((len(batch), map_count), np.int32)
    # TensorFlow keeps all cores busy meanwhile, so NumPy's own threads would only wait for each other.
    with single_threaded_blas():
        for position, vector, patches in features:
            [logits], [responses] = detect(state.detectors, vector[None], patches[None].astype(np.float32))
            probabilities[position] = xp.sigmoid(logits)
            mapped_labels[position] = np.argsort(-logits)[:map_count]
            maps[position] = responses.T[mapped_labels[position]].reshape(-1, *grid)

    positions = batch.readable_positions
    probabilities = probabilities[positions]
    if groups is not None:
        groups = [groups[position] for position in positions]
        probabilities = _mean_of_each_group(probabilities, number_groups(groups))
    example_rows = [row for row, position in enumerate(positions) if position in example_labels]
    for row in example_rows:
        columns = [state.classes.index(label) for label in example_labels[positions[row]]]
        probabilities[row, columns] = 1
    return Tags(
        classes=state.classes,
        probabilities=probabilities,
        paths=batch.paths,
        skipped=batch.skipped,
        threshold=state.threshold,
        _maps=maps[positions] if batch.skipped else maps,
        _mapped_labels=mapped_labels[positions],
        _groups=groups,
        _example_rows=frozenset(example_rows),
    )


def _mean_of_each_group(probabilities: np.ndarray, group_numbers: np.ndarray) -> np.ndarray:
    sums = np.zeros_like(probabilities)
    np.add.at(sums, group_numbers, probabilities)
    return sums[group_numbers] / np.bincount(group_numbers)[group_numbers, None].astype(np.float32)
