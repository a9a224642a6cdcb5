"""Trains a config into a run folder."""

import contextlib
import os
from collections.abc import Callable
from pathlib import Path

import keras

from mct_tf import progress
from mct_tf.building import build_model
from mct_tf.config import Config
from mct_tf.config_files import load_config
from mct_tf.errors import InputError, name_some
from mct_tf.model import MCT
from mct_tf.model_files import TrainingRecord, load_model, restore_training
from mct_tf.monitor import RunMonitor
from mct_tf.pipelines.catalog import Catalog
from mct_tf.pipelines.episode_dataset import episodes
from mct_tf.pipelines.image_set import ImageSet
from mct_tf.pipelines.sampling import EpisodeSampler, check_episodes_fit
from mct_tf.pipelines.sources import open_catalog
from mct_tf.pipelines.splits import SPLITS
from mct_tf.run_folder import RunFolder
from mct_tf.scoring import EpisodeScorer, paper_inferences

PathLike = str | os.PathLike[str]


def train(config: Config | PathLike, out: PathLike, data: PathLike | None = None) -> MCT:
    """Trains into the run folder `out`, or resumes the run there, and returns the best model.

    Args:
        config: a result of `load_config`, a YAML file, or the name of a shipped config.
        out: the run folder.
        data: a folder of images, in place of the config's `data.path`.
    """
    config = _with_absolute_paths(config if isinstance(config, Config) else load_config(config), data)
    run = RunFolder(Path(out).expanduser())
    run.check_usable(config)
    last = run.last_record()
    if last and last.episode >= config.train.episodes:
        progress.say(f"{run.path} has already trained all {last.episode} episodes.")
        return load_model(run.path)

    catalog = open_catalog(config)
    classes = {split: catalog.class_names(split) for split in SPLITS}
    _check_data(config, catalog, last)
    keras.utils.set_random_seed(config.seed)
    model = build_model(config, len(classes["train"]))
    train_images, val_images = (catalog.load(split, config.data.image_size) for split in ("train", "val"))

    with run.claim(config):
        last = run.last_record()  # Another process may have moved it on while the images were read.
        if last:
            restore_training(model, run.last)
            progress.say(f"Resuming {run.path} after episode {last.episode}.")
        start = TrainingRecord(config=config, classes=classes, episode=last.episode if last else 0)
        progress.say(
            f"Training on {len(classes['train'])} classes ({len(train_images.labels)} images) in "
            f"{model.dtype_policy.name}; validating on {len(classes['val'])} others."
        )
        _fit(model, run, start, train_images, _validation(model, config, val_images))
    return load_model(run.path)


def _fit(
    model: MCT,
    run: RunFolder,
    start: TrainingRecord,
    images: ImageSet,
    validate: Callable[[], dict[str, float]],
) -> None:
    config, settings = start.config, start.config.train
    dataset = episodes(
        images,
        ways=settings.ways,
        shots=settings.shots,
        queries=settings.queries,
        start=start.episode,
        seed=config.seed,
        augment=config.augment,
    )
    with (
        progress.task("Training", settings.episodes, start.episode) as task,
        contextlib.closing(RunMonitor(run, start, validate, task)) as monitor,
    ):
        remaining = settings.episodes - start.episode
        model.fit(dataset, steps_per_epoch=remaining, callbacks=[monitor], shuffle=False, verbose=0)


def _validation(model: MCT, config: Config, images: ImageSet) -> Callable[[], dict[str, float]]:
    """Scores the same episodes each time. `validation_data` would embed every episode afresh."""
    settings = config.validation
    sampler = EpisodeSampler(images, settings.ways, config.train.shots, settings.queries, config.seed)
    drawn = [sampler(number) for number in range(settings.episodes)]
    score = EpisodeScorer(model, paper_inferences(model.steps))

    def validate() -> dict[str, float]:
        accuracies = score(images.images, drawn)
        return {
            "accuracy": float(accuracies["paper"].mean()),
            "inductive_accuracy": float(accuracies["inductive"].mean()),
        }

    return validate


def _check_data(config: Config, catalog: Catalog, last: TrainingRecord | None) -> None:
    for split, section in (("train", "train"), ("val", "validation")):
        settings = getattr(config, section)
        sizes = catalog.class_sizes(split)
        try:
            check_episodes_fit(catalog.describe(split), sizes, settings.ways, config.train.shots, settings.queries)
        except InputError as error:
            raise InputError(f"{error} The keys are {section}.ways, train.shots and {section}.queries.") from None
        if last and (changed := sorted(set(sizes) ^ set(last.classes[split]))):
            raise InputError(
                f"The classes in {catalog.describe(split)} are not those that this run began with; these "
                f"differ: {name_some(changed)}. Restore the data, or train into a new folder."
            )


def _with_absolute_paths(config: Config, data: PathLike | None) -> Config:
    """So that the run's config finds its data from any working folder."""
    paths = {"path": config.data.path if data is None else data, "split_lists": config.data.split_lists}
    absolute = {key: Path(path).expanduser().absolute() for key, path in paths.items() if path is not None}
    return config.model_copy(update={"data": config.data.model_copy(update=absolute)})
