"""Holds each compiled function to Python's own answers, at states that the call's paths really visit.

Nothing that reads a function's code can be complete, so this is what the promise of the same answer rests on.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from .._attempts import Miscompiled
from .._compiler.native import Control
from .march import Walk
from .model import Model, remembered

_TIMES = 32
_CANDIDATES = 2**18
"""Numbers among which to look for extremes."""

Run = Callable[[Callable[[Control], np.ndarray]], np.ndarray]


def snapshots(walk: Walk) -> np.ndarray:
    """The steps at which to look. They are uneven, so that no period hides between them."""
    places = (np.arange(_TIMES) + np.arange(_TIMES) * 0.618034 % 1) / _TIMES
    return np.unique(np.append(np.ceil(places[1:] * walk.steps), [1, walk.steps]).astype(np.int64))


def _extremes(states: np.ndarray) -> np.ndarray:
    """Rows that are lowest or highest in one of a few components. A branch that is seldom taken is taken there."""
    columns = states[:, :: -(-states.shape[1] // 8)]
    finite = np.isfinite(columns)
    return np.append(
        np.where(finite, columns, np.inf).argmin(axis=0), np.where(finite, columns, -np.inf).argmax(axis=0)
    )


def before_the_end(walk: Walk, path: int, run: Run) -> np.ndarray:
    """The last finite state of a path that diverges, followed by its time."""
    last, low, high = np.append(walk.starts[0], 0.0), 0, walk.steps
    while high - low > 1:
        marks = np.unique(np.linspace(low + 1, high, min(1024, 2**20 // walk.d + 2)).astype(np.int64))
        states = run(partial(walk.states, range(path, path + 1), marks))[0, :, : walk.d]
        finite = int(np.append(np.isfinite(states).all(axis=1), False).argmin())
        if finite:
            last, low = np.append(states[finite - 1], walk.time(marks[finite - 1])), marks[finite - 1]
        high = marks[min(finite, len(marks) - 1)]
    return last


def audit(
    model: Model, states: np.ndarray, times: np.ndarray, final: np.ndarray, last: np.ndarray | None = None
) -> None:
    """`states` has shape (paths, times, d), `final` holds more states at T, and `last` is from `before_the_end`."""
    sde, (paths, count, d) = model.sde, states.shape
    final, flat = final[: max(_CANDIDATES // d, 32)], states.reshape(-1, d)
    spread = np.unique(np.linspace(0, count - 1, _TIMES).astype(int))
    chosen = np.unique(np.append(spread % paths * count + spread, _extremes(flat)))
    ends = final[np.unique(np.append(np.arange(min(len(final), _TIMES)), _extremes(final)))]
    along, at_T = (
        np.column_stack([flat[chosen], times[chosen % count]]),
        np.column_stack([ends, np.full(len(ends), sde.T)]),
    )
    for name, f in model.functions.items():
        points = np.vstack([along, at_T[-16:]] if name != "phi" else [at_T, along[::2]])
        points = points[np.isfinite(points).all(axis=1)]
        points = points[:: max(1, len(points) // max(4, 2**21 // f.work))]
        points = np.vstack([np.append(sde.x0, 0.0), points, *([] if last is None else [last])])
        if objection := f.objection(remembered(("alone", f.key), f.alone), points):
            raise Miscompiled(name, objection)


def audit_walk(model: Model, walk: Walk, paths: int, run: Run) -> None:
    """On the first few paths of `walk`."""
    if not model.functions:
        return
    marks = snapshots(walk)
    states = run(partial(walk.states, range(paths), marks))[:, :, : walk.d]
    lost = np.flatnonzero(~np.isfinite(states[:, -1]).all(axis=1))
    audit(
        model, states, walk.time(marks), states[:, -1], before_the_end(walk, int(lost[0]), run) if lost.size else None
    )
