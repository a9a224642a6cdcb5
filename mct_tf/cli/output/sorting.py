"""Copies photos into a folder for each label. It never moves, changes or overwrites a file."""

import contextlib
import hashlib
import itertools
import os
import re
import unicodedata
import uuid
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from mct_tf.pipelines.labels.queries import QueryFiles
from mct_tf.utils import archives, progress
from mct_tf.utils.errors import InputError, counted, name_some, warn

# What some system forbids in a name, and a first or last character that would hide it or be dropped.
UNSAFE = re.compile(r'[\x00-\x1f\x7f<>:"\\|?*]|^[. ]|[. ]$|(?i:^(?=(con|prn|aux|nul|com\d|lpt\d)(\.|$)).)')
MOST_NAME_BYTES = 200


def without_copies(queries: QueryFiles, folder: Path | None, sources: Sequence[Path]) -> QueryFiles:
    """Leaves out what an earlier run has sorted into a folder among the queries."""
    if folder is None:
        return queries
    root = folder.expanduser().resolve()
    if inside := [path for path in sources if path.resolve().is_relative_to(root)]:
        raise InputError(f"--sort-into {folder} holds {name_some(inside)}. Give the copies a folder of their own.")
    return queries._replace(images=[each for each in queries.images if not each.parent.resolve().is_relative_to(root)])


def sort_into(root: Path, labels: Mapping[Path, str]) -> None:
    root = root.expanduser()
    folders, taken, copied = _folders(root, labels.values()), set[Path](), 0
    try:
        for name, folder in folders.items():
            if not folder.resolve().is_relative_to(root.resolve()):
                raise InputError(f"{folder}, the folder for {name}, is a link that leads out of {root}. Remove it.")
        with progress.task("Copying", len(labels)) as task:
            for photo, label in labels.items():
                copied += _place(photo, folders[label], taken)
                task.advance()
    except OSError as error:
        raise InputError(f"Cannot copy into {root}: {error.strerror}. The same command goes on from here.") from error
    already = f"; {len(labels) - copied:,} were already there" if copied < len(labels) else ""
    progress.say(f"Copied {counted(copied, 'image')} into {root}{already}.")
    names = {photo.name for photo in labels}
    if stale := [file for file in sorted(root.rglob("*")) if file.name in names and file not in taken]:
        warn(f"{root} also holds these files, perhaps sorted earlier under another label: {name_some(stale)}.")


def _folders(root: Path, labels: Iterable[str]) -> dict[str, Path]:
    """Each label gets its own, also where the file system ignores case."""
    folders: dict[str, Path] = {}
    used = set()
    for label in sorted(set(labels)):
        path = "/".join(map(_safe, label.split("/")))
        path = next(each for each in _numbered(path, "") if _folded(each) not in used)
        used.add(_folded(path))
        folders[label] = root / path
    return folders


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _safe(name: str) -> str:
    name = UNSAFE.sub(lambda found: f"%{ord(found[0]):02X}", name) or "_"
    if len(encoded := os.fsencode(name)) <= MOST_NAME_BYTES:
        return name
    return f"{name[: MOST_NAME_BYTES // 5]}-{hashlib.sha256(encoded).hexdigest()[:8]}"


def _numbered(stem: str, suffix: str) -> Iterable[str]:
    return itertools.chain([stem + suffix], (f"{stem} ({number}){suffix}" for number in itertools.count(2)))


def _place(photo: Path, folder: Path, taken: set[Path]) -> bool:
    """Whether it had to be copied. `taken` holds the files that stand for other photos."""
    content = archives.read_bytes(photo)
    folder.mkdir(parents=True, exist_ok=True)
    for target in (folder / name for name in _numbered(_safe(photo.stem), _safe(f"x{photo.suffix}")[1:])):
        if target in taken:
            continue
        is_new = not os.path.lexists(target) and _create(target, content, photo)
        if is_new or (target.is_file() and target.stat().st_size == len(content) and target.read_bytes() == content):
            taken.add(target)
            return is_new
    raise AssertionError("The names never run out.")


def _create(target: Path, content: bytes, original: Path) -> bool:
    """Whole or not at all. False if another program took the name meanwhile."""
    partial = target.with_name(f".partial-{uuid.uuid4().hex}")
    try:
        partial.write_bytes(content)
        with contextlib.suppress(OSError):
            os.utime(partial, ns=(original.stat().st_atime_ns, original.stat().st_mtime_ns))
        try:
            target.hardlink_to(partial)
        except OSError:  # The name is taken, or the file system has no links.
            target.touch(exist_ok=False)
            partial.replace(target)
    except FileExistsError:
        return False
    finally:
        partial.unlink(missing_ok=True)
    return True
