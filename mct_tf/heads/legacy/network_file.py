"""Reads and writes versions 1 and 2 of the .npz file of a confidence network.

A file of version 2 has these arrays:

    format_version
    LAYER/k, LAYER/b    the kernel and the bias of each layer
    PART/clues          the names of the features that each part of the network reads, in order

Version 1 has the kernels and biases as `arr_0`, `arr_1` and so on, and does not name its features.

A file may have been fitted on other features than this release computes. It is adapted as it is read. A feature that it
does not name gets no weight. A feature that has been removed is replaced by a stored linear combination of the others.

Shapes: F the features that are computed, G the features that a file's layers read.
"""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mct_tf.utils.arrays import Array
from mct_tf.utils.errors import InputError, short_list

FORMAT_VERSION = 2
# This file is part of the format. `PART/clues` lists the features of version 1. For each removed feature, `PART/NAME`
# holds the coefficients of its replacement: one for each feature that `PART/kept` lists, and then a constant.
MIGRATION_PATH = Path(__file__).with_name("networks") / "migration.npz"
# The layers of each part whose inputs are the features.
INPUT_LAYERS = ("read", "direct")
# The names under which files store some of the features. Every other feature is stored under its name in the code.
STORED_FEATURE_NAMES = {
    "centred_margin": "centred_lead",
    "inductive_probability": "first_probability",
    "mean_margin": "mean_lead",
    "nearest_margin": "nearest_lead",
    "neighbours_margin": "neighbours_lead",
    "ood_plain": "outsiders_plain",
    "prototype_margin": "prototype_lead",
    "prototype_whitened_margin": "prototype_whitened_lead",
    "query_gap": "reach",
    "refined_closeness": "refined_distance",
    "refined_cosine_margin": "refined_cosine_lead",
    "refined_margin": "refined_lead",
    "regressed_margin": "regressed_lead",
    "regressed_ood": "regressed_outsider",
    "smallest_query_gap": "least_reach",
    "whitened_margin": "whitened_lead",
}


class DenseLayer(NamedTuple):
    """The weights of a dense layer."""

    kernel: Array  # (inputs, outputs)
    bias: Array  # (outputs,)


# A network's layers by name, such as "batch/read".
Layers = dict[str, DenseLayer]
# The names of the features that each part reads.
FeatureNames = Mapping[str, Sequence[str]]


def stored_names(feature_names: Sequence[str]) -> list[str]:
    """Returns the names under which a file stores these features."""
    return [STORED_FEATURE_NAMES.get(name, name) for name in feature_names]


def to_bytes(layers: Layers, feature_names: FeatureNames) -> bytes:
    """Returns the file of a network that has these layers and reads these features."""
    arrays = {}
    for name, layer in layers.items():
        arrays[f"{name}/k"] = layer.kernel
        arrays[f"{name}/b"] = layer.bias
    for part, names in feature_names.items():
        arrays[f"{part}/clues"] = np.array(stored_names(names))
    file = io.BytesIO()
    np.savez(file, allow_pickle=False, format_version=FORMAT_VERSION, **arrays)
    return file.getvalue()


def read_layers(
    arrays: Mapping[str, np.ndarray], version: int, layer_names: Sequence[str], feature_names: FeatureNames
) -> Layers:
    """Reads a network's layers, and adapts them to the features that they will be given.

    Args:
        arrays: The opened file.
        version: Its format version.
        layer_names: The names of all layers, in the order in which version 1 stores them.
        feature_names: The features that each part will be given.
    """
    layers = _stored_layers(arrays, layer_names, version)
    with np.load(MIGRATION_PATH) as migration:
        feature_lists = migration if version == 1 else arrays
        for part, names in feature_names.items():
            file_features = feature_lists[f"{part}/clues"].tolist()
            substitution = substitution_matrix(file_features, stored_names(names), migration, part)
            layers |= substitute_features(layers, part, substitution)
    return layers


def _stored_layers(arrays: Mapping[str, np.ndarray], layer_names: Sequence[str], version: int) -> Layers:
    layers = {}
    for index, name in enumerate(layer_names):
        kernel_key = f"arr_{2 * index}" if version == 1 else f"{name}/k"
        bias_key = f"arr_{2 * index + 1}" if version == 1 else f"{name}/b"
        layers[name] = DenseLayer(arrays[kernel_key].astype(np.float32), arrays[bias_key].astype(np.float32))
    return layers


def substitution_matrix(
    file_features: Sequence[str], computed_features: Sequence[str], migration: Mapping[str, np.ndarray], part: str
) -> np.ndarray:
    """Returns the matrix (F + 1, G) that turns the computed features, followed by a 1, into those that a file reads.

    Raises:
        InputError: If the file reads a feature that is neither computed nor has a replacement in `migration`.
    """
    missing = [name for name in file_features if name not in computed_features and f"{part}/{name}" not in migration]
    if missing:
        raise InputError(
            f"The confidence network reads features that this release lacks: {short_list(missing)}. Upgrade mct-tf."
        )
    constant_row = len(computed_features)
    matrix = np.zeros((constant_row + 1, len(file_features)), np.float32)
    for column, name in enumerate(file_features):
        if name in computed_features:
            matrix[computed_features.index(name), column] = 1
        else:
            rows = [computed_features.index(kept) for kept in migration[f"{part}/kept"]]
            matrix[[*rows, constant_row], column] = migration[f"{part}/{name}"]
    return matrix


def substitute_features(layers: Layers, part: str, substitution: np.ndarray) -> Layers:
    """Returns a part's input layers with a `substitution_matrix` (F + 1, G) multiplied into their weights."""
    feature_count = substitution.shape[1]
    adapted = {}
    for input_layer in INPUT_LAYERS:
        name = f"{part}/{input_layer}"
        kernel, bias = layers[name]
        # The kernel's first rows read the features. Any further rows read the hidden state, and stay as they are.
        feature_rows = substitution @ kernel[:feature_count]
        hidden_state_rows = kernel[feature_count:]
        adapted[name] = DenseLayer(
            kernel=np.concatenate([feature_rows[:-1], hidden_state_rows]),
            bias=bias + feature_rows[-1],
        )
    return adapted
