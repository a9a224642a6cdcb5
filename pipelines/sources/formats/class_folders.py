"""Class folders as a data source, with the class split that goes with them."""

import os
import warnings
from pathlib import Path

from mct_tf.configs.schema import DataConfig
from mct_tf.pipelines.images.finding import class_name, find_classes
from mct_tf.pipelines.sources import splits as splitting
from mct_tf.pipelines.sources.catalog import Catalog, ImageFiles
from mct_tf.pipelines.sources.splits import ClassSplits
from mct_tf.utils.errors import InputError, InputWarning, name_some

Classes = dict[str, list[Path]]


def open_folder(root: Path, settings: DataConfig, seed: int, recorded: ClassSplits | None) -> Catalog:
    """Takes the split from the first of these that applies.

    1. The lists that `data.split_lists` names, or `recorded` in their place if they are gone.
    2. The lists of `data.benchmark`, if the folder holds that benchmark.
    3. Split folders.
    4. Split lists found in the folder.
    5. `recorded`, the split a model was trained with, if the folder holds any of its classes.
    6. A seeded split.
    """
    classes, folder_splits = _without_split_folders(_without_wrapper(find_classes(root)), root)
    splitting.check_disjoint(folder_splits, root)
    known_as = _recorded_names(recorded, classes)
    familiar = splitting.recorded_splits(recorded, known_as, classes) if recorded and known_as else None
    if settings.split_lists and (not recorded or (familiar and settings.split_lists.is_dir())):
        splits = _listed_splits(settings.split_lists, classes, root)
    elif settings.split_lists and familiar:
        splits = familiar
    elif settings.benchmark and splitting.holds_benchmark(settings.benchmark, classes):
        found = splitting.benchmark_classes(settings.benchmark, classes, root)
        classes = {name: classes[folder] for name, folder in found.items()}
        splits = splitting.benchmark_splits(settings.benchmark)
    elif folder_splits:
        splits = folder_splits
    elif lists := _find_split_lists(root):
        splits = _listed_splits(lists, classes, root)
    else:
        splits = familiar or splitting.seeded_splits(classes, settings, seed)
    splitting.check_disjoint(splits, root)
    return Catalog(root, ImageFiles(classes), splitting.with_validation(splits, settings, seed), known_as)


def open_undivided(root: Path, recorded: ClassSplits | None) -> Catalog:
    """All classes and no split, so that nothing about splits can be wrong."""
    classes, _ = _without_split_folders(_without_wrapper(find_classes(root)), root)
    return Catalog(root, ImageFiles(classes), {}, _recorded_names(recorded, classes))


def _recorded_names(recorded: ClassSplits | None, classes: Classes) -> dict[str, str]:
    """The name that a model knows each class by, also when the root is above or below the one it was given."""
    names = {name for split in (recorded or {}).values() for name in split}
    known_as = {}
    for name, images in classes.items():
        parts = [class_name(part) for part in Path(os.path.normpath(images[0].parent.absolute())).parts]
        endings = ("/".join(parts[start:]) for start in range(len(parts)))
        if found := next((ending for ending in endings if ending in names), None):
            known_as[name] = found
    return known_as


def _without_wrapper(classes: Classes) -> Classes:
    """Drops leading folders that all classes share, such as data/, so that names do not depend on the root."""
    while len({name.partition("/")[0] for name in classes}) == 1 and all("/" in name for name in classes):
        classes = {name.partition("/")[2]: images for name, images in classes.items()}
    return classes


def _without_split_folders(classes: Classes, root: Path) -> tuple[Classes, ClassSplits]:
    """Names classes from below train/, val/ and test/, and says which were where."""
    parts = {name: name.partition("/") for name in classes}
    inside = [name for name, (top, _, rest) in parts.items() if rest and top.lower() in splitting.SPLIT_BY_NAME]
    splits: ClassSplits = {}
    for name in inside:
        splits.setdefault(splitting.SPLIT_BY_NAME[parts[name][0].lower()], []).append(parts[name][2])
    # A lone train/ among other folders is taken for pictures of trains.
    if len(splits) < 2:
        if splits and (flat := [name for name in classes if name.lower() in splitting.SPLIT_BY_NAME]):
            message = f"Taking {name_some(flat)} in {root} for a class. If it is not, give the folder of classes."
            warnings.warn(message, InputWarning, stacklevel=2)
        return classes, {}
    if outside := sorted(set(classes) - set(inside)):
        raise InputError(
            f"{root} has split folders, but these image folders are in none of them: {name_some(outside)}. "
            "Move them into train, val or test, or out of the folder."
        )
    renamed: Classes = {}
    for name, images in classes.items():
        renamed.setdefault(parts[name][2], []).extend(images)
    return renamed, splits


def _find_split_lists(root: Path) -> Path | None:
    candidates = [root, root / "splits", *sorted(root.glob("splits/*/"))]
    folders = [folder for folder in candidates if "train" in splitting.split_list_files(folder)]
    if len(folders) > 1:
        raise InputError(
            f"{root} has several sets of split lists: {name_some(folders)}. Choose one with data.split_lists=DIR."
        )
    return folders[0] if folders else None


def _listed_splits(folder: Path, classes: Classes, root: Path) -> ClassSplits:
    # A list may spell out a wrapper folder that the class names have lost.
    aliases = {images[0].parent.relative_to(root).as_posix(): name for name, images in classes.items()}
    return splitting.listed_splits(folder, classes, root, aliases)
