"""Cuts a GIF down to its first frame inside the graph.

TensorFlow's decoder unpacks every frame even when asked for one, so a small file could take any amount of
memory. It also paints transparent pixels black, where this package puts them on white.
"""

import tensorflow as tf

from mct_tf.export.checks import after, require, require_size
from mct_tf.export.file_bytes import cut, holds, number

SCREEN_BYTES, DESCRIPTOR_BYTES = 13, 10
# Blocks are 255 bytes as a rule, so this allows a frame of 64 MB.
MOST_BLOCKS = 2**18


def first_frame(content: tf.Tensor, name: tf.Tensor) -> tf.Tensor:
    """A GIF of that frame alone, with white for its transparent colour."""
    blocks_start = SCREEN_BYTES + _palette_bytes(number(content, 10))
    frame, transparent = _skip_extensions(content, blocks_start)
    left, top, width, height = (number(content, frame + offset, 2) for offset in (1, 3, 5, 7))
    checks = [
        require(holds(content, frame, b","), name, " is a damaged GIF: it has no frame. Send it again."),
        require_size(
            name,
            tf.maximum(number(content, 8, 2), top + height),
            tf.maximum(number(content, 6, 2), left + width),
        ),
    ]
    frame = after(checks, frame)
    local_palette = frame + DESCRIPTOR_BYTES
    data = local_palette + _palette_bytes(number(content, frame + 9))
    end, _ = _walk_blocks(content, data + 1)
    return tf.strings.join(
        [
            cut(content, 0, SCREEN_BYTES),
            _whitened(cut(content, SCREEN_BYTES, blocks_start - SCREEN_BYTES), transparent),
            cut(content, frame, DESCRIPTOR_BYTES),
            _whitened(cut(content, local_palette, data - local_palette), transparent),
            cut(content, data, end - data),
            b";",
        ]
    )


def _palette_bytes(flags: tf.Tensor) -> tf.Tensor:
    return flags // 128 * 3 * 2 ** (flags % 8 + 1)


def _walk_blocks(content: tf.Tensor, start: tf.Tensor, budget: int | tf.Tensor = MOST_BLOCKS) -> list[tf.Tensor]:
    """The position after a chain of length-prefixed blocks, and what is left of the budget of blocks."""
    position, budget = tf.while_loop(
        lambda position, budget: (number(content, position) > 0) & (budget > 0),
        lambda position, budget: [position + 1 + number(content, position), budget - 1],
        [start, budget],
    )
    return [position + 1, budget - 1]


def _skip_extensions(content: tf.Tensor, start: tf.Tensor) -> list[tf.Tensor]:
    """The position of the first frame, and its transparent colour or -1."""

    def skip(position: tf.Tensor, budget: tf.Tensor, transparent: tf.Tensor) -> list[tf.Tensor]:
        sets_transparency = holds(content, position, b"!\xf9") & tf.equal(number(content, position + 3) % 2, 1)
        transparent = tf.where(sets_transparency, number(content, position + 6), transparent)
        return [*_walk_blocks(content, position + 2, budget), transparent]

    position, _, transparent = tf.while_loop(
        lambda position, budget, _: holds(content, position, b"!") & (budget > 0),
        skip,
        [start, tf.constant(MOST_BLOCKS), tf.constant(-1, tf.int64)],
    )
    return [position, transparent]


def _whitened(palette: tf.Tensor, index: tf.Tensor) -> tf.Tensor:
    changed = tf.strings.join([cut(palette, 0, 3 * index), b"\xff\xff\xff", cut(palette, 3 * index + 3, 768)])
    return tf.where((index >= 0) & (3 * index < tf.cast(tf.strings.length(palette), tf.int64)), changed, palette)
