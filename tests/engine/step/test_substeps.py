"""The scheme that has no unit in it, and the substeps that it shares with gbm_strang."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from truth import ginzburg_landau

from sdelib import SDE, cubic_sde, solve

pytestmark = pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")
splittings = pytest.mark.parametrize("scheme", ["gbm_etd", "gbm_strang"])


@pytest.mark.slow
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


@pytest.mark.slow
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
