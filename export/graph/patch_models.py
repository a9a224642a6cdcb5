"""The graphs of the models that read patches: an inspector and a tagger. Both answer for each image alone.

Shapes: N images of H by W pixels, on a grid of h by w patches.
"""

from typing import Any, Protocol

import tensorflow as tf

from mct_tf.encoders.networks.patch_network import PatchOutputs
from mct_tf.encoders.patches import PatchEncoder
from mct_tf.export.graph.assertions import format_message
from mct_tf.export.graph.decoding import decode_image
from mct_tf.export.graph.request_checks import check_classifier_request
from mct_tf.export.graph.signatures import Outputs, Signatures, trace_signature
from mct_tf.heads import defects
from mct_tf.heads.tags.detectors import detect
from mct_tf.inspection.state import InspectorState
from mct_tf.tagging.state import TaggerState


class PatchGraph(Protocol):
    """What an export needs of a model. Every output has N as its first axis."""

    patch_encoder: PatchEncoder

    def numbers(self, features: PatchOutputs) -> Outputs:
        """Returns the outputs that both formats have."""

    def names(self, numbers: Outputs) -> Outputs:
        """Returns the outputs that are strings, which only a SavedModel can have."""

    def describe(self) -> dict[str, Any]:
        """Returns the model's own keys for the metadata."""


class InspectorGraph:
    """The `PatchGraph` of an inspector."""

    def __init__(self, state: InspectorState) -> None:
        self.patch_encoder = state.patch_encoder
        self._state = state

    def numbers(self, features: PatchOutputs) -> Outputs:
        verdicts = defects.judge(self._state.detector, features.patches, self.patch_encoder.grid)
        outputs = {
            "score": verdicts.scores,
            "defective": verdicts.is_defective,
            "other_product": verdicts.is_other_product,
            "map": verdicts.maps,
        }
        if self._state.kind_names:
            outputs["kind_scores"] = verdicts.kind_scores
        return outputs

    def names(self, numbers: Outputs) -> Outputs:
        if not self._state.kind_names:
            return {}
        likeliest_kinds = tf.gather(self._state.kind_names, tf.argmax(numbers["kind_scores"], axis=1))
        has_kind = numbers["defective"] & ~numbers["other_product"]
        return {"kind": tf.where(has_kind, likeliest_kinds, "")}

    def describe(self) -> dict[str, Any]:
        return {"threshold": float(self._state.detector.threshold[0]), "kinds": self._state.kind_names}


class TaggerGraph:
    """The `PatchGraph` of a tagger."""

    def __init__(self, state: TaggerState) -> None:
        self.patch_encoder = state.patch_encoder
        self._state = state

    def numbers(self, features: PatchOutputs) -> Outputs:
        detections = detect(self._state.detectors, features.vectors, features.patches)
        probabilities = tf.sigmoid(detections.logits)
        maps_shape = (-1, len(self._state.classes), *self.patch_encoder.grid)
        return {
            "probabilities": probabilities,
            "present": probabilities >= self._state.threshold,
            "maps": tf.reshape(tf.linalg.matrix_transpose(detections.responses), maps_shape),
        }

    def names(self, numbers: Outputs) -> Outputs:
        # The row format of the REST API needs every output to have one row for each image.
        classes = tf.constant([[str(name) for name in self._state.classes]])
        return {"classes": tf.tile(classes, (tf.shape(numbers["present"])[0], 1))}

    def describe(self) -> dict[str, Any]:
        return {"threshold": self._state.threshold, "stored_classes": self._state.classes}


def patch_features(graph: PatchGraph, pixels: tf.Tensor) -> PatchOutputs:
    """Resizes and embeds uint8 pixels (N, H, W, 3)."""
    return graph.patch_encoder.network(graph.patch_encoder.resizing.batch(pixels))


def patch_signatures(graph: PatchGraph, max_images: int) -> Signatures:
    """Returns the only signature, which takes image files (N,). One image at a time is in memory."""

    def answer_one(pixels: tf.Tensor) -> Outputs:
        numbers = graph.numbers(patch_features(graph, pixels[None]))
        return {name: values[0] for name, values in (numbers | graph.names(numbers)).items()}

    pixels_spec = tf.TensorSpec((None, None, 3), tf.uint8)
    traced = tf.function(answer_one, autograph=False).get_concrete_function(pixels_spec)
    output_specs = {name: tf.TensorSpec(each.shape, each.dtype) for name, each in traced.structured_outputs.items()}

    def answer(images: tf.Tensor) -> Outputs:
        files = check_classifier_request(images, max_images)

        def answer_at(index: tf.Tensor) -> Outputs:
            name = format_message("images[{index}]", index=index)
            return traced(decode_image(files[index], name, graph.patch_encoder.decoding_size))

        return tf.map_fn(answer_at, tf.range(tf.size(files)), fn_output_signature=output_specs, parallel_iterations=1)

    return {"serving_default": trace_signature(answer, images=tf.TensorSpec([None], tf.string))}
