"""Unpacks and checks the batches that Keras hands to the model."""

from typing import Any

import keras
import tensorflow as tf

from mct_tf.utils.errors import InputError

Episodes = dict[str, tf.Tensor]
IMAGE_KEYS = ("support_images", "query_images", "unlabeled_images")
ONE_EPISODE = "Training takes one episode a step. With arrays, pass batch_size=1."


def inputs_and_labels(data: Any) -> tuple[Episodes, tf.Tensor]:
    inputs, labels, sample_weight = keras.utils.unpack_x_y_sample_weight(data)
    if labels is None or sample_weight is not None:
        raise InputError("A batch must be a pair of inputs and query labels, with no sample or class weights.")
    return inputs, labels


def only_episode(inputs: Episodes, labels: tf.Tensor, num_base_classes: int | None) -> tuple[Episodes, tf.Tensor]:
    """A training batch without its episode axis. `num_base_classes` is None if no loss reads the base classes."""
    if "class_ids" not in inputs:
        raise InputError("Training needs `class_ids` in each episode: the base class behind each label.")
    if labels.shape[0] not in (1, None):
        raise InputError(ONE_EPISODE)
    checks = [tf.debugging.Assert(tf.equal(tf.shape(labels)[0], 1), [ONE_EPISODE])]
    if num_base_classes is not None:
        is_known = tf.reduce_all(tf.cast(inputs["class_ids"], tf.int32) < num_base_classes)
        message = f"The data has more classes than num_base_classes, which is {num_base_classes}."
        checks.append(tf.debugging.Assert(is_known, [message]))
    with tf.control_dependencies(checks):
        episode = {name: value[0] for name, value in inputs.items()}
        return episode, tf.cast(labels[0], episode["support_labels"].dtype)


def count_classes(episode: Episodes) -> tf.Tensor:
    """C. A class without support would have no prototype, so every label below C must occur."""
    labels = tf.cast(episode["support_labels"], tf.int32)
    # A count that comes from a shape is a compile-time constant for XLA.
    n_way = tf.shape(episode["class_ids"])[0] if "class_ids" in episode else tf.reduce_max(labels) + 1
    matches = tf.equal(labels[:, None], tf.range(n_way))
    tf.debugging.Assert(
        tf.reduce_all(tf.reduce_any(matches, axis=0)) & tf.reduce_all(tf.reduce_any(matches, axis=1)),
        ["support_labels must use every number from 0 to C - 1, and no other. Received:", labels],
    )
    return n_way
