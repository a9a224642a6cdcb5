"""The SavedModel for TensorFlow Serving, and a client for it."""

from typing import TYPE_CHECKING

from mct_tf.errors import ServerError
from mct_tf.startup import lazy_attributes

if TYPE_CHECKING:
    from mct_tf.export.client import Client
    from mct_tf.export.exporter import export_model

__all__ = ["Client", "ServerError", "export_model"]
__getattr__ = lazy_attributes(__name__, {"Client": "client", "export_model": "exporter"})
