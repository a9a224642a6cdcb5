"""Lays out tables: as aligned text for a terminal, and as a CSV file."""

import csv
import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from rich.cells import cell_len

from mct_tf.io.files.text_files import escape_formula, spreadsheet_bytes
from mct_tf.utils.errors import printable

COLUMN_GAP = "  "
# Probabilities are float32, so further digits would be noise.
CSV_DIGITS = 6


def text_table(rows: Sequence[Sequence[str]]) -> str:
    """Returns one line for each row. No line is wrapped or cut, so that paths can be copied."""
    rows = [[printable(cell) for cell in row] for row in rows]
    # `cell_len` counts terminal cells, of which a Chinese character takes two.
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        padded = [cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        lines.append(COLUMN_GAP.join(padded).rstrip())
    return "\n".join(lines)


def csv_bytes(columns: Sequence[tuple[str, Any]]) -> bytes:
    """Returns a CSV file that a spreadsheet opens correctly, and in which no text becomes a formula.

    Args:
        columns: The heading and the values of each column.
    """
    file = io.StringIO()
    writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow([printable(heading) for heading, _ in columns])
    for row in zip(*(values for _, values in columns), strict=True):
        writer.writerow([_csv_cell(value) for value in row])
    return spreadsheet_bytes(file.getvalue())


def _csv_cell(value: Any) -> str | float:
    if value is None:
        return ""
    if isinstance(value, str):
        return escape_formula(printable(value))
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, int | np.integer):
        return int(value)
    return round(float(value), CSV_DIGITS)
