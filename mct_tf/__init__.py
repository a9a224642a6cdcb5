"""Few-shot image classification with Meta-Confidence Transduction (Kye et al. 2020)."""

from typing import TYPE_CHECKING

from mct_tf import startup
from mct_tf.errors import InputError, InputWarning

if TYPE_CHECKING:
    from mct_tf.classifier import Classifier
    from mct_tf.config_files import load_config
    from mct_tf.evaluation import evaluate
    from mct_tf.model import MCT
    from mct_tf.model_files import load_model
    from mct_tf.training import train

__version__ = "0.1.0"
__all__ = [
    "MCT",
    "Classifier",
    "InputError",
    "InputWarning",
    "evaluate",
    "load_config",
    "load_model",
    "train",
]

__getattr__ = startup.lazy_attributes(
    __name__,
    {
        "MCT": "model",
        "Classifier": "classifier",
        "evaluate": "evaluation",
        "load_config": "config_files",
        "load_model": "model_files",
        "train": "training",
    },
)
startup.prefer_onednn()
startup.grow_gpu_memory()
startup.register_with_keras()
