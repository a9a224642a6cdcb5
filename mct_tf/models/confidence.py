"""The confidence network as a file: the shipped one, and the one that a model may carry."""

import base64
import io
import zipfile

import numpy as np

from mct_tf.layers.confidence import ConfidenceNetwork
from mct_tf.method.confidence.updates import CLUES
from mct_tf.model import MCT
from mct_tf.models.finding import SHIPPED_MODELS
from mct_tf.utils.errors import InputError, check_format_version

# Weights have a meaning only for the clues that they were fitted on, so new clues need a new version.
FORMAT_VERSION = 1
SHIPPED_CONFIDENCE = SHIPPED_MODELS / "confidence.npz"


def confidence_of(model: MCT) -> ConfidenceNetwork:
    """A new copy of the model's own network, or else of the shipped one."""
    try:
        own = model.own_confidence
        return from_bytes(SHIPPED_CONFIDENCE.read_bytes() if own is None else base64.b64decode(own))
    except InputError:
        raise
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"The model's confidence network is damaged ({error}). Copy the model again.") from error


def give_confidence(model: MCT, network: ConfidenceNetwork) -> None:
    model.own_confidence = base64.b64encode(to_bytes(network)).decode()


def to_bytes(network: ConfidenceNetwork) -> bytes:
    file = io.BytesIO()
    np.savez(file, *network.get_weights(), format_version=FORMAT_VERSION, width=network.width, notes=network.notes)
    return file.getvalue()


def from_bytes(content: bytes) -> ConfidenceNetwork:
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        check_format_version("The confidence network", int(arrays["format_version"]), FORMAT_VERSION)
        network = ConfidenceNetwork(CLUES, int(arrays["width"]), int(arrays["notes"]), name="confidence")
        network.set_weights([arrays[f"arr_{number}"] for number in range(len(network.weights))])
    return network
