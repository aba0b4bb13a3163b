"""Multiplies each path's vector by a matrix of its own choice, as substeps of different lengths need."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._compiler.vectors.kernels import doubles, fields, kernel, words
from ..._compiler.vectors.native import Closure, Control, in_python, rows_at
from ..._compiler.vectors.simd import LANES
from ..._compiler.writing.program import Program


@dataclass(frozen=True, eq=False)
class Table:
    """An `External` that multiplies a vector by matrix n, which `entries[n - 1]` holds at the places (i, j).

    The last row of `entries` serves n = 0.
    """

    i: np.ndarray
    j: np.ndarray
    entries: np.ndarray

    @classmethod
    def of(cls, matrices: list[np.ndarray]) -> Self:
        """Each of the `matrices` is an array of blocks, which lie along its diagonal."""
        stack = np.array(matrices)
        block, row, column = np.nonzero(stack.any(axis=0))
        corner = block * stack.shape[-1]
        return cls(corner + row, corner + column, np.ascontiguousarray(stack[:, block, row, column]))

    @property
    def nbytes(self) -> int:
        return self.entries.nbytes

    def bind(self, control: Control, lanes: int) -> Closure:
        sizes = int(self.i[-1]) + 1, *self.entries.shape, lanes
        return Closure(_lookup(), self.i, self.j, self.entries, np.zeros(LANES, np.int64), *sizes)


@dataclass(frozen=True, eq=False)
class Halved:
    """Applies phi_k of a matrix that is not formed, over a step that is halved n times.

    It has a program for each n, made when a path needs it.
    """

    make: Callable[[int], list[Program]]
    d: int
    k: int
    programs: dict[int, list[Program]]

    def __reduce__(self) -> tuple[object, ...]:
        """Other threads may be adding programs, so a worker makes its own."""
        return Halved, (self.make, self.d, self.k, {})

    def bind(self, control: Control, lanes: int) -> Closure:
        d = self.d

        @functools.cache
        def bound(n: int) -> tuple[Closure, np.ndarray]:
            if n not in self.programs:
                self.programs[n] = self.make(n)
            return self.programs[n][self.k].bind(control, lanes)

        def run(source: int, target: int) -> None:
            given = rows_at(source, d + 1, lanes)
            out = rows_at(target, d, lanes)
            np.divide(given[:d], math.factorial(self.k), out=out)
            halvings = np.where(np.isnan(given[0]), 0, given[d])  # A path that has arrived holds NaN.
            for n in {int(n) for n in halvings[slice(*control.lanes)] if n > 0}:
                product, work = bound(n)
                work[:d] = given[:d]
                product()
                np.copyto(out, work[:d], where=halvings == n)

        return in_python(control, run)


@kernel
def _lookup(closure: int, source: int, target: int, _c: int, _d: int) -> None:
    _, i_at, j_at, entries_at, scratch, d, length, count, lanes = fields(closure, 9)
    i = words(i_at)
    j = words(j_at)
    entries = doubles(entries_at)
    halvings = doubles(source + d * 8 * lanes)
    out = doubles(target)
    offset = words(scratch)
    for p in range(lanes):
        n = halvings[p] - 1
        offset[p] = (int(n) if 0 <= n < length else length - 1) * count
    for k in range(d * lanes):
        out[k] = 0.0
    for k in range(count):
        total = doubles(target + i[k] * 8 * lanes)
        operand = doubles(source + j[k] * 8 * lanes)
        for p in range(lanes):
            total[p] += entries[offset[p] + k] * operand[p]
