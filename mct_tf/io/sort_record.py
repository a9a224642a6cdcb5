"""Remembers which files `--tidy` has copied into a folder, so that a later run can remove those, and no others."""

import contextlib
import functools
import json
from collections.abc import Collection
from pathlib import Path

from mct_tf.io.files import archives
from mct_tf.io.files.companions import SIDECAR_SUFFIXES
from mct_tf.io.files.identity import fingerprint_of
from mct_tf.utils.atomic import replacing
from mct_tf.utils.errors import InputError, check_format_version

RECORD_NAME = ".mct-sorted.json"
FORMAT_VERSION = 1


class SortRecord:
    """The copies in one folder, each with the hash of what was written and the path of its original.

    Raises:
        InputError: If the folder's record is damaged, or from a newer release.
    """

    def __init__(self, root: Path) -> None:
        self._root = root
        self._file = root / RECORD_NAME
        self._copies: dict[str, dict[str, str]] = {}
        if not self._file.exists():
            return
        try:
            record = json.loads(self._file.read_bytes())
            check_format_version(str(self._file), record["format_version"], FORMAT_VERSION)
            for name, copy in record["copies"].items():
                self._copies[name] = {"digest": str(copy["digest"]), "original": str(copy["original"])}
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(f"{self._file} is damaged. Sort into a new folder.") from error

    def add(self, copy: Path, original: Path) -> None:
        name = copy.relative_to(self._root).as_posix()
        self._copies[name] = {"digest": archives.digest(copy), "original": str(original.absolute())}

    def is_untouched(self, copy: Path) -> bool:
        """Returns whether a file is a recorded copy that nobody has changed since."""
        entry = self._copies.get(copy.relative_to(self._root).as_posix())
        return entry is not None and self._is_inside(copy) and archives.digest(copy) == entry["digest"]

    def remove_others(self, wanted: Collection[Path]) -> int:
        """Deletes the recorded copies that are not wanted, and any folders that this empties. Returns their number.

        A copy stays if someone has changed it, or if it may be the last copy of its photo.
        """
        wanted_photos = functools.cache(lambda: set(map(fingerprint_of, wanted)))
        removed_count = 0
        for name, entry in self._copies.items():
            copy = self._root / name
            if copy in wanted or not self.is_untouched(copy):
                continue
            original = Path(entry["original"])
            photo = fingerprint_of(copy)
            # A sidecar changes with every edit, so its copy is merely an older version.
            is_old_sidecar = copy.suffix.lower() in SIDECAR_SUFFIXES and archives.is_file(original)
            if is_old_sidecar or photo == fingerprint_of(original) or photo in wanted_photos():
                copy.unlink()
                removed_count += 1
                self._remove_empty_folders(copy.parent)
        return removed_count

    def save(self) -> None:
        copies = {name: entry for name, entry in self._copies.items() if (self._root / name).exists()}
        with replacing(self._file) as partial:
            partial.write_text(json.dumps({"format_version": FORMAT_VERSION, "copies": copies}, indent=0))

    def _is_inside(self, copy: Path) -> bool:
        return not copy.is_symlink() and copy.resolve().is_relative_to(self._root.resolve())

    def _remove_empty_folders(self, folder: Path) -> None:
        with contextlib.suppress(OSError):
            while folder != self._root:
                folder.rmdir()
                folder = folder.parent
