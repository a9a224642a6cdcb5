"""The loop of updates, in each of which the network corrects the inductive logits from the other queries.

An update turns the current logits into weights, computes features from those weights, and runs the network. Its output
is added to the inductive logits, not to those of the previous update, so corrections do not pile up.

`open_set` is 1 if out-of-distribution (OOD) queries are kept out of the classes, and 0 if all queries count.

Shapes: Q queries, C classes, L top classes, T updates, F features, H the size of a hidden state. Any leading axes are
separate episodes.
"""

from typing import NamedTuple

import numpy as np

from mct_tf.heads.common.logits import Logits, concatenate_logits
from mct_tf.heads.common.slicing import query_slices
from mct_tf.heads.interface import in_distribution_weight
from mct_tf.heads.legacy.network import LegacyNetwork, NetworkOutput
from mct_tf.heads.legacy.query_batch import QueryBatch
from mct_tf.heads.legacy.top_classes import MAX_TOP_CLASSES, TopClasses
from mct_tf.heads.legacy.update_features import AnswerFeatures, class_totals, update_features
from mct_tf.utils.arrays import Array, xp
from mct_tf.utils.arrays.blocks import is_large_batch
from mct_tf.utils.arrays.parallel import map_on_cores

# The updates of a large batch stop once one of them moves less than this share of the weight between classes. Further
# updates would take time and change few answers.
CONVERGED_SHARE = 5e-3


class UpdateInputs(NamedTuple):
    """What all updates of a batch share."""

    batch: QueryBatch
    inductive: NetworkOutput  # The logits (Q, C) from the examples alone, and the hidden state (Q, L, H).
    top_classes: TopClasses = TopClasses()


class UpdateState(NamedTuple):
    """What one update passes to the next."""

    logits: Logits
    class_state: Array  # (C, 2 H): each class's mean hidden state over its members, and then over all queries.


class _SliceResult(NamedTuple):
    """The result of an update for a slice of the queries."""

    logits: Logits
    weighted_hidden_sum: Array  # (C, H): the sum of the hidden states, at each query's weight in the class.
    hidden_sum: Array  # (C, H): their unweighted sum.


def initial_state(network: LegacyNetwork, inductive_logits: Logits) -> UpdateState:
    """Returns the state before any update: the inductive logits, and a class state of zeros."""
    # The zeros are made by broadcasting, because a graph may not know the number of classes.
    zero_per_class = xp.zeros_like(inductive_logits.classes[..., 0, :, None])
    class_state = zero_per_class + np.zeros(2 * network.hidden_size, np.float32)
    return UpdateState(logits=inductive_logits, class_state=class_state)


def class_weights(logits: Logits, open_set: Array) -> Array:
    """Returns each query's weights (Q, C + 1) in the classes and last in the OOD class. They add up to 1."""
    familiarity = xp.sigmoid(logits.familiarity)
    ood_weight = open_set * (1 - in_distribution_weight(familiarity))
    return xp.concat([(1 - ood_weight) * xp.softmax(logits.classes), ood_weight], axis=-1)


def update_once(
    network: LegacyNetwork, inputs: UpdateInputs, state: UpdateState, open_set: Array, weights: Array = None
) -> UpdateState:
    """Returns the state after one more update, in time and memory that are linear in the queries.

    A caller that already has the state's `class_weights` may pass them as `weights`.
    """
    if weights is None:
        weights = class_weights(state.logits, open_set)
    batch = inputs.batch
    totals = class_totals(batch, weights)
    class_count = xp.size(state.logits.classes, -1)
    query_count = xp.float_size(weights, -2)
    context = network.class_context(state.class_state)[..., None, :, :]
    # A lone query has no others to learn from, so its correction is zero.
    strength = (1 - 1 / query_count) * batch.reliability

    def update_slice(rows: slice) -> _SliceResult:
        queries = batch.queries.take_rows(rows)
        top_classes = inputs.top_classes.take_rows(rows)
        inductive_logits = inputs.inductive.logits.take_rows(rows)

        from_others = update_features(batch, totals, queries, top_classes, weights[..., rows, :])
        from_own_answers = AnswerFeatures(
            inductive_probability=xp.softmax(top_classes.select(inductive_logits.classes)),
            familiarity=open_set * xp.tanh(state.logits.familiarity[..., rows, :] / 4),
            open_set=open_set - 0.5,
        )
        changing_features = xp.stack_features([*from_others, *from_own_answers])
        inductive_hidden_state = inputs.inductive.hidden_state[..., rows, :, :]
        features = xp.concat([changing_features, queries.fixed_features, inductive_hidden_state], axis=-1)

        output = network.update(features, top_classes.select_vectors(context))
        logits = Logits(
            classes=inductive_logits.classes + top_classes.expand(strength * output.logits.classes, class_count),
            familiarity=inductive_logits.familiarity + strength * output.logits.familiarity,
        )
        weighted_hidden_state = output.hidden_state * from_others.own_weight[..., None]
        return _SliceResult(
            logits=logits,
            weighted_hidden_sum=top_classes.sum_selected(weighted_hidden_state, class_count),
            hidden_sum=top_classes.sum_expanded(output.hidden_state, class_count),
        )

    results = list(map_on_cores(update_slice, query_slices(weights, MAX_TOP_CLASSES)))
    # Each mean counts one extra query with a hidden state of zero, so that an empty class has a state of zero.
    class_mass = totals.mass[..., 0, :-1, None]
    mean_over_members = sum(result.weighted_hidden_sum for result in results) / (1 + class_mass)
    mean_over_queries = sum(result.hidden_sum for result in results) / (1 + query_count)
    return UpdateState(
        logits=concatenate_logits([result.logits for result in results]),
        class_state=xp.concat([mean_over_members, mean_over_queries], axis=-1),
    )


def run_updates(network: LegacyNetwork, inputs: UpdateInputs, steps: int | Array, open_set: Array) -> UpdateState:
    """Returns the state after `steps` updates. A large batch stops sooner if its weights have converged."""
    state = initial_state(network, inputs.inductive.logits)
    if not is_large_batch(state.logits.classes):
        return xp.iterate(lambda current: update_once(network, inputs, current, open_set), state, steps)

    previous_weights = None
    for _ in range(steps):
        weights = class_weights(state.logits, open_set)
        if previous_weights is not None and _has_converged(previous_weights, weights):
            break
        previous_weights = weights
        state = update_once(network, inputs, state, open_set, weights)
    return state


def _has_converged(previous_weights: np.ndarray, weights: np.ndarray) -> bool:
    # Weight that moves shows up twice in the differences: in the class that it left, and in the one that it joined.
    moved_weight = np.abs(weights - previous_weights).sum() / 2
    return moved_weight < CONVERGED_SHARE * len(weights)


def logits_by_update(network: LegacyNetwork, inputs: UpdateInputs, steps: int, open_set: float) -> Array:
    """Returns the class logits (T + 1, Q, C) after 0 to T updates, where T is `steps` and at least 1."""
    inductive_logits = inputs.inductive.logits
    updated_logits = xp.iterate_and_stack(
        lambda state: update_once(network, inputs, state, open_set),
        initial_state(network, inductive_logits),
        steps,
        select=lambda state: state.logits.classes,
    )
    return xp.concat([inductive_logits.classes[None], updated_logits], axis=0)


def correct_from_unlabeled(network: LegacyNetwork, inductive: NetworkOutput, features: Array) -> Logits:
    """Returns the logits of queries after unlabeled images refined the classes, given their `unlabeled_features`.

    The familiarity stays the inductive one, because the unlabeled images may themselves be out of distribution.
    """
    correction = network.unlabeled_correction(xp.concat([features, inductive.hidden_state], axis=-1))
    return inductive.logits._replace(classes=inductive.logits.classes + correction)
