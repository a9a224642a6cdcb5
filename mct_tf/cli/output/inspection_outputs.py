"""Prints the answers of `mct inspect`, and writes the files that its options ask for."""

import dataclasses
import io
import json
import sys
from collections.abc import Collection
from pathlib import Path

import numpy as np
from PIL import Image

from mct_tf.cli.output.files import write_output
from mct_tf.cli.output.inspection_page import inspections_page
from mct_tf.cli.output.tables import csv_bytes, text_table
from mct_tf.inspection.inspector import Inspector, state_of
from mct_tf.inspection.measures import measure, true_labels
from mct_tf.inspection.results import Inspections, decisions, table_columns
from mct_tf.io.inputs.queries import QueryFiles
from mct_tf.io.sorting import sort_answers
from mct_tf.utils import progress
from mct_tf.utils.errors import pluralize, printable
from mct_tf.utils.threads import map_in_threads

# A map's file has this grey level where the map equals the threshold.
THRESHOLD_LEVEL = 128
# With fewer good parts, the message calls the threshold rough.
MIN_PARTS_FOR_FIRM_THRESHOLD = 20


@dataclasses.dataclass(frozen=True)
class InspectionOutputs:
    """The output options of `mct inspect`."""

    as_json: bool
    csv: Path | None
    report: Path | None
    maps: Path | None
    sort_into: Path | None
    tidy: bool

    def write(
        self, inspector: Inspector, inspections: Inspections, queries: QueryFiles, examples: Collection[Path]
    ) -> None:
        """Prints the answers and then writes the files, so that a file that cannot be written loses nothing."""
        labels = true_labels(inspections, queries, examples)
        measures = measure(inspections, labels)
        summary = [f"Defective: {inspections.defective.sum():,} of {pluralize(len(inspections), 'photo')}."]
        if measures:
            summary.append(measures.summary())

        if self.as_json:
            print(json.dumps(inspections.records(), indent=2))
            progress.say("\n".join(summary))
        elif self.csv and sys.stdout.isatty():
            print(*summary, f"Every answer is in {printable(str(self.csv))}.", sep="\n")
        else:
            print(_table(inspections), "", *summary, sep="\n")
        for reason in inspections.skipped.values():
            progress.say(f"Not inspected: {printable(reason)}")

        if self.csv:
            write_output(self.csv, csv_bytes(list(table_columns(inspections).items())))
        if self.report:
            introduction = [*summary, describe_threshold(inspector)]
            good_scores = state_of(inspector).good_scores
            write_output(self.report, inspections_page(inspections, queries, labels, good_scores, introduction))
        if self.maps:
            _write_maps(self.maps, inspections, queries)
        if self.sort_into:
            sort_answers(self.sort_into, inspections.paths, decisions(inspections), self.tidy)


def describe_threshold(inspector: Inspector) -> str:
    """Returns where the threshold came from, and how uncertain it is."""
    state = state_of(inspector)
    sources = pluralize(len(state.good_scores), "good part")
    if len(state.bad_scores):
        sources += f" and {pluralize(len(state.bad_scores), 'bad photo')}"
    least, greatest = inspector.false_alarm_range
    text = f"Threshold {inspector.threshold:.3f}, from {sources}. "
    text += f"Expect it to reject between {least:.0%} and {greatest:.0%} of good parts."
    if len(state.good_scores) < MIN_PARTS_FOR_FIRM_THRESHOLD:
        text += " That is rough; more good photos narrow it."
    return text


def _table(inspections: Inspections) -> str:
    rows = [["decision", "score", "peak", "path"]]
    for row, decision in enumerate(decisions(inspections)):
        x, y = inspections.peaks[row]
        if inspections.other_product[row]:
            decision += " (other product)"
        rows.append([decision, f"{inspections.scores[row]:.3f}", f"{x},{y}", str(inspections.paths[row])])
    return text_table(rows)


def _write_maps(folder: Path, inspections: Inspections, queries: QueryFiles) -> None:
    """Writes the map of `a/1.jpg` to `folder/a/1.jpg.png`. The whole name is kept, since `1.png` may exist too."""

    def write_map(row: int) -> None:
        levels = THRESHOLD_LEVEL * inspections.heat_map(row) / inspections.threshold
        file = io.BytesIO()
        Image.fromarray(np.round(levels.clip(0, 255)).astype(np.uint8)).save(file, "PNG", compress_level=1)
        name = queries.name(Path(str(inspections.paths[row])))
        write_output(folder / f"{name}.png", file.getvalue())

    with progress.task("Writing maps", len(inspections)) as task:
        for _ in map_in_threads(write_map, range(len(inspections))):
            task.advance()
