"""Treats each group of images, such as the frames of a burst, as one image.

The user says which images belong together. A head then sees only each group's mean embedding, so that thirty frames of
one scene do not count as thirty pieces of evidence. A query that clearly differs from its group is taken out of it.

Shapes: V views, N images, S examples, G groups, K the length of an embedding. `map_length` is that of the metric.
"""

from collections.abc import Callable, Hashable, Iterable

import numpy as np

from mct_tf.duplicates.mixed_groups import find_mixed_groups
from mct_tf.heads.common.similarity import DISTANCE_FLOOR
from mct_tf.heads.interface import FAMILIARITY_THRESHOLD, Answer, Head
from mct_tf.method.prototypes import FittedSupport, Queries, as_chunks
from mct_tf.utils.arrays.unit_vectors import join_views

# A frame leaves its group if, on its own, it finds another answer this many times as likely as the group's answer.
# Lower values rescue more frames that show something else, but lose more of the benefit of averaging.
MAX_DISAGREEMENT_ODDS = 6.0
# A frame also leaves if it lies this many times as far from the group's mean as the other frames do on average.
MAX_DISTANCE_RATIO = 3.0
# Keeps an embedding of zeros from being divided by zero.
MIN_NORM = 1e-12


def number_groups(groups: Iterable[Hashable]) -> np.ndarray:
    """Returns a group number (N,) for each image's group key, counting from 0 in order of first appearance.

    An image whose key is None gets a group of its own.
    """
    number_by_key: dict[Hashable, int] = {}
    numbers = []
    for group in groups:
        key = object() if group is None else group
        numbers.append(number_by_key.setdefault(key, len(number_by_key)))
    return np.array(numbers, int)


def feature_norms(embeddings: np.ndarray, map_length: int) -> np.ndarray:
    """Returns the lengths (V, N, 1) of the feature maps with which the embeddings (V, N, K) start."""
    return np.linalg.norm(embeddings[..., :map_length], axis=-1, keepdims=True)


def rescale_to_norms(embeddings: np.ndarray, norms: np.ndarray, map_length: int) -> np.ndarray:
    """Scales embeddings (V, N, K) so that their `feature_norms` become `norms` (V, N, 1)."""
    return embeddings * (norms / feature_norms(embeddings, map_length).clip(MIN_NORM))


def group_means(images: Queries, groups: np.ndarray, map_length: int) -> np.ndarray:
    """Returns the mean embedding (V, G, K) of each group, in which identical images count once.

    A mean is shorter than the vectors that it averages, so it is scaled back to their mean length.

    Args:
        images: The embeddings (V, N, K), or consecutive chunks of them.
        groups: The group numbers (N,) from `number_groups`.
        map_length: The metric's `map_length`.
    """
    group_count = groups.max(initial=-1) + 1
    sizes = np.zeros(group_count, np.float32)
    sums = None
    seen = set()
    remaining_groups = iter(groups.tolist())
    for chunk in as_chunks(images):
        # Each image's norm is appended as a last column, so that it is summed along with the embedding.
        with_norms = np.concatenate([chunk, feature_norms(chunk, map_length)], axis=-1)
        if sums is None:
            view_count, _, width = with_norms.shape
            sums = np.zeros((view_count, group_count, width), np.float32)
        for image, group in zip(with_norms.swapaxes(0, 1), remaining_groups, strict=False):
            key = (group, hash(image.tobytes()))
            if key not in seen:
                seen.add(key)
                sums[:, group] += image
                sizes[group] += 1
    assert sums is not None
    mean_norms = sums[..., -1:] / sizes[:, None]
    return rescale_to_norms(sums[..., :-1], mean_norms, map_length)


def number_merged_examples(labels: np.ndarray, groups: Iterable[Hashable]) -> np.ndarray:
    """Returns a number (S,) that examples share if they have both the same label (S,) and the same group key."""
    return number_groups(zip(number_groups(groups).tolist(), labels.tolist(), strict=True))


def merge_grouped_examples(
    embeddings: np.ndarray, labels: np.ndarray, groups: Iterable[Hashable] | None, map_length: int
) -> tuple[np.ndarray, np.ndarray]:
    """Averages the examples (V, S, K) that share both a group key and a label (S,).

    Returns:
        The merged embeddings (V, G, K) and their labels (G,). Without `groups`, the examples are unchanged.
    """
    if groups is None:
        return embeddings, labels
    merged_numbers = number_merged_examples(labels, groups)
    _, first_rows = np.unique(merged_numbers, return_index=True)
    return group_means(embeddings, merged_numbers, map_length), labels[first_rows]


def answer_by_group(
    head: Head,
    fitted: FittedSupport,
    predict: Callable[[Queries], Answer],
    images: Queries,
    groups: Iterable[Hashable] | None,
    map_length: int,
    has_names_alone: bool = False,
) -> Answer:
    """Classifies each group as one query, and returns its answer for each of its images.

    Args:
        head: The head whose inductive answers show which images disagree with their group.
        fitted: The result of that head's `fit`.
        predict: The function that gives the final answers for a batch of queries.
        images: The queries' embeddings (V, N, K), or consecutive chunks of them.
        groups: A group key for each image, or None if the images are not grouped.
        map_length: The metric's `map_length`.
        has_names_alone: Whether some class has only a name. A frame on its own is then too unsure to reach
            `MAX_DISAGREEMENT_ODDS`, so in a group whose frames differ, it leaves if it prefers another class at all.
    """
    if groups is None:
        return predict(images)
    numbers = number_groups(groups)
    means = group_means(images, numbers, map_length)

    image_answers = head.predict_inductive(fitted, None, images)
    group_answers = _take_rows(head.predict_inductive(fitted, None, means), numbers)
    disagrees = _disagrees_with_group(image_answers, group_answers)
    if has_names_alone:
        vectors = np.concatenate([join_views(chunk[..., :map_length]) for chunk in as_chunks(images)])
        is_in_mixed_group = np.isin(numbers, find_mixed_groups(vectors, numbers))
        has_other_class = image_answers.probabilities.argmax(axis=1) != group_answers.probabilities.argmax(axis=1)
        disagrees |= is_in_mixed_group & has_other_class
    is_far = _is_far_from_group(images, means, numbers, map_length)

    # An image that leaves its group is classified as a group of its own.
    leaves_group = disagrees | is_far
    final_keys = [None if leaves else number for leaves, number in zip(leaves_group, numbers.tolist(), strict=True)]
    final_numbers = number_groups(final_keys)
    answer = predict(group_means(images, final_numbers, map_length))
    return _take_rows(answer, final_numbers)


def _take_rows(answer: Answer, rows: np.ndarray) -> Answer:
    return Answer(probabilities=answer.probabilities[rows], familiarity=answer.familiarity[rows])


def _disagrees_with_group(own: Answer, group: Answer) -> np.ndarray:
    """Returns whether each image (N,) clearly rejects its group's class, or its group's being known or unknown."""
    group_class = group.probabilities.argmax(axis=1)
    group_class_probability = own.probabilities[np.arange(len(group_class)), group_class]
    prefers_other_class = own.probabilities.max(axis=1) > MAX_DISAGREEMENT_ODDS * group_class_probability

    group_is_unknown = group.familiarity < FAMILIARITY_THRESHOLD
    agreement = np.where(group_is_unknown, 1 - own.familiarity, own.familiarity)
    disputes_familiarity = 1 - agreement > MAX_DISAGREEMENT_ODDS * agreement
    return prefers_other_class | disputes_familiarity


def _is_far_from_group(images: Queries, means: np.ndarray, groups: np.ndarray, map_length: int) -> np.ndarray:
    """Returns whether each image (N,) lies much farther from its group's mean (V, G, K) than the other images do."""
    distances = _distances_to_group_means(images, means, groups, map_length)
    # Identical images have the same group and the same distance, so this counts them once.
    distinct_groups, distinct_distances = np.unique(np.stack([groups, distances]), axis=1)
    distinct_groups = distinct_groups.astype(int)
    group_totals = np.bincount(distinct_groups, weights=distinct_distances)[groups]
    group_sizes = np.bincount(distinct_groups)[groups]
    others_mean_distance = (group_totals - distances) / (group_sizes - 1).clip(1)
    return (group_sizes > 1) & (distances > MAX_DISTANCE_RATIO * (others_mean_distance + DISTANCE_FLOOR))


def _distances_to_group_means(images: Queries, means: np.ndarray, groups: np.ndarray, map_length: int) -> np.ndarray:
    """Returns the cosine distance (N,) of each image from the mean (V, G, K) of its group."""
    mean_vectors = join_views(means[..., :map_length])
    distances = []
    start = 0
    for chunk in as_chunks(images):
        stop = start + chunk.shape[1]
        vectors = join_views(chunk[..., :map_length])
        cosines = (vectors * mean_vectors[groups[start:stop]]).sum(axis=1)
        distances.append(1 - cosines)
        start = stop
    return np.concatenate(distances)
