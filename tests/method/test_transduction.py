import numpy as np
import pytest
import tensorflow as tf
from hypothesis import given
from hypothesis import strategies as st

from mct_tf.method import class_shares, fitted_constants, transduction


def run(support, labels, queries, steps=3, estimate_shares=False):
    """Algorithm 2 under the plain squared distance."""
    support, queries = tf.constant(support, tf.float32), tf.constant(queries, tf.float32)
    summary = transduction.summarize_support(support, labels, labels.max() + 1)

    def distances_to(prototypes):
        return tf.reduce_sum(tf.square(queries[:, :, None] - prototypes[:, None]), axis=-1)

    return transduction.transduce(summary, queries, distances_to, steps, estimate_shares).numpy()


@given(
    seed=st.integers(0, 2**32 - 1),
    shots=st.lists(st.integers(1, 4), min_size=1, max_size=5),
    n_query=st.integers(1, 12),
    estimate_shares=st.booleans(),
)
def test_reordering_images_or_classes_changes_only_the_order(seed, shots, n_query, estimate_shares):
    generator = np.random.default_rng(seed)
    labels = np.repeat(np.arange(len(shots)), shots)
    support, queries = generator.normal(size=(2, len(labels), 3)), generator.normal(size=(2, n_query, 3))
    by_support, by_query, renamed = (generator.permutation(n) for n in (len(labels), n_query, len(shots)))

    plain = run(support, labels, queries, estimate_shares=estimate_shares)
    shuffled = run(
        support[:, by_support], renamed[labels[by_support]], queries[:, by_query], estimate_shares=estimate_shares
    )

    np.testing.assert_allclose(plain.sum(axis=-1), 1, atol=1e-5)
    np.testing.assert_allclose(shuffled[:, :, renamed], plain[:, by_query], atol=1e-4)


def test_a_prototype_weighs_support_by_one_and_a_query_by_its_confidence():
    support = transduction.summarize_support(tf.constant([[[0.0], [10.0], [2.0]]]), [0, 1, 0], 2)
    prototypes = transduction.updated_prototypes(support, tf.constant([[[4.0]]]), tf.constant([[0.75, 0.25]]))
    assert prototypes.numpy().ravel() == pytest.approx([(0 + 2 + 3) / 2.75, (10 + 1) / 1.25])


def accuracies_by_update(centres, queries, labels, estimate_shares):
    return (run(centres, np.arange(5), queries, 10, estimate_shares).argmax(axis=-1) == labels).mean(axis=-1)


def test_estimated_shares_hold_up_where_the_papers_updates_split_one_class():
    generator = np.random.default_rng(0)
    centres = 1.2 * np.eye(5)[None]
    queries = centres[:, :1] + generator.normal(0, 0.4, (1, 75, 5))
    paper, estimated = (accuracies_by_update(centres, queries, 0, shares) for shares in (False, True))
    assert paper[-1] < paper[0] - 0.2
    assert estimated[-1] >= estimated[0] == paper[0]


@pytest.mark.parametrize("scale", [0.3, 1, 10])
def test_balanced_queries_do_not_collapse_onto_one_class_however_soft_the_confidences(scale):
    generator, labels = np.random.default_rng(0), np.arange(75) % 5
    support, queries = (np.eye(20)[rows] + generator.normal(0, 0.22, (1, len(rows), 20)) for rows in (range(5), labels))
    accuracies = accuracies_by_update(scale * support, scale * queries, labels, estimate_shares=True)
    assert accuracies[-1] > accuracies[0]


def test_a_lone_query_is_surer_the_nearer_it_is():
    support = [[[0.0], [2.0]]]
    near, far = (run(support, np.arange(2), [[[place]]], estimate_shares=True)[-1, 0, 0] for place in (0.1, 0.97))
    assert near > far + 0.1 > 0.6


episodes = given(seed=st.integers(0, 2**32 - 1), n_way=st.integers(1, 6), n_query=st.integers(1, 12))


def random_episode(seed, n_way, n_query):
    generator = np.random.default_rng(seed)
    return generator.normal(size=(2, n_way, 3)), np.arange(n_way), generator.normal(size=(2, n_query, 3))


@episodes
def test_calibration_keeps_the_papers_labels_and_the_queries_apart(seed, n_way, n_query):
    support, labels, queries = random_episode(seed, n_way, n_query)
    paper, calibrated = (run(support, labels, queries, 0, shares)[0] for shares in (False, True))
    np.testing.assert_array_equal(calibrated.argmax(axis=-1), paper.argmax(axis=-1))
    np.testing.assert_allclose(run(support, labels, queries[:, :1], 0, True)[0], calibrated[:1], atol=1e-5)


@episodes
def test_a_lone_query_keeps_its_answer_through_the_updates(seed, n_way, n_query):
    answers = run(*random_episode(seed, n_way, 1), steps=n_query, estimate_shares=True)
    np.testing.assert_allclose(answers[-1], answers[0], atol=1e-6)


def test_calibrated_confidences_ignore_the_scale_of_large_distances():
    support, labels, queries = random_episode(0, 4, 9)
    small, large = (run(scale * support[:1], labels, scale * queries[:1], 3, True) for scale in (30, 3000))
    np.testing.assert_allclose(small, large, atol=1e-3)
    assert small[0].max(axis=-1).min() < 0.9


@pytest.mark.parametrize("n_query", [2, 5000])
def test_images_that_are_all_alike_give_even_confidences(n_query):
    answers = run(np.ones((2, 3, 4)), np.arange(3), np.ones((2, n_query, 4)), 10, estimate_shares=True)
    np.testing.assert_allclose(answers, 1 / 3, atol=1e-3)


def test_the_fitted_tables_have_a_row_for_each_control_and_a_column_for_each_trait():
    assert np.shape(fitted_constants.UPDATES) == (len(class_shares.Controls._fields), len(class_shares.Traits._fields))
    assert np.shape(fitted_constants.UNLABELED)[1] == len(class_shares.Traits._fields)


@pytest.mark.parametrize("scale", [1e-4, 1e-3, 3e-3, 1e-2, 2e-2, 3e-2, 5e-2, 0.1, 1])
@pytest.mark.parametrize(("ways", "each"), [(2, 1), (3, 3), (5, 15)])
def test_estimated_shares_keep_clear_answers_however_little_the_distances_differ(scale, ways, each):
    labels = np.repeat(np.arange(ways), each)
    noise = np.random.default_rng(0).normal(0, 0.05, (1, len(labels), ways))
    queries = tf.constant(np.eye(ways)[labels] + noise, tf.float32)
    support = transduction.summarize_support(tf.eye(ways)[None], tf.range(ways), ways)

    def distances_to(prototypes):
        return scale * tf.reduce_sum(tf.square(queries[:, :, None] - prototypes[:, None]), axis=-1)

    for confidence in transduction.transduce(support, queries, distances_to, 10, estimate_shares=True):
        np.testing.assert_array_equal(np.argmax(confidence, axis=-1), labels)
