"""Checks the shortcuts of the learned head's closed-form classifiers against the direct way."""

import numpy as np
import pytest

from mct_tf.heads.learned import neighbors, scores
from mct_tf.heads.learned.components import principal_components
from mct_tf.heads.learned.spaces import Spaces
from mct_tf.utils.arrays import xp

wide_and_tall = pytest.mark.parametrize("shape", [(1, 6), (5, 12), (30, 4)])


def unit_normal(*shape, seed=0):
    return xp.unit(np.random.default_rng(seed).normal(size=shape).astype(np.float32))


@wide_and_tall
def test_coordinates_keep_the_distances_to_the_reference_set(shape):
    reference = unit_normal(*shape)
    others = unit_normal(7, shape[1], seed=1)
    components, coordinates = principal_components(reference.copy())
    everything = np.vstack([reference, others])

    found = np.vstack([coordinates, components.coordinates(others)])[:, None] - coordinates
    expected = everything[:, None] - reference
    np.testing.assert_allclose(xp.squared_norm(found) * components.variance, xp.squared_norm(expected), atol=1e-4)
    assert components.shares.sum() == pytest.approx(1, abs=1e-3)


def test_leaving_an_image_out_equals_centring_and_summing_the_others():
    generator = np.random.default_rng(0)
    _, coordinates = principal_components(unit_normal(9, 5))
    weights = np.float32(generator.dirichlet(np.ones(3), 9))
    spaces = Spaces(weights=np.float32(generator.uniform(0.5, 2, (3, 1, 6))), noise=None)

    def comparison(members, member_weights, images):
        sums = scores.sum_classes(spaces, members, member_weights)
        return scores.compare(sums, images, spaces.squared_norms(images))

    found = scores.leave_out(comparison(coordinates, weights, coordinates), weights, count=np.float32(9))
    for row in range(9):
        others = np.delete(np.arange(9), row)
        moved = coordinates - coordinates[others].mean(axis=0)
        for field, expected in zip(found, comparison(moved[others], weights[others], moved[[row]]), strict=True):
            np.testing.assert_allclose(field[..., [row], :], expected, atol=1e-4)


def test_an_image_is_not_its_own_neighbor_and_blocks_keep_the_rows_right(monkeypatch):
    monkeypatch.setattr(neighbors, "MAX_SEARCHED_IMAGES", 40)
    coordinates = unit_normal(100, 8) * np.linspace(2, 1, 100, dtype=np.float32)[:, None]
    found = neighbors.neighbors_within(coordinates)
    assert (found.rows != np.arange(100)[:, None]).all()
    directions = neighbors.to_directions(coordinates)
    nearest_cosines = np.sum(directions * directions[found.rows[:, 0]], axis=1)
    np.testing.assert_allclose(found.log_distances[:, 0], neighbors.log_distance(1 - nearest_cosines), atol=1e-4)
