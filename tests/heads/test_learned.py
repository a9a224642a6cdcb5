"""The default inference with the shipped weights, on generated embeddings."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mct_tf.heads.common import slicing
from mct_tf.heads.metrics import Cosine
from mct_tf.heads.settings import HeadSettings
from mct_tf.utils.arrays import unit_vectors, xp
from tests.clusters import LENGTH, NETWORK, Domain, answer, by_update, head

BALANCED = np.arange(75) % 5


def accuracy(chosen, shots, truth, episodes=6, **domain):
    results = []
    for seed in range(episodes):
        draw, labels = Domain(seed, **domain), np.repeat(np.arange(5), shots)
        probabilities = by_update(chosen, draw(labels), labels, draw(truth))
        results.append(np.argmax(probabilities[-1], axis=1) == truth)
    return np.mean(results)


@settings(max_examples=10)
@given(
    seed=st.integers(0, 2**32 - 1),
    shots=st.lists(st.integers(1, 4), min_size=1, max_size=5),
    n_query=st.integers(1, 12),
    unknown=st.booleans(),
)
def test_reordering_images_or_classes_changes_only_the_order(seed, shots, n_query, unknown):
    draw, labels = Domain(seed), np.repeat(np.arange(len(shots)), shots)
    support, queries = draw(labels), draw(draw.generator.integers(6, size=n_query))
    by_support, by_query, renamed = (draw.generator.permutation(n) for n in (len(labels), n_query, len(shots)))
    chosen = head(3, unknown=unknown)

    plain = answer(chosen, support, labels, queries)
    shuffled = answer(chosen, support[:, by_support], renamed[labels[by_support]], queries[:, by_query])

    np.testing.assert_allclose(plain[0].sum(axis=-1), 1, atol=1e-5)
    np.testing.assert_allclose(shuffled[0][:, renamed], plain[0][by_query], atol=1e-4)
    np.testing.assert_allclose(shuffled[1], plain[1][by_query], atol=1e-4)


def test_updates_help_balanced_queries_and_hold_up_where_the_papers_split_one_class():
    hard, one_class = {"apart": 0.3, "nuisance": 0.2}, np.zeros(75, int)
    none, paper = head(0, "uniform"), head(10, "uniform")
    assert accuracy(head(), 1, BALANCED, **hard) > accuracy(none, 1, BALANCED, **hard) + 0.02
    learned, plain, split = (accuracy(each, 1, one_class, **hard) for each in (head(), none, paper))
    assert learned >= plain > split + 0.15


def test_more_labels_beat_the_class_means_without_any_update():
    domain = {"apart": 0.2, "nuisance": 1.2}
    means, few, many = (
        accuracy(head(0, balance), shots, BALANCED, **domain)
        for balance, shots in (("uniform", 30), ("estimated", 5), ("estimated", 30))
    )
    assert many > means + 0.1 and many > few + 0.1


def test_without_updates_queries_are_independent_and_a_lone_query_keeps_that_answer():
    draw, labels = Domain(), [0, 1, 2, 2]
    support, queries = draw(labels), draw([0, 1, 2, 3])
    together = answer(head(0), support, labels, queries)
    for steps in (0, 10):
        for alone, expected in zip(answer(head(steps), support, labels, queries[:, :1]), together, strict=True):
            np.testing.assert_allclose(alone, expected[:1], atol=1e-5)


def test_the_answer_holds_through_a_hundred_updates():
    assert accuracy(head(100), 1, BALANCED, 2) > accuracy(head(10), 1, BALANCED, 2) - 0.03


@pytest.mark.parametrize("ways", [1, 3])
@pytest.mark.parametrize("count", [1, 40])
def test_familiarity_tells_a_class_from_another_domain_alone_and_in_pure_batches(ways, count):
    draw, labels = Domain(), np.repeat(np.arange(ways), 3)
    support, truth = draw(labels), np.arange(count) % ways
    known, other_domain = (answer(head(), support, labels, each(truth))[1] for each in (draw, Domain(1)))
    assert np.median(known) > 0.6 and other_domain.max() < 0.4


@pytest.mark.parametrize("class_balance", ["estimated", "uniform"])
def test_unknown_keeps_ood_queries_out_of_the_prototypes_and_leaves_the_familiarity(class_balance):
    draw, labels = Domain(), np.repeat(np.arange(3), 3)
    support, known, other_domain = draw(labels), draw(np.arange(15) % 3), Domain(1)(np.zeros(30, int))
    plain, open_set = (head(10, class_balance, unknown) for unknown in (False, True))
    labeled = plain.fit(support, labels, 3)
    if class_balance == "uniform":
        means = labeled.sums / 3
        np.testing.assert_allclose(open_set.refine(labeled, other_domain).prototypes, means, atol=1e-6)
        assert np.abs(plain.refine(labeled, other_domain).prototypes - means).max() > 0.05
    else:
        np.testing.assert_allclose(open_set.refine(labeled, other_domain).sums.mass, [[3, 3, 3, 30]], atol=1e-4)
        assert plain.refine(labeled, other_domain).sums.mass[0, :3].sum() == pytest.approx(39)

    without, within = (answer(each, support, labels, np.hstack([known, other_domain])) for each in (plain, open_set))
    np.testing.assert_array_equal(without[1], within[1])
    assert np.abs(without[0] - within[0]).max() > 0.01


@pytest.mark.parametrize("class_balance", ["estimated", "uniform"])
@pytest.mark.parametrize("unknown", [False, True])
def test_slices_of_the_queries_and_evaluation_give_the_answer_of_the_whole(class_balance, unknown, monkeypatch):
    draw, labels, chosen = Domain(), np.int32([0, 1, 2]), head(3, class_balance, unknown)
    support, queries = draw(labels), draw(np.arange(20) % 4)
    whole = answer(chosen, support, labels, queries)
    np.testing.assert_allclose(by_update(chosen, support, labels, queries)[-1], whole[0], atol=1e-5)
    monkeypatch.setattr(slicing, "MAX_PAIRS_PER_SLICE", 7 * 16)
    monkeypatch.setattr(slicing, "SLICES_PER_MERGE", 1)
    for in_slices, expected in zip(answer(chosen, support, labels, queries), whole, strict=True):
        np.testing.assert_allclose(in_slices, expected, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("level", [0, LENGTH**-0.5])
@pytest.mark.parametrize("n_query", [2, 3000])
def test_images_that_are_all_alike_give_even_confidences(level, n_query):
    support, queries = (np.full((1, count, LENGTH), level, np.float32) for count in (3, n_query))
    probabilities, familiarity = answer(head(), support, [0, 1, 2], queries)
    np.testing.assert_allclose(probabilities, 1 / 3, atol=1e-3)
    assert np.isfinite(familiarity).all()


@pytest.mark.parametrize("scale", [1e-2, 3e-2, 0.1, 0.3, 1])
@pytest.mark.parametrize(("ways", "each"), [(2, 1), (3, 3), (5, 15)])
def test_clear_answers_stay_however_little_the_images_differ(scale, ways, each):
    truth = np.repeat(np.arange(ways), each)
    offsets = np.eye(LENGTH)[[*range(ways), *truth]] + np.random.default_rng(0).normal(
        0, 0.01, (ways + len(truth), LENGTH)
    )
    vectors = xp.unit(np.float32(LENGTH**-0.5 + scale * offsets))[None]
    for probabilities in by_update(head(), vectors[:, :ways], np.arange(ways), vectors[:, ways:]):
        np.testing.assert_array_equal(np.argmax(probabilities, axis=-1), truth)


@pytest.mark.parametrize("steps", [0, 10])
@pytest.mark.parametrize("narrowing", [1, 3])
def test_the_answers_do_not_depend_on_the_scale_of_the_cosines(steps, narrowing):
    """A further coordinate that all images share divides their cosine distances by 2 or by 10."""
    draw, labels = Domain(apart=0.3), np.arange(4).repeat(2)
    support, queries = draw(labels), draw(np.arange(40) % 5)

    def with_shared_coordinate(length):
        padded = [np.pad(each, ((0, 0), (0, 0), (0, 1)), constant_values=length) for each in (support, queries)]
        chosen = HeadSettings(steps).head(Cosine(LENGTH + 1), NETWORK)
        return answer(chosen, xp.unit(padded[0]), labels, xp.unit(padded[1]))

    for narrow, wide in zip(with_shared_coordinate(narrowing), with_shared_coordinate(0), strict=True):
        np.testing.assert_allclose(narrow, wide, atol=0.03)


def test_unlabeled_images_give_most_of_the_gain_of_a_batch():
    rows = []
    for seed in range(12):
        draw, labels = Domain(seed, apart=0.3, nuisance=0.3), np.arange(5)
        fitted = head().fit(draw(labels), labels, 5)
        queries, unlabeled = draw(BALANCED), draw(BALANCED)
        answers = [
            head().predict_inductive(fitted, None, queries).probabilities,
            head().probabilities(fitted, queries),
            head().predict_inductive(fitted, head().refine(fitted, unlabeled), queries).probabilities,
        ]
        rows.append([np.mean(each.argmax(axis=1) == BALANCED) for each in answers])
    alone, in_batch, refined = np.mean(rows, axis=0)
    assert in_batch > alone + 0.05
    assert refined - alone > 0.8 * (in_batch - alone)


def test_a_refinement_keeps_a_bounded_number_of_images(monkeypatch):
    monkeypatch.setattr("mct_tf.heads.learned.head.MAX_SEARCHED_IMAGES", 50)
    draw, labels = Domain(), np.arange(5)
    fitted = head().fit(draw(labels), labels, 5)
    refined = head().refine(fitted, draw(np.arange(200) % 5))
    assert len(refined.member_directions) == len(refined.member_weights) == 5 + 50
    probabilities = head().predict_inductive(fitted, refined, draw(BALANCED)).probabilities
    assert np.mean(probabilities.argmax(axis=1) == BALANCED) > 0.95


def test_later_queries_are_shortened_as_a_large_batch_of_long_vectors_was(monkeypatch):
    monkeypatch.setattr(unit_vectors, "LARGE_BATCH_DIMENSIONS", 96)
    draw, labels = Domain(), np.arange(5)
    fitted = head().fit(draw(labels), labels, 5)
    refined = head().refine(fitted, draw(np.arange(200) % 5))
    assert refined.components.centre.shape == (1, 96)
    probabilities = head().predict_inductive(fitted, refined, draw(BALANCED)).probabilities
    assert np.mean(probabilities.argmax(axis=1) == BALANCED) > 0.95
