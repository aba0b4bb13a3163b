import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from benchmarks.walls import ANDERSEN, ROOTS, heston
from sdelib import SDE, cubic_sde, exit_time, expectation, solve

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")
@settings(max_examples=8)
@given(st.floats(-1.5, 2), st.floats(-6, 6), st.sampled_from([1, -1]))
def test_one_step_has_the_mean_and_variance_of_a_branching_process(digits, unit_digits, side):
    start, unit = 10.0**digits, side * 10.0**unit_digits
    sde = SDE(unit * start, g=lambda x: unit * np.sqrt(x / unit), bounds=(0, None)[::side])
    x = solve(sde, "gbm_walls", steps=1, paths=100_000, rng=1).final[:, 0] / unit
    for values, exact in ((x, start), ((x - start) ** 2, start)):
        assert abs(values.mean() - exact) < 4.5 * values.std() / len(x) ** 0.5


def test_it_is_gbm_etd_where_no_wall_has_a_root_or_a_pole():
    for sde in (cubic_sde(4), SDE(1.0, F=np.cos, g=lambda x: x / 2, bounds=(0, None))):
        assert np.array_equal(*(solve(sde, s, steps=64, paths=9, rng=1).final for s in ("gbm_walls", "gbm_etd")))
        assert expectation(sde, np.sum, rtol=0.1, rng=1).scheme == "gbm_etd"


def test_an_epidemic_keeps_its_population_and_dies_out_as_often_as_it_should():
    def g(x):
        infection, recovery = np.sqrt(3e-4 * x[0] * x[1]), np.sqrt(x[1])
        return np.array([[-infection, 0], [infection, -recovery], [0, recovery]])

    F = lambda x: np.array([-1, 1, 0]) * 3e-4 * x[0] * x[1] + np.array([0, -1, 1]) * x[1]
    sde = SDE([9999, 1, 0], T=3, F=F, g=g, noise="general", bounds=([0, 0, None], None))
    x = solve(sde, "gbm_walls", steps=100, paths=10_000, rng=1).final
    assert np.median(abs(x.sum(axis=1) - 10_000)) < 1e-9
    assert (x[:, 1] == 0).mean() == pytest.approx(np.exp(-1), abs=0.025)


def test_a_companion_whose_noise_does_not_vanish_stays_normal():
    terms = {"F": lambda x: [0.02, 0], "g": lambda x: [np.sqrt(x[0]), 1], "correlation": [[1, 0.9], [0.9, 1]]}
    sde = SDE([0.01, 0], noise="diagonal", bounds=([0, None], None), **terms)
    assert stats.kstest(solve(sde, "gbm_walls", steps=8, paths=20_000, rng=1).final[:, 1], "norm").pvalue > 1e-3


def test_a_path_stops_at_a_root_only_if_it_gets_there():
    sde = SDE(0.01, g=np.sqrt, bounds=(0, None))
    run = solve(sde, "gbm_walls", steps=20, paths=20_000, track=[exit_time(lambda x: x[0], stop=True)], rng=1)
    assert np.array_equal(run.final, solve(sde, "gbm_walls", steps=20, paths=20_000, rng=1).final)
    assert np.array_equal(run.tracked < 1, run.final == 0)


def test_the_fourier_formula_gives_the_published_prices():
    """Those of Andersen's three cases at the money."""
    assert [heston(*case)[2] for case in ANDERSEN.values()] == pytest.approx([13.0847, 16.6492, 21.7953], abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", ROOTS)
def test_hard_roots_and_poles_are_right_and_silent(name):
    sde, phi, exact, *track = ROOTS[name]
    result = expectation(sde, phi, track=track, rtol=0.02, max_cost=3e8, rng=1)
    assert result.converged and result.scheme == "gbm_walls" and result.value == pytest.approx(exact, rel=0.07)
