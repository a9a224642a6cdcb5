"""The columns that every table of answers has about the photos themselves."""

from collections.abc import Hashable, Sequence
from pathlib import Path

from mct_tf.io.images.capture_time import read_capture_time
from mct_tf.io.inputs.grouping import group_name
from mct_tf.utils.threads import map_in_threads


def photo_columns(paths: Sequence[str | None], groups: Sequence[Hashable] | None) -> dict[str, list[str | None]]:
    """Returns the columns `group` and `capture_time`, each only if some photo has one. This reads the files."""
    columns = {
        "group": [group_name(group) for group in groups or ()],
        "capture_time": list(map_in_threads(_capture_time, paths)),
    }
    return {heading: cells for heading, cells in columns.items() if any(cells)}


def _capture_time(path: str | None) -> str | None:
    capture = None if path is None else read_capture_time(Path(path))
    if capture is None or capture.is_from_unset_clock or capture.is_modification_time:
        return None
    return capture.time.isoformat(sep=" ")
