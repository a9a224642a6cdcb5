"""`export_model`, the Python equivalent of `mct export`.

It checks the options, and builds an ordinary float32 `Classifier`. That classifier supplies the model, the head and
any stored classes, and it is the reference against which the finished export is verified.
"""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import tensorflow as tf

from mct_tf.classify.checking.expected_accuracy import describe_expected_accuracy
from mct_tf.classify.classifier import Classifier, state_of
from mct_tf.classify.predictions import check_threshold
from mct_tf.encoders.registry import ModelLike, as_model, saved_kind
from mct_tf.export import limits, onnx_file, publishing, saved_model, verification
from mct_tf.export.graph.embedding import GraphEncoder
from mct_tf.export.graph.signatures import SignatureBuilder, StoredClasses
from mct_tf.export.metadata import common_metadata
from mct_tf.export.patch_export import export_patch_model
from mct_tf.heads.methods import DEFAULT_CLASS_BALANCE, class_balance_from
from mct_tf.io.inputs.class_names import ClassNames
from mct_tf.io.inputs.grouping import Groups
from mct_tf.io.inputs.queries import Images
from mct_tf.io.inputs.support import SupportImages
from mct_tf.layers.devices import exact_float32
from mct_tf.layers.keras_private import sublayers
from mct_tf.layers.normalized_conv import NormalizedConv
from mct_tf.model import MCT
from mct_tf.pretrained.notice import license_notice
from mct_tf.utils import progress
from mct_tf.utils.atomic import check_writable, replacing
from mct_tf.utils.errors import InputError

PRECISIONS = ("float32", "bfloat16")


# On some GPUs, TensorFlow rounds float32 products by default. The stored embeddings would then not match the export's.
@exact_float32()
def export_model(
    model: ModelLike,
    destination: str | os.PathLike[str],
    *,
    support: SupportImages | None = None,
    classes: ClassNames | None = None,
    use_names: bool = True,
    unlabeled: Images | None = None,
    steps: int | None = None,
    method: str | None = None,
    class_balance: str | None = None,
    unknown: bool | None = None,
    false_alarms: float | None = None,
    threshold: float = 0.0,
    groups: Groups | None = None,
    precision: str = "float32",
    max_images: int = limits.DEFAULT_MAX_IMAGES,
    format: str = "savedmodel",
) -> Path:
    """Exports a model as a SavedModel for a server, or as one ONNX file.

    With `support`, `classes` or a saved classifier, the export stores its classes, and classifies each image alone.
    A message then says what accuracy to expect. Otherwise every request to the export brings its own support set. The
    export is run and compared with the source model before anything is written to `destination`.

    Example:
        export_model("dinov2-small", "served", support="labeled")

    Args:
        model: An `MCT`, anything that `load_model` takes, or the file of a saved classifier. It is left unchanged. A
            saved classifier brings its classes, and its own defaults for `method` and `unknown`. The file of a saved
            inspector or tagger is exported as it is, and takes none of the options up to `groups`, except that
            `false_alarms` sets an inspector's threshold anew, and `threshold` a tagger's.
        destination: For a SavedModel, the folder that the server watches. The export becomes the next numbered
            version in it. For ONNX, a file name that ends in ".onnx".
        support: Labeled images, as for `Classifier.set_support`. The export stores their embeddings, not the images.
            They are added to those of a saved classifier.
        classes: Class names, as for `Classifier.set_classes`, with or without `support`.
        use_names: Whether a model that reads text uses the names of the stored classes. Labels that come with a
            request are never read as words.
        unlabeled: Images that refine the stored classes once.
        steps: How often the queries of a request refine the classes. The default is the model's own number. It does
            not apply to stored classes.
        method: "learned", which is the default, or "paper" for the paper's Algorithm 2.
        class_balance: The older spelling of `method`: "estimated" or "uniform".
        unknown: Whether to label unfamiliar images "unknown", and keep them from influencing the classes.
        false_alarms: As for `Classifier`. It needs stored examples.
        threshold: The confidence below which an image is labeled "unknown", from 0 to 1.
        groups: Which images of `support` belong to one burst, as for `Classifier.set_support`.
        precision: "float32", or "bfloat16" for a server whose CPU has instructions for it.
        max_images: The most images that one request to a SavedModel may hold.
        format: "savedmodel" or "onnx". ONNX needs stored classes and float32, and holds at most 2 GB.

    Returns:
        The folder of the new version, or the ONNX file.

    Raises:
        InputError: If an option or an image is wrong, the model cannot be exported in this format, or the destination
            cannot be written. The destination is then left as it was.
    """
    destination = Path(destination).expanduser()
    class_balance = class_balance_from(method, class_balance)
    kind = saved_kind(model)
    if kind not in (None, "classifier"):
        classifier_options = [support, classes, unlabeled, steps, class_balance, unknown, groups]
        if any(value is not None for value in classifier_options) or not use_names:
            raise InputError(f"{model} is a saved {kind}. Leave out the options that are for a classifier.")
        _check_precision_and_limit(precision, max_images)
        _check_format(format, destination, stores_classes=True, precision=precision)
        return export_patch_model(
            str(model),
            destination,
            format=format,
            precision=precision,
            max_images=max_images,
            false_alarms=false_alarms,
            threshold=threshold,
        )

    is_saved = kind is not None
    stores_classes = is_saved or support is not None or classes is not None

    if is_saved and (classes is not None or not use_names):
        raise InputError(f"{model} is a saved classifier, which has its own --classes and --no-names. Leave them out.")
    if is_saved and unlabeled is not None and support is None:
        raise InputError(f"{model} is a saved classifier. It takes --unlabeled only together with further --support.")
    if unlabeled is not None and not stores_classes:
        raise InputError("Unlabeled images refine a stored support set. Give the support set too.")
    if steps and stores_classes:
        raise InputError("With a stored support set each image is classified alone, so steps does not apply.")
    if groups is not None and support is None:
        raise InputError("--group-by (groups) applies to stored examples. Give the support set too.")
    if false_alarms is not None and support is None and not is_saved:
        raise InputError("--false-alarms (false_alarms) is set from stored examples. Give the support set too.")
    check_threshold(threshold, classes=())
    _check_precision_and_limit(precision, max_images)
    _check_format(format, destination, stores_classes, precision)

    if is_saved:
        classifier = Classifier.load(
            str(model),
            steps=0,
            class_balance=class_balance,
            unknown=unknown,
            false_alarms=false_alarms,
            precision="float32",
        )
        if state_of(classifier).support is None and support is None:
            raise InputError(f"{model} was saved without a support set, so there is nothing to store.")
    else:
        classifier = Classifier(
            as_model(model, "float32"),
            steps=0 if stores_classes else steps,
            class_balance=DEFAULT_CLASS_BALANCE if class_balance is None else class_balance,
            unknown=bool(unknown),
            false_alarms=false_alarms,
            use_names=use_names and stores_classes,
        )
    # This comes before any image is embedded, which can take long.
    _check_model(_source_model(classifier), format)

    # The unlabeled images must refine the complete set of classes, so they go to the last of these calls.
    if support is not None:
        classifier.add_examples(support, unlabeled=unlabeled if classes is None else None, groups=groups)
    if classes is not None:
        classifier.set_classes(classes, unlabeled=unlabeled)

    stored_classes = _stored_classes(classifier)
    if stored_classes is not None:
        check_threshold(threshold, stored_classes.names)
        progress.say("\n".join(describe_expected_accuracy(state_of(classifier))))
        if format == "onnx":
            return _export_onnx(classifier, stored_classes, destination, threshold=threshold)
    return _export_saved_model(
        classifier, stored_classes, destination, threshold=threshold, precision=precision, max_images=max_images
    )


def _export_saved_model(
    classifier: Classifier,
    stored_classes: StoredClasses | None,
    destination: Path,
    *,
    threshold: float,
    precision: str,
    max_images: int,
) -> Path:
    state = state_of(classifier)
    model = _copy_for_export(_source_model(classifier), precision)
    metadata = _describe(classifier, threshold=threshold, precision=precision)
    metadata["limits"] = limits.describe_limits(max_images)

    builder = SignatureBuilder(
        GraphEncoder(model),
        state.build_head(model.metric),
        unknown=state.settings.unknown,
        threshold=threshold,
        max_images=max_images,
    )
    if stored_classes is None:
        signatures = builder.episode_signatures()
        probes = verification.make_episode_probes(classifier, model.image_size)
    else:
        signatures = builder.stored_class_signatures(stored_classes)
        probes = verification.make_image_probes(_reference(classifier), model.image_size)

    return saved_model.write_version(
        destination,
        signatures=signatures,
        probes=probes,
        precision=precision,
        metadata=metadata,
        notice=license_notice(model.backbone.kind),
    )


def _export_onnx(classifier: Classifier, stored_classes: StoredClasses, destination: Path, *, threshold: float) -> Path:
    source_model = _source_model(classifier)
    # The model alone was checked earlier, but very many stored examples can also take the file over the limit.
    onnx_file.check_fits_in_one_file(_exported_weights(source_model) + stored_classes.arrays())

    model = _copy_for_export(source_model, "float32")
    head = state_of(classifier).build_head(model.metric)
    metadata = {
        "classes": json.dumps(stored_classes.names),
        "mct": json.dumps(_describe(classifier, threshold=threshold, precision="float32")),
        "notice": license_notice(model.backbone.kind) or "",
    }
    encoder = GraphEncoder(model)

    def classify(images: tf.Tensor) -> dict[str, tf.Tensor]:
        queries = encoder.embed_at_once(images)
        with tf.name_scope(onnx_file.HEAD_SCOPE):
            stored = stored_classes.convert_arrays(tf.constant)
            answer = head.predict_inductive(stored.fitted, stored.refinement, queries)
        return {"probabilities": answer.probabilities, "familiarity": answer.familiarity}

    content = onnx_file.convert(classify, metadata)
    verification.verify_onnx(content, _reference(classifier), model.image_size)
    with replacing(destination) as partial_file:
        partial_file.write_bytes(content)
    return destination


def _reference(classifier: Classifier) -> verification.Reference:
    return lambda images: verification.expected_outputs(classifier(images))


def _check_precision_and_limit(precision: str, max_images: int) -> None:
    if precision not in PRECISIONS:
        raise InputError(f"An export's precision must be float32 or bfloat16. Received: {precision!r}")
    if max_images < limits.ALWAYS_ALLOWED_IMAGES:
        raise InputError(
            f"max_images must be at least {limits.ALWAYS_ALLOWED_IMAGES}, the size of the warm-up request. "
            f"Received: {max_images}"
        )


def _check_format(format: str, destination: Path, stores_classes: bool, precision: str) -> None:
    """Checks that the format exists and suits the other options, and that the destination can be written."""
    if format == "savedmodel":
        publishing.check_can_publish(destination)
        return
    if format != "onnx":
        raise InputError(f"An export's format must be savedmodel or onnx. Received: {format!r}")
    if not stores_classes:
        raise InputError("An ONNX file must store its classes. Give --support or --classes.")
    if precision != "float32":
        raise InputError(f"An ONNX file is always float32. Leave out --precision {precision}.")
    if destination.suffix.lower() != ".onnx":
        raise InputError(f"An ONNX export is one file. Give a name that ends in .onnx, not {destination}.")
    onnx_file.check_installed()
    check_writable(destination)


def _check_model(model: MCT, format: str) -> None:
    if format == "onnx":
        onnx_file.check_fits_in_one_file(_exported_weights(model))
    for weight in model.weights:
        if not np.isfinite(weight.numpy()).all():
            raise InputError("The model has weights that are not finite, so it cannot be exported.")


def _source_model(classifier: Classifier) -> MCT:
    return state_of(classifier).encoder.loaded.model


def _exported_weights(model: MCT) -> list[Any]:
    return [*model.backbone.weights, *model.metric.weights]


def _stored_classes(classifier: Classifier) -> StoredClasses | None:
    state = state_of(classifier)
    if state.support is None:
        return None
    return StoredClasses(names=state.support.classes, fitted=state.fitted, refinement=state.refinement)


def _copy_for_export(model: MCT, precision: str) -> MCT:
    """Returns a copy that computes in `precision`, with each batch norm folded into its convolution."""
    copy = model.with_precision(precision)
    for layer in sublayers(copy).values():
        if isinstance(layer, NormalizedConv):
            layer.freeze_for_export()
    return copy


def _describe(classifier: Classifier, *, threshold: float, precision: str) -> dict[str, Any]:
    """Returns the metadata that both formats hold. Users' programs read these keys, so none may be renamed."""
    state = state_of(classifier)
    model = _source_model(classifier)
    return {
        **common_metadata("classifier", precision),
        "image_size": model.image_size,
        "metric": type(model.metric).__name__,
        "views": model.num_views,
        "steps": state.settings.steps,
        "class_balance": state.settings.class_balance,
        "unknown": state.settings.unknown,
        "stored_classes": None if state.support is None else state.support.classes,
        "threshold": threshold,
        "false_alarms": None if state.false_alarms is None else state.false_alarms.share,
        "uses_names": state.names is not None,
    }
