"""Things that look at paths as they march. All results leave the loop through one of these."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from .._compiler.vectors.native import Closure, Control, doubles, invoke, kernel, words
from .._compiler.writing.program import Program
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
    """Records phi and the size on each leg after `steps` steps, from an `observer` that gives these two.

    The sample is phi on the fine leg minus that on the coarse one, or their mean if the legs are `mirrored`.
    """

    def __init__(self, observer: Program, steps: int, paths: int, mirrored: bool) -> None:
        self.observer, self.first, self.mirrored = observer, steps, mirrored
        self.values = np.zeros((5, paths))

    def bind(self, view: View, control: Control) -> Closure:
        observer, weights = self.observer.bind(control, view.lanes), [0.5, 0.5] if self.mirrored else [1.0, -1.0]
        results = self.values, self.values.shape[1]
        return Closure(_sample(), len(view.states), *view, control.lanes, *observer, np.array(weights), *results)


@kernel()
def _sample(closure: int, _look: int, place: int, due: int, _d: int) -> None:
    _, legs, states, d, lanes, wanted_at, observer, seen_at, weights, values_at, paths = words(closure, 11)
    wanted, seen, values = words(wanted_at, 2), doubles(seen_at, 2 * lanes), doubles(values_at, 5 * paths)
    low, high = wanted[0], wanted[1]
    for leg in range(legs):
        copy(words(states, legs)[leg], seen_at, d * lanes)
        invoke(observer, 0, 0, 0, 0)
        weight, row = doubles(weights, 2)[leg], COARSE if leg else FINE
        sample, phi, size = (
            values[SAMPLE * paths + place + low :],
            values[row * paths + place + low :],
            values[(row + 1) * paths + place + low :],
        )
        seen_phi, seen_size = seen[low:high], seen[lanes + low :]
        for p in range(high - low):
            # Even a bounded phi must not hide a state that overflowed.
            phi[p], size[p] = seen_phi[p] if np.isfinite(seen_size[p]) else np.nan, seen_size[p]
            sample[p] += weight * phi[p]
    words(due, 1)[0] = NEVER
