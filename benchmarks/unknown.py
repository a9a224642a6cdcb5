"""How well a low confidence finds queries whose class is not in the support set.

    python benchmarks/unknown.py MODEL [--data PATH] [--split test]

An episode has 10 queries of each of 5 classes, and 5 of each of 5 others: a third are outsiders. A threshold's cell is
the outsiders called unknown, the other queries called unknown, and the accuracy on the other queries that remain.
"""

import argparse

import mct_tf  # isort: skip  Before TensorFlow, so that it gets the kernels that users get.
import numpy as np
import tensorflow as tf
from mixes import BALANCED, Case
from sklearn.metrics import roc_auc_score

from mct_tf.classify.embedding import Embedder
from mct_tf.classify.inference import Inference
from mct_tf.evaluation.statistics import ci95
from mct_tf.method import transduction
from mct_tf.models.loading import record_of
from mct_tf.pipelines import load_split

WAYS, QUERIES, OUTSIDERS = 5, 10, 5
THRESHOLDS = (0.5, 0.7, 0.9)


def percent(values: np.ndarray) -> str:
    return f"{100 * values.mean():.0f} ± {100 * ci95(values):.1f}"


def cells(probabilities: np.ndarray, labels: np.ndarray) -> list[str]:
    """From probabilities (E, Q, C) and labels (Q,), which are WAYS or more for outsiders."""
    confidence, is_right, is_known = probabilities.max(axis=-1), probabilities.argmax(axis=-1) == labels, labels < WAYS
    areas = np.array([roc_auc_score(is_known, episode) for episode in confidence])
    row = [percent(is_right[:, is_known].mean(axis=1)), f"{areas.mean():.3f} ± {ci95(areas):.3f}"]
    for threshold in THRESHOLDS:
        is_unsure = confidence < threshold
        shares = (percent(is_unsure[:, part].mean(axis=1)) for part in (~is_known, is_known))
        row.append(f"{', '.join(shares)}, {100 * is_right[is_known & ~is_unsure].mean():.0f}")
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("--data")
    parser.add_argument("--split", default="test")
    parser.add_argument("--episodes", type=int, default=500)
    arguments = parser.parse_args()
    model = mct_tf.load_model(arguments.model)
    images = load_split(record_of(arguments.model).config, arguments.split, arguments.data)
    embeddings, rows_by_class = tf.constant(Embedder(model)(images.images)), images.rows_by_class()

    @tf.function(input_signature=[tf.TensorSpec([None], tf.int64)] * 3, autograph=False)
    def infer(support: tf.Tensor, support_labels: tf.Tensor, queries: tf.Tensor) -> tf.Tensor:
        summary = transduction.summarize_support(tf.gather(embeddings, support, axis=1), support_labels, WAYS)
        return Inference.of(model, None, "estimated").confidences(summary, tf.gather(embeddings, queries, axis=1))

    print("| Shots | Updates | Accuracy | AUROC |", " | ".join(map(str, THRESHOLDS)), "|")
    for shots in (1, 5):
        case, generator, answers = Case(shots, BALANCED, 2 * WAYS * QUERIES, 2 * WAYS), np.random.default_rng(0), []
        if not case.fits(rows_by_class):
            raise SystemExit(f"The split needs {case.ways} classes of {shots + QUERIES} images.")
        for _ in range(arguments.episodes):
            rows, labels = case.draw(generator, rows_by_class)
            kept = (labels < WAYS) | (np.arange(len(labels)) % QUERIES < OUTSIDERS)
            answers.append(infer(rows[: WAYS * shots], np.repeat(range(WAYS), shots), rows[-len(labels) :][kept]))
        for steps in (0, model.steps):
            print("|", shots, "|", steps, "|", " | ".join(cells(np.array(answers)[:, steps], labels[kept])), "|")


if __name__ == "__main__":
    main()
