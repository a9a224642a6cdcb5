"""Applies the user's changes, and keeps the photos, the labels file and the predictions in step.

The server's threads and the thread that watches the folders all call one `Session`. Each gets a `View`, which never
changes, so it can be read without a lock.
"""

import contextlib
import dataclasses
import hashlib
import threading
import time
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mct_tf.classify.predictions import UNKNOWN
from mct_tf.classify.suggestions import suggest_rows
from mct_tf.io.inputs.moved_examples import labels_after_moves
from mct_tf.io.tables.labels_file import NO_CLASS, Entry
from mct_tf.labeling.changes import LabelChange, clean_class_changes, clean_label
from mct_tf.labeling.photo_index import PhotoIndex
from mct_tf.labeling.photo_listing import Photo
from mct_tf.labeling.predictions import EffectTracker, LabelEffect, PhotoPredictions, predict_photos
from mct_tf.labeling.storage.class_list import ClassList, DeclaredClasses
from mct_tf.labeling.storage.file_stamps import read_stamp
from mct_tf.labeling.storage.label_history import LabelHistory
from mct_tf.labeling.storage.label_store import ConflictError, LabelStore
from mct_tf.labeling.storage.mangled_names import is_mangled
from mct_tf.labeling.storage.snapshot import Snapshot
from mct_tf.utils.errors import InputError, short_list

# If predicting takes longer than this, new suggestions go by the predictions from a few labels ago.
MAX_SECONDS_BEFORE_SUGGESTING = 0.5


@dataclasses.dataclass(frozen=True, eq=False)
class View:
    """All that the predictions and the page depend on, at one moment.

    Attributes:
        version: A hash that changes whenever the page has something new to show.
        index: The photos.
        snapshot: The labels file.
        labels: Each photo's label, from the labels file or else from `--support`. A photo that is gone has None.
        declared: The classes that need no photo.
        class_numbers: The key of each class on the page.
        lost_labels: By a photo's number, the label that it had before another program undid it. None means no label.
        problems: Messages for the page.
    """

    version: str
    index: PhotoIndex
    snapshot: Snapshot
    labels: list[str | None]
    declared: DeclaredClasses
    class_numbers: dict[str, int]
    lost_labels: dict[int, str | None]
    problems: list[str]


class Answers(NamedTuple):
    predictions: PhotoPredictions
    effect: LabelEffect | None


class SavedChanges(NamedTuple):
    view: View
    # The number of photos whose label is not what it was.
    changed_count: int


class Session:
    """The state behind the page. Any thread may call its methods.

    Attributes:
        index: The photos. The thread that watches the folders replaces it when they change.
    """

    def __init__(self, index: PhotoIndex, store: LabelStore, classes: ClassList) -> None:
        self.index = index
        self._store = store
        self._classes = classes
        self._history = LabelHistory(store.path, known_classes=classes.previous_classes)
        # There are two locks so that saving a label never waits for a prediction.
        self._file_lock = threading.Lock()
        self._prediction_lock = threading.Lock()
        self._effect_tracker = EffectTracker()
        self._answers: Answers | None = None
        # What `_answers` were computed from.
        self._answers_key: object = None
        self._prediction_seconds = 0.0
        snapshot = store.read()
        self._lost_by_place = self._history.find_lost_labels(snapshot)
        self._view = self._build_view(snapshot)

    def view(self) -> View:
        """Returns the present state. While the labels file cannot be read, its last labels stand, with a problem."""
        with self._file_lock:
            try:
                return self._current_view(self._store.read())
            except InputError as error:
                return self._build_view(self._view.snapshot, read_error=str(error))

    def rematch_rows(self) -> View:
        """Looks for each row's photo again, and returns the new state. Call it after photos have changed."""
        with self._file_lock:
            self._store.forget_photos()
        return self.view()

    def answers(self, view: View) -> Answers:
        """Returns the predictions for a view. They are computed again only if its photos, labels or classes differ."""
        index = view.index
        declared = view.declared if index.classifier.reads_names else {}
        key = (index.version, view.labels, declared)
        with self._prediction_lock:
            if self._answers is None or key != self._answers_key:
                start = time.monotonic()
                predictions = predict_photos(index.classifier, index.embedded, view.labels, index.is_query, declared)
                self._prediction_seconds = time.monotonic() - start
                self._answers = Answers(predictions, self._effect_tracker.effect(predictions))
                self._answers_key = key
            return self._answers

    def save_changes(self, changes: Sequence[LabelChange], class_changes: Mapping[str, str | None]) -> SavedChanges:
        """Saves all of the changes or none.

        Args:
            changes: The photos' new labels.
            class_changes: For each declared class, its description, which may be empty. None removes the class.

        Raises:
            ConflictError: If a photo or its label is not what the user saw.
            InputError: If a change is not allowed, or the labels file cannot be written.
        """
        new_labels: dict[int, str | None] = {}
        seen_labels: dict[int, str | None] = {}
        for change in changes:
            new_labels.update(dict.fromkeys(change.photos, clean_label(change.label)))
            seen_labels.update(dict.fromkeys(change.photos, change.was))
        class_changes = clean_class_changes(class_changes)

        with self._file_lock, self._store.locked() as snapshot:
            view = self._current_view(snapshot)
            _check_changes(view, new_labels, seen_labels)
            if not class_changes and (new_view := self._add_first_labels(view, new_labels)):
                return SavedChanges(new_view, changed_count=len(new_labels))
            declared = self._classes.declared_after(class_changes)
            file_labels = {}
            for number, label in new_labels.items():
                photo = view.index.photos[number]
                if label != view.labels[number]:
                    # A label that `--support` gives already needs no row.
                    file_labels[photo.path] = None if label == photo.support_label else label
            new_snapshot = snapshot
            if file_labels:
                new_snapshot = self._store.write(snapshot, file_labels)
                self._history.record_changes(snapshot, file_labels)
            self._classes.declared = declared
            return SavedChanges(self._refresh_view(new_snapshot), changed_count=len(file_labels))

    def save_missing_fingerprints(self) -> None:
        """Ties the rows that were typed in an editor to their photos, before other photos can take those names."""
        # If the file cannot be written, the store keeps the fingerprints for the next try or the next label.
        with self._file_lock, contextlib.suppress(InputError):
            self._history.save()
            self._store.save_missing_fingerprints()

    def follow_moved_examples(self, photos: Sequence[Photo]) -> None:
        """Rewrites the rows of the examples that were moved into another class folder, as `--support` reads them."""
        support_labels = {photo.place: photo.support_label for photo in photos if photo.support_label}

        def changes_in(snapshot: Snapshot) -> dict[Path, str | None]:
            rows = {place: Entry(row.label, None, row.former_folder) for place, row in snapshot.labeled.items()}
            moved = labels_after_moves(support_labels, rows)
            return {Path(place): None if label == support_labels[place] else label for place, label in moved.items()}

        with self._file_lock, contextlib.suppress(InputError):
            if not changes_in(self._store.read()):
                return
            with self._store.locked() as snapshot:
                changes = changes_in(snapshot)
                new_snapshot = self._store.write(snapshot, changes)
                self._history.record_changes(snapshot, changes)
                self._refresh_view(new_snapshot)

    def drop_dead_rows(self, count: int) -> None:
        """Removes the rows that give a class to a photo that is gone. The user has agreed to `count` of them."""
        with self._file_lock:
            self._store.forget_photos()
            with self._store.locked() as snapshot:
                if snapshot.dead_row_count != count:
                    raise ConflictError("The photos have changed again. Nothing was dropped.")
                self._refresh_view(self._store.write(snapshot, {}, drop_dead_rows=True))

    def accept_losses(self) -> None:
        """Stops offering back the labels that another program has undone."""
        with self._file_lock:
            self._history.accept_losses(self._view.snapshot)
            self._refresh_view(self._view.snapshot)

    def suggest(self, count: int, passed_over: Collection[int]) -> list[int]:
        """Returns the numbers of up to `count` photos that are most worth labeling, apart from those `passed_over`."""
        view = self.view()
        predictions = self._predictions_for_suggesting(view)
        stacks = view.index.stacks
        known_passed_over = [number for number in passed_over if number < len(stacks)]
        seen = [number for number, label in enumerate(view.labels) if label is not None or number in passed_over]
        # One frame stands for its stack. Stacks of which the user has seen a frame wait until no others are left.
        candidates = np.flatnonzero(predictions.is_unlabeled & ~np.isin(stacks, stacks[seen]))
        if len(candidates) == 0:
            candidates = np.flatnonzero(predictions.is_unlabeled & ~np.isin(stacks, stacks[known_passed_over]))
        _, first_of_each_stack = np.unique(stacks[candidates], return_index=True)
        candidates = candidates[first_of_each_stack]
        certainty = predictions.certainty[candidates] if predictions.classes else None
        vectors = view.index.embedded.unit_vectors
        chosen = suggest_rows(vectors[candidates], vectors[seen], certainty, count)
        # A photo whose embedding equals a labeled one's teaches nothing, but it still lacks a label.
        return candidates[chosen or slice(count)].tolist()

    def _predictions_for_suggesting(self, view: View) -> PhotoPredictions:
        """Returns the view's predictions, or slightly older ones if the user would have to wait for those."""
        earlier = self._answers
        is_slow = self._prediction_seconds > MAX_SECONDS_BEFORE_SUGGESTING
        if is_slow and earlier and len(earlier.predictions.labels) == len(view.labels):
            return earlier.predictions._replace(labels=view.labels, is_query=view.index.is_query)
        return self.answers(view).predictions

    def _add_first_labels(self, view: View, new_labels: Mapping[int, str | None]) -> View | None:
        """Saves the commonest change without going through all photos and rows, or returns None for any other.

        That change gives existing classes, or `NO_CLASS`, to photos that have never had a label.
        """
        labels_by_photo = {}
        for number, label in new_labels.items():
            photo = view.index.photos[number]
            is_known_label = label == NO_CLASS or label in view.class_numbers
            if label is None or not is_known_label or view.labels[number] or self._history.has_record(photo.place):
                return None
            labels_by_photo[photo] = label
        snapshot = self._store.append(view.snapshot, {photo.path: label for photo, label in labels_by_photo.items()})
        if snapshot is None:
            return None
        self._history.record_first_labels(snapshot, [photo.place for photo in labels_by_photo])

        labels = list(view.labels)
        for number, label in new_labels.items():
            labels[number] = label
        version = _hash((view.version, new_labels))
        self._view = dataclasses.replace(view, version=version, snapshot=snapshot, labels=labels)
        return self._view

    def _current_view(self, snapshot: Snapshot) -> View:
        """Returns the last view, unless the labels file or the photos have changed since."""
        if snapshot is self._view.snapshot and self.index is self._view.index:
            return self._view
        return self._refresh_view(snapshot)

    def _refresh_view(self, snapshot: Snapshot) -> View:
        self._lost_by_place = self._history.find_lost_labels(snapshot)
        self._view = self._build_view(snapshot)
        return self._view

    def _build_view(self, snapshot: Snapshot, read_error: str | None = None) -> View:
        index = self.index
        declared = self._classes.declared
        labels: list[str | None] = [None] * len(index.photos)
        lost_labels = {}
        for number, photo in enumerate(index.photos):
            if not index.is_present[number]:
                continue
            labels[number] = _look_up_label(photo, snapshot)
            if photo.place in self._lost_by_place:
                lost_label = self._lost_by_place[photo.place] or photo.support_label
                if lost_label != labels[number]:
                    lost_labels[number] = lost_label

        class_numbers = self._classes.assign_numbers(_classes_in_order(index, snapshot, labels))
        problems = [read_error] if read_error else []
        if UNKNOWN in class_numbers:
            problems.append(f'Rename the class "{UNKNOWN}": the commands give that answer to unfamiliar photos.')
        problems += _describe_mangled_names(labels, lost_labels)
        problems += index.problems
        problems += snapshot.problems
        problems += index.notes
        shown = (index.version, labels, declared, lost_labels, problems, snapshot.dead_row_count)
        return View(
            version=_hash(shown),
            index=index,
            snapshot=snapshot,
            labels=labels,
            declared=declared,
            class_numbers=class_numbers,
            lost_labels=lost_labels,
            problems=problems,
        )


def _hash(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()


def _look_up_label(photo: Photo, snapshot: Snapshot) -> str | None:
    """Returns the photo's label from the labels file, or else from `--support`."""
    labeled = snapshot.labeled.get(photo.place)
    # While new photos are being embedded, the index and the snapshot may know different files at one path.
    if labeled and labeled.stamp == photo.stamp:
        return labeled.label
    return photo.support_label


def _classes_in_order(index: PhotoIndex, snapshot: Snapshot, labels: list[str | None]) -> list[str]:
    """Returns the classes among `labels`: first those of `--support`, then the others in the order of the rows."""
    support_labels = [photo.support_label for photo in index.photos if photo.support_label]
    row_labels = [labeled.label for labeled in snapshot.labeled.values()]
    classes = set(labels) - {NO_CLASS}
    return [name for name in dict.fromkeys(support_labels + row_labels) if name in classes]


def _describe_mangled_names(labels: list[str | None], lost_labels: Mapping[int, str | None]) -> list[str]:
    """Returns one message if a spreadsheet seems to have changed class names, and otherwise none."""
    renames = dict.fromkeys((lost_label, labels[number]) for number, lost_label in lost_labels.items())
    mangled = [f'"{old}" to "{new}"' for old, new in renames if old and new and is_mangled(old, new)]
    if not mangled:
        return []
    return [
        f"A spreadsheet seems to have changed class names in the labels file: {short_list(mangled)}. "
        'Choose "Put back" to restore them. In a spreadsheet, import the label column as text and save as CSV UTF-8.'
    ]


def _check_changes(view: View, new_labels: Mapping[int, str | None], seen_labels: Mapping[int, str | None]) -> None:
    """Checks that each photo is still the one that the user saw, with the label that they saw."""
    photos = view.index.photos
    if any(number >= len(photos) for number in new_labels):
        raise InputError("There is no such photo.")
    cleared = [photos[number] for number, label in new_labels.items() if label is None]
    from_support = [photo.name for photo in cleared if photo.support_label]
    if from_support:
        raise InputError(f'--support labels {short_list(from_support)}. Choose another class, or "None of these".')

    for number, new_label in new_labels.items():
        photo = photos[number]
        if not view.index.is_present[number] or read_stamp(photo.path) != photo.stamp:
            raise ConflictError(f"{photo.name} has been deleted, moved or changed. Nothing was changed.")
        present_label = view.labels[number]
        if present_label not in (seen_labels[number], new_label):
            what_happened = f"is now labeled {present_label}" if present_label else "has lost its label"
            raise ConflictError(f"{photo.name} {what_happened}, in another tab or program. Nothing was changed.")
