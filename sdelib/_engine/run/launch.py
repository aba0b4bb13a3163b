"""Runs some of a job's paths on this thread: draws their starts, lays out their memory, and enters the loop."""

from typing import Any

import numpy as np

from ..._compiler.vectors.native import Closure, Control, new_rows
from ..._equation.start import RandomStart
from ..noise import Noise, Source
from ..step import noise_program
from . import march
from .job import Discretisation, Job
from .mesh import Mesh, by_cell
from .moments import Moments, Tally, extremes_of
from .watchers import Samples, Slot, States, View, Watcher

_EXTREMES, _EXTREMES_OF_MANY, _MANY = 32, 8, 256
"""Values kept at each end of a sample: fewer if phi has many entries, or they would outweigh a task's own paths."""


def states(job: Job, paths: range, at: int | np.ndarray, control: Control | None = None, out: Any = None) -> np.ndarray:
    """The states after the step counts `at`, or every `at` steps: of shape (paths, times, discretisations * d)."""
    checkpoints = at if isinstance(at, np.ndarray) else job.checkpoints(at)
    if out is None:
        out = np.empty((len(paths), len(checkpoints), len(job.discretisations) * job.d))
    watch(job, paths, range(1), States(checkpoints, out), control or Control())
    return out


def tally(job: Job, paths: range, replicates: range, control: Control) -> Tally:
    """Sample phi on these paths in each of these replicates, at the times at which the mesh observes it."""
    checkpoints, repeats = job.mesh.checkpoints(job.steps), control.repeats[0]
    if job.distance:
        values, rows = job.distance(states(job, paths, checkpoints, control)[:, -1]), np.array([[Slot.SAMPLE]])
        table = Moments.of(values).table[:, None, :, None]
    else:
        assert job.observer
        grids = len(job.discretisations)
        samples = Samples(job.observer, checkpoints, grids, len(replicates) * len(paths), job.antithetic)
        watch(job, paths, replicates, samples, control)
        values, rows = samples.values, samples.places[:grids]
        table = Moments.of(values.reshape(len(checkpoints), -1, len(replicates), len(paths))).table
        table = samples.by_slot(table.transpose(0, 3, 1, 2))
    extremes = extremes_of(values, rows, _EXTREMES if rows.shape[1] <= _MANY else _EXTREMES_OF_MANY)
    further = int(control.repeats[0] - repeats)  # Substeps, less the steps after paths had stopped.
    return Tally(Moments(len(paths), table), extremes, len(paths) * len(replicates) * job.cost + further)


def noise_job(noise: Noise, mesh: Mesh, steps: int) -> Job:
    """The job whose state after each step is that step's m increments."""
    return Job((Discretisation((noise_program(noise.m),), steps),), mesh, noise, np.zeros((1, noise.m)))


def starts_of(job: Job, paths: range, replicates: range = range(1)) -> np.ndarray:
    """The starts: one row for all paths, or one for each path of each replicate. Tracked quantities start as zero."""
    starts = job.starts
    if isinstance(starts, RandomStart):
        normals = np.empty((len(replicates) * len(paths), 1, starts.draws))
        drawing = noise_job(job.noise.of_start(), Mesh.whole(1.0), 1)
        watch(drawing, paths, replicates, States(np.array([1]), normals), Control())
        rows = starts(normals[:, 0])
    else:
        rows = starts if len(starts) == 1 else starts[np.arange(paths.start, paths.stop) % len(starts)]
    missing = job.d - rows.shape[1]
    return np.ascontiguousarray(np.pad(rows, [(0, 0), (0, missing)]) if missing else rows)


def watch(job: Job, paths: range, replicates: range, watcher: Watcher, control: Control) -> None:
    """March these paths for as long as the `watcher` wants to look.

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
    stops, T = np.array(job.first_step.stops, np.int64), np.array([job.T])
    stopping = stops.ctypes.data, len(stops), T.ctypes.data, control.repeats.ctypes.data
    stepping = march.Stepping(*addresses[0], *coarse, job.skipped, job.steps, job.refinement, *stopping)

    dt, batch = mesh.end / total, job.noise.batch(lanes, least=job.first_step.bulky)
    source = job.noise.bind(job.steps, dt, mesh.end - job.skipped * dt, mesh.cells, paths, batch, lanes, control)
    source = mesh.stretched(source, total, job.skipped, width, lanes)
    pieces = max(job.discretisations[-1].programs[0].pieces, 1)
    made, sums = new_rows(batch * width + 1, lanes), new_rows(pieces * width, lanes)
    piece = 8 * lanes * (width - job.noise.for_convolution) if pieces > 1 else 0
    antithetic = int(job.antithetic)
    feed = march.Feed(source.address, made.ctypes.data, width, batch, sums.ctypes.data, width, antithetic, piece)
    if job.convolutions:  # Their output is the fine step's noise, and then as much for the coarse one.
        convolution, output = by_cell(job.convolutions, total, control, lanes)
        size = job.convolutions[0].outputs // 2
        feed = feed._replace(convolution=convolution.address, fine=output.ctypes.data)
        feed = feed._replace(coarse=output[size:].ctypes.data, coarse_rows=size)

    look = watcher.bind(View(np.array([state for _, state in addresses]), job.d, lanes), control)
    due = np.zeros(1, np.int64)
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
    watching = march.Watch(look.address, watcher.first, due.ctypes.data)
    records = [np.array(record, np.int64) for record in (which, stepping, feed, watching)]
    Closure(march.march())(*(record.ctypes.data for record in records))
    control.check()
