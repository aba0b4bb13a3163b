"""Stratonovich equations follow the ordinary chain rule, which gives their paths in closed form."""

import numpy as np
import pytest
from equations import first
from truth import brownian, square

import sdelib
from sdelib import SCHEMES, SDE, expectation, solve

pytestmark = pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")


def stratonovich(x0, **terms):
    return SDE(x0, calculus="stratonovich", **terms)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_scheme_follows_the_chain_rule(scheme):
    dW = brownian(8, 4096, 1)
    final = solve(stratonovich(0.0, g=lambda x: np.sqrt(1 + x * x)), scheme, dW=dW).final
    np.testing.assert_allclose(final, np.sinh(dW.sum(axis=1)), atol=2e-3 if "milstein" in scheme else 0.06)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("compile", [True, False])
def test_the_correction_is_that_derived_by_hand_in_any_units(unit, compile):
    """For sigma = (x1 + sin x0, x0 x1) with the correlation 0.5."""
    g = lambda x: unit * np.array([x[1] / unit + np.sin(x[0] / unit), x[0] * x[1] / unit**2])

    def correction(x):
        (a, b), (u, v) = x / unit, g(x) / unit
        return unit * np.array([np.cos(a) * u + 0.5 * v, 0.5 * b * u + a * v]) / 2

    terms, dW = {"g": g, "noise": "diagonal", "correlation": [[1, 0.5], [0.5, 1]]}, brownian(3, 8, 2, 0.2)
    derived = solve(stratonovich([unit, 0.5 * unit], T=0.2, **terms), "euler", dW=dW, compile=compile)
    by_hand = solve(SDE([unit, 0.5 * unit], T=0.2, F=correction, **terms), "euler", dW=dW)
    np.testing.assert_allclose(derived.final, by_hand.final, rtol=1e-12 if compile else 1e-8)


def test_newtons_method_bears_a_correction_from_differences():
    sde, options = stratonovich(0.0, g=lambda x: np.sqrt(1 + x * x)), {"steps": 20, "paths": 100, "rng": 1}
    plain, compiled = (solve(sde, "implicit_euler", compile=compile, **options).final for compile in (False, True))
    np.testing.assert_allclose(plain, compiled, atol=1e-6)


def test_a_root_keeps_its_correction_on_the_wall():
    sde = stratonovich(0.0, g=np.sqrt, bounds=(0, None))  # X = W^2 / 4.
    assert expectation(sde, first, atol=3e-3, rng=1).value == pytest.approx(0.25, abs=0.01)


def test_rotations_keep_the_length():
    rotation = np.array([[0, -1], [1, 0]])
    for terms in ({"B": rotation}, {"g": lambda x: rotation @ x}):
        result = expectation(stratonovich([1, 0], noise="scalar", **terms), square, atol=2e-3, rng=1)
        assert result.value == pytest.approx(1, abs=6e-3)


def test_the_exact_solver_reads_the_calculus():
    value = sdelib.kolmogorov_expectation(stratonovich(1.0, B=0.5, g=lambda x: 0.5), first, rtol=1e-6)
    assert value == pytest.approx(2 * np.exp(0.125) - 1, rel=1e-5)
