"""Classifies a user's own images."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import tensorflow as tf

from mct_tf.classify.image_embedder import ImageEmbedder
from mct_tf.classify.inference import Inference, Labeled, Refined
from mct_tf.classify.predictions import Predictions, check_unknown
from mct_tf.model import MCT
from mct_tf.models.finding import DEFAULT_MODEL
from mct_tf.models.loading import ModelLike, as_model
from mct_tf.pipelines.images.batch import ImageBatch
from mct_tf.pipelines.images.user_input import Images, SupportImages, list_images, list_support
from mct_tf.utils.errors import InputError


class EmbeddedSupport(NamedTuple):
    classes: list[str]
    labeled: Labeled
    refined: Refined | None  # If unlabeled images were given.


class Classifier:
    """A trained model and a support set.

        classifier = Classifier()
        classifier.set_support("labeled")
        predictions = classifier("photos")

    An image is a file, its bytes, a Pillow image or a uint8 array, of any size.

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
            support: a folder of class folders, a mapping from class name to images, or images with `labels`.
            labels: the class name of each image.
            unlabeled: images that refine the prototypes once, in place of the queries.
        """
        images, names = list_support(support, labels)
        unlabeled_images = None if unlabeled is None else list_images(unlabeled, "unlabeled")
        indices = {name: index for index, name in enumerate(sorted(set(names)))}
        check_unknown(self._inference.unknown, indices)
        labeled = self._inference.labeled(
            self._embedder.whole(ImageBatch(images)), tf.constant([indices[name] for name in names]), len(indices)
        )
        refined = None
        if unlabeled_images:
            with self._embedder.within_memory(ImageBatch(unlabeled_images)) as embeddings:
                refined = self._inference.refine(labeled, embeddings)
        self._support = EmbeddedSupport(list(indices), labeled, refined)
        return self

    def __call__(self, queries: Images, *, skip_unreadable: bool = False) -> Predictions:
        """Classifies a folder, an image or several images as one batch.

        With `skip_unreadable`, an image that cannot be read goes into the result's `skipped` rather than raising.
        """
        classes, labeled, refined = embedded_support(self)
        images = ImageBatch(list_images(queries, "query"), skip_unreadable)
        with self._embedder.within_memory(images) as embeddings:
            if refined is None:
                answer = self._inference.transductive(labeled, embeddings)
            else:
                answer = self._inference.apart(labeled, refined, embeddings)
        return Predictions(
            *(list(classes), answer.probabilities.numpy(), images.paths, images.skipped),
            familiarity=answer.familiarity.numpy(),
            unknown=self._inference.unknown,
        )


def embedded_support(classifier: Classifier) -> EmbeddedSupport:
    """What the classifier holds. The exporter reads it too, but it is no part of the public interface."""
    if classifier._support is None:
        raise InputError("The classifier has no support set. Call set_support first.")
    return classifier._support
