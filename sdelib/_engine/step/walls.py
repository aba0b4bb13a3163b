"""Tells the walls of a box apart, by how the noise behaves beside each."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from ..._equation.attempts import near
from ..._equation.bounds import Box
from ..._equation.ito import ItoForm

_CLOSE, _CLOSER = 2.0**-10, 16
"""The noise is looked at on a wall, at this share of the start's distance from it, and so many times closer."""
VANISHED = 1 / 8
"""Noise counts as vanished on a wall if at most this share of the noise close by is left. So much may come from the
small number that users add under a root."""
_HIGHEST_POWER = 0.95
"""The highest power of the distance that counts as a root. Noise that vanishes as fast as the distance itself never
takes a path to the wall."""


class Walls(NamedTuple):
    """Each mask has a row for the low walls and one for the high ones."""

    quiet: np.ndarray
    """Where the noise of a component vanishes at its wall."""
    roots: np.ndarray
    """The walls at which the noise vanishes like a root of the distance."""
    hard: np.ndarray
    """The other finite walls, unless they are mirrors."""
    blur: np.ndarray
    """The strength of the noise beside a mirror, and zero at other walls."""
    rate: float
    """The rate at which the noise carries a component from one hard wall to the other."""

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, box: Box, equation: ItoForm, strength: Callable[[float, np.ndarray], np.ndarray]) -> Self:
        """`strength` gives the size of each component's noise."""
        low, high = box.walls
        t = equation.T / 3
        x = equation.x0
        step = np.minimum(near(x) - x, (high - low) / 64)
        x = np.where(x + step < high, x + step, x - step)  # The start may be a special point, or on a wall.
        usable = Box(np.where(box.mirrors, [[-np.inf], [np.inf]], box.walls), box.mirrors)
        on, closer, close = noise = np.full((3, *box.walls.shape), np.nan)
        for k, share in enumerate((0.0, _CLOSE / _CLOSER, _CLOSE)):
            for side, group, point in (box if share else usable).beside_each(x, share):
                noise[k, side, group] = strength(t, point)[group]
        quiet = on < VANISHED * close
        roots = quiet & (closer > close * _CLOSER**-_HIGHEST_POWER)
        hard = np.isfinite(usable.walls) & ~quiet
        crossing = (np.pi * np.fmax(on.max(axis=0), strength(t, x)) / (high - low)) ** 2 / 2
        blur = np.nan_to_num(np.where(box.mirrors, np.fmin(closer, strength(t, x)), 0.0), posinf=0)
        return cls(quiet, roots, hard, blur, float(np.fmax.reduce(crossing[hard.all(axis=0)], initial=0)))
