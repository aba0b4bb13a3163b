"""The few largest and smallest values of a sample. They merge exactly, in any order."""

from __future__ import annotations

import numpy as np

from .._compiler.vectors.native import Closure, doubles, kernel, words


def extremes_of(values: np.ndarray, rows: np.ndarray, kept: int) -> np.ndarray:
    """Of these `rows` of a table: the largest finite values, then those of their negatives, each falling to -inf.

    The shape is (2, *rows.shape, kept).
    """
    extremes = np.full((2, *rows.shape, kept), -np.inf)
    for side, sign in zip(extremes, (1, -1)):
        _insert(values, rows, side, sign)
    return extremes


def merge(extremes: np.ndarray, more: np.ndarray) -> None:
    """In place."""
    _insert(more, np.arange(more.size // more.shape[-1]), extremes, 1)


def _insert(values: np.ndarray, rows: np.ndarray, into: np.ndarray, sign: int) -> None:
    closure = Closure(_keep_largest(), np.ascontiguousarray(values, float), np.ascontiguousarray(rows, np.int64), into)
    closure(rows.size, values.shape[-1], into.shape[-1], sign)


@kernel()
def _keep_largest(closure: int, count: int, n: int, k: int, sign: int) -> None:
    _, values, rows, into = words(closure, 4)
    for r in range(count):
        kept = doubles(into + 8 * r * k, k)
        least = kept[k - 1]
        for value in doubles(values + 8 * n * words(rows, count)[r], n):
            x = sign * value
            if least < x < np.inf:
                i = k - 1
                while i and kept[i - 1] < x:
                    kept[i] = kept[i - 1]
                    i -= 1
                kept[i] = x
                least = kept[k - 1]
