"""Grids that pass through given times.

The times cut the interval into cells, and every grid takes the same number of steps in each cell. So all grids nest.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..._compiler.vectors.kernels import copy, doubles, fields, invoke, kernel
from ..._compiler.vectors.native import Closure, Control, new_rows
from ..._compiler.writing.program import Program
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
        """With further edges at those of these times that lie within it."""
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

    def stretched(self, source: Closure, steps: int, skipped: int, width: int, lanes: int) -> Closure:
        """Rescale the noise of a `source` for equal steps to this mesh's steps. Each has `width` rows."""
        if self.even:
            return source
        factors = np.sqrt(np.diff(self.edges) * (self.cells / self.end))
        return Closure(_stretched(), source, factors, self.cells, steps // self.cells, skipped, width, lanes)


@kernel
def _stretched(closure: int, target: int, block: int, first: int, count: int) -> None:
    _, source, factors, cells, each, skipped, width, lanes = fields(closure, 8)
    invoke(source, target, block, first, count)
    for k in range(count // width):
        factor = doubles(factors)[(skipped + first // width + k) // each]
        noise = doubles(target + 8 * k * width * lanes)
        for j in range(width * lanes):
            noise[j] *= factor


def by_cell(programs: tuple[Program, ...], steps: int, control: Control, lanes: int) -> tuple[Closure, np.ndarray]:
    """As `Program.bind`, for programs that take turns."""
    if len(programs) == 1:
        return programs[0].bind(control, lanes)
    bound = {program: program.bind(control, lanes) for program in set(programs)}
    table = np.array([(bound[program][0].address, bound[program][1].ctypes.data) for program in programs])
    state, alive = new_rows(programs[0].outputs, lanes), (closure for closure, _ in bound.values())
    return Closure(_by_cell(), table, steps // len(programs), state, state.size, *alive), state


@kernel
def _by_cell(closure: int, feed: int, index: int, rounds: int, stride: int) -> None:
    _, table, each, state, size = fields(closure, 5)
    rounds = max(rounds, 1)
    while rounds:
        program, work = fields(table + 16 * (index // each), 2)
        count = min(rounds, each - index % each)
        copy(state, work, size)
        invoke(program, feed, index, count, stride)
        copy(work, state, size)
        feed, index, rounds = feed + count * stride, index + count, rounds - count
