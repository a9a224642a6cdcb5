"""Transduction in which a network gives the confidence. docs/method.md explains it.

Shapes: Q queries, C classes, T updates, F clues, N notes, M the width of a memory. Any leading axes are separate
episodes.
"""

from typing import NamedTuple, Protocol

import tensorflow as tf

from mct_tf.method.confidence import FAMILIAR
from mct_tf.method.confidence.batch_clues import BATCH_CLUES, Batch, batch_clues, clarity, totals_of
from mct_tf.method.confidence.support_clues import FIRST_CLUES, REFINED_CLUES, stacked

# Of queries and classes in the network at once, outside a graph.
MOST_PAIRS = 2**15
# Over unlabeled images, for the weights of their one update.
ROUNDS_FOR_UNLABELED = 4
# How many clues each part of the network is shown, apart from notes.
CLUES = (FIRST_CLUES, BATCH_CLUES + 4, REFINED_CLUES + 1)


class Network(Protocol):
    """`layers.confidence.ConfidenceNetwork`: from clues (Q, C, F) to logits, those of familiarity, and notes."""

    memory_width: int

    def first(self, clues: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]: ...
    def update(self, clues: tf.Tensor, memory: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]: ...
    def refined(self, clues: tf.Tensor) -> tf.Tensor: ...


class Belief(NamedTuple):
    """Both are logits."""

    classes: tf.Tensor  # (Q, C), given that the query is of one of them.
    familiar: tf.Tensor  # (Q, 1)


class Look(NamedTuple):
    """The answer from the labeled images alone."""

    belief: Belief
    notes: tf.Tensor  # (Q, C, N)


class State(NamedTuple):
    belief: Belief
    memory: tf.Tensor  # (C, M), what the network noted of each class's members and of all queries.


def first_look(network: Network, clues: tf.Tensor) -> Look:
    classes, familiar, notes = network.first(clues)
    return Look(Belief(classes, familiar), notes)


def start(network: Network, look: Look) -> State:
    return State(look.belief, tf.zeros_like(look.notes[..., 0, :, :1]) + tf.zeros(network.memory_width))


def admission(familiarity: tf.Tensor) -> tf.Tensor:
    """How far an image counts in the prototypes where there may be outsiders: not at all if it is unknown."""
    return tf.clip_by_value(3 * (familiarity - FAMILIAR), 0, 1)


def weights_of(belief: Belief, open_set: float | tf.Tensor) -> tf.Tensor:
    """Of the queries in each class, and last among the outsiders: (Q, C + 1). `open_set` is 1 or 0."""
    outside = open_set * (1 - admission(tf.sigmoid(belief.familiar)))
    return tf.concat([(1 - outside) * tf.nn.softmax(belief.classes), outside], axis=-1)


def updated(network: Network, batch: Batch, look: Look, state: State, open_set: float | tf.Tensor) -> State:
    """One update. Its time and memory are linear in the queries."""
    weights = weights_of(state.belief, open_set)
    totals = totals_of(batch, weights)
    changes, of_members, of_all = [], 0.0, 0.0
    for rows in parts(*look.belief.classes.shape[-2:]):
        classes, familiar = (each[..., rows, :] for each in state.belief)
        part, own = batch._replace(queries=batch.queries[..., rows, :]), weights[..., rows, :]
        so_far = [tf.tanh(tf.nn.log_softmax(classes) / 6), tf.nn.softmax(look.belief.classes[..., rows, :])]
        so_far += [open_set * tf.tanh(familiar / 4), open_set - 0.5]
        clues = tf.concat([batch_clues(part, totals, own), stacked(so_far), look.notes[..., rows, :, :]], axis=-1)
        *change, notes = network.update(clues, state.memory)
        changes.append(change)
        of_members += tf.reduce_sum(notes * own[..., :-1, None], axis=-3)
        of_all += tf.reduce_sum(notes, axis=-3)

    count = tf.cast(tf.shape(weights)[-2], tf.float32)
    of_members /= 1 + totals.mass[..., 0, :-1, None]
    memory = tf.concat([of_members, of_all / (1 + count)], axis=-1)
    # A lone query has no others to learn from, and keeps its first answer.
    evidence = (1 - 1 / count) * clarity(batch)
    change = [evidence * tf.concat(each, axis=-2) for each in zip(*changes, strict=True)]
    return State(Belief(look.belief.classes + change[0], look.belief.familiar + change[1]), memory)


def after(network: Network, batch: Batch, look: Look, steps: int | tf.Tensor, open_set: float | tf.Tensor) -> State:
    """The state after so many updates, in a loop that keeps none of the others."""

    def step(number: tf.Tensor, state: State) -> tuple[tf.Tensor, State]:
        return number + 1, like(state, updated(network, batch, look, state, open_set))

    return tf.while_loop(lambda number, _: number < steps, step, (0, start(network, look)))[1]


def trajectory(network: Network, batch: Batch, look: Look, steps: int, open_set: float) -> tf.Tensor:
    """The logits (T + 1, Q, C) after 0 to T updates, of which there is at least one."""
    states = tf.scan(
        lambda state, _: like(state, updated(network, batch, look, state, open_set)),
        tf.range(steps),
        start(network, look),
    )
    return tf.concat([look.belief.classes[None], states.belief.classes], axis=0)


def after_unlabeled(network: Network, look: Look, clues: tf.Tensor) -> Belief:
    """The answer of queries that are not in the batch, from their `refined_clues`.

    The familiarity stays that of the first look, since the unlabeled images may hold outsiders too.
    """
    change = network.refined(tf.concat([clues, tf.nn.softmax(look.belief.classes)[..., None], look.notes], -1))
    return look.belief._replace(classes=look.belief.classes + change)


def parts(queries: int, classes: int) -> list[slice]:
    """Slices of the queries. A graph takes them all at once, and its callers limit their number."""
    if not tf.executing_eagerly():
        return [slice(None)]
    size = max(1, MOST_PAIRS // max(classes, 16))
    return [slice(first, first + size) for first in range(0, queries, size)]


def like(before: State, now: State) -> State:
    """A loop in a graph needs to know that the shapes stay."""
    return tf.nest.map_structure(lambda old, new: tf.ensure_shape(new, old.shape), before, now)
