"""Runs the paths that `solve` returns, and puts their states in place."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from .audit import audit, before_the_end, snapshots
from .model import Model
from .noise import Replay
from .runner import Runner, Task, split, taper
from .walk import Walk


def fill(out: np.ndarray, every: int, model: Model, walk: Walk, runner: Runner, dW: np.ndarray | None) -> np.ndarray:
    """Write the states after every so many steps to `out`, of shape (paths, times, d). Returns which paths diverged.

    The increments `dW`, if there are any, take the place of the walk's own.
    """
    paths, marks, diverged = len(out), walk.marks(every), np.empty(len(out), bool)
    # The first block also shows the audit where paths go.
    first = range(min(paths, walk.lanes))
    watched = np.union1d(marks, snapshots(walk, len(first))) if len(marks) < 32 else marks

    def walk_of(part: range) -> Walk:
        return walk if dW is None else replace(walk, source=Replay(dW[part.start : part.stop], walk.source.key))

    def parts() -> Iterator[range]:
        yield first
        if rest := range(first.stop, paths):
            yield from taper(walk, rest, runner.workers) if runner.executor is None else split(walk, rest)

    def in_place(part: range) -> bool:
        return runner.executor is None and (part is not first or watched is marks)

    def task(part: range) -> Task:
        target = out[part.start : part.stop] if in_place(part) else None
        return partial(walk_of(part).states, part, watched if part is first else marks, out=target)

    with runner:
        runner.expect(paths * walk.steps)
        for states, part in zip(runner.map(map(task, parts())), parts()):
            target = out[part.start : part.stop]
            if part is first:
                seen = states
            if not in_place(part):
                target[:] = states[:, np.searchsorted(watched, marks)] if part is first else states
            diverged[part.start : part.stop] = ~np.isfinite(target[:, -1]).all(axis=1)
            if model.box:
                np.clip(target, *model.box.walls, out=target, where=np.isfinite(target))
            runner.advance(len(part) * walk.steps)
        last = None
        if diverged.any() and model.functions:
            lost = int(diverged.argmax())
            last = before_the_end(walk_of(range(lost, lost + 1)), lost, runner.here)
    audit(model, seen, walk.time(watched), out[:, -1], last)
    return diverged
