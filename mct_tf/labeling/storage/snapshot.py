"""The page's labels file as it was read at one moment, with the photo that each row meant at that moment.

The rows are read by the same code as for `--support`, so the page and the commands agree. Only the header is stricter:
the page must know for certain which cells to write.
"""

import dataclasses
import functools
from pathlib import Path
from typing import NamedTuple

from mct_tf.io.files.identity import FINGERPRINT_COLUMN, fingerprint_of, has_fingerprint
from mct_tf.io.files.text_files import decode_text
from mct_tf.io.tables.formats.rows import Row
from mct_tf.io.tables.labels_file import NO_CLASS, read_rows
from mct_tf.io.tables.paths.locating import Locator
from mct_tf.io.tables.photos.fingerprint_cells import UnsavedCells, format_fingerprint_cell, parse_fingerprint_cell
from mct_tf.io.tables.photos.matching import Match, match_rows
from mct_tf.io.tables.table import Table, headed_table
from mct_tf.labeling.storage.file_stamps import Stamp, read_stamp
from mct_tf.utils.errors import InputError, pluralize, short_list

PATH_COLUMN = "path"
LABEL_COLUMN = "label"


class RowPhoto(NamedTuple):
    """What is known about the photo of one row."""

    match: Match
    # The photo's fingerprint in the current version. None if the row has no photo, or if that cannot be read.
    fingerprint: str | None = None
    # The state of the file when the row was matched to it.
    stamp: Stamp | None = None


class LabeledPhoto(NamedTuple):
    label: str
    path_cell: str
    fingerprint: str | None
    stamp: Stamp | None
    former_folder: str | None


class _ParsedText(NamedTuple):
    lines: list[str]
    header: Row
    table: Table


@dataclasses.dataclass(frozen=True, eq=False)
class Snapshot:
    """The content of the labels file, and what it means.

    Attributes:
        content: The bytes of the file. They are empty if there is no file yet.
        lines: Its text. `editing.py` writes back unchanged the lines that are no rows, such as titles and comments.
        header: The row of headings.
        table: The rows below the header.
        row_photos: The photo of each of those rows.
        labeled: By canonical path, each photo whose rows agree on a label.
        problems: Messages for the page.
        is_faulty: Whether `--support` would refuse the file.
    """

    content: bytes
    lines: list[str]
    header: Row
    table: Table
    row_photos: list[RowPhoto]
    labeled: dict[str, LabeledPhoto]
    problems: list[str]
    is_faulty: bool

    @functools.cached_property
    def dead_row_count(self) -> int:
        rows = zip(self.table.rows, self.row_photos, strict=True)
        return sum(self.is_dead(row, photo) for row, photo in rows)

    def is_dead(self, row: Row, photo: RowPhoto) -> bool:
        """Returns whether the row gives a class to a photo that is gone."""
        label = row.cell(self.header.headings.index(LABEL_COLUMN))
        return photo.match.is_gone and label not in ("", NO_CLASS)

    @functools.cached_property
    def unsaved_cells(self) -> UnsavedCells:
        """A fingerprint cell for each row that has a photo but no fingerprint in the file."""
        cells = {}
        for row, photo in zip(self.table.rows, self.row_photos, strict=True):
            path_cell = row.cell(self.table.image_column)
            if photo.fingerprint and not fingerprint_text(self.table, row):
                cells[path_and_label(self.table, row)] = format_fingerprint_cell(photo.fingerprint, path_cell)
        return cells

    @functools.cached_property
    def lacks_fingerprints(self) -> bool:
        """Whether some row has a photo, but no fingerprint of the current version in the file."""
        for row, photo in zip(self.table.rows, self.row_photos, strict=True):
            if photo.fingerprint and not fingerprint_text(self.table, row).startswith(photo.fingerprint):
                return True
        return False


def fingerprint_text(table: Table, row: Row) -> str:
    """Returns the row's fingerprint cell, which is empty if the file has no such column."""
    column = table.column(FINGERPRINT_COLUMN)
    return "" if column is None else row.cell(column)


def path_and_label(table: Table, row: Row) -> tuple[str, str]:
    """Returns the key of a row in `UnsavedCells`."""
    label_column = table.column(LABEL_COLUMN)
    assert label_column is not None  # `_parse` has checked the header.
    return row.cell(table.image_column), row.cell(label_column)


def read_snapshot(path: Path, content: bytes, unsaved_cells: UnsavedCells) -> Snapshot:
    """Parses the content of the labels file at `path`, and looks on the disk for the photo of each row.

    Args:
        path: The labels file.
        content: Its bytes.
        unsaved_cells: As for `match_rows`.

    Raises:
        InputError: If the page could not add rows to this file.
    """
    locate = Locator(path)
    parsed = _parse(path, content, locate)
    matches = match_rows(parsed.table, locate, unsaved_cells)
    # New rows start at the file's folder, and the next write would turn any guess about the others into a fact.
    if matches.is_elsewhere:
        raise InputError(
            f"The paths in {path} lead to no photo from its own folder, so the page cannot add to it. Correct "
            "them, or give the file as --support and name a new one with --labels."
        )
    row_photos = []
    for row, match in zip(parsed.table.rows, matches.rows, strict=True):
        cell_text = fingerprint_text(parsed.table, row) or unsaved_cells.get(path_and_label(parsed.table, row), "")
        row_photos.append(_identify_photo(match, cell_text))
    return _build_snapshot(path, content, parsed, row_photos, matches.notes)


def snapshot_with_known_photos(path: Path, content: bytes, row_photos: list[RowPhoto]) -> Snapshot | None:
    """Parses content that the page has just made, without a look at the photos, which would slow down every label.

    Returns None if the text does not have exactly one row for each of `row_photos`.
    """
    parsed = _parse(path, content, Locator(path))
    if len(parsed.table.rows) != len(row_photos):
        return None
    return _build_snapshot(path, content, parsed, row_photos, notes=[])


def extended_snapshot(
    path: Path, snapshot: Snapshot, content: bytes, lines: list[str], row_photos: list[RowPhoto]
) -> Snapshot | None:
    """Does what `snapshot_with_known_photos` does for content that only adds lines, and parses only those."""
    header_line = snapshot.lines[snapshot.header.line - 1]
    added = snapshot_with_known_photos(path, "\n".join([header_line, *lines]).encode(), row_photos)
    if added is None or added.problems:
        return None
    offset = len(snapshot.lines) - 1
    rows = [row._replace(line=row.line + offset, end=row.end + offset) for row in added.table.rows]
    return dataclasses.replace(
        snapshot,
        content=content,
        lines=snapshot.lines + lines,
        table=snapshot.table._replace(rows=snapshot.table.rows + rows),
        row_photos=snapshot.row_photos + row_photos,
        labeled=snapshot.labeled | added.labeled,
    )


def _parse(path: Path, content: bytes, locate: Locator) -> _ParsedText:
    text = decode_text(path, content, guess_encoding=True).rstrip("\n")
    if not text.strip():
        text = f"{PATH_COLUMN},{LABEL_COLUMN}"
    table = headed_table(path, text, (PATH_COLUMN, LABEL_COLUMN), locate)
    if table is None or table.header is None:
        raise InputError(
            f"{path} needs a header with one column `path` and one `label`. "
            "To start from a file of another kind, give it as --support, and name a new file with --labels."
        )
    return _ParsedText(text.split("\n"), table.header, table)


def _identify_photo(match: Match, cell_text: str) -> RowPhoto:
    """Takes the fingerprint of a row's photo. A row that has a fingerprint never gets that of another photo."""
    if match.image is None:
        return RowPhoto(match)
    stamp = read_stamp(match.image)
    fingerprint = fingerprint_of(match.image)
    cell = parse_fingerprint_cell(cell_text)
    # The file may have been replaced in the moment since it was matched.
    if cell and cell.fingerprint != fingerprint and not has_fingerprint(match.image, cell.fingerprint):
        fingerprint = None
    return RowPhoto(match, fingerprint, stamp)


def _build_snapshot(
    path: Path, content: bytes, parsed: _ParsedText, row_photos: list[RowPhoto], notes: list[str]
) -> Snapshot:
    table = parsed.table
    label_column = parsed.header.headings.index(LABEL_COLUMN)

    def labels_in_row(row: Row) -> list[str]:
        label = row.cell(label_column)
        return [label] if label else []

    entries, faults = read_rows(table, labels_in_row, [photo.match for photo in row_photos])
    labeled = {}
    for row, photo in zip(table.rows, row_photos, strict=True):
        if photo.match.image in entries:
            labeled[photo.match.place] = LabeledPhoto(
                label=entries[photo.match.image].label,
                path_cell=row.cell(table.image_column),
                fingerprint=photo.fingerprint,
                stamp=photo.stamp,
                former_folder=entries[photo.match.image].former_folder,
            )
    problems = list(notes)
    if faults:
        count = pluralize(len(faults), "row")
        problems.append(f"{path.name} has {count} to correct or remove, as --support needs: {short_list(faults)}.")
    return Snapshot(
        content=content,
        lines=parsed.lines,
        header=parsed.header,
        table=table,
        row_photos=row_photos,
        labeled=labeled,
        problems=problems,
        is_faulty=bool(faults),
    )
