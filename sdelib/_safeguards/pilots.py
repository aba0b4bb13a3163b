"""A few paths that show how well a scheme and a grid suit an equation. `solve` and `expectation` share these."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from .._engine import matrices
from .._engine.linearise import Visited
from .._engine.model import Model
from .._engine.runner import Runner
from .._engine.walk import Walk
from .._schemes.lookup import is_exponential
from .._schemes.scheme import Scheme

PRIMES = (7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47)
"""Ratios between grids. They share no factor with a ladder of doublings, nor with days, months or minutes."""
NEGLIGIBLE_SPREAD = 3e-3
"""Relative to the size of a component."""
_CHECKPOINTS = 8
_WINDOW = 4
_CHEAP_EXPONENTIAL = 300


def can_compare(model: Model, scheme: Scheme) -> bool:
    """Whether `UNIT_FREE` is affordable beside a scheme that may have been chosen for needing no exponential."""
    return is_exponential(scheme) or model.sde.d <= _CHEAP_EXPONENTIAL or matrices.is_diagonal(model.sde._A)


class Pilot(NamedTuple):
    """States of shape (paths, times, d), with any tracked quantities, at a few times up to the end."""

    states: np.ndarray
    times: np.ndarray


def run(runner: Runner, walks: list[Walk], paths: int) -> list[Pilot]:
    """All with the same increments, if they have the same number of steps."""
    every = [max(1, w.steps // _CHECKPOINTS) for w in walks]
    states = runner.map(partial(w.states, range(paths), k) for w, k in zip(walks, every))
    return [Pilot(x, w.times(k)) for x, w, k in zip(states, walks, every)]


def fastest_rate(model: Model, pilot: Pilot) -> float:
    """Of F on the pilot's paths, but for the rarest states."""
    rates = model.rates(Visited.of(pilot.states[: model.pilot_paths, :, : model.sde.d], pilot.times))
    return float(np.quantile(rates, 0.9)) if rates.size else 0.0


def finer_grids(steps: int, target: float) -> Iterator[tuple[int, int]]:
    """Pairs (coarse, fine) that lead from `steps` to at least `target`, each by a prime ratio."""
    most = PRIMES[0]
    while steps < target:
        ratio = next((p for p in (3, *PRIMES) if p * steps >= target or p == most), most)
        yield steps, ratio * steps
        steps, most = ratio * steps, PRIMES[-1]


def close_ups(model: Model, scheme: Scheme, pilot: Pilot, steps: int, rate: float) -> list[Walk]:
    """Ever shorter stretches at the end of the paths, on ever finer grids, until one resolves `rate`.

    What is faster than a step forgets its past within a few steps, so it shows here at little cost.
    """
    final = pilot.states[:, -1]
    final = final[np.isfinite(final).all(axis=1)]
    target = min(rate * model.mesh.end / 2, 2.0**56) if final.size and math.isfinite(rate) else 0
    return [
        model.walk((scheme, fine), (scheme, coarse)).ending(final, min(_WINDOW, coarse))
        for coarse, fine in finer_grids(steps, target)
    ]


def final_pairs(runner: Runner, walks: list[Walk], paths: int) -> list[list[np.ndarray]]:
    """The last states of each walk's two legs, on the paths where both are finite."""
    results = runner.map(partial(w.states, range(paths), w.steps) for w in walks)
    return [np.split(x[np.isfinite(x).all(axis=(1, 2)), -1], 2, axis=1) for x in results]
