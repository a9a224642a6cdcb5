import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mct_tf import InputError
from mct_tf.heads.alarms import CalibratedHead, calibrate_threshold
from mct_tf.heads.groups import answer_by_group, group_means, merge_grouped_examples, number_groups
from mct_tf.heads.interface import Answer
from mct_tf.utils.arrays import xp
from tests.clusters import LENGTH, Domain, head
from tests.heads.test_copies import assert_same, near

LABELS = np.arange(4).repeat(3)


def grouped(support, queries, groups):
    ask = functools.partial(head().predict_transductive, fitted := head().fit(support, LABELS, 4))
    return answer_by_group(head(), fitted, ask, queries, groups, LENGTH)


def test_an_image_without_a_group_stands_alone():
    assert number_groups(["b", None, 1, None, "b", "1"]).tolist() == [0, 1, 2, 3, 0, 4]


def test_a_group_is_one_example_for_each_of_its_labels():
    images = Domain()([0, 0, 1, 1])
    means, labels = merge_grouped_examples(images, np.array([0, 0, 1, 1]), ["a", "a", "a", None], LENGTH)
    assert labels.tolist() == [0, 1, 1]
    both = images[0, :2].sum(axis=0)
    np.testing.assert_allclose(means[0], [both / np.linalg.norm(both), *images[0, 2:]], atol=1e-6)


@given(seed=st.integers(0, 2**32 - 1))
def test_a_group_is_one_query_whatever_the_order_the_parts_and_any_copies(seed):
    draw, groups = Domain(seed, apart=0.8), np.arange(8).repeat(4)
    support, frames = draw(LABELS), near(draw, draw(np.arange(8) % 4).repeat(4, axis=1), 0.005)
    rows = draw.generator.permutation([*range(32), *draw.generator.integers(32, size=9)])

    found = grouped(support, np.array_split(frames[:, rows], 3, axis=1), groups[rows].tolist())

    assert_same(found, [each[groups[rows]] for each in grouped(support, group_means(frames, groups, LENGTH), None)])


@pytest.mark.parametrize("size", [1, 5])
def test_a_frame_that_clearly_differs_keeps_its_own_answer(size):
    draw = Domain(apart=1.0)
    support, burst = draw(LABELS), near(draw, draw([0]).repeat(size, axis=1), 0.02)
    found = grouped(
        support, np.hstack([burst, draw([1]), burst, Domain(1)([0])]), ["a"] * (size + 1) + ["b"] * (size + 1)
    )
    assert found.probabilities.argmax(axis=1)[:-1].tolist() == [*[0] * size, 1, *[0] * size]
    assert (found.familiarity < 0.5).tolist() == [False] * (2 * size + 1) + [True]


@pytest.mark.parametrize(("ways", "share"), [(1, 0.05), (1, 0.2), (3, 0.1)])
def test_the_share_of_false_alarms_holds_on_new_images_and_finds_what_a_half_misses(ways, share):
    rows, labels = [], np.arange(39) % ways
    for draw in (Domain(seed, apart=0.25, nuisance=0.1) for seed in range(12)):
        support, queries = draw(labels), draw([*np.arange(300) % ways, *[9] * 100])
        cut = CalibratedHead(head(), calibrate_threshold(share, head(), support, labels, ways, LENGTH))
        fitted = cut.fit(support, labels, ways)
        is_unknown, by_a_half = (each.familiarity(fitted, queries, 0) < 0.5 for each in (cut, head()))
        rows.append([is_unknown[:300].mean(), is_unknown[300:].mean(), by_a_half[300:].mean()])
    false_alarms, found, found_by_a_half = np.mean(rows, axis=0)
    assert false_alarms == pytest.approx(share, rel=0.45) and found > found_by_a_half


def test_copies_do_not_make_up_the_examples_that_a_share_takes():
    support, labels = Domain()([0] * 10).repeat(3, axis=1), np.zeros(30, int)
    with pytest.raises(InputError, match=r"at least 19 different examples.* there are 10"):
        calibrate_threshold(0.05, head(), support, labels, 1, LENGTH)


def test_with_names_alone_a_different_frame_leaves_although_it_is_unsure():
    class UnsureHead:
        def predict_inductive(self, fitted, refinement, queries):
            return Answer(xp.softmax(queries[0, :, :2]), np.ones(queries.shape[1]))

    directions = np.eye(4, dtype=np.float32)
    frames = directions[None, [0, 0, 0, 0, 1, 1, 2, 3]] + np.random.default_rng(0).normal(0, 0.03, (1, 8, 4))
    unsure = UnsureHead()
    predict = functools.partial(unsure.predict_inductive, None, None)
    for has_names_alone, expected in ((False, [0] * 6), (True, [0, 0, 0, 0, 1, 1])):
        answer = answer_by_group(unsure, None, predict, np.float32(frames), [*"aaaaaabc"], 4, has_names_alone)
        assert answer.probabilities.argmax(axis=1)[:6].tolist() == expected
