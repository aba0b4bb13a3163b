"""What one call asks of the engine: an equation, a phi, quantities to track and times. It describes the jobs."""

import contextlib
import functools
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import scipy.sparse

from ... import _checks
from ..._compiler.graph import fingerprint
from ..._compiler.subprograms import program_of
from ..._compiler.tracing.trace import Trace
from ..._compiler.writing.program import Program
from ..._equation import tracked
from ..._equation.attempts import near
from ..._equation.coefficient import observable
from ..._equation.ito import ItoForm
from ..._equation.start import GivenStarts, RandomStart
from ..._schemes.lookup import AT_WALLS, UNIT_FREE, is_built_in
from ..._schemes.scheme import Scheme
from ..linear import NeedsOneStepSize, StepSizes
from ..noise import Bridge, Noise, PseudoRandom, QuasiRandom, Source, variance_of
from ..step import Dynamics, StepProgram, TrackedQuantity, noise_program, step_program
from .job import Discretisation, Job
from .launch import states
from .mesh import Mesh
from .watchers import squared_distance

Grid = tuple[Scheme, int]
"""A scheme and its number of steps."""

PILOT_NOISE = PseudoRandom((0, 1))
"""What is learnt about an equation does not depend on the user's seed."""
_PILOT_STEPS = 61
_RESOLVED_LIFE = 8
"""Steps. A life that takes fewer may be an artefact of their length."""
_WORTH_COMPILING = 2**18
"""Operations on one path, below which a second version of the step would take longer to make than it saves."""
_KIN = 16
"""An entry of A within this factor of its row's diagonal one links two components. A 3-D Laplacian's is a sixth."""
_NO_PHI = object()
_Built = TypeVar("_Built")


class Model:
    """An equation, and what is wanted of its paths. The `several` entries of phi at all `times` lie end to end."""

    def __init__(
        self,
        equation: ItoForm,
        phi: Any = _NO_PHI,
        track: Any = None,
        times: Any = None,
        several: bool = False,
    ) -> None:
        self.equation, x0 = equation, equation.x0
        self.dynamics = dynamics = Dynamics(equation, pilot_of)
        self.mesh = Mesh.whole(equation.T) if times is None else Mesh.through(times, equation.T)
        capture, followed = dynamics.attempt.capture, tracked.functions_of(track, equation)
        # A function of exit_time may well be infinite on a wall, and the path must still get there.
        self.tracked = tuple(
            TrackedQuantity(
                x.kind, capture(f, equation, dynamics.box if x.kind == "exit_time" else dynamics.box_for(f)), x.stop
            )
            for x, f in followed
        )
        nearby = equation.box.inside(near(x0)) if equation.box else near(x0)
        self.example = np.append(x0, tracked.examples(followed, equation, nearby))
        """A state, followed by values that the tracked quantities could have."""
        self.at_rest = np.append(x0, tracked.examples(followed, equation, x0))
        """The same for a path that never moves."""
        self.phi = None
        if phi is not _NO_PHI:
            observed = observable(phi, self.example, len(followed), several)
            self.phi = capture(observed, equation, dynamics.box_for(observed, x0=self.example), x0=self.example)

        named = {"F": dynamics.given_F, "g": dynamics.g, "phi": self.phi}
        named |= {f.name: quantity.f for (_, f), quantity in zip(followed, self.tracked)}
        self.compiled_functions = {name: f for name, f in named.items() if f and f.compiled}
        self.compiled = all(f.compiled for f in named.values() if f)
        self.random = equation.noisy or equation.starts is not None

    @property
    def stops(self) -> list[int]:
        """The rows of the exit times at which a path stops."""
        return [self.equation.d + k for k, quantity in enumerate(self.tracked) if quantity.stop]

    @property
    def dips(self) -> bool:
        return any(quantity.needs_bridge for quantity in self.tracked)

    @property
    def bridged(self) -> bool:
        return self.dips or self.dynamics.reflects

    @functools.cached_property
    def g_jumps(self) -> bool:
        return self.dynamics.jumps_within(quantity.f for quantity in self.tracked if quantity.stop)

    @functools.cached_property
    def walled(self) -> bool:
        """Whether paths can meet a wall, a root or a jump in g, at which those of two grids part."""
        return bool(self.stops or self.dynamics.box or self.dynamics.singular or self.g_jumps)

    @functools.cached_property
    def best_scheme(self) -> Scheme:
        """The one that runs wherever the library chooses, and that all others are checked against."""
        return AT_WALLS if self.dynamics.singular else UNIT_FREE

    def largest_of_kin(self, sizes: np.ndarray) -> np.ndarray:
        """For each row of a state, the largest of these `sizes` among the components that A draws towards one another.

        Those share a unit, as the points of a field do, and a far tail among them has no scale of its own.
        """
        A, largest = abs(self.equation.A).tocoo(), sizes.copy()
        decay = A.diagonal()[A.row]
        if (kin := (A.row != A.col) & (_KIN * A.data >= decay) & (A.data <= _KIN * decay)).any():
            from scipy.sparse.csgraph import connected_components

            links = scipy.sparse.coo_array((A.data[kin], (A.row[kin], A.col[kin])), (len(sizes),) * 2)
            _, labels = connected_components(links, directed=False)
            np.maximum.at(largest := np.zeros(len(sizes)), labels, sizes)
            return largest[labels]
        return largest

    @property
    def exits(self) -> list[int]:
        """The rows of all exit times."""
        return [self.equation.d + k for k, quantity in enumerate(self.tracked) if quantity.kind == "exit_time"]

    def not_exited(self, states: np.ndarray) -> tuple[float, ...]:
        """For each exit time, the share of these last states that have not left."""
        return tuple((states[:, self.exits] == self.equation.T).mean(axis=0).tolist())

    def running(self, states: np.ndarray) -> np.ndarray:
        """Which of these states, each followed by its tracked quantities, belong to paths that have not stopped."""
        return (states[..., self.stops] == self.equation.T).all(axis=-1)

    @functools.cached_property
    def lifetime(self) -> float:
        """The share of the time after which all of some pilot paths have stopped, on a grid that resolves that."""
        return self.remember("lifetime", UNIT_FREE, self._find_lifetime) if self.stops else 1.0

    def per_life(self, steps: int) -> int:
        """A grid that has about so many steps within the `lifetime`."""
        return steps << int(-np.log2(self.lifetime))

    def _find_lifetime(self) -> float:
        steps, paths = 64 * self.mesh.cells, self.dynamics.pilot_paths * (8 if self.compiled else 1)
        while True:
            job = self._job(((self.best_scheme, steps),), PILOT_NOISE)
            taus = states(_in_lanes(job, np.inf), range(paths), steps)[:, -1, self.stops].min(axis=1)
            life = np.fmax.reduce(taus) / self.mesh.end
            if not 0 < life < 1:
                return 1.0
            if life * steps >= _RESOLVED_LIFE or steps > _checks.MAX_STEPS >> 12:
                return max(float(life), 1 / steps)
            steps *= 16

    @property
    def reads_time(self) -> bool:
        return any(f.reads_t for f in (self.dynamics.F, self.dynamics.g, *(x.f for x in self.tracked)) if f)

    @property
    def has_barrier(self) -> bool:
        """Whether phi may jump when a path just reaches some threshold between two steps."""
        return bool(self.exits) or self.dips and not (self.phi and self.phi.continuous)

    @property
    def phi_jumps(self) -> bool:
        """Whether phi's formula says that it may jump. The formula of a function that runs in Python is not known."""
        return self.has_barrier or bool(self.phi and self.phi.compiled and not self.phi.continuous)

    def remember(self, what: Hashable, scheme: Scheme, build: Callable[[], Any]) -> Any:
        """What paths of `scheme` show without phi. Later calls with the same equation, tracking and times share it."""
        if not (self.compiled and is_built_in(scheme)):
            return build()
        followed = tuple(quantity.key for quantity in self.tracked)
        key = what, scheme._key, followed, fingerprint((self.mesh.edges, self.mesh.observed))
        return self.dynamics.remember(key, build)

    def weak_order(self, scheme: Scheme) -> float:
        """The scheme's weak order; but at most one at a root or with the bridge, and a half at a corner or a jump."""
        order = self._once("order", scheme, lambda: scheme.order(self.equation.written))  # It may take a trace of g.
        if self._has_hard_corner or self.g_jumps:
            return min(order, 0.5)
        return min(order, 1.0) if self.bridged or self.dynamics.singular else order

    @property
    def _has_hard_corner(self) -> bool:
        """Whether a reflecting wall can meet another, or a tracked level, and the two dips may share some noise."""
        equation = self.equation
        if not self.dynamics.reflects or equation.d == 1 or not equation.noisy:
            return False
        shared = equation.noise != "diagonal" or equation.C is not None
        return self.dips or shared and int(self.dynamics.walls.hard.any(axis=0).sum()) > 1

    def _once(self, what: Hashable, scheme: Scheme, build: Callable[[], _Built]) -> _Built:
        """Build something once for this call. A scheme need not be hashable; holding it keeps its id from reuse."""
        return self.dynamics.remember((what, id(scheme)), lambda: (build(), scheme), share=False)[0]

    def job(
        self, *grids: Grid, source: Source = PILOT_NOISE, observer: Program | None = None, paths: Any = np.inf
    ) -> Job:
        """Describe paths on one grid, or on a fine and a coarse one. If only a few `paths` will run, say how many."""
        return _in_lanes(replace(self._job(grids, source), observer=observer, lifetime=self.lifetime), paths)

    def ending(self, fine: Grid, coarse: Grid, starts: np.ndarray, steps: int) -> Job:
        """Describe only the last `steps` steps of the coarse grid, from these states."""
        job = self._job((fine, coarse), PILOT_NOISE, last_cell=steps * self.mesh.cells <= coarse[1])
        skipped = fine[1] - steps * job.refinement
        return _in_lanes(replace(job.with_noise(for_start=0), starts=starts, skipped=skipped), np.inf)

    def _job(self, grids: tuple[Grid, ...], source: Source, last_cell: bool = False) -> Job:
        discretisations = []
        for scheme, steps in grids:
            refinement = grids[0][1] // steps
            pieces = (refinement if refinement <= Bridge.MOST_PIECES else 1) if self.bridged else 0
            discretisations.append(Discretisation(self._programs(scheme, steps, pieces, last_cell), steps))
        return _supplied(self.dynamics, discretisations, self.mesh, source)

    def distance_job(self, fine: Grid, coarse: Grid, source: Source) -> Job:
        """Describe paths on two grids, whose sample is their squared distance at T."""
        distance = functools.partial(squared_distance, self.dynamics.box)
        return replace(self.job(fine, coarse, source=source), distance=distance)

    def step(self, scheme: Scheme, steps: int) -> StepProgram:
        """The program for the first of so many steps of `scheme`."""
        return self._programs(scheme, steps, int(self.bridged))[0]

    def _programs(self, scheme: Scheme, steps: int, pieces: int, last_cell: bool = False) -> tuple[StepProgram, ...]:
        """One for all the steps if that can be, and otherwise one for each cell; or one for the `last_cell` alone."""
        sizes = self.mesh.step_sizes(steps)
        if is_built_in(scheme) and not last_cell:  # A user's scheme is promised a number as dt.
            with contextlib.suppress(NeedsOneStepSize):
                return (self._program(scheme, sizes, pieces),)
        cells = sizes.apart()[-1 if last_cell else 0 :]
        if is_built_in(scheme) and not (self.reads_time or self.bridged):
            cells = [cell.times(1) for cell in cells]  # Those of one length then share a program.
        return tuple(self._program(scheme, cell, pieces) for cell in cells)

    def _program(self, scheme: Scheme, time_step: StepSizes, pieces: int) -> StepProgram:
        build = functools.partial(step_program, self.dynamics, scheme, time_step, self.tracked, pieces)
        # The programs of an uneven mesh can overflow the shared cache, so the call keeps them too.
        return build() if self.mesh.even else self._once((time_step, pieces), scheme, build)

    def observer(self) -> Program:
        """The program from y and the tracked quantities to phi's entries and |y|^2. Its index numbers the time."""
        assert self.phi
        trace, d, T = Trace(), self.equation.d, self.equation.T
        state = trace.leaf("input", self.example.shape)
        y, size = state[:d], state[:d] @ state[:d]
        if self.tracked and not self.mesh.observed[0]:
            opening = trace.lift([quantity.at_start(y, T) for quantity in self.tracked])
            state = np.concatenate([y, np.where(trace.leaf("index") == 0, opening, state[d:])])
        if self.tracked:
            size = size + 0 * state[d:].sum()  # A path has diverged if one of them is not finite.
        return program_of(trace.wrap(np.append(self.phi(T, state).refs, size.refs)))

    def moments(self) -> Program:
        """The program from x and t to each component's drift, and then its variance in unit time."""
        given, dynamics = Trace().leaf("input", (self.equation.d + 1,)), self.dynamics
        x, t = given[:-1], given[-1]
        drift = x.trace.linear(self.equation.A, x) + (dynamics.F(t, x) if dynamics.F else 0.0)
        return program_of(np.concatenate([drift, variance_of(dynamics.diffusion.matrix(t, x), dynamics.root, 1.0)]))


def _supplied(dynamics: Dynamics, given: list[Discretisation], mesh: Mesh, source: Source) -> Job:
    """Add to these discretisations the noise and the starts that they need."""
    equation, root, every = dynamics.equation, dynamics.root, [p for programs, _ in given for p in programs]
    starts = equation.starts.examples if isinstance(equation.starts, GivenStarts) else equation.starts
    noise = Noise(
        source,
        equation.m,
        for_bridge=Bridge.draws(equation.m) if every[0].pieces else 0,
        for_convolution=max(program.draws for program in every),
        for_start=starts.draws if isinstance(starts, RandomStart) else 0,
        correlator=None if root is None else noise_program(equation.m, root),
    )
    portable = {p: replace(p, convolution=None) if p.convolution else p for p in set(every)}
    discretisations = tuple(Discretisation(tuple(portable[p] for p in programs), n) for programs, n in given)
    job = Job(discretisations, mesh, noise, equation.x0[None] if starts is None else starts, T=equation.T)

    # Either grid may read a convolution, and it is always drawn on the fine one.
    if read := {p.convolution.dt: p.convolution for p in every if p.convolution}:
        some = next(iter(read.values()))
        sizes = mesh.step_sizes(job.steps)
        dts = [x.times(1) for x in ([sizes] if some.dt.several else sizes.apart()[-len(job.fine.programs) :])]
        drawn = {dt: read.get(dt) or replace(some, dt=dt) for dt in dts}
        job = job.with_noise(for_convolution=max(convolution.draws for convolution in drawn.values()))
        job = replace(job, convolutions=tuple(drawn[dt].program(job.refinement) for dt in dts))
    return job


def pilot_of(dynamics: Dynamics, tracked: tuple[TrackedQuantity, ...] = ()) -> tuple[np.ndarray, np.ndarray]:
    """The states of a few paths with the default scheme, at some times; and those times."""
    T = dynamics.equation.T
    bridged = dynamics.reflects or any(quantity.needs_bridge for quantity in tracked)
    step = step_program(dynamics, UNIT_FREE, StepSizes((T / _PILOT_STEPS,)), tracked, pieces=int(bridged), share=False)
    job = _supplied(dynamics, [Discretisation((step,), _PILOT_STEPS)], Mesh.whole(T), PILOT_NOISE)
    return states(_in_lanes(job, np.inf), range(dynamics.pilot_paths), 4), job.time(job.checkpoints(4))


def _in_lanes(job: Job, paths: float) -> Job:
    """The job with one path in a block, if that is quicker for so few `paths`, or if a block would be too large."""
    step = job.first_step
    few = paths < job.lanes and paths < step.paths_worth_a_block() and job.steps * step.work >= _WORTH_COMPILING
    bulky = step.bulky or any(program.bulky for program in job.convolutions)
    if not (few or bulky and not isinstance(job.noise.source, QuasiRandom)):
        return job
    steps = (step for programs, _ in job.discretisations for step in programs)
    for program in filter(None, (*steps, job.observer, job.noise.correlator, *job.convolutions)):
        program.forms.build(1)  # Once here, and not on every worker.
    return replace(job, lanes=1)
