"""A few paths that show how well a scheme and a grid suit an equation. `solve` and `expectation` share these."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from .._engine import run as engine
from .._engine.run import Job, Model, Runner
from .._schemes.lookup import is_exponential
from .._schemes.scheme import Scheme

PRIMES = (7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47)
"""Ratios between grids. They share no factor with a ladder of doublings, nor with days, months or minutes."""
NEGLIGIBLE_SPREAD, AT_REST = 3e-3, 1e-6
"""Of a component's extent; and the least extent, as a share of its size, so that rounding is not taken for movement."""
CHECKPOINTS, WINDOW, USUAL = 8, 4, 0.9
"""Looks at a pilot; steps in which a fast part forgets its past; a quantile of rates that leaves out odd states."""


def can_compare(model: Model, scheme: Scheme) -> bool:
    """Whether `UNIT_FREE` is affordable beside a scheme that may have been chosen for needing no exponential."""
    return is_exponential(scheme) or model.dynamics.A.quick_to_prepare


class Pilot(NamedTuple):
    """States of shape (paths, times, d), with any tracked quantities, at a few times up to the end."""

    states: np.ndarray
    times: np.ndarray


def run(runner: Runner, jobs: list[Job], paths: int) -> list[Pilot]:
    """All with the same increments, if they have the same number of steps."""
    looks = [_looks(job) for job in jobs]
    results = runner.map(partial(engine.states, job, range(paths), at) for job, at in zip(jobs, looks))
    return [Pilot(states, job.time(at)) for states, job, at in zip(results, jobs, looks)]


def _looks(job: Job) -> np.ndarray:
    """While the paths run, and at the end."""
    every = max(1, (lived := job.lived(job.steps)) // CHECKPOINTS)
    return np.append(np.arange(every, lived, every), job.steps)


def finite(states: np.ndarray) -> np.ndarray:
    """For each path."""
    return np.isfinite(states).all(axis=(1, 2))


@np.errstate(all="ignore")
def extent(states: np.ndarray, start: np.ndarray) -> np.ndarray:
    """What a change in a component is measured by at each time: how far it moves and spreads, or its size if less.

    It is as large as it is from one time earlier onwards, so passing through zero is no event.
    """
    kept = states[finite(states)]
    size, travel = (np.sqrt((x**2).sum(axis=0) / max(len(x), 1)) for x in (kept, kept - start[: kept.shape[-1]]))
    size = np.maximum.accumulate(size[::-1])[::-1]
    return np.minimum(np.vstack([size[:1], size[:-1]]), travel.max(axis=0) + AT_REST * size[0])


def fastest_rate(model: Model, pilot: Pilot) -> float:
    """That of F on the pilot's paths, but for the rarest states."""
    whole = pilot.states[: model.dynamics.pilot_paths]
    states = whole[..., : model.equation.d]
    running = np.where(model.running(whole)[..., None], states, np.nan) if model.stops else states
    rates = model.dynamics.rates_of_F(running, pilot.times, extent(states, model.at_rest)[0])
    return float(np.quantile(rates, USUAL)) if rates.size else 0.0


def rate_of_all(model: Model, pilot: Pilot) -> float:
    """That of A, of F, and of the noise between two reflecting walls."""
    dynamics = model.dynamics
    return dynamics.A.rate + fastest_rate(model, pilot) + (dynamics.walls.rate if dynamics.reflects else 0)


def finer_grids(steps: int, target: float) -> Iterator[tuple[int, int]]:
    """Pairs (coarse, fine) that lead from `steps` to at least `target`, each by a prime ratio."""
    most = PRIMES[0]
    while steps < target:
        ratio = next((p for p in (3, *PRIMES) if p * steps >= target or p == most), most)
        yield steps, ratio * steps
        steps, most = ratio * steps, PRIMES[-1]


def close_ups(model: Model, scheme: Scheme, pilot: Pilot, steps: int, rate: float) -> list[Job]:
    """Ever shorter stretches at the end of the paths, on ever finer grids, until one resolves `rate`.

    What is faster than a step forgets its past within a few steps, so it shows here at little cost.
    """
    states = pilot.states[finite(pilot.states)]
    lives = model.running(states).sum(axis=1)
    final = states[lives > 0, lives[lives > 0] - 1]  # For a path that stops, where it was last seen running.
    target = min(rate * model.mesh.end / 2, 2.0**56) if final.size and math.isfinite(rate) else 0
    grids, window = finer_grids(steps, target), 1 if model.dynamics.vast else WINDOW
    return [model.ending((scheme, fine), (scheme, coarse), final, min(window, coarse)) for coarse, fine in grids]


def final_pairs(runner: Runner, jobs: list[Job], paths: int) -> list[list[np.ndarray]]:
    """The last states of each job's two grids, on the paths where both are finite."""
    results = runner.map(partial(engine.states, job, range(paths), job.steps) for job in jobs)
    return [np.split(x[finite(x), -1], 2, axis=1) for x in results]
