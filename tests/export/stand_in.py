"""A loopback stand-in for `tensorflow_model_server`, for the tests alone.

It takes the real server's flags, loads SavedModels through the session loader, replays their warm-up records,
and answers Predict over the real gRPC stubs and by the rules of TensorFlow Serving's api_rest.md. It does not
batch. It cannot import mct_tf.
"""

import argparse
import base64
import concurrent.futures
import http.server
import json
import re
import sys
from pathlib import Path

import grpc
import numpy as np
import tensorflow as tf
from google.protobuf import text_format
from tensorflow_serving.apis import predict_pb2, prediction_log_pb2, prediction_service_pb2_grpc
from tensorflow_serving.config import model_server_config_pb2

Code = grpc.StatusCode
HTTP_STATUS = {Code.INVALID_ARGUMENT: 400, Code.FAILED_PRECONDITION: 400, Code.NOT_FOUND: 404}
ROUTE = re.compile(r"/v1/models/(?P<name>[^/:]+)(?:/versions/(?P<version>\d+))?(?P<predict>:predict)?")
LONGEST_GRPC_MESSAGE = 1024


class RefusalError(Exception):
    def __init__(self, message, code=Code.INVALID_ARGUMENT):
        super().__init__(message)
        self.code = code


class Servable:
    def __init__(self, base_path):
        folder = max((path for path in Path(base_path).iterdir() if path.name.isdigit()), key=lambda p: int(p.name))
        self.version = int(folder.name)
        self.session = tf.compat.v1.Session(graph=tf.Graph())
        self.signatures = tf.compat.v1.saved_model.load(self.session, ["serve"], str(folder)).signature_def
        for record in tf.data.TFRecordDataset(str(folder / "assets.extra/tf_serving_warmup_requests")):
            self.predict(prediction_log_pb2.PredictionLog.FromString(record.numpy()).predict_log.request)

    def signature(self, name):
        name = name or "serving_default"
        if name not in self.signatures:
            raise RefusalError(f'Serving signature key "{name}" not found.', Code.FAILED_PRECONDITION)
        return self.signatures[name]

    def predict(self, request):
        inputs = {name: tf.make_ndarray(tensor) for name, tensor in request.inputs.items()}
        return self.run(self.signature(request.model_spec.signature_name), inputs)

    def run(self, signature, inputs):
        if set(inputs) != set(signature.inputs):
            raise RefusalError(f"input size does not match signature: {sorted(inputs)} != {sorted(signature.inputs)}")

        # `Session.run` would refuse a wrong shape in Python. The server passes it on to the graph, as this does.
        def endpoint(info):
            return self.session.graph.get_tensor_by_name(info.name)._as_tf_output()

        feeds = {endpoint(signature.inputs[name]): value for name, value in inputs.items()}
        fetches = [endpoint(info) for info in signature.outputs.values()]
        try:
            values = self.session._call_tf_sessionrun(None, feeds, fetches, [], None)
        except tf.errors.OpError as error:
            raise RefusalError(
                error.message, next(code for code in Code if code.value[0] == error.error_code)
            ) from None
        return dict(zip(signature.outputs, values, strict=True))


class Models(dict):
    def find(self, name, version):
        if name not in self or version not in (None, self[name].version):
            wanted = f"Latest({name})" if version is None else f"Specific({name}, {version})"
            raise RefusalError(f"Servable not found for request: {wanted}", Code.NOT_FOUND)
        return self[name]


class GrpcService(prediction_service_pb2_grpc.PredictionServiceServicer):
    def __init__(self, models):
        self.models = models

    def Predict(self, request, context):
        spec = request.model_spec
        try:
            model = self.models.find(spec.name, spec.version.value if spec.HasField("version") else None)
            outputs = model.predict(request)
        except RefusalError as refusal:
            context.abort(refusal.code, str(refusal)[:LONGEST_GRPC_MESSAGE])
        return predict_pb2.PredictResponse(outputs={name: tf.make_tensor_proto(v) for name, v in outputs.items()})


def from_json(value, dtype):
    def leaves(item):
        if isinstance(item, list):
            return [leaves(each) for each in item]
        if dtype == tf.string and isinstance(item, str):
            return item.encode()
        if dtype == tf.string and isinstance(item, dict) and list(item) == ["b64"]:
            return base64.b64decode(item["b64"], validate=True)
        if dtype != tf.string and isinstance(item, int):
            return item
        raise RefusalError(f"JSON Value: {item} is not of expected type: {dtype.name}")

    array = np.array(leaves(value), dtype=object)
    if any(isinstance(item, list) for item in array.flat):
        raise RefusalError("Encountered list at unexpected size")
    return array.astype(dtype.as_numpy_dtype)


def to_json(value):
    # No output's name ends in _bytes, so strings travel as text.
    if isinstance(value, np.ndarray):
        return [to_json(item) for item in value]
    return value.decode() if isinstance(value, bytes) else value.item()


def answer_rest(model, body):
    if ("instances" in body) == ("inputs" in body):
        raise RefusalError("A request needs either 'instances' or 'inputs', and not both")
    signature = model.signature(body.get("signature_name"))
    names = list(signature.inputs)

    def named(value):
        return value if isinstance(value, dict) and list(value) != ["b64"] else {names[0]: value}

    if "inputs" in body:
        columns = named(body["inputs"])  # The server ignores further keys in this format.
    elif all(set(named(row)) == set(names) for row in body["instances"]):
        columns = {name: [named(row)[name] for row in body["instances"]] for name in names}
    else:
        raise RefusalError(f"Each element of 'instances' must only have keys: {','.join(names)}")
    if missing := [name for name in names if name not in columns]:
        raise RefusalError(f"Missing named input: {missing[0]} in 'inputs' object.")
    inputs = {name: from_json(columns[name], tf.as_dtype(signature.inputs[name].dtype)) for name in names}
    outputs = {name: to_json(value) for name, value in model.run(signature, inputs).items()}
    if "inputs" in body:
        return {"outputs": outputs}
    if len({len(value) for value in outputs.values()}) != 1:
        raise RefusalError("The outputs have inconsistent batch sizes")
    return {"predictions": [dict(zip(outputs, row, strict=True)) for row in zip(*outputs.values(), strict=True)]}


class RestHandler(http.server.BaseHTTPRequestHandler):
    def respond(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        try:
            route = ROUTE.fullmatch(self.path)
            if not route or bool(route["predict"]) != (self.command == "POST"):
                raise RefusalError(f"Malformed request: {self.command} {self.path}")
            model = self.server.models.find(route["name"], route["version"] and int(route["version"]))
            ready = {"model_version_status": [{"version": str(model.version), "state": "AVAILABLE"}]}
            status, answer = 200, answer_rest(model, json.loads(body)) if route["predict"] else ready
        except RefusalError as refusal:
            status, answer = HTTP_STATUS.get(refusal.code, 500), {"error": str(refusal)}
        except ValueError as error:
            status, answer = 400, {"error": f"JSON Parse error: {error}"}
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())

    do_GET = do_POST = respond


def main():
    assert "mct_tf" not in sys.modules
    sys.modules["mct_tf"] = None
    parser = argparse.ArgumentParser()
    for flag in ("--port", "--rest_api_port", "--model_config_file"):
        parser.add_argument(flag, required=True)
    flags, _ = parser.parse_known_args()
    config = text_format.Parse(Path(flags.model_config_file).read_text(), model_server_config_pb2.ModelServerConfig())
    models = Models({model.name: Servable(model.base_path) for model in config.model_config_list.config})

    server = grpc.server(concurrent.futures.ThreadPoolExecutor(2), options=[("grpc.max_receive_message_length", -1)])
    prediction_service_pb2_grpc.add_PredictionServiceServicer_to_server(GrpcService(models), server)
    server.add_insecure_port(f"127.0.0.1:{flags.port}")
    server.start()
    rest = http.server.ThreadingHTTPServer(("127.0.0.1", int(flags.rest_api_port)), RestHandler)
    rest.models = models
    rest.serve_forever()


if __name__ == "__main__":
    main()
