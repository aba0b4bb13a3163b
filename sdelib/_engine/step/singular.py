"""How a step sees F and g at a singularity, and beyond a wall at which the path stops.

Within half a standard deviation of a half step's noise from a pole, F is held constant, so that no path is trapped
there. Beyond a stopping wall, substeps ignore F, and a g that changes abruptly keeps its last value.
"""

from collections.abc import Callable

import numpy as np

from ..._compiler.python.capture import Captured
from ..._compiler.tracing.probe import Traced
from .drift import Force
from .problem import Problem

_BREAK = 0.5
"""A change in g counts as abrupt from this share of its size. A smooth g changes by less within any step that resolves
it."""
_LAYER = 0.5
"""The width of the layer at a pole, as a share of the noise in a span. A thinner layer takes many more substeps, and a
thicker one hides a steep wall."""


def short_of(T: float, span: Traced, t: Traced) -> Traced:
    """The time for a function that is singular at T: over the last `span` it is held from the middle on."""
    return np.minimum(t, T - span / 2)


def clearance(walls: tuple[Captured, ...], t: Traced, y: Traced) -> Traced:
    """The entries of all the walls' functions, which are positive inside."""
    return np.concatenate([wall(t, y).ravel() for wall in walls])


def held_beyond_walls(
    walls: tuple[Captured, ...], g: Callable[[Traced], Traced], t: Traced, y: Traced, start: Traced
) -> Traced:
    """g(y). But an entry that breaks off beyond a wall keeps the value that it has at the step's `start`."""
    value = g(y)
    first = g(start)
    if np.array_equal(y.refs, start.refs):
        return first
    broken = (clearance(walls, t, y).min() <= 0) & ~(abs(value - first) < _BREAK * abs(first))
    varies = ~value.trace.is_constant(value.refs)
    return value.like(np.where(varies, value.trace.lift(np.where(broken, first, value)).refs, value.refs))


def kept_finite(problem: Problem, F: Force, span: Traced, soft: bool) -> Force:
    """F for a flow over this `span`, held short of a singularity at T; and if `soft`, of a pole at a bound."""
    seen = _softened(problem, F, span) if soft and problem.box and problem.walls.blur.any() else F
    if not problem.singular_at_T(problem.given_F):
        return seen
    return lambda t, y: seen(short_of(problem.T, span, t), y)


def _softened(problem: Problem, F: Force, span: Traced) -> Force:
    """Constant within the layer beside a pole that the noise crosses in a `span`, and mirrored beyond the pole."""
    box = problem.box
    blur = problem.walls.blur
    assert box
    low, high = np.where(blur > 0, box.walls, [[-np.inf], [np.inf]])
    below, above = (np.minimum(_LAYER * side * np.sqrt(span), (box.walls[1] - box.walls[0]) / 4) for side in blur)

    def soft(t: Traced, y: Traced) -> Traced:
        force = F(t, np.clip(box.inside(y), low + below, high - above))
        return np.where((y < low) | (y > high), -force, force)

    return soft
