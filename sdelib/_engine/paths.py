"""Runs the paths that `solve` returns, and puts their states in place."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from .._equation.start import GivenStarts
from .audit import audit, before_the_end, snapshots
from .model import Model
from .noise import Replay
from .runner import Runner, Task, split, taper
from .walk import Walk


def fill(
    out: np.ndarray, marks: np.ndarray, model: Model, walk: Walk, runner: Runner, dW: np.ndarray | None
) -> np.ndarray:
    """Write the states after the steps `marks` to `out`, of shape (paths, times, d). Returns which paths diverged.

    The increments `dW`, if there are any, take the place of the walk's own.
    """
    paths, diverged = len(out), np.empty(len(out), bool)
    # The first block also shows the audit where paths go.
    first = range(min(paths, walk.lanes))
    watched = np.union1d(marks, snapshots(walk, len(first))) if len(marks) < 32 else marks

    def walk_of(part: range) -> Walk:
        """With no more of what is given than these paths need."""
        own, start = slice(part.start, part.stop), model.sde._start
        replaying = walk if dW is None else replace(walk, source=Replay(dW[own], walk.source.key))
        if not isinstance(start, GivenStarts):
            return replaying
        return replace(replaying, starts=np.roll(start.rows[own], part.start, axis=0))

    def parts() -> Iterator[range]:
        yield first
        if rest := range(first.stop, paths):
            yield from taper(walk, rest, runner.workers) if runner.executor is None else split(walk, rest)

    def in_place(part: range) -> bool:
        return runner.executor is None and (part is not first or watched is marks)

    def task(part: range) -> Task:
        target = out[part.start : part.stop] if in_place(part) else None
        return partial(walk_of(part).states, part, watched if part is first else marks, out=target)

    runner.expect(paths * walk.steps)
    for states, part in zip(runner.map(map(task, parts())), parts()):
        target = out[part.start : part.stop]
        if part is first:
            seen = states
        if not in_place(part):
            target[:] = states[:, np.searchsorted(watched, marks)] if part is first else states
        diverged[part.start : part.stop] = ~np.isfinite(target[:, -1]).all(axis=1)
        if model.box:
            np.clip(target, *model.box.widened(len(model.tracked)).walls, out=target, where=np.isfinite(target))
        runner.advance(len(part) * walk.steps)
    last = None
    if diverged.any() and model.functions:
        lost = int(diverged.argmax())
        last = before_the_end(walk_of(range(lost, lost + 1)), lost, runner.here)
    begun = int(not watched[0])  # Until then, the tracked quantities have no values.
    audit(model, seen[:, begun:], walk.time(watched[begun:]), out[:, -1], last)
    return diverged


def increments(walk: Walk, paths: int, runner: Runner) -> np.ndarray:
    """Those that the walk's paths follow, of shape (paths, steps, m)."""
    echo, dW = walk.increments(), np.empty((paths, walk.steps, walk.m))
    results = runner.map(partial(echo.states, part, 1) for part in split(echo, range(paths)))
    for part, result in zip(split(echo, range(paths)), results):
        dW[part.start : part.stop] = result
    return dW
