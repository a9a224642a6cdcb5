"""Matches each row of a labels file to its photo, for `--support` and for the labeling page alike.

A row without a fingerprint means the photo at its path. A row with a fingerprint means the photo that has that
fingerprint, and never another photo that has taken its name. If the photo has left the path, it is searched for.
"""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from mct_tf.io.files.identity import FINGERPRINT_COLUMN, is_replaced
from mct_tf.io.files.places import canonical_path
from mct_tf.io.tables.paths.locating import Locator
from mct_tf.io.tables.paths.path_rule import locate_images
from mct_tf.io.tables.photos.fingerprint_cells import FingerprintCell, UnsavedCells, parse_fingerprint_cell
from mct_tf.io.tables.photos.moved_photos import MovedPhotoFinder
from mct_tf.io.tables.table import Table
from mct_tf.utils.errors import pluralize, short_list


class Match(NamedTuple):
    """The photo of one row, or the reason why it has none."""

    image: Path | None
    # The canonical path of `image`. If there is no image because another photo (a namesake) now lies at the row's path,
    # this is the canonical path of that namesake.
    place: str = ""
    # What the user must correct. A row without an image and without a fault is passed over.
    fault: str = ""
    # Whether the row has no image because its photo cannot be found.
    is_gone: bool = False
    # Whether the image was found by its fingerprint, away from the row's path.
    is_moved: bool = False


class Matches(NamedTuple):
    rows: list[Match]
    # What the user should know about how the photos were found.
    notes: list[str]
    # Whether some photos were found by their path alone, starting elsewhere than at the labels file's folder.
    is_elsewhere: bool


def match_rows(table: Table, locate: Locator, unsaved_cells: UnsavedCells | None = None) -> Matches:
    """Finds the photo of each row.

    Args:
        table: The rows of the labels file.
        locate: The locator of that file.
        unsaved_cells: Fingerprints that the labeling page has computed for rows that were typed into the file, and has
            not yet written to it. They are keyed by the row's path and label.
    """
    path_cells = [row.cell(table.image_column) for row in table.rows]
    # The search for moved photos uses the labels to recognize folders of sorted copies. It needs fingerprints. Only
    # files that the page has written have those, and such files always use this heading.
    labels = _column_cells(table, "label")
    fingerprint_texts = _column_cells(table, FINGERPRINT_COLUMN)
    for row, path_cell in enumerate(path_cells):
        if unsaved_cells and not fingerprint_texts[row]:
            fingerprint_texts[row] = unsaved_cells.get((path_cell, labels[row]), "")

    images_by_cell, guesses, starts_at_own_folder = locate_images(locate, path_cells)
    if any(fingerprint_texts) and not starts_at_own_folder:
        # The page wrote this file, so its paths start at its folder. A file found elsewhere is another photo.
        images_by_cell = {}

    matches = []
    relies_on_paths = False
    for path_cell, fingerprint_text in zip(path_cells, fingerprint_texts, strict=True):
        match = _match_at_path(path_cell, images_by_cell.get(path_cell, []), fingerprint_text)
        matches.append(match)
        if match.image and not fingerprint_text:
            relies_on_paths = True

    # If fingerprints confirm every photo, the user need not hear of guesses, such as a name that differs in case.
    notes = list(guesses) if relies_on_paths else []
    lost_rows = {}
    for row, match in enumerate(matches):
        cell = parse_fingerprint_cell(fingerprint_texts[row]) if match.is_gone else None
        if cell:
            lost_rows[row] = cell
    if lost_rows:
        finder = MovedPhotoFinder(locate, path_cells, labels)
        matches, lost_notes = _match_lost_rows(matches, lost_rows, path_cells, finder)
        notes += [f"{locate.file} {note}" for note in lost_notes]
    return Matches(matches, notes, is_elsewhere=relies_on_paths and not starts_at_own_folder)


def _column_cells(table: Table, heading: str) -> list[str]:
    """Returns each row's cell under this heading. All are empty if there is no such column."""
    column = table.column(heading)
    return ["" if column is None else row.cell(column) for row in table.rows]


def _match_at_path(path_cell: str, images: list[Path], fingerprint_text: str) -> Match:
    """Matches a row to one of the `images` that its path may mean."""
    cell = parse_fingerprint_cell(fingerprint_text)
    if fingerprint_text and cell is None:
        return Match(None, fault=f"its {FINGERPRINT_COLUMN} is damaged or a later release's. Empty it, or upgrade")
    if not images:
        return Match(None, fault=f"the image {path_cell!r} is missing", is_gone=True)
    if cell is None:
        if len(images) > 1:
            return Match(None, fault=f"{path_cell} could be {short_list(images)}")
        return Match(images[0], canonical_path(images[0]))
    for image in images:
        # A file that cannot be read matches, so that the code which decodes it reports the real cause.
        if not is_replaced(image, cell.fingerprint):
            return Match(image, canonical_path(image))
    remedy = f"If it was only edited, empty its {FINGERPRINT_COLUMN}"
    fault = f"{path_cell} is no longer the photo that was labeled. {remedy}"
    return Match(None, canonical_path(images[0]), fault, is_gone=True)


def _match_lost_rows(
    path_matches: list[Match], lost_rows: Mapping[int, FingerprintCell], path_cells: list[str], finder: MovedPhotoFinder
) -> tuple[list[Match], list[str]]:
    """Settles the rows whose photo is not at their path.

    Returns:
        The matches of all rows, and notes for the user, each of which continues a sentence about the labels file.
    """
    taken_places = {match.place for match in path_matches if match.image}

    @functools.cache  # Rows that repeat each other mean the same file.
    def claim_photo(fingerprint: str, path_cell: str) -> Match | None:
        for image in finder.find(fingerprint, path_cell):
            place = canonical_path(image)
            if place not in taken_places:
                taken_places.add(place)
                return Match(image, place, is_moved=True)
        return None

    moved_matches = {row: claim_photo(cell.fingerprint, path_cells[row]) for row, cell in lost_rows.items()}
    moved_places = {match.place for match in moved_matches.values() if match}

    matches = list(path_matches)
    moved = []
    superseded = []
    for row, cell in lost_rows.items():
        path_cell = path_cells[row]
        namesake_place = path_matches[row].place
        moved_match = moved_matches[row]
        if namesake_place and _path_may_be_edited(cell, path_cell, moved_match, namesake_place in moved_places):
            matches[row] = Match(None, fault=_edited_path_fault(path_cell, moved_match))
        elif moved_match:
            matches[row] = moved_match
            moved.append(f"{path_cell} is now {moved_match.image}")
        elif namesake_place in taken_places:
            # The photo that has taken the name has a row of its own, so nobody can take this row to be about it.
            matches[row] = Match(None, namesake_place, is_gone=True)
            superseded.append(path_cell)

    notes = []
    if moved:
        notes.append(f"names {pluralize(len(moved), 'photo')} renamed or moved since: {short_list(moved)}.")
    if superseded:
        notes.append(
            f"has {pluralize(len(superseded), 'row')} for a photo that is gone, and whose name another labeled photo "
            f"has taken: {short_list(superseded)}. Such a row is not used."
        )
    return matches, notes


def _path_may_be_edited(
    cell: FingerprintCell, path_cell: str, moved_match: Match | None, has_namesake_moved: bool
) -> bool:
    """Returns whether someone may have edited a row's path so that it means the other photo that lies there.

    Args:
        cell: The row's fingerprint cell.
        path_cell: The row's path, at which lies a namesake of the photo with that fingerprint.
        moved_match: Where the photo with that fingerprint is, if it was found.
        has_namesake_moved: Whether the namesake is a labeled photo that came from another row's path.
    """
    if cell.path_checksum is not None:
        return not cell.was_written_for(path_cell)
    # An older cell has no checksum. If its photo lies elsewhere, that suggests an edited path, unless labeled photos
    # have taken each other's names, which shows that files were renamed.
    return moved_match is not None and not has_namesake_moved


def _edited_path_fault(path_cell: str, moved_match: Match | None) -> str:
    other_photo = moved_match.image if moved_match else "another photo"
    return (
        f"its path is {path_cell}, but its {FINGERPRINT_COLUMN} is that of {other_photo}, so it could mean either. "
        f"Empty the {FINGERPRINT_COLUMN} to label {path_cell}, or correct the path"
    )
