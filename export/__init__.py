"""The exporter and TensorFlow Serving's files, between the SavedModel's `graph` and its `client`."""

from typing import TYPE_CHECKING

from mct_tf.utils.errors import ServerError
from mct_tf.utils.lazy import lazy_attributes

if TYPE_CHECKING:
    from mct_tf.export.client.remote_classifier import Client
    from mct_tf.export.exporter import export_model

__all__ = ["Client", "ServerError", "export_model"]
__getattr__ = lazy_attributes(__name__, {"Client": "client.remote_classifier", "export_model": "exporter"})
