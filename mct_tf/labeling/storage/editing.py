"""Makes the new content of the labels file from a snapshot and the user's changes.

Whatever the page does not understand is written back as it was: titles, comments, further columns and the delimiter.
A row stays with its photo for life. Its path and fingerprint are brought up to date, but never given to another photo.
"""

import csv
import functools
import io
import os
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from mct_tf.io.files.identity import FINGERPRINT_COLUMN, fingerprint_of, hash_file, parse_fingerprint
from mct_tf.io.files.places import canonical_path
from mct_tf.io.files.text_files import escape_formula, spreadsheet_bytes, trim
from mct_tf.io.tables.formats.rows import Row
from mct_tf.io.tables.photos.fingerprint_cells import UnsavedCells, format_fingerprint_cell, parse_fingerprint_cell
from mct_tf.io.tables.photos.matching import Match
from mct_tf.labeling.storage.file_stamps import read_stamp
from mct_tf.labeling.storage.snapshot import (
    LABEL_COLUMN,
    PATH_COLUMN,
    RowPhoto,
    Snapshot,
    extended_snapshot,
    path_and_label,
)
from mct_tf.utils.errors import InputError, is_valid_text


class EditedFile(NamedTuple):
    content: bytes
    # The photo of each row of the new content, or None if the rows must be matched to their photos again.
    row_photos: list[RowPhoto] | None


class _LabelChange(NamedTuple):
    image: Path
    photo: RowPhoto
    label: str | None


def edit_labels(
    path: Path,
    snapshot: Snapshot,
    labels: Mapping[Path, str | None],
    unsaved_cells: UnsavedCells,
    drop_dead_rows: bool,
) -> EditedFile:
    """Returns the content of the labels file after some changes.

    Args:
        path: The labels file.
        snapshot: Its present content.
        labels: The new label of each photo. None takes a photo's label away.
        unsaved_cells: The fingerprint cells for the rows that have none.
        drop_dead_rows: Whether to remove the rows that give a class to a photo that is gone.

    Raises:
        InputError: If a photo's name cannot be written in a CSV file.
    """
    changes = {}
    for image, label in labels.items():
        match = Match(image, canonical_path(image))
        changes[match.place] = _LabelChange(image, RowPhoto(match, fingerprint_of(image), read_stamp(image)), label)

    @functools.cache
    def changed_hashes(version: int) -> set[str | None]:
        return {hash_file(image, version) for image in labels}

    def is_copy_of_changed_photo(fingerprint_text: str) -> bool:
        cell = parse_fingerprint_cell(fingerprint_text.strip())
        if cell is None:
            return False
        version, photo_hash = parse_fingerprint(cell.fingerprint)
        return photo_hash in changed_hashes(version)

    editor = _Editor(path, snapshot)
    places_with_rows = set()
    for row, photo in zip(snapshot.table.rows, snapshot.row_photos, strict=True):
        cells = editor.read_cells(row, unsaved_cells)
        change = changes.get(photo.match.place)
        if change and _is_same_photo(photo, change.photo):
            places_with_rows.add(photo.match.place)
            editor.set_photo(cells, change.photo)
            editor.write_row(row, editor.with_label(cells, change.label), change.photo)
        elif drop_dead_rows and snapshot.is_dead(row, photo):
            editor.write_row(row, None, photo)
        elif photo.match.is_gone and is_copy_of_changed_photo(cells[editor.fingerprint_column]):
            # The row of a deleted copy would find the changed photo by its fingerprint, and bring its old label back.
            editor.write_row(row, editor.with_label(cells, None), photo)
        else:
            editor.refresh_photo(row, cells, photo)
            editor.write_row(row, cells, photo)

    for place, change in changes.items():
        if change.label and place not in places_with_rows:
            editor.append_row(change.label, change.photo)

    # Labeling a photo that has taken another's name changes what is wrong with the other's row.
    labels_a_namesake = any(
        photo.match.place in changes and not _is_same_photo(photo, changes[photo.match.place].photo)
        for photo in snapshot.row_photos
    )
    return EditedFile(editor.content(), None if labels_a_namesake else editor.row_photos)


def append_labels(path: Path, snapshot: Snapshot, labels: Mapping[Path, str]) -> Snapshot | None:
    """Returns the snapshot with a row for each of some photos that have none, without looking at the other rows.

    The file must have a column of fingerprints. The result is None if the new rows do not read back one for one.
    """
    editor = _Editor(path, snapshot)
    for image, label in labels.items():
        photo = RowPhoto(Match(image, canonical_path(image)), fingerprint_of(image), read_stamp(image))
        editor.append_row(label, photo)
    return extended_snapshot(path, snapshot, editor.content(), editor.appended_lines, editor.row_photos)


def _is_same_photo(row_photo: RowPhoto, changed_photo: RowPhoto) -> bool:
    """Returns whether a row is about the changed photo, given that both have the same canonical path."""
    if row_photo.match.image is None:
        return False
    return row_photo.fingerprint == changed_photo.fingerprint


class _Editor:
    """Holds the lines of the file while its rows are replaced, removed and added.

    Attributes:
        row_photos: The photo of each row that has been written so far.
        appended_lines: The lines of the new rows.
    """

    def __init__(self, path: Path, snapshot: Snapshot) -> None:
        self._folder = path.parent
        self._table = snapshot.table
        # A removed line becomes None, so that the line numbers of the rows stay valid.
        self._lines: list[str | None] = list(snapshot.lines)
        self.row_photos: list[RowPhoto] = []
        self.appended_lines: list[str] = []

        header = snapshot.header
        headings = list(header.headings)
        self._old_width = len(headings)
        if FINGERPRINT_COLUMN not in headings:
            headings.append(FINGERPRINT_COLUMN)
            self._replace_lines(header, [*header.raw, FINGERPRINT_COLUMN])
        self._width = len(headings)
        self._path_column = headings.index(PATH_COLUMN)
        self._label_column = headings.index(LABEL_COLUMN)
        self.fingerprint_column = headings.index(FINGERPRINT_COLUMN)

    def read_cells(self, row: Row, unsaved_cells: UnsavedCells) -> list[str]:
        """Returns the row's cells, one for each heading. Any surplus cells stay surplus, after those."""
        cells = row.raw[: self._old_width]
        cells += [""] * (self._width - len(cells))
        if not cells[self.fingerprint_column].strip():
            cells[self.fingerprint_column] = unsaved_cells.get(path_and_label(self._table, row), "")
        return cells + row.raw[self._old_width :]

    def with_label(self, cells: list[str], label: str | None) -> list[str] | None:
        """Returns the cells with this label, or None if the row then holds neither a label nor a note."""
        cells[self._label_column] = escape_formula(label or "")
        photo_columns = (self._path_column, self.fingerprint_column)
        has_content = any(cell for column, cell in enumerate(cells) if column not in photo_columns)
        return cells if has_content else None

    def set_photo(self, cells: list[str], photo: RowPhoto) -> None:
        """Writes the photo's present path and its fingerprint into the cells."""
        assert photo.match.image is not None
        path_cell = relative_path(self._folder, photo.match.image)
        cells[self._path_column] = escape_formula(path_cell)
        if photo.fingerprint:
            cells[self.fingerprint_column] = format_fingerprint_cell(photo.fingerprint, path_cell)

    def refresh_photo(self, row: Row, cells: list[str], photo: RowPhoto) -> None:
        """Brings the path and the fingerprint of an unchanged row up to date. A path that is right keeps its form."""
        if photo.fingerprint is None:
            return
        path_cell = row.cell(self._path_column)
        if self._folder / path_cell == photo.match.image:
            cells[self.fingerprint_column] = format_fingerprint_cell(photo.fingerprint, path_cell)
        else:
            self.set_photo(cells, photo)

    def write_row(self, row: Row, cells: list[str] | None, photo: RowPhoto) -> None:
        """Replaces a row by these cells, or removes it if they are None."""
        if cells is not None:
            self.row_photos.append(photo)
        if cells != row.raw:
            self._replace_lines(row, cells)

    def append_row(self, label: str, photo: RowPhoto) -> None:
        cells = [""] * self._width
        cells[self._label_column] = escape_formula(label)
        self.set_photo(cells, photo)
        self.appended_lines.append(self._format_line(cells))
        self.row_photos.append(photo)

    def content(self) -> bytes:
        lines = [line for line in self._lines if line is not None]
        return spreadsheet_bytes("\r\n".join([*lines, *self.appended_lines, ""]))

    def _replace_lines(self, row: Row, cells: list[str] | None) -> None:
        """Replaces all the lines of a row, which has several if a note in it has line breaks."""
        for line_number in range(row.line, row.end + 1):
            self._lines[line_number - 1] = None
        if cells is not None:
            self._lines[row.line - 1] = self._format_line(cells)

    def _format_line(self, cells: list[str]) -> str:
        text = io.StringIO()
        csv.writer(text, delimiter=self._table.delimiter).writerow(cells)
        return text.getvalue().removesuffix("\r\n")


def relative_path(folder: Path, image: Path) -> str:
    """Returns the path of an image from the labels file's folder, so that the two can be moved together."""
    place = canonical_path(image)
    try:
        path = Path(os.path.relpath(image, folder)).as_posix()
        if canonical_path(folder / path) != place:  # From a linked folder, `..` leads somewhere else.
            path = Path(os.path.relpath(place, folder.resolve())).as_posix()
    except ValueError:  # They are on two drives.
        path = Path(place).as_posix()
    # A reader would take the row for a comment, or trim the start of the path.
    if path.startswith("#") or not trim(path[0]):
        path = f"./{path}"
    if path != trim(path) or "\r" in path or "\n" in path or not is_valid_text(path):
        raise InputError(f"The name {path!r} cannot be written in a labels file. Rename the photo.")
    return path
