"""What the benchmarks of accuracy share: drawing episodes, running the learned head on them, and averaging.

Shapes: E episodes, Q queries.
"""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mct_tf.encoders.description import ModelInfo
from mct_tf.evaluation.statistics import Scores, ci95
from mct_tf.heads.confidence import AnyNetwork, network_of_model, read_network
from mct_tf.heads.paper import PaperHead
from mct_tf.heads.settings import HeadSettings
from mct_tf.training.confidence.episodes import OOD_LABEL, Episode
from mct_tf.training.confidence.library import Library
from mct_tf.utils.arrays import xp

# The mixes of classes among the queries.
MIXES = ("balanced", "Dirichlet(2)", "two classes", "one class")
CLASSES_PRESENT_BY_MIX = {"one class": 1, "two classes": 2}
# The stages whose answers an `Outcome` scores: the model's own metric without updates, the learned head before any
# update, and the learned head after the last one.
METRIC_ALONE = 0
INDUCTIVE = 1
TRANSDUCTIVE = 2

# The figures of one episode, by their names.
Figures = dict[str, float]


class Trial(NamedTuple):
    """A kind of episode."""

    ways: int
    shots: int
    mix: str = "balanced"
    queries: int = 75
    ood_queries: int = 0  # The number of further queries that are out of distribution.
    ood_sets: tuple[int, ...] = ()  # The sets that supply those in turn. By default, the set's other classes do.


class Outcome(NamedTuple):
    """The results of a trial's episodes. The arrays are empty unless it has out-of-distribution queries."""

    scores: Scores
    largest_cosine: np.ndarray  # (E, Q): each query's cosine with the nearest class mean.
    inductive_familiarity: np.ndarray  # (E, Q)
    transductive_familiarity: np.ndarray  # (E, Q)

    def percent_right(self, stage: int) -> np.ndarray:
        """Returns each episode's accuracy (E,) at a stage, in percent."""
        return 100 * self.scores.accuracies(stage)

    def gains(self) -> np.ndarray:
        """Returns how many points (E,) the learned head gains over the metric alone."""
        return self.percent_right(TRANSDUCTIVE) - self.percent_right(METRIC_ALONE)


def mean_of(sets: Iterable[np.ndarray], digits: int = 1) -> str:
    """Formats the mean over image sets with its 95% interval, given each set's values (E,) on independent episodes."""
    sets = list(sets)
    mean = np.mean([values.mean() for values in sets])
    margin = math.hypot(*map(ci95, sets)) / len(sets)
    return f"{mean:.{digits}f} ± {margin:.{digits}f}"


def values_of(episodes: Sequence[Figures], name: str) -> np.ndarray:
    """Returns one figure of each episode that has it."""
    return np.array([figures[name] for figures in episodes if name in figures], float)


def print_row(*cells: object) -> None:
    """Prints one row of a Markdown table."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def load_network(model: ModelInfo, file: Path | None) -> AnyNetwork:
    """Returns the confidence network in a file or, without a file, that of the model."""
    if file is None:
        return network_of_model(model.own_confidence)
    return read_network(file.read_bytes())


def draw_episodes(library: Library, set_index: int, trial: Trial, count: int) -> list[Episode]:
    """Returns episodes of one image set. A mix that needs more images than the classes have gets fewer queries."""
    generator = np.random.default_rng([trial.ways, trial.shots])
    classes = library.classes[set_index]
    episodes = []
    for number in range(count):
        shuffled = [generator.permutation(classes[index]) for index in generator.permutation(len(classes))]
        support_rows = np.concatenate([rows[: trial.shots] for rows in shuffled[: trial.ways]])
        query_rows, query_labels = _choose_queries(generator, trial, shuffled)

        if trial.ood_queries:
            ood_classes = shuffled[trial.ways :]
            if trial.ood_sets:
                ood_classes = library.classes[trial.ood_sets[number % len(trial.ood_sets)]]
            ood_rows = generator.permutation(np.concatenate(ood_classes))[: trial.ood_queries]
            query_rows = np.concatenate([query_rows, ood_rows])
            query_labels = np.concatenate([query_labels, np.full(len(ood_rows), OOD_LABEL)])
        episodes.append(Episode(support_rows=support_rows, query_rows=query_rows, query_labels=query_labels))
    return episodes


def _choose_queries(
    generator: np.random.Generator, trial: Trial, classes: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the rows and the labels of queries in the trial's mix. Each class's first rows are its examples."""
    available_per_class = min(map(len, classes)) - trial.shots
    classes_present = min(trial.ways, CLASSES_PRESENT_BY_MIX.get(trial.mix, trial.ways))
    if trial.mix == "Dirichlet(2)":
        shares = generator.dirichlet([2] * classes_present)
    else:
        shares = np.full(classes_present, 1 / classes_present)
    # A class with twice the share sends its images twice as often, and the earliest images become the queries.
    arrival_times = (np.arange(available_per_class) + 0.5) / shares[:, None]
    earliest = np.argsort(arrival_times, axis=None, kind="stable")[: trial.queries]
    labels, positions = np.unravel_index(earliest, arrival_times.shape)
    rows = [classes[label][trial.shots + position] for label, position in zip(labels, positions, strict=True)]
    return np.array(rows), labels


def run_trial(
    model: ModelInfo, network: AnyNetwork, library: Library, trial: Trial, episodes: list[Episode]
) -> Outcome:
    """Classifies each episode's queries at all three stages."""
    head = HeadSettings(model.steps, unknown=trial.ood_queries > 0).head(model.metric, network)
    metric_head = PaperHead(metric=model.metric, steps=0)
    support_labels = np.repeat(np.arange(trial.ways), trial.shots)
    scores = []
    largest_cosines = []
    inductive_familiarities = []
    transductive_familiarities = []
    for episode in episodes:
        support = library.embeddings(episode.support_rows)
        queries = library.embeddings(episode.query_rows)
        fitted = head.fit(support, support_labels, trial.ways)
        by_metric = metric_head.predict_inductive(metric_head.fit(support, support_labels, trial.ways), None, queries)
        inductive = head.predict_inductive(fitted, None, queries)
        if trial.ood_queries:
            transductive = head.predict_transductive(fitted, queries)
            last_probabilities = transductive.probabilities
            cosines = library.normalize(queries) @ xp.unit(fitted.statistics.means).T
            largest_cosines.append(cosines.max(axis=1))
            inductive_familiarities.append(inductive.familiarity)
            transductive_familiarities.append(transductive.familiarity)
        else:
            # This skips the second run of the updates that the familiarity would need.
            last_probabilities = head.probabilities(fitted, queries)

        by_stage = np.stack([by_metric.probabilities, inductive.probabilities, last_probabilities])
        is_known = episode.query_labels != OOD_LABEL
        scores.append(Scores.of_episode(by_stage[:, is_known], episode.query_labels[is_known]))
    return Outcome(
        scores=Scores.join(scores),
        largest_cosine=np.array(largest_cosines),
        inductive_familiarity=np.array(inductive_familiarities),
        transductive_familiarity=np.array(transductive_familiarities),
    )
