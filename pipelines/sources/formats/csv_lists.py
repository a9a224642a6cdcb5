"""Ravi and Larochelle's layout: train.csv, val.csv and test.csv beside one folder of images."""

import csv
import io
import os
from collections.abc import Iterator
from pathlib import Path

from mct_tf.configs.schema import DataConfig
from mct_tf.pipelines.images.finding import class_name
from mct_tf.pipelines.sources import splits as splitting
from mct_tf.pipelines.sources.catalog import Catalog, ImageFiles
from mct_tf.pipelines.sources.formats.downloads import check_is_data
from mct_tf.utils.errors import InputError, name_some
from mct_tf.utils.text_files import read_text

COLUMNS = ("filename", "label")
DELIMITERS = ",;\t"


def open_csv_lists(root: Path, settings: DataConfig, seed: int, divided: bool) -> Catalog | None:
    """None unless `root`, or one folder in it, has this layout."""
    folders = [folder for folder in (root, *root.glob("*/")) if (folder / "images").is_dir() and _lists(folder)]
    if len(folders) != 1:
        return None
    [folder] = folders
    if settings.split_lists:
        raise InputError(f"The CSV files in {folder} are a split, so data.split_lists does not apply. Remove it.")
    classes: dict[str, list[Path]] = {}
    splits: splitting.ClassSplits = {}
    listed: dict[str, str] = {}
    for split, file in _lists(folder).items():
        names: dict[str, None] = {}
        for line, filename, label in _rows(file):
            if filename in listed:
                raise InputError(f"{file}, line {line}: {filename} is already in {listed[filename]}. List it once.")
            listed[filename], names[label] = file.name, None
            classes.setdefault(label, []).append(folder / "images" / filename)
        splits[split] = list(names)
    if missing := [file.name for files in classes.values() for file in files if not os.path.lexists(file)]:
        raise InputError(f"The CSV files in {folder} list images that are not in its images/: {name_some(missing)}.")
    if divided:
        splitting.check_disjoint(splits, folder)
    return Catalog(folder, ImageFiles(classes), splitting.with_validation(splits, settings, seed))


def _lists(folder: Path) -> dict[str, Path]:
    return splitting.split_list_files(folder, ".csv")


def _rows(path: Path) -> Iterator[tuple[int, str, str]]:
    """The line number, file name and label of each row."""
    check_is_data(path)
    text = read_text(path)
    # Excel may declare its delimiter in a first line.
    if text[:4].lower() == "sep=":
        text = text[text.find("\n") :]
    heading = text.lstrip().partition("\n")[0]
    reader = csv.reader(io.StringIO(text), delimiter=max(DELIMITERS, key=heading.count), skipinitialspace=True)
    try:
        rows = [(reader.line_num, cells) for row in reader if any(cells := [cell.strip() for cell in row])]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: not valid CSV: {error}.") from error
    header = [cell.lower() for cell in rows[0][1]] if rows else []
    if not set(COLUMNS) <= set(header) or len(rows) < 2:
        raise InputError(f"{path} needs the header {','.join(COLUMNS)}, then one row an image. It starts: {heading!r}")
    for line, cells in rows[1:]:
        filename, label = (dict(zip(header, cells, strict=False)).get(column) for column in COLUMNS)
        if not (filename and label) or any(cells[len(header) :]):
            raise InputError(f"{path}, line {line}: a row needs a filename and a label, under those headings.")
        yield line, filename.replace("\\", "/"), class_name(label)
