"""The signatures of the SavedModel.

Shapes: E episodes, S support images, Q queries, U unlabeled images, N images, C classes, V views,
K the length of an embedding.
"""

from collections.abc import Callable
from typing import Any

import tensorflow as tf

from mct_tf.classify.embedding import batch_size
from mct_tf.classify.inference import Inference
from mct_tf.export.graph import decoding
from mct_tf.export.graph.checks import text
from mct_tf.export.graph.request_checks import Request, checked_episodes, checked_images
from mct_tf.method import transduction
from mct_tf.method.batches import IMAGE_KEYS
from mct_tf.models.loading import resizing_of

Answers = dict[str, tf.Tensor]
Signatures = dict[str, tf.types.experimental.ConcreteFunction]


def traced(function: Callable[..., Any], *inputs: tf.TensorSpec) -> Any:
    """One copy in the SavedModel, however many signatures call it."""
    return tf.function(function, input_signature=inputs, autograph=False)


class ServingGraph:
    """Builds signatures around a model whose batch norms are folded."""

    def __init__(self, inference: Inference, max_images: int) -> None:
        self._inference = inference
        self._max_images = max_images
        model = inference.model
        self._size = model.image_size
        self._embedding_shape = (model.num_views, model.metric.embedding_length)
        embeddings = tf.TensorSpec((model.num_views, None, model.metric.embedding_length))
        self._read_files = traced(self._read_files_now, tf.TensorSpec([None], tf.string), tf.TensorSpec([], tf.string))
        self._embed = traced(self._embed_in_batches, tf.TensorSpec((None, self._size, self._size, 3), tf.uint8))
        self._transduce = traced(
            lambda sums, counts, queries: inference.transductive(transduction.Support(sums, counts), queries),
            *(embeddings, tf.TensorSpec([None]), embeddings),
        )

    def episode_signatures(self) -> Signatures:
        files = tf.TensorSpec((None, None), tf.string)
        pixels = tf.TensorSpec((None, None, None, None, 3), tf.uint8)
        inputs = {"support_images": files, "support_labels": files, "query_images": files}
        return {
            "serving_default": _signature(self._episodes, inputs),
            "pixels": _signature(self._episodes, inputs | {"support_images": pixels, "query_images": pixels}),
            "semi_supervised": _signature(self._episodes, inputs | {"unlabeled_images": files}),
        }

    def classifier_signatures(self, classes: list[str], prototypes: tf.Tensor, shots: tf.Tensor) -> Signatures:
        """A plain classifier for stored prototypes (V, C, K) of `shots` (C,) labeled images."""
        # Kept here too, because a traced function holds its variables only weakly.
        self._prototypes = tf.Variable(prototypes, trainable=False)

        def classify(images: tf.Tensor) -> Answers:
            queries = self._embed(self._read_files(checked_images(images, self._max_images), "images"))
            probabilities = self._inference.against(tf.convert_to_tensor(self._prototypes), shots, queries)
            answers = _answers(tf.constant(classes), probabilities)
            return answers | {"classes": tf.tile(answers["classes"][None], (tf.shape(probabilities)[0], 1))}

        return {"serving_default": _signature(classify, {"images": tf.TensorSpec([None], tf.string)})}

    def _episodes(self, **request: tf.Tensor) -> Answers:
        request = checked_episodes(request, self._max_images)
        names, numbers = tf.TensorSpec([None], tf.string), tf.TensorSpec([None])
        return tf.map_fn(
            lambda numbered: self._episode(*numbered),
            (tf.range(tf.shape(request["support_labels"])[0]), request),
            fn_output_signature={
                "labels": names,
                "confidence": numbers,
                "probabilities": tf.TensorSpec([None, None]),
                "classes": names,
            },
            parallel_iterations=1,
        )

    def _episode(self, number: tf.Tensor, episode: Request) -> Answers:
        # All files are read before any is embedded, so that a bad one costs no backbone pass.
        names = [name for name in IMAGE_KEYS if name in episode]
        images = [self._read(episode[name], text(name, "[", number, "]")) for name in names]
        counts = [tf.shape(part)[0] for part in images]
        support, queries, *unlabeled = tf.split(self._embed(tf.concat(images, axis=0)), counts, axis=1)

        classes, labels = _sorted_classes(episode["support_labels"])
        summary = transduction.summarize_support(support, labels, tf.size(classes))
        if not unlabeled:
            return _answers(classes, self._transduce(*summary, queries))
        prototypes = tf.cond(
            counts[2] > 0,
            lambda: self._inference.refine(summary, unlabeled[0]),
            lambda: transduction.support_prototypes(summary),
        )
        return _answers(classes, self._inference.against(prototypes, summary.counts, queries))

    def _read(self, images: tf.Tensor, name: tf.Tensor) -> tf.Tensor:
        """Files (N,) or pixels (N, H, W, 3) to uint8 images of the model's size."""
        if images.dtype == tf.string:
            return self._read_files(images, name)
        return self._resize_each(lambda index: images[index], tf.shape(images)[0])

    def _read_files_now(self, files: tf.Tensor, name: tf.Tensor) -> tf.Tensor:
        return self._resize_each(
            lambda index: decoding.decode(files[index], text(name, "[", index, "]"), self._size), tf.size(files)
        )

    def _resize_each(self, image_at: Callable[[tf.Tensor], tf.Tensor], count: tf.Tensor) -> tf.Tensor:
        # One at a time, so that only one image is ever held at full size.
        return tf.map_fn(
            lambda index: resizing_of(self._inference.model).batch(image_at(index)[None])[0],
            tf.range(count),
            fn_output_signature=tf.TensorSpec((self._size, self._size, 3), tf.uint8),
            parallel_iterations=1,
        )

    def _embed_in_batches(self, images: tf.Tensor) -> tf.Tensor:
        """(N, H, W, 3) to (V, N, K), with activations for only one batch at a time."""
        size = batch_size(self._size)
        count = (tf.shape(images)[0] + size - 1) // size

        def embed_batch(index: tf.Tensor, done: tf.TensorArray) -> tuple[tf.Tensor, tf.TensorArray]:
            embeddings = self._inference.model.embed(images[index * size : (index + 1) * size])
            return index + 1, done.write(index, tf.transpose(embeddings, (1, 0, 2)))

        batches = tf.TensorArray(tf.float32, count, infer_shape=False, element_shape=(None, *self._embedding_shape))
        _, batches = tf.while_loop(lambda index, _: index < count, embed_batch, (0, batches), parallel_iterations=1)
        return tf.transpose(batches.concat(), (1, 0, 2))


def _signature(function: Callable[..., Answers], inputs: dict[str, tf.TensorSpec]) -> Any:
    specs = {name: tf.TensorSpec(spec.shape, spec.dtype, name) for name, spec in inputs.items()}
    return tf.function(function, autograph=False).get_concrete_function(**specs)


def _answers(classes: tf.Tensor, probabilities: tf.Tensor) -> Answers:
    return {
        "labels": tf.gather(classes, tf.argmax(probabilities, axis=1)),
        "confidence": tf.reduce_max(probabilities, axis=1),
        "probabilities": probabilities,
        "classes": classes,
    }


def _sorted_classes(labels: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """The distinct names (C,) in byte order, and the index (S,) of each label among them."""
    names, indices = tf.unique(labels)
    # TensorFlow cannot sort strings: this is a radix sort, from the last byte to the first.
    longest = tf.maximum(1, tf.reduce_max(tf.strings.length(names)))
    letters = tf.cast(tf.io.decode_raw(names, tf.uint8, fixed_length=longest), tf.int32)

    def sort_by(column: tf.Tensor, order: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        return column - 1, tf.gather(order, tf.argsort(tf.gather(letters[:, column], order), stable=True))

    _, order = tf.while_loop(lambda column, _: column >= 0, sort_by, (longest - 1, tf.range(tf.size(names))))
    return tf.gather(names, order), tf.gather(tf.math.invert_permutation(order), indices)
