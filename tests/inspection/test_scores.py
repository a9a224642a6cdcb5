"""The mathematics of an inspection, on generated patches and scores."""

import hypothesis
import numpy as np
import pytest
from hypothesis import strategies
from sklearn.metrics import roc_auc_score

from mct_tf.heads import defects
from mct_tf.inspection import memory_bank
from mct_tf.inspection.measures import auroc
from mct_tf.inspection.threshold import choose_threshold, false_alarm_range
from mct_tf.utils.arrays import xp

NO_SCORES = np.zeros(0)


def unit_patches(seed, *shape):
    return xp.unit(np.random.default_rng(seed).normal(1, 1, (*shape, 16)).astype(np.float32))


def test_a_distance_is_the_formula_in_the_docstring():
    good = memory_bank.make_sample(unit_patches(0, 50), np.zeros(50)).good_patches()
    patches = unit_patches(1, 1, 9)
    coordinates = (patches[0] - good.centre) @ good.axes
    nearest = np.square(coordinates[:, None] - good.bank).sum(-1).min(-1)
    residual = np.square(patches[0] - good.centre - coordinates @ good.axes.T).sum(-1)
    np.testing.assert_allclose(
        defects.patch_distances(good, patches)[0], np.sqrt(nearest / 2 + 2 * residual), atol=1e-5
    )


def test_the_bank_is_bounded_and_covers_the_patches_better_than_a_random_choice(monkeypatch):
    monkeypatch.setattr(memory_bank, "MAX_BANK_SIZE", 20)
    patches = unit_patches(0, 500)
    sample = memory_bank.make_sample(patches, np.zeros(500))
    good = sample.good_patches()
    coordinates = (patches - good.centre) @ good.axes

    def farthest_from(bank):
        return np.square(coordinates[:, None] - bank).sum(-1).min(-1).max()

    assert len(good.bank) == 20 and farthest_from(good.bank) < 0.7 * farthest_from(coordinates[:20])
    assert 500 * len(memory_bank.sample_rows(np.random.default_rng(0), 576, 500)) <= memory_bank.MAX_SAMPLED_PATCHES


@pytest.mark.parametrize("count", [2, 8, 200])
def test_the_threshold_rejects_the_wanted_share_and_its_range_holds_the_truth(count):
    generator = np.random.default_rng(0)
    population = np.exp(generator.normal(-1, 0.15, 20_000))
    shares = []
    is_covered = []
    for _ in range(300):
        scores = generator.choice(population, count)
        threshold = choose_threshold(scores, NO_SCORES, 0.1)
        shares.append(np.mean(population > threshold))
        least, greatest = false_alarm_range(scores, threshold)
        is_covered.append(least <= shares[-1] <= greatest)
    assert 0.05 < np.mean(shares) < 0.14
    assert np.mean(is_covered) > 0.85


def test_bad_examples_set_the_threshold_unless_a_share_is_given():
    good = np.array([0.2, 0.25, 0.22])
    bad = np.array([1.0, 1.2])
    assert choose_threshold(good, bad, None) == pytest.approx(0.5)
    assert choose_threshold(good, bad, 0.1) == choose_threshold(good, NO_SCORES, 0.1) < 0.4


@hypothesis.given(*[strategies.lists(strategies.integers(0, 5), min_size=1, max_size=20)] * 2)
def test_the_auroc_of_histograms_is_scikit_learns(good, bad):
    expected = roc_auc_score([0] * len(good) + [1] * len(bad), good + bad)
    assert auroc(np.bincount(good, minlength=6), np.bincount(bad, minlength=6)) == pytest.approx(expected)
