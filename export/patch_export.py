"""Exports a saved inspector or tagger, for `export_model`, which has checked the options."""

import json
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from mct_tf.export import limits, onnx_file, saved_model, verification
from mct_tf.export.graph.patch_models import InspectorGraph, PatchGraph, patch_features, patch_signatures
from mct_tf.export.metadata import common_metadata
from mct_tf.inspection import inspector as inspecting
from mct_tf.pretrained.notice import license_notice
from mct_tf.utils.atomic import replacing
from mct_tf.utils.errors import InputWarning


class _Opened(NamedTuple):
    kind: str
    graph: PatchGraph
    reference: verification.Reference


def export_patch_model(
    file: str, destination: Path, *, format: str, precision: str, max_images: int, false_alarms: float | None
) -> Path:
    """Writes and verifies the export, and returns its path. The arguments are those of `export_model`."""
    kind, graph, reference = _open(file, "float32", false_alarms)
    if precision != "float32":
        graph = _open(file, precision, false_alarms).graph
    patch_encoder = graph.patch_encoder
    backbone = patch_encoder.encoder.loaded.backbone
    notice = license_notice(backbone.kind)
    metadata = {
        **common_metadata(kind, precision),
        "input_shape": [patch_encoder.height, patch_encoder.width],
        **graph.describe(),
    }

    if format == "savedmodel":
        return saved_model.write_version(
            destination,
            signatures=patch_signatures(graph, max_images),
            probes=verification.make_image_probes(reference, patch_encoder.decoding_size),
            precision=precision,
            metadata={**metadata, "limits": limits.describe_limits(max_images)},
            notice=notice,
        )

    def answer(images: tf.Tensor) -> dict[str, tf.Tensor]:
        features = patch_features(graph, images)
        with tf.name_scope(onnx_file.HEAD_SCOPE):
            return graph.numbers(features)

    onnx_file.check_fits_in_one_file(backbone.weights)
    content = onnx_file.convert(answer, {"mct": json.dumps(metadata), "notice": notice or ""})
    verification.verify_onnx(content, reference, patch_encoder.decoding_size)
    with replacing(destination) as partial_file:
        partial_file.write_bytes(content)
    return destination


def _open(file: str, precision: str, false_alarms: float | None) -> _Opened:
    inspector = inspecting.Inspector.load(file, false_alarms=false_alarms, precision=precision)

    def scores(images: Any) -> dict[str, np.ndarray]:
        with warnings.catch_warnings():
            # The generated images show no product, which would bring a warning.
            warnings.simplefilter("ignore", InputWarning)
            return {"score": inspector(images).scores}

    return _Opened("inspector", InspectorGraph(inspecting.state_of(inspector)), scores)
