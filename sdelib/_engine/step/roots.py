"""The noise's step beside a wall at which it vanishes like a root.

A normal increment would overshoot that wall, or never reach it. So the distance is drawn from Andersen's (2008)
quadratic-exponential law, which has the right mean and variance and is not negative. Both come from the noise itself,
at a few nearby states, so any root will do. A component that shares this noise gets the same draw, as far as its own
noise vanishes with the root's.
"""

from collections.abc import Callable

import numpy as np

from ..._compiler.subprograms import where_needed
from ..._compiler.tracing.derivatives import finite
from ..._compiler.tracing.probe import Traced
from ..._compiler.tracing.sparse import Sparse
from ..noise import least_safe, uniform_of, variance_of
from .problem import Problem
from .walls import VANISHED

_QUADRATIC = 1.5
"""The variance over the squared distance, up to which Andersen takes a quadratic. It exists up to 2."""
_OWN_SKEW = 0.25
"""From this value of the same ratio on, a skew other than a square root's would often make the quadratic negative."""


class BesideRoots:
    """One step of dY = sigma(Y) dW from y. The components `rows` have roots."""

    def __init__(self, problem: Problem, sigma: Callable[[Traced], Sparse], dt: Traced, dW: Traced, y: Traced) -> None:
        self.problem, self.sigma, self.dt, self.dW, self.y = problem, sigma, dt, dW, y
        roots = np.isfinite(problem.roots)
        self.C = problem.equation.C
        self.rows = rows = np.flatnonzero(roots.any(axis=0))
        low, high = problem.roots[:, rows]
        upper = y[rows] > (low + high) / 2 if roots.all(axis=0).any() else y.trace.lift(roots[1, rows])
        inward = np.where(upper, -1.0, 1.0)
        self.wall = np.where(upper, high, low)

        self.loading = sigma(y).picked(rows)
        self.variance = self._variance(y, rows)
        distance = inward * (y[rows] - self.wall)
        self.shock = self.loading.times(dW)
        moves = (distance > 0) & (self.variance > 0)
        self.leads = moves & least_safe(np.where(moves, distance**2 / self.variance, np.inf), self.loading, self.C)
        """Among roots that share noise, the one that is nearest to its wall leads."""
        self.on_wall = sigma(_with(y, rows, np.where(self.leads, self.wall, y[rows])))
        """The part of the noise that does not vanish with those. It keeps its normal increments."""

        def variance_after(move: Traced, usual_move: Traced) -> Traced:
            others = y + self.on_wall.times(self._increments(inward * usual_move))
            return self._variance(_with(others, rows, self.wall + inward * (distance + move)), rows)

        drawn = _next_distance(distance, self.variance, inward * self.shock / np.sqrt(self.variance), variance_after)
        # At other times and states than those at which the wall was examined, the noise may not vanish there.
        left = np.where(self.leads, variance_of(self.on_wall.picked(rows), problem.root, dt), 0.0)
        is_root = moves & (left < VANISHED**2 * self.variance)
        self.ends = np.where(is_root, self.wall + inward * drawn, y[rows] + self.shock)

    def after(self, usual: Traced) -> Traced:
        """The next state. Components that share no noise with a root keep their `usual` one."""
        y = self.y
        rows = self.rows
        dW = self.dW
        whole = self.sigma(y)
        on_wall = self.on_wall
        halfway = _with(y, rows, np.where(self.leads, (y[rows] + self.ends) / 2, y[rows]))

        def vanishing(noise: Sparse, increments: Traced) -> Traced:
            return noise.times(increments) - on_wall.times(increments)

        aside = vanishing(self.sigma(halfway), dW - self._increments(self.shock))
        move = on_wall.times(dW) + vanishing(whole, self._increments(self.ends - y[rows])) + aside
        ends = self.ends
        if self.problem.equation.noise != "diagonal" and rows.size > 1:  # Roots may have a sum that is kept.
            move = move - vanishing(whole, self._increments(aside[rows]))
            ends = np.where(self.leads, ends, (y + move)[rows])
        shared = self.loading.pattern().sum(axis=0)
        linked = np.flatnonzero(whole.pattern() @ (shared if self.C is None else abs(self.C) @ shared))
        if (others := np.setdiff1d(linked, rows)).size:
            usual = _with(usual, others, y[others] + self._with_skew(move[others], halfway, others))
        return _with(usual, rows, ends)

    def decides(self, f: Callable[[Traced], Traced], slope: Sparse) -> tuple[Traced, Traced]:
        """Which entries of f vanish just on a root's wall, and which of those this step has taken to zero."""
        reads = slope.pattern()
        alone = (reads.sum(axis=1) == 1) & (reads[:, self.rows].sum(axis=1) == 1)
        return alone & (f(_with(self.y, self.rows, self.wall)) == 0), f(_with(self.y, self.rows, self.ends)) <= 0

    def _variance(self, y: Traced, rows: np.ndarray) -> Traced:
        return variance_of(self.sigma(y).picked(rows), self.problem.root, self.dt)

    def _increments(self, change: Traced) -> Traced:
        """The likeliest ones that change the leading roots by so much."""
        independent = self.loading.T.times(np.where(self.leads, change * self.dt / self.variance, 0.0))
        return independent if self.C is None else self.C @ independent

    def _with_skew(self, move: Traced, y: Traced, rows: np.ndarray) -> Traced:
        """What the move comes to if the noise grows linearly with the component that it moves, as a stock's does."""
        spread = np.sqrt(variance := self._variance(y, rows))
        growth = np.sqrt(self._variance(_with(y, rows, y[rows] + spread), rows)) - spread
        # Noise that grows by more than itself is small by chance, and would give the move a tail without bound.
        slope = finite(np.clip(growth, -spread, spread) / variance)
        return np.where(slope == 0, move, np.expm1(slope * (move - slope * variance / 2)) / slope)


def _with(y: Traced, rows: np.ndarray, values: Traced) -> Traced:
    y = y.copy()
    y[rows] = values
    return y


def _next_distance(
    z: Traced, variance: Traced, normal: Traced, variance_after: Callable[[Traced, Traced], Traced]
) -> Traced:
    """Draw the next distance from the root, whose mean is z.

    Its variance and skew are right to second order, by a look to either side of z.

    `variance_after` takes a move of the root, and the ordinary one by which its companions are to follow it.
    """
    down = np.minimum(np.sqrt(variance), z)
    up = variance / down
    below = variance_after(-down, -down)
    above = variance_after(up, down)
    v = variance + finite((above * down + below * up) / (up + down) - variance) / 2
    ratio = v / (z * z)
    # The slope of the variance, in units of a square root's.
    skew = np.clip(finite((above - below) / (up + down) * z / v - 1), -2.0, 1.0) / (1 + (ratio / _OWN_SKEW) ** 2) + 1
    square = skew * v / (2 * z * (1 + np.sqrt(1 - ratio / 2)))
    quadratic = z + np.sqrt(v - 2 * square**2) * normal + square * (normal**2 - 1)
    return where_needed(ratio > _QUADRATIC, _exponential, [z, v, normal], quadratic)


def _exponential(z: Traced, variance: Traced, normal: Traced) -> Traced:
    """Draw from a law that is zero with some probability, and otherwise exponential."""
    scale = (variance / z + z) / 2
    return finite(scale * np.maximum(np.log(z / (scale * uniform_of(-normal))), 0.0))
