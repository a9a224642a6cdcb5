"""Fits a trained model's own confidence network on its validation classes, at the end of a run.

The shipped network is fine-tuned on one half of the validation images, and both networks are scored on the other half.
The model gets the fine-tuned network only if that is clearly better.

Shapes: B training batches.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from mct_tf.configs.schema import Config
from mct_tf.encoders.networks.embedder import Embedder
from mct_tf.evaluation.statistics import ci95
from mct_tf.heads.confidence import network_to_text, present_network_of_model
from mct_tf.heads.learned import updates
from mct_tf.heads.learned.network import ConfidenceNetwork
from mct_tf.model import MCT
from mct_tf.models.storage import read_model, read_record, write_model
from mct_tf.pipelines.image_set import ImageSet
from mct_tf.training.confidence import trainer
from mct_tf.training.confidence.batches import TRAINING_BATCH_SPEC, TrainingBatch, draw_batches
from mct_tf.training.confidence.episodes import OOD_LABEL
from mct_tf.training.confidence.library import MIN_CLASS_SIZE, EmbeddedSet, Library
from mct_tf.training.confidence.losses import episode_losses, query_rows, run_inductive
from mct_tf.utils import progress

# This is far below the rate for a new network, because the few validation classes are soon overfitted.
LEARNING_RATE = 5e-4
# A class may have to be divided between the two halves.
MIN_VALIDATION_CLASS_SIZE = 2 * MIN_CLASS_SIZE
# With fewer images, the episodes of each half would hardly differ.
MIN_IMAGES = 100
# From this many classes on, each half gets classes of its own, which is enough for 5-way episodes.
MIN_CLASSES_TO_DIVIDE = 10
# These bound the time and the memory of embedding the validation images.
MAX_IMAGES = 2000
MAX_EMBEDDING_BYTES = 2**29
# Where those bounds apply, classes are left out so that each remaining one keeps about this many images.
WANTED_IMAGES_PER_CLASS = 20
# The number of batches on which the two networks are compared. More would detect a smaller gain, and take longer.
HELD_OUT_BATCHES = 60


class BatchScores(NamedTuple):
    """A network's results on some training batches, after all updates."""

    losses: np.ndarray  # (B,)
    accuracies: np.ndarray  # (B,), on the queries that are of one of the classes.


def fit_own_confidence(path: Path, validation: ImageSet, config: Config) -> None:
    """Rewrites the model at `path` if a fitted network beats the shipped one on images that it was not fitted on."""
    record = read_record(path)
    steps = config.validation.confidence_steps
    if record is None or not steps:
        return
    classes = [rows for rows in validation.rows_by_class() if len(rows) >= MIN_VALIDATION_CLASS_SIZE]
    if len(classes) < 2 or sum(map(len, classes)) < MIN_IMAGES:
        progress.say("There are too few validation images to fit the confidence network. The shipped one stays.")
        return

    model = read_model(path, compile=True)
    training_set, held_out_set = embed_halves(model, validation.images, classes, config.seed)
    shipped = present_network_of_model(None)
    # Each batch is used for about two steps.
    training_batches = draw_batches([Library([training_set])], count=steps, seed=config.seed)
    fitted = trainer.fit(shipped, training_batches, steps, LEARNING_RATE, config.seed)

    held_out_batches = draw_batches([Library([held_out_set])], count=HELD_OUT_BATCHES, seed=config.seed + 1)
    update_count = max(1, model.steps)
    before = score_batches(shipped, held_out_batches, update_count)
    after = score_batches(fitted, held_out_batches, update_count)
    keeps_fitted = is_better(before, after)
    progress.say(
        f"On held-out episodes, the fitted confidence network has a loss of {after.losses.mean():.3f} and an accuracy "
        f"of {after.accuracies.mean():.2%}. The shipped one has {before.losses.mean():.3f} and "
        f"{before.accuracies.mean():.2%}. Keeping the {'fitted' if keeps_fitted else 'shipped'} one."
    )
    if keeps_fitted:
        model.own_confidence = network_to_text(fitted)
        write_model(model, record, path)


def is_better(before: BatchScores, after: BatchScores) -> bool:
    """Returns whether, on the same batches, the loss has fallen with 95% confidence and the accuracy has not fallen."""
    loss_changes = after.losses - before.losses
    accuracy_changes = after.accuracies - before.accuracies
    has_lower_loss = loss_changes.mean() + ci95(loss_changes) < 0
    return bool(has_lower_loss and accuracy_changes.mean() >= 0)


def embed_halves(model: MCT, images: np.ndarray, classes: list[np.ndarray], seed: int) -> list[EmbeddedSet]:
    """Returns two sets without a common image. Each has half of the classes or, if those are few, half of each class.

    Args:
        model: The model that embeds the images.
        images: The pixels of all validation images.
        classes: The rows of each class among them.
        seed: The seed for choosing the classes and the images.
    """
    embedder = Embedder(model)
    generator = np.random.default_rng(seed)
    image_budget = max(MIN_IMAGES, min(MAX_IMAGES, MAX_EMBEDDING_BYTES // embedder.bytes_per_image))
    class_budget = max(MIN_CLASSES_TO_DIVIDE, image_budget // WANTED_IMAGES_PER_CLASS)
    class_indices = generator.permutation(len(classes))[:class_budget]
    images_per_class = image_budget // len(class_indices)
    sampled_classes = [generator.permutation(classes[index])[:images_per_class] for index in class_indices]

    halves = []
    for start in range(2):
        if len(sampled_classes) >= MIN_CLASSES_TO_DIVIDE:
            half = sampled_classes[start::2]
        else:
            half = [rows[start::2] for rows in sampled_classes]
        labels = np.repeat(np.arange(len(half)), [len(rows) for rows in half])
        with progress.task("Embedding", len(labels)) as task:
            embeddings = embedder(images, np.concatenate(half), task.advance)
        halves.append(EmbeddedSet(name="validation", metric=model.metric, embeddings=embeddings, labels=labels))
    return halves


def score_batches(network: ConfidenceNetwork, batches: list[TrainingBatch], update_count: int) -> BatchScores:
    """Returns a network's loss and accuracy on each batch, after `update_count` updates."""

    @tf.function(input_signature=[TRAINING_BATCH_SPEC], autograph=False)
    def loss_and_accuracy(batch: TrainingBatch) -> tf.Tensor:
        queries, _ = query_rows(batch)
        labels = batch.labels[:, queries]
        prepared, _ = run_inductive(network, batch)
        logits = updates.run_updates(network, prepared, update_count, batch.open_set).logits
        loss = tf.reduce_mean(episode_losses(logits, labels, batch.open_set[:, 0]))
        predicted = tf.argmax(logits.classes, axis=-1, output_type=tf.int32)
        right_count = tf.math.count_nonzero(predicted == labels, dtype=tf.float32)
        known_count = tf.math.count_nonzero(labels != OOD_LABEL, dtype=tf.float32)
        return tf.stack([loss, tf.math.divide_no_nan(right_count, known_count)])

    losses, accuracies = np.array([loss_and_accuracy(batch) for batch in batches]).T
    return BatchScores(losses=losses, accuracies=accuracies)
