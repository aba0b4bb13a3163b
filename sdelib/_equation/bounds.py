"""The box that a solution stays in, and what becomes of a step that leaves it, unless the walls reflect.

Moving such a state back to the wall would add to it each time, and bias the mean by a low power of the
step. So the state may stay outside until the drift returns it, while F, g, phi and the user see the
nearest point inside. Where a function is not finite on the wall itself, as a logarithm is not, the
state is mirrored instead.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._compiler.tracing.probe import Traced

_FORM = "bounds must be a pair (low, high), each None, a number or one number per component"
_WALLS_TRIED_SINGLY = 256


@dataclass(frozen=True, eq=False)
class Box:
    """`walls` holds the low and the high bound of each component, and `mirrors` says at which a function fails."""

    walls: np.ndarray
    mirrors: np.ndarray
    reflect: bool = False

    @classmethod
    def of(cls, bounds: Any, x0: np.ndarray, reflect: bool) -> Box | None:
        """None if the bounds confine nothing."""
        bounds = (None, None) if bounds is None else bounds
        if isinstance(bounds, str | dict | set) or not np.iterable(bounds) or len(sides := list(bounds)) != 2:
            raise ValueError(f"{_FORM}, but is {bounds!r}.")
        low, high = walls = np.array([_side(side, sign * math.inf, x0.size) for side, sign in zip(sides, (-1, 1))])
        for i in np.flatnonzero(low >= high)[:1]:
            raise ValueError(f"{_FORM}, with low below high. But component {i} has {low[i]:g} and {high[i]:g}.")
        for i in np.flatnonzero((x0 < low) | (x0 > high))[:1]:
            raise ValueError(f"x0[{i}] is {x0[i]:g}, outside its bounds [{low[i]:g}, {high[i]:g}].")
        walls.flags.writeable = False
        if reflect and not np.isfinite(walls).any():
            raise ValueError("reflect=True needs a finite wall to reflect at. Pass bounds=, such as (0, None).")
        return cls(walls, np.zeros(walls.shape, bool), reflect) if np.isfinite(walls).any() else None

    def suited_to(self, functions: Iterable[Callable[[np.ndarray], ArrayLike]], x0: np.ndarray) -> Box:
        """The box with a mirror at each wall on which one of the functions is not finite."""
        functions = list(functions)
        mirrors = self.mirrors.copy()
        for side, group, x in self.beside_each(x0):
            mirrors[side, group] = not all(is_finite(function, x.copy()) for function in functions)
        return replace(self, mirrors=mirrors)

    def beside_each(self, x0: np.ndarray, share: float = 0.0) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """A side, some components, and x0 with only this `share` left of their distance from that side's wall."""
        for side, wall in enumerate(self.walls):
            bounded = np.flatnonzero(np.isfinite(wall))
            for group in bounded[:, None] if len(bounded) <= _WALLS_TRIED_SINGLY else [bounded]:
                x = x0.copy()
                x[group] = wall[group] + share * (x0 - wall)[group]
                yield side, group, x

    def widened(self, more: int) -> Box:
        """The box with so many further components, which are free."""
        free = np.tile([[-math.inf], [math.inf]], more)
        return Box(np.hstack([self.walls, free]), np.pad(self.mirrors, [(0, 0), (0, more)]), self.reflect)

    def off_the_walls(self, x: Traced) -> np.ndarray:
        """A rounding error further in. There a root's slope is finite, and its product with the root is right."""
        margin = np.maximum(np.spacing(abs(np.nan_to_num(self.walls, posinf=0, neginf=0))), 1e-100)
        return Box(self.walls + margin * [[1], [-1]], np.zeros_like(self.mirrors)).inside(x)

    def inside(self, y: Traced) -> np.ndarray:
        """The state that a function sees in place of y."""
        low, high = (wall if np.isfinite(wall).any() else None for wall in self.walls)
        return np.clip(self._mirrored(y), low, high)

    def settled(self, y: Traced, growth: Traced | None) -> Traced:
        """The state to keep after a step. F cannot check what lies outside, so A's `growth` of that part is undone."""
        y = self._mirrored(y)
        if growth is None:
            return y
        return y - (y - self.inside(y)) * -np.expm1(-growth)

    def _mirrored(self, y: Traced) -> Traced:
        """No image lies beyond the middle, so none lands on the other wall."""
        low, high = np.where(self.mirrors, self.walls, [[-math.inf], [math.inf]])
        with np.errstate(invalid="ignore"):
            middle = self.walls.mean(axis=0)
        if self.mirrors[0].any():
            y = np.where(y < low, np.minimum(2 * low - y, middle), y)
        if self.mirrors[1].any():
            y = np.where(y > high, np.maximum(2 * high - y, middle), y)
        return y


def _side(side: object, open_end: float, d: int) -> np.ndarray:
    if side is None:
        return np.full(d, open_end)
    entries = np.array(side, dtype=object)
    if entries.shape not in ((), (d,)):
        raise ValueError(f"{_FORM}. But one side has shape {entries.shape}, and the state has ({d},).")
    numbers = [
        open_end if x is None or np.array_equal(x, open_end) else _checks.finite("Each entry of bounds", x)
        for x in entries.ravel()
    ]
    return np.broadcast_to(numbers, d)


def is_finite(function: Callable[[np.ndarray], ArrayLike], x: np.ndarray) -> bool:
    try:
        return bool(np.isfinite(function(x)).all())
    except (ArithmeticError, ValueError, AssertionError):  # The function's own way of refusing a point.
        return False
