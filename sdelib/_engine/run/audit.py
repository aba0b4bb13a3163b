"""Holds each compiled function to Python's own answers, at states that the call's paths really visit.

Nothing that reads a function's code can be complete, so this is what the promise of the same answer rests on.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ..._compiler.python.capture import Captured
from ..._compiler.vectors.native import Control
from ..._compiler.writing.program import Program
from ..._equation.attempts import Miscompiled, near
from ..step import Problem, cached
from . import launch
from .job import Job

_TIMES = 32
_NUMBERS = 2**18
"""About the most that any part of the audit keeps or computes."""

Run = Callable[[Callable[[Control], np.ndarray]], np.ndarray]


def snapshots(job: Job, paths: int) -> np.ndarray:
    """The steps at which the audit looks at paths. They are uneven, so that no period hides between them."""
    k = np.arange(min(_TIMES, _NUMBERS // (paths * job.d) + 1))
    steps = np.ceil((k + k * 0.618034 % 1)[1:] / len(k) * job.lived(job.steps))
    return np.unique(np.append(steps, [1, job.steps]).astype(np.int64))


def _extremes(states: np.ndarray) -> np.ndarray:
    """Rows that are lowest or highest in one of a few components. A branch that is rarely taken is taken there."""
    columns = states[:, :: -(-states.shape[1] // 8)]
    finite = np.isfinite(columns)
    lowest = np.where(finite, columns, np.inf).argmin(axis=0)
    return np.append(lowest, np.where(finite, columns, -np.inf).argmax(axis=0))


def before_the_end(job: Job, path: int, run: Run) -> np.ndarray:
    """The last finite state of a path that diverges, followed by its time."""
    last = np.append(launch.starts_of(job, range(path, path + 1))[0], 0.0)
    low = 0
    high = job.steps
    while high - low > 1:
        checkpoints = np.unique(np.linspace(low + 1, high, min(1024, 2**20 // job.d + 2)).astype(np.int64))
        states = run(partial(launch.states, job, range(path, path + 1), checkpoints))[0, :, : job.d]
        finite = int(np.append(np.isfinite(states).all(axis=1), False).argmin())
        if finite:
            last = np.append(states[finite - 1], job.time(checkpoints[finite - 1]))
            low = checkpoints[finite - 1]
        high = checkpoints[min(finite, len(checkpoints) - 1)]
    return last


def _thinned(rows: np.ndarray, most: int) -> np.ndarray:
    return rows[:: -(-len(rows) // most)]


@cached
def _alone(problem: Problem, f: Captured) -> Program:
    return f.alone()


def audit(problem: Problem, states: np.ndarray, times: np.ndarray, final: np.ndarray, last: np.ndarray | None) -> None:
    """Compare the functions at some `states` (paths, times, d), some `final` ones, and the `last` of a lost path.

    The tracked quantities follow each state. Only phi reads them.
    """
    paths, count, d = states.shape
    every = max(1, min(states.size // _NUMBERS, count // _TIMES))
    states = states[:, ::every]
    times = times[::every]
    count = len(times)
    final = final[: max(_NUMBERS // d, 32)]
    flat = states.reshape(-1, d)
    turn = np.arange(_TIMES)
    spread = turn % paths * count + turn * count // _TIMES
    extremes = _extremes(flat)
    # A grid has few times of its own, so on a coarse one each state is tried at a time within its step.
    early = (turn * 0.618034 % 1) * np.diff(times, prepend=0)[spread % count] * (count < _TIMES // 2)
    rows = np.append(extremes, spread)
    when = np.append(times[extremes % count], times[spread % count] - early)
    ends = np.append(_extremes(final), turn % len(final))
    for f in (f for f in problem.functions if f.compiled):
        most = max(2, _NUMBERS // f.work)
        along = _thinned(np.arange(len(rows)), most)
        at_T = _thinned(ends if f is problem.phi else ends[:-_TIMES], most)
        on_the_way = np.column_stack([flat[rows[along]], when[along]])
        at_T = np.unique(at_T) if most < _TIMES else at_T  # A large state is slow to try twice.
        at_the_end = np.column_stack([final[at_T], np.full(len(at_T), problem.mesh.end)])
        points = np.vstack(
            [
                np.append(problem.example(near(problem.equation.x0)), 0.0),
                on_the_way,
                at_the_end,
                *([] if last is None else [last]),
            ]
        )
        points = np.delete(points, np.s_[f.size : -1], axis=1)
        points = points[np.isfinite(points).all(axis=1)]
        alone = _alone(problem.bare, f)
        for part in np.array_split(points, min(len(points), len(points) * math.prod(f.shape) // _NUMBERS + 1)):
            if objection := f.objection(alone, part):
                raise Miscompiled(f.name, objection)


def audit_job(problem: Problem, job: Job, paths: int, run: Run = lambda task: task(Control())) -> None:
    """Audit at the states that the first few `paths` of a job visit. `run` carries out a task."""
    if not any(f.compiled for f in problem.functions):
        return
    checkpoints = snapshots(job, paths)
    states = run(partial(launch.states, job, range(paths), checkpoints))[:, :, : job.d]
    lost = np.flatnonzero(~np.isfinite(states[:, -1]).all(axis=1))
    last = before_the_end(job, int(lost[0]), run) if lost.size else None
    audit(problem, states, job.time(checkpoints), states[:, -1], last)
