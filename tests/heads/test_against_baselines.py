"""A small, seeded version of `benchmarks/methods.py`, which fails if the learned head falls behind the baselines."""

import numpy as np
import pytest

import mct_tf
from mct_tf.heads.baselines.registry import tuned_baseline
from tests.clusters import Domain

# The other baselines take many steps of gradient descent, or suit only balanced batches.
RIVALS = ("nearest-mean", "soft-kmeans", "laplacianshot")
MAX_SHARE_BEHIND = 0.01
MAX_CONFIDENCE_GAP = 0.05


def like_image_embeddings(seed):
    domain = Domain(seed, apart=0.25)
    return lambda labels: domain(labels)[0]


def gaussian_clusters(seed):
    generator = np.random.default_rng(seed)
    centres = generator.standard_normal((100, 384))
    return lambda labels: centres[labels] + 4 * generator.standard_normal((len(labels), 384))


def measure(make_source, shots, query_counts, episodes):
    """Returns each method's accuracy, and the mean confidence of the learned head."""
    classes = np.arange(len(query_counts))
    labels, truth = classes.repeat(shots), classes.repeat(query_counts)
    accuracies = {name: [] for name in ("learned", *RIVALS)}
    confidences = []
    for seed in range(episodes):
        draw = make_source(seed)
        examples, queries = draw(labels), draw(truth)
        answers = {name: tuned_baseline(name, shots).predict(examples, labels, queries) for name in RIVALS}
        answers["learned"] = mct_tf.MCTClassifier().fit(examples, labels).predict_proba(queries)
        confidences.append(answers["learned"].max(axis=1).mean())
        for name, probabilities in answers.items():
            accuracies[name].append((probabilities.argmax(axis=1) == truth).mean())
    return {name: np.mean(values) for name, values in accuracies.items()}, np.mean(confidences)


@pytest.mark.parametrize(
    ("make_source", "shots", "query_counts", "episodes"),
    [
        pytest.param(like_image_embeddings, 1, [15] * 5, 12, id="1 shot"),
        pytest.param(like_image_embeddings, 5, [15] * 5, 12, id="5 shots"),
        pytest.param(like_image_embeddings, 3, [50, 20, 8, 3, 1], 12, id="long-tailed"),
        pytest.param(like_image_embeddings, 3, [40, 0, 0, 0, 0], 12, id="one class"),
        pytest.param(like_image_embeddings, 3, [10] * 40, 2, id="40 classes"),
        pytest.param(gaussian_clusters, 5, [30] * 100, 1, id="100 clusters", marks=pytest.mark.slow),
    ],
)
def test_the_learned_head_keeps_up_with_the_best_baseline(make_source, shots, query_counts, episodes):
    accuracies, _ = measure(make_source, shots, query_counts, episodes)
    assert accuracies["nearest-mean"] < 0.95, "The task is too easy to tell the methods apart."
    assert accuracies["learned"] > max(accuracies.values()) - MAX_SHARE_BEHIND, accuracies


@pytest.mark.xfail(strict=True, raises=AssertionError, reason="On these vectors its confidence is 9 points too low.")
def test_its_confidence_matches_its_accuracy_on_generated_vectors():
    accuracies, confidence = measure(like_image_embeddings, shots=5, query_counts=[15] * 5, episodes=12)
    assert abs(confidence - accuracies["learned"]) < MAX_CONFIDENCE_GAP


@pytest.mark.slow
def test_it_solves_a_hundred_noisy_clusters():
    accuracies, confidence = measure(gaussian_clusters, shots=5, query_counts=[100] * 100, episodes=1)
    assert accuracies["nearest-mean"] < 0.5
    assert accuracies["learned"] > 0.94
    assert abs(confidence - accuracies["learned"]) < MAX_CONFIDENCE_GAP
