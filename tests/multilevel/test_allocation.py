from types import SimpleNamespace

import numpy as np
import pytest

from sdelib._multilevel.allocation import allocate

VARIANCE, COST = np.array([4.0, 1.0, 0.1]), np.array([1.0, 3.0, 6.0])


def level(variance, cost, unmet=0.0):
    return SimpleNamespace(variance=[variance], kurtosis=[0.0], unmet=[unmet], cost=cost, n=2)


def test_it_is_giles_for_one_sum_and_feasible_for_several():
    levels = list(map(level, VARIANCE, COST))
    giles = np.sqrt(VARIANCE / COST) * np.sqrt(VARIANCE * COST).sum() / 0.01**2
    np.testing.assert_allclose(allocate(levels, np.ones((1, 3)), np.array([0.01])), giles)
    weights, goal = np.triu(np.ones((3, 3))), np.array([0.01, 0.002, 1.0])
    np.testing.assert_allclose((weights @ (VARIANCE / allocate(levels, weights, goal)))[:2], goal[:2] ** 2, rtol=5e-3)


def test_a_level_that_has_met_nothing_gets_so_many_samples_that_three_would_not_matter():
    (n,) = allocate([level(0.0, 1.0, unmet=5.0)], np.ones((1, 1)), np.array([1e-4]))
    assert np.sqrt(3) * 5 / n == pytest.approx(1e-4, rel=0.01)
