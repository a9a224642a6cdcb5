"""`Classifier`, the public class that classifies a user's own images.

It turns the user's arguments into lists of images and embeds them. The answers come from its `ClassifierState`.
"""

import dataclasses
import io
import os
import threading
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from mct_tf.classify.class_names import misfit_warning, text_encoder_of
from mct_tf.classify.neighbors import Neighborhood
from mct_tf.classify.predictions import Predictions, check_count, check_unknown
from mct_tf.classify.saving import read_classifier, short_path, write_classifier
from mct_tf.classify.search import Match, check_search, ranked, scores_by_images, scores_by_text
from mct_tf.classify.state import ClassifierState
from mct_tf.classify.suggestions import suggest_rows
from mct_tf.duplicates.thresholds import MIN_SAME_FILE_SIMILARITY
from mct_tf.encoders.encoder import Encoder
from mct_tf.heads import alarms
from mct_tf.heads.methods import DEFAULT_CLASS_BALANCE, class_balance_from
from mct_tf.heads.settings import HeadSettings
from mct_tf.io.images.batch import ImageBatch
from mct_tf.io.images.decoding import ImageLike
from mct_tf.io.inputs import grouping
from mct_tf.io.inputs.class_names import ClassNames, read_class_names
from mct_tf.io.inputs.grouping import Groups
from mct_tf.io.inputs.queries import Images, list_images, paths_among
from mct_tf.io.inputs.support import SupportImages, list_support, warn_of_one_class
from mct_tf.io.inputs.support_set import SupportSet
from mct_tf.method.prototypes import Queries
from mct_tf.pretrained.table import DEFAULT_MODEL
from mct_tf.utils.atomic import replacing
from mct_tf.utils.errors import InputError, warn

if TYPE_CHECKING:
    from mct_tf.model import MCT


class Classifier:
    """Classifies images from a few labeled examples of each class, or from the names of the classes.

    ```python
    classifier = Classifier()
    classifier.set_support("labeled")
    predictions = classifier("photos")
    ```

    An image is a path, a file's bytes, a binary file object, a Pillow image or an array, of any size. An array must be
    in RGB order. OpenCV gives BGR, so convert its frames with `frame[..., ::-1]`.

    Several threads may share a classifier. To use it in other processes, start them with "spawn", not "fork".

    Args:
        model: an `MCT`, or anything that `load_model` takes.
        steps: how often the queries update the classes. With 0, queries do not influence each other. By default it is
            the model's own number, which is 10 for the pretrained models.
        method: "learned", the default, suits any mix of classes among the queries and gives calibrated probabilities.
            "paper" is the paper's Algorithm 2, which assumes that the classes are about equally common.
        class_balance: the older spelling of `method`: "estimated" means "learned", and "uniform" means "paper".
        unknown: whether to answer "unknown" for images that look like none of the classes.
        false_alarms: like `unknown`, with the cut-off set from the examples. With 0.05, about 5% of the images that do
            belong to a class are wrongly called "unknown".
        use_names: whether a model that reads text also uses the class names, as far as the examples agree with them.
        precision: "auto", "float32", "float16" or "bfloat16". By default it is the model's own.
        cache: whether to keep the embeddings of files on disk. An `MCT` is never cached, as its weights may change.

    Raises:
        InputError: if the model cannot be found or read, or if a setting is out of range.
    """

    def __init__(
        self,
        model: "MCT | str | os.PathLike[str]" = DEFAULT_MODEL,
        *,
        steps: int | None = None,
        method: str | None = None,
        class_balance: str | None = None,
        unknown: bool = False,
        false_alarms: float | None = None,
        use_names: bool = True,
        precision: str | None = None,
        cache: bool = True,
    ) -> None:
        # The settings are checked first, because opening the model may need a download.
        alarm_setting = None if false_alarms is None else alarms.uncalibrated_alarms(false_alarms)
        class_balance = class_balance_from(method, class_balance)
        state = ClassifierState.create(
            Encoder(model, precision, cache),
            steps=steps,
            class_balance=DEFAULT_CLASS_BALANCE if class_balance is None else class_balance,
            unknown=unknown or false_alarms is not None,
            use_names=use_names,
            false_alarms=alarm_setting,
        )
        self._start_with(state)

    def set_support(
        self,
        support: SupportImages,
        labels: Iterable[str] | None = None,
        *,
        unlabeled: Images | None = None,
        groups: Groups | None = None,
        label_column: str | None = None,
    ) -> Self:
        """Replaces the labeled examples. They are embedded once, for any number of later calls.

        Args:
            support: a folder with one subfolder for each class, a labels file, or a zip archive of either; a mapping
                from class name to images; a `tf.data` set of images and labels; or images that come with `labels`.
            labels: the class name of each image. An image whose label is blank, None or NaN is left out.
            unlabeled: images that refine the classes now, in place of the queries. Each query is then classified alone.
            groups: which images are frames of one burst, and so count as one example. Give a value for each image,
                with None for an image that stands alone, or a rule as `--group-by` takes it.
            label_column: the column of a labels file that holds the labels, if several could.

        Returns:
            The classifier itself.

        Raises:
            InputError: if an image or a labels file cannot be read. The classifier then stays as it was.
        """
        unlabeled_images = None if unlabeled is None else list_images(unlabeled, "unlabeled")
        with self._lock:
            examples = self._embed_examples(support, labels, unlabeled, groups, label_column)
            self._change_support(examples, unlabeled_images)
        return self

    def add_examples(
        self,
        support: SupportImages,
        labels: Iterable[str] | None = None,
        *,
        unlabeled: Images | None = None,
        groups: Groups | None = None,
        label_column: str | None = None,
    ) -> Self:
        """Adds labeled examples of new or existing classes. A file that is an example already takes its new label.

        The arguments, the result and the errors are those of `set_support`. Earlier unlabeled images update the classes
        again, unless new ones are given.
        """
        with self._lock:
            unlabeled_images = self._new_or_earlier_unlabeled(unlabeled)
            examples = self._embed_examples(support, labels, unlabeled, groups, label_column)
            earlier = self._state.support
            if earlier is not None:
                kept_rows = _rows_not_replaced(self._state.encoder, earlier, examples)
                examples = earlier.rows(kept_rows).followed_by(examples)
            self._change_support(examples, unlabeled_images)
        return self

    def set_classes(self, names: ClassNames, *, unlabeled: Images | None = None) -> Self:
        """Gives classes as words, which need no examples. They replace earlier names, and join any examples.

        Args:
            names: a list of names; a mapping from each name to a description, which the model reads in its place; or
                what `--classes` takes, which is a string such as "cat,dog" or the path of a text file.
            unlabeled: as for `add_examples`.

        Returns:
            The classifier itself.

        Raises:
            InputError: if the model reads no text, or if two classes read the same.
        """
        with self._lock:
            encoder = self._state.encoder
            text_encoder_of(encoder)  # This raises if the model reads no text.
            support = self._state.support
            if support is None:
                model = encoder.description
                support = SupportSet([], [], embeddings=np.zeros((model.views, 0, model.length), np.float32))
            self._change_support(support.named(read_class_names(names)), self._new_or_earlier_unlabeled(unlabeled))
        return self

    def __call__(self, queries: Images, *, groups: Groups | None = None, skip_unreadable: bool = False) -> Predictions:
        """Classifies the queries together as one batch, or each alone if `unlabeled` images have updated the classes.

        Args:
            queries: one image, several images, a folder, a zip archive or a `tf.data` set.
            groups: as for `set_support`. The frames of a burst share one answer, unless a frame clearly differs.
            skip_unreadable: whether an unreadable image is listed in the result's `skipped`, rather than an error.

        Returns:
            `Predictions`, with one row for each query that could be read.

        Raises:
            InputError: if there are no classes yet, or if a query cannot be read.
        """
        with self._lock:
            state = self._state
            unlabeled_images = self._unlabeled_images
        if state.support is None:
            raise InputError("The classifier has no support set. Call set_support or set_classes first.")
        query_images = list_images(queries, "query")
        query_paths = paths_among(queries)
        if groups is not None:
            groups = grouping.resolve_groups(groups, grouping.unlabeled(query_images, query_paths))

        # A folder of queries inside the support folder was read as a class, so this call leaves that class out.
        support = state.support.without(query_paths)
        if support is not state.support:
            state = refit(state, support, unlabeled_images)
        warn_of_one_class(support.classes, state.settings.unknown)

        batch = ImageBatch(query_images, skip_unreadable)
        with state.encoder.embed_within_memory(batch) as embeddings:
            if groups:
                groups = [groups[position] for position in batch.readable_positions]
            answer = state.answer(embeddings, groups)
            neighborhood = _neighborhood(state.encoder, embeddings, support)

        has_only_names = not support.labels
        if has_only_names and (message := misfit_warning(answer, support.classes)):
            warn(message)
        return Predictions(
            classes=support.classes,
            probabilities=answer.probabilities,
            paths=batch.paths,
            skipped=batch.skipped,
            familiarity=answer.familiarity,
            unknown=state.settings.unknown,
            _neighborhood=neighborhood,
            _groups=None if groups is None else list(groups),
        )

    def suggest(self, images: Images, count: int) -> list[int]:
        """Chooses the images that are most worth labeling next.

        Without a support set, these are typical images that together cover the rest. With one, they are typical of the
        images whose answer is unsure or unfamiliar.

        Args:
            images: as the queries of a call.
            count: how many are wanted. There may be fewer, because examples and unreadable images are never chosen.

        Returns:
            Positions in `images`, the most useful first.
        """
        check_count(count)
        state = self._state
        batch = ImageBatch(list_images(images, "unlabeled"), skip_unreadable=True)
        with state.encoder.embed_within_memory(batch) as embeddings:
            vectors = state.encoder.unit_vectors(embeddings)
            if state.support is None:
                labeled = vectors[:0]
                certainty = None
            else:
                labeled = state.encoder.unit_vectors(state.support.embeddings)
                certainty = _certainty(state, embeddings)
        _warn_of_skipped(batch, "Not suggested")
        positions = batch.readable_positions
        return [positions[row] for row in suggest_rows(vectors, labeled, certainty, count)]

    def search(
        self,
        images: Images,
        *,
        text: str | None = None,
        like: Images | None = None,
        without: str | Iterable[str] | None = None,
    ) -> list[Match]:
        """Ranks images by how well they fit some words, or by their similarity to other images. It needs no classes.

        A warning says when no image seems to fit the words, and names any image that cannot be read.

        Args:
            images: the images to rank, in any form that the queries of a call take.
            text: what to look for, in words. This needs a model that reads text.
            like: one image or several that show what to look for. Give either this or `text`.
            without: one text or several. Images that fit any of them move down the ranking. It needs `text`.

        Returns:
            A match for each readable image, the best first. It has the `position` in `images`, the `path` and the
            `score`. The score is the cosine similarity with the text, or the mean one with the images in `like`.

        Raises:
            InputError: if both or neither of `text` and `like` are given, or if the model cannot read the text.
        """
        encoder = self._state.encoder
        batch = ImageBatch(list_images(images, "searched"), skip_unreadable=True)
        excluded = [without] if isinstance(without, str) else list(without or ())
        check_search(text, has_images=like is not None, excluded=excluded)
        if like is None:
            scores = scores_by_text(encoder, batch, str(text), excluded)
        else:
            scores = scores_by_images(encoder, batch, ImageBatch(list_images(like, "`like`")))
        _warn_of_skipped(batch, "Not searched")
        return ranked(scores, batch.readable_positions, batch.paths)

    def save(self, path: str | os.PathLike[str], *, weights: bool = True) -> None:
        """Writes everything that the answers depend on to one file. The file holds none of the images.

        Args:
            path: the file, which by convention ends in `.mct`.
            weights: whether the file holds the model. If not, it names a published model by its revision and hash.

        Raises:
            InputError: if the file cannot be written, or if `weights` is False and the model is not a published one.
        """
        with replacing(Path(path)) as partial:
            write_classifier(self._state, partial, weights)

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        steps: int | None = None,
        method: str | None = None,
        class_balance: str | None = None,
        unknown: bool | None = None,
        false_alarms: float | None = None,
        precision: str | None = None,
        cache: bool = True,
    ) -> Self:
        """Opens a file that `save` wrote. No code from the file is run.

        The keyword arguments mean what they do in the constructor. Each one that is given overrides the saved setting.

        Raises:
            InputError: if the file is damaged or from a newer release, or if unlabeled images refined the classifier
                with another `method` or `unknown` than is asked for.
        """
        class_balance = class_balance_from(method, class_balance)
        state = read_classifier(Path(path).expanduser(), str(path), precision, cache)
        if false_alarms is not None:
            unknown = True

        saved = state.settings
        settings = HeadSettings(
            steps=saved.steps if steps is None else steps,
            class_balance=saved.class_balance if class_balance is None else class_balance,
            unknown=saved.unknown if unknown is None else unknown,
        )
        changes_more_than_steps = dataclasses.replace(settings, steps=saved.steps) != saved
        if state.refinement is not None and changes_more_than_steps:
            raise InputError(
                f"Unlabeled images refined {path} with its own method and unknown, so those cannot change. "
                "Make the classifier anew."
            )
        state = state.replace(settings=settings)
        if state.support is not None:
            check_unknown(settings.unknown, state.support.classes)
        if false_alarms is not None:
            state = state.replace(false_alarms=alarms.uncalibrated_alarms(false_alarms)).calibrated()

        classifier = cls.__new__(cls)
        classifier._start_with(state)
        return classifier

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the file that `save` writes, so both open in every later release."""
        state = self._state
        file = io.BytesIO()
        write_classifier(state, file)
        return {"file": file.getvalue(), "cache": state.encoder.caches}

    def __setstate__(self, pickled: dict[str, Any]) -> None:
        file = io.BytesIO(pickled["file"])
        self._start_with(read_classifier(file, "The pickled classifier", precision=None, cache=pickled["cache"]))

    def _start_with(self, state: ClassifierState) -> None:
        state.prepare()
        self._state = state
        # The images that made `state.refinement`. They are kept in order to refine again when the examples change.
        self._unlabeled_images: list[ImageLike] | None = None
        # A change reads the state and then replaces it. Without the lock, one of two overlapping changes is lost.
        self._lock = threading.RLock()

    def _change_support(self, support: SupportSet, unlabeled_images: list[ImageLike] | None) -> None:
        check_unknown(self._state.settings.unknown, support.classes)
        self._state = refit(self._state, support, unlabeled_images)
        self._unlabeled_images = unlabeled_images

    def _new_or_earlier_unlabeled(self, unlabeled: Images | None) -> list[ImageLike] | None:
        if unlabeled is not None:
            return list_images(unlabeled, "unlabeled")
        if self._state.refinement is not None and not self._unlabeled_images:
            raise InputError("Unlabeled images refined this classifier, but its file holds none. Give `unlabeled` too.")
        return self._unlabeled_images

    def _embed_examples(
        self,
        support: SupportImages,
        labels: Iterable[str] | None,
        unlabeled: Images | None,
        groups: Groups | None,
        label_column: str | None,
    ) -> SupportSet:
        """Returns the given examples with their embeddings, and with the class names of any earlier `set_classes`."""
        examples = list_support(support, labels, groups, label_column=label_column)
        # A folder of unlabeled images may lie among the class folders, and must not become a class.
        examples = examples.without(paths_among(unlabeled))
        if self._state.support is not None:
            examples = examples.named(self._state.support.declared)
        # This mistake is reported now, so that the user need not wait for the embedding first.
        check_unknown(self._state.settings.unknown, examples.classes)
        return examples.embedded(self._state.encoder.embed(ImageBatch(examples.images)))


def state_of(classifier: Classifier) -> ClassifierState:
    """Returns a classifier's state to the rest of this package, without making it a public attribute."""
    return classifier._state


def skip_familiarity(classifier: Classifier) -> None:
    """Tells a classifier that nobody will read each query's familiarity, which saves nearly half of the head's time."""
    classifier._state = classifier._state.replace(needs_familiarity=False)


def refit(state: ClassifierState, support: SupportSet, unlabeled_images: list[ImageLike] | None) -> ClassifierState:
    """Returns the state with an embedded support set, refined by any unlabeled images."""
    state = state.with_support(support)
    state.prepare()
    if not unlabeled_images:
        return state
    batch = ImageBatch(unlabeled_images, skip_unreadable=True)
    with state.encoder.embed_within_memory(batch) as embeddings:
        _warn_of_skipped(batch, "Not used to refine the prototypes")
        return state.refined_by(embeddings)


def _rows_not_replaced(encoder: Encoder, earlier: SupportSet, added: SupportSet) -> list[int]:
    """Returns the rows of the earlier examples whose files are not among the added ones.

    Once a support set is embedded, its `images` are only `ExamplePath`s, whose `place` is the file's canonical path.
    """
    added_files = {path.place for path in added.images if path}
    added_short_paths = np.array([short_path(path) for path in added.images], object)
    earlier_vectors = encoder.unit_vectors(earlier.embeddings)
    added_vectors = encoder.unit_vectors(added.embeddings)

    kept_rows = []
    for row, path in enumerate(earlier.images):
        if not path:
            is_replaced = False  # The image came from memory.
        elif path.place:
            is_replaced = path.place in added_files
        else:
            # A loaded classifier knows only the end of the path, which two files may share. So the embeddings must
            # agree too.
            similarities = added_vectors[added_short_paths == path] @ earlier_vectors[row]
            is_replaced = bool((similarities > MIN_SAME_FILE_SIMILARITY).any())
            if is_replaced:
                warn(f"An added image has the name and the content of the saved example {path}, and takes its place.")
        if not is_replaced:
            kept_rows.append(row)
    return kept_rows


def _certainty(state: ClassifierState, embeddings: Queries) -> np.ndarray:
    """Returns the probability (N,) that each image belongs to some class and gets that class's label."""
    # Whatever the user's method, this takes the learned head with `unknown`, which keeps images of new classes from
    # being absorbed into the existing ones.
    state = state.replace(settings=HeadSettings(state.settings.steps, unknown=True), refinement=None)
    answer = state.answer(embeddings)
    return answer.probabilities.max(axis=1) * answer.familiarity


def _neighborhood(encoder: Encoder, query_embeddings: Queries, support: SupportSet) -> Neighborhood:
    return Neighborhood(
        queries=encoder.unit_vectors(query_embeddings),
        examples=encoder.unit_vectors(support.embeddings),
        paths=[None if path is None else str(path) for path in support.images],
        labels=support.labels,
    )


def _warn_of_skipped(batch: ImageBatch, consequence: str) -> None:
    for reason in batch.skipped.values():
        warn(f"{consequence}: {reason}")
