"""Gathers the image sets from which the shipped confidence networks learn.

They come from files of labeled vectors, by several encoders. Each set is also added in altered forms, which imitate
data and encoders that the files lack.

Shapes: V views, N images, K the length of an embedding.
"""

import collections
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from mct_tf.heads.metrics import Cosine, as_unit_embeddings
from mct_tf.io.labeled_vectors import read_labeled_vectors
from mct_tf.training.confidence.library import EmbeddedSet, Library
from mct_tf.training.confidence.mixtures import generate_set

# The relative odds that a training batch comes from each encoder. An encoder that is not listed has the odds 1.
ENCODER_ODDS = {"dinov2-small": 5.0, "cifar-fs": 2.5, "siglip2-dinov2": 1.3}
# The share of all batches that come from generated mixtures, and the number of those mixtures for each image set.
GENERATED_SHARE = 0.18
MIXTURES_PER_SET = 12

# The odds of each altered form of a set, relative to the set as it is.
FINE_GRAINED_ODDS = 0.25
MERGED_ODDS = 0.2
CENTRED_ODDS = 0.12
WHITENED_ODDS = 0.12
PROJECTED_ODDS = 0.1
# The odds of one further set for each encoder, whose classes come from all its sets and so are very unlike.
MIXED_ODDS = 0.6

# In a fine-grained form, each class moves this share of the way toward the mean of all classes. That imitates classes
# which differ only in a detail.
FINE_GRAINED_SHIFT = 0.45
# In a merged form, each two classes become one, because real classes often hold several kinds of thing. A set needs
# this many classes for that, so that five remain.
MIN_CLASSES_TO_MERGE = 10
# The equally likely lengths of a whitened form's vectors, and of those that a random projection gives.
WHITENED_LENGTHS = (32, 64, 128, 256)
PROJECTED_LENGTHS = (8, 16, 32, 64)
# The mixed set takes this many classes from each set.
MIXED_CLASSES_PER_SET = 4


def read_libraries(files: Sequence[Path], seed: int = 0) -> list[Library]:
    """Reads files of labeled vectors, and returns their sets in all forms, and some generated mixtures.

    Args:
        files: Each is `ENCODER/SET.npz`. Sets whose names agree up to a hyphen are splits of one kind of image.
        seed: The seed of the altered forms and the mixtures.
    """
    generator = np.random.default_rng(seed)
    files_by_encoder: dict[str, list[Path]] = {}
    for file in sorted(set(files)):
        files_by_encoder.setdefault(file.parent.name, []).append(file)

    libraries: list[Library] = []
    for encoder, encoder_files in files_by_encoder.items():
        weight = ENCODER_ODDS.get(encoder, 1.0) / len(encoder_files)
        libraries += _all_forms(generator, [_read_set(file, weight) for file in encoder_files])

    real_weight = sum(image_set.weight for library in libraries for image_set in library.sets)
    mixture_count = MIXTURES_PER_SET * len(files)
    mixture_weight = real_weight * GENERATED_SHARE / (1 - GENERATED_SHARE) / mixture_count
    return libraries + [Library([generate_set(generator, mixture_weight)]) for _ in range(mixture_count)]


def read_one_model(files: Sequence[Path]) -> Library:
    """Reads one model's files of labeled vectors, as they are. A file that is given twice has twice the odds."""
    return Library([_read_set(file, weight=count) for file, count in sorted(collections.Counter(files).items())])


def move_classes_together(embeddings: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Returns unit embeddings (V, N, K) whose classes lie closer together, but vary as much within themselves."""
    class_means = np.stack([embeddings[:, labels == label].mean(axis=1) for label in np.unique(labels)], axis=1)
    offsets = class_means - class_means.mean(axis=1, keepdims=True)
    moved = embeddings - FINE_GRAINED_SHIFT * offsets[:, labels]
    return moved / np.linalg.norm(moved, axis=-1, keepdims=True)


def _read_set(file: Path, weight: float) -> EmbeddedSet:
    labeled = read_labeled_vectors(file)
    _, labels = np.unique(labeled.labels, return_inverse=True)
    return EmbeddedSet(
        name=file.stem.replace("-", ":"),
        metric=Cosine(labeled.vectors.shape[1]),
        embeddings=as_unit_embeddings(labeled.vectors),
        labels=labels,
        weight=weight,
    )


def _all_forms(generator: np.random.Generator, sets: Sequence[EmbeddedSet]) -> Iterator[Library]:
    """Yields libraries of one encoder's sets. Forms that change the space of the vectors get libraries of their own."""
    same_space = list(sets)
    for image_set in sets:
        fine_grained = move_classes_together(image_set.embeddings, image_set.labels)
        same_space.append(image_set._replace(embeddings=fine_grained, weight=FINE_GRAINED_ODDS * image_set.weight))
        if image_set.labels.max() + 1 >= MIN_CLASSES_TO_MERGE:
            same_space.append(image_set._replace(labels=image_set.labels // 2, weight=MERGED_ODDS * image_set.weight))
    yield Library(same_space)
    yield Library([_mixed_set(generator, sets)])

    def project(vectors: np.ndarray) -> np.ndarray:
        return vectors @ generator.standard_normal((vectors.shape[1], generator.choice(PROJECTED_LENGTHS)), np.float32)

    for image_set in sets:
        yield _transformed(image_set, CENTRED_ODDS, lambda vectors: vectors - vectors.mean(axis=0))
        yield _transformed(image_set, WHITENED_ODDS, lambda vectors: _whiten(generator, vectors))
        yield _transformed(image_set, PROJECTED_ODDS, project)


def _transformed(image_set: EmbeddedSet, odds: float, transform: Callable[[np.ndarray], np.ndarray]) -> Library:
    """Returns a library of one set, whose vectors (N, K) have gone through a function."""
    embeddings = as_unit_embeddings(transform(image_set.embeddings[0]))
    metric = Cosine(embeddings.shape[-1])
    return Library([image_set._replace(metric=metric, embeddings=embeddings, weight=odds * image_set.weight)])


def _whiten(generator: np.random.Generator, vectors: np.ndarray) -> np.ndarray:
    """Returns the vectors' (N, K) leading principal components, each scaled to the same variance."""
    from sklearn.decomposition import PCA

    length = min(generator.choice(WHITENED_LENGTHS), len(vectors) // 4, vectors.shape[1])
    return PCA(length, whiten=True, svd_solver="randomized", iterated_power=2, random_state=0).fit_transform(vectors)


def _mixed_set(generator: np.random.Generator, sets: Sequence[EmbeddedSet]) -> EmbeddedSet:
    """Returns a set with a few classes of each of the given sets."""
    classes = []
    for image_set in sets:
        labels = generator.permutation(np.unique(image_set.labels))[:MIXED_CLASSES_PER_SET]
        classes += [image_set.embeddings[:, image_set.labels == label] for label in labels]
    return sets[0]._replace(
        name="mixed",
        embeddings=np.concatenate(classes, axis=1),
        labels=np.arange(len(classes)).repeat([embeddings.shape[1] for embeddings in classes]),
        weight=MIXED_ODDS * sets[0].weight,
    )
