"""Coefficients that are not smooth, written as people write them."""

import math

import numpy as np
import pytest
import scipy.stats
from equations import first, timed

from sdelib import SDE, AccuracyWarning, ConvergenceWarning, expectation, integral, solve, weak_error

GUARDS = {
    "max": lambda r: np.sqrt(max(r, 0)),
    "abs": lambda r: abs(r) ** 0.5,
    "clip": lambda r: np.clip(r, 0, None) ** 0.5,
    "if": lambda r: math.sqrt(r) if r > 0 else 0.0,
    "a small number": lambda r: np.sqrt(np.maximum(r, 1e-14)),
    "a product": lambda r: np.sqrt(r * (r > 0)),
}


@pytest.mark.parametrize("wall, side", [(0, 1), (1 / 3, 1), (7, -1)])
@pytest.mark.parametrize("guard", GUARDS)
def test_a_guarded_root_is_a_root(guard, wall, side):
    """Feller's branching diffusion dies out with the probability e^-1."""
    sde = SDE(wall + side, T=2, g=lambda x: GUARDS[guard](side * (x[0] - wall)))
    run = solve(sde, steps=32, paths=20_000, rng=1)
    assert run.scheme == "gbm_walls"
    assert (abs(run.final - wall) < 1e-3).mean() == pytest.approx(np.exp(-1), abs=4 * 0.0034 + 0.005)


@pytest.mark.parametrize(
    "sde, scheme",
    [
        (SDE(0.0, F=lambda x: 1.0, g=lambda x: np.sqrt(abs(x))), "gbm_walls"),
        (SDE(np.ones(30), g=lambda x: np.sqrt(np.maximum(x, 0)), noise="diagonal"), "gbm_walls"),
        (SDE([9, 1], g=lambda x: [x[0] / 9, 1] * np.sqrt(np.maximum(x[[1, 1]], 0)), noise="diagonal"), "gbm_walls"),
        (SDE(1.0, g=lambda x: np.sqrt(1 + x * x)), "gbm_etd"),
        (SDE(1.0, g=lambda x: np.sqrt(x * x) / 2), "gbm_etd"),
        (SDE(1.0, g=lambda x: np.maximum(x, 0) / 2), "gbm_etd"),
    ],
)
@pytest.mark.parametrize("compile", [True, False])
def test_only_a_root_gets_the_scheme_for_one(sde, scheme, compile):
    assert solve(sde, steps=64, compile=compile, rng=1).scheme == scheme


@pytest.mark.parametrize("scheme", [None, "gbm_strang"])
@pytest.mark.parametrize(
    "g", [lambda x: 3 if x[0] > 0 else 1, lambda x: 2 + np.sign(x), lambda x: np.array([1, 3])[np.searchsorted([0], x)]]
)
def test_a_jump_in_g_leads_to_the_right_limit(g, scheme):
    """Keilson and Wellner's oscillating Brownian motion is positive with the probability 1 / (1 + 3)."""
    final = solve(SDE(0.0, g=g), scheme, steps=4096, paths=10_000, rng=1).final
    assert (final > 0).mean() == pytest.approx(1 / 4, abs=4 * 0.0043 + 0.006)


def test_a_jump_is_refused_in_stratonovichs_sense_only_where_its_own_noise_crosses_it():
    with pytest.raises(ValueError, match=r"g jumps near x=\[0.5\]"):
        solve(SDE(0.0, g=lambda x: np.where(x > 0.5, 2.0, 1.0), calculus="stratonovich"), steps=8)
    regimes = SDE([0, 0], g=lambda x: [1, 1 if x[0] < 0 else 3], noise="diagonal", calculus="stratonovich")
    assert expectation(regimes, lambda x: x[1] ** 2, rtol=0.03, rng=1).value == pytest.approx(5, rel=0.1)
    for g in (lambda x: np.where(abs(x) < 30, x / 5, 0), lambda x: np.where(x > 0, x / 5, 0)):
        result = expectation(SDE(1.0, g=g, calculus="stratonovich"), first, rtol=3e-3, rng=1)
        assert result.value == pytest.approx(np.exp(0.02), rel=0.01)


PULSES = {
    "a window": lambda t: 5e6 * (abs(t - 0.61) < 1e-7),
    "a bell": lambda t: np.exp(-(((t - 0.37) / 1e-6) ** 2)) / 1e-6 / np.pi**0.5,
    "a table": lambda t: np.interp(t, [0, 0.5123, 0.512301, 0.512302, 1], [0, 0, 1e6, 0, 0]),
    "a bolus": lambda t: 1e6 * np.exp(-1e6 * max(t - 0.2, 0)) * (t > 0.2),
    "at the start": lambda t: 1e7 * (t < 1e-7),
    "at the end": lambda t: 1e7 * (t > 1 - 1e-7),
    "daily": lambda t: 1e3 * ((365 * t + 0.4) % 1 < 1e-3),
    "at each crest": lambda t: 1e5 * (np.cos(20 * np.pi * (t - 0.013)) > np.cos(1e-5 * np.pi)),
    "on a wave": lambda t: 1e6 * (0.7 < t < 0.700001) + 30 * np.sin(2 * np.pi * t),
}


@pytest.mark.parametrize("name", PULSES)
def test_a_pulse_gets_steps_of_its_own_or_a_warning(name):
    sde = timed(1.0, F=lambda t, x: PULSES[name](t), g=lambda t, x: 0.1)
    assert expectation(sde, first, rng=1).value == pytest.approx(2, rel=0.035)
    with pytest.warns(AccuracyWarning, match="too long for a pulse"):
        solve(sde, steps=100)


def test_so_does_one_in_the_noise_in_an_integrand_or_between_times():
    on = lambda t: 0.4 < t < 0.400001
    noisy, forced = timed(0.0, g=lambda t, x: 1 + 999 * on(t)), timed(1.0, B=0.1, F=lambda t, x: -1e6 * x * on(t))
    assert expectation(noisy, lambda x: x @ x, rng=1).value == pytest.approx(2, rel=0.035)
    assert expectation(forced, first, times=[0.5, 0, 0.4], rng=1).value == pytest.approx([np.exp(-1), 1, 1], rel=0.035)
    track = [integral(lambda t, x: 1e6 * x[0] * on(t))]
    assert expectation(timed(1.0, B=0.1), lambda x, a: a, track=track, rng=1).value == pytest.approx(1, rel=0.035)
    with pytest.warns(AccuracyWarning, match="too long for a pulse"):
        weak_error(timed(1.0, F=lambda t, x: 1e6 * on(t) - x, B=0.1), first, "euler", steps=[8, 16, 32], rng=1)


@pytest.mark.parametrize("compile, width", [(True, 1e-6), (False, 3e-3)])
def test_so_does_one_that_acts_only_where_the_paths_go_later(compile, width):
    """A cull of what has grown beyond 2. It leaves e^-1 of the excess."""
    cull = lambda t, x: (3 < t < 3 + width) / width * np.maximum(x - 2, 0)
    sde = timed(0.0, T=4, F=lambda t, x: 1 - cull(t, x), g=lambda t, x: 1e-3)
    with pytest.warns(AccuracyWarning, match="too long for a pulse"):
        solve(sde, steps=100, compile=compile)
    if compile:
        assert expectation(sde, first, rng=1).value == pytest.approx(3 + np.exp(-1), rel=0.035)


@pytest.mark.parametrize("place", [0.0613, 0.613])
@pytest.mark.parametrize("tracked", [False, True])
def test_a_thin_zone_that_the_drift_passes_once_is_reported(place, tracked):
    zone = lambda x: 1e7 * (abs(x[0] - place) < 5e-8)
    sde = SDE([0, 1], F=lambda x: [1, 0 if tracked else zone(x)], g=lambda x: [0, 0.01], noise="diagonal")
    track = [integral(zone)] * tracked
    with pytest.warns(ConvergenceWarning, match="narrow feature"):
        expectation(sde, lambda x, *total: x[1] + sum(total), track=track, max_cost=1e7, rng=1)
    with pytest.warns(AccuracyWarning, match="narrow feature"):
        solve(sde, steps=100, track=track)


def test_an_occupation_time_needs_no_steps_as_short_as_its_window():
    """The local time of Brownian motion at zero has the mean sqrt(2 / pi)."""
    track = [integral(lambda x: 50 * (abs(x[0]) < 0.01))]
    result = expectation(SDE(0.0, g=lambda x: 1.0), lambda x, time: time, track=track, rtol=0.03, rng=1)
    assert result.value == pytest.approx((2 / np.pi) ** 0.5, rel=0.1)


def barrier(width):
    """Eight kT high."""
    return SDE(-0.6, F=lambda x: 4 / width**2 * x * np.exp(-((x / width) ** 2) / 2), g=lambda x: 1.0)


@pytest.mark.parametrize(
    "sde",
    [
        barrier(1e-3),
        SDE(-0.5, F=lambda x: np.where(abs(x - 0.2) < 1e-4, 4e4 * np.sign(x - 0.2), 0), g=lambda x: 1.0),
        SDE(-0.1, g=lambda x: 1 - 0.99 * np.exp(-((x / 1e-4) ** 2))),
    ],
    ids=["smooth", "with corners", "in the noise"],
)
def test_a_barrier_too_thin_to_resolve_is_reported(sde):
    with pytest.warns(ConvergenceWarning, match="narrow feature"):
        assert not expectation(sde, lambda x: x[0] > 0.2, atol=0.01, max_cost=1e7, rng=1).converged
    with pytest.warns(AccuracyWarning):
        solve(sde, steps=1000)


@pytest.mark.slow
@pytest.mark.parametrize("width", [0.03, 0.06, 0.1])
def test_a_wider_one_is_resolved(width):
    """The levels have a plateau at 0.03 to 0.06. A path gets over with a probability of about 1.5e-4 / width."""
    values = [expectation(barrier(width), lambda x: x[0] > 0, atol=3e-3, rng=seed).value for seed in range(6)]
    assert values == pytest.approx([1.5e-4 / width] * 6, abs=3.5 * 3e-3)


def test_a_fine_ripple_is_no_barrier():
    sde = SDE(0.0, F=lambda x: np.sin(1e3 * x), g=lambda x: 1.0)
    assert scipy.stats.kstest(solve(sde, steps=100, paths=2000, rng=1).final[:, 0], "norm").pvalue > 1e-3


@pytest.mark.filterwarnings("ignore::sdelib.PerformanceWarning")
def test_a_function_that_draws_random_numbers_has_no_features():
    rng = np.random.default_rng(0)
    wobble = lambda t, x: 1 + 1e-3 * rng.standard_cauchy()
    sde = SDE(0.0, F=wobble, g=lambda t, x: 1 + 0.01 * rng.random(), time_dependent=True)
    assert solve(sde, steps=64, paths=200, rng=1).final.mean() == pytest.approx(1, abs=0.3)
