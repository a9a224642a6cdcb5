"""Deploys a classifier: as a SavedModel that a server runs, or as one ONNX file.

- `exporter` has `export_model`. It writes through `saved_model` or `onnx_file`, checks the result with
  `verification`, and adds a SavedModel to the served folder with `publishing`.
- `patch_export` does the same for an inspector or a tagger.
- `graph/` is the code that runs inside an export.
- `serve/` has `serve_model`, a server with TensorFlow Serving's REST API.
- `client/` has `Client`, which calls either server.
- `limits`, `metadata` and `protos` hold what these parts share.

The compose files and the batching configs in this folder are for TensorFlow Serving itself.
"""

from typing import TYPE_CHECKING

from mct_tf.utils.errors import ServerError
from mct_tf.utils.lazy import lazy_attributes

if TYPE_CHECKING:
    from mct_tf.export.client.remote_classifier import Client
    from mct_tf.export.exporter import export_model
    from mct_tf.export.serve.model_server import serve_model

__all__ = ["Client", "ServerError", "export_model", "serve_model"]
__getattr__ = lazy_attributes(
    __name__,
    {
        "Client": "client.remote_classifier",
        "export_model": "exporter",
        "serve_model": "serve.model_server",
    },
)
