"""The losses of the confidence network, and the forward passes on a training batch that they score.

Shapes: E episodes, Q queries, L later queries, C classes.
"""

import tensorflow as tf

from mct_tf.heads.common.logits import Logits
from mct_tf.heads.learned import inductive, updates
from mct_tf.heads.learned.network import ConfidenceNetwork
from mct_tf.training.confidence.batches import TrainingBatch
from mct_tf.training.confidence.episodes import OOD_LABEL

# The gradient flows through this many updates, whose losses have these weights. Each adds to a training step's time.
UNROLLED_WEIGHTS = (0.2, 0.3, 0.5)
# The weights of the other losses, relative to the class loss after the updates, which is what most users get.
INDUCTIVE_WEIGHT = 0.5
LATER_QUERY_WEIGHT = 0.2
FAMILIARITY_WEIGHT = 0.7
# Where the updates make an episode worse, the rise in its loss counts this much extra. Users trust the updates not to
# do harm.
HARM_WEIGHT = 0.3


def episode_losses(logits: Logits, labels: tf.Tensor, open_set: float | tf.Tensor) -> tf.Tensor:
    """Returns the mean loss (E,) of each episode's queries, given their labels (E, Q).

    The class loss is half the cross-entropy plus the Brier score. Both reward calibrated probabilities, and the Brier
    score, which is bounded, keeps a few hopeless queries from ruling the gradient. An out-of-distribution query has no
    class loss. The familiarity's loss counts only if `open_set` is 1.
    """
    is_known = tf.cast(labels != OOD_LABEL, tf.float32)
    truth = tf.one_hot(labels, tf.shape(logits.classes)[-1])
    log_probabilities = tf.nn.log_softmax(logits.classes)
    squared_errors = tf.square(tf.exp(log_probabilities) - truth)
    class_loss = tf.reduce_sum(2 * squared_errors - truth * log_probabilities, axis=-1) / 2
    familiarity_loss = tf.nn.sigmoid_cross_entropy_with_logits(is_known, logits.familiarity[..., 0])
    return tf.reduce_mean(is_known * class_loss + FAMILIARITY_WEIGHT * open_set * familiarity_loss, axis=-1)


def harm(losses: tf.Tensor, inductive_losses: tf.Tensor) -> tf.Tensor:
    """Returns how far each episode's loss (E,) is above its loss before any update, or 0 if it is not."""
    # Without the stop, the network could reduce the harm by making its inductive answers worse.
    return tf.nn.relu(losses - tf.stop_gradient(inductive_losses))


def run_inductive(network: ConfidenceNetwork, batch: TrainingBatch) -> tuple[updates.Batch, Logits]:
    """Runs the network on the examples alone. Returns the batch for the updates, and the later queries' logits."""
    summary = inductive.summarize_examples(network, batch.examples, batch.example_weights)
    logits = inductive.inductive_logits(network, summary, batch.queries_from_examples)
    queries, later = query_rows(batch)
    prepared = updates.prepare_batch(
        network,
        batch.members,
        example_weights=batch.example_weights,
        example_variance=batch.examples.components.variance,
        inductive=logits.take_rows(queries),
    )
    return prepared, logits.take_rows(later)


def query_rows(batch: TrainingBatch) -> tuple[slice, slice]:
    """Returns the rows of the queries that take part in the updates, and those of the later queries."""
    later_count = tf.shape(batch.later_from_members.coordinates)[1]
    return slice(None, -later_count), slice(-later_count, None)


def training_loss(
    network: ConfidenceNetwork, batch: TrainingBatch, burn_in_updates: tf.Tensor, tape: tf.GradientTape
) -> tf.Tensor:
    """Returns the loss of one training batch, as a scalar.

    Args:
        network: The network that is being trained.
        batch: The training batch.
        burn_in_updates: The number of updates to make, without a gradient, before the unrolled ones.
        tape: The tape that is recording this call.
    """
    queries, later = query_rows(batch)
    labels = batch.labels[:, queries]
    open_set = batch.open_set
    prepared, later_logits = run_inductive(network, batch)
    with tape.stop_recording():
        burnt_in_state = updates.run_updates(network, prepared, burn_in_updates, open_set)
    # Without any burn-in the two states are equal, but only the initial one passes a gradient to the inductive logits.
    state = tf.nest.map_structure(
        lambda initial, burnt_in: tf.where(burn_in_updates == 0, initial, burnt_in),
        updates.initial_state(prepared),
        burnt_in_state,
    )

    inductive_losses = episode_losses(prepared.inductive, labels, open_set[:, 0])
    total = INDUCTIVE_WEIGHT * inductive_losses
    for weight in UNROLLED_WEIGHTS:
        state = updates.update_once(network, prepared, state, open_set)
        losses = episode_losses(state.logits, labels, open_set[:, 0])
        total += weight * (losses + HARM_WEIGHT * harm(losses, inductive_losses))

    # The updates should serve their own queries, so the later ones send no gradient into them.
    refined = inductive.summarize_refined(network, prepared, tf.nest.map_structure(tf.stop_gradient, state), open_set)
    later_logits = inductive.refined_logits(network, refined, batch.later_from_members, later_logits)
    total += LATER_QUERY_WEIGHT * episode_losses(later_logits, batch.labels[:, later], open_set=0.0)
    return tf.reduce_mean(total)
