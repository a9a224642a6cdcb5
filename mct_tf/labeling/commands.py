"""Builds the shell commands that the page shows for the next step: check the labels, sort the photos, or export.

Their paths are right for the folder in which `mct label` was run.
"""

import os
import shlex
import subprocess
import warnings
from pathlib import Path

from mct_tf.classify.predictions import UNKNOWN
from mct_tf.io.tables.labels_file import NO_CLASS
from mct_tf.labeling.photo_listing import PhotoSources
from mct_tf.labeling.session import View
from mct_tf.labeling.storage.class_list import ClassList
from mct_tf.pretrained.table import DEFAULT_MODEL
from mct_tf.utils.errors import InputError, InputWarning, printable

# Words of a command that belong on one line, such as an option and its value.
Piece = list[str]


def build_commands(
    view: View, sources: PhotoSources, root: Path, model: str, name_options: list[Piece]
) -> dict[str, list[str]]:
    """Returns the commands "check", "sort" and "export", each as a list of pieces that are quoted for the shell.

    Args:
        view: The present state. While no photo has a class, the command "check" is empty.
        sources: Where the photos and the labels come from.
        root: The folder that holds the photos.
        model: The model's name or path.
        name_options: What `class_name_options` returns.
    """
    has_examples = any(label in view.class_numbers for label in view.labels)
    model_argument = [] if model == DEFAULT_MODEL else [[model]]
    class_options = _support_options(view, sources) if has_examples else []
    class_options += name_options
    group_option = [] if sources.group_by is None else [["--group-by", sources.group_by]]
    # `mct check` and `mct export` refuse a rule that matches none of the labeled photos.
    example_options = class_options + group_option if _has_grouped_example(view) else class_options
    query_paths = sources.existing_query_paths()

    check = [["mct", "check"], *model_argument, *example_options, ["--report", "check.html"]]
    sort = [
        ["mct", "predict"],
        *model_argument,
        *class_options,
        *_repeat_option("--query", query_paths),
        *group_option,
        ["--unknown"],
        ["--sort-into", str(_sorted_folder(root))],
        ["--tidy"],
    ]
    export = [
        ["mct", "export"],
        [model],
        ["served"],
        *example_options,
        *_repeat_option("--unlabeled", query_paths),
        ["--unknown"],
    ]
    return {"check": _quote(check) if has_examples else [], "sort": _quote(sort), "export": _quote(export)}


def find_obstacles(view: View, sources: PhotoSources) -> list[str]:
    """Returns the reasons for which the commands would refuse the examples."""
    obstacles = []
    if view.snapshot.is_faulty:
        obstacles.append("The labels file has faulty rows. The notice on the page says what to correct.")
    try:
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            sources.read_support()
    except InputError as error:
        obstacles.append(str(error))
    for photo, reason in view.index.unreadable.items():
        row = view.snapshot.labeled.get(photo.place)
        if (row.label if row else photo.support_label) not in (None, NO_CLASS):
            obstacles.append(reason)
    if UNKNOWN in view.class_numbers:
        obstacles.append(f'Rename the class "{UNKNOWN}".')
    return [printable(obstacle) for obstacle in obstacles]


def class_name_options(view: View, classes: ClassList, classes_option: str | None, use_names: bool) -> list[Piece]:
    """Returns the options that make a command use class names as the page does.

    Args:
        view: The present state.
        classes: The page's classes.
        classes_option: The value that `mct label` got for `--classes`.
        use_names: False if it got `--no-names`.
    """
    if not (view.declared and view.index.classifier.reads_names):
        return [] if use_names else [["--no-names"]]
    if classes_option and view.declared == classes.option_classes:
        return [["--classes", classes_option]]  # It may be the name of a file, which is shorter than its classes.
    return [["--classes", classes.as_option(view.declared)]]


def _support_options(view: View, sources: PhotoSources) -> list[Piece]:
    paths = list(sources.support)
    if view.snapshot.labeled:
        paths.append(sources.labels_file)  # It comes last, so that its labels win.
    options = _repeat_option("--support", paths)
    if sources.label_column is not None:
        options.append(["--label-column", sources.label_column])
    return options


def _has_grouped_example(view: View) -> bool:
    groups = view.index.embedded.groups
    if not groups:
        return False
    pairs = zip(view.labels, groups, strict=True)
    return any(label in view.class_numbers and group is not None for label, group in pairs)


def _sorted_folder(root: Path) -> Path:
    """Returns a folder for the sorted copies outside the photos' folder, where they would be taken for more photos."""
    root = root.resolve()
    if Path.cwd().is_relative_to(root):
        return root.parent / f"{root.name}-sorted"
    return Path("sorted")


def _repeat_option(option: str, paths: list[Path]) -> list[Piece]:
    return [[option, str(path)] for path in paths]


def _quote(pieces: list[Piece]) -> list[str]:
    join = subprocess.list2cmdline if os.name == "nt" else shlex.join
    return [join(piece) for piece in pieces]
