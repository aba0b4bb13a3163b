"""MLMCSR with antithetic pairs, for one Brownian motion and a scheme that lacks the Milstein term.

A coarse step sees the sum S of two fine increments, and not their difference D. The missing term makes the two grids
differ by a multiple of S^2 - D^2. So a path's twin exchanges S and D, which turns that sign. Only the mean of S over
each window of steps stays, so that the twin follows nearly the same Brownian motion.

All four levels refine the same paths, so that much of their noise cancels from a fitted slope. Most of the rest comes
from the few paths that are sensitive to the step. So the finer levels drop insensitive paths at random, and give more
weight to those that stay, which is known as Russian roulette.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

import sdelib

WINDOW = 4
"""Steps of the first grid. One part in so many does not cancel, but in a longer window the twins drift apart."""
KEPT = 1.0, 0.7, 0.4, 0.4
"""The share of the paths that each level aims to keep. On the double wells, these gave the surest slope."""
FLOOR = 0.3
"""A path's least merit, where the average is one. It bounds the weights."""
_FEW = 64
"""So few paths are all kept, so that no level is left empty."""
_AT_ONCE = 2**20
"""Increments of the first grid in memory."""


def twin(S: np.ndarray, D: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For arrays of shape (paths, windows, steps). The map is orthogonal, so the twin has the same law."""
    shift = (S - D).mean(axis=2, keepdims=True)
    return D + shift, S - shift


def _halves(S: np.ndarray, D: np.ndarray) -> np.ndarray:
    return np.stack([S + D, S - D], axis=-1).reshape(*S.shape[:2], -1) / 2


def _levels(
    value: Callable[[np.ndarray], np.ndarray], T: float, first: int, paths: int, rng: np.random.Generator
) -> tuple[np.ndarray, list[int]]:
    """A weighted sample of each level for each path, which is zero once it is dropped; and how many each level ran."""
    window, samples, counts = np.gcd(first, WINDOW), np.zeros((len(KEPT), paths)), []
    S = rng.normal(0, (T / first) ** 0.5, (paths, first // window, window))
    coarse, alive, chance, seen = value(S), np.arange(paths), np.ones(paths), np.zeros(paths)
    for level, aim in enumerate(KEPT):
        if level:
            merit = FLOOR + (1 - FLOOR) * seen / level
            stays = np.fmin(1, aim * merit / chance) if len(alive) > _FEW else np.ones(len(alive))
            kept = rng.random(len(alive)) < stays
            S, coarse, alive, chance, seen = S[kept], coarse[kept], alive[kept], (chance * stays)[kept], seen[kept]
        D = rng.normal(0, (T / S[0].size) ** 0.5, S.shape)
        (other_S, other_D), S = twin(S, D), _halves(S, D)
        values = np.array([value(S), coarse, value(_halves(other_S, other_D)), value(other_S)])
        difference, coarse = [0.5, -0.5, 0.5, -0.5] @ values, values[0]
        samples[level, alive] = difference / chance
        for sign in (abs(difference), values.std(axis=0)):  # Of sensitivity, each against its mean over all paths.
            seen += np.nan_to_num(sign / (sign / chance).sum() * paths, nan=1.0) / 2
        counts.append(len(alive))
    return samples, counts


def twinned_curve(
    solve: Callable[..., Any], phi: Callable[..., Any], T: float, first: int, cost: float, rng: np.random.Generator
) -> sdelib.WeakError:
    """The weak error at four step counts from `first`, for `cost` path-steps.

    `solve(dW=...)` gives the paths up to time `T`, and `phi` takes their final states as rows.
    """

    def value(dW: np.ndarray) -> np.ndarray:
        final = solve(dW=dW.reshape(len(dW), -1, 1)).final
        return np.where(np.isfinite(final).all(axis=1), phi(final), np.nan)

    steps, seed = first << np.arange(len(KEPT)), int(rng.integers(2**63))
    each = 5 * steps + first * (steps == first)  # A level's coarse path is the fine one of the level before.
    paths, rng = max(32, int(cost // (each @ KEPT))), np.random.default_rng(seed)
    with np.errstate(all="ignore"):
        parts = np.array_split(np.arange(paths), -(-paths * first // _AT_ONCE))
        samples, counts = zip(*(_levels(value, T, first, len(part), rng) for part in parts))
        points = np.cumsum(np.hstack(samples)[::-1], axis=0)[::-1]
        error, covariance = points.mean(axis=1), np.cov(points) / paths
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
        covariance=covariance[np.ix_(place, place)],
        resolution=0.0,
        diverged=diverged,
        cost=int(each @ np.sum(counts, axis=0)),
        converged=not diverged.any(),
        levels=(),
        seed=seed,
    )
