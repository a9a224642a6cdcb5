"""Decodes the first frame of a GIF inside the graph.

TensorFlow's decoder unpacks every frame even when asked for one, so a small file could take any amount of
memory. It also paints transparent pixels black, and ignores a canvas that is larger than the frame. So it is
given a new file, of the first frame alone with white for its transparent colour.
"""

import tensorflow as tf

from mct_tf.export.graph.checks import after, require, require_size
from mct_tf.export.graph.file_bytes import byte_values, cut, holds, number

SCREEN_BYTES, DESCRIPTOR_BYTES = 13, 10
# Blocks are 255 bytes as a rule. Each costs a turn of a loop, so a file of tiny ones is not followed to its end.
SHORTEST_MEAN_BLOCK, SPARE_BLOCKS = 32, 256


def decode(content: tf.Tensor, name: tf.Tensor) -> tf.Tensor:
    """uint8 (H, W, 3)."""
    budget = tf.strings.length(content) // SHORTEST_MEAN_BLOCK + SPARE_BLOCKS
    blocks_start = SCREEN_BYTES + _palette_bytes(number(content, 10))
    frame, transparent = _skip_extensions(content, blocks_start, budget)
    left, top, width, height = (number(content, frame + offset, 2) for offset in (1, 3, 5, 7))
    canvas_height = tf.maximum(number(content, 8, 2), top + height)
    canvas_width = tf.maximum(number(content, 6, 2), left + width)
    checks = [
        require(holds(content, frame, b","), name, " is a GIF with no readable frame. Send it as PNG."),
        require_size(name, canvas_height, canvas_width),
    ]
    frame = after(checks, frame)
    data = frame + DESCRIPTOR_BYTES + _palette_bytes(number(content, frame + 9))
    end, _ = _walk_blocks(content, data + 1, budget)

    global_palette = _whitened(cut(content, SCREEN_BYTES, blocks_start - SCREEN_BYTES), transparent)
    local_palette = _whitened(cut(content, frame + DESCRIPTOR_BYTES, data - frame - DESCRIPTOR_BYTES), transparent)
    screen = [cut(content, 0, 6), cut(content, frame + 5, 4), cut(content, 10, 3), global_palette]
    descriptor_at_origin = [b",\0\0\0\0", cut(content, frame + 5, 5), local_palette]
    pixels = tf.io.decode_gif(tf.strings.join([*screen, *descriptor_at_origin, cut(content, data, end - data), b";"]))

    # Around the frame, Pillow shows the transparent colour, or else the palette's first.
    first_colour = byte_values(tf.strings.join([local_palette, global_palette]), 0, 3)
    background = tf.where(transparent >= 0, tf.constant(255, tf.uint8), tf.cast(first_colour, tf.uint8))
    margins = [(top, canvas_height - top - height), (left, canvas_width - left - width)]
    planes = [tf.pad(pixels[0, ..., band], margins, constant_values=background[band]) for band in range(3)]
    return tf.stack(planes, axis=-1)


def _palette_bytes(flags: tf.Tensor) -> tf.Tensor:
    return flags // 128 * 3 * 2 ** (flags % 8 + 1)


def _walk_blocks(content: tf.Tensor, start: tf.Tensor, budget: tf.Tensor) -> list[tf.Tensor]:
    """The position after a chain of length-prefixed blocks, and what is left of the budget of blocks."""
    position, budget = tf.while_loop(
        lambda position, budget: (number(content, position) > 0) & (budget > 0),
        lambda position, budget: [position + 1 + number(content, position), budget - 1],
        [start, budget],
    )
    return [position + 1, budget - 1]


def _skip_extensions(content: tf.Tensor, start: tf.Tensor, budget: tf.Tensor) -> list[tf.Tensor]:
    """The position of the first frame, and its transparent colour or -1."""

    def skip(position: tf.Tensor, budget: tf.Tensor, transparent: tf.Tensor) -> list[tf.Tensor]:
        sets_transparency = holds(content, position, b"!\xf9") & tf.equal(number(content, position + 3) % 2, 1)
        transparent = tf.where(sets_transparency, number(content, position + 6), transparent)
        return [*_walk_blocks(content, position + 2, budget), transparent]

    position, _, transparent = tf.while_loop(
        lambda position, budget, _: holds(content, position, b"!") & (budget > 0),
        skip,
        [start, budget, tf.constant(-1, tf.int64)],
    )
    return [position, transparent]


def _whitened(palette: tf.Tensor, index: tf.Tensor) -> tf.Tensor:
    changed = tf.strings.join([cut(palette, 0, 3 * index), b"\xff\xff\xff", cut(palette, 3 * index + 3, 768)])
    return tf.where((index >= 0) & (3 * index < tf.cast(tf.strings.length(palette), tf.int64)), changed, palette)
