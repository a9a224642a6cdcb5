"""Trains and evaluates the variants of a study, skipping whatever is already done."""

import csv
import hashlib
import itertools
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import keras

from mct_tf.configs.schema import SEEDS, Config
from mct_tf.configs.study import Variant
from mct_tf.evaluation.accuracy import evaluate
from mct_tf.evaluation.comparison import Outcome, difference, mean_scores
from mct_tf.evaluation.held_out import shape_for
from mct_tf.pipelines.episode_shape import EpisodeShape
from mct_tf.pipelines.sources.catalog import Catalog
from mct_tf.pipelines.sources.splits import SPLITS
from mct_tf.training.fitting_data import fitted_config, open_data
from mct_tf.training.loop import train, with_absolute_paths
from mct_tf.training.run_folder import RunFolder, changes
from mct_tf.utils import progress
from mct_tf.utils.atomic import replacing
from mct_tf.utils.errors import DivergenceError, InputError

# Part of each stored result's name, so a new version evaluates afresh.
RESULTS_VERSION = 1


class Trial(NamedTuple):
    """One variant with one seed. If it diverged, there is no outcome and `entry` has the `error`."""

    entry: dict[str, Any]
    outcome: Outcome | None


def compare(
    variants: Sequence[Variant],
    out: Path,
    data: Path | None,
    split: str,
    episodes: int,
    seeds: int = 1,
    against: str | None = None,
) -> list[dict[str, Any]]:
    """One result for each variant, as docs/paper.md describes them."""
    if episodes < 2:
        raise InputError(f"episodes must be at least 2, to give an interval. Received: {episodes}")
    if seeds < 1:
        raise InputError(f"seeds must be at least 1. Received: {seeds}")
    names = [each.name for each in variants]
    if against is not None and against not in names:
        raise InputError(f"--against must be one of the study's variants: {', '.join(names)}. Received: {against}")
    variants = [each._replace(config=with_absolute_paths(each.config, data)) for each in variants]
    _check_data(variants, split, seeds)
    trials: dict[str, list[Trial]] = {name: [] for name in names}
    # Seed by seed, so that a study that is stopped has whole comparisons.
    for number, (offset, variant) in enumerate(itertools.product(range(seeds), variants), start=1):
        config = _reseeded(variant.config, offset)
        run = _run_folder(out.expanduser(), f"{variant.name}-seed-{config.seed}" if offset else variant.name, config)
        progress.say(f"{number}/{seeds * len(variants)} {variant.name}, in {run}")
        trials[variant.name].append(_trial(config, run, variant.evaluation | {"split": split, "episodes": episodes}))
    if against is None:
        against = next((name for name in names if _outcomes(trials[name])), names[0])
    return [{"variant": name, "against": against} | _result(trials[name], trials[against]) for name in names]


def _reseeded(config: Config, offset: int) -> Config:
    return config.model_copy(update={"seed": (config.seed + offset) % SEEDS})


def _trial(config: Config, run: Path, options: dict[str, Any]) -> Trial:
    entry = {"run": str(run), "training_seed": config.seed}
    try:
        train(config, run)
    except DivergenceError as error:
        return Trial(entry | {"error": str(error)}, None)
    outcome = Outcome.of(*_evaluation(run, config.data.path, options))
    keras.utils.clear_session()
    return Trial(entry | dict(outcome.result), outcome)


def _outcomes(trials: Sequence[Trial]) -> list[Outcome]:
    """None at all if one diverged: a mean of the others would flatter the variant."""
    outcomes = [each.outcome for each in trials if each.outcome]
    return outcomes if len(outcomes) == len(trials) else []


def _result(trials: Sequence[Trial], references: Sequence[Trial]) -> dict[str, Any]:
    ours, theirs = _outcomes(trials), _outcomes(references)
    if len(trials) == 1:
        result: dict[str, Any] = trials[0].entry
    else:
        result = {"seeds": [_result([one], [other]) for one, other in zip(trials, references, strict=True)]}
        errors = [f"With seed {run['training_seed']}: {run['error']}" for run in result["seeds"] if "error" in run]
        result |= {"error": " ".join(errors)} if errors else mean_scores(ours)
    if not ours:
        return result
    return result | {"difference": difference(ours, theirs) if theirs and ours[0] is not theirs[0] else None}


def _check_data(variants: Sequence[Variant], split: str, seeds: int) -> None:
    for (settings, _), group in itertools.groupby(variants, lambda each: (each.config.data, each.config.seed)):
        alike = list(group)
        catalog = open_data(alike[0].config)
        for offset in range(1, seeds):
            if _division(open_data(_reseeded(alike[0].config, offset))) != _division(catalog):
                raise InputError(
                    f"The seed draws the split of {catalog.location}, so one seed would train on what another tests. "
                    "For several seeds, fix the split: give data.split_lists, or train, val and test folders."
                )
        for _, config, evaluation in alike:
            fitted_config(config, catalog)
            counts = {key: value for key, value in evaluation.items() if key != "class_balance"}
            shape = EpisodeShape(**counts, labeled_fraction=settings.labeled_fraction if counts["unlabeled"] else 1.0)
            catalog.check_fits(shape_for(catalog, split, shape), split)


def _division(catalog: Catalog) -> object:
    return [catalog.class_names(split) for split in SPLITS], catalog.image_splits and catalog.image_splits.record()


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
