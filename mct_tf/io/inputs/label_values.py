"""Converts labels that come as Python objects, such as a column of a pandas table, to the names of classes."""

from collections.abc import Iterable

import numpy as np

from mct_tf.io.files.text_files import trim
from mct_tf.io.images.in_memory import from_tensor
from mct_tf.io.keywords.keyword import Keyword
from mct_tf.io.tables.labels_file import NO_CLASS, describe_placeholder_labels
from mct_tf.utils.errors import short_list, warn


def labels_to_names(labels: Iterable[object]) -> list[str | None]:
    """Returns each label as text, or None where it gives the image no class.

    That is so for None, NaN, pandas's NA and NaT, a masked value, blank text and `NO_CLASS`. Spaces around a name are
    trimmed as in a labels file. That brings a warning, because results will not hold the caller's own spelling.
    """
    names: list[str | None] = []
    untrimmed_names = set()
    for label in labels:
        text = _as_text(label)
        name = trim(text)
        if name in ("", NO_CLASS):
            names.append(None)
            continue
        names.append(name)
        if name != text:
            untrimmed_names.add(repr(text))

    if untrimmed_names:
        warn(f"The spaces around these labels are ignored: {short_list(sorted(untrimmed_names))}.")
    placeholder_warning = describe_placeholder_labels({name for name in names if name}, source="the labels")
    if placeholder_warning:
        warn(placeholder_warning)
    return names


def _as_text(label: object) -> str:
    """Returns a label as text, which is empty for a missing value."""
    label = from_tensor(label)
    if hasattr(label, "as_py"):  # It is an element of an Arrow column.
        label = label.as_py()
    if _is_missing(label):
        return ""
    if isinstance(label, bytes):
        return label.decode("utf-8", "backslashreplace")
    return label if isinstance(label, Keyword) else str(label)


def _is_missing(label: object) -> bool:
    if label is None or label is np.ma.masked:
        return True
    # NaN and NaT differ from themselves. pandas's NA, which is not imported here, answers a comparison with itself.
    differs_from_itself = label != label
    if isinstance(differs_from_itself, bool | np.bool_):
        return bool(differs_from_itself)
    return differs_from_itself is label
