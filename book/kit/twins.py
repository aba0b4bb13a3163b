"""MLMCSR with antithetic pairs, for one Brownian motion and a scheme that lacks the Milstein term.

A coarse step sees the sum S of two fine increments, and not their difference D. The missing term makes the two grids
differ by a multiple of S^2 - D^2. So a path's twin exchanges S and D, which turns that sign. Only the mean of S over
each window of steps stays, so that the twin follows nearly the same Brownian motion.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

import sdelib

WINDOW = 32
"""Coarse steps. One part in so many does not cancel, but in a longer window the twins drift apart."""
SHARES = 0.10, 0.14, 0.08, 0.68
"""Of the cost, for four levels. The first and the last move a fitted slope most, and the last is the dearest."""
_AT_ONCE = 2**20
"""Coarse increments in memory."""


def twin(S: np.ndarray, D: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For arrays of shape (paths, windows, steps). The map is orthogonal, so the twin has the same law."""
    shift = (S - D).mean(axis=2, keepdims=True)
    return D + shift, S - shift


def twinned_curve(
    solve: Callable[..., Any], phi: Callable[..., Any], T: float, first: int, cost: float, rng: np.random.Generator
) -> sdelib.WeakError:
    """The weak error at four step counts from `first`, for `cost` path-steps.

    `solve(dW=...)` gives the paths up to time `T`, and `phi` takes their final states as rows.
    """

    def difference(S: np.ndarray, D: np.ndarray) -> np.ndarray:
        grids = np.stack([S + D, S - D], axis=-1) / 2, S
        fine, coarse = (solve(dW=dW.reshape(len(S), -1, 1)).final for dW in grids)
        return np.where(np.isfinite(fine + coarse).all(axis=1), phi(fine) - phi(coarse), np.nan)

    def level(steps: int, pairs: int) -> tuple[float, float]:
        """The mean, and its variance."""
        samples, window = [], np.gcd(steps, WINDOW)
        for part in np.array_split(np.arange(pairs), -(-pairs * steps // _AT_ONCE)):
            S, D = rng.normal(0, (T / steps) ** 0.5, (2, len(part), steps // window, window))
            samples.append((difference(S, D) + difference(*twin(S, D))) / 2)
        return np.mean(values := np.concatenate(samples)), np.var(values, ddof=1) / pairs

    steps, seed = first << np.arange(len(SHARES)), int(rng.integers(2**63))
    pairs, rng = np.maximum(np.multiply(SHARES, cost) // (6 * steps), 32).astype(int), np.random.default_rng(seed)
    with np.errstate(all="ignore"):
        error, variance = np.cumsum(list(map(level, steps, pairs))[::-1], axis=0)[::-1].T
    place = np.minimum(np.arange(len(steps) + 1), len(steps) - 1)  # At order one, the last level is also the bias.
    name, diverged = solve(dW=np.zeros((1, first, 1))).scheme, ~np.isfinite(error)
    return sdelib.WeakError(
        scheme=name,
        reference=name,
        estimator="mlmcsr",
        steps=steps,
        dt=T / steps,
        reference_steps=int(2 * steps[-1]),
        self_reference=True,
        error=error,
        reference_bias=error[-1],
        covariance=variance[np.maximum.outer(place, place)],  # Two points share the levels of the finer one.
        resolution=0.0,
        diverged=diverged,
        cost=int(6 * steps @ pairs),
        converged=not diverged.any(),
        levels=(),
        seed=seed,
    )
