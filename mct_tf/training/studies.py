"""Trains and evaluates the variants of a study, skipping whatever is already done."""

import csv
import hashlib
import itertools
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import keras
import numpy as np

from mct_tf.configs.schema import Config
from mct_tf.configs.study import Variant
from mct_tf.evaluation.accuracy import evaluate
from mct_tf.evaluation.held_out import shape_for
from mct_tf.evaluation.statistics import ci95
from mct_tf.pipelines.episode_shape import EpisodeShape
from mct_tf.training.fitting_data import fitted_config, open_data
from mct_tf.training.loop import train, with_absolute_paths
from mct_tf.training.run_folder import RunFolder, changes
from mct_tf.utils import progress
from mct_tf.utils.atomic import replacing
from mct_tf.utils.errors import DivergenceError, InputError

# Part of each stored result's name, so a new version evaluates afresh.
RESULTS_VERSION = 1
# Results are on the same episodes if these are equal. Distractors only add to an episode.
PAIRING_KEYS = ("ways", "shots", "queries", "unlabeled", "labeled_fraction", "dirichlet")


def compare(
    variants: Sequence[Variant], out: Path, data: Path | None, split: str, episodes: int
) -> list[dict[str, Any]]:
    """For each variant, the result of `evaluate` with `variant`, `run` and `difference`, or else an `error`."""
    if episodes < 2:
        raise InputError(f"episodes must be at least 2, to give an interval. Received: {episodes}")
    variants = [each._replace(config=with_absolute_paths(each.config, data)) for each in variants]
    _check_data(variants, split)
    results: list[dict[str, Any]] = []
    first = None
    for number, (name, config, evaluation) in enumerate(variants, start=1):
        run = _run_folder(out.expanduser(), name, config)
        progress.say(f"{number}/{len(variants)} {name}, in {run}")
        try:
            train(config, run)
        except DivergenceError as error:
            results.append({"variant": name, "run": str(run), "error": str(error)})
            continue
        result, rows = _evaluation(run, config.data.path, evaluation | {"split": split, "episodes": episodes})
        accuracies = np.array([float(row["accuracy"]) for row in rows])
        pairing = [[result[key] for key in PAIRING_KEYS], [row["classes"] for row in rows]]
        difference = None
        if first is None:
            first = pairing, accuracies
        elif pairing == first[0]:
            difference = {"accuracy": float((accuracies - first[1]).mean()), "ci95": ci95(accuracies - first[1])}
        results.append({"variant": name, "run": str(run), "difference": difference, **result})
        keras.utils.clear_session()
    return results


def _check_data(variants: Sequence[Variant], split: str) -> None:
    for (settings, _), group in itertools.groupby(variants, lambda each: (each.config.data, each.config.seed)):
        alike = list(group)
        catalog = open_data(alike[0].config)
        for _, config, evaluation in alike:
            fitted_config(config, catalog)
            counts = {key: value for key, value in evaluation.items() if key != "class_balance"}
            shape = EpisodeShape(**counts, labeled_fraction=settings.labeled_fraction if counts["unlabeled"] else 1.0)
            catalog.check_fits(shape_for(catalog, split, shape), split)


def _run_folder(out: Path, name: str, config: Config) -> Path:
    """A run of this config and data under any name, so that studies share runs, or else a free name."""
    taken = set()
    for path in sorted(out.glob("*/")):
        if record := RunFolder(path).last_record() or RunFolder(path).best_record():
            before = record.config
            # A run may resume with these changed, but a study may be about them.
            is_alike = (before.data, before.precision) == (config.data, config.precision)
            if is_alike and not changes(before, config):
                return path
            taken.add(path.name.lower())
    names = itertools.chain([name], (f"{name}-{number}" for number in itertools.count(2)))
    return out / next(each for each in names if each.lower() not in taken)


def _evaluation(run: Path, data: Path | None, options: dict[str, Any]) -> tuple[dict[str, Any], list[dict[str, str]]]:
    """The result and its episodes, kept in the run under a name that the model and the options decide."""
    digest = hashlib.sha256(RunFolder(run).chosen.read_bytes())
    digest.update(json.dumps([RESULTS_VERSION, options], sort_keys=True).encode())
    summary, table = (run / "evaluations" / f"{digest.hexdigest()[:16]}{suffix}" for suffix in (".json", ".csv"))
    if not (summary.exists() and table.exists()):
        result = evaluate(run, data, per_episode=table, **options)
        with replacing(summary) as partial:
            partial.write_text(json.dumps({"format_version": RESULTS_VERSION, "result": result}, indent=2))
    with table.open(newline="", encoding="utf-8") as file:
        return json.loads(summary.read_text())["result"], list(csv.DictReader(file))
