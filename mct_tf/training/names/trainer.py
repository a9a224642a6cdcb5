"""The loss and the training loop of the network for names. The gradient flows through all of its updates.

Shapes: E episodes.
"""

import collections

import keras
import numpy as np
import tensorflow as tf

from mct_tf.heads.common.linear_algebra import reduce_dimensions
from mct_tf.heads.common.logits import Logits
from mct_tf.heads.named import updates
from mct_tf.heads.named.network import NameNetwork, layer_shapes
from mct_tf.heads.named.statistics import Images, class_statistics, prepare_batch
from mct_tf.training.confidence.batches import spec_of_rank
from mct_tf.training.confidence.losses import INDUCTIVE_WEIGHT, episode_losses, harm
from mct_tf.training.confidence.trainer import WARMUP_DIVISOR
from mct_tf.training.names.batches import BatchSampler, TrainingBatch
from mct_tf.utils import progress

# The units of each hidden layer, and the peak learning rate.
WIDTH = 32
LEARNING_RATE = 4e-3
# Where the updates make an episode worse, the rise in its loss counts this much extra. It is higher than for the
# confidence network, because without examples nothing anchors a class.
HARM_WEIGHT = 1.0
# These output layers start at zero, so that an untrained network gives the names' own answer.
ZERO_INITIALIZED_LAYERS = ("gates", "answer", "familiar")
# The progress bar shows the mean loss of this many steps, because that of a single batch varies too much.
REPORTED_STEPS = 200

TRAINING_BATCH_SPEC = TrainingBatch(
    vectors=spec_of_rank(3),
    logits=spec_of_rank(3),
    name_similarity=spec_of_rank(3),
    one_hot=spec_of_rank(3),
    labels=spec_of_rank(2, tf.int32),
)


def initial_weights(generator: np.random.Generator) -> dict[str, np.ndarray]:
    """Returns random weights for a `NameNetwork`, by Glorot's normal initialization."""
    weights = {}
    for layer, (inputs, outputs) in layer_shapes(WIDTH).items():
        deviation = 0 if layer.endswith(ZERO_INITIALIZED_LAYERS) else (2 / (inputs + outputs)) ** 0.5
        weights[f"{layer}/kernel"] = generator.normal(0, deviation, (inputs, outputs)).astype(np.float32)
        weights[f"{layer}/bias"] = np.zeros(outputs, np.float32)
    return weights


def training_loss(network: NameNetwork, batch: TrainingBatch) -> tf.Tensor:
    """Returns the loss of one training step, as a scalar."""
    # The features depend only on inner products, so shorter vectors give the same ones in less time.
    images = Images(vectors=reduce_dimensions(batch.vectors), logits=batch.logits)
    classes = class_statistics(batch.name_similarity, images, batch.one_hot)
    prepared_images = prepare_batch(images)
    query_rows = slice(-tf.shape(batch.labels)[1], None)

    def query_losses(logits: Logits) -> tf.Tensor:
        return episode_losses(logits.take_rows(query_rows), batch.labels, open_set=1.0)

    inductive_logits = updates.inductive_logits(network, classes, images)
    inductive_losses = query_losses(inductive_logits)
    total = INDUCTIVE_WEIGHT * inductive_losses
    logits = inductive_logits
    for update in range(updates.MAX_UPDATES):
        weights = updates.cluster_weights(logits, batch.one_hot)
        logits = updates.update_once(network, classes, prepared_images, inductive_logits, weights)
        losses = query_losses(logits)
        # Each update counts twice as much as the one before, because users get the last one's answer.
        update_weight = 2.0 ** (update - updates.MAX_UPDATES)
        total += update_weight * (losses + HARM_WEIGHT * harm(losses, inductive_losses))
    return tf.reduce_mean(total)


def build_optimizer(learning_rate: float, steps: int, warmup_steps: int) -> keras.optimizers.Optimizer:
    """Returns AdamW with a linear warm-up to `learning_rate`, and then a cosine decay over `steps`."""
    schedule = keras.optimizers.schedules.CosineDecay(
        initial_learning_rate=0.0, decay_steps=steps, warmup_target=learning_rate, warmup_steps=warmup_steps
    )
    # Batches differ greatly in shape and so in their gradients, which the clipping and the low `beta_2` allow for.
    return keras.optimizers.AdamW(schedule, weight_decay=0.02, beta_2=0.99, global_clipnorm=1.0)


def fit(sampler: BatchSampler, steps: int, seed: int = 0) -> NameNetwork:
    """Returns a new network that has been trained for `steps` steps, each on a new batch from the sampler."""
    generator = np.random.default_rng(seed)
    variable_by_name = {name: keras.Variable(weight) for name, weight in initial_weights(generator).items()}
    variables = list(variable_by_name.values())
    network = NameNetwork(variable_by_name)
    optimizer = build_optimizer(LEARNING_RATE, steps, warmup_steps=steps // WARMUP_DIVISOR)
    optimizer.build(variables)

    @tf.function(input_signature=[TRAINING_BATCH_SPEC], autograph=False)
    def train_step(batch: TrainingBatch) -> tf.Tensor:
        with tf.GradientTape() as tape:
            loss = training_loss(network, batch)
        optimizer.apply(tape.gradient(loss, variables), variables)
        return loss

    recent_losses: collections.deque[float] = collections.deque(maxlen=REPORTED_STEPS)
    with progress.task("Fitting the network for names", steps) as task:
        for _ in range(steps):
            loss = train_step(sampler.draw(generator))
            recent_losses.append(float(loss))
            task.advance(note=f"loss {np.mean(recent_losses):.3f}")
    return NameNetwork({name: variable.numpy() for name, variable in variable_by_name.items()})
