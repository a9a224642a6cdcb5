"""`Client`, a classifier whose model runs on `mct serve` or on TensorFlow Serving."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from mct_tf.classify.predictions import Predictions, check_unknown
from mct_tf.export.client import rest_call
from mct_tf.export.client.address import Address
from mct_tf.export.client.encoding import encode_for_server
from mct_tf.export.limits import ALWAYS_ALLOWED_IMAGES
from mct_tf.io.images.batch import ImageBatch
from mct_tf.io.images.decoding import ImageLike
from mct_tf.io.inputs.queries import Images, list_images, paths_among
from mct_tf.io.inputs.support import SupportImages, list_support, warn_of_one_class
from mct_tf.io.inputs.support_set import SupportSet
from mct_tf.utils.errors import InputError, ServerError

# A server's error contains one of these if the request was meant for the other kind of export.
WRONG_EXPORT_ERRORS = ("Missing named input", "input size does not match signature", "Serving signature")


class ServerAnswer(NamedTuple):
    """What the server answered for Q queries among C classes."""

    classes: list[str]
    probabilities: np.ndarray  # (Q, C)
    familiarity: np.ndarray | None  # (Q,), or None from an export that predates this output.
    threshold: float  # It is 0 unless the export was made with one.


class Client:
    """Classifies images through a served export, and otherwise works like `mct_tf.Classifier`.

    Example:
        client = Client("http://localhost:8501/v1/models/mct")
        client.set_support("labeled")  # Leave this out if the export stores its classes.
        predictions = client("photos")

    Args:
        url: `http://HOST:8501/v1/models/NAME` or `grpc://HOST:8500/NAME`. NAME is `mct` if it is left out. Append
            `/versions/N` or `/labels/L` to choose a version. The schemes `https` and `grpcs` use TLS.
        timeout: The seconds to wait for the answer to one request.
        unknown: Whether to label unfamiliar images "unknown". Only an export that was made with `unknown=True` also
            keeps those images from influencing the classes.

    Raises:
        InputError: If the URL or the timeout is not valid.
    """

    def __init__(self, url: str, *, timeout: float = 120.0, unknown: bool = False) -> None:
        if not 0 < timeout < math.inf:
            raise InputError(f"timeout must be a positive number of seconds. Received: {timeout}")
        self._address = Address.parse(url)
        self._timeout = timeout
        self._unknown = unknown
        self._support: SupportSet | None = None
        self._support_files: list[bytes] = []
        self._unlabeled_files: list[bytes] | None = None

    def set_support(
        self,
        support: SupportImages,
        labels: Iterable[str] | None = None,
        *,
        unlabeled: Images | None = None,
        label_column: str | None = None,
    ) -> Self:
        """Reads the labeled images. The server keeps nothing, so every later call sends them along.

        Args:
            support: The labeled images, in any form that `Classifier.set_support` takes.
            labels: The class name of each image, if `support` is a plain list of images.
            unlabeled: Images that refine the classes once, in place of the queries.
            label_column: The column of a labels file that holds the labels, if several could.

        Returns:
            This client.

        Raises:
            InputError: If an image cannot be read, or is too large for a server.
        """
        support_set = list_support(support, labels, label_column=label_column).without(paths_among(unlabeled))
        unlabeled_files = None
        if unlabeled is not None:
            unlabeled_files = _encode_all(list_images(unlabeled, "unlabeled"))
        support_files = _encode_all(support_set.images)

        # Nothing is replaced until every image has been read, so an error leaves the client as it was.
        self._support = support_set
        self._support_files = support_files
        self._unlabeled_files = unlabeled_files
        return self

    def __call__(self, queries: Images, *, skip_unreadable: bool = False) -> Predictions:
        """Classifies images on the server.

        Args:
            queries: One image, several, or a folder, as for a `Classifier`.
            skip_unreadable: Whether an unreadable image is listed in the result's `skipped` rather than raising.

        Returns:
            The predictions, in the order of the queries. They have no `neighbors`.

        Raises:
            InputError: If an image cannot be read, or is too large for a server.
            ServerError: If the server cannot be reached or refuses the request. It carries the server's own message.
        """
        images = ImageBatch(list_images(queries, "query"), skip_unreadable)
        if self._support:
            support_rows = self._support.rows_outside(paths_among(queries))
            answer = self._classify_episode(self._support, support_rows, images)
        else:
            answer = self._classify_with_stored_classes(images)
        check_unknown(self._unknown, answer.classes)
        warn_of_one_class(answer.classes, self._unknown)
        return Predictions(
            classes=answer.classes,
            probabilities=answer.probabilities,
            paths=images.paths,
            skipped=images.skipped,
            threshold=answer.threshold,
            familiarity=answer.familiarity,
            unknown=self._unknown,
        )

    def _classify_episode(self, support: SupportSet, support_rows: list[int], queries: ImageBatch) -> ServerAnswer:
        """Sends those rows of the support set and all queries in one request, as queries influence each other."""
        signature = "serving_default"
        # The outer list of each input is the axis of episodes.
        inputs = {
            "support_images": [[self._support_files[row] for row in support_rows]],
            "support_labels": [support.rows(support_rows).labels],
            "query_images": [queries.read_all(encode_for_server)],
        }
        if self._unlabeled_files is not None:
            signature = "semi_supervised"
            inputs["unlabeled_images"] = [self._unlabeled_files]
        outputs = self._predict(signature, inputs)
        episode_outputs = {name: episodes[0] for name, episodes in outputs.items()}
        return _read_answer(episode_outputs, classes=episode_outputs["classes"])

    def _classify_with_stored_classes(self, queries: ImageBatch) -> ServerAnswer:
        """Sends the queries a few at a time. Such an export classifies each image alone, so no answer changes."""
        answers = []
        for files in queries.read_parts(encode_for_server, ALWAYS_ALLOWED_IMAGES, "Classifying"):
            outputs = self._predict("serving_default", {"images": files})
            # Every row of "classes" is the same.
            answers.append(_read_answer(outputs, classes=outputs["classes"][0]))
        return self._concatenate(answers)

    def _concatenate(self, answers: list[ServerAnswer]) -> ServerAnswer:
        """Joins the answers to several requests, unless the server switched to a different export between them."""
        first = answers[0]
        for answer in answers:
            has_same_outputs = (answer.familiarity is None) == (first.familiarity is None)
            if answer.classes != first.classes or answer.threshold != first.threshold or not has_same_outputs:
                raise ServerError(f"{self._address} changed its classes between calls. Ask again, or name a version.")
        probabilities = np.concatenate([answer.probabilities for answer in answers])
        familiarities = [answer.familiarity for answer in answers if answer.familiarity is not None]
        familiarity = np.concatenate(familiarities) if familiarities else None
        return first._replace(probabilities=probabilities, familiarity=familiarity)

    def _predict(self, signature: str, inputs: Mapping[str, Any]) -> dict[str, np.ndarray]:
        """Sends one request, and returns its outputs once it is clear that they come from a suitable export."""
        if self._address.is_rest:
            predict = rest_call.predict
        else:
            # Only gRPC needs TensorFlow, which takes seconds to import.
            from mct_tf.export.client import grpc_call

            predict = grpc_call.predict

        try:
            outputs = predict(self._address, signature, inputs, self._timeout)
        except ServerError as error:
            if not any(words in str(error) for words in WRONG_EXPORT_ERRORS):
                raise
            # The server's own message does not tell the user what to change.
            if self._support:
                remedy = "If this export stores its own support set, send none."
            else:
                remedy = "If this export stores no support set, send one (--support)."
            raise ServerError(f"{error}\n{remedy}") from error.__cause__

        if "map" in outputs or "maps" in outputs:
            raise ServerError(
                f"{self._address} serves an inspector or a tagger, but this client is for classifiers. "
                "Send it a plain REST request, as docs/reference/serving.md shows."
            )
        if "classes" not in outputs or "probabilities" not in outputs:
            raise ServerError(f"{self._address} is not an mct export. Its outputs are {', '.join(outputs)}.")
        if self._unknown and "familiarity" not in outputs:
            raise ServerError(f"{self._address} gives no familiarity, which --unknown needs. Export the model again.")
        return outputs


def _read_answer(outputs: Mapping[str, np.ndarray], classes: Iterable[str | bytes]) -> ServerAnswer:
    """Converts outputs that have one row for each query. REST gives the class names as text, and gRPC as bytes."""
    familiarity = None
    if "familiarity" in outputs:
        familiarity = outputs["familiarity"].astype(np.float32)
    threshold = 0.0
    if "threshold" in outputs:
        threshold = float(np.float32(outputs["threshold"][0]))
    return ServerAnswer(
        classes=[name.decode() if isinstance(name, bytes) else name for name in classes],
        probabilities=outputs["probabilities"].astype(np.float32),
        familiarity=familiarity,
        threshold=threshold,
    )


def _encode_all(images: list[ImageLike]) -> list[bytes]:
    return ImageBatch(images).read_all(encode_for_server)
