"""Any matrix, with its functions as d x d arrays."""

import functools
import math
import operator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from ..._compiler.vectors.kernels import copy, doubles, fields, kernel, rows, words
from ..._compiler.vectors.native import Closure, Control, new_rows
from ..._compiler.vectors.simd import LANES
from ..._machine import fits_in_memory, one_thread
from . import rates
from .precomputed import Precomputed

_LOPSIDED = 64
"""A norm this far above the least that other units would give is put down to the units of the components."""


class Dense(Precomputed):
    multiply = operator.matmul

    def __init__(self, matrix: scipy.sparse.csr_array) -> None:
        super().__init__(matrix)
        self.quick_to_prepare = self.d <= rates.SMALL
        self.reach = self.d / 4  # A chain of d components can have no rate at all, but the series must reach along it.

    @staticmethod
    def suits(matrix: scipy.sparse.csr_array) -> bool:
        return True

    def exponential(self, h: float, y: Any) -> Any:
        M, y = self.matrix * h, self._one_state(y)
        if rates.norm(M) > _LOPSIDED**2 * (1 + rates.norm_in_best_units(M)):
            E = next(functions[0] for halvings, functions in self.doublings(M) if not halvings)
        else:
            from scipy.linalg import expm

            with one_thread(), np.errstate(all="ignore"):
                E = expm(self.stored(M))
        return self.product(self.thinned(E, M), y)

    def random_exponential(self, w: Any, variance: float, y: Any) -> Any:
        """e^{Aw} y by eigenvectors if the matrix is symmetric, and otherwise by Taylor's series on each path."""
        array, y = self.stored(self.matrix), self._one_state(y)
        if self._symmetric:
            with one_thread():
                values, Q = np.linalg.eigh(array)
            return Q @ (np.exp(values * w) * (Q.T @ y))
        mean = array.trace() / self.d
        N = array - mean * np.eye(self.d)
        norm = rates.norm(N)
        best = rates.norm_in_best_units(scipy.sparse.csr_array(N)) + 1 / math.sqrt(variance)
        return np.exp(mean * w) * y.trace.call(_Taylor(N, best if norm > _LOPSIDED * best else norm), y.shape, y, w)

    def _one_state(self, y: Any) -> Any:
        if y.size != self.d:
            raise ValueError(f"A flow needs one state of shape ({self.d},), but was given shape {y.shape}.")
        return y.ravel()

    @functools.cached_property
    def _symmetric(self) -> bool:
        return not (self.matrix != self.matrix.T).nnz

    def stored(self, M: scipy.sparse.csr_array) -> np.ndarray:
        advice = "Choose a scheme that needs none, such as implicit_euler."
        fits_in_memory(f"The exponential of a {self.d:,} x {self.d:,} matrix", 100.0 * self.d**2, advice)
        return M.toarray()

    def thinned(self, function: np.ndarray, M: scipy.sparse.csr_array) -> scipy.sparse.coo_array:
        # The exponential of a banded matrix decays fast away from the diagonal, and entries a hundred times
        # below rounding are dropped. Only for symmetric M: otherwise components may differ vastly in scale.
        diagonal = abs(function.diagonal())
        floor = 1e-18 * np.minimum.outer(diagonal, diagonal) if self._symmetric else 0.0
        # The diagonal stays even if it underflows, so that a NaN in the state is never lost.
        i, j = np.nonzero(~(abs(function) <= floor) | (M.toarray() != 0) | np.eye(self.d, dtype=bool))
        return scipy.sparse.coo_array((function[i, j], (i, j)), shape=function.shape)

    def product(self, function: scipy.sparse.coo_array, y: Any) -> Any:
        """The function times y; with half the work if it is full, and the matrix looks the same from both ends.

        The even and the odd part of y then do not mix. Rounding is monotone, so what should not be negative is not.
        """
        d, half = self.d, self.d // 2
        full = d >= 16 and function.nnz >= 0.6 * d * d
        if not (full and self._symmetric) or (self.matrix[::-1, ::-1] != self.matrix).nnz:
            return super().product(function, y)
        top = function.toarray()[: d - half]
        left, right = top[:, : d - half], top[:, ::-1][:, : d - half]
        even = (left + right) / np.where(np.arange(d - half) < half, 2, 4)  # A middle entry is its own mirror image.
        odd = (left - right)[:half, :half] / 2
        places, signs = np.r_[: d - half, :half], np.repeat([1.0, -1.0], [d - half, half])
        both = scipy.sparse.block_diag([scipy.sparse.csr_array(block) for block in (even, odd)])
        parts = y.trace.linear(both, y[places] + signs * y[::-1][places])
        folded = np.minimum(np.arange(d), np.arange(d)[::-1])
        side = np.sign((d - 1) / 2 - np.arange(d))
        return parts[folded] + side * parts[d - half + np.minimum(folded, half - 1)]


@dataclass(frozen=True, eq=False)
class _Taylor:
    """An `External` from y and w to e^{Nw} y, by Taylor's series over substeps whose norm is at most one."""

    N: np.ndarray
    norm: float

    def bind(self, control: Control) -> Closure:
        control.claim()
        d = len(self.N)
        return Closure(_taylor(), d, np.append(self.N, self.norm), new_rows(2 * d + 4), control.stop)


@kernel
def _taylor(closure: int, source: int, target: int, _c: int, _d: int) -> None:
    _, d, numbers, scratch, stop = fields(closure, 5)
    N, work = doubles(numbers), rows(scratch, 2 * d + 4)
    given, y = rows(source, d + 1), rows(target, d)
    norm, term, product = N[d * d], work[:d], work[d : 2 * d]
    substeps, h, bound, factor = work[2 * d], work[2 * d + 1], work[2 * d + 2], work[2 * d + 3]
    most = 1.0
    for p in range(LANES):
        substeps[p] = np.ceil(abs(given[d, p]) * norm)
        for i in range(d):
            y[i, p] = given[i, p] if np.isfinite(substeps[p]) else np.nan
        substeps[p] = max(substeps[p], 1.0) if np.isfinite(substeps[p]) else 1.0
        most = max(most, substeps[p])
    for substep in range(int(most)):
        if words(stop)[0]:
            return
        # Each path's own w decides its substeps and terms, so that its result is free of its neighbours'.
        for p in range(LANES):
            h[p] = given[d, p] / substeps[p] if substep < substeps[p] else 0.0
            bound[p] = 1.0
        copy(target, scratch, d * LANES)  # The first term is y.
        for k in range(1, 22):
            active = 0
            for p in range(LANES):
                factor[p] = h[p] / k if bound[p] > 1e-18 else 0.0
                bound[p] *= abs(factor[p]) * norm
                active += factor[p] != 0
            if not active:
                break
            product[:] = 0.0
            for i in range(d):
                for j in range(d):
                    entry = N[i * d + j]
                    if entry:
                        for p in range(LANES):
                            product[i, p] += entry * term[j, p]
            for i in range(d):
                for p in range(LANES):
                    term[i, p] = product[i, p] * factor[p]
                    y[i, p] += term[i, p]
