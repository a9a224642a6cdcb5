"""Runs many episodes, embedding each image once however many of them use it."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import psutil
import tensorflow as tf

from mct_tf import progress, transduction
from mct_tf.embedding import Embedder
from mct_tf.model import MCT
from mct_tf.pipelines.sampling import EpisodeRows

# Support summary, query embeddings (V, Q, K) and their distance function, to probabilities (Q, C) by name.
Inferences = Callable[[transduction.Support, tf.Tensor, transduction.DistancesTo], Mapping[str, tf.Tensor]]


class EpisodeScorer:
    """Gives the accuracy of several inferences on the same episodes. It traces once, however often it runs."""

    def __init__(self, model: MCT, inferences: Inferences) -> None:
        def run(support: tf.Tensor, labels: tf.Tensor, queries: tf.Tensor) -> Mapping[str, tf.Tensor]:
            summary = transduction.summarize_support(support, labels, tf.reduce_max(labels) + 1)
            return inferences(summary, queries, model.metric.distances_from(queries))

        self._embed = Embedder(model)
        self._run = tf.function(run, autograph=False)

    def __call__(self, images: np.ndarray, episodes: Sequence[EpisodeRows]) -> dict[str, np.ndarray]:
        """For each inference, the accuracy of each episode."""
        accuracies: dict[str, list[float]] = {}
        most_images = psutil.virtual_memory().available // 2 // self._embed.bytes_per_image
        with progress.task("Evaluating", len(episodes)) as task:
            for group, rows in _groups(episodes, most_images):
                embeddings = self._embed(images, rows)
                for episode in group:
                    support, queries = (
                        embeddings.take(np.searchsorted(rows, part), axis=1)
                        for part in (episode.support, episode.queries)
                    )
                    for name, probabilities in self._run(support, episode.support_labels, queries).items():
                        correct = np.argmax(probabilities, axis=1) == episode.query_labels
                        accuracies.setdefault(name, []).append(correct.mean())
                    task.advance()
                del embeddings  # Before the next group's are made.
        return {name: np.array(values) for name, values in accuracies.items()}


def paper_inferences(steps: int) -> Inferences:
    """Algorithm 2 under "paper", and its starting point under "inductive"."""

    def inferences(
        support: transduction.Support, queries: tf.Tensor, distances_to: transduction.DistancesTo
    ) -> dict[str, tf.Tensor]:
        confidences = transduction.transduce(support, queries, distances_to, steps)
        return {"paper": confidences[-1], "inductive": confidences[0]}

    return inferences


def _groups(episodes: Sequence[EpisodeRows], most_images: int) -> Iterator[tuple[list[EpisodeRows], np.ndarray]]:
    """Runs of episodes that together use at most so many images, each with those images' sorted rows."""
    group: list[EpisodeRows] = []
    rows: set[int] = set()
    for episode in episodes:
        used = {*episode.support.tolist(), *episode.queries.tolist()}
        if group and len(rows) + len(used - rows) > most_images:
            yield group, np.array(sorted(rows))
            group, rows = [], set()
        group.append(episode)
        rows |= used
    yield group, np.array(sorted(rows))
