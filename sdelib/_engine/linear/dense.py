"""Any matrix, with its functions as d x d arrays."""

import functools
import operator
from typing import Any

import numpy as np
import scipy.sparse

from ..._machine import fits_in_memory, one_thread
from . import rates
from .precomputed import Precomputed

_WORST_CONDITION = 32
"""Of a basis of eigenvectors. It multiplies the rounding errors."""


class Dense(Precomputed):
    multiply = operator.matmul

    def __init__(self, matrix: scipy.sparse.csr_array) -> None:
        super().__init__(matrix)
        self.reach = self.d / 4  # A chain of d components can have no rate at all, but the series must reach along it.

    @staticmethod
    def suits(matrix: scipy.sparse.csr_array) -> bool:
        return True

    def exponential(self, h: float, y: Any) -> Any:
        M, y = self.matrix * h, self.one_state(y)
        if rates.norm(M) > rates.LOPSIDED**2 * (1 + rates.norm_in_best_units(M)):
            E = next(functions[0] for halvings, functions in self.doublings(M) if not halvings)
        else:
            from scipy.linalg import expm

            with one_thread(), np.errstate(all="ignore"):
                E = expm(self.stored(M))
        return self.product(self.thinned(E, M), y)

    def random_exponential(self, w: Any, y: Any) -> Any:
        """e^{Aw} y by eigenvectors if they are real and far from parallel, and otherwise by Taylor's series."""
        if not (found := self._eigenvectors()):
            return super().random_exponential(w, y)
        values, V, inverse = found
        return V @ (np.exp(values * w) * (inverse @ self.one_state(y)))

    def _eigenvectors(self) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """The eigenvalues, the vectors and their inverse. The matrix is balanced first, so its units do not matter."""
        if self._symmetric:
            with one_thread():
                values, Q = np.linalg.eigh(self.stored(self.matrix))
            return values, Q, Q.T
        if self.d > rates.TINY:
            return None
        from scipy.linalg import matrix_balance

        balanced, (units, _) = matrix_balance(self.matrix.toarray(), permute=False, separate=True)
        values, V = np.linalg.eig(balanced)
        if np.iscomplexobj(values) or np.linalg.cond(V) > _WORST_CONDITION:
            return None
        return values, units[:, None] * V, np.linalg.inv(V) / units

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
