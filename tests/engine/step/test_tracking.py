from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from equations import first, timed
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from scipy.integrate import dblquad
from truth import STOCK, call

import sdelib
from sdelib import SDE, exit_time, expectation, integral, maximum, minimum, solve

norm, DISCOUNT = stats.norm, np.exp(-0.05)
BROWNIAN = SDE(0.0, g=lambda x: 1.0)


def walker(d, T=1.0):
    return SDE(np.zeros(d), T=T, g=lambda x: 1.0, noise="diagonal")


def itself(x, value):
    return value


def escape_time():
    """From x = -1 to 0 under dX = (X - X^3) dt + dW, by Pontryagin's formula."""
    return 2 * dblquad(lambda z, y: np.exp((y**4 - z**4) / 2 - y * y + z * z), -1, 0, -5, lambda y: y)[0]


PROBLEMS = {  # The equation, phi, what it tracks, the exact mean, and atol.
    "lookback": (STOCK, lambda x, low: DISCOUNT * (x[0] - low), [minimum(first)], 17.216802, 0.03),
    "barrier": (STOCK, lambda x, tau: call(x) * (tau == 1), [exit_time(lambda x: x[0] - 85)], 9.949270, 0.03),
    "Asian": (SDE(2, A=0.05, B=0.5), lambda x, a: DISCOUNT * max(a - 2, 0), [integral(first)], 0.246416, 6e-4),
    "cube": (walker(3), itself, [exit_time(lambda x: [1 - x, 1 + x])], 0.435930, 2e-3),
    "ball": (walker(3, 5), itself, [exit_time(lambda x: 1 - np.linalg.norm(x))], 1 / 3, 5e-3),
    "squared range": (BROWNIAN, lambda x, a, b: (b - a) ** 2, [minimum(first), maximum(first)], 4 * np.log(2), 0.01),
    "Cameron and Martin": (
        BROWNIAN,
        lambda x, area: np.exp(-area),
        [integral(lambda x: x @ x)],
        np.cosh(2**0.5) ** -0.5,
        1e-3,
    ),
    "double well": (
        SDE(-1.0, T=30, F=lambda x: x - x**3, g=lambda x: 1.0),
        itself,
        [exit_time(lambda x: -x[0])],
        escape_time(),
        0.03,
    ),
    "moving wall": (
        timed(0.0, g=lambda t, x: 1.0),
        lambda x, tau: tau < 1,
        [exit_time(lambda t, x: 1 + t / 2 - x[0])],
        norm.cdf(-1.5) + norm.cdf(-0.5) / np.e,
        3e-3,
    ),
    "extinction": (SDE(0.5, g=np.sqrt, bounds=(0, None)), lambda x, tau: tau < 1, [exit_time(first)], 1 / np.e, 0.01),
    "no noise": (SDE(1.0, A=-1), itself, [exit_time(lambda x: x[0] - 0.5)], np.log(2), 1e-5),
}


@pytest.mark.slow
@pytest.mark.parametrize("method", ["mlmc", "mlqmc"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_known_values(name, method):
    sde, phi, track, exact, atol = PROBLEMS[name]
    result = expectation(sde, phi, track=track, method=method, atol=atol, rng=1)
    assert result.converged and result.value == pytest.approx(exact, abs=3 * atol)


@pytest.mark.slow
def test_the_error_over_many_seeds_is_within_the_tolerance():
    sde, phi, track, exact, _ = PROBLEMS["barrier"]
    errors = [expectation(sde, phi, track=track, atol=0.1, rng=seed).value - exact for seed in range(60)]
    assert np.sqrt(np.mean(np.square(errors))) < 0.11


def test_along_the_way_each_quantity_is_that_of_the_path_so_far():
    t, track = np.array([0, 0.1, 1 / np.pi, 1]), [maximum(first), integral(lambda x: x @ x), exit_time(lambda x: 1 - x)]
    phi = lambda x, high, area, tau: [high, area, tau < 1]
    result = expectation(BROWNIAN, phi, track=track, times=t, atol=3e-3, rng=1)
    exact = np.transpose([np.sqrt(2 * t / np.pi), t * t / 2, 2 * norm.sf(1 / np.sqrt(t + 1e-9))])
    np.testing.assert_allclose(result.value, exact, atol=0.01)


def test_a_path_that_starts_outside_leaves_at_once_and_one_that_stays_inside_shows_T():
    track = [exit_time(lambda x: x[0] - 100), exit_time(lambda x: [x[0], np.inf])]
    run = solve(SDE(100, T=0.7, B=0.2), steps=49, paths=100, track=track, rng=1)
    assert (run.tracked == [0, 0.7]).all() and run.final.std() > 1


@given(st.integers(1, 9), st.integers(0, 999))
@pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")
def test_extremes_enclose_the_grid_and_are_values_that_f_can_take(steps, seed):
    f = lambda x: np.sin(3 * x[0])
    run = solve(BROWNIAN, "euler", steps=steps, paths=64, save_every=1, track=[minimum(f), maximum(f)], rng=seed)
    (low, high), grid = run.tracked.T, np.sin(3 * run.x[..., 0])
    assert (low <= grid.min(axis=1) + 1e-15).all() and (high >= grid.max(axis=1) - 1e-15).all()
    assert low.min() >= -1 and high.max() <= 1


@pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")
@pytest.mark.parametrize("scheme", [*sdelib.SCHEMES, sdelib.Scheme(lambda s, y: y + s.noise(y), name="own")])
def test_tracking_changes_no_path_and_python_agrees(scheme):
    sde = SDE([1, 0], A=[[-1, 1], [0, -2]], F=lambda x: -(x**3), g=lambda x: [np.cos(x[0]), 0.5], noise="diagonal")
    track, options = [integral(np.sum), minimum(np.linalg.norm), exit_time(lambda x: x + 0.2)], {"steps": 8, "rng": 1}
    run = solve(sde, scheme, track=track, paths=8, **options)
    np.testing.assert_array_equal(run.final, solve(sde, scheme, paths=8, **options).final)
    plain = solve(sde, scheme, track=track, paths=8, compile=False, **options)
    np.testing.assert_allclose(plain.tracked, run.tracked, atol=1e-7)


def test_neither_workers_nor_neighbours_change_a_bit():
    sde, phi, track, *_ = PROBLEMS["cube"]
    with ThreadPoolExecutor(2) as pool:
        ways = {"workers": 1}, {"workers": 3}, {"executor": pool}
        assert len({expectation(sde, phi, track=track, rng=1, **way).value for way in ways}) == 1
    few, many = (solve(sde, steps=9, paths=n, track=track, rng=1).tracked for n in (3, 1000))
    np.testing.assert_array_equal(few, many[:3])


def test_a_function_that_fails_on_the_way_marks_its_path():
    for quantity in (integral, minimum, exit_time):
        with pytest.warns(sdelib.DivergenceWarning):
            track = [quantity(lambda x: 1 + np.sqrt(x[0] + 1))]
            run = solve(BROWNIAN, steps=16, paths=200, save_every=1, track=track, rng=1)
        assert run.diverged[(run.x < -1).any(axis=(1, 2))].all() and not run.diverged.all()


def test_a_function_that_needs_python_says_so():
    with pytest.warns(sdelib.PerformanceWarning, match=r"track\[0\].f"):
        run = solve(SDE(1.0, A=-1), steps=200, track=[integral(lambda x: special.spence(x[0]) * 0 + x[0])])
    assert run.tracked[0, 0] == pytest.approx(1 - 1 / np.e, rel=1e-5)


def test_solve_warns_if_the_path_between_its_steps_is_out_of_reach():
    fast, options = SDE(0.0, A=-1000, g=lambda x: 1.0), {"track": [maximum(first)], "rng": 1}
    with pytest.warns(sdelib.AccuracyWarning, match=r"stiffness.*tracked\[0\]"):
        solve(fast, steps=100, **options)
    assert solve(fast, steps=4000, **options).tracked[0, 0] < 0.13


@pytest.mark.slow
def test_weak_error_takes_track_and_the_bridge_adds_little_to_it():
    sde, phi, track, exact, _ = PROBLEMS["lookback"]
    curve = sdelib.weak_error(sde, phi, "euler", steps=[8, 16, 32], track=track, rng=1)
    assert curve.order == pytest.approx(1, abs=0.2)
    coarse = sdelib.diagnose(sde, phi, "gbm", steps=[2], track=track, paths=10**6, rng=1)
    assert coarse.mean[0] == pytest.approx(exact, abs=0.07)  # With the noise held at the middle, the bias is 0.6.


def test_a_minimum_and_an_exit_agree_on_every_path():
    track = [minimum(first), exit_time(lambda x: x[0] - 85)]
    low, tau = solve(STOCK, steps=3, paths=100_000, track=track, rng=1).tracked.T
    np.testing.assert_array_equal(low <= 85, tau < 1)
