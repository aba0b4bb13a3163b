import math
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import quad
from scipy.special import ndtr

import sdelib
from sdelib import SDE, exit_time, expectation, integral, maximum, minimum, solve


def one(x):
    return 1.0


def stop(f):
    return exit_time(f, stop=True)


def passage_time(U, D, start, end, far):
    """The mean for dX = -U' dt + sqrt(2D) dW."""
    return quad(lambda y: quad(lambda z: np.exp((U(y) - U(z)) / D), far, y, limit=200)[0], start, end, limit=200)[0] / D


def close(values, exact, slack=0.0):
    return abs(values.mean() - exact) < 4 * values.std() / len(values) ** 0.5 + slack


UNIT = stop(lambda x: [x[0], 1 - x[0]])


@pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")
@pytest.mark.parametrize("scheme", sdelib.SCHEMES)
def test_a_path_is_the_free_one_until_its_exit_and_then_stays_on_the_wall(scheme):
    sde, wall = SDE(0.3, T=2, A=-0.5, F=np.cos, g=lambda x: 1 + x / 5), lambda x: 1 - x[0]
    stopped, free = (
        solve(sde, scheme, steps=200, paths=300, save_every=1, track=[exit_time(wall, stop=s)], rng=1)
        for s in (True, False)
    )
    running = stopped.t <= stopped.tracked
    assert 0.1 < (stopped.tracked == 2).mean() < 0.9 and stopped.tracked == pytest.approx(free.tracked)
    assert stopped.x[running] == pytest.approx(free.x[running]) and (stopped.x[~running] == 1).all()
    assert stopped.cost == running[:, :-1].sum()


def test_the_place_on_a_flat_wall_is_exact_in_one_step():
    """Less its part along the normal, the second component is an independent Brownian motion."""
    sde = SDE([0, 0], T=4, g=one, noise="diagonal", correlation=[[1, 0.6], [0.6, 1]])
    run = solve(sde, steps=1, paths=50_000, track=[stop(lambda x: 1 - x[0])], rng=1)
    (x, y), tau = run.final.T, run.tracked[:, 0]
    assert close(tau < 4, 2 * ndtr(-0.5)) and x[tau < 4] == pytest.approx(1, abs=1e-14)
    assert stats.kstest((y - 0.6 * x) / (0.8 * np.sqrt(tau)), "norm").pvalue > 1e-3


@settings(max_examples=5)
@given(st.floats(-8, 8), st.floats(0, 0.9), st.integers(0, 99))
def test_paths_end_on_a_curved_wall_in_any_units(digits, start, seed):
    radius = 10.0**digits
    sde = SDE([start * radius, 0], T=50, g=lambda x: radius, noise="diagonal")
    run = solve(sde, steps=5000, paths=200, track=[stop(lambda x: radius**2 - x @ x)], rng=seed)
    assert np.hypot(*run.final.T) == pytest.approx(radius, rel=1e-12)


def test_no_path_ends_beyond_a_corner():
    run = solve(
        SDE([0.9, 0.9], T=9, g=one, noise="diagonal"),
        steps=900,
        paths=5000,
        track=[stop(lambda x: [*x, *(1 - x)])],
        rng=1,
    )
    assert abs(run.final - 0.5).max(axis=1) == pytest.approx(0.5, abs=1e-14)
    assert close(run.final.prod(axis=1), 0.81)


def test_other_quantities_stand_still():
    others = [integral(one), maximum(lambda x: x[0]), minimum(lambda x: x[0])]
    others += [exit_time(lambda x: 0.5 - x[0]), exit_time(lambda x: 1.001 - x[0]), exit_time(lambda x: 1 - x[0])]
    run = solve(SDE(0.3, T=20, g=one), steps=10_000, paths=20_000, track=[UNIT, *others], rng=1)
    tau, time, top, bottom, half, beyond, same = run.tracked.T
    up = run.final[:, 0] == 1
    assert time == pytest.approx(tau) and close(tau, 0.21) and close(up, 0.3)
    assert (top[up] == 1).all() and (bottom[~up] == 0).all() and close(top, 0.3 - 0.3 * np.log(0.3))
    assert (
        np.array_equal(half < 20, top >= 0.5) and (beyond == 20).all() and np.array_equal(same, np.where(up, tau, 20))
    )


def test_the_first_of_two_stops_ends_the_path():
    walls = [stop(lambda x: x[0]), stop(lambda x: 1 - x[0])]
    run = solve(SDE(0.3, T=20, g=one), steps=2000, paths=10_000, track=walls, rng=1)
    assert np.array_equal(run.tracked < 20, run.final == [0, 1]) and close(run.final, 0.3)


def test_a_start_on_or_beyond_the_wall_stays_where_it_is():
    starts = [[-1.0], [0.0], [2.0]]
    run = solve(SDE(0.5, g=one), x0=starts, steps=9, track=[UNIT, integral(one), maximum(lambda x: x[0])], rng=1)
    assert run.final.tolist() == starts and run.tracked.tolist() == [[0, 0, x] for (x,) in starts]


def test_a_single_start_beyond_the_wall_is_refused_but_not_one_that_rounding_has_put_there():
    disc = stop(lambda x: 0.3 - x.sum())
    with pytest.raises(ValueError, match="x0 lies outside.*sign"):
        solve(SDE([0.1, 0.3], g=one, noise="diagonal"), steps=4, track=[disc])
    assert solve(SDE([0.1, 0.2], g=one, noise="diagonal"), steps=4, track=[disc]).tracked == 0
    with pytest.raises(TypeError, match="stop must be True or False"):
        exit_time(one, stop="no")


def test_a_stopped_path_calls_python_no_more():
    seen = []

    def F(t, x):
        seen.extend(x[: t % 1 == 0])  # The search for pulses looks between the steps too.
        return 1.0

    with pytest.warns(sdelib.PerformanceWarning):
        sde = SDE(0.0, T=1000, F=F, time_dependent=True)
        run = solve(sde, "euler", x0=[[0.0], [-500]], steps=1000, track=[stop(lambda t, x: 9.5 - x[0])])
    assert run.tracked[:, 0] == pytest.approx([9.5, 509.5]) and len(seen) > 500 > 10 * seen.count(9.5)


def test_a_path_that_blows_up_away_from_the_wall_is_still_reported():
    with pytest.warns(sdelib.DivergenceWarning):
        assert solve(SDE(1.0, T=3, F=np.square), steps=300, track=[stop(lambda x: x[0])]).diverged.all()


def test_a_generous_T_costs_little():
    short, long = (
        expectation(SDE(0.3, T=T, g=one), lambda x, tau: [x[0] == 1, tau], track=[UNIT], rng=1) for T in (4, 1e9)
    )
    assert long.value == pytest.approx([0.3, 0.21], rel=0.035) and long.cost < 4 * short.cost


def test_the_default_scheme_is_chosen_by_the_time_that_paths_live():
    neuron, fires = SDE(-1.0, T=6e4, F=lambda v: v * v + 0.5, g=one), stop(lambda v: 10 - v[0])
    run = solve(neuron, dt=0.01, paths=20_000, track=[fires], rng=1)
    assert run.scheme == "gbm_etd" and close(run.tracked, 3.12514, 0.01)


def test_a_curve_from_random_starts_is_the_same_on_any_executor():
    sde, times = SDE(stats.uniform(), T=9, g=one), np.array([0, 0.03, 0.2])
    options = {"track": [UNIT], "times": times, "atol": 0.01, "rng": 1}
    here = expectation(sde, lambda x, tau: tau == 9, workers=1, **options)
    with ProcessPoolExecutor(2) as pool:
        there = expectation(sde, lambda x, tau: tau == 9, executor=pool, **options)
    k = np.pi * np.arange(1, 2000, 2)[:, None]
    assert here.value == pytest.approx((8 / k**2 * np.exp(-k * k * times / 2)).sum(axis=0), abs=0.035)
    assert np.array_equal(here.value, there.value) and here.cost == there.cost


def _beyond(inside, outside):
    return lambda x: np.where(x < 1, inside, outside)


BELOW_ONE = stop(lambda x: 1 - x[0])
TIMES = {
    "a neuron that blows up": (SDE(-1.0, T=300, F=lambda v: v * v + 0.5, g=one), stop(lambda v: 10 - v[0]), 3.12514),
    "one that overflows": (
        SDE(-65.0, T=5000, F=lambda v: (2 * np.exp((v + 50) / 2) - v - 51) / 20, g=one),
        stop(lambda v: 20 - v[0]),
        passage_time(lambda v: ((v + 51) ** 2 / 2 - 4 * np.exp((v + 50) / 2)) / 20, 0.5, -65, -34, -120),
    ),
    "a pole on the wall": (SDE(1.0, T=1e3, F=lambda r: -4 / r, g=one), stop(lambda r: r[0]), 1 / 7),
    "NaN beyond": (SDE(0.0, T=50, F=_beyond(1, np.nan), g=_beyond(1, np.nan)), BELOW_ONE, 1),
    "huge beyond": (SDE(0.0, T=50, F=_beyond(1, -1e12), g=_beyond(1, 1e6)), BELOW_ONE, 1),
    "no noise beyond": (SDE(0.0, T=50, F=one, g=_beyond(1, 0)), BELOW_ONE, 1),
    "a root without bounds": (
        SDE(0.5, T=100, g=lambda p: math.sqrt(p[0] * (1 - p[0]))),
        UNIT,
        2 * np.log(2),
    ),
    "a root with them": (SDE(0.5, T=100, g=lambda p: np.sqrt(p * (1 - p)), bounds=(0, 1)), UNIT, 2 * np.log(2)),
    "no noise at all": (SDE(1.0, T=5, F=np.square), stop(lambda x: 1e6 - x[0]), 1 - 1e-6),
    "a wall that moves": (
        SDE(0.0, T=200, g=lambda t, x: 1.0, time_dependent=True),
        stop(lambda t, x: 1 - t - x[0]),
        1,
    ),
    "a reflecting wall behind": (SDE(0.0, T=1e3, g=one, bounds=(0, None), reflect=True), BELOW_ONE, 1),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", TIMES)
def test_mean_exit_times(name):
    sde, wall, exact = TIMES[name]
    result = expectation(sde, lambda x, tau: tau, track=[wall], rtol=0.02, rng=1)
    assert result.converged and result.value == pytest.approx(exact, rel=0.07)


@pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")
def test_a_step_that_fails_beyond_the_wall_still_feels_all_of_A():
    """The scheme's second stage asks for F beyond the wall, where it is NaN. So a plain step finds the exit."""
    dt, rate = 0.25, 4.0

    @sdelib.Scheme
    def two_stages(step, y):
        trial = step.propagate(y)
        return trial + step.F(trial) * step.dt

    sde = SDE(1.0, T=dt, A=-rate, F=lambda x: 0 * np.sqrt(x - 0.5))
    tau = solve(sde, two_stages, steps=1, track=[stop(lambda x: x[0] - 0.5)]).tracked
    assert tau == pytest.approx(dt * 0.5 / (1 - np.exp(-rate * dt)))
