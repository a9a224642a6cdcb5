"""Classifies a user's own images."""

import io
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple, Self

import tensorflow as tf

from mct_tf.classify.image_embedder import ImageEmbedder
from mct_tf.classify.inference import Inference, Labeled, Refined
from mct_tf.classify.pool import Pool, points_of
from mct_tf.classify.predictions import Predictions, check_unknown
from mct_tf.classify.saving import Saved, Settings, read_classifier, write_classifier
from mct_tf.classify.suggestions import check_count, suggestions
from mct_tf.model import MCT
from mct_tf.models.finding import DEFAULT_MODEL
from mct_tf.models.loading import ModelLike, as_model
from mct_tf.pipelines.images.batch import ImageBatch
from mct_tf.pipelines.images.decoding import ImageLike
from mct_tf.pipelines.labels.queries import Images, list_images, paths_among
from mct_tf.pipelines.labels.support import SupportImages, SupportSet, list_support, warn_of_one_class
from mct_tf.utils.atomic import replacing
from mct_tf.utils.errors import InputError, warn


class EmbeddedSupport(NamedTuple):
    """V views, S support images, K the length of an embedding."""

    listed: SupportSet  # Without its images, unless they are files in class folders.
    embeddings: tf.Tensor  # (V, S, K)
    labeled: Labeled
    refined: Refined | None = None  # If unlabeled images were given.
    unlabeled: list[ImageLike] | None = None


class Classifier:
    """A trained model and a support set.

        classifier = Classifier()
        classifier.set_support("labeled")
        predictions = classifier("photos")

    An image is a file, its bytes, a file object, a Pillow image or an array, of any size.

    Args:
        model: an `MCT`, or anything that `load_model` takes. By default "dinov2-small".
        steps: prototype updates; by default the model's own. With 0, queries do not influence each other.
        class_balance: "estimated" is the learned confidence, which suits any mix of queries and is calibrated.
            "uniform" is the paper's Algorithm 2, which splits a class that holds most of the queries.
        unknown: labels unfamiliar images "unknown", and keeps them out of the prototypes.
        precision: overrides the model's.
        cache: keeps the embeddings of files on disk. Not with an `MCT`, whose weights may go on changing.
    """

    def __init__(
        self,
        model: ModelLike = DEFAULT_MODEL,
        *,
        steps: int | None = None,
        class_balance: str = "estimated",
        unknown: bool = False,
        precision: str | None = None,
        cache: bool = True,
    ) -> None:
        self._inference = Inference.of(as_model(model, precision), steps, class_balance, unknown)
        self._embedder = ImageEmbedder(self._inference.model, cache and not isinstance(model, MCT))
        self._support: EmbeddedSupport | None = None

    def set_support(
        self, support: SupportImages, labels: Iterable[str] | None = None, *, unlabeled: Images | None = None
    ) -> Self:
        """Embeds the labeled images once, for any number of later calls.

        Args:
            support: class folders, a labels file or a zip archive of either; a mapping from class name to images; a
                `tf.data` set of images and labels; or images with `labels`.
            labels: the class name of each image.
            unlabeled: images that refine the prototypes once, in place of the queries.
        """
        listed = list_support(support, labels)
        listed = listed.rows(listed.rows_outside(paths_among(unlabeled)))
        unlabeled_images = None if unlabeled is None else list_images(unlabeled, "unlabeled")
        check_unknown(self._inference.unknown, listed.classes)
        self._support = self._embedded(listed, self._embedder.whole(ImageBatch(listed.images)), unlabeled_images)
        return self

    def __call__(self, queries: Images, *, skip_unreadable: bool = False) -> Predictions:
        """Classifies a folder, an image or several images as one batch.

        With `skip_unreadable`, an image that cannot be read goes into the result's `skipped` rather than raising.
        """
        support = embedded_support(self)
        images = ImageBatch(list_images(queries, "query"), skip_unreadable)
        if len(rows := support.listed.rows_outside(paths_among(queries))) < len(support.listed.images):
            kept = tf.gather(support.embeddings, rows, axis=1)
            support = self._embedded(support.listed.rows(rows), kept, support.unlabeled)
        classes, labeled, refined = support.listed.classes, support.labeled, support.refined
        warn_of_one_class(classes, self._inference.unknown)
        with self._embedder.within_memory(images) as embeddings:
            if refined is None:
                answer = self._inference.transductive(labeled, embeddings)
            else:
                answer = self._inference.apart(labeled, refined, embeddings)
        return Predictions(
            *(classes, answer.probabilities.numpy(), images.paths, images.skipped),
            familiarity=answer.familiarity.numpy(),
            unknown=self._inference.unknown,
        )

    def suggest(self, images: Images, count: int) -> list[int]:
        """The positions in `images` of the `count` that are most worth labeling, the most useful first.

        Without a support set they are typical images that cover the rest. With one, they stand for images that are
        unsure or unfamiliar. Examples and unreadable images are never suggested, so there may be fewer.
        """
        check_count(count)
        batch = ImageBatch(list_images(images, "unlabeled"), skip_unreadable=True)
        embeddings = self._embedder.whole(batch)
        for reason in batch.skipped.values():
            warn(f"Not suggested: {reason}")
        points = points_of(self._inference, embeddings)
        seen, certainty = points[:0], None
        if self._support is not None:
            answer = self._inference.open_set(self._support.labeled, embeddings, self._inference.steps)
            seen = self._support.labeled.examples.points.numpy()
            certainty = answer.probabilities.numpy().max(axis=1) * answer.familiarity.numpy()
        positions = [position for position in range(len(batch)) if position not in batch.skipped]
        return [positions[row] for row in suggestions(points, seen, certainty, count)]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the model, the settings and the embedded support set as one file. It holds none of the images."""
        with replacing(Path(path)) as partial:
            write_classifier(self._saved(), partial)

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        steps: int | None = None,
        class_balance: str | None = None,
        unknown: bool | None = None,
        precision: str | None = None,
        cache: bool = True,
    ) -> Self:
        """Opens what `save` wrote, without running code from it. The arguments override the saved settings."""
        saved, classifier = read_classifier(Path(path).expanduser(), str(path)), cls.__new__(cls)
        given = {"steps": steps, "class_balance": class_balance, "unknown": unknown}
        settings = saved.settings.model_copy(update={key: value for key, value in given.items() if value is not None})
        if saved.refined and settings.model_copy(update={"steps": saved.settings.steps}) != saved.settings:
            raise InputError(f"Unlabeled images refined {path} with its own class_balance and unknown. Make it anew.")
        classifier._restore(saved._replace(model=as_model(saved.model, precision), settings=settings), cache)
        return classifier

    def __getstate__(self) -> dict[str, Any]:
        write_classifier(self._saved(), file := io.BytesIO())
        return {"file": file.getvalue(), "cache": self._embedder.caches}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._restore(read_classifier(io.BytesIO(state["file"]), "The pickled classifier"), state["cache"])

    def _embedded(
        self, listed: SupportSet, embeddings: tf.Tensor, unlabeled: list[ImageLike] | None = None
    ) -> EmbeddedSupport:
        indices = {name: index for index, name in enumerate(listed.classes)}
        labeled = self._inference.labeled(embeddings, tf.constant([indices[n] for n in listed.names]), len(indices))
        refined = None
        if unlabeled:
            with self._embedder.within_memory(ImageBatch(unlabeled)) as others:
                refined = self._inference.refine(labeled, others)
        if listed.root is None:  # No query can lie among these, so their memory is let go.
            return EmbeddedSupport(SupportSet([], listed.names), embeddings, labeled, refined)
        return EmbeddedSupport(listed, embeddings, labeled, refined, unlabeled)

    def _saved(self) -> Saved:
        inference, support = self._inference, self._support
        settings = Settings(
            steps=inference.steps,
            class_balance=inference.class_balance,
            unknown=inference.unknown,
            labels=support.listed.names if support else [],
        )
        return Saved(inference.model, settings, *((support.embeddings, support.refined) if support else (None, None)))

    def _restore(self, saved: Saved, cache: bool) -> None:
        model, settings = saved.model, saved.settings
        check_unknown(settings.unknown, settings.labels)
        self._inference = Inference.of(model, settings.steps, settings.class_balance, settings.unknown)
        self._embedder, self._support = ImageEmbedder(model, cache), None
        if saved.embeddings is not None:
            support = self._embedded(SupportSet([], settings.labels), saved.embeddings)
            self._support = support._replace(refined=saved.refined)


def inference_of(classifier: Classifier) -> Inference:
    """For this package alone."""
    return classifier._inference


def pool_of(classifier: Classifier, images: ImageBatch, advance: Callable[[int], None] = lambda count: None) -> Pool:
    """For this package alone."""
    return Pool(classifier._inference, classifier._embedder.whole(images, advance))


def embedded_support(classifier: Classifier) -> EmbeddedSupport:
    """What the classifier holds. The exporter reads it too, but it is no part of the public interface."""
    if classifier._support is None:
        raise InputError("The classifier has no support set. Call set_support first.")
    return classifier._support
