"""Opens the Keras network that a config names as its backbone."""

from pathlib import Path

import keras

from mct_tf.config import ModelConfig
from mct_tf.config_files import suggestion
from mct_tf.errors import InputError
from mct_tf.layers.keras_backbone import KerasBackbone, applications
from mct_tf.model import MCT
from mct_tf.model_files import read_keras_file


def open_backbone(settings: ModelConfig, image_size: int) -> KerasBackbone:
    name = str(settings.network)
    if name.endswith(".keras"):
        return KerasBackbone(_from_file(Path(name)), settings.network_preprocessing, name="backbone")
    network = _application(name, settings.network_weights, image_size)
    return KerasBackbone(network, settings.network_preprocessing or name, name="backbone")


def _from_file(path: Path) -> keras.Model:
    if not path.is_file():
        raise InputError(f"model.network is {path}, which is not a file.")
    network = read_keras_file(path, compile=False)
    if isinstance(network, MCT):
        raise InputError(f"model.network is {path}, which holds an MCT model. Give it as train.start_from instead.")
    return network


def _application(name: str, weights: str | None, image_size: int) -> keras.Model:
    if name not in applications():
        raise InputError(
            f"model.network must be a .keras file or a name in keras.applications. Received: {name!r}."
            f"{suggestion(name, list(applications()))}"
        )
    try:
        return applications()[name](include_top=False, weights=weights, input_shape=(image_size, image_size, 3))
    except Exception as error:  # Keras reports a failed download as a bare Exception.
        raise InputError(
            f"Cannot make {name} with data.image_size={image_size} and model.network_weights={weights}: {error}"
        ) from error
