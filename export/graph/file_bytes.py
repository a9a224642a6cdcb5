"""Reads numbers out of an encoded file inside the graph. Anything past the end reads as zero."""

from typing import TypeAlias

import tensorflow as tf

Position: TypeAlias = int | tf.Tensor


def cut(content: tf.Tensor, start: Position, length: Position) -> tf.Tensor:
    """`content[start : start + length]` of a scalar string."""
    size = tf.cast(tf.strings.length(content), tf.int64)
    start = tf.clip_by_value(tf.cast(start, tf.int64), 0, size)
    return tf.strings.substr(content, start, tf.clip_by_value(tf.cast(length, tf.int64), 0, size))


def holds(content: tf.Tensor, start: Position, expected: bytes) -> tf.Tensor:
    return tf.equal(cut(content, start, len(expected)), expected)


def byte_values(content: tf.Tensor, start: Position, length: int) -> tf.Tensor:
    """(length,) int64."""
    padded = tf.strings.join([cut(content, start, length), bytes(length)])
    return tf.cast(tf.io.decode_raw(padded, tf.uint8)[:length], tf.int64)


def number(content: tf.Tensor, start: Position, length: int = 1, big_endian: bool | tf.Tensor = False) -> tf.Tensor:
    """An unsigned integer of up to four bytes, as int64."""
    rising = [256**place for place in range(length)]
    weights = tf.where(big_endian, tf.constant(rising[::-1], tf.int64), tf.constant(rising, tf.int64))
    return tf.reduce_sum(byte_values(content, start, length) * weights)
