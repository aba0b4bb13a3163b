"""Drives one or two discretisations along the same Brownian paths, a block of paths at a time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._compiler.native import Closure, Control, doubles, helper, invoke, kernel, new_rows, words
from .._compiler.program import Program
from .._compiler.simd import LANES
from .._moments import Moments
from .._sde import SDE
from .convolution import Convolution
from .noise import PseudoRandom, Replay, joined, normals
from .quasi import REPLICATE_STRIDE, QuasiRandom

_BATCH = 1024
"""A block's noise is made about this many numbers at a time, which stay in the first-level cache."""
_WORTH_COMPILING = 2**18
"""Operations on one path, below which a second version of the step would take longer to make than it saves."""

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
    lanes: int = LANES
    """Paths that march together. It changes no bit."""

    @classmethod
    def of(cls, sde: SDE, legs: list[tuple[StepProgram, int]], source: Source, observer: Program | None = None) -> Walk:
        (fine, steps), *coarse = legs
        convolution = fine.convolution or next(
            (p.convolution.on(sde.T / steps) for p, _ in coarse if p.convolution), None
        )
        portable = tuple((replace(program, convolution=None), n) for program, n in legs)
        walk = cls(sde.x0[None], sde.T, sde.m, portable, source, observer)
        if convolution:
            walk = replace(walk, convolver=convolution.program(walk.stride), draws=convolution.draws)
        return walk._singly() if fine.bulky and not isinstance(source, QuasiRandom) else walk

    def only(self, paths: int) -> Walk:
        """For a job with no more paths than this."""
        program = self.legs[0][0]
        worth = paths < program.paths_worth_a_block() and self.steps * program.work >= _WORTH_COMPILING
        return self._singly() if worth else self

    def _singly(self) -> Walk:
        for program in filter(None, self._programs):
            program.build(1)  # Once here, and not on every worker.
        return replace(self, lanes=1)

    @property
    def _programs(self) -> tuple[Program | None, ...]:
        return self.legs[0][0], self.legs[1][0] if self.stride else None, self.observer, self.convolver

    @property
    def workspace(self) -> int:
        """Bytes for each worker."""
        return sum(program.workspace(self.lanes) for program, _ in self.legs) + 16 * self.m * self.lanes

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

    def marks(self, every: int) -> np.ndarray:
        """The steps `every`, 2 * `every`, ... and the last."""
        return np.minimum(np.arange(every, self.steps + every, every), self.steps)

    def time(self, taken: Any) -> Any:
        return self.T * ((self.skipped + taken) / self.legs[0][1])

    def times(self, every: int) -> np.ndarray:
        """Those of `states`."""
        return self.time(self.marks(every))

    def states(self, paths: range, at: int | np.ndarray, control: Control, out: np.ndarray | None = None) -> np.ndarray:
        """After the steps `at`, or those that `marks` makes of a number: shape (paths, times, legs * d)."""
        marks = at if isinstance(at, np.ndarray) else self.marks(at)
        if out is None:
            out = np.empty((len(paths), len(marks), len(self.legs) * self.d))
        self._run(paths, range(1), control, marks, out, np.empty((1, 0, 0)))
        return out

    def moments(self, paths: range, replicates: range, control: Control) -> Tally:
        """For each replicate: of the sample, then of phi and |y|^2 on the first leg and on the second."""
        values, before = np.zeros((len(replicates), 5, len(paths))), control.repeats[0]
        self._run(paths, replicates, control, np.array([self.steps]), np.empty((0, 0, 0)), values)
        return Tally(len(paths), Moments.of(values).table, int(control.repeats[0] - before))

    def _noise(self, paths: range, batch: int) -> Closure:
        source, dt = self.source, self.T / self.legs[0][1]
        span = self.T - self.skipped * dt
        if isinstance(source, QuasiRandom):
            return source.bind(self.steps, self.m + self.draws, span, paths)
        increments = source.bind(self.steps, self.m, span, paths, self.lanes)
        if not self.draws:
            return increments
        further = normals((source.key[0] ^ 0x5BD1E995, source.key[1]), dt, self.lanes)
        return joined(increments, self.m, further, self.draws, batch, self.lanes)

    def _run(
        self,
        paths: range,
        replicates: range,
        control: Control,
        marks: np.ndarray,
        saved: np.ndarray,
        values: np.ndarray,
    ) -> None:
        width, lanes = self.m + self.draws, self.lanes
        batch = max(1, _BATCH // (width * lanes)) if not self.legs[0][0].bulky else 1
        batch += batch * (1 if self.draws else width) % 2
        noise, sums, source = new_rows(batch * width + 1, lanes), new_rows(width, lanes), self._noise(paths, batch)
        bound = [program and program.bind(control, lanes) for program in self._programs]
        table = np.array([(pair[0].address, pair[1].ctypes.data) if pair else (0, 0) for pair in bound])
        # The coarse leg's noise follows the fine leg's in the convolver's output, or is summed as it comes.
        total = sums.ctypes.data
        if self.convolver:
            total = table[_CONVOLVER, 1] + self.convolver.outputs // 2 * 8 * lanes
        for replicate, out in zip(replicates, values):
            start = replicate * REPLICATE_STRIDE + paths.start
            _march()(
                *(table, source.address, noise.ctypes.data, total, batch, width, lanes, np.array(self.starts)),
                *(self.mirrored, self.skipped, self.stride, start, start + len(paths)),
                *(marks, saved, out, control.lanes, control.stop.ctypes.data),
            )
        control.check()


_OBSERVER, _CONVOLVER = 2, 3


@kernel(
    "void(i8[:, ::1], i8, i8, i8, i8, i8, i8, f8[:, ::1], b1, i8, i8, i8, i8,"
    " i8[::1], f8[:, :, :], f8[:, ::1], i8[::1], i8)"
)
def _march(
    programs: np.ndarray,
    source: int,
    noise: int,
    total_at: int,
    batch: int,
    m: int,
    lanes: int,
    starts: np.ndarray,
    mirrored: bool,
    skipped: int,
    stride: int,
    start: int,
    end: int,
    marks: np.ndarray,
    saved: np.ndarray,
    values: np.ndarray,
    wanted: np.ndarray,
    stop_at: int,
) -> None:
    """`programs` has a (closure, workspace) for each of two legs, the observer and the convolver, or zeros.

    The second leg, if `stride` is not zero, takes one step for every `stride` steps of the first. The walk ends
    at the last of the `marks`.
    """
    d, legs, steps, size = starts.shape[1], 2 if stride else 1, marks[-1], m * lanes
    total, (convolver, convolved) = doubles(total_at, size), programs[_CONVOLVER]
    first_block = np.empty(d * lanes)
    for j in range(d * lanes):
        first_block[j] = starts[0, j // lanes]
    for block in range(start // lanes, (end + lanes - 1) // lanes):
        offset = block * lanes - start
        wanted[0], wanted[1] = max(0, -offset), min(lanes, end - block * lanes)
        for p in range(lanes if len(starts) > 1 else 0):
            for i in range(d):
                first_block[i * lanes + p] = starts[(block * lanes + p) % len(starts), i]
        for leg in range(legs):
            _copy(first_block, doubles(programs[leg, 1], d * lanes))
        summed, coarse_step, slot, done, first, made = 0, skipped // max(stride, 1), 0, 0, 0, 0
        while done < steps:
            if done == made:
                if words(stop_at, 1)[0]:
                    return
                first, made = done, min(done + batch, steps)
                invoke(source, noise, block, first * m, (made - first) * m)
            count, dW_at = 1 if convolver else min(made, marks[slot]) - done, noise + (done - first) * size * 8
            if convolver:
                invoke(convolver, dW_at, summed, 0, 0)
            invoke(programs[0, 0], convolved if convolver else dW_at, skipped + done, count, size * 8)
            for k in range(count if stride else 0):
                dW = doubles(dW_at + k * size * 8, size)
                for j in range(0 if convolver else size):
                    total[j] = dW[j] + (total[j] if summed else 0.0)
                summed += 1
                if summed == stride:
                    # A convolver's output for the second leg is as long as that for the first.
                    negated = doubles(total_at, (total_at - convolved) // 8 if convolver else size)
                    for j in range(len(negated) if mirrored else 0):
                        negated[j] = -negated[j]
                    invoke(programs[1, 0], total_at, coarse_step, 0, 0)
                    summed, coarse_step = 0, coarse_step + 1
            done += count
            if done == marks[slot] and len(saved):
                for leg in range(legs):
                    y = doubles(programs[leg, 1], d * lanes)
                    for p in range(wanted[0], wanted[1]):
                        for i in range(d):
                            saved[offset + p, slot, leg * d + i] = y[i * lanes + p]
                slot += 1
        for leg in range(0 if len(saved) else legs):
            seen = doubles(programs[_OBSERVER, 1], max(d, 2) * lanes)
            _copy(doubles(programs[leg, 1], d * lanes), seen)
            invoke(programs[_OBSERVER, 0], 0, 0, 0, 0)
            for p in range(wanted[0], wanted[1]):
                # Even a bounded phi must not hide a state that overflowed.
                phi = seen[p] if np.isfinite(seen[lanes + p]) else np.nan
                values[0, offset + p] += phi / 2 if mirrored else -phi if leg else phi
                values[1 + 2 * leg, offset + p], values[2 + 2 * leg, offset + p] = phi, seen[lanes + p]


@helper
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for j in range(len(source)):
        target[j] = source[j]
