"""Grids that pass through given times.

The times cut the interval into cells, and every grid takes the same number of steps in each cell. So all grids nest.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..linear import StepSizes

_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Mesh:
    """Cells of time that lie between `edges`. `observed` numbers the edges at which phi is wanted."""

    edges: np.ndarray
    observed: np.ndarray
    even: bool = True

    @classmethod
    def whole(cls, T: float) -> Self:
        return cls(np.array([0, T]), np.array([1]))

    @classmethod
    def through(cls, times: np.ndarray, T: float) -> Self:
        """The mesh through these rising times. It ends at the last, and has at most two cells for each time."""
        if not (end := times[-1]):
            return cls(np.array([0, T]), np.array([0]))
        ends = times[times > 0]
        for cells in range(len(ends), len(ends) * 5 // 4 + 1):  # Equal steps need only one program.
            observed = np.rint(times / end * cells)
            if (abs(times / end * cells - observed) <= _ROUNDING * observed).all() and np.diff(observed).all():
                return cls(np.linspace(0, end, cells + 1), observed.astype(np.int64))
        gaps = np.diff(ends, prepend=0)
        counts = np.maximum(np.rint(gaps / gaps.mean()), 1).astype(np.int64)
        edges = [np.linspace(b - gap, b, n + 1)[1:] for b, gap, n in zip(ends, gaps, counts)]
        return cls(np.concatenate([[0], *edges]), np.append(0, counts.cumsum())[-len(times) :], even=False)

    def cut_at(self, times: np.ndarray) -> Self:
        """The mesh with further edges at those of these times that lie within it."""
        wanted = self.edges[self.observed]
        if not (times := times[(times > 0) & (times < wanted[-1])]).size:
            return self
        finer = self.through(every := np.union1d(wanted, times), self.end)
        return replace(finer, observed=finer.observed[np.searchsorted(every, wanted)])

    @property
    def cells(self) -> int:
        return len(self.edges) - 1

    @property
    def end(self) -> float:
        return float(self.edges[-1])

    def checkpoints(self, steps: int) -> np.ndarray:
        """How many of so many steps have been taken at each time that is observed."""
        return self.observed * (steps // self.cells)

    def time(self, fraction: Any) -> Any:
        """The time at which this fraction of the steps has been taken."""
        return self.end * fraction if self.even else np.interp(fraction * self.cells, range(self.cells + 1), self.edges)

    def step_sizes(self, steps: int) -> StepSizes:
        """The step size in each cell, for so many `steps` in all. On an even mesh, one serves all cells."""
        if self.even:
            return StepSizes((self.end / steps,))
        each = steps // self.cells
        dts = tuple(float(f"{gap:.13g}") / each for gap in np.diff(self.edges))  # Cells that are alike share a program.
        return StepSizes(dts, tuple(self.edges[:-1] - np.arange(self.cells) * each * dts), each)
