"""Holds each compiled function to Python's own answers, at states that the call's paths really visit.

Nothing that reads a function's code can be complete, so this is what the promise of the same answer rests on.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from .._compiler.vectors.native import Control
from .._equation.attempts import Miscompiled
from .cache import remembered
from .model import Model
from .walk import Walk

_TIMES = 32
_NUMBERS = 2**18
"""About the most that any part of the audit keeps or computes."""

Run = Callable[[Callable[[Control], np.ndarray]], np.ndarray]


def snapshots(walk: Walk, paths: int) -> np.ndarray:
    """The steps at which to look. They are uneven, so that no period hides between them."""
    k = np.arange(min(_TIMES, _NUMBERS // (paths * walk.d) + 1))
    return np.unique(
        np.append(np.ceil((k + k * 0.618034 % 1)[1:] / len(k) * walk.steps), [1, walk.steps]).astype(np.int64)
    )


def _extremes(states: np.ndarray) -> np.ndarray:
    """Rows that are lowest or highest in one of a few components. A branch that is seldom taken is taken there."""
    columns = states[:, :: -(-states.shape[1] // 8)]
    finite = np.isfinite(columns)
    return np.append(
        np.where(finite, columns, np.inf).argmin(axis=0), np.where(finite, columns, -np.inf).argmax(axis=0)
    )


def before_the_end(walk: Walk, path: int, run: Run) -> np.ndarray:
    """The last finite state of a path that diverges, followed by its time."""
    last, low, high = np.append(walk.starts_of(range(path, path + 1))[0], 0.0), 0, walk.steps
    while high - low > 1:
        marks = np.unique(np.linspace(low + 1, high, min(1024, 2**20 // walk.d + 2)).astype(np.int64))
        states = run(partial(walk.states, range(path, path + 1), marks))[0, :, : walk.d]
        finite = int(np.append(np.isfinite(states).all(axis=1), False).argmin())
        if finite:
            last, low = np.append(states[finite - 1], walk.time(marks[finite - 1])), marks[finite - 1]
        high = marks[min(finite, len(marks) - 1)]
    return last


def _thinned(rows: np.ndarray, most: int) -> np.ndarray:
    return rows[:: -(-len(rows) // most)]


def audit(model: Model, states: np.ndarray, times: np.ndarray, final: np.ndarray, last: np.ndarray | None) -> None:
    """`states` has shape (paths, times, d), `final` holds more states at the end, and `last` is from `before_the_end`.

    The tracked quantities follow each state. Only phi reads them.
    """
    paths, count, d = states.shape
    every = max(1, min(states.size // _NUMBERS, count // _TIMES))
    states, times = states[:, ::every], times[::every]
    count, final, flat = len(times), final[: max(_NUMBERS // d, 32)], states.reshape(-1, d)
    turn = np.arange(_TIMES)
    spread, extremes = turn % paths * count + turn * count // _TIMES, _extremes(flat)
    # A grid has few times of its own, so on a coarse one each state is tried at a time within its step.
    early = (turn * 0.618034 % 1) * np.diff(times, prepend=0)[spread % count] * (count < _TIMES // 2)
    rows, when = np.append(extremes, spread), np.append(times[extremes % count], times[spread % count] - early)
    ends = np.append(_extremes(final), turn % len(final))
    for name, f in model.functions.items():
        most = max(2, _NUMBERS // f.work)
        along, at_T = _thinned(np.arange(len(rows)), most), _thinned(ends if name == "phi" else ends[:-_TIMES], most)
        points = np.vstack(
            [
                np.append(model.example, 0.0),
                np.column_stack([flat[rows[along]], when[along]]),
                np.column_stack([final[at_T], np.full(len(at_T), model.mesh.end)]),
                *([] if last is None else [last]),
            ]
        )
        points = points[:, [*range(f.size), -1]]
        points, alone = points[np.isfinite(points).all(axis=1)], remembered(("alone", f.key), f.alone)
        for part in np.array_split(points, min(len(points), len(points) * math.prod(f.shape) // _NUMBERS + 1)):
            if objection := f.objection(alone, part):
                raise Miscompiled(name, objection)


def audit_walk(model: Model, walk: Walk, paths: int, run: Run = lambda task: task(Control())) -> None:
    """On the first few paths of `walk`."""
    if not model.functions:
        return
    marks = snapshots(walk, paths)
    states = run(partial(walk.states, range(paths), marks))[:, :, : walk.d]
    lost = np.flatnonzero(~np.isfinite(states[:, -1]).all(axis=1))
    audit(
        model, states, walk.time(marks), states[:, -1], before_the_end(walk, int(lost[0]), run) if lost.size else None
    )
