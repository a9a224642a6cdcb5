"""Few-shot accuracy over many episodes."""

import os
import warnings
from typing import Any

import numpy as np
import tensorflow as tf

from mct_tf import transduction
from mct_tf.config import Config
from mct_tf.errors import InputError, InputWarning, name_some
from mct_tf.inference import Inference
from mct_tf.model import MCT
from mct_tf.model_files import ModelLike, TrainingRecord, as_model, find_model_file, read_record
from mct_tf.pipelines.catalog import Catalog
from mct_tf.pipelines.image_set import ImageSet
from mct_tf.pipelines.sampling import EpisodeSampler, check_episodes_fit
from mct_tf.pipelines.sources import open_catalog
from mct_tf.scoring import EpisodeScorer, Inferences, paper_inferences


def evaluate(
    model: ModelLike,
    data: ImageSet | str | os.PathLike[str] | None = None,
    *,
    split: str = "test",
    ways: int = 5,
    shots: int = 1,
    queries: int = 15,
    episodes: int = 1000,
    dirichlet: float | None = None,
    seed: int = 0,
    steps: int | None = None,
    class_balance: str = "estimated",
    precision: str | None = None,
) -> dict[str, Any]:
    """Measures accuracy on random episodes.

    Args:
        model: a run folder, a `.keras` file or an `MCT`.
        data: a folder, or an `ImageSet` to use whole. By default, the data the model was trained from.
        split: "train", "val", "test" or "all".
        ways, shots, queries: classes in an episode, and support images and queries of each.
        episodes: how many episodes.
        dirichlet: draws unequal class shares of the queries with this concentration.
        seed: chooses the episodes.
        steps: prototype updates; by default the model's own.
        class_balance: "estimated", or "uniform" for the paper's Algorithm 2.
        precision: overrides the model's.

    Returns:
        `accuracy` and `ci95` (1.96 standard errors) as fractions; the same two under `paper` for Algorithm 2
        and under `inductive` for no updates, on the same episodes; and the settings.
    """
    if episodes < 2:
        raise InputError(f"episodes must be at least 2, to give an interval. Received: {episodes}")
    record = None if isinstance(model, MCT) else read_record(find_model_file(model))
    inference = Inference.of(as_model(model, precision), steps, class_balance)
    if isinstance(data, ImageSet):
        images = data
    else:
        config, recorded = (record.config, record.classes) if record else (Config(), None)
        catalog = open_catalog(config, data, recorded, divided=split != "all")
        check_episodes_fit(catalog.describe(split), catalog.class_sizes(split), ways, shots, queries)
        _warn_of_seen_classes(record, catalog, split)
        images = catalog.load(split, inference.model.image_size)
    size = inference.model.image_size
    if images.images.shape[1:3] != (size, size):
        raise InputError(f"The model takes images of {size}x{size}. Received: {images.images.shape[1:3]}")

    sampler = EpisodeSampler(images, ways, shots, queries, seed, dirichlet)
    score = EpisodeScorer(inference.model, _all_inferences(inference))
    accuracies = score(images.images, [sampler(number) for number in range(episodes)])
    return {
        **_summary(accuracies["chosen"]),
        "paper": _summary(accuracies["paper"]),
        "inductive": _summary(accuracies["inductive"]),
        "class_balance": class_balance,
        "steps": inference.steps,
        "split": None if isinstance(data, ImageSet) else split,
        "classes": len(images.class_names),
        "ways": ways,
        "shots": shots,
        "queries": queries,
        "episodes": episodes,
        "dirichlet": dirichlet,
        "seed": seed,
    }


def _all_inferences(inference: Inference) -> Inferences:
    def inferences(
        support: transduction.Support, queries: tf.Tensor, distances_to: transduction.DistancesTo
    ) -> dict[str, tf.Tensor]:
        results = dict(paper_inferences(inference.steps)(support, queries, distances_to))
        chosen = inference.transductive(support, queries) if inference.estimates_shares else results["paper"]
        return results | {"chosen": chosen}

    return inferences


def _summary(accuracies: np.ndarray) -> dict[str, float]:
    standard_error = accuracies.std(ddof=1) / np.sqrt(len(accuracies))
    return {"accuracy": float(accuracies.mean()), "ci95": float(1.96 * standard_error)}


def _warn_of_seen_classes(record: TrainingRecord | None, catalog: Catalog, split: str) -> None:
    if record is None:
        message = "The model has no record of its training classes. Check that the split holds none of them."
        warnings.warn(message, InputWarning, stacklevel=3)
        return
    seen = [name for name in catalog.class_names(split) if catalog.known_as.get(name, name) in record.classes["train"]]
    if seen and split != "train":
        message = f"The model was trained on classes of these names, which flatters it: {name_some(seen)}."
        warnings.warn(message, InputWarning, stacklevel=3)
