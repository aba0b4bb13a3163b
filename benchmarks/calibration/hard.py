"""Problems that were written to mislead, each with a known answer. The tests ask them too."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.integrate import quad
from scipy.special import ndtr

import sdelib
from sdelib import SDE

from .laws import Function

first, square = (lambda x: x[0]), (lambda x: x @ x)


def timed(x0: Any, **terms: Any) -> SDE:
    return SDE(x0, time_dependent=True, **terms)


def boltzmann(U: Function) -> float:
    """E X^2 under the density exp(-U)."""
    return quad(lambda x: x * x * np.exp(-U(x)), -9, 9)[0] / quad(lambda x: np.exp(-U(x)), -9, 9)[0]


kT, STIFFNESS, DRAG, MASS = 4.1e-21, 1e-6, 1e-8, 1e-15
PROBLEMS: dict[str, tuple[SDE, Function, float, float]] = {
    "logistic growth to a million": (
        SDE(1e4, T=5, B=0.2, F=lambda x: x * (1 - x / 1e6)),
        lambda x: 1e6 / x[0],
        1 / 0.96 + (100 - 1 / 0.96) * np.exp(-4.8),
        5e-3,
    ),
    "mixed units": (
        SDE([1e-6, 1e9], B=0.1, F=lambda x: np.array([2e-6 - x[0], 3e9 - x[1]]), noise="diagonal"),
        lambda x: 1e6 * x[0] + 1e-9 * x[1],
        5 - 3 * np.exp(-1),
        1e-3,
    ),
    "optical trap in SI units": (
        SDE(
            [0, 0],
            T=0.1,
            F=lambda x: [x[1], -(STIFFNESS * x[0] + DRAG * x[1]) / MASS],
            g=lambda x: [0, (2 * kT * DRAG) ** 0.5 / MASS],
            noise="scalar",
        ),
        lambda x: (STIFFNESS * x[0] ** 2 + MASS * x[1] ** 2) / kT,
        2,
        0.01,
    ),
    "Kubo oscillator in mixed units": (
        SDE([1e9, 0], T=10, A=[[-0.005, 1e18], [-1e-18, -0.005]], B=[[0, 1e17], [-1e-19, 0]], noise="scalar"),
        lambda x: x[0] / 1e9,
        np.exp(-0.05) * np.cos(10),
        2e-3,
    ),
    "rate of a hundred million": (SDE(0.0, A=-1e8, g=lambda x: 2e8**0.5), square, 1, 0.005),
    "stiff forcing": (
        SDE([1, 0], A=np.diag([0, -1e4]), B=[0.1, 0], F=lambda x: [0, 1e4], noise="diagonal"),
        np.sum,
        2,
        0.003,
    ),
    "stiff, noise depends on the state": (
        SDE(0.0, A=-2000, g=lambda x: np.sqrt(1000 * (1 + x * x))),
        square,
        1 / 3,
        0.02,
    ),
    "stiff, with B": (SDE(1.0, A=-1000, B=20, F=lambda x: 1000), square, 1.25, 0.03),
    "stiff, B and g share their noise": (SDE(0.0, A=-1e7, B=0.5, g=lambda x: 2e7**0.5), square, 1, 0.01),
    "stiff and cubic F": (
        SDE(0.0, F=lambda x: -300 * (x + x**3), g=lambda x: 600**0.5),
        square,
        boltzmann(lambda x: x**2 / 2 + x**4 / 4),
        0.02,
    ),
    "a slow component averages a fast one": (
        SDE([0, 0], A=np.diag([0, -1e6]), F=lambda x: [np.cos(x[1]), 0], g=lambda x: [0, 2e6**0.5], noise="diagonal"),
        first,
        np.exp(-0.5),
        0.005,
    ),
    "periodic F": (
        timed(0.0, T=32, F=lambda t, x: np.sin(2 * np.pi * t) ** 2, g=lambda t, x: 0.01),
        first,
        16,
        0.01,
    ),
    "periodic g": (timed(0.0, T=64, g=lambda t, x: np.sin(2 * np.pi * t)), square, 32, 0.5),
    "a clock in the state": (
        SDE([0, 0], T=64, F=lambda x: [1, np.sin(8 * np.pi * x[0]) ** 2], B=[0, 0.01], noise="diagonal"),
        lambda x: x[1],
        32,
        0.1,
    ),
    "a dose over a minute of a day": (
        timed(0.0, T=24, A=-0.1, B=0.1, F=lambda t, x: 5000.0 if 7.3 <= t < 7.32 else 0.0),
        first,
        5e4 * (np.exp(-1.668) - np.exp(-1.67)),
        0.2,
    ),
    "Asian call": (  # Linetsky's value, Operations Research 52 (2004).
        SDE([2, 0], A=[[0.05, 0], [1, 0]], B=[0.5, 0], noise="diagonal"),
        lambda x: np.exp(-0.05) * max(x[1] - 2, 0),
        0.246416,
        1e-3,
    ),
}
"""The equation, phi, its exact mean, and atol."""

STEPS: Any = np.array([8, 16, 32, 64])
BROWNIAN, STOCK = SDE(0.0, g=lambda x: 1.0), SDE(100, F=lambda x: 0.05 * x, g=lambda x: 0.2 * x)


def mean(sde: SDE, phi: Any, exact: float, atol: float, scheme: Any = None, **options: Any) -> tuple[Any, float]:
    result = sdelib.expectation(sde, phi, scheme, atol=atol, max_cost=1e9, **options)
    return (result.value - exact) / atol, result.cost


def final(sde: SDE, statistic: Function, exact: float, tolerance: float, **options: Any) -> tuple[Any, float]:
    solution = sdelib.solve(sde, paths=20_000, **options)
    return (statistic(solution.final) - exact) / tolerance, solution.cost


def weak_error_of_a_tail(**options: Any) -> tuple[Any, float]:
    """The scheme keeps this equation Gaussian."""
    chance = lambda n: ndtr(-1.5 / np.sqrt(-np.expm1(-2) / n / np.expm1(2 / n)))
    sde = SDE(0.0, A=-1.0, g=lambda x: 1.0)
    curve = sdelib.weak_error(sde, lambda x: x[0] > 1.5, steps=STEPS[:3], reference_steps=128, rtol=0.2, **options)
    return (curve.error - chance(128) + chance(STEPS[:3])) / (curve.stderr + 1e-300), curve.cost


def lognormal_strong_error(**options: Any) -> tuple[Any, float]:
    """From the moments of one of Euler's steps."""
    curve = sdelib.strong_error(SDE(1.0, B=2.0), "euler", steps=STEPS, reference="gbm", reference_steps=64, **options)
    return (curve.error - np.sqrt(np.exp(4) - (1 + 4 / STEPS) ** STEPS)) / curve.stderr, curve.cost


def order_of_an_exact_scheme(**options: Any) -> tuple[Any, float]:
    curve = sdelib.weak_error(SDE(1.0, T=10, A=0.1, B=0.15), first, steps=[100, 200, 1000, 2000], **options)
    return 0 if np.isnan(curve.order) else np.inf, curve.cost


def order_under_heavy_taming(**options: Any) -> tuple[Any, float]:
    curve = sdelib.weak_error(PROBLEMS["logistic growth to a million"][0], first, steps=4 * STEPS, **options)
    return (curve.order - 1) / 0.1, curve.cost


def _gene() -> SDE:
    """One cell in 6,000 turns it on."""
    made = lambda x: 20 + 5000 * x**4 / (200**4 + x**4)
    return SDE(20.0, T=20, F=lambda x: made(x) - x, g=lambda x: np.sqrt(made(x) + x), bounds=(0, None))


def _lorenz() -> SDE:
    F = lambda x: [10 * (x[1] - x[0]), x[0] * (28 - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]]
    return SDE([1, 1, 25], T=20, F=F, g=lambda x: 2.0, noise="diagonal")


_OU, _PLATEAU = (
    SDE(0.0, T=2, F=np.negative, g=lambda x: 1.0),
    SDE(0.0, A=-1e3, F=lambda x: -50 * x**3, g=lambda x: 2e3**0.5),
)
_FAST, _WAVE = SDE(0.0, A=-300, g=lambda x: 600**0.5), timed(0.0, T=64, g=lambda t, x: np.sin(4 * np.pi * t) / 8)
_LANDAU, _COLD = SDE(1.0, T=3, A=2.0, B=2.0, F=lambda x: -(x**3)), SDE(50.0, F=lambda x: -(x**3))
_CLOCK = SDE([0, 0], T=64, F=lambda x: [1, 0], g=lambda x: [0, 1 + np.sin(8 * np.pi * x[0])], noise="diagonal")
_BEYOND = SDE(0.0, A=-1e9, g=lambda x: np.sqrt(5e8 * (1 + x * x)))
_WELLS = SDE(0.0, T=200, F=lambda x: x - x**3 / 100, g=lambda x: 7.0)
_IN_WELLS = boltzmann(lambda u: (u**4 / 2 - u**2) / 0.49)
_SINH = SDE(0.0, F=lambda x: 3.6 * x - 10 * np.hypot(1, x) * np.arcsinh(x), g=lambda x: 7.2**0.5 * np.hypot(1, x))
_KELVIN = SDE(293.0, F=lambda x: 20 - 0.05 * (x - 293), g=lambda x: 0.5)
_BALANCE = SDE(1.0, A=-1.0, F=lambda x: 1.001, g=lambda x: 1e-3)
_BRIDGE = timed(0.0, F=lambda t, x: (100 - x) / (1 - t), g=lambda t, x: 1.0)

HARD: dict[str, Callable[..., tuple[Any, float]]] = {
    **{name: partial(mean, *problem) for name, problem in PROBLEMS.items()},
    **{
        f"{name}, by {scheme}": partial(mean, *problem, scheme)
        for scheme in ("gbm_tamed", "implicit_euler")
        for name, problem in {
            "a fast component": (_FAST, square, 1, 0.04),
            "periodic noise": (_WAVE, square, 0.5, 0.02),
            "decay from ten thousand": (SDE(1e4, F=np.negative, g=lambda x: x / 5), first, 1e4 * np.exp(-1), 50),
        }.items()
    },
    "a plateau of unresolved levels": partial(mean, _PLATEAU, square, boltzmann(lambda x: x**2 / 2 + x**4 / 80), 0.02),
    "a clock in the noise": partial(mean, _CLOCK, lambda x: x[1] ** 2, 96, 4),
    "a rate too high to resolve": partial(mean, _BEYOND, square, 1 / 3, 0.01),
    "coarse grids diverge": partial(mean, _COLD, first, (2 + 50.0**-2) ** -0.5, 0.02, "euler"),
    # This and the next are from Kolmogorov's equation, by finite differences.
    "coarse grids run wild": partial(mean, _LANDAU, square, 0.4687, 0.015, "gbm_tamed"),
    "a rare switch": partial(mean, _gene(), first, 21.626, 0.2),
    "a mean square that rare paths carry": partial(mean, SDE(1.0, T=15, A=-0.5, B=1.0), square, 1, 0.01),
    "an even chance": partial(mean, STOCK, lambda x: x[0] > 100, ndtr(0.15), 1e-3),
    "a chance in 100,000": partial(mean, _OU, lambda x: x[0] > 3, ndtr(-3 / np.sqrt(-np.expm1(-4) / 2)), 2e-6),
    "a tail that coarse grids lack": partial(mean, _SINH, lambda x: x[0] > 4, ndtr(-np.arcsinh(4) / 0.6), 4e-5),
    "a rare barrier": partial(
        mean, BROWNIAN, lambda x, top: top > 3.5, 2 * ndtr(-3.5), 5e-5, "euler", track=[sdelib.maximum(first)]
    ),
    "a mean of zero, to a relative tolerance": partial(mean, BROWNIAN, first, 0, 1e-12, rtol=0.01),
    "chaos": partial(mean, _lorenz(), lambda x: x[2], 24.0, 0.12),  # By plain Monte Carlo and Runge-Kutta, +- 0.03.
    "the weak error of a tail": weak_error_of_a_tail,
    "a lognormal strong error": lognormal_strong_error,
    "the order of an exact scheme": order_of_an_exact_scheme,
    "an order under heavy taming": order_under_heavy_taming,
    "paths in kelvin": partial(final, _KELVIN, np.mean, 293 - 400 * np.expm1(-0.05), 0.03, steps=50),
    "paths where F balances A": partial(final, _BALANCE, np.mean, 1.001 - 1e-3 * np.exp(-1), 2e-5, steps=100),
    "paths of a bridge": partial(final, _BRIDGE, np.mean, 100, 0.1, steps=100),
    "paths that hop between wells": partial(final, _WELLS, np.std, 10 * _IN_WELLS**0.5, 0.1, steps=2000),
    "paths with fast noise": partial(final, PROBLEMS["stiff, with B"][0], np.std, 0.5, 0.02, steps=100),
}
"""Each takes the options of a call, and returns its errors, in tolerances or standard errors, and its cost."""
