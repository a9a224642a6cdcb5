"""Predictions as one HTML page that needs no other file and runs no script."""

import base64
import html
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from mct_tf.classify.predictions import Predictions, possible_labels
from mct_tf.cli.output.confusion import Confusion
from mct_tf.cli.output.thumbnails import Thumbnails
from mct_tf.method.confidence import FAMILIAR
from mct_tf.pipelines.labels.queries import QueryFiles
from mct_tf.utils.errors import InputError, printable

MOST_EXAMPLES = 5
HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>Predictions</title>
<style>
:root { color-scheme: light dark; font: 15px/1.4 system-ui, sans-serif; }
body { margin: 1.5rem; overflow-wrap: anywhere; }
nav { display: flex; flex-wrap: wrap; gap: .25rem 1rem; }
section { border-top: 1px solid #8886; margin-top: 1.5rem; }
header, .sheet { display: flex; flex-wrap: wrap; gap: .75rem; }
header { align-items: center; margin: .75rem 0; }
header h2 { margin: 0; }
header img { width: 48px; height: 48px; }
figure { margin: 0; width: 128px; font-size: 12px; }
img { display: block; width: 128px; height: 128px; object-fit: contain; background: #8882; }
meter { display: block; width: 100%; }
.wrong img { outline: 3px solid #d33; }
.wrong em { color: #d33; font-style: normal; font-weight: bold; }
.matrix { overflow-x: auto; overflow-wrap: normal; }
table { border-collapse: collapse; }
caption { text-align: left; white-space: nowrap; }
th, td { border: 1px solid #8886; padding: .15rem .5rem; text-align: right; }
.diagonal { background: #2a63; }
</style>
<h1>Predictions</h1>"""


def contact_sheet(
    predictions: Predictions,
    confusion: Confusion | None,
    queries: QueryFiles,
    examples: Mapping[str, Sequence[Path]],
    thumbnails: Thumbnails,
) -> bytes:
    """Groups the queries by their label, the least sure first, beside each class's `examples`."""
    labels = predictions.labels
    groups: dict[str, list[int]] = {name: [] for name in possible_labels(predictions)}
    for row in np.argsort(predictions.confidence, kind="stable").tolist():
        groups[labels[row]].append(row)
    links = (f'<a href="#class-{index}">{_text(name)} ({len(groups[name])})</a>' for index, name in enumerate(groups))
    parts = [
        HEAD,
        f"<p>{len(labels)} images from {_text(queries.root)}, by predicted class, the least sure first.</p>",
        f"<nav>{''.join(links)}</nav>",
        *_skipped(predictions),
        *(_matrix(confusion) if confusion else ()),
    ]
    paths = [Path(str(path)) for path in predictions.paths]
    pictures = thumbnails.of([*paths, *(path for files in examples.values() for path in files[:MOST_EXAMPLES])])
    for index, (name, rows) in enumerate(groups.items()):
        shown = [_picture(pictures[path], path.name) for path in examples.get(name, ())[:MOST_EXAMPLES]]
        parts.append(f'<section id="class-{index}"><header><h2>{_text(name)}</h2>')
        parts += ["labeled examples:", *shown] if shown else []
        parts.append('</header><div class="sheet">')
        for row in rows:
            true_label = confusion.true_labels[row] if confusion else None
            parts.append(_figure(predictions, row, name, true_label, queries, pictures[paths[row]]))
        parts.append("</div></section>" if rows else "No image got this label.</div></section>")
    return "\n".join([*parts, "</html>\n"]).encode()


def _skipped(predictions: Predictions) -> Iterator[str]:
    if predictions.skipped:
        yield "<section><h2>Not classified</h2><ul>"
        yield from (f"<li>{_text(reason)}</li>" for reason in predictions.skipped.values())
        yield "</ul></section>"


def _matrix(confusion: Confusion) -> Iterator[str]:
    yield f'<section><p>{_text(confusion.summary())}</p><div class="matrix"><table>'
    yield "<caption>A row is a folder, and a column a predicted class.</caption>"
    yield "<tr><td></td>" + "".join(f'<th scope="col">{_text(name)}</th>' for name in confusion.labels) + "</tr>"
    for row, name in enumerate(confusion.classes):
        yield f'<tr><th scope="row">{_text(name)}</th>'
        for column, count in enumerate(confusion.counts[row]):
            yield ('<td class="diagonal">' if row == column else "<td>") + f"{count or ''}</td>"
        yield "</tr>"
    yield "</table></div></section>"


def _figure(
    predictions: Predictions,
    row: int,
    label: str,
    true_label: str | None,
    queries: QueryFiles,
    thumbnail: bytes | InputError,
) -> str:
    probabilities, path = predictions.probabilities[row], Path(str(predictions.paths[row]))
    best, *others = np.argsort(-probabilities, kind="stable")[:2]
    name = str(queries.name(path))
    lines = [f"<b>{probabilities[best]:.0%}</b> {_text(name)}"]
    if label != predictions.classes[best]:
        lines.append(f"likeliest: {_text(predictions.classes[best])}")
    lines += [f"or {_text(predictions.classes[other])}, {probabilities[other]:.0%}" for other in others]
    if predictions.familiarity is not None:
        familiarity = predictions.familiarity[row]
        lines.append(f"familiarity {familiarity:.0%}" + " <b>(low)</b>" * bool(familiarity < FAMILIAR))
    is_wrong = true_label not in (None, label)
    if is_wrong:
        lines.append(f"<em>in the folder {_text(true_label)}</em>")
    return (
        ('<figure class="wrong">' if is_wrong else "<figure>")
        + f'{_picture(thumbnail, name)}<meter value="{probabilities[best]:.3f}"></meter>'
        + f"<figcaption>{'<br>'.join(lines)}</figcaption></figure>"
    )


def _picture(thumbnail: bytes | InputError, name: str) -> str:
    if isinstance(thumbnail, InputError):
        return f"<p>{_text(thumbnail)}</p>"
    return f'<img alt="{_text(name)}" src="data:image/jpeg;base64,{base64.b64encode(thumbnail).decode()}">'


def _text(value: object) -> str:
    return html.escape(printable(str(value)))
