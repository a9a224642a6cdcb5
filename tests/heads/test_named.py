"""The heads that read names, on generated embeddings whose names are the directions of their classes."""

import hypothesis
import numpy as np
import pytest
from hypothesis import strategies

from mct_tf import InputError
from mct_tf.classify.class_names import misfit_warning, seem_to_fit
from mct_tf.heads.interface import Answer
from mct_tf.heads.metrics import Cosine
from mct_tf.heads.named import network
from mct_tf.heads.named.head import Names
from mct_tf.heads.named.network import NameNetwork
from mct_tf.heads.named.prior import fit_name_prior, name_logits
from mct_tf.heads.settings import HeadSettings
from mct_tf.utils.arrays import xp
from tests.clusters import LENGTH, NETWORK, Domain

WAYS, NAME_NETWORK = 5, NameNetwork.from_bytes()
BALANCED = np.repeat(np.arange(WAYS), 15)


def names_of(domain, error=0.0, bias=0.0):
    """(WAYS, LENGTH + 1), whose logits have about the range of SigLIP2's."""
    directions = xp.unit(domain.centres[:WAYS] - domain.centres.mean(axis=0))
    directions = xp.unit(directions + error * domain.generator.normal(size=directions.shape) / LENGTH**0.5)
    return np.float32(np.column_stack([20 * directions, -12 + bias * domain.generator.normal(size=WAYS)]))


def answer(vectors, support, labels, queries, steps=10):
    names = None if vectors is None else Names(vectors, np.isin(range(WAYS), labels), NAME_NETWORK)
    head = HeadSettings(steps).head(Cosine(LENGTH), NETWORK, names)
    return head.predict_transductive(head.fit(support, np.array(labels, int), WAYS), queries)


def alone(vectors, queries, steps=10):
    return answer(vectors, queries[:, :0], [], queries, steps)


def accuracy(scores, labels):
    return np.mean(scores.argmax(axis=1) == labels)


def test_good_names_help_one_example_and_bad_ones_do_not_spoil_it():
    results = []
    for domain in (Domain(seed, apart=0.35, nuisance=0.7) for seed in range(20)):
        support, queries, good = domain(np.arange(WAYS)), domain(BALANCED), names_of(domain)
        kinds = None, good, names_of(domain, error=100), np.roll(good, 1, axis=0)
        results.append([accuracy(answer(each, support, range(WAYS), queries)[0], BALANCED) for each in kinds])
    off, good, meaningless, wrong = np.mean(results, axis=0)
    assert good > 0.98 and off < 0.8 and min(meaningless, wrong) > off - 0.06


def test_the_examples_show_which_names_are_valid():
    domain, labels = Domain(), np.repeat(np.arange(WAYS), 5)
    validity = fit_name_prior(names_of(domain)[[1, 0, 2, 3, 4]], domain(labels), labels).validity
    assert validity[:2].max() < 0.2 and validity[2:].min() > 0.8


@pytest.mark.parametrize(("labels", "gain"), [(BALANCED, 0.1), (np.zeros(60, int), -0.05)], ids=["balanced", "one"])
def test_a_mixed_batch_improves_on_the_names_own_answer_and_one_class_is_not_split(labels, gain):
    gains = []
    for domain in map(Domain, range(20)):
        queries, names = domain(labels), names_of(domain, error=1.5, bias=1.0)
        gains.append(accuracy(alone(names, queries)[0], labels) - accuracy(name_logits(queries, names), labels))
    assert np.mean(gains) >= gain


def test_names_that_say_nothing_are_found_out():
    domain = Domain()
    queries, good = domain(BALANCED), names_of(domain)
    alike = good.mean(axis=0) + 0.1 * names_of(domain, error=100)
    assert seem_to_fit(alone(good, queries)) and not seem_to_fit(alone(alike, queries))


def test_a_name_that_takes_every_photo_is_questioned():
    sure = Answer(np.tile([0.01, 0.99], (30, 1)), np.ones(30))
    assert "Nearly all photos got the class 'leaf'" in misfit_warning(sure, ["rust", "leaf"])


def test_wrong_names_do_not_reorder_the_classes_that_have_examples():
    domain, labels = Domain(), np.repeat([0, 1, 2], 5)
    result = answer(names_of(domain)[[1, 2, 0, 3, 4]], domain(labels), labels, domain(BALANCED))
    assert accuracy(result.probabilities, BALANCED) > 0.9


@hypothesis.given(strategies.integers(0, 999), strategies.sampled_from([0, 1, 3, WAYS]), strategies.integers(1, 30))
def test_the_order_of_queries_and_classes_changes_nothing(seed, labeled, count):
    domain = Domain(seed)
    names, labels = names_of(domain, error=1.0), np.arange(labeled)
    support, queries = domain(labels), domain(domain.generator.integers(WAYS, size=count))
    rows, classes = map(domain.generator.permutation, (count, WAYS))
    first = answer(names, support, labels, queries, 3)
    second = answer(names[classes], support, np.argsort(classes)[labels], queries[:, rows], 3)
    np.testing.assert_allclose(second.probabilities, first.probabilities[rows][:, classes], atol=2e-3)
    np.testing.assert_allclose(second.familiarity, first.familiarity[rows], atol=2e-3)
    np.testing.assert_allclose(first.probabilities.sum(axis=1), 1, atol=1e-5)


def test_a_lone_query_keeps_its_inductive_answer_and_copies_stay_finite():
    domain = Domain()
    names, query = names_of(domain), domain([2])
    np.testing.assert_allclose(alone(names, query)[0], alone(names, query, steps=0)[0], atol=1e-6)
    assert alone(names, query.repeat(20, axis=1)).probabilities.argmax(axis=1).tolist() == [2] * 20


def test_slices_change_nothing(monkeypatch):
    domain = Domain()
    names, queries = names_of(domain, error=1.0), domain(BALANCED)
    whole = alone(names, queries)
    monkeypatch.setattr("mct_tf.heads.common.slicing.MAX_PAIRS_PER_SLICE", 16 * 7)
    np.testing.assert_allclose(alone(names, queries).probabilities, whole.probabilities, atol=1e-4)


def test_a_damaged_or_newer_network_is_refused(monkeypatch):
    with pytest.raises(InputError, match="damaged"):
        NameNetwork.from_bytes(NAME_NETWORK.to_bytes()[:-99])
    with monkeypatch.context() as patch:
        patch.setattr(network, "FORMAT_VERSION", 99)
        newer = NAME_NETWORK.to_bytes()
    with pytest.raises(InputError, match="99"):
        NameNetwork.from_bytes(newer)
