"""Lays out predictions as text for a terminal, and as a CSV file."""

import collections
from collections.abc import Sequence

from mct_tf.classify.neighbors import Neighbor
from mct_tf.classify.predictions import Predictions, further_columns, possible_labels, table_columns
from mct_tf.cli.output.confusion import ConfusionMatrix
from mct_tf.cli.output.tables import csv_bytes, text_table
from mct_tf.heads.interface import MIN_SURE_PROBABILITY

# The true label follows `path`, `label` and `confidence`.
TRUE_LABEL_COLUMN = 3


def predictions_text(
    predictions: Predictions, neighbors: Sequence[Sequence[Neighbor]] = (), user_labels: Sequence[str | None] = ()
) -> str:
    """Returns a row for each query, followed by its neighbors. A label that the user gave replaces the prediction."""
    number_columns = ["confidence", "familiarity"] if predictions.unknown else ["confidence"]
    rows = [["label", *number_columns, "path"]]
    for index, record in enumerate(predictions.records()):
        user_label = user_labels[index] if user_labels else None
        if user_label is None:
            numbers = [f"{record[column]:.3f}" for column in number_columns]
            rows.append([record["label"], *numbers, str(record["path"])])
        else:
            rows.append([user_label, *("given" for _ in number_columns), str(record["path"])])
        if neighbors:
            blank_cells = [""] * (1 + len(number_columns))
            rows += [[*blank_cells, f"  {describe_neighbor(neighbor)}"] for neighbor in neighbors[index]]
    return text_table(rows)


def summary_text(predictions: Predictions) -> str:
    """Returns a row for each label, with how many images got it and how many of those are unsure."""
    labels = predictions.labels
    counts = collections.Counter(labels)
    unsure_counts = collections.Counter(
        label
        for label, confidence in zip(labels, predictions.confidence, strict=True)
        if confidence < MIN_SURE_PROBABILITY
    )
    rows = [["label", "images", f"unsure (below {MIN_SURE_PROBABILITY:.0%})"]]
    rows += [[label, str(counts[label]), str(unsure_counts[label])] for label in possible_labels(predictions)]
    return text_table(rows)


def describe_neighbor(neighbor: Neighbor) -> str:
    source = neighbor.path or f"example {neighbor.position + 1}"
    return f"{neighbor.similarity:.2f} like {neighbor.label}: {source}"


def confusion_text(confusion: ConfusionMatrix) -> str:
    """Returns the accuracy and the matrix. Its columns are headed by numbers, since class names may be long."""
    if not confusion.counts.any():
        return confusion.summary()
    class_count = len(confusion.classes)
    numbers = [str(number) for number in range(1, class_count + 1)]
    rows = [["", "folder / predicted", *numbers, *confusion.labels[class_count:]]]
    for number, name, counts in zip(numbers, confusion.classes, confusion.counts, strict=True):
        rows.append([number, name, *map(str, counts)])
    return f"{confusion.summary()}\n{text_table(rows)}"


def predictions_csv(
    predictions: Predictions, confusion: ConfusionMatrix | None, sorted_as: Sequence[str] = ()
) -> bytes:
    """Returns the CSV file of `mct predict`."""
    columns = list(table_columns(predictions).items())
    if sorted_as:
        columns.append(("sorted_as", sorted_as))
    if confusion:
        columns.insert(TRUE_LABEL_COLUMN, ("true_label", [label or "" for label in confusion.true_labels]))
    return csv_bytes([*columns, *further_columns(predictions).items()])
