"""The only uses of Keras's private API. test_model.py and test_distribution.py exercise them."""

from typing import Any

import keras


def sublayers(layer: keras.layers.Layer, path: str = "") -> dict[str, keras.layers.Layer]:
    """The layer under `path`, then every layer inside it under `path/name/...`, parents before children."""
    found = {path: layer}
    # Keras lists nested layers publicly only for models.
    for child in layer._flatten_layers(include_self=False, recursive=False):
        found |= sublayers(child, f"{path}/{child.name}")
    return found


class PrebuiltModel(keras.Model):
    """A model that builds itself."""

    def _maybe_symbolic_build(self, *_: Any, **__: Any) -> None:
        """Under a strategy, Keras would average a batch over the replicas to trace `call`, which uint8 forbids."""
