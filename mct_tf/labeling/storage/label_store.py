"""Reads and replaces the labels file. Other tabs, programs and spreadsheets may write it too, so it is read afresh."""

import contextlib
import os
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path

import filelock

from mct_tf.io.files import archives
from mct_tf.io.files.places import canonical_path
from mct_tf.io.files.text_files import decode_text
from mct_tf.io.tables.photos.fingerprint_cells import UnsavedCells
from mct_tf.labeling.storage.editing import append_labels, edit_labels
from mct_tf.labeling.storage.snapshot import (
    Snapshot,
    fingerprint_text,
    path_and_label,
    read_snapshot,
    snapshot_with_known_photos,
)
from mct_tf.utils.atomic import replacing
from mct_tf.utils.errors import InputError

# Another run holds the lock only for one save. This leaves it time on a slow share, yet the user still gets an answer.
LOCK_TIMEOUT_SECONDS = 10


class ConflictError(InputError):
    """A label or a photo is not what the user saw when they made a change."""


class LabelStore:
    """The labels file at `path`, whose folder must exist. One thread at a time may use a store."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._real_folder = Path(os.path.realpath(path.parent))
        self._snapshot: Snapshot | None = None
        # A row that was typed in an editor means the photo that lay at its path when the row was first seen. That
        # photo's fingerprint waits here until it is written.
        self._unsaved_cells: UnsavedCells = {}
        # The last snapshot that was written here, if every row of it is in order, and the photos of its rows.
        self._appendable: Snapshot | None = None
        self._places_with_rows: set[str] = set()

    def read(self) -> Snapshot:
        """Returns the present content. It is the same object for as long as the file is unchanged.

        Raises:
            InputError: If the file cannot be read, or is not one to which the page can add rows.
        """
        content = self._read_content()
        if self._snapshot is None or self._snapshot.content != content:
            self._snapshot = read_snapshot(self.path, content, self._unsaved_cells)
            self._remember_unsaved_cells(self._snapshot)
        return self._snapshot

    def forget_photos(self) -> None:
        """Makes the next `read` look for each row's photo again. Call it after photos have changed."""
        self._snapshot = None

    @contextlib.contextmanager
    def locked(self) -> Iterator[Snapshot]:
        """Yields the present content, which no other `mct label` changes meanwhile."""
        self._check_folder()  # Taking the lock would create a missing folder.
        file = self.path.resolve()
        lock = filelock.FileLock(file.with_name(f".{file.name}.lock"), timeout=LOCK_TIMEOUT_SECONDS)
        try:
            lock.acquire()
        except OSError as error:
            raise InputError(f"Cannot write {self.path}: {error.strerror or 'another program holds it'}.") from error
        try:
            yield self.read()
        finally:
            lock.release()

    def write(self, snapshot: Snapshot, labels: Mapping[Path, str | None], drop_dead_rows: bool = False) -> Snapshot:
        """Saves changes in one step, and gives every row its photo's present path and fingerprint.

        Args:
            snapshot: What `locked` has yielded. The lock must still be held.
            labels: The new label of each photo. None takes a photo's label away.
            drop_dead_rows: Whether to remove the rows that give a class to a photo that is gone.

        Returns:
            The new content.

        Raises:
            ConflictError: If another program has changed the file since the snapshot.
            InputError: If the file cannot be written.
        """
        edited = edit_labels(self.path, snapshot, labels, self._unsaved_cells, drop_dead_rows)
        new_snapshot = None
        if edited.row_photos is not None:
            new_snapshot = snapshot_with_known_photos(self.path, edited.content, edited.row_photos)
        if new_snapshot is None:
            new_snapshot = read_snapshot(self.path, edited.content, unsaved_cells={})

        self._replace_file(snapshot, new_snapshot)
        is_plain = not new_snapshot.problems and all(photo.match.image for photo in new_snapshot.row_photos)
        self._appendable = new_snapshot if is_plain else None
        self._places_with_rows = {photo.match.place for photo in new_snapshot.row_photos}
        return new_snapshot

    def append(self, snapshot: Snapshot, labels: Mapping[Path, str]) -> Snapshot | None:
        """Does what `write` does, in a time that hardly grows with the file, if new rows are all that it takes.

        Returns None, and writes nothing, if a photo has a row already or the other rows may need attention.
        """
        places = {canonical_path(image) for image in labels}
        if snapshot is not self._appendable or not places.isdisjoint(self._places_with_rows):
            return None
        new_snapshot = append_labels(self.path, snapshot, labels)
        if new_snapshot is not None:
            self._replace_file(snapshot, new_snapshot)
            self._appendable = new_snapshot
            self._places_with_rows |= places
        return new_snapshot

    def save_missing_fingerprints(self) -> None:
        """Writes the fingerprints of rows that were typed in an editor, and renews those of an older version.

        Raises:
            InputError: If the file cannot be read or written, as while Excel has it open on Windows.
        """
        snapshot = self.read()
        # A cell may be waiting for a row whose photo has gone since. That row needs it most.
        if not (snapshot.lacks_fingerprints or self._unsaved_cells):
            return
        # This refuses a file whose encoding was guessed. The user may yet correct the guess, unless it is written.
        decode_text(self.path, snapshot.content, guess_encoding=False)
        with self.locked() as snapshot:
            self.write(snapshot, {})

    def _replace_file(self, old: Snapshot, new: Snapshot) -> None:
        with replacing(self.path.resolve()) as partial:
            partial.write_bytes(new.content)
            if old.content:
                shutil.copymode(self.path, partial)
            if self._read_content() != old.content:  # A spreadsheet takes no lock.
                raise ConflictError(f"Another program has just changed {self.path}. Please do that again.")
        self._snapshot = new
        self._unsaved_cells = {}

    def _remember_unsaved_cells(self, snapshot: Snapshot) -> None:
        """Keeps the first fingerprint seen for each row that still has none in the file."""
        known_cells = {**snapshot.unsaved_cells, **self._unsaved_cells}
        table = snapshot.table
        waiting_rows = {path_and_label(table, row) for row in table.rows if not fingerprint_text(table, row)}
        self._unsaved_cells = {key: cell for key, cell in known_cells.items() if key in waiting_rows}

    def _read_content(self) -> bytes:
        self._check_folder()
        if not os.path.exists(self.path):  # noqa: PTH110  Unlike `Path.exists`, this never raises.
            return b""
        return archives.read_bytes(self.path)

    def _check_folder(self) -> None:
        # A relative path moves along when the working folder is renamed, but the photos' canonical paths do not.
        if not (archives.is_folder(self.path.parent) and archives.is_folder(self._real_folder)):
            raise InputError(
                f"The folder {self._real_folder} was renamed, moved or disconnected, so no label can be saved. "
                "The labels so far are still in it. Put it back, or start mct label again with its new name."
            )
