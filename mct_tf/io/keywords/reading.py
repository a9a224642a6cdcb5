"""Reads the keywords that the user gave to photos. Those that are recorded as our predictions are left out.

A sidecar that has keywords overrules those inside the photo, as it does in the managers. The exception is a sidecar
that got its keywords from us, since its owner may go on editing the photo itself.
"""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from PIL import IptcImagePlugin

from mct_tf.io.files import archives
from mct_tf.io.files.companions import Companions
from mct_tf.io.files.file_kinds import is_raw
from mct_tf.io.images.metadata import read_metadata
from mct_tf.io.keywords import xmp
from mct_tf.io.keywords.keyword import LEVEL_SEPARATOR, Keyword
from mct_tf.utils import progress
from mct_tf.utils.errors import InputError, list_all, pluralize, warn
from mct_tf.utils.threads import map_in_threads

# A sidecar with a long history of edits and many masks takes a few megabytes.
MAX_SIDECAR_BYTES = 2**24
# The keywords below these roots are a manager's own bookkeeping, such as darktable|format|jpg.
INTERNAL_ROOTS = ("darktable", "_Digikam_Internal_Tags_")
IPTC_KEYWORDS = (2, 25)
# XMP is made to be found by scanning, in a file of any format. A raw file has it near its start.
RAW_HEADER_BYTES = 2**21
XMP_PACKET = re.compile(rb"<x:xmpmeta\b.*?</x:xmpmeta>", re.DOTALL)


class Embedded(NamedTuple):
    """What a photo's own file holds."""

    packet: xmp.Packet
    keywords: list[str]  # Those of the packet, or else those of IPTC.


class _PhotoKeywords(NamedTuple):
    keywords: list[Keyword]
    has_predictions: bool = False
    problem: str | None = None


def read_keywords(photos: Sequence[Path], quietly: bool = False) -> dict[Path, list[Keyword]]:
    """Returns the keywords of each photo that has any.

    A photo with an unreadable sidecar or damaged XMP is left out, with a warning unless `quietly` is set.
    """
    companions = Companions()
    keywords = {}
    problems = []
    predicted_count = 0
    with progress.task("Reading keywords", len(photos)) as task:
        results = map_in_threads(lambda photo: _read_photo(photo, companions), photos)
        for photo, result in zip(photos, results, strict=True):
            if result.keywords:
                keywords[photo] = result.keywords
            if result.problem:
                problems.append(result.problem)
            predicted_count += result.has_predictions
            task.advance()
    if problems and not quietly:
        warn(f"Passing over the keywords of {pluralize(len(problems), 'photo')}:{list_all(problems)}")
    if predicted_count and not quietly:
        progress.say(f"The keywords that mct predicted for {pluralize(predicted_count, 'photo')} are not examples.")
    return keywords


def read_sidecar(sidecar: Path) -> xmp.Packet:
    """Parses a sidecar. An empty file counts as one without any properties.

    Raises:
        InputError: If it is unreadable, damaged or huge.
    """
    content = archives.read_bytes(sidecar, MAX_SIDECAR_BYTES + 1)
    if len(content) > MAX_SIDECAR_BYTES:
        raise InputError(f"{sidecar} has more than {MAX_SIDECAR_BYTES // 2**20} MB, which is too much for a sidecar.")
    try:
        return xmp.Packet(content or xmp.EMPTY_PACKET)
    except ValueError as error:
        raise InputError(f"{sidecar} is damaged, since {error}.") from error


def read_embedded(photo: Path) -> Embedded:
    """Returns the metadata inside a photo. A photo that cannot be opened has none.

    Raises:
        InputError: If its XMP is damaged.
    """
    iptc_keywords: list[str] = []
    if is_raw(photo):
        match = XMP_PACKET.search(archives.read_bytes(photo, RAW_HEADER_BYTES))
        content = match[0] if match else b""
    else:
        content, iptc_keywords = read_metadata(photo, _xmp_and_iptc) or (b"", [])
    try:
        packet = xmp.Packet(content or xmp.EMPTY_PACKET)
    except ValueError as error:
        raise InputError(f"The XMP inside {photo} is damaged, since {error}.") from error
    # IPTC repeats the keywords of XMP, but cuts them at 64 bytes.
    return Embedded(packet, packet.keywords() or iptc_keywords)


def allows_embedded_keywords(sidecar: xmp.Packet) -> bool:
    """Returns whether the keywords inside the photo count beside those of this sidecar."""
    return sidecar.has(xmp.FOLLOWS_PHOTO) or not any(map(sidecar.has, xmp.KEYWORD_LISTS))


def removed_copies(sidecar: xmp.Packet) -> set[str]:
    """Returns the keywords that we copied from the photo, and that the user has since taken out of the sidecar."""
    return set(sidecar.items(xmp.COPIED)) - set(sidecar.keywords())


def _read_photo(photo: Path, companions: Companions) -> _PhotoKeywords:
    try:
        sidecars = [read_sidecar(file) for file in companions.sidecars(photo)]
        packets = list(sidecars)
        keyword_paths = []
        for sidecar in sidecars:
            keyword_paths += _without(sidecar.keywords(), sidecar.items(xmp.COPIED))
        if all(map(allows_embedded_keywords, sidecars)):
            removed = set().union(*map(removed_copies, sidecars))
            for file in [photo, *companions.raw_twins(photo)]:
                embedded = read_embedded(file)
                packets.append(embedded.packet)
                keyword_paths += _without(embedded.keywords, removed)
    except InputError as error:
        return _PhotoKeywords([], problem=str(error))

    predicted = [path for packet in packets for path in packet.items(xmp.PREDICTED)]
    # A manager may have copied a prediction into the photo, and IPTC has only its last level.
    keyword_paths = _without(keyword_paths, [*predicted, *map(xmp.leaf, predicted)])
    return _PhotoKeywords(_most_specific(keyword_paths), has_predictions=bool(predicted))


def _without(keyword_paths: list[str], unwanted: Iterable[str]) -> list[str]:
    unwanted = set(unwanted)
    return [path for path in keyword_paths if path not in unwanted]


def _most_specific(keyword_paths: list[str]) -> list[Keyword]:
    """Drops the managers' own keywords, and "Birds" or "Owl" beside "Birds|Owl"."""
    implied = set()
    for path in keyword_paths:
        levels = path.split(LEVEL_SEPARATOR)
        if len(levels) > 1:
            implied.update(levels)
            implied.update(LEVEL_SEPARATOR.join(levels[:count]) for count in range(2, len(levels)))
    kept = {
        path for path in keyword_paths if path not in implied and path.split(LEVEL_SEPARATOR)[0] not in INTERNAL_ROOTS
    }
    return [Keyword(path) for path in sorted(kept)]


def _xmp_and_iptc(image: Any) -> tuple[bytes, list[str]]:
    packet = image.info.get("xmp") or b""
    values = (IptcImagePlugin.getiptcinfo(image) or {}).get(IPTC_KEYWORDS) or []
    texts = [_decode_iptc(value) for value in ([values] if isinstance(values, bytes) else values) if value]
    keywords = [keyword for text in texts if (keyword := xmp.clean_keyword(text))]
    return packet.encode() if isinstance(packet, str) else bytes(packet), keywords


def _decode_iptc(value: bytes) -> str:
    """Programs often fail to declare IPTC's encoding. What is not UTF-8 is nearly always Windows's Western one."""
    value = value.rstrip(b"\0")
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.decode("cp1252", "replace")
