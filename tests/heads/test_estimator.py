import datetime
import enum
import pickle
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.datasets import make_blobs
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from mct_tf import InputError, InputWarning, MCTClassifier
from mct_tf.heads.learned import updates
from tests.clusters import Domain
from tests.heads.pinned import episode
from tests.heads.shipped_cases import estimator_data
from tests.helpers import STORED, python

LABELS, TRUTH = np.repeat(np.arange(3), 2), np.arange(24) % 3
DRAW = Domain()
EXAMPLES, QUERIES = DRAW(LABELS)[0], DRAW(TRUTH)[0]
Colour = enum.Enum("Colour", "RED GREEN BLUE")


def must_fail(estimator):
    reason = "It is transductive: a row's answer depends on the other rows of its batch."
    return {"check_methods_subset_invariance": reason} if estimator.steps else {}


@pytest.mark.filterwarnings("ignore::mct_tf.InputWarning")
@parametrize_with_checks(
    [MCTClassifier(), MCTClassifier(steps=0), MCTClassifier(class_balance="uniform")], expected_failed_checks=must_fail
)
def test_scikit_learns_checks(estimator, check, monkeypatch):
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")  # One check is skipped without this.
    check(estimator)


@pytest.mark.parametrize("class_balance", ["estimated", "uniform"])
def test_it_gives_the_released_answers(class_balance):
    support, queries, _, labels = episode("unequal shots")
    fitted = MCTClassifier(class_balance=class_balance).fit(support[0], labels)
    fitted._network = (STORED / "confidence-2.npz").read_bytes()  # As in a pickle.
    with np.load(STORED / "answers-2.npz") as stored:
        for name, method in (("probabilities", fitted.predict_proba), ("familiarity", fitted.familiarity)):
            expected = stored[f"unequal shots/{class_balance}/False/together/{name}"]
            np.testing.assert_allclose(method(queries[0]), expected, atol=1e-4)


@given(st.integers(0, 100), st.integers(-200, 200))
def test_the_scale_of_each_vector_changes_nothing(seed, power):
    def scaled(vectors):
        return vectors * 10.0**power * np.random.default_rng(seed).uniform(0.01, 100, (len(vectors), 1))

    expected = MCTClassifier().fit(EXAMPLES, LABELS).predict_proba(QUERIES)
    actual = MCTClassifier().fit(scaled(np.float64(EXAMPLES)), LABELS).predict_proba(scaled(np.float64(QUERIES)))
    np.testing.assert_allclose(actual, expected, atol=1e-4)


@pytest.mark.parametrize(
    "names",
    [
        ["10", "2", "猫"],
        [10, 2, -3],
        [b"a", b"b", b"c"],
        [1, "1", 2.5],
        [("a", 1), ("a", 2), ("b", 1)],
        [0.5, 1.5, "x"],
        list(Colour),
        list(enum.Enum("Animal", {"CAT": "cat", "DOG": "dog", "FOX": "fox"}, type=str)),
        list(enum.IntEnum("Size", "S M L")),
        list(map(frozenset, "abc")),
        [np.int64(0), np.int64(1), 2],
        [datetime.date(2026, 1, day) for day in (3, 2, 1)],
    ],
    ids=lambda names: type(names[0]).__name__,
)
def test_labels_come_back_as_they_were_given(names):
    fitted = MCTClassifier().fit(EXAMPLES, [names[label] for label in LABELS])
    expected = [names[label] for label in MCTClassifier().fit(EXAMPLES, LABELS).predict(QUERIES)]
    assert fitted.predict(QUERIES).tolist() == expected
    assert isinstance(names[0], np.generic) or set(map(type, fitted.classes_.tolist())) == set(map(type, names))
    assert fitted.classes_[fitted.predict_proba(QUERIES).argmax(axis=1)].tolist() == expected
    assert fitted.score(QUERIES, [names[label] for label in TRUTH]) > 0.9


def test_it_works_in_pipelines_searches_clones_and_pickles():
    frame, names = pd.DataFrame(QUERIES).add_prefix("x"), pd.Series(list("abc"), dtype="category")[TRUTH]
    assert cross_val_score(make_pipeline(StandardScaler(), MCTClassifier()), frame, names, cv=3).mean() > 0.9
    assert GridSearchCV(MCTClassifier(), {"steps": [0, 2]}, cv=2).fit(QUERIES, TRUTH).best_score_ > 0.9
    fitted = MCTClassifier(steps=3).fit(EXAMPLES, LABELS)
    for copy in (pickle.loads(pickle.dumps(fitted)), clone(fitted).fit(EXAMPLES, LABELS)):
        np.testing.assert_array_equal(copy.predict_proba(QUERIES), fitted.predict_proba(QUERIES))


@pytest.mark.parametrize(("value", "message"), [(np.nan, "NaN.*: 4"), (np.inf, "infinity.*: 4"), (0, "all zero.*: 4")])
def test_a_vector_without_a_direction_is_named(value, message):
    bad = np.where(np.arange(6)[:, None] == 4, value, EXAMPLES)
    with pytest.raises(InputError, match=message):
        MCTClassifier().fit(bad, LABELS)
    with pytest.raises(InputError, match=message):
        MCTClassifier().fit(EXAMPLES, LABELS).familiarity(bad)


def test_two_features_get_the_papers_inference_and_a_warning():
    points, labels = make_blobs(300, random_state=0)
    points -= points.mean(axis=0)
    with pytest.warns(InputWarning, match="only 2 features"):
        assert MCTClassifier().fit(points[:150], labels[:150]).score(points[150:], labels[150:]) > 0.85


@pytest.mark.parametrize("steps", [0, 10])
def test_the_order_of_embeddings_changes_not_even_the_rounding(steps):
    fitted = MCTClassifier(steps=steps).fit(EXAMPLES, LABELS)
    np.testing.assert_array_equal(fitted.predict_proba(QUERIES[::-1])[::-1], fitted.predict_proba(QUERIES))


@pytest.mark.filterwarnings("ignore:X has only")
def test_a_zero_among_a_few_counts_is_only_a_warning_but_among_quantized_embeddings_an_error():
    with pytest.warns(InputWarning, match="all zero.*: 0"):
        assert MCTClassifier().fit([[1, 0], [0, 1]], ["a", "b"]).predict_proba([[0, 0]]).round(3).tolist() == [
            [0.5, 0.5]
        ]
    with pytest.raises(InputError, match="all zero"):
        MCTClassifier().fit(EXAMPLES, LABELS).predict(np.zeros((1, 128), np.int8))


@pytest.fixture(scope="module")
def hard_task():
    """One example of each class, 90 unlabeled rows with their true labels, and 60 later queries with theirs."""
    draw = Domain(seed=1, apart=0.3)
    truth = np.arange(90) % 3
    return draw(np.arange(3))[0], draw(truth)[0], truth, draw(truth[:60])[0], truth[:60]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("names", [[0, 1, 2], [3.0, 1.0, 2.0], ["cat", "dog", "fox"]])
def test_rows_labeled_minus_one_are_unlabeled_and_join_each_batch(hard_task, names):
    examples, unlabeled, _, queries, _ = hard_task
    plain = MCTClassifier().fit(examples, names)
    fitted = MCTClassifier().fit(np.vstack([unlabeled, examples]), [-1] * len(unlabeled) + names)

    assert fitted.classes_.tolist() == sorted(names)
    assert fitted.transduction_.tolist() == [*plain.predict(unlabeled), *names]
    batch = np.vstack([queries[:2], unlabeled])
    for copy in (fitted, pickle.loads(pickle.dumps(fitted))):
        np.testing.assert_allclose(copy.predict_proba(queries[:2]), plain.predict_proba(batch)[:2], atol=1e-4)
        np.testing.assert_allclose(copy.familiarity(queries[:2]), plain.familiarity(batch)[:2], atol=1e-4)


def test_without_steps_unlabeled_rows_still_help_and_each_row_stands_alone(hard_task):
    examples, unlabeled, _, queries, truth = hard_task
    fitted = MCTClassifier(steps=0).fit(np.vstack([examples, unlabeled]), [0, 1, 2] + [-1] * len(unlabeled))
    assert fitted.score(queries, truth) > MCTClassifier(steps=0).fit(examples, [0, 1, 2]).score(queries, truth)
    np.testing.assert_allclose(fitted.predict_proba(queries[:1]), fitted.predict_proba(queries)[:1], atol=1e-5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "labels", [[-1, -1, -1, -1, -1, 1], [-1, -1, -1, -1, -2, 2], ["-1"] * 4 + ["a", "b"], [-1] * 6]
)
def test_minus_one_stays_a_class_where_it_looks_like_one(labels):
    assert MCTClassifier().fit(EXAMPLES, labels).classes_.tolist() == sorted(set(labels))


def test_a_doubtful_minus_one_brings_a_warning():
    with pytest.warns(InputWarning, match="-1 is taken for a class"):
        assert MCTClassifier().fit(EXAMPLES, [-1, -1, 0, 0, 1, 1]).classes_.tolist() == [-1, 0, 1]
    with pytest.warns(InputWarning, match="-1 is taken to mean that a row has no label"):
        assert MCTClassifier().fit(EXAMPLES, [-1, -1, -1, 0, 1, 1]).classes_.tolist() == [0, 1]


def test_the_rows_of_a_group_count_as_their_mean():
    means = EXAMPLES.reshape(3, 2, -1).mean(axis=1)
    expected = MCTClassifier().fit(np.vstack([means[:2], EXAMPLES[4:]]), [0, 1, 2, 2]).predict_proba(QUERIES)
    # The first group spans two classes, which stay apart. A missing group joins no rows.
    fitted = MCTClassifier().fit(EXAMPLES, LABELS, groups=["a", "a", "a", "a", np.nan, np.nan])
    np.testing.assert_allclose(fitted.predict_proba(QUERIES), expected, atol=1e-4)
    with pytest.raises(InputError, match="for each of the 6 rows"):
        MCTClassifier().fit(EXAMPLES, LABELS, groups=[1, 2])


def test_the_unlabeled_rows_of_a_group_share_their_label():
    # The first row is put into the group of another class, whose label it must then get.
    groups = [1, *TRUTH[1:]]
    labels = [-1] * len(QUERIES) + LABELS.tolist()
    fitted = MCTClassifier().fit(np.vstack([QUERIES, EXAMPLES]), labels, groups=groups + [None] * len(EXAMPLES))
    assert fitted.transduction_.tolist() == [*groups, *LABELS]


@pytest.mark.parametrize(("class_balance", "series"), [("estimated", 1), ("uniform", 0)])
def test_predict_makes_no_updates_for_the_familiarity(class_balance, series, monkeypatch):
    run_updates = mock.Mock(wraps=updates.run_updates)
    monkeypatch.setattr(updates, "run_updates", run_updates)
    MCTClassifier(class_balance=class_balance).fit(EXAMPLES, LABELS).predict(QUERIES)
    assert run_updates.call_count == series


@pytest.mark.parametrize("class_balance", ["estimated", "uniform"])
def test_a_weight_sets_how_much_a_wrong_example_misleads(class_balance):
    draw = Domain(apart=0.3)
    examples, queries = draw([0, 0, 1, 1, 1, 1])[0], draw([1] * 30)[0]
    wrong_labels = [0, 0, 1, 1, 0, 0]

    def probabilities(rows=6, **fit):
        estimator = MCTClassifier(steps=0, class_balance=class_balance)
        return estimator.fit(examples[:rows], wrong_labels[:rows], **fit).predict_proba(queries)[:, 1]

    none, little, full = (probabilities(sample_weight=[1, 1, 1, 1, weight, weight]) for weight in (0, 0.2, 1))
    np.testing.assert_array_equal(none, probabilities(rows=4))
    np.testing.assert_array_equal(full, probabilities())
    assert min(none.mean(), little.mean()) > full.mean() + 0.02
    # Only the ratios within a class count, and a group has the mean weight of its rows.
    np.testing.assert_allclose(probabilities(sample_weight=[0.5, 0.5, 0.1, 0.1, 0.1, 0.1]), little, atol=1e-5)
    uneven, even = ([1, 1, 1, 1, *pair] for pair in ([0.1, 0.5], [0.3, 0.3]))
    grouped = [probabilities(sample_weight=weights, groups=[*"abcdee"]) for weights in (uneven, even)]
    np.testing.assert_allclose(*grouped, atol=1e-5)


def test_weights_that_are_bad_or_too_large_are_named():
    for weights, message in [([1, 1], "each of the 6"), ([-1] + [1] * 5, "0 or more"), ([0] * 6, "zero for all")]:
        with pytest.raises(InputError, match=message):
            MCTClassifier().fit(EXAMPLES, LABELS, sample_weight=weights)
    with pytest.raises(InputError, match="NaN"):
        MCTClassifier().fit(EXAMPLES, LABELS, sample_weight=[np.nan] * 6)
    with pytest.warns(InputWarning, match="divide sample_weight"):
        MCTClassifier().fit(EXAMPLES, LABELS, sample_weight=[5, 1, 1, 1, 1, 1])


def test_an_upgraded_pickle_answers_as_a_new_estimator():
    examples, labels, queries = estimator_data()
    old = pickle.loads((STORED / "heads-1/fitted.pkl").read_bytes())
    expected = MCTClassifier(**old.get_params()).fit(examples, labels).predict_proba(queries)
    assert np.abs(old.predict_proba(queries) - expected).max() > 0.01
    np.testing.assert_allclose(old.upgrade().predict_proba(queries), expected, atol=1e-5)


def test_other_mistakes_are_named():
    with pytest.raises(InputError, match="has 5 features, but MCTClassifier is expecting 128"):
        MCTClassifier().fit(EXAMPLES, LABELS).predict(QUERIES[:, :5])
    for missing in (None, np.nan, pd.NA):
        with pytest.raises(InputError, match="no label: 5"):
            MCTClassifier().fit(EXAMPLES, [*"aabbc", missing])
    with pytest.raises(InputError, match="steps must be"):
        MCTClassifier(steps=-1).fit(EXAMPLES, LABELS)


@pytest.mark.slow
def test_it_loads_no_tensorflow():
    script = """
import sys, numpy, mct_tf
vectors = numpy.eye(4)
assert mct_tf.MCTClassifier().fit(vectors, list("abcd")).predict(vectors).tolist() == list("abcd")
assert not {"tensorflow", "keras"} & set(sys.modules)
"""
    result = python("-c", script)
    assert result.returncode == 0, result.stderr
