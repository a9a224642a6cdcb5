"""Embeds the image sets and the class names from which the network for names learns.

Shapes: N images, C classes, M meaningless names, K the length of an embedding, W the length of a text's vector.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mct_tf.encoders.class_texts import class_texts
from mct_tf.encoders.encoder import Encoder
from mct_tf.training.confidence.folders import embed_folder
from mct_tf.utils.errors import InputError

# This bounds the time of embedding a folder, and still leaves 26 images in each of 50 classes.
MAX_IMAGES_PER_FOLDER = 1300
# Folder names that users have and that say nothing about the images. The last imitates ImageNet's class codes.
MEANINGLESS_PATTERNS = ("c{}", "class {}", "{}", "n0144{}")
NAMES_PER_PATTERN = 12


class NamedSet(NamedTuple):
    """An embedded image set, with the embedded names of its classes."""

    embeddings: np.ndarray  # (1, N, K)
    labels: np.ndarray  # (N,)
    names: np.ndarray  # (C, W + 1): the weights and then the bias of each name's logit.


def embed_named_sets(
    model: str, folders: Sequence[str], precision: str | None = "float32"
) -> tuple[list[NamedSet], np.ndarray]:
    """Embeds folders of class folders through the cache.

    Returns:
        A set for each folder, and the vectors (M, W + 1) of some meaningless names.

    Raises:
        InputError: If the model cannot embed text.
    """
    encoder = Encoder(model, precision, cache=True)
    text_encoder = encoder.words
    if text_encoder is None:
        raise InputError(f"{model} reads no text. Choose a model that does with --model.")

    sets = []
    for folder in folders:
        sample = embed_folder(encoder, folder, MAX_IMAGES_PER_FOLDER)
        names = text_encoder.embed(class_texts(sample.class_names, {}))
        sets.append(NamedSet(embeddings=sample.embeddings, labels=sample.labels, names=names))

    meaningless_texts = []
    for pattern in MEANINGLESS_PATTERNS:
        meaningless_texts += [pattern.format(number) for number in range(1, NAMES_PER_PATTERN + 1)]
    return sets, text_encoder.embed(meaningless_texts)
