"""What `import mct_tf` arranges without importing TensorFlow, which takes seconds."""

import importlib
import os
import platform
import sys
from typing import Any

import wrapt


def prefer_onednn() -> None:
    """Turns on oneDNN, which TensorFlow leaves off on x86 CPUs without AVX-512 though it is faster there."""
    if platform.machine() == "x86_64" and sys.platform == "linux" and "tensorflow" not in sys.modules:
        os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "1")


def grow_gpu_memory() -> None:
    """Has TensorFlow take a GPU's memory as it needs it, rather than all at once."""
    os.environ.setdefault("TF_FORCE_GPU_ALLOW_GROWTH", "true")


class _DeferredModel:
    """Stands in Keras's registry until `mct_tf.model` is imported and takes its place."""

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Any:
        return importlib.import_module("mct_tf.model").MCT.from_config(config)


def register_with_keras() -> None:
    """Lets `keras.saving.load_model` find the model class, whichever of the two packages is imported first."""

    def register(keras: Any) -> None:
        keras.saving.get_custom_objects().setdefault("mct_tf>MCT", _DeferredModel)

    wrapt.register_post_import_hook(register, "keras")
