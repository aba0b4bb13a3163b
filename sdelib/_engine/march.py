"""Drives one or two discretisations along the same Brownian paths, a block of paths at a time."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._compiler.emit import Program
from .._compiler.native import Closure, Control, doubles, invoke, kernel, new_rows, rows, words
from .._compiler.simd import LANES, ROW
from .._moments import Moments
from .._sde import SDE
from .convolution import Convolution
from .noise import PseudoRandom, Replay, joined, normals
from .quasi import REPLICATE_STRIDE, QuasiRandom

_BATCH_ROWS = 32
"""Noise is made about this many rows at a time, which stay in the first-level cache."""

Source = PseudoRandom | QuasiRandom | Replay


@dataclass(frozen=True, eq=False)
class StepProgram(Program):
    """One step of a scheme. If it reads a `convolution`, its noise has that one's layout."""

    convolution: Convolution | None = None
    tames: bool = False


@dataclass(frozen=True, eq=False)
class Tally(Moments):
    """With the number of substeps that its paths took."""

    substeps: int


@dataclass(frozen=True, eq=False)
class Walk:
    """Everything that a worker needs to run any of a level's paths. `legs` are (step, steps), finest first.

    Path p starts from row p of `starts`, taken round and round, and the finest leg from its step `skipped`.
    A `convolver` makes the legs' noise from the increments and `draws` further numbers. If `mirrored`, the
    second leg gets the first one's noise negated, and a sample is the mean of the two, not their difference.
    """

    starts: np.ndarray
    T: float
    m: int
    legs: tuple[tuple[StepProgram, int], ...]
    source: Source
    observer: Program | None = None
    convolver: Program | None = None
    draws: int = 0
    skipped: int = 0
    mirrored: bool = False

    @classmethod
    def of(cls, sde: SDE, legs: list[tuple[StepProgram, int]], source: Source, observer: Program | None = None) -> Walk:
        (fine, steps), *coarse = legs
        convolution = fine.convolution or next(
            (p.convolution.on(sde.T / steps) for p, _ in coarse if p.convolution), None
        )
        portable = tuple((replace(program, convolution=None), n) for program, n in legs)
        walk = cls(sde.x0[None], sde.T, sde.m, portable, source, observer)
        if convolution:
            return replace(walk, convolver=convolution.program(walk.stride), draws=convolution.draws)
        return walk

    def ending(self, starts: np.ndarray, steps: int) -> Walk:
        """Only the last `steps` steps of the coarsest leg, from these states."""
        return replace(self, starts=starts, skipped=self.legs[0][1] - steps * max(self.stride, 1))

    @property
    def d(self) -> int:
        return self.starts.shape[1]

    @property
    def stride(self) -> int:
        """Steps of the first leg in one of the second, or zero if there is no second."""
        return self.legs[0][1] // self.legs[1][1] if len(self.legs) == 2 else 0

    @property
    def steps(self) -> int:
        """Those that the first leg takes."""
        return self.legs[0][1] - self.skipped

    @property
    def cost(self) -> int:
        """Path-steps in one sample."""
        return self.steps + (self.steps // self.stride if self.stride else 0)

    def times(self, every: int) -> np.ndarray:
        """Those of `states`."""
        taken = np.minimum(np.arange(every, self.steps + every, every), self.steps)
        return self.T * ((self.skipped + taken) / self.legs[0][1])

    def states(self, paths: range, every: int, control: Control, out: np.ndarray | None = None) -> np.ndarray:
        """The states at steps `every`, 2 * `every`, ... and at the last: shape (paths, times, legs * d)."""
        if out is None:
            out = np.empty((len(paths), -(-self.steps // every), len(self.legs) * self.d))
        self._run(paths, range(1), control, every, out, np.empty((1, 0, 0)))
        return out

    def moments(self, paths: range, replicates: range, control: Control) -> Tally:
        """For each replicate: of the sample, then of phi and |y|^2 on the first leg and on the second."""
        values, before = np.zeros((len(replicates), 5, len(paths))), control.repeats[0]
        self._run(paths, replicates, control, 0, np.empty((0, 0, 0)), values)
        return Tally(len(paths), Moments.of(values).table, int(control.repeats[0] - before))

    def _noise(self, paths: range, batch: int) -> Closure:
        source, dt = self.source, self.T / self.legs[0][1]
        span = self.T - self.skipped * dt
        if isinstance(source, QuasiRandom) or not self.draws:
            return source.bind(self.steps, self.m + self.draws, span, paths)
        further = normals((source.key[0] ^ 0x5BD1E995, source.key[1]), dt)
        return joined(source.bind(self.steps, self.m, span, paths), self.m, further, self.draws, batch)

    def _run(
        self, paths: range, replicates: range, control: Control, every: int, saved: np.ndarray, values: np.ndarray
    ) -> None:
        width = self.m + self.draws
        batch = max(1, _BATCH_ROWS // width)
        batch += batch * (1 if self.draws else width) % 2
        noise, source = new_rows((batch + 1) * width), self._noise(paths, batch)
        programs = self.legs[0][0], self.legs[1][0] if self.stride else None, self.observer, self.convolver
        bound = [program and program.bind(control) for program in programs]
        table = np.array([(pair[0].address, pair[1].ctypes.data) if pair else (0, 0) for pair in bound])
        # The coarse leg's noise follows the fine leg's in the convolver's output, or is summed behind the batch.
        total = (
            table[_CONVOLVER, 1] + self.convolver.outputs // 2 * ROW if self.convolver else noise[-width:].ctypes.data
        )
        for replicate, out in zip(replicates, values):
            start = replicate * REPLICATE_STRIDE + paths.start
            _march()(
                *(table, source.address, noise.ctypes.data, total, batch, width, np.array(self.starts)),
                *(self.mirrored, self.skipped, self.steps, self.stride, start, start + len(paths)),
                *(every, saved, out, control.lanes, control.stop.ctypes.data),
            )
        control.check()


_OBSERVER, _CONVOLVER = 2, 3


@kernel(
    "void(i8[:, ::1], i8, i8, i8, i8, i8, f8[:, ::1], b1, i8, i8, i8, i8, i8, i8, f8[:, :, :], f8[:, ::1], i8[::1], i8)"
)
def _march(
    programs: np.ndarray,
    source: int,
    noise: int,
    total_at: int,
    batch: int,
    m: int,
    starts: np.ndarray,
    mirrored: bool,
    skipped: int,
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
    """`programs` has a (closure, workspace) for each of two legs, the observer and the convolver, or zeros.

    The second leg, if `stride` is not zero, takes one step for every `stride` steps of the first.
    """
    d, legs, stop = starts.shape[1], 2 if stride else 1, words(stop_at, 1)
    total, (convolver, convolved) = doubles(total_at, m * LANES), programs[_CONVOLVER]
    for block in range(start // LANES, (end + LANES - 1) // LANES):
        offset = block * LANES - start
        lanes[0], lanes[1] = max(0, -offset), min(LANES, end - block * LANES)
        for leg in range(legs):
            y = rows(programs[leg, 1], d)
            for i in range(d):
                for p in range(LANES):
                    y[i, p] = starts[0, i]
                for p in range(LANES if len(starts) > 1 else 0):
                    y[i, p] = starts[(block * LANES + p) % len(starts), i]
        summed, coarse_step, unsaved, slot = 0, skipped // max(stride, 1), 0, 0
        for first in range(0, steps, batch):
            if stop[0]:
                return
            count = min(batch, steps - first)
            invoke(source, noise, block, first * m, count * m)
            for k in range(count):
                dW_at = noise + k * m * ROW
                if convolver:
                    invoke(convolver, dW_at, summed, 0, 0)
                invoke(programs[0, 0], convolved if convolver else dW_at, skipped + first + k, 0, 0)
                if stride:
                    dW = doubles(dW_at, m * LANES)
                    for j in range(0 if convolver else m * LANES):
                        total[j] = dW[j] + (total[j] if summed else 0.0)
                    summed += 1
                    if summed == stride:
                        # A convolver's output for the second leg is as long as that for the first.
                        negated = doubles(total_at, (total_at - convolved) // 8 if convolver else m * LANES)
                        for j in range(len(negated) if mirrored else 0):
                            negated[j] = -negated[j]
                        invoke(programs[1, 0], total_at, coarse_step, 0, 0)
                        summed, coarse_step = 0, coarse_step + 1
                unsaved += 1
                if every and (unsaved == every or first + k == steps - 1):
                    for leg in range(legs):
                        y = rows(programs[leg, 1], d)
                        for p in range(lanes[0], lanes[1]):
                            for i in range(d):
                                saved[offset + p, slot, leg * d + i] = y[i, p]
                    unsaved, slot = 0, slot + 1
        if not every:
            seen = rows(programs[_OBSERVER, 1], max(d, 2))
            for leg in range(legs):
                y = rows(programs[leg, 1], d)
                for i in range(d):
                    for p in range(LANES):
                        seen[i, p] = y[i, p]
                invoke(programs[_OBSERVER, 0], 0, 0, 0, 0)
                for p in range(lanes[0], lanes[1]):
                    # Even a bounded phi must not hide a state that overflowed.
                    phi = seen[0, p] if np.isfinite(seen[1, p]) else np.nan
                    values[0, offset + p] += phi / 2 if mirrored else -phi if leg else phi
                    values[1 + 2 * leg, offset + p], values[2 + 2 * leg, offset + p] = phi, seen[1, p]
