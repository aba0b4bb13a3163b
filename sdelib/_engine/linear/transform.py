"""The eigenvectors of the second difference on a line, a rectangle or a box, and the change to that basis."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._compiler.vectors.native import Closure, Control, new_rows, routine
from ..._compiler.vectors.simd import ROW, Code, Value
from . import costs
from .butterflies import SHIFT, WIDTH, transposed
from .fourier import Sums, plan, turns


class End(NamedTuple):
    """Values beyond an end are mirror images, times `sign`. The mirror lies so many `halves` of a cell outside."""

    halves: int
    sign: int


ENDS = End(2, -1), End(1, 1), End(1, -1), End(0, 1)
"""Dirichlet's and Neumann's conditions as they are usually written, and then as on the other kind of grid."""


class Axis(NamedTuple):
    """An axis of a grid: so many points, with two `ends`, or with none if it is periodic."""

    n: int
    ends: tuple[End, ...] = ()

    @property
    def period(self) -> int:
        return 2 * (self.n - 1) + sum(end.halves for end in self.ends) if self.ends else self.n

    def folded(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points of which these places are images, and the signs. On a mirror that changes sign, it is zero."""
        if not self.ends:
            return places % self.n, np.ones(places.shape)
        signs = np.ones(places.shape)
        last = self.n - 1
        for end in self.ends:
            outside = places < 0
            places = np.where(places < 0, -end.halves - places, places)
            signs = signs * np.where(outside, end.sign, 1) * (places >= 0)
            places = last - np.maximum(places, 0)  # The other end's turn, and then back again.
        return places, signs

    @property
    def _doubled_frequencies(self) -> np.ndarray:
        return 2 * np.arange(self.n) + sum(end.sign < 0 for end in self.ends)

    @property
    def eigenvalues(self) -> np.ndarray:
        """The eigenvalues of minus the second difference."""
        k = self._doubled_frequencies
        return 4 * np.sin(np.pi / 2 * np.minimum(k, 2 * self.period - k) / self.period) ** 2

    @property
    def weights(self) -> np.ndarray:
        """The weights of the inner product in which the eigenvectors are orthonormal.

        A point on a mirror has half a cell.
        """
        weights = np.ones(self.n)
        weights[[place for place, end in zip((0, -1), self.ends) if not end.halves]] = 0.5
        return weights

    def sums(self, inverse: bool, columns: int) -> Sums:
        """Mode k is a cosine about the first mirror, or a sine. On a ring it is their sum, as in Hartley's basis."""
        k = self._doubled_frequencies
        N = self.period
        j = np.arange(self.n)
        halves, eighths = (self.ends[0].halves, 1 - self.ends[0].sign) if self.ends else (0, 1)
        scale = 1 / np.sqrt(np.where(k % N, N / 4, N / 2) if self.ends else np.full(N, N / 2))
        phase = turns(-eighths, 8)
        if inverse:
            return Sums(N, halves, scale, phase * turns(k[0] * (2 * j + halves), 4 * N), columns)
        return Sums(N, k[0], self.weights, scale * phase * turns(k * halves, 4 * N), columns)


def cost(axes: tuple[Axis, ...]) -> float:
    """The cost of a transform for each point, in the units of `fourier.plan`.

    All CPUs count alike, so all choose alike.
    """
    points = math.prod(axis.n for axis in axes)
    return sum(plan(axis.n, axis.period, points // axis.n, width=8)[0] for axis in axes)


_sums = functools.lru_cache(maxsize=12)(Axis.sums)


@dataclass(frozen=True)
class Transform:
    """An `External` from a field's values to its modes, or back. Paths take turns, so none affects another's bits."""

    axes: tuple[Axis, ...]
    inverse: bool

    @property
    def work(self) -> float:
        return math.prod(axis.n for axis in self.axes) * costs.by_transforms(cost(self.axes)) / 2

    def bind(self, control: Control, lanes: int) -> Closure:
        points = math.prod(axis.n for axis in self.axes)
        steps = [_sums(axis, self.inverse, points // axis.n).bind() for axis in self.axes]
        closure = steps[0]
        for step in steps[1:]:  # Each moves its axis to the back, so that all end up in their order.
            closure = Closure(routine(_one_then_other()), closure, step, new_rows(points, 1))
        if lanes == 1:
            return closure
        padded = -(-points // WIDTH) * WIDTH + WIDTH  # The extra vector keeps the paths in different sets of the cache.
        return Closure(routine(_path_by_path()), closure, new_rows(WIDTH * padded, 1), points, padded, control.lanes)


@functools.cache
def _one_then_other() -> str:
    code = Code()
    source, target, *_ = code.arguments
    one, other, between = (code.closure.word(k) for k in (1, 2, 3))
    one.invoke(source, between)
    other.invoke(between, target)
    return str(code)


@functools.cache
def _path_by_path() -> str:
    """`WIDTH` paths of a block at a time are laid out one after another, transformed in place, and put back."""
    code = Code()
    source, target, *_ = code.arguments
    alone, paths, points, padded, wanted = map(code.closure.word, range(1, 6))
    low, high = ((wanted + 8 * k).load("i64", 0) for k in (0, 1))

    def move(block: Value, inwards: bool) -> None:
        def some_points(i: Value) -> None:
            first = (i * WIDTH).intrinsic("smin", points - WIDTH)
            rows = [block + (first + t) * ROW for t in range(WIDTH)]
            lines = [paths + (padded * p + first) * 8 for p in range(WIDTH)]
            origins, goals = (rows, lines) if inwards else (lines, rows)
            for goal, vector in zip(goals, transposed([origin.load(width=WIDTH) for origin in origins])):
                goal.store(vector)

        code.loop(0, (points + (WIDTH - 1)) >> SHIFT, some_points)

    def some_paths(group: Value) -> None:
        first = group * WIDTH
        move(source + first * 8, inwards=True)
        start = (low - first).intrinsic("smax", 0)
        stop = (high - first).intrinsic("smin", WIDTH)
        code.loop(start, stop, lambda p: alone.invoke(line := paths + p * padded * 8, line))
        move(target + first * 8, inwards=False)

    code.loop(low >> SHIFT, (high + (WIDTH - 1)) >> SHIFT, some_paths)
    return str(code)
