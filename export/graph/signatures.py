"""Builds the entry points of an export, which TensorFlow calls signatures.

There are two kinds of export. In one, each request is an episode, and brings its own support set. The other stores
its classes, and a request brings only the images to classify. An ONNX file is always of the second kind.

Shapes: E episodes, S support images, Q queries, N images, C classes, V views, K the length of an embedding.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import tensorflow as tf

from mct_tf.classify.predictions import UNKNOWN
from mct_tf.export.graph.assertions import after_checks, format_message, require
from mct_tf.export.graph.embedding import GraphEncoder
from mct_tf.export.graph.request_checks import Request, check_classifier_request, check_episode_request
from mct_tf.heads.interface import FAMILIARITY_THRESHOLD, Answer, Head
from mct_tf.method.prototypes import FittedSupport

# A signature's output tensors by name.
Outputs = dict[str, tf.Tensor]
Signatures = dict[str, tf.types.experimental.ConcreteFunction]

# The inputs of an episode that hold images. Only the signature `semi_supervised` has the last one.
IMAGE_INPUTS = ("support_images", "query_images", "unlabeled_images")


class StoredClasses(NamedTuple):
    """What an export needs in order to classify without a support set in the request.

    Attributes:
        names: The C class names, sorted.
        fitted: What the head computed from the support set.
        refinement: What the head made of unlabeled images, or None if there were none.
    """

    names: list[str]
    fitted: FittedSupport
    refinement: Any

    def arrays(self) -> list[Any]:
        """Returns every array in `fitted` and `refinement`."""
        return [array for array in tf.nest.flatten([self.fitted, self.refinement]) if array is not None]

    def convert_arrays(self, convert: Callable[[Any], Any]) -> "StoredClasses":
        """Returns a copy with `convert` applied to every array in `fitted` and `refinement`."""

        def convert_if_present(array: Any) -> Any:
            return None if array is None else convert(array)

        return StoredClasses(
            names=self.names,
            fitted=tf.nest.map_structure(convert_if_present, self.fitted),
            refinement=tf.nest.map_structure(convert_if_present, self.refinement),
        )


class SignatureBuilder:
    """Joins an encoder and a head into signatures. Keep it alive until they are saved.

    Args:
        encoder: Reads and embeds the images.
        head: Turns embeddings into answers. Its metric must be one that runs on tensors.
        unknown: Whether an unfamiliar image gets the label "unknown".
        threshold: The confidence below which an image gets the label "unknown". 0 turns that off.
        max_images: The most images that one request may hold.
    """

    def __init__(self, encoder: GraphEncoder, head: Head, *, unknown: bool, threshold: float, max_images: int) -> None:
        self._encoder = encoder
        self._head = head
        self._unknown = unknown
        self._threshold = float(threshold)
        self._max_images = max_images
        # As a `tf.function`, this is stored once in the SavedModel although two signatures call it.
        self._predict_transductive = tf.function(
            self._fit_and_predict,
            input_signature=[encoder.embeddings_spec, tf.TensorSpec([None], tf.int32), encoder.embeddings_spec],
            autograph=False,
        )

    def episode_signatures(self) -> Signatures:
        """Returns the three signatures of an export whose requests bring their support set."""
        strings = tf.TensorSpec((None, None), tf.string)
        pixels = tf.TensorSpec((None, None, None, None, 3), tf.uint8)
        classify = self._classify_episodes
        return {
            "serving_default": trace_signature(
                classify, support_images=strings, support_labels=strings, query_images=strings
            ),
            "pixels": trace_signature(classify, support_images=pixels, support_labels=strings, query_images=pixels),
            "semi_supervised": trace_signature(
                classify, support_images=strings, support_labels=strings, query_images=strings, unlabeled_images=strings
            ),
        }

    def stored_class_signatures(self, classes: StoredClasses) -> Signatures:
        """Returns the only signature of an export that stores its classes. It takes image files (N,)."""
        # Variables are saved outside the graph's file, which is limited to 2 GB. The attribute keeps them alive,
        # because a traced function refers to its variables only weakly.
        self._stored_variables = classes.convert_arrays(lambda array: tf.Variable(array, trainable=False))

        def classify(images: tf.Tensor) -> Outputs:
            files = check_classifier_request(images, self._max_images)
            queries = self._encoder.embed(self._encoder.read(files, "images"))
            stored = self._stored_variables.convert_arrays(lambda variable: variable.value())
            answer = self._head.predict_inductive(stored.fitted, stored.refinement, queries)
            outputs = self._make_outputs(tf.constant(stored.names), answer)
            # The row format of the REST API needs every output to have one row for each image.
            outputs["classes"] = tf.tile(outputs["classes"][None], (tf.size(outputs["labels"]), 1))
            return outputs

        return {"serving_default": trace_signature(classify, images=tf.TensorSpec([None], tf.string))}

    def _classify_episodes(self, **request: tf.Tensor) -> Outputs:
        """Classifies each of the E episodes of a request by itself. Every input and output has E as its first axis."""
        request = check_episode_request(request, self._max_images)
        if self._unknown or self._threshold:
            name_check = require(
                tf.reduce_all(request["support_labels"] != UNKNOWN),
                f"A label in support_labels is {UNKNOWN}, which this export answers when it rejects. Rename it.",
            )
            request = after_checks([name_check], request)

        output_specs = {
            "labels": tf.TensorSpec([None], tf.string),
            "confidence": tf.TensorSpec([None]),
            "familiarity": tf.TensorSpec([None]),
            "probabilities": tf.TensorSpec([None, None]),
            "classes": tf.TensorSpec([None], tf.string),
        }
        if self._threshold:
            output_specs["threshold"] = tf.TensorSpec([None])

        def classify_at(index: tf.Tensor) -> Outputs:
            episode = {name: tensor[index] for name, tensor in request.items()}
            return self._classify_episode(episode, index)

        episode_count = tf.shape(request["support_labels"])[0]
        return tf.map_fn(classify_at, tf.range(episode_count), fn_output_signature=output_specs, parallel_iterations=1)

    def _classify_episode(self, episode: Request, index: tf.Tensor) -> Outputs:
        """Classifies the queries of one episode. Its `index` in the request is for error messages."""
        embeddings = self._embed_episode(episode, index)
        support = embeddings["support_images"]
        queries = embeddings["query_images"]
        class_names, labels = _sort_classes(episode["support_labels"])
        if "unlabeled_images" in embeddings:
            answer = self._predict_semi_supervised(support, labels, embeddings["unlabeled_images"], queries)
        else:
            answer = self._predict_transductive(support, labels, queries)
        return self._make_outputs(class_names, answer)

    def _embed_episode(self, episode: Request, index: tf.Tensor) -> dict[str, tf.Tensor]:
        """Returns the embeddings (V, N, K) of each input that holds images."""
        input_names = [name for name in IMAGE_INPUTS if name in episode]
        image_sets = []
        for name in input_names:
            name_in_errors = format_message("{name}[{index}]", name=name, index=index)
            image_sets.append(self._encoder.read(episode[name], name_in_errors))
        # Joining the sets means that every file is read before any is embedded, so a bad file costs no embedding.
        embeddings = self._encoder.embed(tf.concat(image_sets, axis=0))
        set_sizes = [tf.shape(images)[0] for images in image_sets]
        return dict(zip(input_names, tf.split(embeddings, set_sizes, axis=1), strict=True))

    def _fit(self, support: tf.Tensor, labels: tf.Tensor) -> FittedSupport:
        class_count = tf.reduce_max(labels) + 1
        return self._head.fit(support, labels, class_count)

    def _fit_and_predict(self, support: tf.Tensor, labels: tf.Tensor, queries: tf.Tensor) -> Answer:
        return self._head.predict_transductive(self._fit(support, labels), queries)

    def _predict_semi_supervised(
        self, support: tf.Tensor, labels: tf.Tensor, unlabeled: tf.Tensor, queries: tf.Tensor
    ) -> Answer:
        """Refines the classes with the unlabeled images, if there are any, and then classifies each query alone."""
        fitted = self._fit(support, labels)

        def with_refinement() -> Answer:
            return self._head.predict_inductive(fitted, self._head.refine(fitted, unlabeled), queries)

        def without_refinement() -> Answer:
            return self._head.predict_inductive(fitted, None, queries)

        return tf.cond(tf.shape(unlabeled)[1] > 0, with_refinement, without_refinement)

    def _make_outputs(self, class_names: tf.Tensor, answer: Answer) -> Outputs:
        """Returns the outputs for Q queries. The labels follow the same rule as `Predictions.labels`."""
        likeliest_names = tf.gather(class_names, tf.argmax(answer.probabilities, axis=1))
        confidence = tf.reduce_max(answer.probabilities, axis=1)
        is_rejected = confidence < self._threshold
        if self._unknown:
            is_rejected |= answer.familiarity < FAMILIARITY_THRESHOLD
        outputs = {
            "labels": tf.where(is_rejected, UNKNOWN, likeliest_names),
            "confidence": confidence,
            "familiarity": answer.familiarity,
            "probabilities": answer.probabilities,
            "classes": class_names,
        }
        if self._threshold:
            # `Client` works out the labels from the probabilities, so it needs to know the threshold.
            outputs["threshold"] = tf.fill(tf.shape(confidence), self._threshold)
        return outputs


def trace_signature(function: Callable[..., Outputs], **input_specs: tf.TensorSpec) -> Any:
    """Returns `function` as a signature whose inputs have the names of the keyword arguments."""
    named_specs = {name: tf.TensorSpec(spec.shape, spec.dtype, name) for name, spec in input_specs.items()}
    return tf.function(function, autograph=False).get_concrete_function(**named_specs)


def _sort_classes(labels: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """Returns the distinct names (C,) among string labels (S,), sorted, and each label's index (S,) in those names."""
    names, unsorted_indices = tf.unique(labels)
    order = _argsort_strings(names)
    sorted_index_of_name = tf.math.invert_permutation(order)
    return tf.gather(names, order), tf.gather(sorted_index_of_name, unsorted_indices)


def _argsort_strings(strings: tf.Tensor) -> tf.Tensor:
    """Returns the indices that sort a vector of strings by their bytes. For UTF-8, that is Python's order too.

    TensorFlow cannot sort strings. This is a radix sort: a stable sort by each byte, from the last to the first.
    """
    max_length = tf.maximum(1, tf.reduce_max(tf.strings.length(strings)))
    byte_table = tf.cast(tf.io.decode_raw(strings, tf.uint8, fixed_length=max_length), tf.int32)

    def has_column(column: tf.Tensor, _: tf.Tensor) -> tf.Tensor:
        return column >= 0

    def sort_by_column(column: tf.Tensor, order: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        keys = tf.gather(byte_table[:, column], order)
        new_order = tf.gather(order, tf.argsort(keys, stable=True))
        return column - 1, new_order

    _, order = tf.while_loop(has_column, sort_by_column, (max_length - 1, tf.range(tf.size(strings))))
    return order
