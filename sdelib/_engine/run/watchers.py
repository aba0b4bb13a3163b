"""Things that look at paths as they march. All results leave the loop through one of these."""

import functools
import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._compiler.vectors.kernels import copy, doubles, fields, invoke, kernel, words
from ..._compiler.vectors.native import Closure, Control
from ..._compiler.writing.program import Program
from ..._equation.bounds import Box
from .march import NEVER


class Slot:
    """What a tally records of each path: the level's sample, and on each grid both phi and the size |y|^2."""

    SAMPLE, FINE, FINE_SIZE, COARSE, COARSE_SIZE = range(5)


class View(NamedTuple):
    """The address of each grid's state, in which component i of lane p is number ``i * lanes + p``."""

    states: np.ndarray
    d: int
    lanes: int


class Watcher(Protocol):
    """Looks at a block after `first` fine steps, which may be none, and from then on whenever it asks to.

    Its closure takes the number of this look at the block, the place among the results of the block's first lane, and
    the address of a word. Into that word it writes the step of its next look, or `NEVER`.
    The coarse grid has by then taken all the steps that it can. Only the lanes in `Control.lanes` hold paths.
    """

    first: int

    def bind(self, view: View, control: Control) -> Closure: ...


class States:
    """Copies the grids' states after the steps `checkpoints` to `out`, of shape (paths, checkpoints, grids * d)."""

    def __init__(self, checkpoints: np.ndarray, out: np.ndarray) -> None:
        self.checkpoints, self.out, self.first = np.append(checkpoints, NEVER), out, int(checkpoints[0])

    def bind(self, view: View, control: Control) -> Closure:
        results: Any = self.checkpoints, self.out, *self.out.strides[:2]
        return Closure(_save(), len(view.states), *view, control.lanes, *results)


@kernel
def _save(closure: int, look: int, place: int, due: int, _d: int) -> None:
    _, grids, states, d, lanes, wanted_at, checkpoints, out, path_bytes, look_bytes = fields(closure, 10)
    wanted = words(wanted_at)
    for grid in range(grids):
        y = doubles(words(states)[grid])
        for p in range(wanted[0], wanted[1]):
            saved = doubles(out + (place + p) * path_bytes + look * look_bytes + 8 * grid * d)
            for i in range(d):
                saved[i] = y[i * lanes + p]
    words(due)[0] = words(checkpoints)[look + 1]


class Samples:
    """Records phi and the size on each grid after the steps `checkpoints`, from an `observer` that gives these.

    The sample is phi on the fine grid minus that on the coarse one, or their mean if the grids are `antithetic`. For
    each look, `values` has the observer's rows for each grid, and then with two grids those of the sample.
    """

    def __init__(self, observer: Program, checkpoints: np.ndarray, grids: int, paths: int, antithetic: bool) -> None:
        self.observer, self.checkpoints, self.first = observer, np.append(checkpoints, NEVER), int(checkpoints[0])
        self.grids, self.antithetic = grids, antithetic
        self.values = np.empty((len(checkpoints), self.rows(observer, grids), paths))
        self.places, self._present = _places(observer.outputs - 1, grids, len(checkpoints))

    @staticmethod
    def rows(observer: Program, grids: int) -> int:
        return (2 * grids - 1) * observer.outputs - (grids - 1)

    def by_slot(self, table: np.ndarray) -> np.ndarray:
        """Rearrange a table's last two axes, (checkpoints, rows), into (slots, entries of phi at all times)."""
        return np.where(self._present, table.reshape(*table.shape[:-2], -1).take(self.places, axis=-1), 0.0)

    def bind(self, view: View, control: Control) -> Closure:
        observer, weights = self.observer.bind(control, view.lanes), [0.5, 0.5] if self.antithetic else [1.0, -1.0]
        results: Any = self.observer.outputs - 1, self.checkpoints, self.values, *self.values.strides[:2]
        return Closure(_sample(), len(view.states), *view, control.lanes, *observer, np.array(weights), *results)


@functools.lru_cache(maxsize=16)
def _places(k: int, grids: int, checkpoints: int) -> tuple[np.ndarray, np.ndarray]:
    """Where each `Slot` lies in `values`, for each time and each of phi's k entries; and whether that row exists."""
    phi, size, each = np.arange(k), np.full(k, k), (2 * grids - 1) * (k + 1) - (grids - 1)
    rows = [phi + 2 * k + 2, phi, size, phi + k + 1, size + k + 1] if grids > 1 else [phi, phi, size, phi, size]
    return np.hstack([np.array(rows) + look * each for look in range(checkpoints)]), np.arange(5)[:, None] < 3 * grids


@kernel
def _sample(closure: int, look: int, place: int, due: int, _d: int) -> None:
    _, grids, states, d, lanes, wanted, observer, seen, weights = fields(closure, 9)
    k, checkpoints, values, look_bytes, row_bytes = fields(closure + 8 * 9, 5)
    low, high = fields(wanted, 2)
    out, count = values + look * look_bytes + 8 * (place + low), high - low
    for grid in range(grids):
        copy(words(states)[grid], seen, d * lanes)
        invoke(observer, 0, look, 0, 0)
        size = doubles(seen + 8 * (k * lanes + low))
        for i in range(k + 1):
            phi = doubles(seen + 8 * (i * lanes + low))
            kept = doubles(out + (grid * (k + 1) + i) * row_bytes)
            for p in range(count):
                # Even a bounded phi must not hide a state that overflowed.
                kept[p] = phi[p] if math.isfinite(size[p]) or i == k else np.nan
    on_fine, on_coarse = doubles(weights)[0], doubles(weights)[1]
    for i in range(k if grids > 1 else 0):
        fine, coarse = doubles(out + i * row_bytes), doubles(out + (k + 1 + i) * row_bytes)
        sample = doubles(out + (2 * k + 2 + i) * row_bytes)
        for p in range(count):
            sample[p] = on_fine * fine[p] + on_coarse * coarse[p]
    words(due)[0] = words(checkpoints)[look + 1]


@np.errstate(all="ignore")
def squared_distance(box: Box | None, states: np.ndarray) -> np.ndarray:
    """Each `Slot` for two grids' states side by side, with their squared distance as both the sample and phi."""
    fine, coarse = np.split(states, 2, axis=1)
    if box:
        fine, coarse = (np.where(np.isfinite(y), np.clip(y, *box.walls), y) for y in (fine, coarse))
    return np.array([(y * y).sum(axis=1) for y in (fine - coarse, fine, coarse)])[[0, 0, 1, 2, 2]]
