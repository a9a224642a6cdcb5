"""Copies photos into a folder for each label, for `--sort-into`. It never moves or changes an original.

A second run copies only what is missing. A photo counts as copied if its label's folder holds the same photo, as
`io/files/identity.py` defines that, under the photo's name or a numbered form of it. Without `tidy`, no file is ever
overwritten or removed. With it, only the copies in the `SortRecord` may be.
"""

import collections
import contextlib
import os
import uuid
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from mct_tf.io.files import archives
from mct_tf.io.files.companions import SIDECAR_SUFFIXES, Companions
from mct_tf.io.files.identity import fingerprint_of
from mct_tf.io.files.places import folded
from mct_tf.io.files.safe_names import numbered_names, safe_name
from mct_tf.io.inputs.queries import QueryFiles
from mct_tf.io.keywords.keyword import folder_levels
from mct_tf.io.sort_record import SortRecord
from mct_tf.utils import progress
from mct_tf.utils.atomic import PARTIAL, when_released
from mct_tf.utils.errors import InputError, pluralize, short_list, warn

# One label, or all the labels of a photo.
Labels = str | Sequence[str]


class _Destination(NamedTuple):
    photo: Path
    label: str
    folder: Path


def without_copies(queries: QueryFiles, folder: Path | None, sources: Sequence[Path]) -> QueryFiles:
    """Returns the queries without the copies that an earlier run has sorted into `folder`.

    Raises:
        InputError: If one of the `sources`, which are the paths of the queries and the examples, lies in `folder`.
    """
    if folder is None:
        return queries
    root = folder.expanduser().resolve()
    sources_inside = [path for path in sources if path.resolve().is_relative_to(root)]
    if sources_inside:
        raise InputError(
            f"--sort-into {folder} holds {short_list(sources_inside)}. Give the copies a folder of their own."
        )
    originals = [image for image in queries.images if not image.parent.resolve().is_relative_to(root)]
    return queries._replace(images=originals)


def sort_answers(
    folder: str | os.PathLike[str], paths: Sequence[str | None], labels: Sequence[Labels], tidy: bool = False
) -> None:
    """Does what `sort_into` does for the paths of a result, in which None stands for an image from memory."""
    if None in paths:
        raise InputError("sort_into copies files, but some queries came from memory. Classify their paths.")
    sort_into(Path(folder), {Path(str(path)): each for path, each in zip(paths, labels, strict=True)}, tidy=tidy)


def sort_into(
    root: Path, labels: Mapping[Path, Labels], subfolders: Mapping[Path, Path] | None = None, tidy: bool = False
) -> None:
    """Copies each photo, with its companions, into `root/LABEL/`. An unreadable photo is named in a warning.

    Args:
        root: The folder for the copies. It is created if need be.
        labels: The label of each photo, or its several labels.
        subfolders: For each photo, where below its label's folder it goes. By default it goes directly into it.
        tidy: Whether to record the new copies, and to remove the recorded ones that no longer belong.

    Raises:
        InputError: If the copies cannot be written, or if none of the photos can be read.
    """
    root = root.expanduser()
    destinations = _choose_destinations(root, labels, subfolders or {})
    record = SortRecord(root) if tidy else None
    copier = _Copier(record)
    unreadable = {}
    try:
        _check_links(root, destinations)
        with progress.task("Copying", len(destinations)) as task:
            for photo, _, folder in destinations:
                try:
                    copier.copy(photo, folder)
                except InputError as error:
                    unreadable[photo] = str(error)
                task.advance()
        if unreadable and len(unreadable) == len(labels):
            first_reason = next(iter(unreadable.values()))
            raise InputError(f"No image was copied into {root}. {first_reason} Is a drive not connected?")
        removed_count = record.remove_others(copier.claimed_files | copier.companion_files) if record else 0
    except OSError as error:
        raise InputError(
            f"Cannot copy into {root}: {error.strerror}. Run the same command again to copy the rest."
        ) from error
    finally:
        if record and root.is_dir():
            record.save()

    progress.say(_describe_copies(root, copier, removed_count))
    if unreadable:
        count = pluralize(len(unreadable), "image")
        warn(f"Could not copy {count} that cannot be found or read: {short_list(unreadable)}.")
    if copier.uncopied_companions:
        warn(
            f"These files did not go along with their photos, because they cannot be read or {root} has a different "
            f"file in their place: {short_list(copier.uncopied_companions)}."
        )
    names = {photo.name for photo in labels if photo not in unreadable}
    strays = [file for file in sorted(root.rglob("*")) if file.name in names and file not in copier.claimed_files]
    if strays:
        warn(f"{root} also holds these files, perhaps sorted earlier under another label: {short_list(strays)}.")


def _describe_copies(root: Path, copier: "_Copier", removed_count: int) -> str:
    present_count = len(copier.claimed_files) - copier.copied_count
    already_there = f"; {present_count:,} were already there" if present_count else ""
    text = f"Copied {pluralize(copier.copied_count, 'image')} into {root}{already_there}."
    if copier.companion_files:
        companions = pluralize(
            len(copier.companion_files), "sidecar, raw file or video", "sidecars, raw files or videos"
        )
        text += f" {companions} went along."
    if removed_count:
        text += f" Removed {pluralize(removed_count, 'earlier copy', 'earlier copies')} that no longer belonged."
    return text


def _check_links(root: Path, destinations: Iterable[_Destination]) -> None:
    """Checks that no link among the folders would lead a copy out of `root`."""
    labels_by_folder = {folder: label for _, label, folder in destinations}
    for folder, label in labels_by_folder.items():
        if not folder.resolve().is_relative_to(root.resolve()):
            raise InputError(f"{folder}, the folder for {label}, is a link that leads out of {root}. Remove it.")


def _choose_destinations(
    root: Path, labels: Mapping[Path, Labels], subfolders: Mapping[Path, Path]
) -> list[_Destination]:
    pairs = [(photo, label) for photo, each in labels.items() for label in ([each] if isinstance(each, str) else each)]
    label_folders = _choose_label_folders(root, (label for _, label in pairs))
    reserved: set[str] = set()
    for folder in label_folders.values():
        reserved.update(folded(str(path)) for path in (folder, *folder.parents))

    destinations = []
    for photo, label in pairs:
        folder = label_folders[label]
        parts = [safe_name(part) for part in subfolders.get(photo, Path()).parts]
        if parts:
            # The subfolder `b` of the label `a` must keep out of the folder of the label `a/b`.
            parts[0] = next(name for name in numbered_names(parts[0]) if folded(str(folder / name)) not in reserved)
        destinations.append(_Destination(photo, label, folder.joinpath(*parts)))
    return destinations


def _choose_label_folders(root: Path, labels: Iterable[str]) -> dict[str, Path]:
    """Returns a different folder for each label, also where the file system ignores case."""
    folders = {}
    used_names = set()
    for label in sorted(set(labels)):
        safe_path = "/".join(safe_name(part) for part in folder_levels(label))
        unused_path = next(name for name in numbered_names(safe_path) if folded(name) not in used_names)
        used_names.add(folded(unused_path))
        folders[label] = root / unused_path
    return folders


class _Namesakes:
    """The files `a.jpg`, `a (2).jpg` and so on in one folder. Each is read once, however many photos have that name.

    Attributes:
        untried_names: The names that have not been looked at yet.
        existing_files: The files that were found under the other names, by their fingerprints.
    """

    def __init__(self, photo: Path) -> None:
        # The `x` keeps the suffix's dot from being escaped as the first character of a name.
        safe_suffix = safe_name(f"x{photo.suffix}").removeprefix("x")
        self.untried_names = numbered_names(safe_name(photo.stem), safe_suffix)
        self.existing_files: dict[str | None, collections.deque[Path]] = collections.defaultdict(collections.deque)


class _Copier:
    """Gives each photo one file of its own: a copy from an earlier run, or else a new one.

    Attributes:
        claimed_files: The files that stand for a photo of this run.
        copied_count: How many of those are new.
        companion_files: The copies of those photos' companions.
        uncopied_companions: The companions that have no copy.
    """

    def __init__(self, record: SortRecord | None) -> None:
        self.claimed_files: set[Path] = set()
        self.copied_count = 0
        self.companion_files: set[Path] = set()
        self.uncopied_companions: list[Path] = []
        self._record = record
        self._companions = Companions()
        self._namesakes: dict[Path, _Namesakes] = {}

    def copy(self, photo: Path, folder: Path) -> None:
        """Makes sure that the folder holds the photo and its companions.

        Raises:
            InputError: If the photo cannot be read.
            OSError: If a copy cannot be written.
        """
        copy = self._copy_photo(photo, folder)
        self.claimed_files.add(copy)
        for companion in self._companions.all(photo):
            # If a.jpg became "a (2).jpg", then a.jpg.xmp must become "a (2).jpg.xmp".
            target = copy.with_name(copy.stem + companion.name.removeprefix(photo.stem))
            if self._copy_companion(companion, target):
                self.companion_files.add(target)
            else:
                self.uncopied_companions.append(companion)

    def _copy_photo(self, photo: Path, folder: Path) -> Path:
        content = archives.read_bytes(photo)
        folder.mkdir(parents=True, exist_ok=True)
        if folder / photo.name not in self._namesakes:
            self._namesakes[folder / photo.name] = _Namesakes(photo)
        namesakes = self._namesakes[folder / photo.name]

        while (earlier_copy := self._find_earlier_copy(photo, namesakes)) is None:
            target = folder / next(namesakes.untried_names)
            if not os.path.lexists(target) and self._create(target, content, photo):
                self.copied_count += 1
                return target
            if target not in self.claimed_files and target.is_file():
                namesakes.existing_files[fingerprint_of(target)].append(target)
        return earlier_copy

    def _find_earlier_copy(self, photo: Path, namesakes: _Namesakes) -> Path | None:
        """Returns an unclaimed copy of the photo among the existing files seen so far."""
        fingerprint = fingerprint_of(photo) if namesakes.existing_files else None
        if fingerprint is None:
            return None
        copies = namesakes.existing_files[fingerprint]
        while copies:
            copy = copies.popleft()
            if copy not in self.claimed_files:
                return copy
        return None

    def _copy_companion(self, companion: Path, target: Path) -> bool:
        """Returns whether the target now has the companion's content."""
        try:
            content = archives.read_bytes(companion)
        except InputError:
            return False
        if target.is_file() and target.read_bytes() == content:
            return True
        is_old_sidecar = target.suffix.lower() in SIDECAR_SUFFIXES and target not in self.companion_files
        if is_old_sidecar and self._record and self._record.is_untouched(target):
            target.unlink()
        return not os.path.lexists(target) and self._create(target, content, companion)

    def _create(self, target: Path, content: bytes, original: Path) -> bool:
        is_created = _create_file(target, content, times_from=original)
        if is_created and self._record:
            self._record.add(target, original)
        return is_created


def _create_file(target: Path, content: bytes, times_from: Path) -> bool:
    """Creates the file whole or not at all. Returns False if another program has taken the name meanwhile."""
    partial = target.with_name(f"{PARTIAL}{uuid.uuid4().hex}")
    try:
        partial.write_bytes(content)
        with contextlib.suppress(OSError):  # A photo in an archive has no times of its own.
            status = times_from.stat()
            os.utime(partial, ns=(status.st_atime_ns, status.st_mtime_ns))
        _publish(partial, target)
    except FileExistsError:
        return False
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
    return True


def _publish(partial: Path, target: Path) -> None:
    """Gives a finished file its name. Unlike a rename, it raises FileExistsError rather than overwrite a file."""
    try:
        target.hardlink_to(partial)
    except OSError:  # The name is taken, or the file system has no hard links.
        target.touch(exist_ok=False)
        try:
            when_released(lambda: partial.replace(target))
        except OSError:
            target.unlink()  # It is the empty file from above.
            raise
