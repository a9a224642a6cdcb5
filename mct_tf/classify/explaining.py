"""Shows which part of a photo supports its class, for `mct predict --explain`.

A class is described by the mean patch of its examples, less that of the other classes. A query's patches are compared
with that direction. The head itself reads only whole-image vectors, so this is evidence for an answer, and no trace of
how the answer was computed.

Shapes: C classes, P patches in an image, D the width of a patch's vector.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from mct_tf.classify.predictions import Predictions, likeliest_classes
from mct_tf.encoders.encoder import Encoder
from mct_tf.encoders.patches import PatchEncoder
from mct_tf.io.images.batch import ImageBatch
from mct_tf.io.images.decoding import ImageLike
from mct_tf.utils.errors import InputError

# More examples hardly change a class's mean patch, and each must be embedded again.
MAX_EXAMPLES_PER_CLASS = 16


class Explainer:
    """Finds the evidence for each class in photos. Creating it embeds the examples' patches.

    Raises:
        InputError: If the model has no patches, or if fewer than two classes have examples.
    """

    def __init__(self, encoder: Encoder, examples_by_class: Mapping[str, Sequence[ImageLike]]) -> None:
        if len(examples_by_class) < 2:
            raise InputError("--explain shows what tells the classes apart, so it needs examples of at least two.")
        self._patch_encoder = PatchEncoder(encoder, semantic=True)
        means = np.stack([self._mean_patch(examples) for examples in examples_by_class.values()])
        self._directions = dict(zip(examples_by_class, means - means.mean(axis=0), strict=True))

    def evidence(self, predictions: Predictions) -> dict[int, np.ndarray]:
        """Returns the map (h, w) of each query's likeliest class by its row, unless that class has no examples."""
        classes = likeliest_classes(predictions)
        rows = [row for row, name in enumerate(classes) if name in self._directions]
        queries = ImageBatch([str(path) for path in predictions.paths], skip_unreadable=True, may_skip_all=True)
        maps = {}
        for image in self._patch_encoder.embed(queries, rows):
            similarities = image.patches @ self._directions[classes[image.position]]
            maps[image.position] = similarities.reshape(self._patch_encoder.grid)
        return maps

    def _mean_patch(self, examples: Sequence[ImageLike]) -> np.ndarray:
        images = self._patch_encoder.embed(ImageBatch(list(examples[:MAX_EXAMPLES_PER_CLASS])))
        return np.mean([image.patches.mean(axis=0) for image in images], axis=0)
