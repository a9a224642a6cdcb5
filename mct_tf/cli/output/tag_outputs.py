"""Prints the answers of `mct tag`, and writes the files that its options ask for."""

import dataclasses
import json
import sys
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from mct_tf.cli.output.files import write_output
from mct_tf.cli.output.tables import csv_bytes, text_table
from mct_tf.cli.output.tag_page import tags_page
from mct_tf.io.inputs.queries import QueryFiles
from mct_tf.io.sorting import sort_answers
from mct_tf.io.tables.labels_file import NO_CLASS, column_or_default, read_label_sets
from mct_tf.io.tables.table import is_labels_file
from mct_tf.tagging.results import Tags, example_rows, folder_labels, table_columns
from mct_tf.utils import progress
from mct_tf.utils.errors import InputError, InputWarning, pluralize, printable, warn


@dataclasses.dataclass(frozen=True)
class TagOutputs:
    """The output options of `mct tag`."""

    as_json: bool
    csv: Path | None
    report: Path | None
    xmp: bool
    sort_into: Path | None
    tidy: bool

    def write(self, tags: Tags, queries: QueryFiles, true_labels: Mapping[Path, list[str]]) -> None:
        """Prints the answers and then writes the files, so that a file that cannot be written loses nothing."""
        accuracy = _describe_accuracy(tags, true_labels)
        if self.as_json:
            print(json.dumps(tags.records(), indent=2))
        elif self.csv and sys.stdout.isatty():
            print(f"{_summary(tags)}\nEvery answer is in {printable(str(self.csv))}.")
        else:
            print(_table(tags))
        if accuracy and self.as_json:
            progress.say(accuracy)
        elif accuracy:
            print(f"\n{accuracy}")
        for reason in tags.skipped.values():
            progress.say(f"Not tagged: {printable(reason)}")

        if self.csv:
            write_output(self.csv, csv_bytes(list(table_columns(tags).items())))
        if self.report:
            write_output(self.report, tags_page(tags, queries, accuracy))
        # The sidecars come before the copies, so that they go along.
        if self.xmp:
            tags.write_xmp()
        if self.sort_into:
            sort_answers(self.sort_into, tags.paths, folder_labels(tags), self.tidy)


def read_true_labels(query_paths: Sequence[Path], label_column: str | None) -> dict[Path, list[str]]:
    """Returns the labels of the queries that come from labels files. A mere list of photos gives none."""
    true_labels = {}
    for path in filter(is_labels_file, query_paths):
        try:
            # Listing the queries has given the warnings already.
            with warnings.catch_warnings(action="ignore", category=InputWarning):
                true_labels.update(read_label_sets(path, column_or_default(path, label_column)))
        except InputError as error:
            warn(f"The answers are not measured. {error}")
    return true_labels


def _describe_accuracy(tags: Tags, true_labels: Mapping[Path, list[str]]) -> str | None:
    """Returns a sentence on the photos that have true labels and are not examples, or None if there are none."""
    label_sets = {row: true_labels.get(Path(str(path))) for row, path in enumerate(tags.paths)}
    known = {row: labels for row, labels in label_sets.items() if labels is not None and row not in example_rows(tags)}
    if not known:
        return None
    # scikit-learn is slow to import, and most runs do not need it.
    from mct_tf.tagging.measures import measure

    truth = np.array([[name in labels for name in tags.classes] for labels in known.values()])
    measures = measure(tags.probabilities[list(known)], truth, tags.threshold)
    if measures is None:
        return None
    return (
        f"On {pluralize(len(known), 'labeled photo')} that you did not give as examples, the mean average precision is "
        f"{measures.mean_average_precision:.1%}, and the macro F1 is {measures.macro_f1:.1%}."
    )


def _table(tags: Tags) -> str:
    rows = [["path", "labels"]]
    for record in tags.records():
        labels = [f"{label} ({record['probabilities'][label]:.2f})" for label in record["labels"]]
        rows.append([str(record["path"]), ", ".join(labels) or NO_CLASS])
    return text_table(rows)


def _summary(tags: Tags) -> str:
    is_present = tags.probabilities >= tags.threshold
    rows = [[name, str(count)] for name, count in zip(tags.classes, is_present.sum(axis=0), strict=True)]
    return text_table([["label", "photos"], *rows, [NO_CLASS, str(np.sum(~is_present.any(axis=1)))]])
