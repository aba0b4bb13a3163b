"""What is kept of a sample, in a form that merges: its central moments, and its few largest and smallest values."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from ..._compiler.vectors.kernels import doubles, fields, kernel, words
from ..._compiler.vectors.native import Closure


@dataclass(frozen=True, eq=False)
class Moments:
    """The moments of n values.

    `table[0]` holds the means, and `table[k]` the sums of the deviations to the power k + 1.
    They merge without cancellation, as in Pébay's Sandia report SAND2008-6212.
    """

    n: int
    table: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> Moments:
        """The moments of the `values` along their last axis."""
        n = values.shape[-1]
        table = np.empty((4, values.size // n))
        Closure(_two_passes(), np.ascontiguousarray(values, float), table)(table.shape[1], n)
        return cls(n, table.reshape(4, *values.shape[:-1]))

    def __add__(self, other: Moments) -> Moments:
        return _merged(np.stack([self.table, other.table], axis=1), np.array([self.n, other.n]))

    def pooled(self) -> Moments:
        """Merge along the first axis."""
        count = self.table.shape[1]
        return (
            _merged(self.table, np.full(count, self.n)) if count > 1 and self.n else Moments(self.n, self.table[:, 0])
        )

    @property
    def mean(self) -> np.ndarray:
        return self.table[0]

    @functools.cached_property
    def variance(self) -> np.ndarray:
        return self.table[1] / (self.n - 1) if self.n > 1 else np.full_like(self.mean, np.nan)

    @functools.cached_property
    def kurtosis(self) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.n * self.table[3] / self.table[1] ** 2

    @functools.cached_property
    def two_valued(self) -> np.ndarray:
        """Whether there are just two values. Only then is Pearson's kurtosis >= skewness^2 + 1 an equality."""
        with np.errstate(all="ignore"):
            return self.kurtosis * (1 - 1e-6) < self.n * self.table[2] ** 2 / self.table[1] ** 3 + 1


@dataclass(frozen=True, eq=False)
class Tally:
    """What a number of paths have shown, and their `cost` in path-steps, substeps included."""

    moments: Moments
    """Each moment has the shape (replicates, slots, entries of phi)."""
    extremes: np.ndarray
    """The sample's extremes over all replicates; and then phi's on the fine grid, if that is something else."""
    cost: int

    @classmethod
    def empty(cls, replicates: int, entries: int) -> Tally:
        return cls(Moments(0, np.full((4, replicates, 5, entries), np.nan)), np.empty(0), 0)

    def __add__(self, more: Tally) -> Tally:
        """Join the tally of further paths in the same replicates."""
        return self._with(more, self.moments + more.moments) if self.moments.n else more

    def beside(self, more: Tally) -> Tally:
        """Join the tally of as many paths in further replicates."""
        return self._with(more, Moments(self.moments.n, np.hstack([self.moments.table, more.moments.table])))

    def _with(self, more: Tally, moments: Moments) -> Tally:
        extremes = self.extremes.copy()
        _insert(more.extremes, np.arange(extremes.size // extremes.shape[-1]), extremes, 1)
        return Tally(moments, extremes, self.cost + more.cost)


def extremes_of(values: np.ndarray, rows: np.ndarray, kept: int) -> np.ndarray:
    """The largest finite values in these `rows` of a table, then those of their negatives, each falling to -inf.

    The shape is (2, *rows.shape, kept).
    """
    extremes = np.full((2, *rows.shape, kept), -np.inf)
    for side, sign in zip(extremes, (1, -1)):
        _insert(values, rows, side, sign)
    return extremes


def _insert(values: np.ndarray, rows: np.ndarray, into: np.ndarray, sign: int) -> None:
    closure = Closure(_keep_largest(), np.ascontiguousarray(values, float), np.ascontiguousarray(rows, np.int64), into)
    closure(rows.size, values.shape[-1], into.shape[-1], sign)


@kernel
def _keep_largest(closure: int, count: int, n: int, k: int, sign: int) -> None:
    _, values, rows, into = fields(closure, 4)
    for r in range(count):
        kept = doubles(into + 8 * r * k)
        row = doubles(values + 8 * n * words(rows)[r])
        least = kept[k - 1]
        for j in range(n):
            x = sign * row[j]
            if least < x < np.inf:
                i = k - 1
                while i and kept[i - 1] < x:
                    kept[i] = kept[i - 1]
                    i -= 1
                kept[i] = x
                least = kept[k - 1]


@np.errstate(all="ignore")
def _merged(tables: np.ndarray, sizes: np.ndarray) -> Moments:
    """Merge the `tables` of samples with these `sizes`, which lie along their second axis."""
    means, M2, M3, M4 = tables
    n = sizes.reshape(-1, *[1] * (means.ndim - 1))
    mean = means[0] + (n * (means - means[0])).sum(axis=0) / n.sum()  # Equal means then have no scatter at all.
    gap = means - mean
    between = n * gap * gap
    sums = M2 + between, M3 + gap * (3 * M2 + between), M4 + gap * (4 * M3 + gap * (6 * M2 + between))
    return Moments(int(n.sum()), np.array([mean, *np.sum(sums, axis=1)]))


@functools.partial(kernel, fastmath={"reassoc"})  # So that vectors can hold partial sums.
def _two_passes(closure: int, count: int, n: int, _c: int, _d: int) -> None:
    """Find the moments of so many rows of n values."""
    _, values, table_at = fields(closure, 3)
    table = doubles(table_at)
    for k in range(count):
        row = doubles(values + 8 * k * n)
        total = 0.0
        varies = False
        for j in range(n):
            total += row[j]
            varies |= row[j] != row[0]
        mean = total / n if varies else row[0]  # Equal values then have a variance of exactly zero.
        M2 = M3 = M4 = 0.0
        for j in range(n):
            gap = row[j] - mean
            square = gap * gap  # With numba's power, the code would call into its runtime.
            M2 += square
            M3 += square * gap
            M4 += square * square
        table[k] = mean
        table[count + k] = M2
        table[2 * count + k] = M3
        table[3 * count + k] = M4
