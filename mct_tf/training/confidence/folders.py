"""Embeds a sample of a folder of class folders, for fitting the network for names and for benchmarks.

Shapes: V views, N images, K the length of an embedding.
"""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mct_tf.configs.schema import Config, DataConfig
from mct_tf.encoders.encoder import Encoder
from mct_tf.io.images.batch import ImageBatch
from mct_tf.pipelines.sources.opening import open_catalog
from mct_tf.pipelines.sources.splits import SPLITS
from mct_tf.training.confidence.library import EmbeddedSet

# No episode of the network for names has more classes than this.
MAX_CLASSES = 50


class EmbeddedFolder(NamedTuple):
    """A sample of a folder's images."""

    class_names: list[str]
    embeddings: np.ndarray  # (V, N, K), class by class.
    labels: np.ndarray  # (N,): positions in `class_names`.


def embed_sets(encoder: Encoder, folders: Sequence[str], max_images: int) -> list[EmbeddedSet]:
    """Returns the `embed_folder` of each folder, as sets for a `Library`."""
    sets = []
    for folder in folders:
        sample = embed_folder(encoder, folder, max_images)
        metric = encoder.description.metric
        sets.append(EmbeddedSet(name=folder, metric=metric, embeddings=sample.embeddings, labels=sample.labels))
    return sets


def embed_folder(encoder: Encoder, folder: str, max_images: int) -> EmbeddedFolder:
    """Embeds a fixed random sample of a folder of class folders, with at most `MAX_CLASSES` classes.

    The folder may end in a split, as in `cifar100:val`. The splits are those of CIFAR-FS, which `mct evaluate` uses for
    the shipped models.
    """
    path, _, split = folder.rpartition(":")
    if split not in SPLITS:
        path = folder
        split = "all"
    catalog = open_catalog(Config(data=DataConfig(benchmark="cifar_fs")), path, divided=split != "all")
    all_names = catalog.class_names(split)

    generator = np.random.default_rng(0)
    class_names = [all_names[index] for index in generator.permutation(len(all_names))[:MAX_CLASSES]]
    images_per_class = max_images // len(class_names)
    files_by_class: list[list[Path]] = []
    for name in class_names:
        files = sorted(catalog.source.files(name))
        rows = generator.permutation(len(files))[:images_per_class]
        files_by_class.append([files[row] for row in rows])

    return EmbeddedFolder(
        class_names=class_names,
        embeddings=encoder.embed(ImageBatch(list(itertools.chain.from_iterable(files_by_class)))),
        labels=np.repeat(np.arange(len(class_names)), [len(files) for files in files_by_class]),
    )
