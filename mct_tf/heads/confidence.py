"""Finds, reads and writes confidence networks, whichever release they come from.

A network of the present form runs in `learned/`. Models, saved classifiers and pickles of earlier releases may hold one
of an earlier form, which runs in `legacy/`, so that they keep their answers.
"""

import base64
import hashlib
import io
import zipfile
from pathlib import Path
from typing import TypeAlias

import numpy as np

from mct_tf.heads.learned import network_file
from mct_tf.heads.learned.network import ConfidenceNetwork
from mct_tf.heads.legacy import network_file as legacy_network_file
from mct_tf.heads.legacy.network import LegacyNetwork
from mct_tf.utils.errors import InputError, check_format_version

AnyNetwork: TypeAlias = ConfidenceNetwork | LegacyNetwork

# The folders of the networks that come with the package.
SHIPPED = Path(__file__).parent / "learned" / "networks"
SHIPPED_LEGACY = Path(__file__).parent / "legacy" / "networks"
# The shipped network for every model that has none of its own.
GENERAL_NETWORK = "general"
# Shipped networks that replace one inside a published model, by the SHA-256 of the replaced network's text. The file of
# the model `cifar-fs` can never change, because saved classifiers name it by its hash.
REPLACEMENT_BY_HASH = {"afdc8ae50c4bc85f25271cfeeb435e7a3f4a1d83a121f2a0cb3e56e381c94924": "cifar-fs"}


def network_of_model(own_confidence: str | None, legacy: bool = False) -> AnyNetwork:
    """Returns the network for a model, given the `network_to_text` of its own network, or None if it has none.

    With `legacy`, a shipped network is the one that earlier releases shipped.
    """
    name = GENERAL_NETWORK
    if own_confidence is not None:
        text_hash = hashlib.sha256(own_confidence.encode()).hexdigest()
        if text_hash not in REPLACEMENT_BY_HASH:
            return read_network(own_confidence)
        name = REPLACEMENT_BY_HASH[text_hash]
    folder = SHIPPED_LEGACY if legacy else SHIPPED
    return read_network((folder / f"{name}.npz").read_bytes())


def present_network_of_model(own_confidence: str | None) -> ConfidenceNetwork:
    """Returns the network for a model if it is of the present form, and otherwise the general one."""
    network = network_of_model(own_confidence)
    return network if isinstance(network, ConfidenceNetwork) else present_network_of_model(None)


def read_network(content: bytes | str) -> AnyNetwork:
    """Reads the result of `network_to_bytes` or `network_to_text`.

    Raises:
        InputError: If the content is damaged, or comes from a newer release.
    """
    try:
        file = io.BytesIO(base64.b64decode(content) if isinstance(content, str) else content)
        with np.load(file, allow_pickle=False) as arrays:
            version = int(arrays["format_version"])
            check_format_version("The confidence network", version, network_file.FORMAT_VERSION)
            if version <= legacy_network_file.FORMAT_VERSION:
                return LegacyNetwork.from_arrays(arrays, version)
            return network_file.from_arrays(arrays)
    except InputError:
        # An `InputError` is a `ValueError`, and already has its own message.
        raise
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"The confidence network is damaged ({error}). Copy the model again.") from error


def network_to_bytes(network: AnyNetwork) -> bytes:
    """Returns a network as an .npz file."""
    if isinstance(network, LegacyNetwork):
        return network.to_bytes()
    return network_file.to_bytes(network)


def network_to_text(network: AnyNetwork) -> str:
    """Returns that file in base64, which is how a model's config holds it."""
    return base64.b64encode(network_to_bytes(network)).decode()
