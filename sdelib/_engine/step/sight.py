"""How a step sees F and g at a singularity, and beyond a wall at which the path stops."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np

from ..._compiler.python.capture import Captured
from .dynamics import Dynamics

Force = Callable[[Any, Any], Any]

_BREAK = 0.5
"""Of its size. A smooth g changes by less within any step that resolves it."""
_LAYER = 0.5
"""Of the noise in a span. A thinner layer takes many more substeps, and a thicker one hides a steep wall."""


def short_of(T: float, span: Any, t: Any) -> Any:
    """The time for a function that is singular at T: over the last `span` it is held from the middle on."""
    return np.minimum(t, T - span / 2)


def clearance(walls: tuple[Captured, ...], t: Any, y: Any) -> Any:
    """The entries of all the walls' functions, which are positive inside."""
    return np.concatenate([wall(t, y).ravel() for wall in walls])


def unbroken(walls: tuple[Captured, ...], g: Callable[[Any], Any], t: Any, y: Any, start: Any) -> Any:
    """g(y). But an entry that breaks off beyond a wall keeps the value that it has at the step's `start`."""
    value, first = g(y), g(start)
    if np.array_equal(y.refs, start.refs):
        return first
    broken = (clearance(walls, t, y).min() <= 0) & ~(abs(value - first) < _BREAK * abs(first))
    varies = ~value.trace.is_constant(value.refs)
    return value.like(np.where(varies, np.where(broken, first, value).refs, value.refs))


class Sight(NamedTuple):
    """Whether poles at the bounds are `soft`; and the functions of the `walls` at which paths stop."""

    soft: bool
    walls: tuple[Captured, ...]

    @property
    def key(self) -> Hashable:
        return self.soft, *(wall.key for wall in self.walls)

    def of(self, dynamics: Dynamics, F: Force, span: Any) -> Force:
        """For a flow over this `span`."""
        seen = _softened(dynamics, F, span) if self.soft and dynamics.box and dynamics.walls.blur.any() else F
        if not dynamics.singular_at_T(dynamics.given_F):
            return seen
        return lambda t, y: seen(short_of(dynamics.equation.T, span, t), y)

    def in_substeps(self, dynamics: Dynamics, F: Any, span: Any) -> Force:
        """An F that is smooth beyond a wall does no harm there. One that needs substeps could throw the path back."""
        seen = self.of(dynamics, F, span)
        if not self.walls or F is not dynamics.F:  # Otherwise it is what a nearly linear F has left over.
            return seen
        return lambda t, y: np.where(clearance(self.walls, t, y).min() <= 0, 0.0, seen(t, y))


def _softened(dynamics: Dynamics, F: Force, span: Any) -> Force:
    """Constant within the layer beside a pole that the noise crosses in a `span`, and mirrored beyond the pole."""
    box, blur = dynamics.box, dynamics.walls.blur
    assert box
    low, high = np.where(blur > 0, box.walls, [[-np.inf], [np.inf]])
    below, above = (np.minimum(_LAYER * side * np.sqrt(span), (box.walls[1] - box.walls[0]) / 4) for side in blur)

    def soft(t: Any, y: Any) -> Any:
        force = F(t, np.clip(box.inside(y), low + below, high - above))
        return np.where((y < low) | (y > high), -force, force)

    return soft
