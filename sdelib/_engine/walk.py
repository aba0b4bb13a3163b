"""One or two discretisations along the same Brownian paths: a job that can be sent to any worker."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._compiler.vectors.native import Closure, Control, new_rows
from .._compiler.vectors.simd import LANES
from .._compiler.writing.program import Program
from .._equation.start import GivenStarts, RandomStart
from . import bridge, march
from .extremes import extremes_of
from .mesh import Mesh, by_cell
from .moments import Moments
from .noise import PseudoRandom, Replay, joined, mixed, normals
from .quasi import DIMENSIONS, REPLICATE_STRIDE, QuasiRandom
from .steps import StepProgram, linear_in_noise
from .terms import Terms
from .watchers import SAMPLE, Samples, States, View, Watcher

_BATCH = 1024
"""A block's noise is made about this many numbers at a time, which stay in the first-level cache."""
_WORTH_COMPILING = 2**18
"""Operations on one path, below which a second version of the step would take longer to make than it saves."""
_EXTREMES, _EXTREMES_OF_MANY, _MANY = 32, 8, 256
"""Values kept at each end of a sample: fewer if phi has many entries, or they would outweigh a task's own paths."""
_CONVOLUTION, _BRIDGE, _START = 0x5BD1E995, 0x27D4EB2F, 0x165667B1
"""Each turns a path's key into that of a further stream, which leaves the increments as they are."""

Source = PseudoRandom | QuasiRandom | Replay


@dataclass(frozen=True, eq=False)
class Tally(Moments):
    """With the extremes of all its replicates together, and the number of substeps that its paths took."""

    extremes: np.ndarray
    """Those of the sample, and then of phi on the fine leg if that is something else."""
    substeps: int


@dataclass(frozen=True, eq=False)
class Walk:
    """Everything that a worker needs to run any of a level's paths. `legs` are (programs, steps), finest first.

    A leg has one program, or one for each cell of the `mesh`. Its state has `d` rows: the equation's components, and
    then any tracked quantities. Path p starts from row p of `starts`, taken round and round, or from a draw; and the
    finest leg from its step `skipped`. The `mixer` correlates the increments. `convolvers` make the legs' noise from
    the increments and `draws` further numbers. If `mirrored`, the second leg gets the first one's noise negated, and a
    sample is the mean of the two, not their difference.
    """

    starts: np.ndarray | RandomStart
    d: int
    mesh: Mesh
    m: int
    legs: tuple[tuple[tuple[StepProgram, ...], int], ...]
    source: Source
    observer: Program | None = None
    mixer: Program | None = None
    convolvers: tuple[Program, ...] = ()
    draws: int = 0
    skipped: int = 0
    mirrored: bool = False
    gauge: Callable[[np.ndarray], np.ndarray] | None = None
    """In place of an observer: from the legs' last states, of shape (paths, legs * d), to the five quantities."""
    lanes: int = LANES
    """Paths that march together. It changes no bit."""
    heat: float = 1.0
    """A factor on all normal numbers."""

    @classmethod
    def of(
        cls,
        terms: Terms,
        mesh: Mesh,
        legs: list[tuple[list[StepProgram], int]],
        source: Source,
        observer: Program | None = None,
    ) -> Walk:
        sde, (fine, steps), every = terms.sde, legs[0], [program for programs, _ in legs for program in programs]
        portable = {p: replace(p, convolution=None) if p.convolution else p for p in set(every)}
        start = sde._start.examples if isinstance(sde._start, GivenStarts) else sde._start or sde._centre[None]
        walk = cls(
            starts=start,
            d=fine[0].outputs,
            mesh=mesh,
            m=sde.m,
            legs=tuple((tuple(map(portable.__getitem__, programs)), n) for programs, n in legs),
            source=source,
            observer=observer,
            mixer=None if terms.root is None else linear_in_noise(sde.m, terms.root),
            draws=max(program.draws for program in every),
        )
        if drawn := {p.convolution.dt: p.convolution for p in every if p.convolution}:
            some, dts = next(iter(drawn.values())), [tick.dt for tick in mesh.ticks(steps)]
            on = {dt: drawn.get(dt) or some.on(dt) for dt in dts}
            convolvers = tuple(on[dt].program(walk.stride) for dt in dts)
            walk = replace(walk, convolvers=convolvers, draws=max(convolution.draws for convolution in on.values()))
        return walk._singly() if fine[0].bulky and not isinstance(source, QuasiRandom) else walk

    @property
    def step(self) -> StepProgram:
        """The first that the finest leg takes."""
        return self.legs[0][0][0]

    @property
    def width(self) -> int:
        """Normal numbers in a step."""
        return self.m + bridge.draws(self.m) * bool(self.step.pieces) + self.draws

    @property
    def recorded(self) -> int:
        """Numbers that `moments` keeps of each path."""
        return len(self.mesh.stops) * Samples.rows(self.observer, len(self.legs)) if self.observer else 1

    def increments(self) -> Walk:
        """One whose state after each step is that step's dW."""
        return replace(_echo(self.m, self.mesh, self.steps, self.source), mixer=self.mixer)

    def only(self, paths: int) -> Walk:
        """For a job with no more paths than this."""
        worth = paths < self.step.paths_worth_a_block() and self.steps * self.step.work >= _WORTH_COMPILING
        return self._singly() if worth else self

    def _singly(self) -> Walk:
        steps = (step for programs, _ in self.legs for step in programs)
        for program in filter(None, (*steps, self.observer, self.mixer, *self.convolvers)):
            program.build(1)  # Once here, and not on every worker.
        return replace(self, lanes=1)

    @property
    def workspace(self) -> int:
        """Bytes for each worker."""
        steps = sum(step.workspace(self.lanes) for programs, _ in self.legs for step in set(programs))
        return steps + 16 * (self.m + self.recorded * self.source.replicates) * self.lanes

    def ending(self, starts: np.ndarray, steps: int) -> Walk:
        """Only the last `steps` steps of the coarsest leg, from these states."""
        return replace(self, starts=starts, skipped=self.legs[0][1] - steps * max(self.stride, 1))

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

    def marks(self, every: int, start: bool = False) -> np.ndarray:
        """The steps `every`, 2 * `every`, ... and the last; with the `start`, zero first."""
        return np.minimum(np.arange(0 if start else every, self.steps + every, every), self.steps)

    def time(self, taken: Any) -> Any:
        return self.mesh.time((self.skipped + taken) / self.legs[0][1])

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
        """Of shape (replicates, quantities, entries): for those that `Samples` records at each of the mesh's stops."""
        marks, before = self.mesh.marks(self.steps), control.repeats[0]
        if self.gauge:
            values, rows = self.gauge(self.states(paths, marks, control)[:, -1]), np.array([[SAMPLE]])
            table = Moments.of(values).table[:, None, :, None]
        else:
            assert self.observer
            samples = Samples(self.observer, marks, len(self.legs), len(replicates) * len(paths), self.mirrored)
            self.run(paths, replicates, [samples], control)
            values, rows = samples.values, samples.places[: len(self.legs)]
            table = Moments.of(values.reshape(len(marks), -1, len(replicates), len(paths))).table
            table = samples.quantities(table.transpose(0, 3, 1, 2))
        extremes = extremes_of(values, rows, _EXTREMES if rows.shape[1] <= _MANY else _EXTREMES_OF_MANY)
        return Tally(len(paths), table, extremes, int(control.repeats[0] - before))

    def starts_of(self, paths: range, replicates: range = range(1)) -> np.ndarray:
        """One row for all, or one for each path of each replicate. Tracked quantities start as zero."""
        if isinstance(start := self.starts, RandomStart):
            k, z = start.draws, np.empty((len(replicates) * len(paths), 1, start.draws))
            source: Source = PseudoRandom(self._key(_START))
            if isinstance(self.source, QuasiRandom):
                source = QuasiRandom(self._key(_START), range(self._for_the_start))
            _echo(k, Mesh.whole(self.heat**2), 1, source).run(paths, replicates, [States(np.array([1]), z)], Control())
            rows = start(z[:, 0])
        else:
            rows = start if len(start) == 1 else start[np.arange(paths.start, paths.stop) % len(start)]
        return np.ascontiguousarray(
            rows if rows.shape[1] == self.d else np.pad(rows, [(0, 0), (0, self.d - rows.shape[1])])
        )

    @property
    def _for_the_start(self) -> int:
        """The leading dimensions of the Sobol sequence."""
        return min(self.starts.draws, DIMENSIONS // 2) if isinstance(self.starts, RandomStart) else 0

    def _key(self, purpose: int) -> tuple[int, int]:
        return self.source.key[0] ^ purpose, self.source.key[1]

    def run(self, paths: range, replicates: range, watchers: Sequence[Watcher], control: Control) -> None:
        """March these paths for as long as one of the `watchers` wants to look."""
        lanes, width, starts = self.lanes, self.width, self.starts_of(paths, replicates)
        batch = max(1, _BATCH // (width * lanes)) if not self.step.bulky else 1
        batch += batch * (1 if width > self.m else width) % 2

        # The records hold addresses, so what lies behind them stays in variables until the end.
        steps = [by_cell(programs, n, control, lanes) for programs, n in self.legs]
        addresses = [(closure.address, state.ctypes.data) for closure, state in steps] + [(0, 0)]
        legs = march.Legs(*addresses[0], *addresses[1], self.skipped, self.steps, self.stride)

        pieces = max(self.legs[-1][0][0].pieces, 1)
        source, made = self._noise(paths, batch, control), new_rows(batch * width + 1, lanes)
        sums, piece = new_rows(pieces * width, lanes), 8 * lanes * (width - self.draws) * (pieces > 1)
        noise = march.Noise(
            source.address, made.ctypes.data, width, batch, sums.ctypes.data, width, self.mirrored + 0, piece
        )
        if self.convolvers:  # Their output is the fine leg's noise, and then as much for the coarse leg.
            convolver, output = by_cell(self.convolvers, self.legs[0][1], control, lanes, convolves=True)
            size = self.convolvers[0].outputs // 2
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

    def _noise(self, paths: range, batch: int, control: Control) -> Closure:
        source, lanes, dt = self.source, self.lanes, self.mesh.end / self.legs[0][1]
        dt, span = self.heat**2 * dt, self.heat**2 * (self.mesh.end - self.skipped * dt)
        if isinstance(source, QuasiRandom):
            rest = replace(source, dimensions=source.dimensions[self._for_the_start :])
            noise = rest.bind(self.steps, self.width, span, paths, self.mesh.cells)
        else:
            noise, rows = source.bind(self.steps, self.m, span, paths, lanes), self.m
            for purpose, more in ((_BRIDGE, self.width - self.m - self.draws), (_CONVOLUTION, self.draws)):
                if more:
                    noise, rows = (
                        joined(noise, rows, normals(self._key(purpose), dt, lanes), more, batch, lanes),
                        rows + more,
                    )
        if self.mixer and not isinstance(source, Replay):
            noise = mixed(noise, self.mixer.bind(control, lanes), self.m, self.width, lanes)
        return self.mesh.stretched(noise, self.legs[0][1], self.skipped, self.width, lanes)


def _echo(m: int, mesh: Mesh, steps: int, source: Source) -> Walk:
    """Its state after each step is that step's m normal numbers."""
    return Walk(np.zeros((1, m)), m, mesh, m, (((linear_in_noise(m),), steps),), source)
