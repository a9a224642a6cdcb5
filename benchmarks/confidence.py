"""Compares the learned head with the model's own metric without updates, on the same episodes.

    python benchmarks/confidence.py MODEL FOLDER [FOLDER ...] [--parts targets mixes ...] [--chart FILE]

Each folder holds class folders, and may end in a split, as in `cifar100:test`. Embeddings go through the cache. Gains
are in points of accuracy. For dinov2-small, the metric without updates is the nearest centroid.

    targets   5-way accuracy and calibration error, for each mix of classes among the queries
    mixes     the gain on each set, for several numbers of classes and each mix
    labels    accuracy with more examples, beside logistic regression
    unlabeled how much of the batch's gain an export keeps, if other images of the same classes have refined it
    ood       how well the familiarity finds out-of-distribution queries; `outsiders` is another name for this part
"""

import argparse
import itertools
from pathlib import Path

import mct_tf  # isort: skip  # noqa: F401  Before TensorFlow, so that it gets the kernels that users get.
import numpy as np
from matplotlib.figure import Figure
from sklearn.linear_model import LogisticRegression
from trials import (
    INDUCTIVE,
    METRIC_ALONE,
    MIXES,
    TRANSDUCTIVE,
    Outcome,
    Trial,
    draw_episodes,
    load_network,
    mean_of,
    print_row,
    run_trial,
)

from mct_tf.encoders.description import ModelInfo
from mct_tf.encoders.encoder import Encoder
from mct_tf.evaluation.statistics import aurocs, ci95
from mct_tf.heads.confidence import AnyNetwork
from mct_tf.heads.interface import FAMILIARITY_THRESHOLD
from mct_tf.heads.settings import HeadSettings
from mct_tf.training.confidence.episodes import Episode
from mct_tf.training.confidence.folders import embed_sets
from mct_tf.training.confidence.library import Library

PARTS = ("targets", "mixes", "labels", "unlabeled", "ood")
# The literature's standard episodes.
WAYS = 5
SHOTS = (1, 5)
QUERIES_PER_CLASS = 15
# The largest episodes of the part `mixes`. A set with fewer classes takes part with all of them.
MAX_WAYS = 20
# A loss of more than this many points counts as harm. Smaller differences are within the usual interval.
MIN_HARM = 0.5
# A third of the 75 queries of the part `ood` are out of distribution.
KNOWN_QUERIES = 50
OOD_QUERIES = 25
# Logistic regression's inverse regularization. Unit vectors need far less regularization than scikit-learn's default.
LOGISTIC_C = 30

# Each episode's gain (E,), by the set's name and the trial.
Gains = dict[tuple[str, Trial], np.ndarray]


class Benchmark:
    """Prints the parts of the benchmark. A trial that two parts need is run only once."""

    def __init__(self, model: ModelInfo, network: AnyNetwork, library: Library, episode_count: int) -> None:
        self._model = model
        self._network = network
        self._library = library
        self._episode_count = episode_count
        self._set_names = [Path(image_set.name).name for image_set in library.sets]
        self._set_indices = range(len(library.sets))
        self._outcomes: dict[tuple[int, Trial], Outcome] = {}

    def print_targets(self) -> None:
        for set_index, name in enumerate(self._set_names):
            cells = []
            for shots, stage in itertools.product(SHOTS, (METRIC_ALONE, TRANSDUCTIVE)):
                outcome = self._outcome(set_index, Trial(WAYS, shots))
                cells.append(mean_of([outcome.percent_right(stage)]))
            print(f"{name}, balanced, no updates and default at 1 and 5 shots:", *cells, sep="  ")

        print_row("Queries", "No updates", "Default", "Gain", "Calibration error, mean and worst set")
        for shots, mix in itertools.product(SHOTS, MIXES):
            outcomes = [self._outcome(set_index, Trial(WAYS, shots, mix)) for set_index in self._set_indices]
            calibration_errors = [outcome.scores.calibration_error() for outcome in outcomes]
            print_row(
                f"{shots}-shot, {mix}",
                mean_of(outcome.percent_right(METRIC_ALONE) for outcome in outcomes),
                mean_of(outcome.percent_right(TRANSDUCTIVE) for outcome in outcomes),
                mean_of(outcome.gains() for outcome in outcomes),
                f"{np.mean(calibration_errors):.3f}, {max(calibration_errors):.3f}",
            )

    def print_mixes(self) -> Gains:
        gains = {}
        for set_index, name in enumerate(self._set_names):
            most_ways = min(MAX_WAYS, len(self._library.classes[set_index]))
            for ways, shots in itertools.product(sorted({2, WAYS, most_ways}), SHOTS):
                cells = []
                for mix in MIXES:
                    if ways == 2 and mix == "two classes":
                        continue
                    trial = Trial(ways, shots, mix)
                    gains[name, trial] = self._outcome(set_index, trial).gains()
                    cells.append(f"{mix} {mean_of([gains[name, trial]])}")
                print(f"{name}, {ways}-way {shots}-shot:", ", ".join(cells), flush=True)
        harmed_count = sum(values.mean() < -MIN_HARM for values in gains.values())
        print(f"{harmed_count} of {len(gains)} cells are more than {MIN_HARM} below no updates.")
        return gains

    def print_labels(self) -> None:
        print_row("Shots, all classes", "Class means", "Logistic regression", "--steps 0", "Default")
        for shots in (5, 10, 30):
            outcomes = []
            logistic_accuracies = []
            for set_index, classes in enumerate(self._library.classes):
                trial = Trial(len(classes), shots, queries=QUERIES_PER_CLASS * len(classes))
                episodes = draw_episodes(self._library, set_index, trial, self._episode_count // 10)
                outcomes.append(run_trial(self._model, self._network, self._library, trial, episodes))
                logistic_accuracies.append(np.array([self._logistic_accuracy(episode, shots) for episode in episodes]))
            print_row(
                shots,
                mean_of(outcome.percent_right(METRIC_ALONE) for outcome in outcomes),
                mean_of(100 * accuracies for accuracies in logistic_accuracies),
                mean_of(outcome.percent_right(INDUCTIVE) for outcome in outcomes),
                mean_of(outcome.percent_right(TRANSDUCTIVE) for outcome in outcomes),
            )

    def print_unlabeled(self) -> None:
        print_row("Queries", "Each alone", "Gain of the batch", "Gain from unlabeled images", "Share kept")
        for shots, mix in itertools.product(SHOTS, MIXES[:2]):
            # Half of the queries become the unlabeled images.
            trial = Trial(WAYS, shots, mix, queries=2 * WAYS * QUERIES_PER_CLASS)
            percents = []
            for set_index in self._set_indices:
                episodes = draw_episodes(self._library, set_index, trial, max(2, self._episode_count // 5))
                percents.append([self._with_unlabeled(episode, shots) for episode in episodes])
            alone, in_batch, refined = np.moveaxis(percents, -1, 0)
            batch_gains = in_batch - alone
            refined_gains = refined - alone
            share = f"{refined_gains.mean() / batch_gains.mean():.0%}" if batch_gains.mean() > 0 else ""
            print_row(f"{shots}-shot, {mix}", mean_of(alone), mean_of(batch_gains), mean_of(refined_gains), share)

    def print_ood(self) -> None:
        for shots in SHOTS:
            self._print_ood_detection(shots, from_other_sets=False)
            if len(self._set_indices) > 1:
                self._print_ood_detection(shots, from_other_sets=True)

    def _print_ood_detection(self, shots: int, from_other_sets: bool) -> None:
        outcomes = [self._outcome(index, self._ood_trial(index, shots, from_other_sets)) for index in self._set_indices]
        print(f"{shots}-shot, out-of-distribution queries of {'another' if from_other_sets else 'the same'} set")

        by_cosine = [auroc(outcome.largest_cosine) for outcome in outcomes]
        alone = [auroc(outcome.inductive_familiarity) for outcome in outcomes]
        in_batch = [auroc(outcome.transductive_familiarity) for outcome in outcomes]
        gains = np.subtract(in_batch, by_cosine)
        cells = [mean_of(sets, digits=3) for sets in (by_cosine, alone, in_batch, gains)]
        print("  AUROC of the largest cosine, alone, in the batch, gain:", *cells, sep="  ")

        known = np.s_[:, :KNOWN_QUERIES]
        ood = np.s_[:, KNOWN_QUERIES:]
        known_rejected = [percent_rejected(outcome.transductive_familiarity[known]) for outcome in outcomes]
        cells = [
            mean_of(known_rejected),
            mean_of(percent_rejected(outcome.transductive_familiarity[ood]) for outcome in outcomes),
            mean_of(percent_rejected(outcome.inductive_familiarity[known]) for outcome in outcomes),
            mean_of(percent_rejected(outcome.inductive_familiarity[ood]) for outcome in outcomes),
        ]
        print("  % rejected of known and out-of-distribution queries, in the batch, then alone:", *cells, sep="  ")
        print("  known rejected by set:", *(f"{values.mean():.1f}" for values in known_rejected), flush=True)

    def _ood_trial(self, set_index: int, shots: int, from_other_sets: bool) -> Trial:
        class_count = len(self._library.classes[set_index])
        ood_sets = ()
        if from_other_sets:
            ood_sets = tuple(index for index in self._set_indices if index != set_index)
        else:
            # One class must be left to supply the out-of-distribution queries.
            class_count -= 1
        return Trial(min(WAYS, class_count), shots, queries=KNOWN_QUERIES, ood_queries=OOD_QUERIES, ood_sets=ood_sets)

    def _outcome(self, set_index: int, trial: Trial) -> Outcome:
        if (set_index, trial) not in self._outcomes:
            count = self._episode_count
            if trial.ways > WAYS:
                # An episode of many classes is slow, and varies little.
                count //= 5
            episodes = draw_episodes(self._library, set_index, trial, count)
            self._outcomes[set_index, trial] = run_trial(self._model, self._network, self._library, trial, episodes)
        return self._outcomes[set_index, trial]

    def _with_unlabeled(self, episode: Episode, shots: int) -> list[float]:
        """Returns the accuracy on every other query: alone, as a batch, and after the rest have refined the classes."""
        head = HeadSettings(self._model.steps).head(self._model.metric, self._network)
        fitted = head.fit(self._library.embeddings(episode.support_rows), np.arange(WAYS).repeat(shots), WAYS)
        by_class = np.argsort(episode.query_labels, kind="stable")
        queries = self._library.embeddings(episode.query_rows[by_class[::2]])
        unlabeled = self._library.embeddings(episode.query_rows[by_class[1::2]])
        answers = [
            head.predict_inductive(fitted, None, queries).probabilities,
            head.probabilities(fitted, queries),
            head.predict_inductive(fitted, head.refine(fitted, unlabeled), queries).probabilities,
        ]
        return [100 * np.mean(answer.argmax(axis=1) == episode.query_labels[by_class[::2]]) for answer in answers]

    def _logistic_accuracy(self, episode: Episode, shots: int) -> float:
        examples = self._library.normalize(self._library.embeddings(episode.support_rows))
        queries = self._library.normalize(self._library.embeddings(episode.query_rows))
        regression = LogisticRegression(C=LOGISTIC_C, max_iter=500).fit(examples, np.arange(len(examples)) // shots)
        return regression.score(queries, episode.query_labels)


def auroc(scores: np.ndarray) -> np.ndarray:
    """Returns how well (E,) the scores (E, Q) rank each episode's known queries above its other ones."""
    return aurocs(scores[:, :KNOWN_QUERIES], scores[:, KNOWN_QUERIES:])


def percent_rejected(familiarity: np.ndarray) -> np.ndarray:
    """Returns the percentage (E,) of each episode's queries that their familiarity (E, Q) calls unknown."""
    return 100 * (familiarity < FAMILIARITY_THRESHOLD).mean(axis=1)


def save_chart(gains: Gains, path: Path) -> None:
    """Draws each mean gain with its interval. Colours show the sets, and markers the number of classes."""
    set_names = list(dict.fromkeys(name for name, _ in gains))
    figure = Figure((9, 3.6), layout="constrained")
    axes_by_shots = dict(zip(SHOTS, figure.subplots(1, len(SHOTS), sharey=True), strict=True))
    for shots, axes in axes_by_shots.items():
        axes.axhline(0, color="black", linewidth=0.8)
        axes.set(title=f"{shots}-shot", xticks=range(len(MIXES)), xticklabels=MIXES)

    for (name, trial), values in gains.items():
        set_number = set_names.index(name)
        # Fewer classes than usual stand to the left of a mix's tick, and more to the right.
        side = int(np.sign(trial.ways - WAYS))
        axes_by_shots[trial.shots].errorbar(
            x=MIXES.index(trial.mix) + 0.27 * side + 0.04 * (set_number - len(set_names) / 2),
            y=values.mean(),
            yerr=ci95(values),
            color=f"C{set_number}",
            fmt={-1: "v", 0: "o", 1: "^"}[side],
            markersize=4,
            linewidth=0.8,
            label=name if trial == Trial(WAYS, SHOTS[0]) else None,
        )
    figure.axes[0].set_ylabel("points over no updates")
    figure.legend(loc="outside right center", title=f"▼ 2 ways\n● {WAYS} ways\n▲ all, up to {MAX_WAYS}", frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model")
    parser.add_argument("folders", nargs="+")
    parser.add_argument("--parts", nargs="+", choices=[*PARTS, "outsiders"], default=PARTS)
    parser.add_argument("--episodes", type=int, default=500)
    parser.add_argument("--images", type=int, default=1200, help="The most images to use from each folder.")
    parser.add_argument("--chart", type=Path, help="An image file for a chart of the part `mixes`.")
    parser.add_argument("--network", type=Path, help="A confidence network to use in place of the model's.")
    arguments = parser.parse_args()

    encoder = Encoder(arguments.model, precision=None, cache=True)
    model = encoder.description
    library = Library(embed_sets(encoder, arguments.folders, arguments.images))
    benchmark = Benchmark(model, load_network(model, arguments.network), library, arguments.episodes)
    for part in arguments.parts:
        if part == "targets":
            benchmark.print_targets()
        elif part == "mixes":
            gains = benchmark.print_mixes()
            if arguments.chart:
                save_chart(gains, arguments.chart)
        elif part == "labels":
            benchmark.print_labels()
        elif part == "unlabeled":
            benchmark.print_unlabeled()
        else:
            benchmark.print_ood()


if __name__ == "__main__":
    main()
