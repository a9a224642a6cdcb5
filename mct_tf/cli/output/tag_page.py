"""Lays out a tagger's answers as one web page, for `mct tag --report`."""

from pathlib import Path

import numpy as np

from mct_tf.cli.output.markup import escape, figure, grid, page, paragraph, section
from mct_tf.heads.interface import MIN_SURE_PROBABILITY
from mct_tf.io.images.heat_maps import spotlit
from mct_tf.io.images.thumbnails import Thumbnails
from mct_tf.io.inputs.queries import QueryFiles
from mct_tf.tagging.results import Tags
from mct_tf.utils.errors import pluralize

# A photo appears once for each of its labels. This many pictures of about 6 kB keep the page small enough to open.
MAX_PICTURES = 6000
LEGEND = "Each label has its photos, the least sure first. The bright part of a photo is where the label was found."
NO_LABEL_TITLE = "No label"


def tags_page(tags: Tags, queries: QueryFiles, accuracy: str | None) -> bytes:
    """Returns a page with a section for each label, and a last one for the photos without any."""
    paths = [Path(str(path)) for path in tags.paths]
    label_sets = tags.labels
    is_present = tags.probabilities >= tags.threshold
    rows_by_column: dict[int | None, list[int]] = {}
    for number in range(len(tags.classes)):
        least_sure_first = np.argsort(tags.probabilities[:, number], stable=True)
        rows_by_column[number] = least_sure_first[is_present[least_sure_first, number]].tolist()
    rows_by_column[None] = [row for row, labels in enumerate(label_sets) if not labels]

    is_too_many = sum(map(len, rows_by_column.values())) > MAX_PICTURES
    limit = max(1, MAX_PICTURES // len(rows_by_column)) if is_too_many else len(paths)
    thumbnails = Thumbnails(cache=False).get_many(
        paths[row] for rows in rows_by_column.values() for row in rows[:limit]
    )

    def figure_of(row: int, column: int | None) -> str:
        path = paths[row]
        picture = thumbnails[path]
        name = str(queries.name(path))
        if column is None:
            best = tags.probabilities[row].argmax()
            likeliest = f"likeliest: {tags.classes[best]}, {tags.probabilities[row, best]:.0%}"
            return figure(picture, name, [escape(path.name), escape(likeliest)])
        values = tags.heat_map(row, tags.classes[column])
        probability = tags.probabilities[row, column]
        all_labels = ", ".join(label_sets[row])
        return figure(
            picture if values is None else spotlit(picture, values),
            name,
            [f"<b>{probability:.0%}</b> {escape(path.name)}", escape(all_labels)],
            css_class="unsure" if probability < MIN_SURE_PROBABILITY else "",
            tip=all_labels,
        )

    links = []
    sections = []
    for number, (column, rows) in enumerate(rows_by_column.items()):
        title = NO_LABEL_TITLE if column is None else tags.classes[column]
        note = pluralize(len(rows), "photo") + (f", of which {limit} are shown" if len(rows) > limit else "")
        links.append(f'<a href="#label-{number}">{escape(title)} ({len(rows)})</a>')
        figures = [figure_of(row, column) for row in rows[:limit]]
        sections.append(section(title, [grid(figures)], note=note, anchor=f"label-{number}"))

    parts = [*map(paragraph, filter(None, [LEGEND, accuracy])), f"<nav>{''.join(links)}</nav>"]
    if tags.skipped:
        parts.append(section("Not tagged", map(paragraph, tags.skipped.values())))
    return page("Tags", [*parts, *sections])
