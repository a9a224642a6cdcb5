"""The metadata that every export holds, whatever its kind and format. Users' programs read these keys."""

import importlib.metadata
from typing import Any

import tensorflow as tf

# The version of the signatures and the metadata.
FORMAT_VERSION = 1


def common_metadata(kind: str, precision: str) -> dict[str, Any]:
    """Returns the keys that a "classifier", an "inspector" and a "tagger" share."""
    library_versions = {name: importlib.metadata.version(name) for name in ("mct-tf", "keras", "numpy")}
    # TensorFlow is installed under several package names, so it is asked directly.
    library_versions["tensorflow"] = tf.__version__
    return {"format_version": FORMAT_VERSION, "kind": kind, "precision": precision, "versions": library_versions}
