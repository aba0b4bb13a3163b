import numpy as np
import pytest
from equations import first
from scipy import stats
from truth import STOCK, problem_of

import sdelib
from sdelib import SDE, diagnose, exit_time, maximum, minimum, solve
from sdelib._engine.noise import PseudoRandom
from sdelib._engine.run import make_job, states

norm = stats.norm


@pytest.mark.parametrize("steps", [1, 5])
def test_for_a_brownian_motion_with_drift_any_grid_is_exact(steps):
    track = [maximum(first), exit_time(lambda x: 1 - x[0])]
    sde = SDE(0.0, F=lambda x: 0.5, g=lambda x: 2.0)
    high, tau = solve(sde, "euler", steps=steps, paths=100_000, track=track, rng=1).tracked.T
    reached = lambda b, t: norm.sf((b - t / 2) / 2 / t**0.5) + np.exp(b / 4) * norm.sf((b + t / 2) / 2 / t**0.5)
    assert stats.kstest(high, lambda b: 1 - reached(b, 1)).pvalue > 1e-3
    assert stats.kstest(tau[tau < 1], lambda t: reached(1, t) / reached(1, 1)).pvalue > 1e-3
    np.testing.assert_array_equal(tau < 1, high >= 1)


@pytest.mark.parametrize("rho", [0, 1])
def test_components_dip_together_as_far_as_they_move_together(rho):
    sde = SDE([0, 0], g=lambda x: 1.0, noise="diagonal", correlation=[[1, rho], [rho, 1]])
    lows = solve(sde, steps=1, paths=50_000, track=[minimum(first), minimum(lambda x: x[1])], rng=1).tracked
    assert np.corrcoef(lows.T)[0, 1] == pytest.approx(rho, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("stride", [2, 7, 130])
def test_a_coarse_path_has_the_law_of_its_own_grid(stride):
    """With one long step, additive noise under A, and watched numbers that are correlated."""
    sde = SDE([0.2, 0], A=[[-3, 1], [0, -1]], g=lambda x: 1.0, noise="diagonal", correlation=[[1, 0.6], [0.6, 1]])
    track = [minimum(first), maximum(first), exit_time(lambda x: [x[0] + 0.6, x[1] + 0.7])]
    problem, scheme, paths = (
        problem_of(sde, track=track),
        sdelib.SCHEMES["gbm_etd"],
        range(400_000 // (1 + stride // 20)),
    )
    alone = states(make_job(problem, (scheme, 1), source=PseudoRandom((1, 2))), paths, 1)[:, 0]
    paired = states(make_job(problem, (scheme, stride), (scheme, 1), source=PseudoRandom((3, 4))), paths, stride)[
        :, 0, 5:
    ]
    a, b = (np.hstack([x, (x[:, :, None] * x[:, None]).reshape(len(x), -1)]) for x in (alone, paired))
    assert stats.ttest_ind(a, b).pvalue.min() > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(
    "track, phi, beta",
    [
        ([minimum(first)], lambda x, low: low, 1.8),
        ([minimum(first), maximum(first)], lambda x, low, high: high - low, 1.3),
        ([exit_time(lambda x: [x[0] - 85, 120 - x[0]])], lambda x, tau: tau, 0.8),
    ],
)
def test_the_levels_are_coupled(track, phi, beta):
    assert diagnose(STOCK, phi, steps=[8, 16, 32, 64, 128], track=track, paths=100_000, rng=1).beta > beta
