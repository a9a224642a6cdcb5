"""Compares the learned method with the published ones, across encoders, sizes of task and mixes of classes.

    python benchmarks/methods.py FILE [FILE ...] [--clusters] [--episodes 8] [--cells FILE.csv]
    python benchmarks/methods.py FILE [FILE ...] --tune mct_tf/heads/baselines/tuned.json [--episodes 4]

The files come from `vectors.py`, so the folder of each names its encoder. Tune on other sets than you report on.

A *cell* is one encoder with one size and one mix. It pools the episodes of all sets that can fill it. All methods solve
the same episodes, and the heads are those of `MCTClassifier`. An interval covers the choice of episodes, not of sets.
"""

import argparse
import collections
import concurrent.futures
import csv
import itertools
import json
import multiprocessing
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import threadpoolctl
from method_tasks import CLUSTERS, MIXES, Episode, Size, draw_episodes
from method_tuning import SIZES as TUNING_SIZES
from method_tuning import tune

from mct_tf.evaluation.methods import METHOD_NAMES, HeadParts
from mct_tf.evaluation.statistics import MIN_EPISODES, ci95
from mct_tf.heads.baselines.registry import BASELINES, shots_key, tuned_baseline
from mct_tf.heads.interface import DEFAULT_STEPS
from mct_tf.heads.methods import CLASS_BALANCE_OF_METHOD
from mct_tf.heads.metrics import Cosine

SMALL_SIZES = (
    Size(2, 1, 10),
    Size(5, 1, 75),
    Size(5, 5, 75),
    Size(5, 50, 50),
    Size(10, 1, 300),
    Size(10, 20, 300),
)
# One of these episodes has so many queries that `MIN_EPISODES` are enough. Only sets with so many classes get them, and
# such sets get no others.
LARGE_SIZES = (Size(100, 1, 10_000), Size(100, 5, 10_000))
LARGE_SETS = ("cifar100", CLUSTERS.name)
RIVALS = [name for name in METHOD_NAMES if name != "learned"]
# The learned method is also run without updates. The figure of its mean confidence has these names.
INDUCTIVE = "learned with steps=0"
CONFIDENCE_NAMES = {"learned": "confidence", INDUCTIVE: "confidence with steps=0"}
# The learned method should be at most this many points behind in any cell, and its confidence this near its accuracy.
MAX_POINTS_BEHIND = 1.0
MAX_CONFIDENCE_GAP = 5.0


class Cell(NamedTuple):
    encoder: str
    size: Size
    mix: str


# For each figure, its value in percent in each episode. The figures are each method's accuracy, and those of
# `CONFIDENCE_NAMES`.
Figures = Mapping[str, np.ndarray]


def probabilities_of(method: str, episode: Episode, size: Size, steps: int = DEFAULT_STEPS) -> np.ndarray:
    """Returns a method's probabilities (Q, C) for an episode. The baselines ignore `steps`."""
    if method in BASELINES:
        return tuned_baseline(method, size.shots).predict(episode.examples, episode.example_labels, episode.queries)
    parts = HeadParts(metric=Cosine(episode.examples.shape[1]), own_confidence=None, steps=steps)
    head = parts.head(CLASS_BALANCE_OF_METHOD[method])
    fitted = head.fit(episode.examples[None], episode.example_labels, size.ways)
    return head.probabilities(fitted, episode.queries[None])


def measure(file: Path, size: Size, mix: str, count: int) -> list[dict[str, float]]:
    """Returns the figures of each episode."""
    rows = []
    for episode in draw_episodes(file, size, mix, count):
        answers = {method: probabilities_of(method, episode, size) for method in METHOD_NAMES}
        answers[INDUCTIVE] = probabilities_of("learned", episode, size, steps=0)
        figures = {}
        for method, probabilities in answers.items():
            figures[method] = 100 * (probabilities.argmax(axis=1) == episode.query_labels).mean()
            if method in CONFIDENCE_NAMES:
                figures[CONFIDENCE_NAMES[method]] = 100 * probabilities.max(axis=1).mean()
        rows.append(figures)
    return rows


def on_all_cores(function: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]) -> list[Any]:
    """Returns the function's result for each tuple of arguments. Episodes are too small for threads to help."""
    with concurrent.futures.ProcessPoolExecutor(
        mp_context=multiprocessing.get_context("spawn"), initializer=threadpoolctl.threadpool_limits, initargs=(1,)
    ) as pool:
        futures = [pool.submit(function, *job) for job in jobs]
        return [future.result() for future in futures]


def measure_cells(files: Sequence[Path], episodes: int) -> dict[Cell, Figures]:
    jobs = []
    for file in files:
        is_large = file.stem in LARGE_SETS
        for size, mix in itertools.product(LARGE_SIZES if is_large else SMALL_SIZES, MIXES):
            # A batch of one class is small however many classes there are.
            count = MIN_EPISODES if is_large and mix != "one class" else episodes
            jobs.append((file, size, mix, count))
    rows_by_cell = collections.defaultdict(list)
    for (file, size, mix, _), rows in zip(jobs, on_all_cores(measure, jobs), strict=True):
        rows_by_cell[Cell(file.parent.name, size, mix)] += rows
    return {
        cell: {name: np.array([row[name] for row in rows]) for name in rows[0]}
        for cell, rows in rows_by_cell.items()
        if rows
    }


def mean_over_cells(values: Iterable[np.ndarray], sign: str = "") -> str:
    """Formats the mean of the cells' means with its 95% interval, given each cell's values (E,)."""
    values = list(values)
    mean = np.mean([cell.mean() for cell in values])
    margin = np.linalg.norm([ci95(cell) for cell in values]) / len(values)
    return f"{mean:{sign}.1f} ± {margin:.1f}"


def print_table(title: str, groups: Mapping[str, Sequence[Figures]]) -> None:
    """Prints a column for each group of cells: the learned method's accuracy, and how the others differ from it."""
    print(f"\n| {title} | {' | '.join(groups)} |\n|{' --- |' * (len(groups) + 1)}")
    accuracies = [mean_over_cells(cell["learned"] for cell in cells) for cells in groups.values()]
    print(f"| learned | {' | '.join(accuracies)} |")
    for rival in RIVALS:
        differences = [
            mean_over_cells((cell[rival] - cell["learned"] for cell in cells), sign="+") for cells in groups.values()
        ]
        print(f"| {rival} | {' | '.join(differences)} |")


def grouped(cells: Mapping[Cell, Figures], key: Callable[[Cell], object]) -> dict[str, list[Figures]]:
    groups = collections.defaultdict(list)
    for cell, figures in cells.items():
        groups[str(key(cell))].append(figures)
    return groups


def print_shortfalls(cells: Mapping[Cell, Figures]) -> None:
    """Counts the cells where the learned method misses an aim. A miss is *clear* if its interval excludes the aim."""
    behind = 0
    clearly_behind = 0
    for figures in cells.values():
        leads = [figures[rival] - figures["learned"] for rival in RIVALS]
        behind += any(lead.mean() > MAX_POINTS_BEHIND for lead in leads)
        clearly_behind += any(lead.mean() - ci95(lead) > MAX_POINTS_BEHIND for lead in leads)
    print(
        f"\nOf {len(cells)} cells, the learned method is more than {MAX_POINTS_BEHIND:g} point behind another in "
        f"{behind}, and clearly so in {clearly_behind}."
    )
    for method, confidence in CONFIDENCE_NAMES.items():
        gaps = [figures[confidence] - figures[method] for figures in cells.values()]
        miscalibrated = sum(abs(gap.mean()) > MAX_CONFIDENCE_GAP for gap in gaps)
        clearly_miscalibrated = sum(abs(gap.mean()) - ci95(gap) > MAX_CONFIDENCE_GAP for gap in gaps)
        print(
            f"Its {confidence} is more than {MAX_CONFIDENCE_GAP:g} points from its accuracy in {miscalibrated}, and "
            f"clearly so in {clearly_miscalibrated}."
        )


def report(cells: Mapping[Cell, Figures]) -> None:
    small = {cell: figures for cell, figures in cells.items() if cell.size in SMALL_SIZES}
    large = {cell: figures for cell, figures in cells.items() if cell.size in LARGE_SIZES}
    if small:
        print_table("By encoder", grouped(small, lambda cell: cell.encoder))
        print_table("By mix", grouped(small, lambda cell: cell.mix))
        print_table("By size", grouped(small, lambda cell: cell.size))
    for mix in MIXES if large else ():
        in_mix = {cell: figures for cell, figures in large.items() if cell.mix == mix}
        print_table(f"100 classes, {mix}", grouped(in_mix, lambda cell: f"{cell.encoder}, {cell.size.shots}-shot"))
    print_shortfalls(cells)


def write_cells(path: Path, cells: Mapping[Cell, Figures]) -> None:
    names = [*METHOD_NAMES, INDUCTIVE, *CONFIDENCE_NAMES.values()]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["encoder", *Size._fields, "mix", "episodes", *names])
        for cell, figures in cells.items():
            means = [f"{figures[name].mean():.2f}" for name in names]
            writer.writerow([cell.encoder, *cell.size, cell.mix, len(figures["learned"]), *means])


def write_tuned_settings(path: Path, files: Sequence[Path], episodes: int) -> None:
    keys = dict.fromkeys(shots_key(size.shots) for size in TUNING_SIZES)
    jobs = [(name, key, files, episodes) for name in BASELINES for key in keys]
    settings: dict[str, dict[str, Any]] = {name: {} for name in BASELINES}
    for (name, key, *_), tuned in zip(jobs, on_all_cores(tune, jobs), strict=True):
        settings[name][key] = tuned
    path.write_text(json.dumps(settings, indent=2) + "\n", "utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--episodes", type=int, help="The number of episodes of each set in a cell.")
    parser.add_argument("--clusters", action="store_true", help="Add 100 generated Gaussian clusters.")
    parser.add_argument("--cells", type=Path, help="Also write each cell's figures to this CSV file.")
    parser.add_argument("--tune", type=Path, help="Tune the baselines instead, and write their settings to this file.")
    arguments = parser.parse_args()
    if arguments.tune:
        write_tuned_settings(arguments.tune, arguments.files, arguments.episodes or 4)
        return
    files = [*arguments.files, CLUSTERS] if arguments.clusters else arguments.files
    cells = measure_cells(files, arguments.episodes or 8)
    report(cells)
    if arguments.cells:
        write_cells(arguments.cells, cells)


if __name__ == "__main__":
    main()
