"""Copies count once, and bursts do not fool the default inference."""

import numpy as np
import pytest
import tensorflow as tf
from hypothesis import given
from hypothesis import strategies as st

import mct_tf.layers  # noqa: F401  Lets the heads run on TensorFlow.
from mct_tf.heads.learned import neighbors, updates
from mct_tf.utils.arrays import blocks, xp
from tests.clusters import LENGTH, Domain, answer, head

WAYS = 4


def near(draw, images, distance):
    """Of embeddings (1, N, K), at about this cosine distance."""
    noise = xp.unit(draw.generator.normal(size=images.shape).astype("f"))
    return xp.unit(images + np.float32(np.sqrt(2 * distance)) * noise)


def assert_same(first, second, tolerance=1e-4):
    for one, other in zip(first, second, strict=True):
        np.testing.assert_allclose(one, other, atol=tolerance)


@pytest.mark.parametrize("is_large", [False, True])
@given(seed=st.integers(0, 2**32 - 1), shots=st.integers(1, 3), count=st.integers(1, 30), unknown=st.booleans())
def test_exact_copies_change_no_answer(is_large, seed, shots, count, unknown):
    draw, labels, chosen = Domain(seed, apart=0.3), np.repeat(np.arange(WAYS), shots), head(3, unknown=unknown)
    support, queries = draw(labels), draw(draw.generator.integers(WAYS + 1, size=count + LENGTH * is_large))
    queries = np.hstack([queries, near(draw, queries[:, :3], 0.01)])
    of_support, of_queries = (
        draw.generator.permutation([*range(size), *draw.generator.integers(size, size=20)])
        for size in (len(labels), queries.shape[1])
    )
    with pytest.MonkeyPatch.context() as patch:
        if is_large:
            patch.setattr(blocks, "MAX_SMALL_BATCH", 0), patch.setattr(blocks, "MAX_BLOCK_SIZE", 40)
        plain = answer(chosen, support, labels, queries)
        copied = answer(
            chosen, support[:, of_support], labels[of_support], np.hstack([queries[:, of_queries], support])
        )
    assert_same([each[: len(of_queries)] for each in copied], [each[of_queries] for each in plain], 2e-4)


def test_near_copies_and_blank_frames_change_almost_nothing():
    draw, labels = Domain(apart=0.25), np.arange(WAYS)
    support, queries, blank = draw(labels), draw(np.arange(40) % WAYS), Domain(1)([0])
    plain = answer(head(), support, labels, np.hstack([queries, blank]))
    unsure = plain.probabilities[:40].max(axis=1).argmin()
    more = [near(draw, each.repeat(30, axis=1), 0.004) for each in (queries[:, [unsure]], blank, support[:, :1])]

    found = answer(head(), np.hstack([support, more[2]]), [*labels, *[0] * 30], np.hstack([queries, blank, *more[:2]]))

    assert np.abs(found.probabilities[:40] - plain.probabilities[:40]).mean() < 0.02
    assert found.probabilities[unsure].max() < plain.probabilities[unsure].max() + 0.15


def test_copies_of_one_image_get_its_answer_alone_without_any_update(monkeypatch):
    draw, labels = Domain(), np.arange(WAYS)
    support, query = draw(labels), draw([0])
    monkeypatch.setattr(updates, "update_once", None)
    alone = answer(head(0), support, labels, query)
    assert_same(answer(head(), support, labels, query.repeat(10, axis=1)), [each.repeat(10, axis=0) for each in alone])


def test_the_same_image_under_two_labels_stays_in_both_classes():
    draw = Domain()
    support = draw([0, 1])[:, [0, 0, 1]]
    probabilities = answer(head(0), support, [0, 1, 2], support[:, :1]).probabilities
    np.testing.assert_allclose(probabilities[0, 0], probabilities[0, 1], atol=1e-4)


def test_one_burst_a_class_is_neither_far_too_confident_nor_unknown():
    rows = []
    for draw in (Domain(seed, apart=0.25) for seed in range(8)):
        labels, truth = np.arange(6).repeat(5), np.arange(36).repeat(5) % 6
        support, queries = (near(draw, draw(each[::5]).repeat(5, axis=1), 0.04) for each in (labels, truth))
        probabilities, familiarity = answer(head(), support, labels, queries)
        right = np.mean(probabilities.argmax(axis=1) == truth)
        rows.append([probabilities.max(axis=1).mean() - right, np.mean(familiarity < 0.5)])
    overconfidence, unknown = np.mean(rows, axis=0)
    assert abs(overconfidence) < 0.2 and unknown < 0.05


def test_the_blocks_of_a_large_batch_cost_no_accuracy(monkeypatch):
    draw, labels, truth = Domain(apart=0.3), np.arange(30).repeat(2), np.arange(2400) % 30
    support, queries = draw(labels), draw(truth)
    monkeypatch.setattr(neighbors, "MAX_SEARCHED_IMAGES", 1000)
    quick = answer(head(), support, labels, queries).probabilities
    monkeypatch.setattr(neighbors, "MAX_SEARCHED_IMAGES", 10**6)
    monkeypatch.setattr(blocks, "MAX_SMALL_BATCH", 10**6)
    whole = answer(head(), support, labels, queries).probabilities
    assert np.abs(quick - whole).max() > 1e-3
    assert np.mean(quick.argmax(axis=1) == truth) > np.mean(whole.argmax(axis=1) == truth) - 0.01


@pytest.mark.slow
def test_a_graph_treats_copies_and_many_classes_as_numpy_does():
    draw, labels = Domain(apart=0.3), np.int32([*range(12), 0, 0, 1])
    support, queries = draw(labels[:12]), draw(np.arange(40) % 13)
    support = np.hstack([support, support[:, :1], near(draw, support[:, :2], 0.003)])
    queries = np.hstack([queries, queries[:, :5], near(draw, queries[:, :5], 0.003), support[:, 3:5]])
    chosen, any_size = head(3), tf.TensorSpec((1, None, support.shape[-1]))

    @tf.function(input_signature=[any_size, tf.TensorSpec([None], tf.int32), any_size], autograph=False)
    def in_graph(support, labels, queries):
        return chosen.predict_transductive(chosen.fit(support, labels, tf.reduce_max(labels) + 1), queries)

    for asked in (queries, queries[:, :1], support):
        assert_same(in_graph(support, labels, asked), answer(chosen, support, labels, asked), 5e-4)
