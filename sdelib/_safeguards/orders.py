"""Two reasons why errors may have no order: the scheme is exact, or taming has swamped its drift."""

from .._engine.run import Grid
from .._multilevel.levels import SampledLevel
from .._multilevel.sampler import Sampler
from .._warnings import AccuracyWarning, ignored, warn
from .choice import TAMING, harm_to

EXACT = "The scheme is exact for this equation and quantity: its errors are rounding, and have no order."
TINY = 1e-6
"""Of the size of phi. Larger differences are not rounding, however phi magnifies it."""
HEALTHY_ORDER = 0.85
"""While taming swamps the drift, the errors fall slower than this, or grow."""


def all_rounding(sampler: Sampler, differences: list[SampledLevel]) -> bool:
    """Whether these are, in phi with nothing unmet to fear, or else in the states themselves."""

    def rounding(level: SampledLevel) -> bool:
        size = abs(level.mean) + level.variance**0.5 + level.unmet
        return bool(size <= level.floor or size <= TINY * level.scale and sampler.error_bars.is_exact(level))

    return bool(differences) and all(map(rounding, differences))


def review_taming(sampler: Sampler, order: float, *grids: Grid) -> tuple[str, ...]:
    """Warn as `solve` would on these grids, if the `order` gives cause to look."""
    model = sampler.model
    for scheme, steps in () if order > HEALTHY_ORDER or ignored(AccuracyWarning) else grids:
        harm = model.step(scheme, steps).tames and harm_to(model.untracked, scheme, steps, sampler.runner.workers)
        if harm and harm.cause == TAMING:
            message = f"{harm.message(scheme, model.equation.T, steps)} The fitted order says little."
            warn(message, AccuracyWarning)
            return (message,)
    return ()
