"""Checks the shortcuts by which the legacy head's features are computed against the direct way."""

import re

import numpy as np
import pytest

from mct_tf.heads.common.linear_algebra import dominant_directions, reduce_dimensions
from mct_tf.heads.common.similarity import DISTANCE_FLOOR
from mct_tf.heads.legacy.network import FEATURE_NAMES
from mct_tf.heads.legacy.query_batch import prepare_batch
from mct_tf.heads.legacy.support_statistics import support_statistics
from mct_tf.heads.legacy.top_classes import TopClasses
from mct_tf.heads.legacy.update_features import class_totals, update_features
from mct_tf.utils.arrays import xp
from mct_tf.utils.arrays.unit_vectors import MAX_DIMENSIONS, normalize_embeddings
from tests.helpers import CHECKOUT

wide_and_tall = pytest.mark.parametrize("shape", [(5, 12), (30, 4), (150, 200)])


def normal(*shape):
    return np.random.default_rng(0).normal(size=shape).astype(np.float32)


@wide_and_tall
def test_reduced_vectors_keep_their_inner_products_even_with_duplicates(shape):
    vectors = normal(*shape)[[0, *range(shape[0] - 1)]]
    reduced = reduce_dimensions(vectors)
    assert reduced.shape[1] == min(shape)
    np.testing.assert_allclose(reduced @ reduced.T, vectors @ vectors.T, atol=1e-4, rtol=1e-5)


@wide_and_tall
def test_the_dominant_directions_invert_the_shrunk_covariance(shape):
    deviations = normal(*shape)
    identity = np.eye(shape[1])
    ridge = DISTANCE_FLOOR + 0.1 * np.sum(deviations**2)
    directions = dominant_directions(deviations, 0.1)
    expected = ridge * np.linalg.inv(deviations.T @ deviations + ridge * identity)
    np.testing.assert_allclose(identity - directions.T @ directions, expected, atol=1e-5)


def test_projecting_long_embeddings_nearly_keeps_their_cosines():
    embeddings = np.abs(normal(2, 20, 3001))
    vectors = normalize_embeddings(embeddings)
    exact = xp.unit(embeddings)
    assert vectors.shape == (20, MAX_DIMENSIONS)
    assert np.abs(vectors @ vectors.T - np.mean(exact @ exact.swapaxes(1, 2), axis=0)).max() < 0.08


def test_a_querys_features_do_not_depend_on_its_own_weights():
    vectors = xp.unit(normal(20, 9))
    statistics = support_statistics(vectors[:3], np.eye(3, dtype="f"), np.ones(3, "f"))
    batch = prepare_batch(statistics, vectors.copy(), TopClasses())

    def features_at(weights):
        totals = class_totals(batch, weights)
        return xp.stack_features(update_features(batch, totals, batch.queries, TopClasses(), weights))

    weights = np.float32(np.random.default_rng(1).dirichlet(np.ones(4), 17))
    before = features_at(weights)
    after = features_at(np.concatenate([np.float32([[1, 0, 0, 0]]), weights[1:]]))
    # The last two features describe the class as a whole, and the weight itself.
    np.testing.assert_allclose(after[0, :, :-2], before[0, :, :-2], atol=1e-4)
    assert np.abs(after[1:, :, :-2] - before[1:, :, :-2]).max() > 0.1


def test_the_other_classes_are_treated_as_the_last_of_the_top_classes():
    logits = normal(6, 21)
    values = normal(6, 21, 2)[::-1]
    top = TopClasses.from_logits(logits)
    expected = values.copy()
    for row, columns in enumerate(np.argsort(-logits, axis=1)):
        expected[row, columns[16:]] = values[row, columns[15]]
    np.testing.assert_allclose(top.expand(top.select(values[..., 0]), 21), expected[..., 0], atol=1e-6)
    np.testing.assert_allclose(top.sum_expanded(top.select_vectors(values), 21), expected.sum(axis=0), atol=1e-5)


def test_every_feature_is_explained_where_it_is_defined():
    sources = "".join(file.read_text("utf-8") for file in (CHECKOUT / "mct_tf/heads/legacy").glob("*.py"))
    for names in FEATURE_NAMES.values():
        for name in names:
            assert re.search(rf"^    {name}: Array  # \S", sources, re.MULTILINE), name
