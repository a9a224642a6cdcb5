"""Few-shot image classification with Meta-Confidence Transduction (Kye et al. 2020)."""

from typing import TYPE_CHECKING

from mct_tf import startup
from mct_tf.utils import telemetry
from mct_tf.utils.errors import InputError, InputWarning
from mct_tf.utils.lazy import lazy_attributes

if TYPE_CHECKING:
    from mct_tf.classify.checking.findings import check
    from mct_tf.classify.classifier import Classifier
    from mct_tf.classify.upgrading import upgrade
    from mct_tf.configs.loading import load_config
    from mct_tf.demonstration import demo
    from mct_tf.encoders.collection.embedding import embed
    from mct_tf.encoders.registry import load_model
    from mct_tf.encoders.transformer import ImageEncoder
    from mct_tf.evaluation.accuracy import evaluate
    from mct_tf.evaluation.plots.writing import plot
    from mct_tf.heads.estimator import MCTClassifier
    from mct_tf.inspection.inspector import Inspector
    from mct_tf.io.cache.usage import cache_info, clear_cache
    from mct_tf.labeling.launch import label
    from mct_tf.model import MCT
    from mct_tf.tagging.tagger import Tagger
    from mct_tf.training.loop import train
    from mct_tf.training.studies.compare import compare

__version__ = "0.1.0"
__all__ = [
    "MCT",
    "Classifier",
    "ImageEncoder",
    "InputError",
    "InputWarning",
    "Inspector",
    "MCTClassifier",
    "Tagger",
    "cache_info",
    "check",
    "clear_cache",
    "compare",
    "demo",
    "embed",
    "evaluate",
    "label",
    "load_config",
    "load_model",
    "plot",
    "train",
    "upgrade",
]

__getattr__ = lazy_attributes(
    __name__,
    {
        "MCT": "model",
        "Classifier": "classify.classifier",
        "ImageEncoder": "encoders.transformer",
        "Inspector": "inspection.inspector",
        "MCTClassifier": "heads.estimator",
        "Tagger": "tagging.tagger",
        "cache_info": "io.cache.usage",
        "check": "classify.checking.findings",
        "clear_cache": "io.cache.usage",
        "compare": "training.studies.compare",
        "demo": "demonstration",
        "embed": "encoders.collection.embedding",
        "evaluate": "evaluation.accuracy",
        "label": "labeling.launch",
        "load_config": "configs.loading",
        "load_model": "encoders.registry",
        "plot": "evaluation.plots.writing",
        "train": "training.loop",
        "upgrade": "classify.upgrading",
    },
)
telemetry.turn_off_telemetry()
startup.prefer_onednn()
startup.grow_gpu_memory()
startup.register_with_keras()
