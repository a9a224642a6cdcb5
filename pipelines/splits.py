"""Divides classes among train, val and test. Splits never share a class."""

import hashlib
import itertools
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

from mct_tf.config import DataConfig
from mct_tf.errors import InputError, name_some
from mct_tf.pipelines.folders import class_name
from mct_tf.text_files import read_text

SPLITS = ("train", "val", "test")
SPLIT_BY_NAME = {
    **dict.fromkeys(("train", "training"), "train"),
    **dict.fromkeys(("val", "valid", "validation"), "val"),
    **dict.fromkeys(("test", "testing"), "test"),
}
BENCHMARK_LISTS = Path(__file__).parent / "class_lists"
ClassSplits = dict[str, list[str]]


def benchmark_splits(benchmark: str) -> ClassSplits:
    return read_split_lists(BENCHMARK_LISTS / benchmark)


def split_list_files(folder: Path) -> dict[str, Path]:
    """The files in a folder that are named like train.txt, by split."""
    files = sorted(file for file in folder.glob("*") if file.suffix.lower() == ".txt")
    return {SPLIT_BY_NAME[file.stem.lower()]: file for file in files if file.stem.lower() in SPLIT_BY_NAME}


def read_split_lists(folder: Path) -> ClassSplits:
    """Reads train.txt, val.txt and test.txt, which hold one class name a line."""
    files = split_list_files(folder)
    if "train" not in files:
        raise InputError(f"{folder} holds no train.txt. Split lists are train.txt, val.txt and test.txt.")
    splits = {}
    for split, file in files.items():
        lines = (line.strip().replace("\\", "/").strip("/") for line in read_text(file).split("\n"))
        splits[split] = list(dict.fromkeys(class_name(line) for line in lines if line))
        if not splits[split]:
            raise InputError(f"{file} is empty. List one class a line, or remove the file.")
    return splits


def match_names(listed: Iterable[str], classes: Collection[str]) -> dict[str, list[str]]:
    """For each listed name, the classes it may mean: the one with that path, else those that end in it."""
    by_ending: dict[str, list[str]] = {}
    for name in classes:
        parts = name.split("/")
        for start in range(1, len(parts)):
            by_ending.setdefault("/".join(parts[start:]), []).append(name)
    return {name: [name] if name in classes else by_ending.get(name, []) for name in listed}


def check_disjoint(splits: Mapping[str, Sequence[str]], source: object) -> None:
    for first, second in itertools.combinations([split for split in SPLITS if split in splits], 2):
        if shared := sorted(set(splits[first]) & set(splits[second])):
            raise InputError(
                f"The {first} and {second} splits of {source} share classes: {name_some(shared)}. Few-shot "
                "splits divide the classes, not the images. Keep each class in one split, or use a folder of "
                "class folders, which is then divided by class."
            )


def seeded_splits(classes: Collection[str], settings: DataConfig, seed: int) -> ClassSplits:
    order = _shuffled(classes, seed)
    n_val, n_test = (round(len(order) * share) for share in (settings.val_fraction, settings.test_fraction))
    return {"train": order[n_val + n_test :], "val": order[n_test : n_val + n_test], "test": order[:n_test]}


def with_validation(splits: ClassSplits, settings: DataConfig, seed: int) -> ClassSplits:
    """Fills in missing splits: val from the train classes, and test with nothing."""
    if "val" not in splits:
        order = _shuffled(splits.get("train", []), seed)
        n_val = round(len(order) * settings.val_fraction / (1 - settings.test_fraction))
        splits = splits | {"train": order[n_val:], "val": order[:n_val]}
    return {split: splits.get(split, []) for split in SPLITS}


def _shuffled(classes: Collection[str], seed: int) -> list[str]:
    # A hash gives the same order under every version of every library.
    return sorted(classes, key=lambda name: hashlib.sha256(f"{seed}/{name}".encode()).digest())
