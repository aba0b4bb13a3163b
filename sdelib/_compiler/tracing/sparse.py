"""A matrix of probes whose zeros are known while tracing, and so cost nothing."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse

from .probe import Traced

MOST_ENTRIES = 2**23
"""The most entries of a sparse matrix. To record more would take many seconds, and gigabytes."""


def admit(entries: int) -> None:
    if entries > MOST_ENTRIES:
        raise MemoryError(
            f"A derivative or a product would have {entries:,} entries, but the limit is {MOST_ENTRIES:,}."
        )


class Sparse(NamedTuple):
    """Entry (`rows[k]`, `columns[k]`) is `values[k]`. No place is named twice."""

    shape: tuple[int, int]
    rows: np.ndarray
    columns: np.ndarray
    values: Traced

    @classmethod
    def of(cls, matrix: Traced) -> Sparse:
        """The same matrix, without the entries that are known to be zero."""
        zero = matrix.trace.is_constant(matrix.refs)
        zero[zero] = matrix.trace.constants(matrix.refs[zero]) == 0
        rows, columns = np.nonzero(~zero)
        return cls(matrix.shape, rows, columns, matrix[rows, columns])

    @classmethod
    def summed(
        cls,
        shape: tuple[int, int],
        rows: np.ndarray,
        columns: np.ndarray,
        weights: np.ndarray | float,
        which: np.ndarray,
        values: Traced,
    ) -> Sparse:
        """The matrix that has the term `weights[k] * values[which[k]]` at (`rows[k]`, `columns[k]`)."""
        keys, place = np.unique(rows.astype(np.int64) * shape[1] + columns, return_inverse=True)
        if len(keys) == len(place) and np.all(weights == 1):
            values = values[which[np.argsort(place)]]
        else:
            terms = np.broadcast_to(weights, place.shape), (place, which)
            values = values.trace.linear(scipy.sparse.csr_array(terms, (len(keys), values.size)), values)
        return cls(shape, *np.divmod(keys, shape[1]), values)

    @classmethod
    def stacked(cls, parts: list[Sparse]) -> Sparse:
        starts = np.cumsum([0, *(part.shape[0] for part in parts)])
        rows = np.concatenate([part.rows + start for part, start in zip(parts, starts)])
        columns = np.concatenate([p.columns for p in parts])
        values = np.concatenate([p.values for p in parts])
        return cls((int(starts[-1]), parts[0].shape[1]), rows, columns, values)

    @property
    def T(self) -> Sparse:
        return Sparse((self.shape[1], self.shape[0]), self.columns, self.rows, self.values)

    def holding(self, values: Traced) -> Sparse:
        return self._replace(values=values)

    def only(self, kept: np.ndarray) -> Sparse:
        return Sparse(self.shape, self.rows[kept], self.columns[kept], self.values[np.flatnonzero(kept)])

    def _by_row(self) -> scipy.sparse.csr_array:
        """Has a one at (i, k) if the k-th value lies in row i."""
        count = len(self.rows)
        return scipy.sparse.csr_array((np.ones(count), (self.rows, np.arange(count))), (self.shape[0], count))

    def pattern(self) -> scipy.sparse.csr_array:
        return scipy.sparse.csr_array((np.ones(len(self.rows)), (self.rows, self.columns)), self.shape)

    def plus(self, other: Sparse) -> Sparse:
        if np.array_equal(self.rows, other.rows) and np.array_equal(self.columns, other.columns):
            return self.holding(self.values + other.values)
        both = Sparse.stacked([self, other])
        rows = both.rows % self.shape[0]
        return Sparse.summed(self.shape, rows, both.columns, 1.0, np.arange(len(rows)), both.values)

    def after(self, matrix: scipy.sparse.sparray) -> Sparse:
        """A constant `matrix` times this one."""
        matrix = scipy.sparse.csr_array(matrix)
        admit(np.bincount(self.rows, minlength=self.shape[0])[matrix.indices].sum())
        terms = (matrix @ self._by_row()).tocoo()
        shape = matrix.shape[0], self.shape[1]
        return Sparse.summed(shape, terms.row, self.columns[terms.col], terms.data, terms.col, self.values)

    def picked(self, rows: np.ndarray) -> Sparse:
        choice = np.ones(len(rows)), (np.arange(len(rows)), rows)
        return self.after(scipy.sparse.csr_array(choice, (len(rows), self.shape[0])))

    def row_sums(self) -> Traced:
        if np.array_equal(self.rows, np.arange(self.shape[0])):
            return self.values
        return self.values.trace.linear(self._by_row(), self.values)

    def matmul(self, other: Sparse) -> Sparse:
        admit(np.bincount(other.rows, minlength=other.shape[0])[self.columns].sum())
        own, theirs = other._by_row()[self.columns].nonzero()
        shape = (self.shape[0], other.shape[1])
        products = self.values[own] * other.values[theirs]
        return Sparse.summed(shape, self.rows[own], other.columns[theirs], 1.0, np.arange(len(own)), products)

    def times(self, v: Traced) -> Traced:
        """The product with a vector, or with each row of a matrix."""
        if v.ndim == 2:
            sums = scipy.sparse.kron(scipy.sparse.eye_array(len(v)), self._by_row())
            return v.trace.linear(sums, self.values * v[:, self.columns]).reshape(len(v), -1)
        return self.holding(self.values * v[self.columns]).row_sums()
