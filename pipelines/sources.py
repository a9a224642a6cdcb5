"""Opens the data that a config names."""

import os
from pathlib import Path

from mct_tf.config import Config
from mct_tf.errors import InputError
from mct_tf.pipelines.catalog import Catalog
from mct_tf.pipelines.folder_source import open_folder, open_undivided
from mct_tf.pipelines.image_set import ImageSet
from mct_tf.pipelines.splits import ClassSplits


def load_split(config: Config, split: str, data: str | os.PathLike[str] | None = None) -> ImageSet:
    """Reads "train", "val", "test" or "all" classes at the config's image size.

    `data` is a folder, and takes the place of the config's `data.path`.
    """
    return open_catalog(config, data, divided=split != "all").load(split, config.data.image_size)


def open_catalog(
    config: Config,
    data: str | os.PathLike[str] | None = None,
    recorded: ClassSplits | None = None,
    divided: bool = True,
) -> Catalog:
    path = config.data.path if data is None else Path(data)
    if path is not None:
        root = path.expanduser()
        return open_folder(root, config.data, config.seed, recorded) if divided else open_undivided(root, recorded)
    if config.data.benchmark is None:
        raise InputError("No data is named. Pass --data with a folder of class folders, or set data.benchmark.")
    from mct_tf.pipelines.tfds_source import open_benchmark  # tensorflow-datasets is slow to import.

    return open_benchmark(config.data.benchmark)
