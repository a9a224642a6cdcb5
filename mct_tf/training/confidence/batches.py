"""Draws the training batches of the confidence network. A training batch holds several episodes of one shape.

Everything that does not depend on the network's weights is computed here, once, because training goes through each
batch many times. The functions that do it are those that a prediction uses.

Shapes: E episodes, V views, S examples, Q queries, L later queries, C classes, K the length of an embedding, D the
length of a normalized embedding.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from mct_tf.heads.common.linear_algebra import reduce_dimensions
from mct_tf.heads.learned.components import Components
from mct_tf.heads.learned.neighbors import Neighbors, to_directions
from mct_tf.heads.learned.reference import Images, ReferenceSet, locate_outside, make_reference_set
from mct_tf.training.confidence import bursts, episodes
from mct_tf.training.confidence.episodes import Episode, Plan
from mct_tf.training.confidence.library import Library
from mct_tf.utils import progress
from mct_tf.utils.arrays import xp
from mct_tf.utils.arrays.parallel import map_on_cores
from mct_tf.utils.arrays.unit_vectors import project_large_batch


class TrainingBatch(NamedTuple):
    """Some episodes of one shape. Every array has a first axis E. `episodes.py` says what later queries are."""

    examples: ReferenceSet  # The S examples alone.
    example_weights: np.ndarray  # (S, C + 1): their one-hot labels, and a last column for the unknown class.
    queries_from_examples: Images  # The Q queries and then the L later ones, as `examples` sees them.
    members: ReferenceSet  # The examples and the Q queries.
    later_from_members: Images  # The L later queries, as `members` sees them.
    labels: np.ndarray  # (Q + L,): a class number, or `OOD_LABEL`.
    open_set: np.ndarray  # (1, 1): 1 if the network is told that there may be out-of-distribution queries, or else 0.

    @property
    def pair_count(self) -> int:
        """The number of pairs of a query and a class, which sets the time that a training step takes."""
        return self.labels.size * self.example_weights.shape[-1]


def spec_of_rank(rank: int, dtype: tf.DType = tf.float32) -> tf.TensorSpec:
    """Returns the spec of a tensor whose axes may have any length, so that one graph serves all shapes of episode."""
    return tf.TensorSpec([None] * rank, dtype)


_SCALAR_SPEC = tf.TensorSpec((None, 1, 1))
_IMAGES_SPEC = Images(
    coordinates=spec_of_rank(3),
    neighbors=Neighbors(
        rows=spec_of_rank(3, tf.int32),
        vote_weights=tf.TensorSpec((None, None, 2, None)),
        log_distances=tf.TensorSpec((None, None, 3)),
    ),
)
_EMPTY_SPEC = tf.TensorSpec((None, 0))
_REFERENCE_SPEC = ReferenceSet(
    components=Components(
        count=_SCALAR_SPEC,
        centre=_EMPTY_SPEC,
        variance=_SCALAR_SPEC,
        axes=_EMPTY_SPEC,
        shares=tf.TensorSpec((None, 1, None)),
    ),
    members=_IMAGES_SPEC,
)
TRAINING_BATCH_SPEC = TrainingBatch(
    examples=_REFERENCE_SPEC,
    example_weights=spec_of_rank(3),
    queries_from_examples=_IMAGES_SPEC,
    members=_REFERENCE_SPEC,
    later_from_members=_IMAGES_SPEC,
    labels=spec_of_rank(2, tf.int32),
    open_set=_SCALAR_SPEC,
)


def draw_batches(libraries: Sequence[Library], count: int, seed: int, large_chance: float = 0.0) -> list[TrainingBatch]:
    """Returns training batches. Each comes from one image set, which is chosen by its weight.

    Args:
        libraries: The image sets.
        count: The number of batches.
        seed: The seed of all choices.
        large_chance: How often a batch is a large episode. Those come mostly from the sets that have many images.
    """
    choices = [(library, index) for library in libraries for index in range(len(library.sets))]
    weights = np.array([library.sets[index].weight for library, index in choices], float)
    image_counts = np.array([len(library.sets[index].labels) for library, index in choices])
    large_weights = weights * image_counts**2

    def draw(number: int) -> TrainingBatch:
        # Each batch has its own generator, so that it does not matter which thread draws it.
        generator = np.random.default_rng([seed, number])
        is_large = generator.random() < large_chance
        odds = large_weights if is_large else weights
        library, set_index = choices[generator.choice(len(choices), p=odds / odds.sum())]
        plan = episodes.plan_for_learned_head(generator, library.classes[set_index], is_large)
        return draw_batch(generator, library, set_index, plan)

    batches = []
    with progress.task("Drawing episodes", count) as task:
        for batch in map_on_cores(draw, range(count)):
            batches.append(batch)
            task.advance()
    return batches


def draw_batch(generator: np.random.Generator, library: Library, set_index: int, plan: Plan) -> TrainingBatch:
    """Returns a batch whose classes come from one set. The other sets may supply out-of-distribution queries."""
    prepared = []
    for _ in range(plan.episode_count):
        unrelated_rows = np.arange(0)
        unrelated_sets = library.unrelated_sets(set_index)
        if unrelated_sets:
            unrelated_rows = library.rows_of_set(generator.choice(unrelated_sets))
        episode = episodes.draw_episode(generator, plan, library.classes[set_index], unrelated_rows)
        if plan.has_bursts:
            embeddings = _embeddings_in_bursts(generator, library, set_index, plan, episode)
        else:
            embeddings = library.embeddings([*episode.support_rows, *episode.query_rows])
        prepared.append(_prepare_episode(library.normalize(embeddings), plan, episode.query_labels))
    return tf.nest.map_structure(lambda *arrays: np.stack(arrays), *prepared)


def _prepare_episode(vectors: np.ndarray, plan: Plan, labels: np.ndarray) -> TrainingBatch:
    """Returns one episode without a first axis, given its normalized embeddings (S + Q + L, D)."""
    # The head's inputs depend only on inner products, so shorter vectors give the same ones in less time.
    vectors = reduce_dimensions(project_large_batch(vectors))
    example_count = plan.shots.sum()
    member_count = example_count + plan.query_count
    examples = make_reference_set(vectors[:example_count].copy())
    members = make_reference_set(vectors[:member_count].copy())

    def locate(reference: ReferenceSet, outside: np.ndarray) -> Images:
        return locate_outside(reference.components, to_directions(reference.members.coordinates), outside)

    return TrainingBatch(
        examples=_without_basis(examples),
        example_weights=xp.one_hot(plan.support_labels, len(plan.shots) + 1),
        queries_from_examples=locate(examples, vectors[example_count:]),
        members=_without_basis(members),
        later_from_members=locate(members, vectors[member_count:]),
        labels=labels.astype(np.int32),
        open_set=np.full((1, 1), plan.open_set, np.float32),
    )


def _without_basis(reference: ReferenceSet) -> ReferenceSet:
    """Empties the two arrays that only locate further images. They would double the memory of a batch."""
    empty = np.zeros(0, np.float32)
    return reference._replace(components=reference.components._replace(centre=empty, axes=empty))


def _embeddings_in_bursts(
    generator: np.random.Generator, library: Library, set_index: int, plan: Plan, episode: Episode
) -> np.ndarray:
    """Returns the embeddings (V, S + Q + L, K) of frames that replace the episode's images."""
    frames = bursts.choose_frames(generator, episode, plan.support_labels, plan.one_burst_a_class)
    noise_rows = generator.choice(library.rows_of_set(set_index), len(frames.rows))
    return bursts.frame_embeddings(
        generator,
        frames,
        embeddings=library.embeddings(frames.rows),
        class_means=library.class_means(frames.rows),
        other_deviations=library.embeddings(noise_rows) - library.class_means(noise_rows),
        map_length=library.metric.map_length,
    )
