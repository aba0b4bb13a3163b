"""Drives one or two discretisations along the same Brownian paths, a block of paths at a time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._compiler.emit import Program
from .._compiler.native import Control, doubles, invoke, kernel, new_rows, rows, words
from .._compiler.simd import LANES, ROW
from .._moments import Moments
from .._sde import SDE
from .noise import PseudoRandom, Replay
from .quasi import REPLICATE_STRIDE, QuasiRandom

_BATCH_ROWS = 32
"""Noise is made about this many rows at a time, which stay in the first-level cache."""


@dataclass(frozen=True, eq=False)
class Walk:
    """Everything that a worker needs to run any of a level's paths. `legs` are (step, steps), finest first."""

    x0: np.ndarray
    T: float
    m: int
    legs: tuple[tuple[Program, int], ...]
    source: PseudoRandom | QuasiRandom | Replay
    observer: Program | None = None

    @classmethod
    def of(
        cls,
        sde: SDE,
        legs: list[tuple[Program, int]],
        source: PseudoRandom | QuasiRandom | Replay,
        observer: Program | None = None,
    ) -> Walk:
        return cls(sde.x0, sde.T, sde.m, tuple(legs), source, observer)

    @property
    def cost(self) -> int:
        """Path-steps in one sample."""
        return sum(steps for _, steps in self.legs)

    def states(self, paths: range, every: int, control: Control, out: np.ndarray | None = None) -> np.ndarray:
        """The states at steps `every`, 2 * `every`, ... and at the last: shape (paths, times, d)."""
        if out is None:
            out = np.empty((len(paths), -(-self.legs[0][1] // every), self.x0.size))
        self._run(paths, range(1), control, every, out, np.empty((1, 0, 0)))
        return out

    def moments(self, paths: range, replicates: range, control: Control) -> Moments:
        """For each replicate: of the sample, then of phi and |y|^2 on the first leg and on the second."""
        values = np.zeros((len(replicates), 5, len(paths)))
        self._run(paths, replicates, control, 0, np.empty((0, 0, 0)), values)
        return Moments.of(values)

    def _run(
        self, paths: range, replicates: range, control: Control, every: int, saved: np.ndarray, values: np.ndarray
    ) -> None:
        steps, m = self.legs[0][1], self.m
        batch = max(1, _BATCH_ROWS // m)
        batch += batch * m % 2
        noise = new_rows((batch + 1) * m)
        source = self.source.bind(steps, m, self.T, paths)
        programs = [program for program, _ in self.legs] + [self.observer] * (self.observer is not None)
        bound = [program.bind(control) for program in programs if program]
        table = np.array([(closure.address, work.ctypes.data) for closure, work in bound])
        stride = steps // self.legs[1][1] if len(self.legs) == 2 else 0
        for replicate, out in zip(replicates, values):
            start = replicate * REPLICATE_STRIDE + paths.start
            _march()(
                *(table, source.address, noise.ctypes.data, batch, m, self.x0.copy(), steps, stride),
                *(start, start + len(paths), every, saved, out, control.lanes, control.stop.ctypes.data),
            )
        control.check()


@kernel("void(i8[:, ::1], i8, i8, i8, i8, f8[::1], i8, i8, i8, i8, i8, f8[:, :, :], f8[:, ::1], i8[::1], i8)")
def _march(
    programs: np.ndarray,
    source: int,
    noise: int,
    batch: int,
    m: int,
    x0: np.ndarray,
    steps: int,
    stride: int,
    start: int,
    end: int,
    every: int,
    saved: np.ndarray,
    values: np.ndarray,
    lanes: np.ndarray,
    stop_at: int,
) -> None:
    """`programs` has a (closure, workspace) for each leg, then for the observer unless states are saved.

    The second leg, if `stride` is not zero, takes one step for every `stride` steps of the first.
    """
    d, legs, stop = len(x0), 2 if stride else 1, words(stop_at, 1)
    total_at = noise + batch * m * ROW
    total, state = doubles(total_at, m * LANES), rows(programs[0, 1], d)
    for block in range(start // LANES, (end + LANES - 1) // LANES):
        offset = block * LANES - start
        lanes[0], lanes[1] = max(0, -offset), min(LANES, end - block * LANES)
        for leg in range(legs):
            y = rows(programs[leg, 1], d)
            for i in range(d):
                for p in range(LANES):
                    y[i, p] = x0[i]
        summed, coarse_step, unsaved, slot = 0, 0, 0, 0
        for first in range(0, steps, batch):
            if stop[0]:
                return
            count = min(batch, steps - first)
            invoke(source, noise, block, first * m, count * m)
            for k in range(count):
                dW_at = noise + k * m * ROW
                invoke(programs[0, 0], dW_at, first + k, 0, 0)
                if stride:
                    dW = doubles(dW_at, m * LANES)
                    for j in range(m * LANES):
                        total[j] = dW[j] + (total[j] if summed else 0.0)
                    summed += 1
                    if summed == stride:
                        invoke(programs[1, 0], total_at, coarse_step, 0, 0)
                        summed, coarse_step = 0, coarse_step + 1
                unsaved += 1
                if every and (unsaved == every or first + k == steps - 1):
                    for p in range(lanes[0], lanes[1]):
                        for i in range(d):
                            saved[offset + p, slot, i] = state[i, p]
                    unsaved, slot = 0, slot + 1
        if not every:
            seen = rows(programs[legs, 1], max(d, 2))
            for leg in range(legs):
                y = rows(programs[leg, 1], d)
                for i in range(d):
                    for p in range(LANES):
                        seen[i, p] = y[i, p]
                invoke(programs[legs, 0], 0, 0, 0, 0)
                for p in range(lanes[0], lanes[1]):
                    # Even a bounded phi must not hide a state that overflowed.
                    phi = seen[0, p] if np.isfinite(seen[1, p]) else np.nan
                    values[0, offset + p] += -phi if leg else phi
                    values[1 + 2 * leg, offset + p], values[2 + 2 * leg, offset + p] = phi, seen[1, p]
