"""Things that look at paths as they march. All results leave the loop through one of these."""

from __future__ import annotations

import functools
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._compiler.vectors.native import Closure, Control, doubles, invoke, kernel, words
from .._compiler.writing.program import Program
from .._equation.bounds import Box
from .march import NEVER, copy

SAMPLE, FINE, FINE_SIZE, COARSE, COARSE_SIZE = range(5)
"""The quantities that `Samples` records. A size is |y|^2."""


class View(NamedTuple):
    """The address of each leg's state, in which component i of lane p is number ``i * lanes + p``."""

    states: np.ndarray
    d: int
    lanes: int


class Watcher(Protocol):
    """It looks after `first` steps of the fine leg, which may be none, and from then on whenever it asks to.

    Its closure takes the number of this look at the block, the place among the results of the block's first lane, and
    the address of a word that holds the steps taken. It raises that word to the step of its next look, or to `NEVER`.
    The coarse leg has by then taken all the steps that it can. Only the lanes in `Control.lanes` hold paths.
    """

    first: int

    def bind(self, view: View, control: Control) -> Closure: ...


class States:
    """Copies the legs' states after the steps `marks` to `out`, of shape (paths, marks, legs * d)."""

    def __init__(self, marks: np.ndarray, out: np.ndarray) -> None:
        self.marks, self.out, self.first = np.append(marks, NEVER), out, int(marks[0])

    def bind(self, view: View, control: Control) -> Closure:
        return Closure(_save(), len(view.states), *view, control.lanes, self.marks, self.out, *self.out.strides[:2])


@kernel()
def _save(closure: int, look: int, place: int, due: int, _d: int) -> None:
    _, legs, states, d, lanes, wanted_at, marks, out, path_bytes, mark_bytes = words(closure, 10)
    wanted = words(wanted_at, 2)
    for leg in range(legs):
        y = doubles(words(states, legs)[leg], d * lanes)
        for p in range(wanted[0], wanted[1]):
            saved = doubles(out + (place + p) * path_bytes + look * mark_bytes + 8 * leg * d, d)
            for i in range(d):
                saved[i] = y[i * lanes + p]
    words(due, 1)[0] = words(marks, look + 2)[look + 1]


class Samples:
    """Records phi and the size on each leg after the steps `marks`, from an `observer` that gives these.

    The sample is phi on the fine leg minus that on the coarse one, or their mean if the legs are `mirrored`. For each
    mark, `values` has the observer's rows for each leg, and then with two legs those of the sample.
    """

    def __init__(self, observer: Program, marks: np.ndarray, legs: int, paths: int, mirrored: bool) -> None:
        self.observer, self.marks, self.first = observer, np.append(marks, NEVER), int(marks[0])
        self.legs, self.mirrored = legs, mirrored
        self.values = np.empty((len(marks), self.rows(observer, legs), paths))
        self.places, self._present = _places(observer.outputs - 1, legs, len(marks))

    @staticmethod
    def rows(observer: Program, legs: int) -> int:
        return (2 * legs - 1) * observer.outputs - (legs - 1)

    def quantities(self, table: np.ndarray) -> np.ndarray:
        """From the last two axes (marks, rows), to the five quantities for each mark and entry of phi."""
        return np.where(self._present, table.reshape(*table.shape[:-2], -1).take(self.places, axis=-1), 0.0)

    def bind(self, view: View, control: Control) -> Closure:
        observer, weights = self.observer.bind(control, view.lanes), [0.5, 0.5] if self.mirrored else [1.0, -1.0]
        results: Any = self.observer.outputs - 1, self.marks, self.values, *self.values.strides[:2]
        return Closure(_sample(), len(view.states), *view, control.lanes, *observer, np.array(weights), *results)


@functools.lru_cache(maxsize=16)
def _places(k: int, legs: int, marks: int) -> tuple[np.ndarray, np.ndarray]:
    """The row of each quantity for each mark and each of phi's k entries, and whether that quantity exists."""
    phi, size, each = np.arange(k), np.full(k, k), (2 * legs - 1) * (k + 1) - (legs - 1)
    rows = [phi + 2 * k + 2, phi, size, phi + k + 1, size + k + 1] if legs > 1 else [phi, phi, size, phi, size]
    return np.hstack([np.array(rows) + mark * each for mark in range(marks)]), np.arange(5)[:, None] < 3 * legs


@kernel()
def _sample(closure: int, look: int, place: int, due: int, _d: int) -> None:
    _, legs, states, d, lanes, wanted, observer, seen, weights, k, marks, values, mark_bytes, row_bytes = words(
        closure, 14
    )
    low, high = words(wanted, 2)
    out, count = values + look * mark_bytes + 8 * (place + low), high - low
    for leg in range(legs):
        copy(words(states, legs)[leg], seen, d * lanes)
        invoke(observer, 0, look, 0, 0)
        size = doubles(seen + 8 * (k * lanes + low), count)
        for i in range(k + 1):
            phi, kept = (
                doubles(seen + 8 * (i * lanes + low), count),
                doubles(out + (leg * (k + 1) + i) * row_bytes, count),
            )
            for p in range(count):
                # Even a bounded phi must not hide a state that overflowed.
                kept[p] = phi[p] if np.isfinite(size[p]) or i == k else np.nan
    on_fine, on_coarse = doubles(weights, 2)
    for i in range(k if legs > 1 else 0):
        fine, coarse = doubles(out + i * row_bytes, count), doubles(out + (k + 1 + i) * row_bytes, count)
        sample = doubles(out + (2 * k + 2 + i) * row_bytes, count)
        for p in range(count):
            sample[p] = on_fine * fine[p] + on_coarse * coarse[p]
    words(due, 1)[0] = words(marks, look + 2)[look + 1]


@np.errstate(all="ignore")
def squared_distance(box: Box | None, states: np.ndarray) -> np.ndarray:
    """The five quantities for two legs' states side by side, with this as both the sample and phi."""
    fine, coarse = (
        np.where(np.isfinite(y), np.clip(y, *box.walls), y) if box else y for y in np.split(states, 2, axis=1)
    )
    return np.array([(y * y).sum(axis=1) for y in (fine - coarse, fine, coarse)])[[0, 0, 1, 2, 2]]
