"""One or two discretisations along the same Brownian paths: a job that can be sent to any worker."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._compiler.vectors.native import Closure, Control, new_rows
from .._compiler.vectors.simd import LANES
from .._compiler.writing.program import Program
from .._equation.sde import SDE
from . import march
from .moments import Moments
from .noise import PseudoRandom, Replay, joined, normals
from .quasi import REPLICATE_STRIDE, QuasiRandom
from .steps import StepProgram
from .watchers import Samples, States, View, Watcher

_BATCH = 1024
"""A block's noise is made about this many numbers at a time, which stay in the first-level cache."""
_WORTH_COMPILING = 2**18
"""Operations on one path, below which a second version of the step would take longer to make than it saves."""

Source = PseudoRandom | QuasiRandom | Replay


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
        for program in filter(None, (*(step for step, _ in self.legs), self.observer, self.convolver)):
            program.build(1)  # Once here, and not on every worker.
        return replace(self, lanes=1)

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

    def states(
        self, paths: range, at: int | np.ndarray, control: Control | None = None, out: np.ndarray | None = None
    ) -> np.ndarray:
        """After the steps `at`, or those that `marks` makes of a number: shape (paths, times, legs * d)."""
        marks = at if isinstance(at, np.ndarray) else self.marks(at)
        if out is None:
            out = np.empty((len(paths), len(marks), len(self.legs) * self.d))
        self.run(paths, range(1), [States(marks, out)], control or Control())
        return out

    def moments(self, paths: range, replicates: range, control: Control) -> Tally:
        """For each replicate, of the quantities that `Samples` records."""
        assert self.observer
        samples, before = (
            Samples(self.observer, self.steps, len(replicates) * len(paths), self.mirrored),
            control.repeats[0],
        )
        self.run(paths, replicates, [samples], control)
        table = Moments.of(samples.values.reshape(-1, len(replicates), len(paths))).table
        return Tally(len(paths), table.swapaxes(1, 2), int(control.repeats[0] - before))

    def run(self, paths: range, replicates: range, watchers: Sequence[Watcher], control: Control) -> None:
        """March these paths for as long as one of the `watchers` wants to look."""
        lanes, width, starts = self.lanes, self.m + self.draws, np.ascontiguousarray(self.starts)
        batch = max(1, _BATCH // (width * lanes)) if not self.legs[0][0].bulky else 1
        batch += batch * (1 if self.draws else width) % 2

        # The records hold addresses, so what lies behind them stays in variables until the end.
        steps = [program.bind(control, lanes) for program, _ in self.legs]
        addresses = [(closure.address, state.ctypes.data) for closure, state in steps] + [(0, 0)]
        legs = march.Legs(*addresses[0], *addresses[1], self.skipped, self.steps, self.stride)

        source, made, sums = self._noise(paths, batch), new_rows(batch * width + 1, lanes), new_rows(width, lanes)
        noise = march.Noise(source.address, made.ctypes.data, width, batch, sums.ctypes.data, width, self.mirrored + 0)
        if self.convolver:  # Its output is the fine leg's noise, and then as much for the coarse leg.
            (convolver, output), size = self.convolver.bind(control, lanes), self.convolver.outputs // 2
            noise = noise._replace(
                convolver=convolver.address, fine=output.ctypes.data, coarse=output[size:].ctypes.data, coarse_rows=size
            )

        view = View(np.array([state for _, state in addresses[:-1]]), self.d, lanes)
        closures = [watcher.bind(view, control) for watcher in watchers]
        table = np.array([(closure.address, watcher.first, 0, 0) for closure, watcher in zip(closures, watchers)])
        first_block = np.repeat(starts[0], lanes)
        job = march.Paths(
            first=replicates.start * REPLICATE_STRIDE + paths.start,
            each=len(paths),
            replicates=len(replicates),
            apart=replicates.step * REPLICATE_STRIDE,
            lanes=lanes,
            d=self.d,
            start=first_block.ctypes.data,
            starts=starts.ctypes.data,
            start_count=len(starts),
            wanted=control.lanes.ctypes.data,
            interrupted=control.stop.ctypes.data,
        )
        march.march()(job, legs, noise, march.Watch(table.ctypes.data, len(table)))
        control.check()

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
