"""Keeps each class's number, which is its key on the page, and the classes that were declared by name.

Both last from one run to the next in a hidden JSON file beside the labels file.
"""

import contextlib
import csv
import itertools
import json
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

import pydantic

from mct_tf.io.inputs.class_names import read_class_names
from mct_tf.utils.atomic import replacing
from mct_tf.utils.errors import InputError, check_format_version, warn

FORMAT_VERSION = 1
# The numbers that a single digit types. The key 0 means "None of these".
KEY_NUMBERS = range(1, 10)
# Classes that need no photo, each with its description or None.
DeclaredClasses = dict[str, str | None]


class _StoredClasses(pydantic.BaseModel):
    """The content of the file. Its field names are the keys of the JSON."""

    format_version: int = FORMAT_VERSION
    numbers: dict[str, int] = {}
    declared: DeclaredClasses = {}
    # The classes that `--classes` gave last.
    given: DeclaredClasses = {}
    # The model of the last run. Files of earlier releases lack it.
    model: str | None = None


class ClassList:
    """The classes of the labels file at `labels_path`.

    Args:
        labels_path: The labels file.
        option_classes: The classes of `--classes`. A list that differs from the previous run's starts afresh.

    Attributes:
        option_classes: The classes that `--classes` gave, in this run or an earlier one.
        declared: Those classes, with the changes that the user has made on the page.
        previous_classes: The names of all classes at the end of the previous run.
        previous_model: The model of that run, if it is known.
        model: The model of this run, which is saved with the classes.
    """

    def __init__(self, labels_path: Path, option_classes: DeclaredClasses) -> None:
        self._path = labels_path.with_name(f".{labels_path.name}.classes.json")
        self._stored = self._read()
        self.previous_classes = list(self._stored.numbers)
        self.previous_model = self._stored.model
        self.model = self.previous_model
        if option_classes and option_classes != self._stored.given:
            start = _StoredClasses(declared=option_classes, given=option_classes)
        else:
            start = self._stored
        self.option_classes = start.given
        self.declared = start.declared
        # This keeps the numbers of the classes that are gone too, since an undo brings them back.
        self._last_numbers = dict(start.numbers)
        self._present_classes: list[str] = []

    def declared_after(self, changes: Mapping[str, str | None]) -> DeclaredClasses:
        """Returns what `declared` would be after some changes.

        Args:
            changes: For each class, its description, which may be empty. None removes the class.

        Raises:
            InputError: If `--classes` could not express a new name.
        """
        declared = {name: description for name, description in self.declared.items() if name not in changes}
        for name, description in changes.items():
            if description is not None:
                declared[name] = description or None
        if any("=" in name and description is not None for name, description in changes.items()):
            raise InputError("A class with a description, or without a photo, cannot have an equals sign in its name.")
        return declared

    def as_option(self, declared: DeclaredClasses) -> str:
        """Returns a value for `--classes` that gives these classes. If a list cannot hold them, it writes a file.

        Raises:
            InputError: If that file cannot be written.
        """
        text = _as_list(declared)
        if text is not None:
            return text
        file = self._path.with_suffix(".txt")
        with replacing(file) as partial, partial.open("w", encoding="utf-8", newline="") as lines:
            csv.writer(lines, quoting=csv.QUOTE_ALL).writerows([entry] for entry in _entries(declared))
        return str(file)

    def assign_numbers(self, labels: Iterable[str]) -> dict[str, int]:
        """Returns and saves the number of each declared class and of each of these labels."""
        present = list(dict.fromkeys([*self.declared, *labels]))
        removed = [name for name in self._present_classes if name not in present]
        added = [name for name in present if name not in self._present_classes]
        if len(removed) == len(added) == 1:  # A class was renamed, and keeps its number.
            self._last_numbers[added[0]] = self._last_numbers[removed[0]]

        numbers = {name: self._last_numbers[name] for name in present if name not in added}
        # Classes that had a number before choose first, so that they get it back.
        returning = [name for name in added if name in self._last_numbers]
        brand_new = [name for name in added if name not in self._last_numbers]
        for name in returning + brand_new:
            numbers[name] = self._choose_number(name, taken=numbers.values())
            self._last_numbers[name] = numbers[name]
        self._present_classes = present
        self._write(numbers)
        return numbers

    def _choose_number(self, name: str, taken: Collection[int]) -> int:
        """Returns the class's last number if it is free, or else a key that no class has had, or else the lowest."""
        last_number = self._last_numbers.get(name)
        if last_number and last_number not in taken:
            return last_number
        unused_keys = [number for number in KEY_NUMBERS if number not in self._last_numbers.values()]
        return next(number for number in itertools.chain(unused_keys, itertools.count(1)) if number not in taken)

    def _read(self) -> _StoredClasses:
        try:
            content = json.loads(self._path.read_bytes())
            version = content["format_version"]
            if version == FORMAT_VERSION:
                return _StoredClasses.model_validate(content)
        except FileNotFoundError:
            return _StoredClasses()
        except (OSError, ValueError, KeyError, TypeError):
            warn(f"{self._path} is damaged and is ignored. The classes may get other numbers.")
            return _StoredClasses()
        check_format_version(str(self._path), version, FORMAT_VERSION)
        return _StoredClasses()

    def _write(self, numbers: dict[str, int]) -> None:
        if not numbers and not self._stored.numbers:
            return
        stored = _StoredClasses(numbers=numbers, declared=self.declared, given=self.option_classes, model=self.model)
        if stored == self._stored or not self._path.parent.is_dir():
            return
        # The labels matter more, and whatever stops this write is reported when it stops theirs.
        with contextlib.suppress(InputError), replacing(self._path) as partial:
            partial.write_text(json.dumps(stored.model_dump()), "ascii")
        self._stored = stored


def _entries(declared: DeclaredClasses) -> list[str]:
    return [name if description is None else f"{name}={description}" for name, description in declared.items()]


def _as_list(declared: DeclaredClasses) -> str | None:
    """Returns the value of `--classes` that gives these classes, or None if a list with commas cannot hold them."""
    if not declared:
        return ""
    items = _entries(declared)
    text = ",".join(items)
    if len(items) == 1:
        text += ","  # Without a comma, a single name could be taken for the name of a file.
    try:
        return text if read_class_names(text) == declared else None
    except InputError:
        return None
