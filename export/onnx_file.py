"""Converts a model that answers for each image alone to one ONNX file, through tf2onnx.

The packages of the `onnx` extra are optional, so they are imported inside the functions.
"""

import logging
from collections.abc import Callable, Iterable, Mapping
from typing import Any
from unittest import mock

import numpy as np
import tensorflow as tf

from mct_tf.utils.errors import InputError
from mct_tf.utils.extras import require_extra

# This is the first version of the ONNX operators whose Resize has antialiasing.
OPSET = 18
INPUT_NAME = "images"

# An ONNX file is one protocol buffer, which cannot exceed 2 GiB. The graph's nodes need a little of that too.
MAX_WEIGHT_BYTES = 2**31 - 2**24
FLOAT32_BYTES = 4

# The names of the head's nodes begin with this scope, which tells them from those of the backbone.
HEAD_SCOPE = "head"
# The attributes of ONNX's Resize that match each kernel of `tf.image.resize`.
RESIZE_ATTRIBUTES: dict[bytes, dict[str, Any]] = {
    b"triangle": {"mode": "linear"},
    b"keyscubic": {"mode": "cubic", "cubic_coeff_a": -0.5},
}


def check_installed() -> None:
    """Raises `InputError` unless the packages of the `onnx` extra are installed."""
    for module in ("tf2onnx", "onnxruntime"):
        require_extra(module, extra="onnx", feature="The format onnx")


def check_fits_in_one_file(arrays: Iterable[Any]) -> None:
    """Raises `InputError` if these weights or arrays, stored as float32, are too large for an ONNX file."""
    total_bytes = FLOAT32_BYTES * sum(int(np.prod(array.shape)) for array in arrays)
    if total_bytes > MAX_WEIGHT_BYTES:
        raise InputError(
            f"This export would take {total_bytes / 2**30:.1f} GB, but an ONNX file can hold at most 2 GB. "
            "Use a smaller model, or export a SavedModel, which has no such limit."
        )


def convert(function: Callable[[tf.Tensor], Mapping[str, tf.Tensor]], metadata: Mapping[str, str]) -> bytes:
    """Returns an ONNX file that does what a function of uint8 images (N, H, W, 3) does.

    The function must neither decode files nor return strings, because ONNX lacks those operations. It should run its
    head within `tf.name_scope(HEAD_SCOPE)`.

    Raises:
        InputError: If the model uses an operation that ONNX does not have.
    """
    import onnx

    model = _run_tf2onnx(tf.function(function, autograph=False))
    unsupported = sorted({node.op_type for node in model.graph.node if not onnx.defs.has(node.op_type)})
    if unsupported:
        raise InputError(
            f"This model has operations that ONNX lacks: {', '.join(unsupported)}. Export it as a SavedModel."
        )
    _name_variable_axes(model.graph)
    onnx.helper.set_model_props(model, dict(metadata))
    return model.SerializeToString()


def run(content: bytes, images: np.ndarray) -> dict[str, np.ndarray]:
    """Runs an ONNX file on uint8 images (N, H, W, 3) in ONNX Runtime, and returns its outputs by name."""
    import onnxruntime

    # `import mct_tf` turns telemetry off, but that comes too late if the program imported ONNX Runtime first.
    onnxruntime.disable_telemetry_events()
    session = onnxruntime.InferenceSession(content, providers=["CPUExecutionProvider"])
    names = [output.name for output in session.get_outputs()]
    return dict(zip(names, session.run(names, {INPUT_NAME: images}), strict=True))


def _run_tf2onnx(function: Any) -> Any:
    """Returns the `onnx.ModelProto` of a `tf.function` that takes the images."""
    import tf2onnx

    logging.getLogger("tf2onnx").setLevel(logging.CRITICAL)
    # tf2onnx's optimizer takes many times the memory of the weights, and every runtime optimizes a graph anyway. No
    # argument turns it off, so our own last step takes its place.
    with mock.patch("tf2onnx.optimizer.optimize_graph", _finish_graph):
        model, _ = tf2onnx.convert.from_function(
            function,
            input_signature=[tf.TensorSpec((None, None, None, 3), tf.uint8, INPUT_NAME)],
            opset=OPSET,
            custom_op_handlers={"Erfc": (_convert_erfc, []), "ScaleAndTranslate": (_convert_resize, [])},
        )
    return model


def _finish_graph(graph: Any, *_: Any, **__: Any) -> Any:
    """Makes the last changes to a tf2onnx graph, and puts its nodes in the order that ONNX requires."""
    for node in graph.get_nodes():
        if node.type == "MatMul" and node.name.startswith(f"{HEAD_SCOPE}/"):
            _protect_from_quantization(graph, node)
    graph.topological_sort(graph.get_nodes())
    return graph


def _protect_from_quantization(graph: Any, node: Any) -> None:
    """Rewrites a MatMul node as the equivalent Einsum, which ONNX Runtime's quantizer leaves in float32.

    People shrink a file with `quantize_dynamic`, which rounds the operands of a MatMul to 8 bits. The head cannot
    bear that: it subtracts nearly equal products and takes the logarithm of the result, so rounding gives NaN.
    """
    left, right = node.input
    # ONNX allows "..." only where it stands for equally many axes in every operand that has it.
    left_batch_axes = "" if graph.get_rank(left) == 2 else "..."
    right_batch_axes = "" if graph.get_rank(right) == 2 else "..."
    result_batch_axes = left_batch_axes or right_batch_axes
    node.type = "Einsum"
    node.attr.clear()
    node.set_attr("equation", f"{left_batch_axes}ij,{right_batch_axes}jk->{result_batch_axes}ik")


def _name_variable_axes(graph: Any) -> None:
    """Names the axes whose size varies N, H and W, in place of the names that tf2onnx makes up."""
    [images] = graph.input
    for axis, name in enumerate(("N", "H", "W")):
        images.type.tensor_type.shape.dim[axis].dim_param = name
    for output in graph.output:
        for first_axis in output.type.tensor_type.shape.dim[:1]:
            first_axis.dim_param = "N"


# tf2onnx calls each of the two converters below with a TensorFlow node, which they must change in place.


def _convert_erfc(graph: Any, node: Any, name: str, _: Any) -> None:
    """Converts erfc(x), which TensorFlow's GELU uses, to 1 - erf(x)."""
    one = graph.make_const(f"{name}/one", np.ones((), np.float32))
    erf = graph.make_node("Erf", node.input)
    node.type = "Sub"
    graph.replace_inputs(node, [one.output[0], erf.output[0]])


def _convert_resize(graph: Any, node: Any, name: str, _: Any) -> None:
    """Converts `tf.image.resize` with antialiasing to ONNX's Resize, which wants the channels first."""
    from onnx import TensorProto

    def add_node(op_type: str, inputs: list[str], **attributes: Any) -> str:
        return graph.make_node(op_type, inputs, attributes).output[0]

    float_images = add_node("Cast", [node.input[0]], to=TensorProto.FLOAT)
    channels_first = add_node("Transpose", [float_images], perm=[0, 3, 1, 2])
    batch_and_channels = add_node("Shape", [channels_first], end=2)
    height_and_width = add_node("Cast", [node.input[1]], to=TensorProto.INT64)
    target_shape = add_node("Concat", [batch_and_channels, height_and_width], axis=0)

    # The empty names omit the inputs `roi` and `scales`. With `exclude_outside`, the kernel ignores what lies beyond
    # the image's edge and normalizes its remaining weights, as TensorFlow's does.
    kernel_attributes = RESIZE_ATTRIBUTES[node.get_attr_value("kernel_type")]
    resize_inputs = [channels_first, "", "", target_shape]
    resized = add_node("Resize", resize_inputs, antialias=1, exclude_outside=1, **kernel_attributes)
    channels_last = add_node("Transpose", [resized], perm=[0, 2, 3, 1])

    node.type = "Identity"
    node.attr.clear()
    graph.replace_inputs(node, [channels_last])
