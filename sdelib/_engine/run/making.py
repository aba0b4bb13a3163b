"""Makes a `Problem` of a call's arguments, and a `Job` of a problem and its grids."""

import contextlib
import functools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._compiler.subprograms import program_of
from ..._compiler.tracing.trace import Trace
from ..._compiler.writing.program import Program
from ..._equation.attempts import current, near
from ..._equation.bounds import Box
from ..._equation.coefficient import Coefficient, observable
from ..._equation.ito import ItoForm
from ..._equation.start import GivenStarts, RandomStart
from ..._equation.tracked import Tracked, functions_of
from ..._schemes.lookup import UNIT_FREE, is_built_in
from ..._schemes.scheme import Scheme
from ..linear import NeedsOneStepSize, StepSizes
from ..noise import Bridge, Noise, PseudoRandom, QuasiRandom, Source
from ..step import Mesh, Problem, StepProgram, TrackedQuantity, cached, jumps_between, step_program
from .job import Discretisation, Job
from .launch import states

Grid = tuple[Scheme, int]
"""A scheme and its number of steps."""
PILOT_NOISE = PseudoRandom((0, 1))
"""What is learnt about an equation does not depend on the user's seed."""
_PILOT_STEPS = 61
_RESOLVED_LIFE = 8
"""Steps. A life that takes fewer may be an artefact of their length."""
_WORTH_COMPILING = 2**18
"""Operations on one path, below which a second version of the step would take longer to make than it saves."""


def make_problem(equation: ItoForm, track: Sequence[Tracked] = (), times: np.ndarray | None = None) -> Problem:
    """Capture the equation's functions, and those of the quantities to `track`, as they behave now."""
    attempt = current()
    box = _box_for(equation, equation.x0, equation.F, equation.g)
    F, g = (attempt.capture(f, equation, box) if f else None for f in (equation.F, equation.g))
    tracked = []
    for quantity, f in functions_of(track, equation):
        # A function of exit_time may well be infinite on a wall, and the path must still get there.
        own = box if quantity.kind == "exit_time" else _box_for(equation, equation.x0, f)
        tracked.append(TrackedQuantity(quantity.kind, attempt.capture(f, equation, own), quantity.stop))
    mesh = Mesh.whole(equation.T) if times is None else Mesh.through(times, equation.T)
    problem = Problem(equation, box, F, g, mesh, pilot_of, attempt.compile, attempt.may_presume, tuple(tracked))
    if equation.F_lacks_correction and problem.bare.g_jumps:
        _refuse_jumps_along_the_noise(problem.bare)
    return problem


def with_phi(problem: Problem, phi: Callable[..., ArrayLike], several: bool = False) -> Problem:
    """Add a function of the state and the tracked quantities, which may return `several` numbers."""
    equation = problem.equation
    example = problem.example(near(equation.x0))
    f = observable(phi, example, len(problem.tracked), several)
    return replace(problem, phi=current().capture(f, equation, _box_for(equation, example, f), x0=example))


def _box_for(equation: ItoForm, x: np.ndarray, *functions: Coefficient | None) -> Box | None:
    """The bounds, with a mirror at each wall on which one of the functions fails. They are tried beside x."""
    at_start = [functools.partial(f.on_path, 0.0) for f in functions if f]
    return equation.box and equation.box.widened(x.size - equation.d).suited_to(at_start, x)


@cached
def _refuse_jumps_along_the_noise(problem: Problem) -> None:
    """Stratonovich's correction then has a delta function, which no derivative shows."""
    assert problem.g
    visited, times = pilot_of(problem)
    for sides in jumps_between(problem.g, np.insert(visited, 0, problem.equation.x0, axis=1), np.append(0, times)):
        if problem.diffusion.crosses(float(sides[0, -1]), sides[:, :-1]):
            raise ValueError(
                f"g jumps near x={sides[0, :-1].round(6) + 0.0}, where Stratonovich's correction is no function. "
                "Smooth the jump, as with tanh, or write the equation in a variable whose noise has none."
            )


def make_job(problem: Problem, *grids: Grid, source: Source = PILOT_NOISE, paths: float = np.inf) -> Job:
    """Describe paths on one grid, or on a fine and a coarse one. If only a few `paths` will run, say how many."""
    return replace(_in_lanes(_job(problem, grids, source), paths), lifetime=lifetime(problem))


def make_ending(problem: Problem, fine: Grid, coarse: Grid, starts: np.ndarray, steps: int) -> Job:
    """Describe only the last `steps` steps of the coarse grid, from these states."""
    job = _in_lanes(_job(problem, (fine, coarse), last_cell=steps * problem.mesh.cells <= coarse[1]))
    return replace(job.with_noise(for_start=0), starts=starts, skipped=fine[1] - steps * job.refinement)


def first_step(problem: Problem, scheme: Scheme, steps: int) -> StepProgram:
    """The program for the first of so many steps of `scheme`."""
    return _programs(problem, scheme, steps, int(problem.bridged))[0]


def pilot_of(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The states of a few paths with the default scheme, at some times up to T; and those times."""
    job = _in_lanes(_job(replace(problem, mesh=problem.bare.mesh), ((UNIT_FREE, _PILOT_STEPS),)))
    return states(job, range(problem.pilot_paths), 4), job.time(job.checkpoints(4))


def lifetime(problem: Problem) -> float:
    """The share of the time after which all of some pilot paths have stopped, on a grid that resolves that."""
    return _measured_lifetime(problem) if problem.stops else 1.0


def per_life(problem: Problem, steps: int) -> int:
    """A grid that has about so many steps within the `lifetime`."""
    return steps << int(-np.log2(lifetime(problem)))


@cached
def _measured_lifetime(problem: Problem) -> float:
    steps = 64 * problem.mesh.cells
    paths = problem.pilot_paths * (8 if problem.compiled else 1)
    while True:
        job = _in_lanes(_job(problem, ((problem.best_scheme, steps),)))
        taus = states(job, range(paths), steps)[:, -1, problem.stops].min(axis=1)
        life = np.fmax.reduce(taus) / problem.mesh.end
        if not 0 < life < 1:
            return 1.0
        if life * steps >= _RESOLVED_LIFE or steps > _checks.MAX_STEPS >> 12:
            return max(float(life), 1 / steps)
        steps *= 16


def _programs(
    problem: Problem, scheme: Scheme, steps: int, pieces: int, last_cell: bool = False
) -> tuple[StepProgram, ...]:
    """Make one program for all steps if that can be; otherwise one for each cell, or for the `last_cell` alone."""
    sizes = problem.mesh.step_sizes(steps)
    if is_built_in(scheme) and not last_cell:  # A user's scheme is promised a number as dt.
        with contextlib.suppress(NeedsOneStepSize):
            return (step_program(problem, scheme, sizes, pieces),)
    cells = sizes.apart()[-1 if last_cell else 0 :]
    if is_built_in(scheme) and not (problem.reads_time or problem.bridged):
        cells = [cell.times(1) for cell in cells]  # Those of one length then share a program.
    return tuple(step_program(problem, scheme, cell, pieces) for cell in cells)


@cached
def _adjustment(problem: Problem, sizes: StepSizes, width: int) -> Program:
    """The program from independent numbers for equal steps to correlated increments over steps of these `sizes`."""
    trace = Trace()
    m = problem.equation.m
    noise = trace.leaf("feed", (width if sizes.several else m,))
    if problem.root is not None:
        noise[:m] = trace.linear(problem.root, noise[:m])
    return program_of(noise * sizes.pick(trace, np.sqrt(np.divide(sizes.dts, np.mean(sizes.dts)))))


def _job(problem: Problem, grids: tuple[Grid, ...], source: Source = PILOT_NOISE, last_cell: bool = False) -> Job:
    """Gather the programs of these grids, and the noise and the starts that they need."""
    given = []
    for scheme, steps in grids:
        refinement = grids[0][1] // steps
        pieces = (refinement if refinement <= Bridge.MOST_PIECES else 1) if problem.bridged else 0
        given.append((_programs(problem, scheme, steps, pieces, last_cell), steps))
    equation = problem.equation
    mesh = problem.mesh
    every = [p for programs, _ in given for p in programs]
    starts = equation.starts.examples if isinstance(equation.starts, GivenStarts) else equation.starts
    noise = Noise(
        source,
        equation.m,
        for_bridge=Bridge.draws(equation.m) if every[0].pieces else 0,
        for_convolution=max(program.draws for program in every),
        for_start=starts.draws if isinstance(starts, RandomStart) else 0,
    )
    portable = {p: replace(p, convolution=None) if p.convolution else p for p in set(every)}
    discretisations = tuple(Discretisation(tuple(portable[p] for p in programs), n) for programs, n in given)
    job = Job(discretisations, mesh, noise, equation.x0[None] if starts is None else starts, T=equation.T)

    sizes = mesh.step_sizes(job.steps)
    # Either grid may read a convolution, and it is always drawn on the fine one.
    if read := {p.convolution.dt: p.convolution for p in every if p.convolution}:
        some = next(iter(read.values()))
        dts = [x.times(1) for x in ([sizes] if some.dt.several else sizes.apart()[-len(job.fine.programs) :])]
        drawn = {dt: read.get(dt) or replace(some, dt=dt) for dt in dts}
        job = job.with_noise(for_convolution=max(convolution.draws for convolution in drawn.values()))
        job = replace(job, convolutions=tuple(drawn[dt].program(job.refinement) for dt in dts))
    if sizes.several or problem.root is not None:
        job = job.with_noise(
            adjustment=_adjustment(problem, sizes if sizes.several else StepSizes((1.0,)), job.noise.width)
        )
    return job


def _in_lanes(job: Job, paths: float = np.inf) -> Job:
    """The job with one path in a block, if that is quicker for so few `paths`, or if a block would be too large."""
    step = job.first_step
    few = paths < job.lanes and paths < step.paths_worth_a_block() and job.steps * step.work >= _WORTH_COMPILING
    bulky = step.bulky or any(program.bulky for program in job.convolutions)
    if not (few or bulky and not isinstance(job.noise.source, QuasiRandom)):
        return job
    steps = (step for programs, _ in job.discretisations for step in programs)
    for program in (*steps, *job.convolutions):
        program.forms.build(1)  # Once here, and not on every worker.
    return replace(job, lanes=1)
