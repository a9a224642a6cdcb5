"""The training loop of the confidence network. `losses.py` has what it minimizes."""

import collections
import concurrent.futures
import itertools
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import keras
import numpy as np
import tensorflow as tf

import mct_tf.layers  # noqa: F401  This lets the head run on TensorFlow.
from mct_tf.heads.learned.network import SPACE_COUNT, ConfidenceNetwork, layer_shapes
from mct_tf.training.confidence.batches import TRAINING_BATCH_SPEC, TrainingBatch
from mct_tf.training.confidence.losses import training_loss
from mct_tf.utils import progress
from mct_tf.utils.atomic import replacing

# The equally likely numbers of updates that run without a gradient at the start of a training step. They teach the
# network to hold its answer through more updates than are unrolled.
BURN_IN_UPDATES = (0, 0, 0, 0, 1, 2, 3, 5, 8)
# Each step averages the gradients of this many batches, each of which has its own thread.
BATCHES_PER_STEP = 2
# The batches of this many steps are sorted by size before they are dealt out.
SORTED_STEPS = 100
MAX_GRADIENT_NORM = 3.0
# The graph has thousands of tiny operations. Handing each one to a pool of threads takes longer than running it.
EXECUTOR = "SINGLE_THREADED_EXECUTOR"
# The progress bar shows the mean loss of this many steps, because that of a single one varies too much.
REPORTED_STEPS = 1000
STEPS_PER_CHECKPOINT = 1000
# The learning rate rises during the first of this many equal parts of the steps.
WARMUP_DIVISOR = 30
# The kernels of the output layers start this small, so that an untrained network gives the starting gains' answer.
OUTPUT_KERNEL_SCALE = 0.05
# The starting gain of the three cosine scores. With it, an untrained network is a form of soft k-means.
STARTING_COSINE_GAIN = 0.7


def untrained_network(seed: int = 0) -> ConfidenceNetwork:
    """Returns a network with random weights."""
    generator = np.random.default_rng(seed)
    weights = {}
    for layer, (inputs, outputs) in layer_shapes().items():
        kernel = generator.normal(0, inputs**-0.5, (inputs, outputs)).astype(np.float32)
        bias = np.zeros(outputs, np.float32)
        if layer.endswith("output"):
            kernel *= OUTPUT_KERNEL_SCALE
        if layer.endswith("class_output"):
            # The first output is a class's bias, and the gains of the cosines follow it.
            bias[1 : 1 + SPACE_COUNT] = STARTING_COSINE_GAIN
        weights[f"{layer}/kernel"] = kernel
        weights[f"{layer}/bias"] = bias
    return ConfidenceNetwork(weights)


def fit(
    network: ConfidenceNetwork,
    batches: Sequence[TrainingBatch],
    steps: int,
    learning_rate: float,
    seed: int = 0,
    checkpoint: Path | None = None,
) -> ConfidenceNetwork:
    """Returns a trained copy of a network.

    Args:
        network: The weights to start from.
        batches: The training batches. They are gone through in random order, as often as needed.
        steps: The number of training steps, each on `BATCHES_PER_STEP` batches.
        learning_rate: The peak learning rate.
        seed: The seed of the batches' order and of the burn-in.
        checkpoint: A file in which to keep the state of the training. If it exists, the training goes on from there.
    """
    trainer = _Trainer(network, _build_optimizer(learning_rate, steps))
    if checkpoint is not None and checkpoint.exists():
        trainer.restore(checkpoint)
    remaining_steps = itertools.islice(_endless_steps(batches, seed), trainer.steps_done, steps)

    recent_losses: collections.deque[float] = collections.deque(maxlen=REPORTED_STEPS)
    with (
        concurrent.futures.ThreadPoolExecutor(BATCHES_PER_STEP) as threads,
        progress.task("Fitting the confidence", steps - trainer.steps_done) as task,
    ):
        for step_batches, burn_in_updates in remaining_steps:
            results = list(threads.map(trainer.loss_and_gradient, step_batches, itertools.repeat(burn_in_updates)))
            trainer.apply([gradient for _, gradient in results])
            recent_losses.append(sum(loss for loss, _ in results) / len(results))
            task.advance(note=f"loss {np.mean(recent_losses):.3f}")
            if checkpoint is not None and trainer.steps_done % STEPS_PER_CHECKPOINT == 0:
                trainer.save(checkpoint)
    return trainer.fitted_network()


def _build_optimizer(learning_rate: float, steps: int) -> keras.optimizers.Optimizer:
    """Returns Muon, which needs far fewer steps than AdamW here, with a linear warm-up and then a cosine decay."""
    warmup_steps = steps // WARMUP_DIVISOR + 1
    schedule = keras.optimizers.schedules.CosineDecay(
        initial_learning_rate=0.0,
        decay_steps=max(1, steps - warmup_steps),
        warmup_target=learning_rate,
        warmup_steps=warmup_steps,
    )
    # Batches differ greatly in shape and so in their gradients, which the low `beta_2` allows for.
    return keras.optimizers.Muon(
        schedule,
        weight_decay=0.02,
        adam_weight_decay=0.0,
        adam_beta_2=0.99,
        exclude_layers=["output"],
    )


def _endless_steps(batches: Sequence[TrainingBatch], seed: int) -> Iterator[tuple[list[TrainingBatch], np.int32]]:
    """Yields the batches of each step, and its number of burn-in updates."""
    generator = np.random.default_rng(seed)
    orders = (generator.permutation(len(batches)) for _ in itertools.count())
    shuffled = (batches[index] for index in itertools.chain.from_iterable(orders))
    while True:
        # The batches of a step run side by side, so they should take about equally long.
        window = sorted(itertools.islice(shuffled, SORTED_STEPS * BATCHES_PER_STEP), key=lambda batch: batch.pair_count)
        for start in BATCHES_PER_STEP * generator.permutation(SORTED_STEPS):
            yield window[start : start + BATCHES_PER_STEP], np.int32(generator.choice(BURN_IN_UPDATES))


class _Trainer:
    """Holds a network's weights as variables, together with their optimizer."""

    def __init__(self, network: ConfidenceNetwork, optimizer: keras.optimizers.Optimizer) -> None:
        variables = {}
        for name, array in network.weights.items():
            # The optimizer finds the output layers by these names, in which Keras allows no slash.
            variables[name] = keras.Variable(array, name=name.replace("/", "_"))
        self._network = ConfidenceNetwork(variables)
        self._variables = list(variables.values())
        self._optimizer = optimizer
        optimizer.build(self._variables)
        signature = [TRAINING_BATCH_SPEC, tf.TensorSpec((), tf.int32)]
        with tf.experimental.function_executor_type(EXECUTOR):
            self._traced_gradient = tf.function(self._gradient, autograph=False).get_concrete_function(*signature)
        self.apply = tf.function(self._apply, autograph=False)

    @property
    def steps_done(self) -> int:
        return int(self._optimizer.iterations)

    def loss_and_gradient(self, batch: TrainingBatch, burn_in_updates: np.int32) -> tuple[float, tf.Tensor]:
        """Returns a batch's loss, and its gradient as one vector. Several threads may call this at once."""
        with tf.experimental.function_executor_type(EXECUTOR):
            loss, gradient = self._traced_gradient(*tf.nest.map_structure(tf.constant, (batch, burn_in_updates)))
        return float(loss), gradient

    def fitted_network(self) -> ConfidenceNetwork:
        return ConfidenceNetwork({name: variable.numpy() for name, variable in self._network.weights.items()})

    def save(self, path: Path) -> None:
        with replacing(path) as partial, partial.open("wb") as file:
            np.savez(file, *(variable.numpy() for variable in [*self._variables, *self._optimizer.variables]))

    def restore(self, path: Path) -> None:
        with np.load(path) as arrays:
            for variable, array in zip([*self._variables, *self._optimizer.variables], arrays.values(), strict=True):
                variable.assign(array)

    def _gradient(self, batch: TrainingBatch, burn_in_updates: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        with tf.GradientTape() as tape:
            loss = training_loss(self._network, batch, burn_in_updates, tape)
        gradients = tape.gradient(loss, self._variables)
        return loss, tf.concat([tf.reshape(gradient, [-1]) for gradient in gradients], axis=0)

    def _apply(self, gradient_vectors: list[tf.Tensor]) -> None:
        """Makes one step along the mean of some results of `loss_and_gradient`."""
        # Each batch is clipped by itself, so that an odd one cannot drown the others.
        clipped = [tf.clip_by_norm(vector, MAX_GRADIENT_NORM) for vector in gradient_vectors]
        pieces = tf.split(tf.add_n(clipped) / len(clipped), [math.prod(each.shape) for each in self._variables])
        gradients = [tf.reshape(piece, each.shape) for piece, each in zip(pieces, self._variables, strict=True)]
        self._optimizer.apply(gradients, self._variables)
