import dataclasses
import math

import numpy as np
import pytest

import sdelib
from sdelib import SDE, expectation, solve


def square_root(sigma, bounds=(0, None)):
    return SDE(0.04, F=lambda x: 2 * (0.05 - x), g=lambda x: sigma * np.sqrt(x), bounds=bounds)


def laplace_transform(sigma, u=20):
    """Of the square-root process at time one, a scaled non-central chi-squared variable."""
    c = sigma**2 * (1 - np.exp(-2)) / 4
    return (1 + u * c) ** (-0.2 / sigma**2) * np.exp(-u * 0.04 * np.exp(-2) / (1 + u * c))


PROBLEMS = {
    "square root": (square_root(0.4), np.sum, 0.05 - 0.01 * np.exp(-2), 2e-4),
    "square root that reaches zero": (square_root(0.8), lambda x: np.exp(-20 * x[0]), laplace_transform(0.8), 2e-3),
    "Wright and Fisher": (
        SDE(0.3, g=lambda x: np.sqrt(x * (1 - x)), bounds=(0, 1)),
        lambda x: x * (1 - x),
        0.21 / np.e,
        1e-3,
    ),
    "branching": (SDE(1.0, T=3, A=0.5, g=lambda x: np.sqrt(2 * x), bounds=(0, None)), np.sum, np.exp(1.5), 0.03),
    "Gompertz": (
        SDE(10.0, T=5, F=lambda x: x * np.log(1e6 / x), g=lambda x: 0.8 * x, bounds=(0, None)),
        np.log,
        (np.log(1e6) - 0.32) * (1 - np.exp(-5)) + np.log(10) * np.exp(-5),
        5e-3,
    ),
    "Bessel": (SDE(0.2, F=lambda x: 1 / x, g=lambda x: 1, bounds=(0, None)), np.square, 3.04, 0.02),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBLEMS)
def test_expectations_near_a_boundary(name):
    sde, phi, exact, atol = PROBLEMS[name]
    result = expectation(sde, phi, atol=atol, rng=1)
    assert result.converged and result.value == pytest.approx(exact, abs=3.5 * atol)


@pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")
@pytest.mark.parametrize("scheme", sdelib.SCHEMES)
def test_every_scheme_stays_inside_with_a_bias_that_vanishes(scheme):
    coarse, fine = (solve(square_root(0.8), scheme, steps=n, paths=40_000, save_every=n // 4, rng=1) for n in (4, 256))
    assert coarse.x.min() == fine.x.min() == 0 or scheme == "gbm_walls" and min(coarse.x.min(), fine.x.min()) > 0
    values = np.exp(-20 * fine.final)
    assert abs(values.mean() - laplace_transform(0.8)) < 4 * values.std() / 200 + 0.002


@pytest.mark.filterwarnings("ignore::sdelib.SdelibWarning")
@pytest.mark.parametrize("scheme", [None, "euler", "implicit_euler", "gbm_etd"])
def test_functions_see_only_states_inside(scheme):
    seen = []

    def watched(function):
        return lambda x: (seen.append(x.tolist()), function(x))[1]

    F, g = watched(lambda x: [0.5 - x[0], -x[1]]), watched(lambda x: [math.sqrt(x[0] * (1 - x[0])), 1])
    sde = SDE([1, 0], F=F, g=g, noise="diagonal", bounds=([0, None], [1, np.inf]))
    solve(sde, scheme, steps=4, paths=20, rng=1)
    sdelib.diagnose(sde, watched(np.sum), scheme or "gbm_strang", steps=[2, 4], paths=20, rng=1)
    first, second = np.transpose(seen)
    assert (first.min(), first.max()) == (0, 1) and second.min() < -1


def test_a_bound_does_not_hide_overflow():
    with pytest.warns(sdelib.DivergenceWarning):
        assert solve(SDE(1e200, A=-1e200, bounds=(0, None)), "euler", steps=1).diverged.all()


def test_without_bounds_the_warning_names_them():
    with pytest.warns(sdelib.DivergenceWarning, match="bounds="):
        solve(square_root(0.8, None), steps=50, paths=1000, rng=1)
    with pytest.warns(sdelib.DivergenceWarning, match="bounds="):
        assert not expectation(square_root(0.8, None), np.sum, rng=1).converged


def test_bounds_survive_replace_and_are_copied():
    low = np.zeros(2)
    sde = SDE([1, 1], A=-5, bounds=(low, None))
    low[:] = -9
    with pytest.warns(sdelib.AccuracyWarning):
        assert solve(dataclasses.replace(sde, T=2), "euler", steps=1).final.tolist() == [[0, 0]]


@pytest.mark.parametrize(
    "bounds, message",
    [
        (0, "must be a pair"),
        ((0, 1, 2), "must be a pair"),
        ((2, 1), "component 0 has 2 and 1"),
        ([(0, 5), (0, 5)], "low below high"),
        (([0, 0, 0], None), r"shape \(3,\)"),
        ((np.nan, None), "must be finite"),
        (("0", None), "real number"),
        ((None, [3, 0.5]), r"x0\[1\] is 1, outside"),
    ],
)
def test_bad_bounds_are_refused_with_their_cause(bounds, message):
    with pytest.raises((ValueError, TypeError), match=message):
        SDE([1, 1], bounds=bounds)
