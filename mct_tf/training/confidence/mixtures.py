"""Generates sets of vectors from random Gaussian mixtures, so that the network meets more than our encoders give.

Each set draws its own dimension, size, difficulty and shape. The simplest have round classes with independent centres.
Others have a few strong directions of noise, families of similar classes, classes of several clusters, or outliers.

Shapes: N vectors, C classes, D the length of a vector.
"""

import numpy as np

from mct_tf.heads.metrics import Cosine, as_unit_embeddings
from mct_tf.training.confidence.library import EmbeddedSet

# The ranges of a set's sizes. Each is drawn evenly on a logarithmic scale.
LENGTH_RANGE = (12, 640)
CLASS_COUNT_RANGE = (6, 160)
CLASS_SIZE_RANGE = (30, 300)
MAX_VECTORS = 9000
# The range of a set's separation: how many standard deviations a vector is nearer to an example of its own class than
# to one of another. At the low end, one example of each class is little better than none.
SEPARATION_RANGE = (0.8, 7.0)
# How often a set is the simplest kind. Otherwise it has each further trait with the second chance.
ROUND_CHANCE = 0.3
TRAIT_CHANCE = 0.5
# The variance along direction number k falls as k to the minus some exponent, which is at most this.
MAX_SPECTRAL_DECAY = 1.2


def generate_set(generator: np.random.Generator, weight: float) -> EmbeddedSet:
    """Returns a set of unit vectors from a new random mixture."""
    length = round(_log_uniform(generator, LENGTH_RANGE))
    class_count = round(_log_uniform(generator, CLASS_COUNT_RANGE))
    class_size = min(round(_log_uniform(generator, CLASS_SIZE_RANGE)), MAX_VECTORS // class_count)
    labels = np.arange(class_count).repeat(class_size)
    trait_chance = 0 if generator.random() < ROUND_CHANCE else TRAIT_CHANCE

    def has_trait() -> bool:
        return generator.random() < trait_chance

    def normal(count: int) -> np.ndarray:
        return generator.standard_normal((count, length), np.float32)

    noise_deviations = _spectrum(generator, length, is_flat=not (has_trait() or has_trait()))
    centre_deviations = _spectrum(generator, length, is_flat=not (has_trait() or has_trait()))
    if has_trait():
        # The classes then differ along other directions than those in which the noise is strongest.
        centre_deviations = generator.permutation(centre_deviations)

    centres = normal(class_count)
    if has_trait():
        family_count = max(2, class_count // int(generator.integers(2, 6)))
        centres = _blend(generator, centres, normal(family_count)[generator.integers(family_count, size=class_count)])
    noise = normal(len(labels))
    if has_trait():
        clusters_per_class = int(generator.integers(2, 7))
        clusters = labels * clusters_per_class + generator.integers(clusters_per_class, size=len(labels))
        noise = _blend(generator, noise, normal(class_count * clusters_per_class)[clusters])
    noise *= noise_deviations
    if has_trait():
        # Each class then varies most along directions of its own.
        noise *= generator.lognormal(0, generator.uniform(0.2, 0.8), (class_count, length))[labels]
    if has_trait():
        noise *= generator.lognormal(0, generator.uniform(0.05, 0.3), (class_count, 1))[labels]
    if has_trait():
        noise *= generator.lognormal(0, generator.uniform(0.05, 0.35), (len(labels), 1))
    noise /= np.sqrt(np.square(noise).sum(axis=1).mean())

    # The inner product of two noise vectors has this standard deviation.
    product_deviation = np.sqrt(np.sum(noise_deviations**4))
    squared_centre_length = _log_uniform(generator, SEPARATION_RANGE) * product_deviation
    vectors = noise + np.sqrt(squared_centre_length) * centre_deviations * centres[labels]
    if has_trait():
        vectors += generator.uniform(0, 2) / np.sqrt(length) * normal(1)
    return EmbeddedSet(
        name="generated", metric=Cosine(length), embeddings=as_unit_embeddings(vectors), labels=labels, weight=weight
    )


def _log_uniform(generator: np.random.Generator, bounds: tuple[float, float]) -> float:
    return float(np.exp(generator.uniform(*np.log(bounds))))


def _spectrum(generator: np.random.Generator, length: int, is_flat: bool) -> np.ndarray:
    """Returns the standard deviation (D,) along each direction. Their squares add up to 1."""
    decay = 0 if is_flat else generator.uniform(0, MAX_SPECTRAL_DECAY)
    variances = np.arange(1.0, length + 1) ** -decay
    return np.sqrt(variances / variances.sum()).astype(np.float32)


def _blend(generator: np.random.Generator, own: np.ndarray, shared: np.ndarray) -> np.ndarray:
    """Mixes two sets of standard normal vectors in a random proportion, such that the variance stays 1."""
    shared_part = generator.uniform(0.1, 0.6)
    return (1 - shared_part) ** 0.5 * own + shared_part**0.5 * shared
