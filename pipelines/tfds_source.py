"""CIFAR-FS and FC100, cut from the CIFAR-100 of tensorflow-datasets."""

import contextlib
import os
import sys

import numpy as np
import tensorflow_datasets as tfds

from mct_tf.errors import InputError
from mct_tf.pipelines.catalog import Catalog
from mct_tf.pipelines.splits import benchmark_splits


def open_benchmark(benchmark: str) -> Catalog:
    """Uses the copy in TFDS_DATA_DIR (by default ~/tensorflow_datasets), and downloads it there if need be."""
    builder = tfds.builder("cifar100", data_dir=os.environ.get("TFDS_DATA_DIR"))
    try:
        with contextlib.redirect_stdout(sys.stderr):
            builder.download_and_prepare(download_config=tfds.download.DownloadConfig(try_download_gcs=False))
    except (
        OSError,
        tfds.download.DownloadError,
        tfds.download.download_manager.NonMatchingChecksumError,
    ) as error:
        raise InputError(
            f"tensorflow-datasets could not fetch CIFAR-100 into {builder.data_dir}: {error}\n"
            "Check the network and the disk, or pass --data with a folder that holds the images."
        ) from error
    names = builder.info.features["label"].names
    # Few-shot splits divide classes, so CIFAR-100's own train and test images are pooled.
    examples = tfds.as_numpy(builder.as_dataset(split="train+test", batch_size=-1))
    classes: dict[str, list[np.ndarray]] = {name: [] for name in names}
    for row in np.argsort(examples["id"]):
        classes[names[examples["label"][row]]].append(examples["image"][row])
    return Catalog(benchmark, classes, benchmark_splits(benchmark))
