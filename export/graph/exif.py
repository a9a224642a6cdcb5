"""Applies a JPEG's EXIF orientation inside the graph, which TensorFlow's decoder does not."""

import tensorflow as tf

from mct_tf.export.graph.file_bytes import byte_values, holds, number

ORIENTATION_TAG = 0x0112
LONG_TYPE = 4
ENTRY_BYTES = 12
# Cameras put EXIF in the first or second segment, and the orientation among its first entries.
MOST_SEGMENTS = 256
MOST_ENTRIES = 64


def jpeg_orientation(content: tf.Tensor) -> tf.Tensor:
    """The tag's value, from 1 to 8, or 0 if there is none."""

    def is_exif(segment: tf.Tensor) -> tf.Tensor:
        return holds(content, segment, b"\xff\xe1") & holds(content, segment + 4, b"Exif\0\0")

    def search_on(segment: tf.Tensor) -> tf.Tensor:
        return holds(content, segment, b"\xff") & ~holds(content, segment, b"\xff\xda") & ~is_exif(segment)

    def skip(segment: tf.Tensor) -> list[tf.Tensor]:
        is_fill_byte = holds(content, segment, b"\xff\xff")
        return [tf.where(is_fill_byte, segment + 1, segment + 2 + number(content, segment + 2, 2, big_endian=True))]

    (segment,) = tf.while_loop(
        search_on,
        skip,
        [tf.constant(2, tf.int64)],
        maximum_iterations=MOST_SEGMENTS,
    )
    tiff = segment + 10
    big_endian = holds(content, tiff, b"MM")
    directory = tiff + number(content, tiff + 4, 4, big_endian)
    pairs = tf.reshape(byte_values(content, directory + 2, MOST_ENTRIES * ENTRY_BYTES), (MOST_ENTRIES, -1, 2))
    shorts = tf.reduce_sum(pairs * tf.cast(tf.where(big_endian, [256, 1], [1, 256]), tf.int64), axis=-1)
    is_entry = tf.range(MOST_ENTRIES, dtype=tf.int64) < number(content, directory, 2, big_endian)
    found = is_exif(segment) & is_entry & tf.equal(shorts[:, 0], ORIENTATION_TAG)
    values = tf.where(tf.equal(shorts[:, 1], LONG_TYPE) & big_endian, shorts[:, 5], shorts[:, 4])
    return tf.reduce_max(values * tf.cast(found, tf.int64))


def upright(pixels: tf.Tensor, orientation: tf.Tensor) -> tf.Tensor:
    """Turns (H, W, 3) as the orientation says."""

    def is_among(*values: int) -> tf.Tensor:
        return tf.reduce_any(tf.equal(orientation, tf.constant(values, tf.int64)))

    turned = tf.cond(is_among(5, 6, 7, 8), lambda: tf.transpose(pixels, (1, 0, 2)), lambda: pixels)
    reversed_axes = tf.where([is_among(3, 4, 7, 8), is_among(2, 3, 6, 7)])[:, 0]
    return tf.cond(tf.size(reversed_axes) > 0, lambda: tf.reverse(turned, reversed_axes), lambda: turned)
