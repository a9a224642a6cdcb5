"""The loop of updates, in which the queries of a batch learn from each other.

The examples and the queries are the *members* of one reference set. Each has a *class weight* in every class: an
example has all of it in its own class, and a query has its present probabilities. An update scores every member against
all the others, and the network turns the scores into new logits.

An update also leaves a *class state* for the next one. It is the mean hidden state of a class's examples, that of its
queries, and that of all queries. So the network sees how well each class has been told from the others so far. Each
member also reads its own last hidden state, and the mean one of its neighbors.

There is one more class than the user's, for unknown images. `open_set` is 1 if unfamiliar queries are moved into it,
and 0 if every query counts toward the user's classes. It is a number because training passes it as a tensor.

Shapes: S examples, Q queries, N = S + Q, C classes, F scores, G features, T updates, H the size of a hidden state. Any
leading axes, after that of the scores or the spaces, are separate episodes.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mct_tf.heads.common.logits import Logits, concatenate_logits
from mct_tf.heads.common.similarity import sum_rows
from mct_tf.heads.common.slicing import query_slices
from mct_tf.heads.interface import in_distribution_weight
from mct_tf.heads.learned import features
from mct_tf.heads.learned.components import Components
from mct_tf.heads.learned.network import HIDDEN_SIZE, ClassContext, ConfidenceNetwork, Output
from mct_tf.heads.learned.reference import Images, ReferenceSet
from mct_tf.heads.learned.scores import ClassSums, Comparison, compare, leave_out, sum_classes
from mct_tf.heads.learned.spaces import Spaces, weigh_components
from mct_tf.utils.arrays import Array, xp
from mct_tf.utils.arrays.blocks import is_large_batch
from mct_tf.utils.arrays.parallel import map_on_cores

# The updates of a large batch stop once one of them moves less than this share of the weight between classes. Further
# updates would take time and change few answers.
CONVERGED_SHARE = 5e-3
# `State.decay` starts at 1, and each update multiplies it by this.
DECAY_PER_UPDATE = 0.7


class Members(NamedTuple):
    """The images of a reference set, in its spaces."""

    components: Components
    spaces: Spaces
    images: Images
    squared_norms: Array  # (3, N, 1)
    example_weights: Array  # (N, C + 1): the examples' class weights, and zeros for the queries.
    example_sums: ClassSums

    def compare(self, rows: slice, sums: ClassSums, weights: Array) -> Comparison:
        """Compares a slice of the members with the sums of all the others, at the class weights (N, C + 1)."""
        included = compare(sums, self.images.coordinates[..., rows, :], self.squared_norms[..., rows, :])
        return leave_out(included, weights[..., rows, :], self.components.count)

    def slices(self) -> list[slice]:
        """Returns slices of the members whose scores take little memory."""
        return query_slices(self.example_weights, class_count=self.example_weights.shape[-1])


class Batch(NamedTuple):
    """What all updates of a batch share."""

    members: Members
    example_count: Array  # S.
    inductive: Logits  # The queries' logits from the examples and any class names.
    example_scores: Array  # (3, N, C + 1): see `features.example_scores`.
    neighbor_scores: Array  # (2, N, C + 1): see `features.neighbor_scores`.
    log_variance_ratio: Array  # (1, 1): how much more widely all members are spread than the examples alone.
    prior: Array = None  # (Q, C): evidence from the class names, which each update adds to the network's output.


class State(NamedTuple):
    """What one update passes to the next."""

    logits: Logits  # Those of the queries.
    hidden_states: Array  # (N, H)
    class_state: Array  # (C + 1, 3 H)
    decay: Array  # A scalar. It is only an input, which tells the network how many updates have been made.


class FurtherInputs(NamedTuple):
    """What the part "update" reads about a slice of the members, beyond what every part reads."""

    scores: list[Array]  # Each is (F, Q, C + 1).
    features: list[Array]  # Each is (Q, G).


class MemberAnswers(NamedTuple):
    """The network's output for all members."""

    logits: Logits
    hidden_states: Array  # (N, H)
    class_state: Array  # (C + 1, 3 H)


def weigh_members(network: ConfidenceNetwork, reference: ReferenceSet, example_weights: Array) -> Members:
    """Puts a reference set into its spaces. `example_weights` (N, C + 1) is zero for the queries."""
    spaces = weigh_components(network, reference.components, shots=sum_rows(example_weights[..., :-1]))
    coordinates = reference.members.coordinates
    squared_norms = [spaces.squared_norms(coordinates[..., rows, :]) for rows in query_slices(coordinates, 1)]
    return Members(
        components=reference.components,
        spaces=spaces,
        images=reference.members,
        squared_norms=xp.concat(squared_norms, axis=-2),
        example_weights=example_weights,
        example_sums=sum_classes(spaces, coordinates, example_weights),
    )


def prepare_batch(
    network: ConfidenceNetwork,
    reference: ReferenceSet,
    example_weights: Array,
    example_variance: Array,
    inductive: Logits,
) -> Batch:
    """Computes everything that no update changes.

    Args:
        network: The confidence network.
        reference: The examples, followed by the queries.
        example_weights: The examples' class weights (S, C + 1).
        example_variance: The `Components.variance` of the examples alone.
        inductive: The queries' inductive logits.
    """
    no_weights = xp.zeros_like(xp.concat([inductive.classes, inductive.familiarity], axis=-1))
    members = weigh_members(network, reference, xp.contiguous(xp.concat([example_weights, no_weights], axis=-2)))
    # The examples have no inductive logits, and get zeros.
    zeros = xp.zeros_like(example_weights)
    member_logits = concatenate_logits([Logits(classes=zeros[..., :-1], familiarity=zeros[..., -1:]), inductive])

    def score_slice(rows: slice) -> Array:
        with_examples = members.compare(rows, members.example_sums, members.example_weights)
        return features.example_scores(with_examples, members.spaces, member_logits.take_rows(rows))

    example_scores = xp.concat(list(map_on_cores(score_slice, members.slices())), axis=-2)
    # The neighbors of a slice lie anywhere, so each row must be quick to fetch.
    _whitened, denoised_cosines, _inductive = (example_scores[index] for index in range(3))
    denoised_cosines = xp.contiguous(denoised_cosines)

    def score_neighbors(rows: slice) -> Array:
        neighbors = members.images.neighbors.take_rows(rows)
        return features.neighbor_scores(neighbors, members.example_weights, denoised_cosines)

    return Batch(
        members=members,
        example_count=xp.size(example_weights, -2),
        inductive=inductive,
        example_scores=example_scores,
        neighbor_scores=xp.concat(list(map_on_cores(score_neighbors, members.slices())), axis=-2),
        log_variance_ratio=xp.log(reference.components.variance / example_variance),
    )


def empty_class_state(weights: Array) -> Array:
    """Returns a class state of zeros for the classes of some weights (N, C + 1)."""
    # The zeros are made by broadcasting, because a graph may not know the number of classes.
    return xp.zeros_like(weights[..., 0, :, None]) + np.zeros(3 * HIDDEN_SIZE, np.float32)


def initial_state(batch: Batch) -> State:
    """Returns the state before any update."""
    weights = batch.members.example_weights
    return State(
        logits=batch.inductive,
        hidden_states=xp.zeros_like(weights[..., :1]) + np.zeros(HIDDEN_SIZE, np.float32),
        class_state=empty_class_state(weights),
        decay=np.ones((), np.float32),
    )


def member_weights(batch: Batch, state: State, open_set: Array) -> Array:
    """Returns the class weights (N, C + 1) of all members. Those of a query add up to 1."""
    unknown_weight = open_set * (1 - in_distribution_weight(xp.sigmoid(state.logits.familiarity)))
    query_weights = xp.concat([(1 - unknown_weight) * xp.softmax(state.logits.classes), unknown_weight], axis=-1)
    example_weights = batch.members.example_weights[..., : batch.example_count, :]
    return xp.contiguous(xp.concat([example_weights, query_weights], axis=-2))


def batch_class_features(batch: Batch, sums: ClassSums, state: State, open_set: Array) -> Array:
    """Returns the features (C + 1, G) of the classes, whose `sums` are at the weights of this state."""
    members = batch.members
    return features.class_features(
        members.components,
        members.spaces,
        sums,
        shots=members.example_sums.mass,
        class_state=state.class_state,
        others=[xp.tanh(batch.log_variance_ratio / 2) * 2, open_set - 0.5, 2 * state.decay],
    )


def answer_members(
    network: ConfidenceNetwork,
    part: str,
    context: ClassContext,
    members: Members,
    sums: ClassSums,
    weights: Array,
    further_inputs: Callable[[slice, Comparison], FurtherInputs] | None = None,
) -> MemberAnswers:
    """Runs a part of the network on every member, each time leaving that member out of the reference set.

    Args:
        network: The confidence network.
        part: The name of the part.
        context: Its `class_context`.
        members: The members.
        sums: Their `sum_classes` at the `weights`.
        weights: Their class weights (N, C + 1).
        further_inputs: Returns those for a slice of the members, given their comparison with the `sums`.
    """

    def answer_slice(rows: slice) -> Output:
        neighbors = members.images.neighbors.take_rows(rows)
        labels = xp.astype(members.example_weights[..., rows, :] > 0, "float32")
        comparison = members.compare(rows, sums, weights)
        scores = features.closed_form_scores(comparison, members.spaces, sums, neighbors.votes(weights))
        is_example = xp.sum(labels, axis=-1, keepdims=True)
        image_features = [features.image_features(comparison.image_squares, neighbors, is_example)]
        if further_inputs is not None:
            further = further_inputs(rows, comparison)
            scores += further.scores
            image_features += further.features
        return network.answer(part, context, xp.concat(scores, axis=0), xp.concat(image_features, axis=-1), labels)

    outputs = list(map_on_cores(answer_slice, members.slices()))
    hidden_states = xp.contiguous(xp.concat([output.hidden_state for output in outputs], axis=-2))
    return MemberAnswers(
        logits=concatenate_logits([output.logits for output in outputs]),
        hidden_states=hidden_states,
        class_state=_class_state(members, sums, weights, hidden_states),
    )


def update_once(network: ConfidenceNetwork, batch: Batch, state: State, open_set: Array) -> State:
    """Returns the state after one more update, in time and memory that are linear in the queries."""
    members = batch.members
    weights = member_weights(batch, state, open_set)
    sums = sum_classes(members.spaces, members.images.coordinates, weights)
    context = network.class_context("update", batch_class_features(batch, sums, state, open_set))

    def further_inputs(rows: slice, comparison: Comparison) -> FurtherInputs:
        scores = [
            batch.example_scores[..., rows, :],
            batch.neighbor_scores[..., rows, :],
            features.share_scores(comparison.mass, members.example_sums.mass)[None],
            features.own_weight_scores(weights[..., rows, :]),
        ]
        neighbors = members.images.neighbors.take_rows(rows)
        return FurtherInputs(scores, features=[state.hidden_states[..., rows, :], neighbors.mean(state.hidden_states)])

    answers = answer_members(network, "update", context, members, sums, weights, further_inputs)
    logits = answers.logits.take_rows(slice(batch.example_count, None))
    if batch.prior is not None:
        logits = logits._replace(classes=logits.classes + batch.prior)

    # A query can learn only from the other queries. So a lone one keeps its inductive logits, and two get half
    # of the change.
    change = Logits(
        classes=logits.classes - batch.inductive.classes,
        familiarity=logits.familiarity - batch.inductive.familiarity,
    )
    strength = 1 - 1 / xp.float_size(logits.classes, -2)
    return State(
        logits=batch.inductive.corrected(change, strength),
        hidden_states=answers.hidden_states,
        class_state=answers.class_state,
        decay=DECAY_PER_UPDATE * state.decay,
    )


def run_updates(network: ConfidenceNetwork, batch: Batch, steps: int | Array, open_set: Array) -> State:
    """Returns the state after `steps` updates. A large batch stops sooner if its weights have converged."""
    state = initial_state(batch)
    if not is_large_batch(state.logits.classes):
        return xp.iterate(lambda current: update_once(network, batch, current, open_set), state, steps)

    for _ in range(steps):
        previous = state
        state = update_once(network, batch, previous, open_set)
        if _has_converged(batch, previous, state, open_set):
            break
    return state


def logits_by_update(network: ConfidenceNetwork, batch: Batch, steps: int, open_set: float) -> Array:
    """Returns the class logits (T + 1, Q, C) after 0 to T updates, where T is `steps` and at least 1."""
    updated_logits = xp.iterate_and_stack(
        lambda state: update_once(network, batch, state, open_set),
        initial_state(batch),
        steps,
        select=lambda state: state.logits.classes,
    )
    return xp.concat([batch.inductive.classes[None], updated_logits], axis=0)


def _class_state(members: Members, sums: ClassSums, weights: Array, hidden_states: Array) -> Array:
    """Returns the class state (C + 1, 3 H), given the members' class weights (N, C + 1) and hidden states (N, H)."""
    example_totals = xp.matmul(members.example_weights, hidden_states, transpose_a=True)
    query_totals = xp.matmul(weights, hidden_states, transpose_a=True) - example_totals
    shots = xp.matrix_transpose(members.example_sums.mass)
    query_mass = xp.matrix_transpose(sums.mass) - shots
    # Each mean counts one extra image whose hidden state is zero, so that an empty class has a state of zero.
    over_examples = example_totals / (shots + 1)
    over_queries = query_totals / (query_mass + 1)
    over_all_queries = sum_rows(query_totals) / (sum_rows(query_mass) + 1)
    return xp.concat([over_examples, over_queries, over_all_queries + xp.zeros_like(over_queries)], axis=-1)


def _has_converged(batch: Batch, previous: State, state: State, open_set: Array) -> bool:
    differences = member_weights(batch, state, open_set)
    differences -= member_weights(batch, previous, open_set)
    # Weight that moves shows up twice in the differences: in the class that it left, and in the one that it joined.
    moved_weight = np.abs(differences, out=differences).sum() / 2
    return moved_weight < CONVERGED_SHARE * len(state.logits.classes)
