"""Checks that an export answers as the model that it was made from, before anyone can use the export.

Both are given the same generated images on the CPU. A GPU picks its algorithms by timing them, so there two runs of one
network can round differently.
"""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
from PIL import Image

from mct_tf.classify.classifier import Classifier
from mct_tf.classify.predictions import Predictions
from mct_tf.export import onnx_file
from mct_tf.export.client.encoding import encode_png
from mct_tf.export.limits import ALWAYS_ALLOWED_IMAGES
from mct_tf.export.protos import read_warmup_requests
from mct_tf.utils.errors import InputError

# How far an export's probabilities and scores may be from those of its source in float32. Each bound leaves room
# for the rounding of that number format or runtime, and a wrongly exported model is far beyond it.
TOLERANCES = {"float32": 1e-4, "bfloat16": 0.1, "ONNX": 1e-3}

# These labels are out of order and unequally common, so that the check covers the graph's sorting of classes.
SUPPORT_LABELS = ["b", "a", "c", "a"]
# The rest of the episode's `ALWAYS_ALLOWED_IMAGES` are unlabeled.
EPISODE_QUERY_COUNT = 5
# With stored classes each image is classified alone, so a few are enough.
STORED_CLASS_QUERY_COUNT = 4


# Such a function returns some of the outputs that an export must give for a list of images.
Reference = Callable[[Any], Mapping[str, np.ndarray]]


class Probe(NamedTuple):
    """The inputs of a test request, and some outputs that they must give. The inputs also warm up a server."""

    inputs: Mapping[str, Any]
    expected: Mapping[str, np.ndarray]


def expected_outputs(predictions: Predictions) -> dict[str, Any]:
    """Returns the outputs with which an export gives these predictions."""
    return {
        "probabilities": predictions.probabilities,
        "familiarity": predictions.familiarity,
        "classes": np.array([name.encode() for name in predictions.classes], object),
    }


def make_episode_probes(classifier: Classifier, image_size: int) -> dict[str, Probe]:
    """Returns a probe for each signature of an export that takes episodes. It replaces the classifier's support set."""
    pixels = _generate_images(ALWAYS_ALLOWED_IMAGES, image_size)
    files = [encode_png(image) for image in pixels]
    support = slice(0, len(SUPPORT_LABELS))
    queries = slice(support.stop, support.stop + EPISODE_QUERY_COUNT)
    unlabeled = slice(queries.stop, None)

    with tf.device("/CPU:0"):
        classifier.set_support(files[support], SUPPORT_LABELS)
        transductive_outputs = expected_outputs(classifier(files[queries]))
        classifier.set_support(files[support], SUPPORT_LABELS, unlabeled=files[unlabeled])
        semi_supervised_outputs = expected_outputs(classifier(files[queries]))

    # The first axis of each input is that of the episodes, of which there is one.
    file_inputs = {
        "support_images": [files[support]],
        "support_labels": [SUPPORT_LABELS],
        "query_images": [files[queries]],
    }
    pixel_inputs = {
        "support_images": pixels[None, support],
        "support_labels": [SUPPORT_LABELS],
        "query_images": pixels[None, queries],
    }
    semi_supervised_inputs = {**file_inputs, "unlabeled_images": [files[unlabeled]]}
    return {
        "serving_default": Probe(file_inputs, transductive_outputs),
        "pixels": Probe(pixel_inputs, transductive_outputs),
        "semi_supervised": Probe(semi_supervised_inputs, semi_supervised_outputs),
    }


def make_image_probes(reference: Reference, image_size: int) -> dict[str, Probe]:
    """Returns a probe for the only signature of an export whose requests hold nothing but images."""
    files = [encode_png(image) for image in _generate_images(STORED_CLASS_QUERY_COUNT, image_size)]
    with tf.device("/CPU:0"):
        expected = reference(files)
    return {"serving_default": Probe({"images": files}, expected)}


def verify_saved_model(folder: Path, probes: Mapping[str, Probe], precision: str) -> float:
    """Loads a SavedModel as a server does, runs its warm-up requests, and compares the answers with the probes'.

    Returns:
        The largest difference in any expected output.

    Raises:
        InputError: If that is over the tolerance of `precision`, or if the classes differ.
    """
    requests = {request.model_spec.signature_name: request for request in read_warmup_requests(folder)}
    differences = []
    with tf.compat.v1.Session(graph=tf.Graph(), config=session_config()) as session:
        signatures = tf.compat.v1.saved_model.load(session, ["serve"], str(folder)).signature_def
        for name, probe in probes.items():
            outputs = _run_signature(session, signatures[name], requests[name])
            differences.append(_largest_difference(outputs, probe.expected))
    difference = float(np.max(differences))
    _check_tolerance(difference, kind=precision)
    return difference


def session_config() -> tf.compat.v1.ConfigProto:
    """Returns a server's default settings, but without any GPU."""
    return tf.compat.v1.ConfigProto(device_count={"GPU": 0})


def verify_onnx(content: bytes, reference: Reference, image_size: int) -> None:
    """Runs an ONNX file, and raises `InputError` unless it answers as the reference does."""
    images = _generate_images(STORED_CLASS_QUERY_COUNT, image_size)
    with tf.device("/CPU:0"):
        expected = dict(reference(images))
    # ONNX has no strings, so the names of the classes are in its metadata.
    expected.pop("classes", None)
    outputs = onnx_file.run(content, images)
    _check_tolerance(_largest_difference(outputs, expected), kind="ONNX")


def _run_signature(session: tf.compat.v1.Session, signature: Any, request: Any) -> dict[str, np.ndarray]:
    """Runs a `SignatureDef` on a `PredictRequest`, and returns the outputs by name."""
    feeds = {signature.inputs[name].name: tf.make_ndarray(tensor) for name, tensor in request.inputs.items()}
    fetches = {name: output.name for name, output in signature.outputs.items()}
    return session.run(fetches, feeds)


def _largest_difference(outputs: Mapping[str, np.ndarray], expected: Mapping[str, np.ndarray]) -> float:
    """Returns the largest difference in any expected number. It is NaN if any is, and infinite for other classes."""
    if "classes" in expected and outputs["classes"][0].tolist() != expected["classes"].tolist():
        return math.inf
    differences = [np.abs(outputs[name] - values).max() for name, values in expected.items() if name != "classes"]
    return float(np.max(differences))


def _check_tolerance(difference: float, kind: str) -> None:
    tolerance = TOLERANCES[kind]
    if math.isnan(difference) or difference > tolerance:
        raise InputError(
            f"The {kind} export differs from the source model by {difference:.2g}, over the tolerance of {tolerance}. "
            "Nothing was published."
        )


def _generate_images(count: int, image_size: int) -> np.ndarray:
    """Returns smooth colour patterns (count, H, W, 3). They are a little off the model's size, so they get resized."""
    patterns = np.random.default_rng(0).integers(0, 256, (count, 4, 4, 3), np.uint8)
    width = image_size + 5
    height = image_size + 2
    return np.array([Image.fromarray(pattern).resize((width, height)) for pattern in patterns])
