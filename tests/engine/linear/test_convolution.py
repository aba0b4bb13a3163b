import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import quad
from truth import brownian, linear_moments, problem_of, square

import sdelib
from sdelib import SDE, solve
from sdelib._engine.run import make_ending, states

pytestmark = pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")


@given(st.integers(1, 4), st.integers(1, 3), st.floats(-2, 8), st.integers(1, 5), st.integers(0, 999))
def test_linear_systems_of_any_stiffness_have_their_exact_law_at_any_step(d, m, decades, steps, seed):
    rng = np.random.default_rng(seed)
    rates, mixing = 10 ** (decades * rng.random(d)), np.eye(d) + rng.normal(size=(d, d)) / 4
    A, x0 = mixing @ np.diag(-rates) @ np.linalg.inv(mixing), rng.normal(size=d)
    G, force = mixing @ (np.sqrt(rates)[:, None] * rng.normal(size=(d, m))), mixing @ rates
    mean, covariance = linear_moments(A, force, G, x0, 1.0)
    sde = SDE(x0, A=A, F=lambda x: force, g=lambda x: G, noise="general")
    final = solve(sde, "gbm_etd", steps=steps, paths=20_000, rng=seed).final
    spread = np.sqrt(covariance.diagonal())
    assert (abs(final.mean(axis=0) - mean) < 4.5 * spread / np.sqrt(20_000)).all()
    assert (abs(np.cov(final.T) - covariance) < 4.5 * np.outer(spread, spread) * np.sqrt(2 / 20_000)).all()


@pytest.mark.parametrize("steps", [[1, 2, 4], [2, 6, 30]])
@pytest.mark.parametrize("A", [np.diag([-1, -1e5]), [[0, 1], [-1e4, -3]]])
def test_the_convolution_is_coupled_exactly_between_levels(A, steps):
    sde = SDE([1, 0], A=A, F=lambda x: [0, 1], g=lambda x: [0.1, 30], noise="diagonal")
    table = sdelib.diagnose(sde, square, "gbm_etd", steps=steps, paths=500, rng=1)
    assert table.variance[0] > 1e-4 and (table.variance[1:] < 1e-20 * table.fine_variance[1:]).all()


def test_the_convolution_belongs_to_the_increments_that_other_schemes_see():
    sde = SDE([0, 0], A=np.diag([0, -5]), g=lambda x: 1, noise="scalar")
    final = solve(sde, "gbm_etd", steps=3, paths=20_000, rng=1).final
    np.testing.assert_allclose(final[:, 0], solve(sde, "euler", steps=3, paths=20_000, rng=1).final[:, 0], atol=1e-14)
    assert abs(final.prod(axis=1).mean() - (1 - np.exp(-5)) / 5) < 4 * stats.sem(final.prod(axis=1))


def test_given_increments_repeat_and_keep_the_fast_variance():
    sde, dW = SDE(0.0, A=-1e4, g=lambda x: 2e4**0.5), brownian(20_000, 2, 1)
    first, again = (solve(sde, "gbm_etd", dW=dW) for _ in range(2))
    np.testing.assert_array_equal(first.final, again.final)
    np.testing.assert_array_equal(first.final, solve(sde, "gbm_etd", dW=dW, rng=first.seed).final)
    assert first.final.var() == pytest.approx(1, abs=4 * 0.01)


def test_noise_that_changes_with_time_is_convolved_too():
    g = lambda t, x: np.array([2e3 * (1 + t), np.cos(3 * t)])
    sde = SDE([0, 0], A=np.diag([-2e6, -1]), g=g, noise="diagonal", time_dependent=True)
    exact = [4, quad(lambda t: np.exp(2 * t - 2) * np.cos(3 * t) ** 2, 0, 1)[0]]
    np.testing.assert_allclose(
        solve(sde, "gbm_etd", steps=64, paths=50_000, rng=1).final.var(axis=0), exact, rtol=0.035
    )


def test_many_independent_components_need_no_full_matrix():
    rates = np.geomspace(10, 1e6, 20_000)
    sde = SDE(0 * rates, A=scipy.sparse.diags_array(-rates), g=lambda x: np.sqrt(2 * rates), noise="diagonal")
    assert solve(sde, "gbm_etd", steps=2, paths=8, rng=1).final.var() == pytest.approx(1, abs=4 * 0.0036)


@pytest.mark.parametrize("coarse", [5, 2**53 + 1])
def test_the_coupling_is_exact_in_the_last_steps_of_any_grid(coarse):
    problem = problem_of(SDE(0.0, A=-float(coarse), g=lambda x: coarse**0.5))
    job = make_ending(problem, *((sdelib.SCHEMES["gbm_etd"], n) for n in (7 * coarse, coarse)), np.zeros((1, 1)), 4)
    fine, folded = states(job, range(32), job.steps)[:, -1].T
    assert fine.std() > 0.3
    np.testing.assert_allclose(fine, folded, atol=1e-12)
