"""Where schemes stay bounded: moments, mean-square stability, and the step at which they break down."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse

import sdelib

from .curves import divergence_expected, errors_expected

PAPER_THRESHOLDS = {4: 0.02, 10: 0.0075, 50: 2e-4, 100: 1e-4}
"""The largest steps that section 3 of the paper allows its comparison scheme."""


def ginzburg_landau(sigma: float) -> sdelib.SDE:
    return sdelib.SDE(x0=1.0, T=3.0, A=sigma**2 / 2, B=sigma, F=lambda x: -(x**3))


def moments(sde: sdelib.SDE, scheme: str, steps: list[int], powers: list[int], paths: int, rng: Any) -> dict[str, Any]:
    """(E |Y_N|^p)^(1/p) by number of steps, NaN if a path overflowed; and how many did."""
    norms, lost = [], []
    with divergence_expected():
        for n in steps:
            solution = sdelib.solve(sde, scheme, steps=n, paths=paths, rng=rng)
            size = np.linalg.norm(solution.final, axis=1)
            norms.append([np.mean(size**p) ** (1 / p) for p in powers])
            lost.append(solution.diverged.sum())
    values = np.where(np.isfinite(norms), norms, np.nan).T
    return {"steps": steps, "norms": dict(zip(map(str, powers), values)), "overflowed": lost}


def _test_equations(x: np.ndarray, y: np.ndarray) -> sdelib.SDE:
    """dX = x X dt + sqrt(y) X dW, with one independent component for each pair."""
    return sdelib.SDE(np.ones(x.size), A=scipy.sparse.diags_array(x.ravel()), B=np.sqrt(y.ravel()), noise="diagonal")


def growth_by_quadrature(scheme: str, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """E Y^2 after one unit step from one, by feeding the library's own step Gauss–Hermite nodes."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    dW = np.broadcast_to(nodes[:, None, None], (len(nodes), 1, x.size))
    with errors_expected():
        final = sdelib.solve(_test_equations(x, y), scheme, dW=dW).final
    return (weights @ final**2 / weights.sum()).reshape(x.shape)


def growth_by_simulation(scheme: str, x: np.ndarray, y: np.ndarray, paths: int, rng: Any) -> np.ndarray:
    with errors_expected():
        final = sdelib.solve(_test_equations(x, y), scheme, steps=1, paths=paths, rng=rng).final
    return (final**2).mean(axis=0).reshape(x.shape)


def breakdown_step(sde: sdelib.SDE, scheme: str, rng: Any) -> float:
    """The largest step at which, as at smaller ones, E |Y_N|^2 is within ten times the truth.

    It is found by halving and bisecting the number of steps, from 2**15. Infinite if one step will do.
    """
    truth = sdelib.expectation(sde, lambda x: x @ x, "gbm_strang", rng=rng).value

    def holds(steps: int) -> bool:
        with divergence_expected():
            return bool(
                (sdelib.solve(sde, scheme, steps=steps, paths=32, rng=rng).final ** 2).sum(axis=1).mean() < 10 * truth
            )

    good = 2**15
    while good > 1 and holds(good // 2):
        good //= 2
    bad = good // 2
    while good - bad > max(1, good // 500):
        middle = (good + bad) // 2
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return sde.T / good if bad else np.inf
