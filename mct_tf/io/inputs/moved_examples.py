"""Settles the label of an example that has a correction in the page's labels file, and has since changed its folder.

Renaming a class of `--support` on the page gives each of its examples a row, which outranks the example's folder. But
moving the file into another class folder is the later act, so then the folder wins. `mct check` advises such moves.

A photo is known here by its canonical path.
"""

import collections
from collections.abc import Mapping
from pathlib import Path

from mct_tf.io.files.finding import normalize_name
from mct_tf.io.tables.labels_file import Entry


def labels_after_moves(support_labels: Mapping[str, str], corrections: Mapping[str, Entry]) -> dict[str, str]:
    """Returns the new label of each example that was moved into another class folder since its row was written.

    That is the folder's class. If all other examples there have been corrected to one label, the class has been
    renamed, and it is that label.
    """
    moved = []
    for photo, entry in corrections.items():
        folder = normalize_name(Path(photo).parent.name)
        is_in_class_folder = support_labels.get(photo, "").rpartition("/")[2] == folder
        if is_in_class_folder and entry.former_folder not in (None, folder):
            moved.append(photo)
    if not moved:
        return {}

    present_labels = collections.defaultdict(set)
    for photo in support_labels.keys() - set(moved):
        label = support_labels[photo]
        present_labels[label].add(corrections[photo].label if photo in corrections else label)
    renames = {label: min(names) for label, names in present_labels.items() if len(names) == 1}
    return {photo: renames.get(support_labels[photo], support_labels[photo]) for photo in moved}
