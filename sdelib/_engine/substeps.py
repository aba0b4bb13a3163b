"""The flow of y' = Ay + F(t, y), in one exponential Runge-Kutta step or, where that would overshoot, in several.

Each path decides for itself, by comparing each component's successive corrections with one another. So no
norm, unit or absolute tolerance enters, and a path's result is free of its neighbours'.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse

from .._compiler.tracing.trace import Trace
from .._compiler.vectors.native import Closure, Control, doubles, invoke, kernel, rows, words
from .._compiler.vectors.simd import LANES
from .._compiler.writing.program import Program, emit
from . import flows, matrices

MAX_ATTEMPTS = 2**16
"""A path that needs more for one flow has diverged."""
_PATIENCE = 4
"""Halvings in a row for accuracy alone. At a jump in F, no number of them would help."""
_TABLE_BYTES = 2**26

Slope = Callable[[Any, Any], Any]


class _Attempt:
    """One step of Cox and Matthews's ETD2RK, and what one more correction would make of it.

    `F(at, u)` gives the slope at a fraction of the step, and the state at which it was taken. For
    F = -zy/h the move and the two corrections have the sizes z, z^2/2 and z^3/4.

    The last slope is taken halfway, which also shows a step from y to -y under an even F. But a path that is
    `kicked` by noise does not pass there, so its last slope is taken at the end.
    """

    def __init__(
        self,
        F: Callable[[float, Any], Any],
        y: Any,
        kicked: bool,
        predict: Callable[[Any, Any], Any],
        correct: Callable[[Any], Any],
        correct_again: Callable[[Any], Any],
    ) -> None:
        self.slope, start = F(0.0, y)
        guess = predict(y, self.slope)
        next_slope, end = F(1.0, guess)
        self.first = correct(next_slope - self.slope)
        self.state = guess + self.first
        if kicked:
            self.second = correct_again(F(1.0, self.state)[0] - next_slope)
        else:
            self.second = correct_again(2 * F(0.5, (y + self.state) / 2)[0] - (self.slope + next_slope))
        self._leeway = 0.4 if kicked else 0.15  # Substeps do not resolve the noise, so with it they gain less.
        self._move, self._size = abs(end - start), abs(start)
        self._growth = abs(self.second) - 1e-13 * self._size

    def rough(self) -> Any:
        """Unless the corrections shrink fast, and the first changes no component by much."""
        shrinks = self._growth <= 0.25 * (self._move + abs(self.first))
        modest = abs(self.first) <= self._leeway * (self._size + self._move)
        return (~(shrinks & modest)).astype(float).sum() != 0

    def instability(self) -> Any:
        """The worst ratio of the second correction to the first. Above one, such steps would blow up."""
        before = abs(self.first) + 0.1 * self._move
        # A component that only the last correction has reached cannot have overshot.
        return (self._growth * (before != 0) / (before + 1e-300)).max()


class DriftFlow:
    """Over an interval of length `span`: in one attempt unless there is a `substep`."""

    def __init__(
        self, A: scipy.sparse.csr_array, F: Slope | None, span: float, substep: Callable[[bool], Program] | None
    ) -> None:
        self.A, self.F, self.span, self.substep = A, F, span, substep
        self._M = A * span
        self._whole: list[scipy.sparse.coo_array] = []
        self._parts: list[tuple[int, tuple[np.ndarray, ...]]] = []
        """For substeps: phi_k(A span / 2^n) by n, as far as memory allows."""
        for halvings, functions in matrices.phi_ladder(self._M) if A.count_nonzero() else ():
            if not halvings:
                self._whole = [matrices.thinned(f, self._M) for f in functions]
            elif substep and 3 * functions[0].nbytes * (len(self._parts) + 1) <= _TABLE_BYTES:
                self._parts.append((halvings, functions))

    def phi(self, k: int, v: Any) -> Any:
        """phi_k(A span) v."""
        if self._whole:
            return flows.product(self._whole[k], self._M, v)
        return v / 2 if k == 2 else v

    def forced(self, y: Any, force: Any) -> Any:
        """The flow of y' = Ay + force."""
        if self._whole and 4 * self.A.nnz < self._whole[0].nnz and abs(self._M.diagonal()).max() < 1e4:
            # One full product in place of two, where the cancellation costs no more than four digits.
            return y + self.span * self.phi(1, y.trace.linear(self.A, y) + force)
        return self.phi(0, y) + self.span * self.phi(1, force)

    def __call__(self, y: Any, time: Callable[[float], Any], kick: Any) -> Any:
        """The state at `time(1)`. A `kick` is added along the way, so F feels it but A does not act on it."""
        kicked = not y.trace.is_zero(kick)
        if not (drift := self.F):
            return self.phi(0, y) + kick

        def F(at: float, u: Any) -> Any:
            x = u + kick if at else u
            return drift(time(at), x), x

        def correct(change: Any) -> Any:
            return self.span * self.phi(2, change)

        # The second correction is only looked at. Leaving out a full A overstates it, and saves a product.
        rough_size = correct if matrices.is_diagonal(self.A) else lambda change: self.span / 2 * change
        whole = _Attempt(F, y, kicked, self.forced, correct, rough_size)
        if not self.substep:
            return whole.state + kick
        busy = whole.rough()
        tabulated = (self._parts[-1][0], self._parts[0][0]) if self._parts else (0, 0)
        after_one_refusal = np.array([self.span, *tabulated, 0, 0.5, 1, 1, 0, 0])
        again = y.trace.call(
            self._repeat(self.substep(kicked)), y.shape, y, kick, busy, time(0), after_one_refusal, when=busy
        )
        return np.where(busy, again, whole.state) + kick

    def _repeat(self, substep: Program) -> Repeat:
        externals = (self._tables[x.k] if isinstance(x, _TableToCome) else x for x in substep.externals)
        return Repeat(replace(substep, externals=tuple(externals)), self.A.shape[0], 2 * self.A.shape[0])

    @functools.cached_property
    def _tables(self) -> list[_Table]:
        return [_Table.of(self._parts, k, self.A.shape[0]) for k in range(3)]


def substep(A: scipy.sparse.csr_array, drift: Slope, last_time: float, kicked: bool) -> Program:
    """One attempt on a dyadic `part` of an interval, and the choice of the next. It serves every step size."""
    d, trace = A.shape[0], Trace(fused=True)
    given = trace.leaf("input", (2 * d + 11,))
    y, kick = given[:d], given[d : 2 * d]
    busy, start, span, first, last, done, part, halvings, refusals, attempts, refused = given[2 * d :]
    h, explicit = part * span, (halvings < first) | (halvings > last)

    def phi(k: int, v: Any) -> Any:
        if A.count_nonzero():
            return trace.call(_TableToCome(k), (d,), v, halvings)
        return v / 2 if k == 2 else v

    def F(at: float, u: Any) -> Any:
        x, t = u + (done + at * part) * kick, np.minimum(start + (done + at * part) * span, last_time)
        return drift(t, x) + trace.linear(A, u) * explicit, x

    def correct(change: Any) -> Any:
        return h * phi(2, change)

    # NaN spares a function that runs in Python the paths that have arrived.
    attempt = _Attempt(F, np.where(busy, y, np.nan), kicked, lambda u, f: phi(0, u) + h * phi(1, f), correct, correct)
    instability, smooth = attempt.instability(), ~attempt.rough()
    # A ratio that halving leaves as it was comes from a jump in F, which is bounded.
    stable = (instability <= 1) | (abs(instability - refused) < 0.01 * refused)
    accept = stable & (smooth | (refusals >= _PATIENCE) | (4 * part <= done))
    done = np.where(accept, done + part, done)
    aligned = np.floor(done / (2 * part)) * (2 * part) == done
    shift = np.where(accept, np.where(aligned & (smooth | (8 * part <= done)), -1.0, 0.0), 1.0)
    part = part * np.where(accept, 1 - shift, 0.5)
    alive = ((attempt.slope + y).sum() * 0 == 0) & (part > 1e-15 * done + 1e-300) & (attempts < MAX_ATTEMPTS)
    # This much of the second correction widens the region of stability to beyond what is accepted.
    reached = np.where(accept, attempt.state + attempt.second * (2 / 3), y)
    y = np.where(busy, np.where(alive, reached, np.nan), y)
    busy = (busy != 0) & (done < 1) & alive
    counts = np.where(accept, 0, refusals + stable), attempts + 1, np.where(accept, 0, instability)
    after = np.concatenate([y, kick, [busy, start, span, first, last, done, part, halvings + shift, *counts]])
    return emit(trace, trace.node(trace.lift(after).refs))


@dataclass(frozen=True)
class _TableToCome:
    """Holds the place of the `_Table` of phi_k, which depends on the step size."""

    k: int

    def bind(self, control: Control) -> Closure:
        raise TypeError("A substep cannot run before DriftFlow has given it its tables.")


@dataclass(frozen=True, eq=False)
class Repeat:
    """Feeds a program its own output while row `flag` is set on any path, and returns the first `size` rows."""

    program: Program
    size: int
    flag: int

    @property
    def nbytes(self) -> int:
        return self.program.nbytes

    def bind(self, control: Control) -> Closure:
        shape = self.program.outputs, self.size, self.flag
        return Closure(_repeat(), *self.program.bind(control), *shape, control.stop, control.lanes, control.repeats)


@kernel()
def _repeat(closure: int, source: int, target: int, _c: int, _d: int) -> None:
    _, program, work, count, size, flag, stop, lanes_at, repeats = words(closure, 9)
    given, state, out, lanes = rows(source, count), rows(work, count), rows(target, size), words(lanes_at, 2)
    for i in range(count):
        for p in range(LANES):
            state[i, p] = given[i, p]
    while not words(stop, 1)[0]:
        busy = 0
        for p in range(lanes[0], lanes[1]):
            busy += state[flag, p] != 0
        if not busy:
            break
        words(repeats, 1)[0] += lanes[1] - lanes[0]  # The others wait, and that costs as much.
        invoke(program, 0, 0, 0, 0)
    for i in range(size):
        for p in range(LANES):
            out[i, p] = state[i, p]


@dataclass(frozen=True, eq=False)
class _Table:
    """Multiplies each path's vector by the matrix for its own number of halvings.

    `entries[n - first]` holds that matrix at the places (i, j). The last row serves every other n, and is
    phi_k(0): there the caller treats A as a part of F.
    """

    first: int
    i: np.ndarray
    j: np.ndarray
    entries: np.ndarray

    @classmethod
    def of(cls, parts: list[tuple[int, tuple[np.ndarray, ...]]], k: int, d: int) -> _Table:
        """`parts` runs from most halvings to fewest."""
        rungs = [functions[k] for _, functions in reversed(parts)]
        full = bool(rungs) and rungs[0].ndim == 2
        stack = np.array([*rungs, (np.eye(d) if full else np.ones(d)) / (2 if k == 2 else 1)]).reshape(
            len(rungs) + 1, -1
        )
        places = np.flatnonzero(stack.any(axis=0))
        i, j = np.divmod(places, d) if full else (places, places)
        return cls(parts[-1][0] if parts else 0, i, j, np.ascontiguousarray(stack[:, places]))

    @property
    def nbytes(self) -> int:
        return self.entries.nbytes

    def bind(self, control: Control) -> Closure:
        sizes = int(self.i[-1]) + 1, self.first, *self.entries.shape
        return Closure(_lookup(), self.i, self.j, self.entries, np.zeros(LANES, np.int64), *sizes)


@kernel()
def _lookup(closure: int, source: int, target: int, _c: int, _d: int) -> None:
    _, i_at, j_at, entries_at, scratch, d, first, length, count = words(closure, 9)
    i, j, entries = words(i_at, count), words(j_at, count), doubles(entries_at, length * count)
    given, out, offset = rows(source, d + 1), rows(target, d), words(scratch, LANES)
    for p in range(LANES):
        n = given[d, p] - first
        offset[p] = (int(n) if 0 <= n < length else length - 1) * count
    for row in range(d):
        for p in range(LANES):
            out[row, p] = 0.0
    for k in range(count):
        total, operand = out[i[k]], given[j[k]]
        for p in range(LANES):
            total[p] += entries[np.uint64(offset[p] + k)] * operand[p]
