"""Lays out predictions as one web page, for `mct predict --report`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mct_tf.classify.neighbors import Neighbor
from mct_tf.classify.predictions import Predictions, possible_labels
from mct_tf.cli.output.confusion import ConfusionMatrix
from mct_tf.cli.output.markup import escape, figure, grid, page, paragraph, picture_styles, section
from mct_tf.cli.output.prediction_report import describe_neighbor
from mct_tf.heads.interface import FAMILIARITY_THRESHOLD, MIN_SURE_PROBABILITY
from mct_tf.io.images.heat_maps import spotlit
from mct_tf.io.images.thumbnails import Thumbnails
from mct_tf.io.inputs.queries import QueryFiles
from mct_tf.io.inputs.support_set import SupportSet
from mct_tf.utils.errors import pluralize

# This many examples fit beside a class's heading.
MAX_EXAMPLES_SHOWN = 5
EXPLANATION_LEGEND = (
    "The bright part of each photo looks more like the examples of its likeliest class than like those of the others."
)


class Caption(NamedTuple):
    lines_html: list[str]
    css_class: str
    tooltip: str


def predictions_page(
    predictions: Predictions,
    confusion: ConfusionMatrix | None,
    queries: QueryFiles,
    support: SupportSet,
    neighbors: Sequence[Sequence[Neighbor]],
    thumbnails: Thumbnails,
    *,
    user_labels: Sequence[str | None],
    has_saved_examples: bool,
    evidence: Mapping[int, np.ndarray],
) -> bytes:
    """Returns a page with a section for each label, which shows its examples and then its queries, least sure first.

    A query that the user has labeled is shown under that label, which is also where `--sort-into` puts it.
    `evidence` has a map (h, w) of the part to light up, by the row of each query that is explained.
    """
    paths = [Path(str(path)) for path in predictions.paths]
    rows_by_label = _rows_by_label(predictions, user_labels)
    examples = {name: files[:MAX_EXAMPLES_SHOWN] for name, files in support.by_class.items()}
    # A saved classifier has no images of its examples, so its neighbors are shown as text.
    neighbor_files = {} if has_saved_examples else _neighbor_files(neighbors)

    shown_files = list(paths)
    for files in examples.values():
        shown_files += files
    shown_files += neighbor_files.values()
    pictures = thumbnails.get_many(shown_files)

    parts = _introduction(predictions, queries.root, rows_by_label)
    if evidence:
        parts.append(paragraph(EXPLANATION_LEGEND))
    if confusion:
        parts.append(section("Against the folders", _matrix_html(confusion)))
    if neighbor_files:
        parts.append(picture_styles({position: pictures[path] for position, path in neighbor_files.items()}))

    for index, (label, rows) in enumerate(rows_by_label.items()):
        example_figures = [figure(pictures[path], path.name, tip="An example") for path in examples.get(label, ())]
        query_figures = []
        for row in rows:
            path = paths[row]
            true_label = confusion.true_labels[row] if confusion else None
            if user_labels[row]:
                caption = Caption([f"<b>your label</b> {escape(path.name)}"], css_class="", tooltip="")
            else:
                caption = _caption(predictions, row, label, true_label, path.name)
            if neighbors:
                caption.lines_html.append(_neighbors_html(neighbors[row], has_pictures=bool(neighbor_files)))
            name = str(queries.name(path))
            picture = spotlit(pictures[path], evidence[row]) if row in evidence else pictures[path]
            query_figures.append(
                figure(picture, name, caption.lines_html, css_class=caption.css_class, tip=caption.tooltip)
            )
        parts.append(
            section(
                label,
                [grid(query_figures)],
                note=pluralize(len(rows), "image"),
                anchor=f"class-{index}",
                aside_html=grid(example_figures, "examples"),
            )
        )
    return page("Predictions", parts)


def _rows_by_label(predictions: Predictions, user_labels: Sequence[str | None]) -> dict[str, list[int]]:
    """Returns the queries of every possible label, the least sure first."""
    labels = predictions.labels
    rows_by_label: dict[str, list[int]] = {label: [] for label in possible_labels(predictions)}
    for row in np.argsort(predictions.confidence, kind="stable").tolist():
        rows_by_label.setdefault(user_labels[row] or labels[row], []).append(row)
    return rows_by_label


def _neighbor_files(neighbors: Sequence[Sequence[Neighbor]]) -> dict[int, Path]:
    """Returns the file of each example that is some query's neighbor, by its position in the support set."""
    files = {}
    for query_neighbors in neighbors:
        for neighbor in query_neighbors:
            files[neighbor.position] = Path(str(neighbor.path))
    return files


def _introduction(predictions: Predictions, root: Path, rows_by_label: dict[str, list[int]]) -> list[str]:
    links = [
        f'<a href="#class-{index}">{escape(label)} ({len(rows)})</a>'
        for index, (label, rows) in enumerate(rows_by_label.items())
    ]
    parts = [
        f'<p class="faint">{pluralize(len(predictions), "image")} from {escape(root)}, by predicted class, the least '
        "sure first. Point at one for more.</p>",
        f"<nav>{''.join(links)}</nav>",
    ]
    if predictions.skipped:
        parts.append(section("Not classified", map(paragraph, predictions.skipped.values())))
    return parts


def _neighbors_html(neighbors: Sequence[Neighbor], has_pictures: bool) -> str:
    descriptions = [escape(describe_neighbor(neighbor)) for neighbor in neighbors]
    if not has_pictures:
        return "<br>".join(f'<small title="{description}">{description}</small>' for description in descriptions)
    return "".join(
        f'<i class="near picture-{neighbor.position}" role="img" title="{description}"></i>'
        for neighbor, description in zip(neighbors, descriptions, strict=True)
    )


def _matrix_html(confusion: ConfusionMatrix) -> list[str]:
    headings = "".join(f'<th scope="col">{escape(label)}</th>' for label in confusion.labels)
    lines = [
        f'{paragraph(confusion.summary())}<div class="table"><table>',
        "<caption>A row is a folder, and a column a predicted class.</caption>",
        f"<tr><td></td>{headings}</tr>",
    ]
    for row, name in enumerate(confusion.classes):
        lines.append(f'<tr><th scope="row">{escape(name)}</th>')
        for column, count in enumerate(confusion.counts[row]):
            start = '<td class="diagonal">' if row == column else "<td>"
            lines.append(f"{start}{count or ''}</td>")
        lines.append("</tr>")
    lines.append("</table></div>")
    return lines


def _caption(predictions: Predictions, row: int, label: str, true_label: str | None, file_name: str) -> Caption:
    """Returns one query's caption. Its lines show only what calls for a second look, and its tooltip has the rest."""
    probabilities = predictions.probabilities[row]
    ranking = np.argsort(-probabilities, kind="stable")
    best_class = predictions.classes[ranking[0]]
    confidence = probabilities[ranking[0]]
    is_wrong = true_label is not None and true_label != label
    is_unsure = confidence < MIN_SURE_PROBABILITY
    is_unfamiliar = False

    lines = [f"<b>{confidence:.0%}</b> {escape(file_name)}"]
    tips = []
    if is_wrong:
        lines.append(f"<em>folder: {escape(true_label)}</em>")
    if label != best_class:  # The label is "unknown".
        lines.append(f"likeliest: {escape(best_class)}")
    if len(ranking) > 1:
        runner_up = f"or {predictions.classes[ranking[1]]}, {probabilities[ranking[1]]:.0%}"
        tips.append(runner_up)
        if label == best_class and is_unsure and not is_wrong:
            lines.append(escape(runner_up))
    if predictions.familiarity is not None:
        familiarity = f"familiarity {predictions.familiarity[row]:.0%}"
        tips.append(familiarity)
        is_unfamiliar = predictions.familiarity[row] < FAMILIARITY_THRESHOLD
        if is_unfamiliar:
            lines.append(f"{familiarity} <b>(low)</b>")

    css_class = ""
    if is_wrong:
        css_class = "wrong"
    elif is_unsure or is_unfamiliar:
        css_class = "unsure"
    return Caption(lines_html=lines, css_class=css_class, tooltip="; ".join(tips))
