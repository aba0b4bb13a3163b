"""Runs some of a job's paths on this thread: draws their starts, lays out their memory, and enters the loop."""

import functools

import numpy as np

from ..._compiler.subprograms import program_of
from ..._compiler.tracing.trace import Trace
from ..._compiler.vectors.native import Closure, Control, new_rows
from ..._compiler.writing.program import Program
from ..._equation.start import RandomStart
from ..noise import Noise, Source
from ..step import Mesh, StepProgram
from . import march
from .job import Discretisation, Job
from .moments import Moments, Tally, extremes_of
from .uneven import by_cell

_EXTREMES, _EXTREMES_OF_MANY, _MANY = 32, 8, 256
"""Values kept at each end of a sample: fewer if phi has many entries, or they would outweigh a task's own paths."""


def states(
    job: Job, paths: range, at: int | np.ndarray, control: Control | None = None, out: np.ndarray | None = None
) -> np.ndarray:
    """The states after the step counts `at`, or every `at` steps: of shape (paths, times, discretisations * d)."""
    checkpoints = at if isinstance(at, np.ndarray) else job.checkpoints(at)
    if out is None:
        out = np.empty((len(paths), len(checkpoints), len(job.discretisations) * job.d))
    _march(job, paths, range(1), checkpoints, out, control or Control())
    return out


def tally(job: Job, paths: range, replicates: range, control: Control) -> Tally:
    """Sample phi on these paths in each of these replicates, at the times at which the mesh observes it."""
    checkpoints = job.mesh.checkpoints(job.steps)
    repeats = control.repeats[0]
    assert job.observer
    observer = job.observer.program
    looks = len(checkpoints)
    values = np.empty((looks, observer.outputs, len(replicates) * len(paths)))
    _march(job, paths, replicates, checkpoints, values.transpose(2, 0, 1), control, observer)
    rows = np.hstack(job.observer.rows + observer.outputs * np.arange(looks)[:, None, None])
    table = Moments.of(values.reshape(-1, len(replicates), len(paths))).table.mT[..., rows]
    rows = rows[: len(job.discretisations)]
    extremes = extremes_of(values, rows, _EXTREMES if rows.shape[1] <= _MANY else _EXTREMES_OF_MANY)
    further = int(control.repeats[0] - repeats)  # Substeps, less the steps after paths had stopped.
    return Tally(Moments(len(paths), table), extremes, len(paths) * len(replicates) * job.cost + further)


@functools.lru_cache(maxsize=16)
def _passing_on(m: int) -> StepProgram:
    return StepProgram(**vars(program_of(Trace().leaf("feed", (m,)))))


def noise_job(noise: Noise, mesh: Mesh, steps: int) -> Job:
    """The job whose state after each step is that step's m increments."""
    return Job((Discretisation((_passing_on(noise.m),), steps),), mesh, noise, np.zeros((1, noise.m)))


def starts_of(job: Job, paths: range, replicates: range = range(1)) -> np.ndarray:
    """The starts: one row for all paths, or one for each path of each replicate. Tracked quantities start as zero."""
    starts = job.starts
    if isinstance(starts, RandomStart):
        normals = np.empty((len(replicates) * len(paths), 1, starts.draws))
        drawing = noise_job(job.noise.of_start(), Mesh.whole(1.0), 1)
        _march(drawing, paths, replicates, np.array([1]), normals, Control())
        rows = starts(normals[:, 0])
    else:
        rows = starts if len(starts) == 1 else starts[np.arange(paths.start, paths.stop) % len(starts)]
    missing = job.d - rows.shape[1]
    return np.ascontiguousarray(np.pad(rows, [(0, 0), (0, missing)]) if missing else rows)


def _march(
    job: Job,
    paths: range,
    replicates: range,
    checkpoints: np.ndarray,
    out: np.ndarray,
    control: Control,
    observer: Program | None = None,
) -> None:
    """Fill `out`, of shape (paths, checkpoints, rows), with the grids' states or with what an `observer` makes of them.

    The loop's records hold only addresses, so whatever lies behind one stays in a variable here until the end.
    """
    lanes, width, total, mesh = job.lanes, job.noise.width, job.fine.steps, job.mesh
    blocks = len(replicates) * -(-len(paths) // lanes)
    if job.first_step.stops:  # No one can tell when, and a brief task must not run on.
        control.claim()
    control.rounds = blocks * job.lived(job.steps)
    control.claim(blocks * lanes * job.likely_cost, job.step_work)
    steppers = [by_cell(programs, steps, control, lanes) for programs, steps in job.discretisations]
    addresses = [(closure.address, state.ctypes.data) for closure, state in steppers]
    coarse = addresses[1] if job.refinement else (0, 0)
    stops = np.array(job.first_step.stops, np.int64)
    T = np.array([job.T])
    stopping = stops.ctypes.data, len(stops), T.ctypes.data, control.repeats.ctypes.data
    stepping = march.Stepping(*addresses[0], *coarse, job.skipped, job.steps, job.refinement, *stopping)

    dt = mesh.end / total
    batch = job.noise.batch(lanes, least=job.first_step.bulky)
    source = job.noise.bind(job.skipped, job.steps, dt, mesh.cells, paths, batch, lanes, control)

    pieces = max(job.discretisations[-1].programs[0].pieces, 1)
    made = new_rows(batch * width + 1, lanes)
    sums = new_rows(pieces * width, lanes)
    piece = 8 * lanes * (width - job.noise.for_convolution) if pieces > 1 else 0
    antithetic = int(job.antithetic)
    feed = march.Feed(source.address, made.ctypes.data, width, batch, sums.ctypes.data, width, antithetic, piece)
    if job.convolutions:  # Their output is the fine step's noise, and then as much for the coarse one.
        convolution, output = by_cell(job.convolutions, total, control, lanes)
        size = job.convolutions[0].outputs // 2
        feed = feed._replace(convolution=convolution.address, fine=output.ctypes.data)
        feed = feed._replace(coarse=output[size:].ctypes.data, coarse_rows=size)

    look, seen = observer.bind(control, lanes) if observer else (None, new_rows(out.shape[2], lanes))
    starts = starts_of(job, paths, replicates)
    first_block = np.repeat(starts[0], lanes)
    which = march.Paths(
        first=replicates.start * Source.MOST_PATHS + paths.start,
        each=len(paths),
        replicates=len(replicates),
        apart=Source.MOST_PATHS,
        lanes=lanes,
        d=job.d,
        start=first_block.ctypes.data,
        starts=starts.ctypes.data,
        start_count=len(starts),
        wanted=control.lanes.ctypes.data,
        interrupted=control.stop.ctypes.data,
    )
    watching = march.Watch(
        len(checkpoints),
        checkpoints.ctypes.data,
        look.address if look else 0,
        seen.ctypes.data,
        out.shape[2],
        out.ctypes.data,
        *out.strides,
    )
    records = [np.array(record, np.int64) for record in (which, stepping, feed, watching)]
    Closure(march.march())(*(record.ctypes.data for record in records))
    control.check()
