"""A product with a sparse matrix, or a solve with its factors, as vector code."""

import functools
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse

from ..._compiler.vectors.native import Closure, routine
from ..._compiler.vectors.simd import LANES, Code, Value
from ..._machine import memory, one_thread

_NARROW = 8
"""In so narrow a band, each row of a solve waits for the one before. So `LANES` pieces of it take turns instead."""
_FACTOR_BYTES = 400
"""The memory that each entry of the factors takes: SuperLU's copy and ours, for a few poles."""
_WELL_FILLED = 6
"""Entries that a vector of neighbouring rows must hold on average, to be quicker than one row at a time."""


def padded(d: int) -> int:
    """The rows from one of a sweep's vectors to the next."""
    return -(-d // LANES) * LANES


class Elimination(NamedTuple):
    """What a factorisation will be like. If it has no `order` for the unknowns, SuperLU finds one."""

    entries: float
    """The entries in each row of the factors; infinite if they would not fit."""
    order: np.ndarray | None

    @classmethod
    def of(cls, matrix: scipy.sparse.csr_array) -> Self:
        """Estimate the fill from the mean width w of the narrowest band.

        Either that band fills, or there are 100 w^2 new entries in all, as on a square.
        """
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        d = matrix.shape[0]
        pairs = matrix.tocoo()
        order = reverse_cuthill_mckee(abs(matrix))
        place = np.argsort(order)
        first = np.arange(d)
        i = place[pairs.row]
        j = place[pairs.col]
        np.minimum.at(first, np.maximum(i, j), np.minimum(i, j))
        width = float(np.mean(np.arange(d) - first))
        entries = 2 + min(2 * width, matrix.nnz / d + 100 * width**2 / d)
        spare = d % LANES  # These come last, so that all pieces are equally long.
        in_turns = np.append(order[spare:].reshape(LANES, -1).T, order[:spare])
        narrow = abs(i - j).max(initial=0) <= _NARROW
        return cls(entries if _FACTOR_BYTES * entries * d < memory() else np.inf, in_turns if narrow else None)


class _Rows(NamedTuple):
    """Sparse rows that are applied in turn. Row r is written to the place `targets[r]`, which later ones may read."""

    targets: np.ndarray
    ends: np.ndarray
    places: np.ndarray
    entries: np.ndarray

    def in_vectors(self) -> tuple["_Rows", "_Rows | None"]:
        """Return these rows with their entries reordered; and, if it pays, a form that sums `LANES` rows at a time.

        In that form each place begins a vector, and each entry is a vector of weights along a diagonal. What a row
        reads from others of its own vector is added afterwards, by a vector row that leaves all those as they are.
        """
        row = np.repeat(np.arange(len(self.targets)), np.diff(self.ends))
        base = self.targets // LANES * LANES
        lane = self.targets % LANES
        opens = np.diff(base, prepend=-1) != 0
        group = opens.cumsum() - 1
        firsts = np.flatnonzero(opens)
        writer = np.full(max(self.targets.max(), self.places.max()) + 1, -1)
        writer[self.targets] = group
        late = writer[self.places] == group[row]
        order = np.lexsort((self.places, late, row))
        places = self.places[order]
        entries = self.entries[order]
        late = late[order]
        reordered = self._replace(places=places, entries=entries)

        # Vector rows are numbered 2 r for a group that opens with row r, and 2 r + 1 for the late part of row r.
        untouched = np.ones((len(firsts), LANES), bool)
        untouched[group, lane] = False
        partial, idle = untouched.nonzero()
        delayed = np.unique(row[late])
        keeping = np.append(2 * firsts[partial], np.repeat(2 * delayed + 1, LANES))
        numbers = np.append(keeping, np.where(late, 2 * row + 1, 2 * firsts[group[row]]))
        lanes = np.concatenate([idle, np.tile(np.arange(LANES), len(delayed)), lane[row]])
        ranks = np.append(0 * keeping, places - lane[row] + LANES)  # What is kept comes first in its sum.
        keys, cell = np.unique(numbers << 32 | ranks, return_inverse=True)
        if _WELL_FILLED * len(keys) > len(entries):
            return reordered, None
        weights = np.zeros((len(keys), LANES))
        weights[cell, lanes] = np.append(np.ones(len(keeping)), entries)
        numbers, ranks = np.divmod(keys, 2**32)
        vector_rows = np.union1d(2 * firsts, numbers)
        ends = np.append(np.searchsorted(numbers, vector_rows), len(keys))
        starts = np.where(ranks, ranks - LANES, base[numbers // 2])
        return reordered, _Rows(base[vector_rows // 2], ends, starts, weights)


@dataclass(frozen=True, eq=False)
class Sweep:
    """A sweep through a sparse matrix.

    It works on three `padded` vectors that lie end to end: operand, result and scratch.

    If it has an `order`, they hold their components in that one. The form `along` one path gives the same bits.
    """

    rows: _Rows
    along: _Rows | None = None
    order: np.ndarray | None = None

    @classmethod
    def product(cls, M: scipy.sparse.csr_array) -> Self:
        M, d = M.copy(), M.shape[0]
        M.eliminate_zeros()
        rows = _Rows(padded(d) + np.arange(d), M.indptr.astype(np.int64), M.indices.astype(np.int64), M.data)
        return cls(*rows.in_vectors())

    @classmethod
    def solve(cls, M: scipy.sparse.csr_array, order: np.ndarray | None) -> Self:
        """The sweep that solves with SuperLU's factors.

        Its own solve takes one path at a time, and holds Python's lock.
        """
        from scipy.sparse.linalg import splu

        d = M.shape[0]
        M, method = (M, "MMD_AT_PLUS_A") if order is None else (M[order][:, order], "NATURAL")
        with one_thread():  # A pivot is moved only if it must be, since the choice would depend on the units.
            LU = splu(M.tocsc(), method, diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        operand = np.argsort(LU.perm_r)
        result = padded(d) + np.argsort(LU.perm_c)
        scratch = 2 * padded(d) + np.arange(d)
        parts = []
        for factor, given, found, way in ((LU.L, operand, scratch, 1), (LU.U, scratch, result, -1)):
            factor, pivots = factor.tocsr(), factor.diagonal()
            factor.data[abs(factor.data) < 1e-290] = 0  # Fill that has all but underflowed is slow on many CPUs.
            factor.eliminate_zeros()
            row = np.repeat(np.arange(d, dtype=np.int32), np.diff(factor.indptr))
            own = row == factor.indices
            entries = np.where(own, 1, -factor.data) / pivots[row]
            places = found[factor.indices]
            places[own] = given
            parts.append((found[::way], np.diff(factor.indptr)[::way], places[::way], entries[::way]))
        targets, lengths, places, entries = map(np.concatenate, zip(*parts))
        rows = _Rows(targets, np.append(0, lengths.cumsum()), places, entries)
        return cls(rows) if order is None else cls(*rows.in_vectors(), order)

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for rows in (self.rows, self.along or ()) for array in rows)

    def bind(self, lanes: int) -> Closure:
        """Make a closure that takes the address of the three vectors. They need spare room beyond either end."""
        rows = lanes == 1 and self.along or self.rows
        return Closure(routine(_sweep(lanes, along=rows is self.along)), len(rows.targets), *rows)


@functools.cache
def _sweep(lanes: int, along: bool) -> str:
    code = Code()
    width = LANES if along else lanes
    vectors = code.arguments[0]
    count, targets, ends, places, entries = map(code.closure.word, range(1, 6))

    def add(k: Value, total: Value) -> list[Value]:
        operand = (vectors + places.word(k) * (8 * lanes)).load(width=width)
        if not along:
            return [operand.muladd(entries.word(k, "double"), total)]
        weights = (entries + k * (8 * LANES)).load()  # Where there is none, the operand may be another path's NaN.
        return [weights.compare("une", 0.0).select(operand.muladd(weights, total), total)]

    def row(r: Value) -> None:
        (total,) = code.loop(ends.word(r), ends.word(r + 1), add, [code.constant(0.0, width=width)])
        (vectors + targets.word(r) * (8 * lanes)).store(total)

    code.loop(0, count, row)
    return str(code)
