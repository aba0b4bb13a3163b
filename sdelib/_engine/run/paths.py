"""Runs the paths that `solve` returns, and puts their states in place."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..._equation.start import GivenStarts
from ..noise import Noise, Replay
from ..step import Problem
from . import launch
from .audit import audit, before_the_end, snapshots
from .job import Job
from .runner import Runner, split
from .workers import Task


def fill(
    out: np.ndarray, at: np.ndarray, problem: Problem, job: Job, runner: Runner, dW: np.ndarray | None
) -> np.ndarray:
    """Write the states after the step counts `at` to `out`, of shape (paths, times, d). Returns which paths diverged.

    The increments `dW`, if there are any, take the place of the job's own.
    """
    paths = len(out)
    diverged = np.empty(len(out), bool)
    # The first block also shows the audit where paths go.
    first = range(min(paths, job.lanes))
    watched = np.union1d(at, snapshots(job, len(first))) if len(at) < 32 else at

    def job_of(part: range) -> Job:
        """The job with only those of the given increments and starts that these paths need."""
        own = slice(part.start, part.stop)
        start = problem.equation.starts
        replaying = job if dW is None else job.with_noise(source=Replay(job.noise.source.key, dW[own]))
        if not isinstance(start, GivenStarts):
            return replaying
        return replace(replaying, starts=np.roll(start.rows[own], part.start, axis=0))

    def parts() -> Iterator[range]:
        yield first
        if rest := range(first.stop, paths):
            yield from split(job, rest, most=paths // (8 * runner.workers))  # So that the workers end together.

    def in_place(part: range) -> bool:
        return runner.executor is None and (part is not first or watched is at)

    def task(part: range) -> Task[np.ndarray]:
        target = out[part.start : part.stop] if in_place(part) else None

        return partial(launch.states, job_of(part), part, watched if part is first else at, out=target)

    runner.expect(paths * job.steps)
    for states, part in zip(runner.map(map(task, parts()), paths * job.likely_cost * job.step_work), parts()):
        target = out[part.start : part.stop]
        if part is first:
            seen = states
        if not in_place(part):
            target[:] = states[:, np.searchsorted(watched, at)] if part is first else states
        diverged[part.start : part.stop] = ~np.isfinite(target[:, -1]).all(axis=1)
        if box := problem.equation.box:
            np.clip(target, *box.widened(len(problem.tracked)).walls, out=target, where=np.isfinite(target))
        runner.advance(len(part) * job.steps)
    last = None
    if diverged.any() and any(f.compiled for f in problem.functions):
        lost = int(diverged.argmax())
        last = before_the_end(job_of(range(lost, lost + 1)), lost, runner.here)
    begun = int(not watched[0])  # Until then, the tracked quantities have no values.
    audit(problem, seen[:, begun:], job.time(watched[begun:]), out[:, -1], last)
    return diverged


def increments(job: Job, paths: int, runner: Runner) -> np.ndarray:
    """The Brownian increments that the job's paths follow, of shape (paths, steps, m)."""
    noise = job.noise
    alone = launch.noise_job(Noise(noise.source, noise.m, adjustment=noise.adjustment), job.mesh, job.steps)
    parts = list(split(alone, range(paths)))
    dW = np.empty((paths, job.steps, noise.m))
    for part, result in zip(parts, runner.map(partial(launch.states, alone, part, 1) for part in parts)):
        dW[part.start : part.stop] = result
    return dW
