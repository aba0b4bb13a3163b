"""Central moments that merge without cancellation (Pébay, Sandia report SAND2008-6212)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._compiler.vectors.native import Closure, doubles, kernel, words


@dataclass(frozen=True, eq=False)
class Moments:
    """`table[k]` holds the means for k = 0, and the sums of the deviations' powers k + 1 for k = 1, 2, 3."""

    n: int
    table: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> Moments:
        """Along the last axis."""
        n = values.shape[-1]
        table = np.empty((4, values.size // n))
        Closure(_two_passes(), np.ascontiguousarray(values, float), table)(table.shape[1], n)
        return cls(n, table.reshape(4, *values.shape[:-1]))

    def __add__(self, other: Moments) -> Moments:
        if not self.n or not other.n:
            return self if self.n else other
        n = self.n + other.n
        a, b = self.n / n, other.n / n
        (mean, A2, A3, A4), (other_mean, B2, B3, B4) = self.table, other.table
        with np.errstate(all="ignore"):
            gap = other_mean - mean
            between = n * a * b * gap**2
            M3 = A3 + B3 + gap * (between * (a - b) + 3 * (a * B2 - b * A2))
            M4 = A4 + B4 + 4 * gap * (a * B3 - b * A3)
            M4 += gap**2 * (between * (a * a - a * b + b * b) + 6 * (a * a * B2 + b * b * A2))
            return Moments(n, np.array([mean + b * gap, A2 + B2 + between, M3, M4]))

    def pooled(self) -> Moments:
        """Merge along the first axis, whose length is a power of two."""
        merged = self
        while (half := merged.table.shape[1] // 2) > 0:
            merged = Moments(merged.n, merged.table[:, :half]) + Moments(merged.n, merged.table[:, half:])
        return Moments(merged.n, merged.table[:, 0])

    @property
    def mean(self) -> np.ndarray:
        return self.table[0]

    @property
    def variance(self) -> np.ndarray:
        return self.table[1] / (self.n - 1) if self.n > 1 else np.full_like(self.mean, np.nan)

    @property
    def kurtosis(self) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.n * self.table[3] / self.table[1] ** 2

    @property
    def two_valued(self) -> np.ndarray:
        """Only then is Pearson's inequality, kurtosis >= skewness^2 + 1, an equality."""
        with np.errstate(all="ignore"):
            return self.kurtosis * (1 - 1e-6) < self.n * self.table[2] ** 2 / self.table[1] ** 3 + 1


@kernel()
def _two_passes(closure: int, count: int, n: int, _c: int, _d: int) -> None:
    _, values, table_at = words(closure, 3)
    table = doubles(table_at, 4 * count)
    for k in range(count):
        row, total = doubles(values + 8 * k * n, n), 0.0
        for x in row:
            total += x - row[0]  # Equal values then have a variance of exactly zero.
        mean, M2, M3, M4 = row[0] + total / len(row), 0.0, 0.0, 0.0
        for x in row:
            gap = x - mean
            square = gap * gap
            M2, M3, M4 = M2 + square, M3 + square * gap, M4 + square * square
        table[k], table[count + k], table[2 * count + k], table[3 * count + k] = mean, M2, M3, M4
