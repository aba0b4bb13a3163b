"""A few paths that show how well a scheme and a grid suit an equation. All checks share these."""

import math
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._engine import run as engine
from .._engine.run import Job, Runner, lifetime, make_ending
from .._engine.step import Problem, Visited, rates
from .._schemes.lookup import is_exponential, is_unit_free
from .._schemes.scheme import Scheme

PRIMES = (7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47)
"""Ratios between grids. They share no factor with a ladder of doublings, nor with days, months or minutes."""
NEGLIGIBLE_SPREAD, AT_REST = 3e-3, 1e-6
"""A spread below the first share of a component's extent does not count. The extent is at least the second share of its
size, so that rounding is not taken for movement."""
CHECKPOINTS, WINDOW, USUAL = 8, 4, 0.9
"""Looks at a pilot; steps in which a fast part forgets its past; a quantile of rates that leaves out odd states."""
PATHS = 32
"""The coefficients are examined on so many of a pilot's paths."""


def can_compare(problem: Problem, scheme: Scheme) -> bool:
    """Whether the default scheme is affordable beside a scheme that may have been chosen for needing no exponential."""
    return is_exponential(scheme) or problem.A.quick_to_prepare


class Pilot(NamedTuple):
    """States of shape (paths, times, d), with any tracked quantities, at a few times up to the end."""

    states: np.ndarray
    times: np.ndarray


def run(runner: Runner, job: Job, paths: int) -> Pilot:
    """Run a pilot, and look at it while the paths run and at the end."""
    every = max(1, (lived := job.lived(job.steps)) // CHECKPOINTS)
    looks = np.append(np.arange(every, lived, every), job.steps)
    return Pilot(runner.here(partial(engine.states, job, range(paths), looks)), job.time(looks))


def finite(states: np.ndarray) -> np.ndarray:
    """Whether each path is finite throughout."""
    return np.isfinite(states).all(axis=(1, 2))


def largest_later(x: np.ndarray, times: np.ndarray) -> np.ndarray:
    """At each time, the largest row from half that time onwards. So passing through zero is no event."""
    return np.maximum.accumulate(x[::-1])[::-1][np.maximum(np.searchsorted(times, times / 2, "right") - 1, 0)]


@np.errstate(all="ignore")
def extent(states: np.ndarray, start: np.ndarray, times: np.ndarray | float = 0.0) -> np.ndarray:
    """What a change in a component is measured by at each time: how far it moves and spreads, or its size if less."""
    kept = states[finite(states)]
    size, travel = (np.sqrt((x**2).sum(axis=0) / max(len(x), 1)) for x in (kept, kept - start[: kept.shape[-1]]))
    size = largest_later(size, np.atleast_1d(times))
    return np.minimum(size, travel.max(axis=0) + AT_REST * size[0])


def _running(problem: Problem, pilot: Pilot) -> Pilot:
    """The states, NaN once their path has stopped, at about `CHECKPOINTS` times that are evenly spread."""
    even = np.unique(np.searchsorted(pilot.times, np.linspace(0, pilot.times[-1] * lifetime(problem), CHECKPOINTS + 1)))
    states = pilot.states[: problem.pilot_paths, even]
    return Pilot(np.where(problem.running(states)[..., None], states, np.nan), pilot.times[even])


def fastest_rate(problem: Problem, pilot: Pilot) -> float:
    """How fast F acts on the pilot's paths, but for the rarest states."""
    d = problem.d
    states, times = _running(problem, pilot)
    # If F is singular at T, substeps see to the rates that come just before.
    kept = (times < problem.T) | (not problem.singular_at_T(problem.given_F))
    points, size = Visited.of(states[:, kept, :d], times[kept])
    if not problem.F or problem.F.constant or not points.size:
        return 0.0
    moves = extent(pilot.states[..., :d], problem.at_rest)[0]
    return float(
        np.quantile(rates(problem.F_at, Visited(points, np.where(moves > 0, np.minimum(size, moves), size))), USUAL)
    )


def largest_force(problem: Problem, pilot: Pilot) -> float:
    """The norm of F on the pilot's first path."""
    points = np.column_stack([pilot.states[0, :, : problem.d], pilot.times])
    return np.fmax.reduce(np.linalg.norm(problem.F_at(points), axis=1)) if problem.F else 0.0


def steps_for_spikes(problem: Problem, pilot: Pilot) -> float:
    """The steps at which a path's moves are as short as the narrowest spike that it passes."""
    return CHECKPOINTS / lifetime(problem) * engine.refinement_for_spikes(problem, *_running(problem, pilot))


def exact_for_what_is_fast(problem: Problem, scheme: Scheme, pilot: Pilot, steps: int) -> bool:
    """The default scheme is, for A and additive noise. Where all noise is of that kind, only F can spoil that."""
    additive = is_unit_free(scheme) and not problem.bridged and problem.additive
    return bool(additive and additive.everywhere) and 4 * fastest_rate(problem, pilot) * problem.T <= steps


def rate_that_noise_can_feel(problem: Problem, pilot: Pilot, noticed: np.ndarray) -> float:
    """The fastest rate that matters.

    In the time scale of a faster one, even undamped noise moves the components by less than is `noticed`.
    """
    d = problem.d
    noise = [problem.diffusion.strength(float(pilot.times[-1]), x) for x in pilot.states[:2, -1, :d]]
    ratio = np.quantile(np.max(noise, axis=0) / noticed[:d], USUAL, method="higher")
    return float(np.nan_to_num(ratio, nan=np.inf) ** 2)


def rate_of_all(problem: Problem, pilot: Pilot) -> float:
    """The sum of the fastest rates of A, of F, and of the noise between two reflecting walls."""
    return problem.A.rate + fastest_rate(problem, pilot) + (problem.walls.rate if problem.reflects else 0)


def finer_grids(steps: int, target: float) -> list[tuple[int, int]]:
    """Pairs (coarse, fine) that lead from `steps` to at least `target`, each by a prime ratio. The first is small."""

    def chain(ratio: int) -> list[int]:
        grids = [steps]
        while grids[-1] < target:
            grids.append(ratio * grids[-1])
            ratio = next((p for p in (3, *PRIMES) if p * grids[-1] >= target), PRIMES[-1])
        return grids

    return list(pairwise(min(chain(3), chain(PRIMES[0]), key=sum)))


def close_ups(problem: Problem, scheme: Scheme, pilot: Pilot, steps: int, rate: float, first: Scheme) -> list[Job]:
    """Ever shorter stretches at the end of the paths, on ever finer grids, until one resolves `rate`.

    What is faster than a step forgets its past within a few steps, so it shows here at little cost. The coarsest grid,
    of so many `steps`, runs the scheme `first`.
    """
    states = pilot.states[finite(pilot.states)]
    lives = problem.running(states).sum(axis=1)
    final = states[lives > 0, lives[lives > 0] - 1]  # For a path that stops, where it was last seen running.
    target = min(rate * problem.mesh.end / 2, 2.0**56) if final.size and math.isfinite(rate) else 0
    grids = finer_grids(steps, target)
    window = 1 if problem.large_field else WINDOW
    return [
        make_ending(problem, (scheme, fine), (scheme if coarse > steps else first, coarse), final, min(window, coarse))
        for coarse, fine in grids
    ]
