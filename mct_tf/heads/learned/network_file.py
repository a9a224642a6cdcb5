"""Reads and writes the .npz file of a confidence network. Models, saved classifiers and pickles all hold such files.

A file of version 3 has `format_version`, and the arrays `LAYER/kernel` and `LAYER/bias` for each layer. Earlier
versions hold a network of another form, which `mct_tf/heads/legacy/` runs.
"""

import io
from collections.abc import Mapping

import numpy as np

from mct_tf.heads.learned.network import ConfidenceNetwork, layer_shapes

FORMAT_VERSION = 3


def to_bytes(network: ConfidenceNetwork) -> bytes:
    """Returns the file of a network."""
    file = io.BytesIO()
    np.savez(file, allow_pickle=False, format_version=FORMAT_VERSION, **network.weights)
    return file.getvalue()


def from_arrays(arrays: Mapping[str, np.ndarray]) -> ConfidenceNetwork:
    """Returns the network in an opened file.

    Raises:
        KeyError: If an array is missing.
        ValueError: If one has the wrong shape.
    """
    weights = {}
    for layer, (inputs, outputs) in layer_shapes().items():
        kernel = arrays[f"{layer}/kernel"].astype(np.float32)
        bias = arrays[f"{layer}/bias"].astype(np.float32)
        if kernel.shape != (inputs, outputs) or bias.shape != (outputs,):
            raise ValueError(f"its layer {layer} has the wrong shape")
        weights[f"{layer}/kernel"] = kernel
        weights[f"{layer}/bias"] = bias
    return ConfidenceNetwork(weights)
