"""Predictions as a CSV file."""

import csv
import io

from mct_tf.classify.predictions import Predictions
from mct_tf.cli.output.confusion import Confusion
from mct_tf.utils.errors import printable
from mct_tf.utils.spreadsheet_cells import escaped, spreadsheet_bytes


def predictions_csv(predictions: Predictions, confusion: Confusion | None) -> bytes:
    columns: dict[str, list] = {
        "path": [_text(str(path)) for path in predictions.paths],
        "label": [_text(label) for label in predictions.labels],
        "confidence": _numbers(predictions.confidence.tolist()),
    }
    if confusion:
        columns["true_label"] = [_text(label or "") for label in confusion.true_labels]
    header = [*columns, *(f"p({printable(name)})" for name in predictions.classes)]
    numbers = predictions.probabilities.T.tolist()
    if predictions.familiarity is not None:
        header.append("familiarity")
        numbers.append(predictions.familiarity.tolist())
    rows = zip(*columns.values(), *map(_numbers, numbers), strict=True)
    file = io.StringIO()
    csv.writer(file, quoting=csv.QUOTE_NONNUMERIC).writerows([header, *rows])
    return spreadsheet_bytes(file.getvalue())


def _text(name: str) -> str:
    return escaped(printable(name))


def _numbers(values: list[float]) -> list[float]:
    return [round(value, 6) for value in values]
