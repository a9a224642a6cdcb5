"""TensorFlow Serving's request messages, for the warm-up file and the gRPC client."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tensorflow as tf
from tensorflow_serving.apis import predict_pb2, prediction_log_pb2

WARMUP_FILE = "assets.extra/tf_serving_warmup_requests"


def predict_request(signature: str, inputs: Mapping[str, Any]) -> predict_pb2.PredictRequest:
    request = predict_pb2.PredictRequest()
    request.model_spec.signature_name = signature
    for name, value in inputs.items():
        # As objects, since NumPy would pad each file to the length of the largest.
        array = value if isinstance(value, np.ndarray) else np.array(value, dtype=object)
        request.inputs[name].CopyFrom(tf.make_tensor_proto(array))
    return request


def write_warmup(export: Path, requests: Mapping[str, Mapping[str, Any]]) -> None:
    """One record for each signature, which the server runs before it takes traffic."""
    with tf.io.TFRecordWriter(str(export / WARMUP_FILE)) as writer:
        for signature, inputs in requests.items():
            log = prediction_log_pb2.PredictionLog(predict_log={"request": predict_request(signature, inputs)})
            writer.write(log.SerializeToString())


def read_warmup(export: Path) -> list[predict_pb2.PredictRequest]:
    records = tf.data.TFRecordDataset(str(export / WARMUP_FILE)).as_numpy_iterator()
    return [prediction_log_pb2.PredictionLog.FromString(record).predict_log.request for record in records]
