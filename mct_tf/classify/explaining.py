"""Shows which part of a photo supports its class, for `mct predict --explain`.

A class is described by the mean patch of its examples, less that of the other classes. A query's patches are compared
with that direction. The head itself reads only whole-image vectors, so this is evidence for an answer, and no trace of
how the answer was computed.

Shapes: C classes, P patches in an image, D the width of a patch's vector.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from PIL import Image

from mct_tf.classify.predictions import Predictions
from mct_tf.encoders.encoder import Encoder
from mct_tf.encoders.patches import PatchedImage, PatchEncoder
from mct_tf.io.images import thumbnails
from mct_tf.io.images.batch import ImageBatch
from mct_tf.io.images.decoding import ImageLike
from mct_tf.io.images.heat_maps import with_spotlight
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

    def evidence(self, predictions: Predictions) -> Iterator[tuple[PatchedImage, np.ndarray]]:
        """Yields each query with the map (h, w) of its likeliest class, unless that class has no examples."""
        classes = [predictions.classes[best] for best in predictions.probabilities.argmax(axis=1)]
        rows = [row for row, name in enumerate(classes) if name in self._directions]
        queries = ImageBatch([str(path) for path in predictions.paths], skip_unreadable=True, may_skip_all=True)
        for image in self._patch_encoder.embed(queries, rows):
            similarities = image.patches @ self._directions[classes[image.position]]
            yield image, similarities.reshape(self._patch_encoder.grid)

    def pictures(self, predictions: Predictions) -> dict[int, bytes]:
        """Returns thumbnails in which only the evidence is lit, by the queries' rows."""
        return {image.position: _spotlit_thumbnail(image, values) for image, values in self.evidence(predictions)}

    def _mean_patch(self, examples: Sequence[ImageLike]) -> np.ndarray:
        images = self._patch_encoder.embed(ImageBatch(list(examples[:MAX_EXAMPLES_PER_CLASS])))
        return np.mean([image.patches.mean(axis=0) for image in images], axis=0)


def _spotlit_thumbnail(image: PatchedImage, values: np.ndarray) -> bytes:
    # The network saw the photo stretched to a square.
    scale = thumbnails.SIDE / max(image.size)
    width, height = (max(1, round(scale * side)) for side in image.size)
    pixels = np.asarray(Image.fromarray(image.pixels).resize((width, height)))
    return thumbnails.as_jpeg(with_spotlight(pixels, values), thumbnails.SIDE)
