"""Lays out an inspection as one web page, for `mct inspect --report`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from mct_tf.cli.output.markup import escape, figure, grid, page, paragraph, section
from mct_tf.inspection.examples import is_good_name
from mct_tf.inspection.results import Inspections, decisions, photo_size
from mct_tf.io.images import heat_maps, thumbnails
from mct_tf.io.images.decoding import read_rgb
from mct_tf.io.inputs.queries import QueryFiles
from mct_tf.utils import progress
from mct_tf.utils.errors import InputError, pluralize
from mct_tf.utils.threads import map_in_threads

# The longer side of a photo on the page, in pixels.
PHOTO_SIDE = 256
# A picture takes about 20 kB, so the page stays small enough for a browser.
MAX_PHOTOS_SHOWN = 2000
PEAK_RADIUS = 12
PEAK_COLOUR = (0, 200, 255)

# These are the histogram's sizes, in the units of its SVG.
BIN_COUNT = 40
WIDTH = 760
BAR_HEIGHT = 130
MARGIN = 20

LEGEND = (
    "Each photo is beside its heat map, the worst first. All maps share one scale: orange is the threshold, and dark "
    "red is twice that. A ring marks the worst spot of a defective photo."
)


def inspections_page(
    inspections: Inspections,
    queries: QueryFiles,
    true_labels: Sequence[str | None],
    good_scores: np.ndarray,
    introduction: Sequence[str],
) -> bytes:
    """Returns a page with a histogram of the scores, and then the defective photos and the good ones."""
    worst_first = np.lexsort([-inspections.scores, ~inspections.defective]).tolist()
    shown_rows = worst_first[:MAX_PHOTOS_SHOWN]
    pictures = {}
    with progress.task("Drawing maps", len(shown_rows)) as task:
        drawn = map_in_threads(lambda row: _picture(inspections, row), shown_rows)
        for row, picture in zip(shown_rows, drawn, strict=True):
            pictures[row] = picture
            task.advance()

    parts = [
        *map(paragraph, introduction),
        section("Scores", [_histogram(inspections, good_scores)]),
        paragraph(LEGEND),
    ]
    if len(shown_rows) < len(inspections):
        parts.append(paragraph(f"Only the worst {len(shown_rows):,} photos are shown. --maps writes every map."))
    if inspections.skipped:
        parts.append(section("Not inspected", map(paragraph, inspections.skipped.values())))
    names = decisions(inspections)
    for title, is_defective in (("Defective", True), ("Good", False)):
        figures = [
            _figure(inspections, row, pictures[row], names[row], true_labels[row], queries)
            for row in shown_rows
            if inspections.defective[row] == is_defective
        ]
        count = int(np.sum(inspections.defective == is_defective))
        parts.append(section(title, [grid(figures, "grid pairs")], note=pluralize(count, "photo")))
    return page("Inspection", parts)


def side_by_side(inspections: Inspections, row: int, pixels: np.ndarray) -> np.ndarray:
    """Returns a photo's pixels (H, W, 3) beside its heat map, or above it if the photo is very wide."""
    height, width, _ = pixels.shape
    heat = inspections.heat_map(row, (width, height)) / (2 * inspections.threshold)
    photo = Image.fromarray(pixels)
    if inspections.defective[row]:
        x, y = inspections.peaks[row] * width / photo_size(inspections, row)[0]
        ImageDraw.Draw(photo).circle((x, y), PEAK_RADIUS, outline=PEAK_COLOUR, width=2)
    return np.concatenate([photo, heat_maps.with_heat(pixels, heat)], axis=0 if width > 2 * height else 1)


def _picture(inspections: Inspections, row: int) -> bytes | InputError:
    try:
        pixels = read_rgb(str(inspections.paths[row]), model_size=PHOTO_SIDE)
    except InputError as error:  # The file has changed since it was inspected.
        return error
    return thumbnails.as_jpeg(side_by_side(inspections, row, heat_maps.shrink(pixels, PHOTO_SIDE)), 2 * PHOTO_SIDE)


def _figure(
    inspections: Inspections,
    row: int,
    picture: bytes | InputError,
    decision: str,
    true_label: str | None,
    queries: QueryFiles,
) -> str:
    name = queries.name(Path(str(inspections.paths[row])))
    is_defective = inspections.defective[row]
    lines = [f"<b>{inspections.scores[row]:.3f}</b> {escape(name)}"]
    if inspections.other_product[row]:
        lines.append("seems to be another product")
    elif inspections.kinds[row] is not None:
        lines.append(escape(inspections.kinds[row]))
    elif is_defective and inspections.scores[row] <= inspections.threshold:
        lines.append("another photo of this part is defective")
    css_classes = ["rejected"] if is_defective else []
    if true_label is not None and is_good_name(true_label) == is_defective:
        lines.append(f"<em>folder: {escape(true_label)}</em>")
        css_classes.append("wrong")
    return figure(picture, str(name), lines, css_class=" ".join(css_classes), tip=decision)


def _histogram(inspections: Inspections, good_scores: np.ndarray) -> str:
    """Returns an SVG with bars for the photos' scores, a line at the threshold, and a dot for each good example."""
    threshold = inspections.threshold
    highest = 1.02 * max(inspections.scores.max(), good_scores.max(), threshold)
    # The threshold is an edge between two bins, so that no bar is partly good and partly defective.
    good_bin_count = max(1, round(BIN_COUNT * threshold / highest))
    bin_width = threshold / good_bin_count
    counts = np.bincount(np.ceil(inspections.scores / bin_width).astype(int).clip(min=1) - 1)
    scale = (WIDTH - 2 * MARGIN) / max(highest, len(counts) * bin_width)
    base = MARGIN + BAR_HEIGHT

    def x_of(score: float) -> str:
        return f"{MARGIN + scale * score:.1f}"

    shapes = []
    for index in np.flatnonzero(counts):
        height = max(1, BAR_HEIGHT * counts[index] / counts.max())
        css_class = "passed" if index < good_bin_count else "rejected"
        tip = f"{pluralize(counts[index], 'photo')} up to {(index + 1) * bin_width:.3f}"
        shapes.append(
            f'<rect class="{css_class}" x="{x_of(index * bin_width)}" y="{base - height:.1f}" '
            f'width="{0.9 * scale * bin_width:.1f}" height="{height:.1f}"><title>{tip}</title></rect>'
        )
    shapes += [f'<circle cx="{x_of(score)}" cy="{base + 8}" r="3"/>' for score in good_scores]
    shapes += [
        f'<text x="{x_of(score)}" y="{base + 28}" text-anchor="middle">{score:.2f}</text>'
        for score in np.linspace(0, highest, 6)
    ]
    shapes += [
        f'<line x1="{x_of(threshold)}" x2="{x_of(threshold)}" y1="{MARGIN - 4}" y2="{base + 14}"/>',
        f'<text x="{x_of(threshold)}" y="{MARGIN - 8}" text-anchor="middle">threshold</text>',
        f'<text x="{MARGIN}" y="{base + 48}">Bars count the photos. Each dot is a good example, scored against the '
        "other examples.</text>",
    ]
    return f'<svg class="histogram" role="img" viewBox="0 0 {WIDTH} {base + 54}">{"".join(shapes)}</svg>'
