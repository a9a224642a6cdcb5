"""Remembers each photo's label apart from the labels file, so that the page notices when a program undoes one.

An editor that saves an old copy of the file removes labels, or brings back ones that the user has corrected. A
spreadsheet changes `007` to `7`. The page cannot tell that from an intended edit, so it follows the file, says what
happened, and offers the labels back. Any other change from one label to another is taken as intended.

The history is a hidden JSON file beside the labels file, so it also covers what happens while the page is closed. It
has no limit of age or size. `_compare` forgets a photo that cannot be found, unless it has `replaced_labels`.
"""

import collections
import contextlib
import json
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

import pydantic

from mct_tf.io.files.identity import fingerprint_of
from mct_tf.io.files.places import canonical_path
from mct_tf.labeling.storage.editing import relative_path
from mct_tf.labeling.storage.file_stamps import Stamp, read_stamp
from mct_tf.labeling.storage.mangled_names import is_mangled
from mct_tf.labeling.storage.snapshot import Snapshot
from mct_tf.utils.atomic import replacing
from mct_tf.utils.errors import InputError

FORMAT_VERSION = 1


class _Record(NamedTuple):
    """What is remembered about one photo. Copies of a photo share a fingerprint, so the path tells them apart."""

    path_cell: str
    fingerprint: str
    # None if the user took the label away on the page, or accepted its loss.
    label: str | None
    # The labels that the user has replaced on the page.
    replaced_labels: tuple[str, ...] = ()


class _Comparison(NamedTuple):
    """The history, as it stands against one snapshot of the labels file."""

    # Each photo's record, by canonical path.
    records: dict[str, _Record]
    # By canonical path, the label that a photo had before another program undid it. None means no label.
    lost: dict[str, str | None]
    # Records that are kept although their photos were not found.
    waiting: list[_Record]

    def all_records(self) -> list[_Record]:
        return [*self.records.values(), *self.waiting]


class _StoredHistory(pydantic.BaseModel):
    format_version: int
    records: list[_Record]


class LabelHistory:
    """The history of the labels file at `labels_path`. One thread at a time may use it.

    Args:
        labels_path: The labels file. If it does not exist, the user is starting afresh, and so does the history.
        known_classes: The class names that the page had when it was last open.
    """

    def __init__(self, labels_path: Path, known_classes: Collection[str]) -> None:
        self._folder = labels_path.parent
        self._path = labels_path.with_name(f".{labels_path.name}.history.json")
        self._known_classes = set(known_classes)
        self._records: list[_Record] = []
        # The state of the history file when it was last read or written here.
        self._stamp: Stamp | None = None
        # The photos that have a record, as of the last comparison.
        self._recorded_places: set[str] = set()
        # The records that `record_first_labels` has added since the file was written.
        self._unsaved_records: list[_Record] = []
        if not labels_path.exists():
            self._save([], force=self._path.exists())

    def find_lost_labels(self, snapshot: Snapshot) -> dict[str, str | None]:
        """Compares the labels file with the history, and takes the intended changes into the history.

        Returns:
            By canonical path, the label that each photo had before another program undid it. None means no label.
        """
        comparison = self._compare(snapshot)
        self._save(comparison.all_records())
        return comparison.lost

    def record_changes(self, old_snapshot: Snapshot, labels: Mapping[Path, str | None]) -> None:
        """Notes the labels that the user has just given on the page, over those of `old_snapshot`."""
        comparison = self._compare(old_snapshot)
        records = comparison.records
        for image, label in labels.items():
            place = canonical_path(image)
            fingerprint = fingerprint_of(image)
            replaced = set(records[place].replaced_labels) if place in records else set()
            if place in old_snapshot.labeled:
                replaced.add(old_snapshot.labeled[place].label)
            if fingerprint:
                path_cell = relative_path(self._folder, image)
                records[place] = _Record(path_cell, fingerprint, label, tuple(sorted(replaced - {label})))
        self._save(comparison.all_records())

    def has_record(self, place: str) -> bool:
        """Returns whether the photo with this canonical path has ever had a label."""
        return place in self._recorded_places

    def record_first_labels(self, snapshot: Snapshot, places: Collection[str]) -> None:
        """Does what `record_changes` does for photos without a record, at once. `save` writes them to the file."""
        for place in places:
            photo = snapshot.labeled[place]
            if photo.fingerprint:
                self._unsaved_records.append(_Record(photo.path_cell, photo.fingerprint, photo.label))
        self._recorded_places.update(places)

    def save(self) -> None:
        if self._unsaved_records:
            self._load_if_changed()
            self._save(self._records + self._unsaved_records)

    def accept_losses(self, snapshot: Snapshot) -> None:
        """Accepts the present labels in the file as intended, so that none is reported as lost any more."""
        comparison = self._compare(snapshot)
        records = comparison.records
        for place in comparison.lost:
            photo = snapshot.labeled.get(place)
            records[place] = records[place]._replace(label=photo.label if photo else None, replaced_labels=())
        self._save(comparison.all_records())

    def _compare(self, snapshot: Snapshot) -> _Comparison:
        """Brings the records up to date with the labels file, except where a label was undone."""
        records, unlocated = self._locate_records(snapshot)
        lost: dict[str, str | None] = {}
        for place, record in records.items():
            photo = snapshot.labeled.get(place)
            label = photo.label if photo else None
            if label == record.label:
                continue
            if _is_undone(record, label):
                lost[place] = record.label
            else:
                records[place] = record._replace(label=label)

        # A row that is new to the history may have been mangled before the page first saw it.
        new_photos = {place: photo for place, photo in snapshot.labeled.items() if place not in records}
        originals = {label: self._original_name(label) for label in {photo.label for photo in new_photos.values()}}
        for place, photo in new_photos.items():
            if photo.fingerprint:
                records[place] = _Record(photo.path_cell, photo.fingerprint, originals[photo.label])
                if originals[photo.label] != photo.label:
                    lost[place] = originals[photo.label]
        self._known_classes.update(record.label for record in records.values() if record.label)
        # An old copy of the file may yet bring back a replaced label, and with it the row that finds the photo again.
        waiting = [record for record in unlocated if record.replaced_labels]
        self._recorded_places = set(records)
        return _Comparison(records, lost, waiting)

    def _original_name(self, label: str) -> str:
        """Returns the known class of which this label is a mangled form, or else the label."""
        if label in self._known_classes:
            return label
        return next((name for name in sorted(self._known_classes) if is_mangled(name, label)), label)

    def _locate_records(self, snapshot: Snapshot) -> tuple[dict[str, _Record], list[_Record]]:
        """Returns the records by the canonical path of their photos, and those whose photo was not found."""
        self._load_if_changed()
        unclaimed = {(photo.path_cell, photo.fingerprint): place for place, photo in snapshot.labeled.items()}
        records = {}
        records_of_moved_photos = []
        for record in self._records + self._unsaved_records:
            place = unclaimed.pop((record.path_cell, record.fingerprint), None)
            if place is not None:
                records[place] = record
            elif fingerprint_of(self._folder / record.path_cell) == record.fingerprint:
                records[canonical_path(self._folder / record.path_cell)] = record
            else:
                records_of_moved_photos.append(record)

        places_by_fingerprint = collections.defaultdict(list)
        for (_, fingerprint), place in unclaimed.items():
            if place not in records:
                places_by_fingerprint[fingerprint].append(place)
        unlocated = []
        for record in records_of_moved_photos:
            if places_by_fingerprint[record.fingerprint]:
                place = places_by_fingerprint[record.fingerprint].pop(0)
                photo = snapshot.labeled[place]
                records[place] = record._replace(path_cell=photo.path_cell)
            else:
                unlocated.append(record)
        return records, unlocated

    def _load_if_changed(self) -> None:
        """Reads the file at first, and whenever another `mct label` has written it."""
        stamp = read_stamp(self._path)
        if stamp == self._stamp:
            return
        self._stamp = stamp
        # Without the history, only the offer to restore labels is lost. So a damaged or newer file is simply replaced.
        with contextlib.suppress(OSError, ValueError):
            stored = _StoredHistory.model_validate(json.loads(self._path.read_bytes()))
            if stored.format_version == FORMAT_VERSION:
                self._records = stored.records

    def _save(self, records: list[_Record], force: bool = False) -> None:
        self._unsaved_records = []
        if records == self._records and not force:
            return
        self._records = records
        if not self._folder.is_dir():  # Writing would create the folder anew.
            return
        # A failed write is ignored. The same cause will stop the write of the labels file, which reports it.
        with contextlib.suppress(InputError), replacing(self._path) as partial:
            partial.write_text(json.dumps({"format_version": FORMAT_VERSION, "records": records}), "ascii")
        self._stamp = read_stamp(self._path)


def _is_undone(record: _Record, label: str | None) -> bool:
    """Returns whether the change from the recorded label to `label` looks like an accident."""
    if label is None or label in record.replaced_labels:
        return True
    return record.label is not None and is_mangled(record.label, label)
