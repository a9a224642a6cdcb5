"""Measures `Tagger` against one logistic regression for each label, and names alone against SigLIP 2's own scores.

    python benchmarks/tags.py SET... [--model NAME] [--half report] [--shots 5] [--draws 10]

Each SET is a folder with a `labels.csv`, in which `;` joins a photo's labels. Labels of fewer than ten photos are left
out. The examples come from the even rows, on which the head was tuned. The queries are the odd rows, or with
`--half tuning` the remaining even ones. The intervals are over the draws of examples.
"""

import argparse
import csv
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from defects import remembering_patches, with_interval
from sklearn.linear_model import LogisticRegression

import mct_tf
from mct_tf.encoders.encoder import Encoder
from mct_tf.encoders.patches import PatchEncoder
from mct_tf.heads.named.prior import name_logits
from mct_tf.io.images.batch import ImageBatch
from mct_tf.tagging.measures import measure
from mct_tf.tagging.results import DEFAULT_THRESHOLD
from mct_tf.utils.arrays import xp

MIN_PHOTOS_OF_LABEL = 10
# The baseline's setting, chosen on the even rows. Without balanced classes it would give no photo any label.
LOGISTIC_C = 10
CALIBRATION_BINS = 10


class TaggedSet(NamedTuple):
    files: np.ndarray  # (N,)
    classes: list[str]
    truth: np.ndarray  # (N, L)


def read_set(folder: Path) -> TaggedSet:
    with (folder / "labels.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    label_sets = [set(row["labels"].split(";")) - {""} for row in rows]
    names = np.array(sorted(set().union(*label_sets)))
    truth = np.array([[name in labels for name in names] for labels in label_sets])
    is_common = truth.sum(axis=0) >= MIN_PHOTOS_OF_LABEL
    return TaggedSet(np.array([folder / row["path"] for row in rows]), names[is_common].tolist(), truth[:, is_common])


def draw_examples(truth: np.ndarray, shots: int, seed: int) -> np.ndarray:
    """Returns for which label (N, L) each photo was drawn, among the even rows."""
    generator = np.random.default_rng(seed)
    is_drawn = np.zeros_like(truth)
    for label in range(truth.shape[1]):
        candidates = 2 * np.flatnonzero(truth[::2, label])
        is_drawn[generator.permutation(candidates)[:shots], label] = True
    return is_drawn


def calibration_error(probabilities: np.ndarray, truth: np.ndarray) -> float:
    """Returns the mean gap between a probability and the share of such answers that are true."""
    bins = np.minimum(probabilities * CALIBRATION_BINS, CALIBRATION_BINS - 1).astype(int).ravel()
    return np.abs(np.bincount(bins, weights=(probabilities - truth).ravel())).sum() / truth.size


def figures(probabilities: np.ndarray, truth: np.ndarray) -> list[float]:
    is_given = probabilities >= DEFAULT_THRESHOLD
    overconfidence = (probabilities - truth)[is_given].mean() if is_given.any() else 0
    return [*measure(probabilities, truth, DEFAULT_THRESHOLD), calibration_error(probabilities, truth), overconfidence]


def print_row(name: str, draws: list[list[float]]) -> None:
    print(f"| {name} | {' | '.join(with_interval(list(column)) for column in zip(*draws, strict=True))} |")


def report(folder: Path, arguments: argparse.Namespace) -> None:
    data = read_set(folder)
    encoder = Encoder(arguments.model, None, cache=True)
    images = PatchEncoder(encoder, semantic=True).embed(ImageBatch(data.files.tolist()))
    vectors = np.stack([image.vector for image in images])
    tagger = mct_tf.Tagger(arguments.model)
    is_odd = np.arange(len(data.files)) % 2 == 1

    results: dict[str, list[list[float]]] = {}
    for seed in range(arguments.draws):
        is_drawn = draw_examples(data.truth, arguments.shots, seed)
        is_example = is_drawn.any(axis=1)
        is_query = is_odd if arguments.half == "report" else ~is_odd & ~is_example
        queries = data.files[is_query].tolist()
        for listing, listed in (("", data.truth[is_example]), (", only the drawn label listed", is_drawn[is_example])):
            regression = LogisticRegression(C=LOGISTIC_C, class_weight="balanced")
            columns = [regression.fit(vectors[is_example], each).predict_proba(vectors[is_query]) for each in listed.T]
            logistic = figures(np.stack(columns, axis=1)[..., 1], data.truth[is_query])
            label_sets = [np.compress(row, data.classes).tolist() for row in listed]
            tagger.set_support(data.files[is_example].tolist(), label_sets)
            ours = figures(tagger(queries).probabilities, data.truth[is_query])
            results.setdefault(f"logistic regression{listing}", []).append(logistic)
            results.setdefault(f"Tagger{listing}", []).append(ours)
            results.setdefault(f"difference{listing}", []).append(np.subtract(ours, logistic).tolist())

    print(f"\n| {folder.name}, {len(data.classes)} labels | mAP | Macro F1 | Calibration error | Overconfidence |")
    for name, draws in results.items():
        print_row(name, draws)
    if encoder.words is not None:
        is_query = is_odd if arguments.half == "report" else ~is_odd
        own_logits = name_logits(vectors[None, is_query], encoder.words.embed(data.classes))
        tags = mct_tf.Tagger(arguments.model).set_classes(data.classes)(data.files[is_query].tolist())
        print_row("SigLIP 2's own scores", [figures(xp.sigmoid(own_logits), data.truth[is_query])])
        print_row("Tagger, names alone", [figures(tags.probabilities, data.truth[is_query])])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", type=Path, nargs="+")
    parser.add_argument("--model", default="dinov2-small")
    parser.add_argument("--half", choices=["tuning", "report"], default="report")
    parser.add_argument("--shots", type=int, default=5)
    parser.add_argument("--draws", type=int, default=10)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", mct_tf.InputWarning)
    for folder in arguments.sets:
        with remembering_patches():
            report(folder, arguments)


if __name__ == "__main__":
    main()
