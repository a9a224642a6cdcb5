"""Exports a saved inspector or tagger, for `export_model`, which has checked the options."""

import json
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from mct_tf.encoders.registry import saved_kind
from mct_tf.export import limits, onnx_file, saved_model, verification
from mct_tf.export.graph.patch_models import InspectorGraph, PatchGraph, TaggerGraph, patch_features, patch_signatures
from mct_tf.export.metadata import common_metadata
from mct_tf.inspection import inspector as inspecting
from mct_tf.pretrained.notice import license_notice
from mct_tf.tagging import tagger as tagging
from mct_tf.utils.atomic import replacing
from mct_tf.utils.errors import InputError, InputWarning


class _Opened(NamedTuple):
    kind: str
    graph: PatchGraph
    reference: verification.Reference


def export_patch_model(
    file: str,
    destination: Path,
    *,
    format: str,
    precision: str,
    max_images: int,
    false_alarms: float | None,
    threshold: float,
) -> Path:
    """Writes and verifies the export, and returns its path. The arguments are those of `export_model`."""
    kind, graph, reference = _open(file, "float32", false_alarms, threshold)
    if precision != "float32":
        graph = _open(file, precision, false_alarms, threshold).graph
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


def _open(file: str, precision: str, false_alarms: float | None, threshold: float) -> _Opened:
    if saved_kind(file) == "tagger":
        if false_alarms is not None:
            raise InputError(f"{file} is a saved tagger, which takes --threshold in place of --false-alarms.")
        tagger = tagging.Tagger.load(file, threshold=threshold or None, precision=precision)
        graph = TaggerGraph(tagging.fitted_state(tagger))
        return _Opened("tagger", graph, lambda images: {"probabilities": tagger(images).probabilities})

    if threshold:
        raise InputError(f"{file} is a saved inspector, which takes --false-alarms in place of --threshold.")
    inspector = inspecting.Inspector.load(file, false_alarms=false_alarms, precision=precision)

    def scores(images: Any) -> dict[str, np.ndarray]:
        # The generated images show no product, which would bring a warning.
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            return {"score": inspector(images).scores}

    return _Opened("inspector", InspectorGraph(inspecting.state_of(inspector)), scores)
