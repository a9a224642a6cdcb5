"""Reaches the layers inside a layer."""

import keras


def sublayers(layer: keras.layers.Layer, path: str = "") -> dict[str, keras.layers.Layer]:
    """The layer under `path`, then every layer inside it under `path/name/...`, parents before children."""
    found = {path: layer}
    # Keras lists nested layers publicly only for models.
    for child in layer._flatten_layers(include_self=False, recursive=False):
        found |= sublayers(child, f"{path}/{child.name}")
    return found
