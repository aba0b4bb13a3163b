"""The weak order of paths that stop or reflect, and the time that roots and poles take, against outside values."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.integrate import quad

import sdelib
from sdelib import SDE, exit_time

from .workloads import save, timed

Problem = tuple[Any, ...]
"""The equation, phi, its exact mean, and what is tracked."""

SEEDS, PATHS, BUDGET = 3, 2_000_000, 5e8
ANDERSEN = {"I": (10, 0.5, 0.04, 1.0, -0.9), "II": (15, 0.3, 0.04, 0.9, -0.5), "III": (5, 1.0, 0.09, 1.0, -0.3)}
"""T, the rate, the level and start, the volatility of the variance, and the correlation."""


def heston(T: float, k: float, level: float, sigma: float, rho: float) -> Problem:
    """A call at the money, with Lewis's form of the Fourier integral."""

    def integrand(w: float) -> float:
        b, square = k - rho * sigma * (1j * w + 0.5), w * w + 0.25
        root = np.sqrt(b * b + sigma**2 * square)
        ratio, decay = (b - root) / (b + root), np.exp(-root * T)
        exponent = k * ((b - root) * T - 2 * np.log((1 - ratio * decay) / (1 - ratio)))
        exponent += (b - root) * (1 - decay) / (1 - ratio * decay)
        return float(np.exp(exponent * level / sigma**2).real / square)

    terms: dict[str, Any] = {"noise": "diagonal", "correlation": [[1, rho], [rho, 1]], "bounds": (0, None)}
    F, g = (lambda x: [0, k * (level - x[1])]), (lambda x: np.sqrt(x[1]) * np.array([x[0], sigma]))
    price = 100 * (1 - quad(integrand, 0, np.inf, limit=1000)[0] / np.pi)
    return SDE([100, level], T=T, F=F, g=g, **terms), lambda x: max(x[0] - 100, 0), price


def _bond(k: float, level: float, sigma: float, rate: float, T: float) -> Problem:
    """By Cox, Ingersoll and Ross's formula."""
    h = np.sqrt(k * k + 2 * sigma**2)
    below = 2 * h + (k + h) * np.expm1(h * T)
    price = (2 * h * np.exp((k + h) * T / 2) / below) ** (2 * k * level / sigma**2)
    price *= np.exp(-2 * np.expm1(h * T) / below * rate)
    sde = SDE(rate, T=T, F=lambda x: k * (level - x), g=lambda x: sigma * np.sqrt(x), bounds=(0, None))
    return sde, lambda x, area: 1 - np.exp(-area), 1 - price, sdelib.integral(np.sum)


def _between_poles(U: Callable[[float], float], F: Callable[[Any], Any]) -> Problem:
    """The variance under the density exp(-U) on (0, 1), long after the start."""
    weight = lambda x, power: (x - 0.5) ** power * np.exp(-U(x) - U(1 - x))
    variance = quad(weight, 0, 1, args=2)[0] / quad(weight, 0, 1, args=0)[0]
    sde = SDE(0.3, T=2, F=lambda x: F(x) - F(1 - x), g=_one, bounds=(0, 1))
    return sde, lambda x: (x[0] - 0.5) ** 2, variance


def _one(x: Any) -> float:
    return 1.0


def _two_maxima(rho: float) -> float:
    """The mean product of two Brownian motions' maxima: Rogers and Shepp, Journal of Applied Probability 43 (2006)."""
    angle = np.arcsin(rho)
    integrand = lambda v: np.cosh(v * angle) * np.tanh(v * (angle / 2 + np.pi / 4)) / np.sinh(v * np.pi / 2)
    return float(np.cos(angle) * quad(integrand, 0, 200)[0])


_STRIKES = np.array([0.2, 0.4, 0.8, 1, 1.2, 1.6, 2])
ROOTS: dict[str, Problem] = {
    "A bond's discount, Cox–Ingersoll–Ross": _bond(0.1, 0.1, 0.5, 0.05, 10),
    "An allele's fixation": (  # Kimura's formula.
        SDE(0.02, T=15, F=lambda p: 2 * p * (1 - p), g=lambda p: np.sqrt(p * (1 - p)), bounds=(0, 1)),
        np.sum,
        np.expm1(-0.08) / np.expm1(-4),
    ),
    **{f"Heston, Andersen's case {name}": heston(*case) for name, case in ANDERSEN.items()},
    "SABR, seven strikes": (  # By finite differences, as quoted by Choi, Hu and Kwok, arXiv:2408.01898.
        SDE(
            [1, 0.25],
            T=10,
            g=lambda x: x[1] * np.array([x[0] ** 0.3, 0.3]),
            noise="diagonal",
            correlation=[[1, -0.8], [-0.8, 1]],
            bounds=(0, None),
        ),
        lambda x: np.maximum(x[0] - _STRIKES, 0),
        np.array([0.84255, 0.68906, 0.40646, 0.28502, 0.18304, 0.05343, 0.01096]),
    ),
    "Between poles 1 / x": _between_poles(lambda x: -2 * np.log(x), lambda x: 1 / x),
    "Between poles 1 / x³": _between_poles(lambda x: 0.02 / x**2, lambda x: 0.02 / x**3),
}

_DISC, _ENDS = exit_time(lambda x: 1 - x @ x, stop=True), exit_time(lambda x: [x[0], 1 - x[0]], stop=True)
_PLANE: dict[str, Any] = {"g": _one, "noise": "diagonal"}
_ABOVE_ZERO: dict[str, Any] = {"bounds": (0, None), "reflect": True}
ORDERS: dict[str, tuple[int, Problem]] = {
    "Stopped: an integral of x² within (0, 1)": (
        64,
        (SDE(0.5, T=4, g=_one), lambda x, tau, area: area, (0.5 - 0.5**4) / 6, _ENDS, sdelib.integral(np.square)),
    ),
    "Stopped: the time to leave a disc, with noise √(1 + r²)": (
        64,
        (
            SDE([0.3, 0.4], T=8, g=lambda x: np.sqrt(1 + x @ x), noise="diagonal"),
            lambda x, tau: tau,
            quad(lambda r: np.log1p(r * r) / r, 0.5, 1)[0],
            _DISC,
        ),
    ),
    "Stopped: the time for a stock to double": (
        32,
        (SDE(1.0, T=16, A=2.0, B=1.0), lambda x, tau: tau, np.log(2) / 1.5, exit_time(lambda x: 2 - x[0], stop=True)),
    ),
    "Reflected: Ornstein–Uhlenbeck at one wall": (
        8,
        (SDE(0.0, A=-2.0, g=_one, **_ABOVE_ZERO), np.sum, np.sqrt(-np.expm1(-4) / (2 * np.pi))),
    ),
    "Reflected: two walls, with noise 1 + x": (
        64,
        (SDE(0.5, T=2, g=lambda x: 1 + x, bounds=(0, 1), reflect=True), np.sum, 2 * np.log(2) - 1),
    ),
    "Reflected: a corner": (
        8,
        (SDE([0, 0], A=-2.0, **_PLANE, **_ABOVE_ZERO), np.prod, -np.expm1(-4) / (2 * np.pi)),
    ),
    "Reflected: a corner, with correlation 0.8": (
        1,
        (SDE([0, 0], correlation=[[1, 0.8], [0.8, 1]], **_PLANE, **_ABOVE_ZERO), np.prod, _two_maxima(0.8)),
    ),
}
"""Each with the first of four grids that double."""


def weak_order(first: int, problem: Problem, paths: int = PATHS) -> dict[str, Any]:
    """From the distance of each grid's own mean to the exact one, weighted by its standard error."""
    (sde, phi, exact, *track), steps = problem, first << np.arange(4)
    levels = [
        sdelib.diagnose(sde, phi, "gbm_etd", steps=[n], track=track, paths=paths, max_cost=1e11, rng=int(n)).levels[0]
        for n in steps
    ]
    errors, stderr = np.array([(level.mean - exact, level.stderr) for level in levels]).T
    (slope, _), covariance = np.polyfit(np.log(steps), np.log(abs(errors)), 1, w=abs(errors) / stderr, cov="unscaled")
    order = {"order": -slope, "order_stderr": covariance[0, 0] ** 0.5}
    return {"steps": steps.tolist(), "errors": errors.tolist(), "stderr": stderr.tolist(), **order}


def _one_percent(problem: Problem, scheme: str | None) -> dict[str, Any]:
    sde, phi, exact, *track = problem
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always", sdelib.SdelibWarning)
        run = partial(sdelib.expectation, sde, phi, scheme, track=track, max_cost=BUDGET)
        seconds, results = zip(*(timed(partial(run, rng=seed)) for seed in range(SEEDS)))
    errors = np.array([result.value / exact - 1 for result in results]).reshape(SEEDS, -1)
    rms = np.sqrt((errors**2).mean(axis=0)).max()
    return {"seconds": np.median(seconds), "slowest": max(seconds), "rms": rms, "warnings": len(heard)}


def _generous_T() -> dict[str, Any]:
    rows = {}
    for T in (30, 30_000):
        neuron, fires = SDE(-1.0, T=T, F=lambda v: v * v + 0.5, g=_one), exit_time(lambda v: 10 - v[0], stop=True)
        run = partial(sdelib.expectation, neuron, lambda v, tau: tau, track=[fires], rtol=3e-3)
        rows[T] = np.median([timed(partial(run, rng=seed))[0] for seed in range(SEEDS)])
    return {"factor": 1000, "ratio": rows[30_000] / rows[30]}


def main() -> None:
    results: dict[str, Any] = {"seeds": SEEDS, "paths": PATHS, "budget": BUDGET, "generous": _generous_T()}
    results["orders"] = {name: weak_order(*entry) for name, entry in ORDERS.items()}
    results["roots"] = {
        name: {"default": _one_percent(problem, None), "gbm_etd": _one_percent(problem, "gbm_etd")}
        for name, problem in ROOTS.items()
    }
    save("walls", results)


if __name__ == "__main__":
    main()
