"""Finds the files that belong to a photo: its sidecars, its raw twin, and the video of a live photo.

They lie in the photo's folder and have its stem. Beside `a.jpg`, they are `a.jpg.xmp` (digiKam and darktable), `a.xmp`
(Adobe), `a.NEF`, `a.NEF.xmp`, `a.MOV` and the like.
"""

import collections
from collections.abc import Collection, Iterable
from pathlib import Path

from mct_tf.io.files import archives
from mct_tf.io.files.file_kinds import IMAGE_SUFFIXES, is_raw, is_video
from mct_tf.utils.errors import InputError

XMP_SUFFIX = ".xmp"
# Apple's Photos, RawTherapee and DxO keep their edits in the others.
SIDECAR_SUFFIXES = (XMP_SUFFIX, ".aae", ".pp3", ".dop")
# A camera writes one of these beside a raw file. A TIFF or PNG of the same name is an edit, and a photo of its own.
CAMERA_SUFFIXES = (".jpg", ".jpeg", ".heic", ".heif", ".hif")


def find_twins_and_videos(files: Collection[Path]) -> set[Path]:
    """Returns the raw files and videos that belong to a photo among `files`, and so are nothing of their own."""
    candidates = [file for file in files if is_raw(file) or is_video(file)]
    if not candidates:
        return set()
    photo_stems = {(file.parent, file.stem) for file in files if _is_from_camera(file)}
    return {file for file in candidates if (file.parent, file.stem) in photo_stems}


class Companions:
    """Looks up photos' companions. Each folder is listed once, so make a new one when files may have changed."""

    def __init__(self) -> None:
        self._files_by_folder: dict[Path, dict[str, list[Path]]] = {}

    def all(self, photo: Path) -> list[Path]:
        """Returns every file that goes along with the photo."""
        owners = [photo, *self.raw_twins(photo)]
        if _is_from_camera(photo):
            owners += [file for file in self._with_stem(photo.parent, photo.stem) if is_video(file)]
        return owners[1:] + self._sidecars_of(owners)

    def raw_twins(self, photo: Path) -> list[Path]:
        if not _is_from_camera(photo):
            return []
        return [file for file in self._with_stem(photo.parent, photo.stem) if is_raw(file)]

    def sidecars(self, photo: Path) -> list[Path]:
        """Returns the XMP sidecars of the photo and of its raw twin."""
        files = self._sidecars_of([photo, *self.raw_twins(photo)])
        return [file for file in files if file.suffix.lower() == XMP_SUFFIX]

    def sidecars_to_write(self, photo: Path) -> list[Path]:
        """Returns `sidecars`, and a new one for the photo and for its raw twin if they have none.

        A raw file gets Adobe's spelling, since Lightroom reads sidecars only for raw files.
        """
        sidecars = self.sidecars(photo)
        for file in [photo, *self.raw_twins(photo)]:
            if set(self._sidecars_of([file])).isdisjoint(sidecars):
                takes_short_name = is_raw(file) and self._owns_short_name(file)
                sidecars.append(file.with_name((file.stem if takes_short_name else file.name) + XMP_SUFFIX))
        return list(dict.fromkeys(sidecars))

    def _sidecars_of(self, owners: Iterable[Path]) -> list[Path]:
        files = []
        for owner in owners:
            files += self._with_stem(owner.parent, owner.name)
            if self._owns_short_name(owner):
                files += self._with_stem(owner.parent, owner.stem)
        return [file for file in dict.fromkeys(files) if file.suffix.lower() in SIDECAR_SUFFIXES]

    def _owns_short_name(self, photo: Path) -> bool:
        """Returns whether `a.xmp` is this file's. A raw file comes first; between a.jpg and a.png, it is neither's."""
        namesakes = self._with_stem(photo.parent, photo.stem)
        raw_files = [file for file in namesakes if is_raw(file)]
        return (raw_files or [file for file in namesakes if file.suffix.lower() in IMAGE_SUFFIXES]) == [photo]

    def _with_stem(self, folder: Path, stem: str) -> list[Path]:
        if folder not in self._files_by_folder:
            self._files_by_folder[folder] = _files_by_stem(folder)
        return self._files_by_folder[folder].get(stem, [])


def _files_by_stem(folder: Path) -> dict[str, list[Path]]:
    try:
        entries = archives.entries(folder)
    except InputError:
        return {}
    files = collections.defaultdict(list)
    for entry in entries:
        if not entry.is_folder:
            file = folder / entry.name
            files[file.stem].append(file)
    return files


def _is_from_camera(file: Path) -> bool:
    return file.suffix.lower() in CAMERA_SUFFIXES
