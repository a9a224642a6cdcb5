"""Writes a classifier as one zip file, and reads it back. `encoders/saved.py` describes the container.

Beside the model, its members are:
- `classifier.json`: the settings, and each example's label and short path;
- `support.npz`: the examples' embeddings, the class names' embeddings, and any refinement by unlabeled images;
- `confidence.npz` and, for a model that reads text, `names.npz`: the networks of the heads.
"""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any

from mct_tf.classify.class_names import NameVectors
from mct_tf.classify.refinement_arrays import Arrays, read_refinement, refinement_arrays
from mct_tf.classify.state import ClassifierState
from mct_tf.encoders.class_texts import class_texts
from mct_tf.encoders.encoder import Encoder
from mct_tf.encoders.saved import FileKind, Saved, reading_saved, write_saved
from mct_tf.heads.alarms import Alarms
from mct_tf.heads.confidence import network_of_model, network_to_bytes, read_network
from mct_tf.heads.groups import number_groups
from mct_tf.heads.named.network import NameNetwork
from mct_tf.heads.settings import HeadSettings
from mct_tf.io.inputs.support_set import ExamplePath, SupportSet
from mct_tf.io.keywords.keyword import Keyword, restore_keywords
from mct_tf.utils.arrays.unit_vectors import MAX_DIMENSIONS

# Version 1 lacks the confidence network, the precision, the paths and the names, and always holds the model. Up to
# version 2, the network and any refinement are those of the legacy head.
CLASSIFIER_FILE = FileKind("classifier", format_version=3, arrays_member="support.npz")
NETWORK_MEMBER = "confidence.npz"
NAMES_MEMBER = "names.npz"


def short_path(path: str | None) -> str | None:
    """Returns a file's folder and name. That identifies an example, and reveals nothing about the user's machine."""
    if not path:
        return path
    parts_below_root = Path(os.path.abspath(path)).parts[1:]  # noqa: PTH100
    return "/".join(parts_below_root[-2:])


def write_classifier(state: ClassifierState, file: Path | IO[bytes], weights: bool = True) -> None:
    """Writes the state. Equal states give equal bytes. Without `weights`, the model is only named."""
    networks = {NETWORK_MEMBER: network_to_bytes(state.network)}
    if state.name_vectors is not None:
        networks[NAMES_MEMBER] = state.name_vectors.network.to_bytes()
    write_saved(
        file,
        CLASSIFIER_FILE,
        state.encoder,
        metadata=_metadata(state),
        arrays=_arrays(state),
        weights=weights,
        other_members=networks,
    )


def read_classifier(file: Path | IO[bytes], name: str, precision: str | None, cache: bool) -> ClassifierState:
    """Reads a file of any released format version.

    Args:
        file: what `write_classifier` wrote.
        name: what to call the file in messages.
        precision: overrides the saved one.
        cache: whether the encoder keeps embeddings on disk.

    Raises:
        InputError: if the file cannot be read, is damaged, or is from a newer release.
    """
    with reading_saved(file, CLASSIFIER_FILE, name, precision, cache) as saved:
        return _read_state(saved)


def _metadata(state: ClassifierState) -> dict[str, Any]:
    support = state.support or SupportSet([], [])
    metadata: dict[str, Any] = {
        "steps": int(state.settings.steps),
        "class_balance": str(state.settings.class_balance),
        "unknown": bool(state.settings.unknown),
        "labels": support.labels,
        "paths": [short_path(path) for path in support.images],
    }
    if keywords := [name for name in support.classes if isinstance(name, Keyword)]:
        metadata["keywords"] = keywords
    if support.groups:
        metadata["groups"] = number_groups(support.groups).tolist()
    if state.false_alarms is not None:
        share, cut = state.false_alarms
        metadata["alarms"] = {"share": share, "cut": cut}
    if state.name_vectors is not None:
        metadata["names"] = {
            "declared": dict(support.declared),
            "texts": class_texts(support.classes, support.declared),
        }
    return metadata


def _arrays(state: ClassifierState) -> Arrays:
    arrays = {}
    if state.support is not None:
        arrays["embeddings"] = state.support.embeddings
    names = state.names
    if names is not None:
        arrays["names"] = names.vectors
    return arrays | refinement_arrays(state.refinement)


def _read_state(saved: Saved) -> ClassifierState:
    metadata, arrays, encoder, archive = saved
    if metadata["format_version"] == 1:
        network = network_of_model(encoder.description.own_confidence, legacy=True)
    else:
        network = read_network(archive.read(NETWORK_MEMBER))

    name_vectors = None
    if "names" in metadata:
        name_vectors = NameVectors(NameNetwork.from_bytes(archive.read(NAMES_MEMBER)))
        if "names" in arrays:
            name_vectors.by_text.update(zip(metadata["names"]["texts"], arrays["names"], strict=True))

    false_alarms = None
    if "alarms" in metadata:
        false_alarms = Alarms(metadata["alarms"]["share"], metadata["alarms"]["cut"])

    return ClassifierState(
        encoder=encoder,
        network=network,
        settings=HeadSettings(metadata["steps"], metadata["class_balance"], metadata["unknown"]),
        name_vectors=name_vectors,
        support=_read_support(metadata, arrays, encoder),
        refinement=read_refinement(arrays),
        false_alarms=false_alarms,
    )


def _read_support(metadata: Mapping[str, Any], arrays: Arrays, encoder: Encoder) -> SupportSet | None:
    labels = restore_keywords(metadata["labels"], metadata.get("keywords", ()))
    declared = dict(metadata.get("names", {}).get("declared", {}))
    if not labels and not declared:
        return None
    paths = metadata.get("paths", [None] * len(labels))
    group_numbers = metadata.get("groups")
    has_wrong_group_count = bool(group_numbers) and len(metadata["groups"]) != len(labels)
    if len(paths) != len(labels) or has_wrong_group_count or not _have_right_shapes(arrays, labels, encoder):
        raise ValueError("its embeddings do not fit its model and labels")

    groups: list[Any] | None = None
    if group_numbers:
        # The marker keeps these groups apart from any that a later `add_examples` numbers in the same way.
        marker = object()
        groups = [(marker, int(number)) for number in group_numbers]
    return SupportSet(
        images=[ExamplePath(path) if path else None for path in paths],
        labels=labels,
        embeddings=arrays["embeddings"],
        declared=declared,
        groups=groups,
    )


def _have_right_shapes(arrays: Arrays, labels: Sequence[str], encoder: Encoder) -> bool:
    model = encoder.description
    class_count = len(set(labels))
    unit_vector_length = min(MAX_DIMENSIONS, model.views * model.metric.map_length)
    shapes = {
        "embeddings": (model.views, len(labels), model.length),
        "prototypes": (model.views, class_count, model.length),
        "sums": (class_count, unit_vector_length),
        "mass": (class_count, 1),
    }
    return all(arrays[key].shape == shape for key, shape in shapes.items() if key in arrays)
