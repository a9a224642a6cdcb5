"""The `path,label` file. Other tabs, programs and spreadsheets may write it too, so each change reads it afresh."""

import contextlib
import csv
import dataclasses
import io
import itertools
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import filelock

from mct_tf.pipelines.images.finding import class_name
from mct_tf.pipelines.labels.examples import place_of
from mct_tf.pipelines.labels.labels_file import NONE
from mct_tf.pipelines.labels.locating import Locator
from mct_tf.utils.archives import read_bytes
from mct_tf.utils.atomic import replacing
from mct_tf.utils.errors import InputError, counted, name_some
from mct_tf.utils.spreadsheet_cells import escaped, spreadsheet_bytes, unescaped
from mct_tf.utils.text_files import decoded

HEADER = ["path", "label"]
MOST_TITLE_LINES = 20
SECONDS_TO_WAIT = 10


class ConflictError(InputError):
    """A label is no longer what the user saw when they changed it."""


@dataclasses.dataclass
class Sheet:
    """The file as it was read. Rows and columns that mean nothing here are written back as they were."""

    content: bytes
    preamble: str  # The lines above the header, such as a title.
    delimiter: str
    rows: list[list[str]]
    columns: tuple[int, int]  # Of the path and the label.
    lines: dict[str, list[int]] = dataclasses.field(default_factory=dict)  # Each image's rows, by its place.
    labels: dict[str, str] = dataclasses.field(default_factory=dict)  # By place.
    problems: list[str] = dataclasses.field(default_factory=list)

    def cell(self, line: int, column: int) -> str:
        return unescaped("".join(self.rows[line][column : column + 1]).strip())


class LabelStore:
    """Images are known by their `place_of`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._places: dict[str, str] = {}  # By the name in a row.
        self._sheet: Sheet | None = None

    def read(self) -> Sheet:
        content = self._content()
        if self._sheet is None or self._sheet.content != content:
            self._sheet = self._located(self._parsed(content))
        return self._sheet

    @contextlib.contextmanager
    def locked(self) -> Iterator[Sheet]:
        """The present content, which no other `mct label` changes meanwhile."""
        file = self.path.resolve()
        lock = filelock.FileLock(file.with_name(f".{file.name}.lock"), SECONDS_TO_WAIT)
        try:
            lock.acquire()
        except OSError as error:
            raise InputError(f"Cannot write {self.path}: {error.strerror or 'another program holds it'}.") from error
        try:
            yield self.read()
        finally:
            lock.release()

    def write(self, sheet: Sheet, labels: Mapping[Path, str | None]) -> None:
        """Call it while `locked`. None takes an image's label away."""
        rows: list[list[str] | None] = list(sheet.rows)
        for image, label in labels.items():
            place = place_of(image)
            for line in sheet.lines.get(place, ()):
                rows[line] = _relabeled(sheet.rows[line], sheet, label)
            if label and place not in sheet.lines:
                row = [""] * len(sheet.rows[0])
                row[sheet.columns[0]] = escaped(self._name(image))
                rows.append(_relabeled(row, sheet, label))
        text = io.StringIO()
        csv.writer(text, delimiter=sheet.delimiter).writerows(row for row in rows if row is not None)
        with replacing(self.path.resolve()) as partial:
            partial.write_bytes(spreadsheet_bytes(sheet.preamble + text.getvalue()))
            if sheet.content:
                shutil.copymode(self.path, partial)
            if self._content() != sheet.content:  # A spreadsheet takes no lock.
                raise ConflictError(f"Another program has just changed {self.path}. Please do that again.")

    def _content(self) -> bytes:
        return read_bytes(self.path) if self.path.exists() else b""

    def _parsed(self, content: bytes) -> Sheet:
        text = decoded(self.path, content, guess_encoding=True).lstrip()
        if not text:
            return Sheet(content, "", ",", [HEADER], (0, 1))
        lines = text.split("\n")
        for top, delimiter in itertools.product(range(min(len(lines), MOST_TITLE_LINES)), ",;\t"):
            headings = [cell.strip(' "').lower() for cell in lines[top].split(delimiter)]
            if all(headings.count(name) == 1 for name in HEADER):
                reader = csv.reader(io.StringIO("\n".join(lines[top:])), delimiter=delimiter, strict=True)
                try:
                    rows = list(reader)
                except csv.Error as error:
                    raise InputError(f"{self.path}, line {top + reader.line_num}: not valid CSV: {error}.") from error
                preamble = "".join(f"{line}\r\n" for line in lines[:top])
                return Sheet(content, preamble, delimiter, rows, (headings.index("path"), headings.index("label")))
        raise InputError(
            f"{self.path} needs a header with one column `path` and one `label`. "
            "To start from a file of another kind, give it as --support, and name a new file with --labels."
        )

    def _located(self, sheet: Sheet) -> Sheet:
        locate, missing, ragged = Locator(self.path), [], []
        for line in range(1, len(sheet.rows)):
            name, label = (sheet.cell(line, column) for column in sheet.columns)
            if name not in self._places and name and len(found := locate.in_place(name)) == 1:
                self._places[name] = place_of(found[0])
            if any(cell.strip() for cell in sheet.rows[line][len(sheet.rows[0]) :]):
                ragged.append(name)
            elif name in self._places:
                sheet.lines.setdefault(self._places[name], []).append(line)
            elif label not in ("", NONE) and not name.startswith("#") and [name.lower(), label.lower()] != HEADER:
                missing.append(name)
        labels = {place: {sheet.cell(n, sheet.columns[1]) for n in rows} - {""} for place, rows in sheet.lines.items()}
        sheet.labels = {place: class_name(min(names)) for place, names in labels.items() if len(names) == 1}
        conflicts = [Path(place).name for place, names in labels.items() if len(names) > 1]
        for names, fault in (
            (missing, "that cannot be found"),
            (conflicts, "with several labels"),
            (ragged, "with more cells than the header"),
        ):
            if names:
                rows = f"{counted(len(names), 'photo')} {fault}: {name_some(names)}"
                sheet.problems.append(f"{self.path.name} has {rows}. Correct or remove those rows, as --support needs.")
        return sheet

    def _name(self, image: Path) -> str:
        """From the file's folder, so that the two can move together."""
        folder, place = self.path.parent, place_of(image)
        try:
            name = Path(os.path.relpath(image, folder)).as_posix()
            if place_of(folder / name) != place:  # Up from a linked folder is somewhere else.
                name = Path(os.path.relpath(place, folder.resolve())).as_posix()
        except ValueError:  # They are on two drives.
            name = Path(place).as_posix()
        name = f"./{name}" if name[0].isspace() or name[0] in "#\ufeff\u200b" else name
        if name != name.rstrip() or any(letter in "\r\n" or "\ud800" <= letter <= "\udfff" for letter in name):
            raise InputError(f"The name {name!r} cannot stand in a labels file. Rename the photo, and start again.")
        return name


def _relabeled(row: Sequence[str], sheet: Sheet, label: str | None) -> list[str] | None:
    """A row without a label goes, unless the user has noted something in it."""
    cells = [*row, *[""] * (len(sheet.rows[0]) - len(row))]
    cells[sheet.columns[1]] = escaped(label or "")
    return cells if sum(map(bool, cells)) > 1 else None
