"""The scheme that has no unit in it, and the substeps that it shares with gbm_strang."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import quad
from scipy.linalg import expm
from truth import brownian, ginzburg_landau, linear_moments, square

import sdelib
from sdelib import SDE, cubic_sde, solve

pytestmark = pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")  # The steps are large on purpose.
splittings = pytest.mark.parametrize("scheme", ["gbm_etd", "gbm_strang"])


def test_a_step_matches_plain_numpy():
    A, B, h = np.array([[-30.0, 2, 0], [1, -1, 0.5], [0, -2, 0.3]]), np.array([0.3, 0.1, -0.2]), 0.01
    F = lambda x: np.sin(x[::-1]) - x**3 + 1
    zero, I = np.zeros((3, 3)), np.eye(3)
    E, phi1, phi2 = np.split(expm(np.block([[A * h, I, zero], [zero, zero, I], [zero, zero, zero]]))[:3], 3, axis=1)

    def D(y):
        a = E @ y + h * phi1 @ F(y)
        return a + h * phi2 @ (F(a) - F(y))

    y, dW = np.array([0.5, -0.4, 0.8]), brownian(1, 10, 3, 0.2)
    final = solve(SDE(y, T=0.2, A=A, B=B, F=F, noise="diagonal"), "gbm_etd", dW=dW).final[0]
    for w in dW[0]:
        y = D(np.exp(B * w - B**2 * h) * D(y))
    np.testing.assert_allclose(final, y, rtol=1e-12)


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


@pytest.mark.parametrize("B", [0, 0.5])
def test_the_order_is_two_with_additive_noise(B):
    sde = SDE(1.0, A=-1, B=B, F=lambda x: -(x**3), g=lambda x: 0.7)
    exact = sdelib.kolmogorov_expectation(sde, square)
    coarse, fine = (sdelib.scheme_expectation(sde, square, "gbm_etd", steps=n, rtol=1e-7) - exact for n in (32, 64))
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.25)


@splittings
@pytest.mark.parametrize("power", [2, 3, 5])
def test_one_step_follows_a_superlinear_drift_from_any_start(power, scheme):
    x0 = np.geomspace(1e-2, 1e9, 300)
    exact = (x0 ** (1 - power) + power - 1) ** (1 / (1 - power))
    finals = [solve(SDE(x, F=lambda x: -(x**power)), scheme, steps=1).final.item() for x in x0[::6]]
    np.testing.assert_allclose(finals, exact[::6], rtol=0.06)


@pytest.mark.parametrize(
    "sde, limit",
    [(cubic_sde(x0=100), 0.1), (cubic_sde(20, x0=100), 0.1), (ginzburg_landau(4), 16**2), (ginzburg_landau(7), 49**2)],
)
def test_moments_are_bounded_at_a_step_of_a_quarter(sde, limit):
    assert (solve(sde, "gbm_etd", dt=1 / 4, paths=2000, rng=1).final ** 4).mean() < limit


@splittings
@pytest.mark.parametrize("steps", [1, 7, 200])
def test_total_mass_is_kept(scheme, steps):
    def F(x):
        infections = 0.5 * x[0] * x[1] / 1e4
        return [-infections, infections - 300 * x[1] + 900 * x[2], 300 * x[1] - 900 * x[2]]

    A, g = [[0, 0, 0.1], [0, 0, 0], [0, 0, -0.1]], lambda x: [0, 2, -2]
    result = solve(SDE([9000, 750, 250], T=20, A=A, F=F, g=g, noise="scalar"), scheme, steps=steps, paths=8, rng=1)
    assert result.final[:, 0].max() < 8000
    np.testing.assert_allclose(result.final.sum(axis=1), 1e4, rtol=1e-9)


@splittings
def test_a_component_without_drift_stays_where_it_is(scheme):
    final = solve(SDE([1e4, 1e4], F=lambda x: np.array([-x[0], 0.0])), scheme, steps=100).final[0]
    assert final[0] == pytest.approx(1e4 / np.e, rel=1e-5) and final[1] == 1e4


@given(st.lists(st.integers(-30, 30), min_size=3, max_size=3), st.sampled_from(["scalar", "diagonal"]))
def test_paths_are_the_same_in_any_units(exponents, noise):
    def final(unit, second):
        A = np.array([[-200, 3], [1, -1]]) * unit[:, None] / unit / second
        F = lambda x: unit * (5 - (x / unit) ** 3) / second
        g = lambda x: unit * np.array([9, 0.5]) / second**0.5
        sde = SDE(unit * [30, 0], T=second, A=A, F=F, g=g, noise=noise)
        return solve(sde, "gbm_etd", steps=5, paths=40, rng=1).final / unit

    scaled = final(2.0 ** np.array(exponents[:2]), 4.0 ** (exponents[2] // 2))
    np.testing.assert_allclose(scaled, final(np.ones(2), 1.0), rtol=1e-6, atol=1e-8)


def test_a_jump_in_the_drift_does_not_stall_the_substeps():
    assert abs(solve(SDE(1.0, T=2, F=lambda x: -np.sign(x)), "gbm_etd", steps=100).final.item()) < 0.02
    final = solve(SDE(0.0, T=10, F=lambda x: -np.sign(x), g=lambda x: 1), "gbm_etd", steps=500, paths=4000, rng=1).final
    assert abs(abs(final).mean() - 0.5) < 4 * stats.sem(abs(final[:, 0])) + 0.01  # Laplace's distribution.


def test_a_fast_linear_component_does_not_freeze_a_nonlinear_one():
    sde = SDE([100, 1], F=lambda x: [-(x[0] ** 3), -1e5 * (x[1] - 2)])
    np.testing.assert_allclose(solve(sde, steps=50).final[0], [0.5**0.5, 2], rtol=0.01)
