"""Why errors may mislead: the scheme is exact, or the grid that they are measured against is itself far off."""

from .._engine.run import Grid
from .._multilevel.levels import SampledLevel
from .._multilevel.sampler import Sampler
from .._warnings import AccuracyWarning, warn
from .comparison import complaint, enough_steps, harm_to

EXACT = "The scheme is exact for this equation and quantity: its errors are rounding, and have no order."
TINY = 1e-6
"""Rounding stays below this share of the size of phi, however phi magnifies it."""
HEALTHY_ORDER = 0.85
"""While taming swamps the drift, the errors fall slower than this, or grow."""
NEARLY_ENOUGH = 4
"""A grid that two more doublings would mend has an ordinary error of its step. That is noted, without a warning."""


def all_rounding(sampler: Sampler, differences: list[SampledLevel]) -> bool:
    """Whether these are, in phi with nothing unmet to fear, or else in the states themselves."""

    def rounding(level: SampledLevel) -> bool:
        size = abs(level.mean) + level.variance**0.5 + level.unmet
        return bool(size <= level.floor or size <= TINY * level.scale and sampler.error_bars.is_exact(level))

    return bool(differences) and all(map(rounding, differences))


def review_grids(sampler: Sampler, suspect: bool, grid: Grid, spoilt: Grid | None) -> tuple[str, ...]:
    """Warn as `solve` would: of a reference that is `spoilt`, or of taming on the last `grid` if that is `suspect`."""
    problem, runner, budget = sampler.problem, sampler.runner, sampler.remaining
    if spoilt and (words := complaint(problem, *spoilt, runner, budget)):
        words += " The finest grid shares the fault of the others, so their differences understate the error."
        if enough_steps(problem, *spoilt, runner, budget) <= NEARLY_ENOUGH * spoilt[1]:
            return (words,)
    elif suspect and (harm := harm_to(problem, *grid, runner, budget)) and harm.tamed:
        words = f"{complaint(problem, *grid, runner, budget)} The fitted order says little."
    else:
        return ()
    warn(words, AccuracyWarning)
    return (words,)
