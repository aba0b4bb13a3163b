"""Why errors may mislead: the scheme is exact, or the grid that they are measured against is itself far off."""

import math
from typing import NamedTuple

import numpy as np

from .._engine.run import Grid
from .._multilevel.allocation import BLOCK, next_sizes
from .._multilevel.levels import CLEAR, SampledLevel
from .._multilevel.sampler import Sampler
from .._warnings import AccuracyWarning, warn
from .comparison import complaint, enough_steps, harm_to
from .pilots import can_compare
from .search import search_work

EXACT = "The scheme is exact for this equation and quantity: its errors are rounding, and have no order."
TINY = 1e-6
"""Of the size of phi. Larger differences are not rounding, however phi magnifies it."""
HEALTHY_ORDER = 0.85
"""While taming swamps the drift, the errors fall slower than this, or grow."""
SURPRISING = 4
"""Times the bias that the last level foretells at the declared order. An order of a third would not explain that."""


class Bias(NamedTuple):
    value: float
    stderr: float
    surprising: bool
    """Whether it is far more than the levels suggest, so that they share a fault."""


def all_rounding(sampler: Sampler, differences: list[SampledLevel]) -> bool:
    """Whether these are, in phi with nothing unmet to fear, or else in the states themselves."""

    def rounding(level: SampledLevel) -> bool:
        size = abs(level.mean) + level.variance**0.5 + level.unmet
        return bool(size <= level.floor or size <= TINY * level.scale and sampler.error_bars.is_exact(level))

    return bool(differences) and all(map(rounding, differences))


def yardsticks(sampler: Sampler, grid: Grid) -> list[tuple[Grid, Grid]]:
    """Two pairs of grids: the default scheme on enough steps against this `grid`, and against half as many of its own."""
    model, (scheme, steps) = sampler.model, grid
    best = model.best_scheme if can_compare(model, scheme) else scheme
    steps = enough_steps(model, best, steps << steps % 2, sampler.runner, sampler.remaining / 4)
    return [((best, steps), grid), ((best, steps), (best, steps // 2))]


def bias_of(sampler: Sampler, last: SampledLevel, tolerance: float, rtol: float) -> Bias:
    """E phi(X) less E phi on the first grid of the `last` level: by way of the default scheme, whose own is extrapolated."""
    model, aside = sampler.model, sampler.aside()
    levels = [aside.level(*pair) for pair in yardsticks(aside, last.grids[0])]
    weights = np.array([1, 1 / (2 ** model.weak_order(levels[1].grids[0][0]) - 1)])
    targets, aside.budget = dict.fromkeys(levels, 2 * BLOCK), min(aside.budget, max(sampler.cost, search_work(sampler)))
    while True:
        affordable = aside.draw(targets, levels)
        value, stderr = weights @ [t.mean[0] for t in levels], np.hypot.reduce(weights * [t.stderr[0] for t in levels])
        if not (affordable and stderr > (goal := max(tolerance, rtol * abs(value), last.floor[0]))):
            break
        targets = next_sizes(levels, weights[None], np.array([goal]))
    ratio = (last.steps / last.grids[-1][1]) ** model.weak_order(last.grids[0][0])
    foretold, noise = np.array([last.mean[0], last.stderr[0] + last.floor[0]]) / (ratio - 1 or math.nan)
    if not math.isfinite(value + stderr):  # Beyond the budget. That is suspect if the default scheme needed more steps.
        return Bias(float(foretold), float(noise), levels[0].steps > 2 * last.steps)
    return Bias(float(value), float(stderr), abs(value) - CLEAR * stderr > SURPRISING * (abs(foretold) + CLEAR * noise))


def review_grids(sampler: Sampler, suspect: bool, grid: Grid, spoilt: Grid | None) -> tuple[str, ...]:
    """Warn as `solve` would: of a reference that is `spoilt`, or of taming on the last `grid` if that is `suspect`."""
    model, runner, budget = sampler.model, sampler.runner, sampler.remaining
    if spoilt and (words := complaint(model, *spoilt, runner, budget)):
        words += " The finest grid shares the fault of the others, so their differences understate the error."
    elif suspect and (harm := harm_to(model, *grid, runner, budget)) and harm.tamed:
        words = f"{complaint(model, *grid, runner, budget)} The fitted order says little."
    else:
        return ()
    warn(words, AccuracyWarning)
    return (words,)
