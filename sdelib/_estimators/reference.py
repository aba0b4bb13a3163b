"""Estimates how far off a reference is, by way of the default scheme."""

import math
from typing import NamedTuple

import numpy as np

from .._engine.run import Grid
from .._multilevel.allocation import BLOCK, next_sizes
from .._multilevel.levels import CLEAR, SampledLevel, rounding, weak_order
from .._multilevel.sampler import Sampler
from .._safeguards.comparison import enough_steps
from .._safeguards.pilots import can_compare
from .._safeguards.search import search_work

_TOO_FAR = 2
"""A reference is too far off if its error is so many times the last point's. At order one half, even a reference with
just twice the steps is half as far off."""
SURPRISING = 4
"""A bias is surprising if it is so many times what the last level foretells at the declared order. An order of a third
would not explain that."""


class Bias(NamedTuple):
    value: float
    stderr: float
    surprising: bool
    """Whether it is far more than the levels suggest, so that they share a fault."""


def _yardsticks(sampler: Sampler, grid: Grid) -> list[tuple[Grid, Grid]]:
    """Two pairs of grids: the default scheme on enough steps against this `grid`, and against half as many."""
    problem = sampler.problem
    scheme, steps = grid
    best = problem.best_scheme if can_compare(problem, scheme) else scheme
    steps = enough_steps(problem, best, steps << steps % 2, sampler.runner, sampler.remaining / 4)
    return [((best, steps), grid), ((best, steps), (best, steps // 2))]


def bias_of(sampler: Sampler, last: SampledLevel, tolerance: float, rtol: float) -> Bias:
    """E phi(X) less E phi on the `last` level's first grid. The default scheme's own bias is extrapolated."""
    problem = sampler.problem
    aside = sampler.aside()
    levels = [aside.level(*pair) for pair in _yardsticks(aside, last.grids[0])]
    weights = np.array([1, 1 / (2 ** weak_order(problem, levels[1].grids[0][0]) - 1)])
    targets = dict.fromkeys(levels, BLOCK)
    aside.budget = min(aside.budget, max(sampler.cost, search_work(sampler)))
    while True:
        affordable = aside.draw(targets, levels)
        value = weights @ [t.mean[0] for t in levels]
        stderr = np.hypot.reduce(weights * [t.stderr[0] for t in levels])
        if not (affordable and stderr > (goal := max(tolerance, rtol * abs(value), last.floor[0]))):
            break
        targets = next_sizes(levels, weights[None], np.array([goal]))
    ratio = (last.steps / last.grids[-1][1]) ** weak_order(problem, last.grids[0][0])
    foretold, noise = np.array([last.mean[0], last.stderr[0] + last.floor[0]]) / (ratio - 1 or math.nan)
    if not math.isfinite(value + stderr):  # Beyond the budget. That is suspect if the default scheme needed more steps.
        return Bias(float(foretold), float(noise), levels[0].steps > 2 * last.steps)
    return Bias(float(value), float(stderr), abs(value) - CLEAR * stderr > SURPRISING * (abs(foretold) + CLEAR * noise))


def better_reference(sampler: Sampler, reference: Grid, last: Grid) -> Grid | None:
    """The default scheme, if a few paths show the reference to be further from it than from the `last` point."""
    aside = sampler.aside()
    aside.budget /= 4
    levels = [aside.level(*pair) for pair in (*_yardsticks(aside, reference), (reference, last))]
    aside.draw(dict.fromkeys(levels, sampler.problem.pilot_paths), among=[])
    off, unsure, measured = (np.sqrt(level.mean[0]) for level in levels)
    floor = rounding(levels[0].steps) * np.sqrt(levels[0].sizes[0])
    return levels[0].grids[0] if off > _TOO_FAR * (measured + 2 * unsure) + floor else None
