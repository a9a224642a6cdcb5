"""Copies photos into a folder for each label, for `--sort-into`. It never moves, changes or overwrites a file.

A second run copies only what is missing. A photo counts as copied if its label's folder holds the same photo, as
`io/files/identity.py` defines that, under the photo's name or a numbered form of it.
"""

import collections
import contextlib
import hashlib
import itertools
import os
import re
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from mct_tf.io.files import archives
from mct_tf.io.files.identity import fingerprint_of
from mct_tf.io.files.places import folded
from mct_tf.io.inputs.queries import QueryFiles
from mct_tf.utils import progress
from mct_tf.utils.atomic import PARTIAL, when_released
from mct_tf.utils.errors import InputError, pluralize, short_list, warn

UNSAFE_CHARACTER = re.compile(
    r'[\x00-\x1f\x7f<>:"\\|?*]'  # Some file system forbids these.
    r"|^[. ]|[. ]$"  # A first dot hides a file, and Windows drops a last dot or space.
    r"|(?i:^(?=(con|prn|aux|nul|com\d|lpt\d)(\.|$)).)"  # The first letter of a name that Windows keeps for a device.
)
# Most file systems allow 255 bytes. The rest is room for a number and a suffix.
MAX_NAME_BYTES = 200
# A longer name is cut to this many characters. At four bytes each, they and a hash still fit.
SHORTENED_NAME_LENGTH = 40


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


def sort_answers(folder: str | os.PathLike[str], paths: Sequence[str | None], labels: Sequence[str]) -> None:
    """Does what `sort_into` does for the paths of a result, in which None stands for an image from memory."""
    if None in paths:
        raise InputError("sort_into copies files, but some queries came from memory. Classify their paths.")
    sort_into(Path(folder), {Path(str(path)): label for path, label in zip(paths, labels, strict=True)})


def sort_into(root: Path, labels: Mapping[Path, str], subfolders: Mapping[Path, Path] | None = None) -> None:
    """Copies each photo into `root/LABEL/`. A photo that is missing or cannot be read is named in a warning.

    Args:
        root: The folder for the copies. It is created if need be.
        labels: The label of each photo.
        subfolders: For each photo, where below its label's folder it goes. By default it goes directly into it.

    Raises:
        InputError: If the copies cannot be written, or if none of the photos can be read.
    """
    root = root.expanduser()
    destinations = _choose_destinations(root, labels, subfolders or {})
    copier = _Copier()
    unreadable = {}
    try:
        _check_links(root, destinations, labels)
        with progress.task("Copying", len(labels)) as task:
            for photo, folder in destinations.items():
                try:
                    copier.copy(photo, folder)
                except InputError as error:
                    unreadable[photo] = str(error)
                task.advance()
    except OSError as error:
        raise InputError(
            f"Cannot copy into {root}: {error.strerror}. Run the same command again to copy the rest."
        ) from error

    if unreadable and len(unreadable) == len(labels):
        first_reason = next(iter(unreadable.values()))
        raise InputError(f"No image was copied into {root}. {first_reason} Is a drive not connected?")
    present_count = len(copier.claimed_files) - copier.copied_count
    already_there = f"; {present_count:,} were already there" if present_count else ""
    progress.say(f"Copied {pluralize(copier.copied_count, 'image')} into {root}{already_there}.")
    if unreadable:
        count = pluralize(len(unreadable), "image")
        warn(f"Could not copy {count} that cannot be found or read: {short_list(unreadable)}.")

    names = {photo.name for photo in labels if photo not in unreadable}
    strays = [file for file in sorted(root.rglob("*")) if file.name in names and file not in copier.claimed_files]
    if strays:
        warn(f"{root} also holds these files, perhaps sorted earlier under another label: {short_list(strays)}.")


def _check_links(root: Path, destinations: Mapping[Path, Path], labels: Mapping[Path, str]) -> None:
    """Checks that no link among the folders would lead a copy out of `root`."""
    labels_by_folder = {folder: labels[photo] for photo, folder in destinations.items()}
    for folder, label in labels_by_folder.items():
        if not folder.resolve().is_relative_to(root.resolve()):
            raise InputError(f"{folder}, the folder for {label}, is a link that leads out of {root}. Remove it.")


def _choose_destinations(root: Path, labels: Mapping[Path, str], subfolders: Mapping[Path, Path]) -> dict[Path, Path]:
    """Returns the folder for each photo."""
    label_folders = _choose_label_folders(root, labels.values())
    reserved: set[str] = set()
    for folder in label_folders.values():
        reserved.update(folded(str(path)) for path in (folder, *folder.parents))

    destinations = {}
    for photo, label in labels.items():
        folder = label_folders[label]
        parts = [_safe_name(part) for part in subfolders.get(photo, Path()).parts]
        if parts:
            # The subfolder `b` of the label `a` must keep out of the folder of the label `a/b`.
            parts[0] = next(name for name in _numbered_names(parts[0]) if folded(str(folder / name)) not in reserved)
        destinations[photo] = folder.joinpath(*parts)
    return destinations


def _choose_label_folders(root: Path, labels: Iterable[str]) -> dict[str, Path]:
    """Returns a different folder for each label, also where the file system ignores case."""
    folders = {}
    used_names = set()
    for label in sorted(set(labels)):
        safe_path = "/".join(_safe_name(part) for part in label.split("/"))
        unused_path = next(name for name in _numbered_names(safe_path) if folded(name) not in used_names)
        used_names.add(folded(unused_path))
        folders[label] = root / unused_path
    return folders


def _safe_name(name: str) -> str:
    """Returns a file name that every common file system accepts. An unsafe character is percent-encoded."""
    name = UNSAFE_CHARACTER.sub(lambda match: f"%{ord(match[0]):02X}", name) or "_"
    encoded = os.fsencode(name)
    if len(encoded) <= MAX_NAME_BYTES:
        return name
    return f"{name[:SHORTENED_NAME_LENGTH]}-{hashlib.sha256(encoded).hexdigest()[:8]}"


def _numbered_names(stem: str, suffix: str = "") -> Iterator[str]:
    """Yields `a.jpg`, `a (2).jpg`, `a (3).jpg` and so on without end."""
    yield stem + suffix
    for number in itertools.count(2):
        yield f"{stem} ({number}){suffix}"


class _Namesakes:
    """The files `a.jpg`, `a (2).jpg` and so on in one folder. Each is read once, however many photos have that name.

    Attributes:
        untried_names: The names that have not been looked at yet.
        existing_files: The files that were found under the other names, by their fingerprints.
    """

    def __init__(self, photo: Path) -> None:
        # The `x` keeps the suffix's dot from being escaped as the first character of a name.
        safe_suffix = _safe_name(f"x{photo.suffix}").removeprefix("x")
        self.untried_names = _numbered_names(_safe_name(photo.stem), safe_suffix)
        self.existing_files: dict[str | None, collections.deque[Path]] = collections.defaultdict(collections.deque)


class _Copier:
    """Gives each photo one file of its own: a copy from an earlier run, or else a new one.

    Attributes:
        claimed_files: The files that stand for a photo of this run.
        copied_count: How many of those are new.
    """

    def __init__(self) -> None:
        self.claimed_files: set[Path] = set()
        self.copied_count = 0
        self._namesakes: dict[Path, _Namesakes] = {}

    def copy(self, photo: Path, folder: Path) -> None:
        """Makes sure that the folder holds the photo.

        Raises:
            InputError: If the photo cannot be read.
            OSError: If the copy cannot be written.
        """
        content = archives.read_bytes(photo)
        folder.mkdir(parents=True, exist_ok=True)
        if folder / photo.name not in self._namesakes:
            self._namesakes[folder / photo.name] = _Namesakes(photo)
        namesakes = self._namesakes[folder / photo.name]

        while not self._claim_earlier_copy(photo, namesakes):
            target = folder / next(namesakes.untried_names)
            if not os.path.lexists(target) and _create_file(target, content, times_from=photo):
                self.claimed_files.add(target)
                self.copied_count += 1
                return
            if target not in self.claimed_files and target.is_file():
                namesakes.existing_files[fingerprint_of(target)].append(target)

    def _claim_earlier_copy(self, photo: Path, namesakes: _Namesakes) -> bool:
        """Claims a copy of the photo among the existing files seen so far, and returns whether there was one."""
        fingerprint = fingerprint_of(photo) if namesakes.existing_files else None
        if fingerprint is None:
            return False
        copies = namesakes.existing_files[fingerprint]
        while copies:
            copy = copies.popleft()
            if copy not in self.claimed_files:
                self.claimed_files.add(copy)
                return True
        return False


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
