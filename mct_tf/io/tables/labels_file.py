"""Reads a labels file: returns each image with its label, or one error that lists every faulty row."""

import ast
import contextlib
import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import NamedTuple

from mct_tf.io.files.finding import normalize_name
from mct_tf.io.files.identity import FINGERPRINT_COLUMN
from mct_tf.io.files.text_files import trim
from mct_tf.io.files.tiff_pages import warn_of_further_pages
from mct_tf.io.tables.formats import label_studio
from mct_tf.io.tables.formats.rows import Row
from mct_tf.io.tables.formats.unsupported import explain_unsupported
from mct_tf.io.tables.label_columns import LabelColumns, choose_columns, find_columns
from mct_tf.io.tables.paths.locating import Locator
from mct_tf.io.tables.photos.matching import Match, Matches, match_rows
from mct_tf.io.tables.split_names import parse_split_name
from mct_tf.io.tables.table import Table, read_table
from mct_tf.utils.errors import InputError, list_all, pluralize, short_list, warn

# This is the label of an image that the user has marked as belonging to none of the classes.
NO_CLASS = "(none)"
# In a labels file for a tagger, this joins the labels of one image.
LABEL_SEPARATOR = ";"
TAG_HINT = "To give a photo several labels, use `mct tag` (mct_tf.Tagger)."
# Hugging Face and scikit-learn give an unlabeled example the number -1. pandas may write it as a float.
MINUS_ONE = frozenset({"-1", "-1.0"})
# These are what Python prints for a missing value.
MISSING_VALUE_TEXTS = frozenset({"nan", "NaN", "<NA>"})
# People join several classes in one cell with punctuation, or with spaces alone.
CLASS_SEPARATORS = (re.compile(r"\s*(?:[;,|+&/]|\band\b)\s*"), re.compile(r"\s+"))
# The warning of such cells lists enough rows for them to be corrected in one pass.
MAX_JOINED_LABELS_IN_WARNING = 20

# Such a function returns a row's labels, or None if the row holds something other than classes.
LabelReader = Callable[[Row], list[str] | None]


class Entry(NamedTuple):
    """What a labels file says about one image."""

    label: str
    split: str | None  # It is "train", "val" or "test" if the file has a column of splits.
    former_folder: str | None = None  # The name of the folder in the row's path, if the image has left that path.


class ParsedLabels(NamedTuple):
    entries: dict[Path, Entry]  # It has each image whose rows agree on one label, in the order of the rows.
    problems: list[str]  # There is one for each faulty row.
    warnings: list[str]


def read_labels(path: Path, label_column: str | None = None) -> dict[Path, Entry]:
    """Reads a labels file of any supported format, and warns of whatever was guessed or left out.

    Args:
        path: The file, which may be inside a zip archive.
        label_column: The heading of the column of labels. By default the column is found as `label_columns` describes.

    Returns:
        Each image that has a label, in the order of the rows. The label may be `NO_CLASS`.

    Raises:
        InputError: If the file cannot be understood, lacks that column or has faulty rows.
    """
    entries, problems, warnings = parse_labels_file(path, label_column)
    _report(path, problems, warnings)
    warn_of_further_pages(entries)
    return entries


def read_label_sets(path: Path, label_column: str | None = None) -> dict[Path, list[str]]:
    """Does what `read_labels` does, for images that may have several labels.

    The labels of an image may be in one cell, joined by `;`, or in several rows. `NO_CLASS` gives an empty list.
    """
    table, matches, columns, read_row_labels = _open_labels(path, label_column)
    label_sets: dict[Path, set[str]] = {}
    images_by_place: dict[str, Path] = {}
    problems = []
    for row, match in zip(table.rows, matches.rows, strict=True):
        cells = read_row_labels(row)
        problem = _describe_malformed_row(table, row, cells, most_labels=None)
        labels = {normalize_name(trim(part)) for cell in cells or () for part in _split_cell(cell)} - {""}
        if problem is None and labels and not (labels == {NO_CLASS} and match.is_gone):
            problem = match.fault
            if match.image:
                image = images_by_place.setdefault(match.place, match.image)
                label_sets.setdefault(image, set()).update(labels - {NO_CLASS})
        if problem:
            problems.append(f"{table.unit} {row.line}: {problem}")

    all_labels = set().union(*label_sets.values())
    with_commas = [label for label in sorted(all_labels) if "," in label and _joins_classes(label, all_labels)]
    warnings = [
        *matches.notes,
        columns.warning,
        _describe_unlabeled_rows(path, table, read_row_labels),
        describe_placeholder_labels(all_labels, source=str(path)),
    ]
    if with_commas:
        warnings.append(f"In {path}, {with_commas[0]!r} is taken for one label. Join several labels with `;`.")
    _report(path, problems, [warning for warning in warnings if warning])
    warn_of_further_pages(label_sets)
    return {image: sorted(labels) for image, labels in label_sets.items()}


def read_images_only(path: Path) -> list[Path]:
    """Returns the image of every row, for a caller that can do without the labels. It raises as `read_labels` does."""
    table, matches = _read_and_match(path, label_column=None)
    entries, problems = read_rows(table, lambda row: ["any label"], matches.rows)
    _report(path, problems, matches.notes)
    warn_of_further_pages(entries)
    return list(entries)


def parse_labels_file(path: Path, label_column: str | None = None) -> ParsedLabels:
    """Does the work of `read_labels`, but returns the faulty rows and the warnings instead of reporting them."""
    table, matches, columns, read_row_labels = _open_labels(path, label_column)
    entries, problems = read_rows(table, read_row_labels, matches.rows, columns.split)
    warnings = [
        *matches.notes,
        columns.warning,
        _describe_unlabeled_rows(path, table, read_row_labels),
        _describe_joined_labels(path, table, read_row_labels),
        describe_placeholder_labels({entry.label for entry in entries.values()}, source=str(path)),
    ]
    return ParsedLabels(entries, problems, [warning for warning in warnings if warning])


def read_rows(
    table: Table, read_row_labels: LabelReader, matches: list[Match], split_column: int | None = None
) -> tuple[dict[Path, Entry], list[str]]:
    """Pairs each row's image with its label.

    Args:
        table: The rows.
        read_row_labels: Returns the labels of one row.
        matches: The image of each row.
        split_column: The column that says train, val or test, if there is one.

    Returns:
        The entry of each image whose rows agree on one label, and a description of each faulty row.
    """
    entries: dict[Path, Entry] = {}
    problems = []
    disputed_images = set()
    # Two rows may spell the path of one image differently, so rows are compared by canonical path.
    first_mentions: dict[str, tuple[Path, Row]] = {}
    for row, match in zip(table.rows, matches, strict=True):
        labels = read_row_labels(row)
        problem = _describe_malformed_row(table, row, labels)
        if problem is None:
            label = normalize_name(trim(labels[0])) if labels else ""
            # A photo that was marked as junk and then deleted is not missed.
            if not label or (label == NO_CLASS and match.is_gone):
                continue
            problem = match.fault
            if match.image:
                image, first_row = first_mentions.setdefault(match.place, (match.image, row))
                split = None if split_column is None else parse_split_name(row.cell(split_column))
                former_folder = Path(row.cell(table.image_column)).parent.name if match.is_moved else None
                entry = Entry(label, split, former_folder and normalize_name(former_folder))
                first_label = entries.setdefault(image, entry).label
                if label != first_label:
                    disputed_images.add(image)
                    name = row.cell(table.image_column)
                    problem = f"{name} is {label!r}, but {first_label!r} in {table.unit} {first_row.line}"
                    problem += f". {TAG_HINT}" if NO_CLASS not in (label, first_label) else ""
        if problem:
            problems.append(f"{table.unit} {row.line}: {problem}")
    for image in disputed_images:
        del entries[image]
    return entries, problems


def has_column(path: Path, heading: str) -> bool:
    """Returns whether a labels file has a column with this heading."""
    table = read_table(path, Locator(path))
    return table is not None and bool(find_columns(table, heading))


def column_or_default(path: Path, label_column: str | None) -> str | None:
    """Returns the heading to read in one of several files, of which not all need to have `label_column`.

    A file without that column is read by its column `label`, as a file of corrections has it. No other column is
    guessed, since the user has said that the choice matters.
    """
    if label_column is None:
        return None
    table = read_table(path, Locator(path))
    if table is None or find_columns(table, label_column) or not find_columns(table, "label"):
        return label_column
    is_from_labeling_page = table.column(FINGERPRINT_COLUMN) is not None
    if not is_from_labeling_page:
        warn(f"{path} has no column {label_column!r}, so its labels are taken from the column 'label'.")
    return "label"


def describe_placeholder_labels(classes: Collection[str], source: str) -> str | None:
    """Returns a warning if some classes have names that programs write in place of a missing label."""
    placeholders = MISSING_VALUE_TEXTS.intersection(classes)
    if _is_minus_one_a_placeholder(classes):
        placeholders |= MINUS_ONE.intersection(classes)
    if not placeholders:
        return None
    names = short_list([repr(name) for name in sorted(placeholders)])
    return f"In {source}, {names} is taken for a class. If it means that an image has no label, leave that label empty."


def _open_labels(path: Path, label_column: str | None) -> tuple[Table, Matches, LabelColumns, LabelReader]:
    table, matches = _read_and_match(path, label_column)
    columns = choose_columns(path, table, label_column)
    read_row_labels = _label_reader(path, table, columns)
    if label_column is None:
        read_row_labels = _only_annotated_rows(table, read_row_labels)
    return table, matches, columns, read_row_labels


def _split_cell(cell: str) -> list[str]:
    """Returns the labels that a cell joins by `;`, or that pandas wrote as a list such as ['cat', 'dog']."""
    if cell.startswith("[") and cell.endswith("]"):
        with contextlib.suppress(ValueError, SyntaxError, RecursionError, MemoryError):
            return [str(label) for label in ast.literal_eval(cell)] or [NO_CLASS]
    return cell.split(LABEL_SEPARATOR)


def _read_and_match(path: Path, label_column: str | None) -> tuple[Table, Matches]:
    """Returns a file's table and the image of each row."""
    locator = Locator(path)
    try:
        table = read_table(path, locator)
    except InputError:
        _refuse_if_unsupported(path)
        raise
    if table is None:
        _refuse_if_unsupported(path)
        raise InputError(
            f"{path} names no image in or below its folder. A labels file has a row for each image, such as "
            "`photos/1.jpg,cat`."
        )
    matches = match_rows(table, locator)
    # Camtrap DP's media.csv does name images, but none of its columns holds labels.
    is_bare_media_table = find_columns(table, "mediaID") and not find_columns(table, label_column or "label")
    if is_bare_media_table or not any(match.image for match in matches.rows):
        _refuse_if_unsupported(path)
    return table, matches


def _report(path: Path, problems: list[str], warnings: list[str]) -> None:
    if problems:
        raise InputError(f"{path} has {pluralize(len(problems), 'row')} to correct or remove:{list_all(problems)}")
    for message in warnings:
        warn(message)


def _is_minus_one_a_placeholder(classes: Collection[str]) -> bool:
    """Returns False if -1 and 1 are the only classes, as they are in the convention for two classes."""
    other_classes = set(classes) - MINUS_ONE
    return other_classes not in ({"1"}, {"+1"}, {"1.0"})


def _refuse_if_unsupported(path: Path) -> None:
    explanation = explain_unsupported(path)
    if explanation:
        raise InputError(explanation)


def _label_reader(path: Path, table: Table, columns: LabelColumns) -> LabelReader:
    """Returns the function that reads a row's labels. In Hugging Face's metadata, it takes -1 for no label."""
    is_hugging_face_metadata = path.stem.lower() == "metadata"
    if not is_hugging_face_metadata or columns.label is None:
        return columns.labels
    if not _is_minus_one_a_placeholder([cell for cell in table.cells(columns.label) if cell]):
        return columns.labels

    def read_without_minus_one(row: Row) -> list[str] | None:
        labels = columns.labels(row)
        return None if labels is None else [label for label in labels if label not in MINUS_ONE]

    return read_without_minus_one


def _only_annotated_rows(table: Table, read_row_labels: LabelReader) -> LabelReader:
    """Returns a reader that, in an export of Label Studio, gives no label to a task that nobody annotated.

    An answer overwrites imported data of the same name. In such a task that data is still there, and would pass for an
    answer.
    """
    id_column = table.column(label_studio.ANNOTATION_ID)
    if id_column is None or table.column("annotator") is None:
        return read_row_labels
    return lambda row: read_row_labels(row) if row.cell(id_column) else []


def _describe_malformed_row(
    table: Table, row: Row, labels: list[str] | None, most_labels: int | None = 1
) -> str | None:
    name = row.cell(table.image_column)
    if table.header and any(row.cells[len(table.header.cells) :]):
        return "it has more cells than the header. Put text with a comma in quotes"
    if labels is None:
        return f"{name} has regions or other data in place of one class for the whole image"
    if most_labels is not None and len(labels) > most_labels:
        return f"{name} has several classes, {short_list(labels)}, but may have one. {TAG_HINT}"
    return None


def _describe_unlabeled_rows(path: Path, table: Table, read_row_labels: LabelReader) -> str | None:
    lines = [row.line for row in table.rows if read_row_labels(row) == []]
    if not lines:
        return None
    return f"Passing over {pluralize(len(lines), 'row')} without a label in {path}: {table.unit} {short_list(lines)}."


def _describe_joined_labels(path: Path, table: Table, read_row_labels: LabelReader) -> str | None:
    """Returns a warning of labels such as "cat;dog", where "cat" and "dog" are classes too."""
    lines_and_labels: list[tuple[int, str]] = []
    for row in table.rows:
        lines_and_labels.extend((row.line, label) for label in read_row_labels(row) or ())
    classes = {label for _, label in lines_and_labels}
    joined_labels = {label for label in classes if _joins_classes(label, classes)}
    if not joined_labels:
        return None
    mentions = [f"{label!r} in {table.unit} {line}" for line, label in lines_and_labels if label in joined_labels]
    return (
        f"{path} has labels that join other classes, and each is a class of its own: "
        f"{short_list(mentions, MAX_JOINED_LABELS_IN_WARNING)}. "
        f"An image can have only one class, so correct or remove those rows unless that is meant. {TAG_HINT}"
    )


def _joins_classes(label: str, classes: set[str]) -> bool:
    bare_label = label.strip("[]()").replace("'", "")  # pandas writes a list as ['cat', 'dog'].
    for separator in CLASS_SEPARATORS:
        names = set(separator.split(bare_label))
        if len(names) > 1 and names <= classes:
            return True
    return False
