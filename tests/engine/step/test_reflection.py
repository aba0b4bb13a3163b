import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr
from truth import problem_of

import sdelib
from benchmarks.walls import ORDERS, weak_order
from sdelib import SDE, diagnose, expectation, maximum, minimum, solve
from sdelib._multilevel.levels import weak_order as declared_order


def one(x):
    return 1.0


def reflected(x0, bounds=(0, None), **terms):
    return SDE(x0, bounds=bounds, reflect=True, **terms)


@pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")
@pytest.mark.parametrize("scheme", ["euler", "gbm_etd", "implicit_euler"])
@pytest.mark.parametrize("side", [1, -1])
def test_one_wall_and_constant_coefficients_are_exact_in_one_step(scheme, side):
    """Harrison's law of reflected Brownian motion, from 0.3 with the drift -1."""
    sde = reflected(0.3 * side, (0, None)[::side], F=lambda x: -side, g=one)
    x = side * solve(sde, scheme, steps=1, paths=50_000, rng=1).final[:, 0]
    assert stats.kstest(x, lambda y: ndtr(y + 0.7) - np.exp(-2 * y) * ndtr(0.7 - y)).pvalue > 1e-3


@pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")
@settings(max_examples=10)
@given(st.sampled_from(sorted(sdelib.SCHEMES)), st.floats(0.01, 30), st.integers(1, 9), st.integers(0, 99))
def test_no_step_however_long_leaves_a_path_outside_or_on_a_wall(scheme, noise, steps, seed):
    sde = reflected([1, 2], ([1, 0], [3, 2]), F=np.cos, g=lambda x: noise, noise="diagonal")
    x = solve(sde, scheme, steps=steps, paths=64, save_every=1, rng=seed).x[:, 1:]
    assert ((x > [1, 0]) & (x < [3, 2])).all()


def test_a_minimum_is_on_the_wall_when_the_path_has_been():
    track = [minimum(lambda x: x[0]), maximum(lambda x: x[0])]
    run = solve(reflected(1.0, g=one), steps=3, paths=40_000, track=track, rng=1)
    free = solve(SDE(1.0, g=one), steps=3, paths=40_000, track=track, rng=1)
    assert run.final == pytest.approx(free.final - np.minimum(free.tracked[:, :1], 0))
    assert (run.tracked[:, 0] == 0).mean() == pytest.approx(2 * ndtr(-1), abs=0.01)
    assert (run.tracked[:, 1] >= run.final[:, 0]).all()


def test_the_grids_stay_coupled_in_a_corner_of_many_walls():
    sde = reflected(np.zeros(12), F=np.negative, g=one, noise="diagonal")
    table = diagnose(sde, np.sum, "gbm_etd", steps=[8, 16, 32, 64], paths=4000, rng=1)
    assert table.beta > 1.7 and table.consistency.max() < 1


def test_the_levels_telescope_where_correlated_walls_meet():
    sde = reflected([0, 0, 0], g=one, noise="diagonal", correlation=[[1, 0.8, 0], [0.8, 1, 0], [0, 0, 1]])
    table = diagnose(sde, np.prod, "euler", steps=[1, 2, 4], paths=200_000, rng=1)
    assert table.consistency.max() < 1
    assert declared_order(problem_of(sde), sdelib.SCHEMES["euler"]) == 0.5


def test_a_state_without_noise_leaves_the_wall_as_soon_as_the_drift_turns():
    for g in (None, lambda t, x: 1e-4 * np.sqrt(x)):
        tank = reflected(1.0, T=2 * np.pi, F=lambda t, x: -2 * np.sin(t), g=g, time_dependent=True)
        assert solve(tank, "euler", steps=1000, rng=1).final.item() == pytest.approx(4, abs=0.02)


def test_a_kept_run_is_replayed():
    sde = reflected(0.1, g=one)
    run = solve(sde, steps=10, paths=5, keep_noise=True, rng=1)
    assert np.array_equal(solve(sde, dW=run.dW).final, run.final)


def test_solve_warns_of_steps_that_a_fast_component_at_a_wall_cannot_bear():
    with pytest.warns(sdelib.AccuracyWarning):
        solve(reflected(0.0, A=-1e3, g=lambda x: 30.0), steps=100, rng=1)


@pytest.mark.parametrize("bounds", [None, (None, np.inf)])
def test_there_must_be_a_wall(bounds):
    with pytest.raises(ValueError, match="reflect=True needs a finite wall"):
        reflected(0.0, bounds)


@pytest.mark.parametrize("solver", [sdelib.kolmogorov_expectation, sdelib.scheme_expectation])
def test_the_exact_solvers_refuse(solver):
    with pytest.raises(ValueError, match="do not reflect"):
        solver(reflected(0.0, g=one), np.sum, **{"steps": 4} if solver is sdelib.scheme_expectation else {})


_k = np.pi * np.arange(1, 99, 2)
MEANS = {
    "a cosine series": (
        reflected(0.2, (0, 1), g=lambda x: 0.5),
        np.sum,
        0.5 - (4 / _k**2 * np.cos(0.2 * _k) * np.exp(-(_k**2) / 8)).sum(),
    ),
    "sediment in SI units": (
        reflected(5e-6, (0, 1e-5), T=3600, F=lambda x: -1e-7, g=lambda x: 1e-6),
        np.sum,
        1e-5 * (0.5 - 1 / np.expm1(2)),
    ),
    "noise that depends on the state": (reflected(0.5, (0, 1), T=5, g=lambda x: 1 + x), np.sum, 2 * np.log(2) - 1),
    "a target zone": (reflected(1.5, (1, 2), T=30, B=0.5), np.sum, 2 * np.log(2)),
    "Stratonovich": (
        reflected(1.5, (1, 2), T=30, g=lambda x: x / 2, calculus="stratonovich"),
        np.sum,
        1 / np.log(2),
    ),
    "a well-mixed tracer stays so": (
        reflected(stats.uniform(), (0, 1), F=lambda z: 1 - 2 * z, g=lambda z: np.sqrt(2 * z * (1 - z) + 0.02)),
        np.square,
        1 / 3,
    ),
    "a corner": (reflected([0, 0], g=one, noise="diagonal"), np.prod, 2 / np.pi),
    "a correlated companion": (
        reflected([0, 0], ([0, None], None), g=one, noise="diagonal", correlation=[[1, 0.7], [0.7, 1]]),
        np.prod,
        0.35,
    ),
    "noise that has a root only at first": (
        reflected(0.0, T=2, g=lambda t, x: np.where(t > 1, 1.0, np.sqrt(x)), time_dependent=True),
        np.sum,
        np.sqrt(2 / np.pi),
    ),
    "a root needs no push": (
        reflected(0.04, F=lambda x: 2 * (0.05 - x), g=lambda x: 0.8 * np.sqrt(x)),
        np.sum,
        0.05 - 0.01 * np.exp(-2),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("method", ["mlmc", "mlqmc"])
@pytest.mark.parametrize("name", MEANS)
def test_means(name, method):
    sde, phi, exact = MEANS[name]
    result = expectation(sde, phi, method=method, rtol=0.01, rng=1)
    assert result.converged and result.value == pytest.approx(exact, rel=0.035)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["Reflected: Ornstein–Uhlenbeck at one wall", "Stopped: an integral of x² within (0, 1)"]
)
def test_the_weak_order_is_at_least_one(name):
    measured = weak_order(*ORDERS[name], paths=500_000)
    assert measured["order"] > 1 - 2 * measured["order_stderr"] > 0.6
