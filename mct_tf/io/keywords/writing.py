"""Writes answers as keywords into XMP sidecars, for `--xmp`."""

import contextlib
import os
import shutil
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from mct_tf.io.files import archives
from mct_tf.io.files.companions import Companions
from mct_tf.io.keywords import xmp
from mct_tf.io.keywords.reading import allows_embedded_keywords, read_embedded, read_sidecar, removed_copies
from mct_tf.utils import progress
from mct_tf.utils.atomic import replacing
from mct_tf.utils.errors import InputError, list_all, pluralize, short_list, warn


def write_answers(paths: Sequence[str | None], label_sets: Sequence[Collection[str]]) -> None:
    """Does what `write_keywords` does for the paths of a result, in which None stands for an image from memory."""
    if None in paths:
        raise InputError("A sidecar lies beside a file, but some queries came from memory. Give their paths.")
    write_keywords({Path(str(path)): labels for path, labels in zip(paths, label_sets, strict=True)})


def write_keywords(labels_by_photo: Mapping[Path, Collection[str]]) -> None:
    """Makes each photo's labels the only predicted keywords in its sidecars.

    A photo without labels gets no new sidecar. A sidecar that cannot be read or written is named in a warning, and
    stays as it is.

    Raises:
        InputError: If there are several photos and all of them fail, as in an archive or on a read-only drive.
    """
    keywords = _as_keywords({label for labels in labels_by_photo.values() for label in labels})
    companions = Companions()
    problems = []
    written_count = 0
    with progress.task("Writing keywords", len(labels_by_photo)) as task:
        for photo, labels in labels_by_photo.items():
            predicted = [keywords[label] for label in labels if label in keywords]
            for sidecar in companions.sidecars_to_write(photo):
                try:
                    written_count += _update_sidecar(sidecar, [photo, *companions.raw_twins(photo)], predicted)
                except InputError as error:
                    problems.append(str(error))
            task.advance()
    if len(problems) >= len(labels_by_photo) > 1 and not written_count:
        raise InputError(f"No sidecar was written. The first problem: {problems[0]}")
    progress.say(f"Wrote keywords to {pluralize(written_count, 'sidecar')}.")
    if problems:
        warn(f"Leaving {pluralize(len(problems), 'sidecar')} untouched:{list_all(problems)}")


def _as_keywords(labels: set[str]) -> dict[str, str]:
    """Returns the keyword of each label that can be one."""
    keywords = {label: xmp.clean_keyword(label) for label in labels}
    refused = [label for label, keyword in keywords.items() if not keyword or xmp.FORBIDDEN_CHARACTER.search(keyword)]
    if refused:
        warn(f"These labels cannot be keywords, and are not written: {short_list(sorted(map(repr, refused)))}.")
    return {label: keyword for label, keyword in keywords.items() if label not in refused}


def _update_sidecar(sidecar: Path, photo_files: list[Path], predicted: list[str]) -> bool:
    """Returns whether the sidecar had to change.

    Raises:
        InputError: If it cannot be read or written.
    """
    exists = archives.is_file(sidecar) or os.path.lexists(sidecar)
    if not exists and not predicted:
        return False
    if not photo_files[0].is_file():
        raise InputError(f"{photo_files[0]} is missing or in an archive, so no sidecar can be written beside it.")
    # A new sidecar starts with the photo's own rating, caption and so on, since digiKam then reads only the sidecar.
    packet = read_sidecar(sidecar) if exists else read_embedded(photo_files[0]).packet
    earlier_predicted = packet.items(xmp.PREDICTED)
    if not predicted and not earlier_predicted:
        return False
    before = _lists_of(packet)

    packet.remove_keywords(earlier_predicted)
    packet.remove(xmp.PREDICTED, earlier_predicted)
    if not exists or allows_embedded_keywords(packet):
        embedded = [path for file in photo_files for path in read_embedded(file).keywords]
        _copy_keywords(packet, [path for path in embedded if path not in earlier_predicted], is_new=not exists)

    # What the user has said already stays theirs, so that a later run cannot remove it.
    own_keywords = set(packet.keywords())
    new_keywords = [path for path in predicted if own_keywords.isdisjoint([path, xmp.leaf(path)])]
    if not new_keywords and not earlier_predicted:
        return False
    packet.add_keywords(new_keywords)
    packet.add(xmp.PREDICTED, new_keywords)
    if exists and _lists_of(packet) == before:
        return False
    _replace(sidecar, packet.to_bytes())
    return True


def _copy_keywords(packet: xmp.Packet, embedded: list[str], is_new: bool) -> None:
    """Brings the sidecar's copies of the keywords inside the photo up to date.

    A manager may read only the sidecar, so it needs those copies. `xmp.COPIED` lists them. A copy goes when its keyword
    has left the photo. If the user has deleted a copy from the sidecar, it stays on the list, and is not added again.
    """
    earlier_copies = packet.keywords() if is_new else packet.items(xmp.COPIED)
    removed = removed_copies(packet)
    users_own = set(packet.keywords()) - set(earlier_copies)
    copies = [path for path in embedded if path not in users_own]
    outdated = set(earlier_copies) - set(copies)
    packet.remove_keywords(outdated)
    packet.remove(xmp.COPIED, outdated)
    packet.add_keywords([path for path in copies if path not in removed])
    packet.add(xmp.COPIED, copies)
    packet.add(xmp.FOLLOWS_PHOTO, ["True"])


def _lists_of(packet: xmp.Packet) -> list[set[str]]:
    return [set(packet.items(property)) for property in (*xmp.KEYWORD_LISTS, xmp.PREDICTED, xmp.COPIED)]


def _replace(sidecar: Path, content: bytes) -> None:
    """Replaces a sidecar in one step, and keeps its permissions."""
    if sidecar.is_symlink():
        raise InputError(f"{sidecar} is a link, and what it leads to may belong to another photo.")
    if sidecar.exists() and not os.access(sidecar, os.W_OK):
        raise InputError(f"{sidecar} is read-only.")
    with replacing(sidecar) as partial:
        partial.write_bytes(content)
        with contextlib.suppress(OSError):
            shutil.copymode(sidecar, partial)
