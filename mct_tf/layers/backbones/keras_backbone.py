"""Any Keras network that ends in a feature map, as a backbone."""

import inspect
from collections.abc import Callable
from typing import Any

import keras
import tensorflow as tf

from mct_tf.layers.backbones.backbone import Backbone, Shape
from mct_tf.layers.keras_private import sublayers
from mct_tf.utils.errors import InputError


def applications() -> dict[str, Callable[..., keras.Model]]:
    """The constructors in `keras.applications`, by name."""
    return dict(inspect.getmembers(keras.applications, inspect.isfunction))


@keras.saving.register_keras_serializable("mct_tf")
class KerasBackbone(Backbone):
    """Maps (N, H, W, 3) images in [0, 1] to a list of one feature map (N, h, w, c). It has no drop path.

    Args:
        network: a Keras model from images to one feature map. It is saved with the MCT model.
        preprocessing: the name of a network in `keras.applications`, such as "ResNet50V2", whose
            `preprocess_input` to apply. With None, `network` gets RGB values from 0 to 255.
    """

    def __init__(self, network: keras.Model, preprocessing: str | None = None, **kwargs: Any) -> None:
        # Preprocessing subtracts large means, which half precision would round.
        super().__init__(**kwargs | {"autocast": False})
        if not isinstance(network, keras.Model):
            raise InputError(f"network must be a keras.Model. Received: {type(network).__name__}")
        if preprocessing is not None and preprocessing not in applications():
            raise InputError(
                f"preprocessing must name a network in keras.applications, such as ResNet50V2. "
                f"Received: {preprocessing!r}"
            )
        self.network = network
        self.preprocessing = preprocessing
        if not self.trainable:
            network.trainable = False

    def build(self, input_shape: Shape) -> None:
        try:
            maps = self.network(keras.Input(batch_shape=input_shape))
        except (ValueError, TypeError) as error:
            raise InputError(
                f"The network {self.network.name} does not take images of shape {input_shape[1:]}. Set "
                f"data.image_size to its size. Keras says: {str(error).splitlines()[0]}"
            ) from error
        if not (isinstance(maps, keras.KerasTensor) and maps.ndim == 4 and None not in maps.shape[1:]):
            raise InputError(
                f"The network {self.network.name} must end in one feature map (N, h, w, c). Leave out its "
                f"classifier and global pooling. Received: {keras.tree.map_structure(lambda each: each.shape, maps)}"
            )
        self._map_shape = maps.shape[1:]

    def call(self, images: tf.Tensor, training: bool = False) -> list[tf.Tensor]:
        pixels = 255 * tf.cast(images, tf.float32)
        if self.preprocessing is not None:
            family: Any = inspect.getmodule(applications()[self.preprocessing])
            pixels = family.preprocess_input(pixels)
        # Keras's dropout would go on in a frozen network.
        maps = self.network(pixels, training=training and bool(self.network.trainable_weights))
        return [tf.cast(maps, self.compute_dtype)]

    def use_policy(self, policy: keras.DTypePolicy) -> None:
        super().use_policy(policy)
        for layer in self._normalizations():
            layer.dtype_policy = "float32"

    def after_new_weights(self) -> None:
        for layer in self._normalizations():
            layer.finalize_state()

    def _normalizations(self) -> list[keras.layers.Normalization]:
        """They compute with a copy of their statistics, which follows neither new weights nor a new dtype."""
        return [layer for layer in sublayers(self).values() if isinstance(layer, keras.layers.Normalization)]

    def compute_output_shape(self, input_shape: Shape) -> list[Shape]:
        return [(input_shape[0], *self._map_shape)]

    def get_config(self) -> dict[str, Any]:
        network = keras.saving.serialize_keras_object(self.network)
        return super().get_config() | {"network": network, "preprocessing": self.preprocessing}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "KerasBackbone":
        return cls(**config | {"network": keras.saving.deserialize_keras_object(config["network"])})
