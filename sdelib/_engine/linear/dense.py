"""Any matrix, with its functions as d x d arrays."""

import functools

import numpy as np
import scipy.sparse

from ..._compiler.tracing.probe import Traced
from ..._machine import fits_in_memory, one_thread
from . import rates
from .blocks import Blocks, full_product
from .cells import StepSizes


class Dense(Blocks):
    @staticmethod
    def suits(matrix: scipy.sparse.csr_array) -> bool:
        return True

    @functools.cached_property
    def blocks(self) -> np.ndarray:
        advice = "Choose a scheme that needs none, such as implicit_euler."
        fits_in_memory(f"The exponential of a {self.d:,} x {self.d:,} matrix", 100.0 * self.d**2, advice)
        return self.matrix.toarray()[None]

    def exponential(self, h: StepSizes, y: Traced) -> Traced:
        """SciPy's is quicker than doubling, but loses digits if the components have very different units."""
        if h.several or self.norm * abs(h.only) > rates.LOPSIDED**2 * (1 + self.least_norm * abs(h.only)):
            return super().exponential(h, y)
        from scipy.linalg import expm

        with one_thread(), np.errstate(all="ignore"):
            E = expm(self.blocks[None] * h.only)
        return self.product(E, self.one_state(y), h)

    def random_exponential(self, w: Traced, y: Traced) -> Traced:
        """A symmetric matrix has it by its eigenvectors, and any other by Taylor's series."""
        if not self._symmetric:
            return super().random_exponential(w, y)
        with one_thread():
            values, Q = np.linalg.eigh(self.blocks[0])
        return Q @ (np.exp(values * w) * (Q.T @ self.one_state(y)))

    @functools.cached_property
    def _symmetric(self) -> bool:
        return not (self.matrix != self.matrix.T).nnz

    def product(self, stack: np.ndarray, y: Traced, sizes: StepSizes) -> Traced:
        """Apply a function of the matrix.

        That takes half the work if it is full, and the matrix looks the same from both ends.

        The even and the odd part of y then do not mix. Rounding is monotone, so what should not be negative is not.
        """
        if sizes.several:
            return full_product(stack, y, sizes)
        function = stack[0, 0]
        d = self.d
        half = d // 2
        # The exponential of a banded matrix decays fast away from the diagonal, and entries a hundred times
        # below rounding are dropped. Only for a symmetric matrix: otherwise components may differ vastly in scale.
        diagonal = abs(function.diagonal())
        floor = 1e-18 * np.minimum.outer(diagonal, diagonal) if self._symmetric else 0.0
        # The diagonal stays even if it underflows, so that a NaN in the state is never lost.
        kept = ~(abs(function) <= floor) | (self.blocks[0] != 0) | np.eye(d, dtype=bool)
        full = d >= 16 and kept.mean() >= 0.6
        if not (full and self._symmetric and np.array_equal(self.blocks, np.flip(self.blocks))):
            return y.trace.linear(scipy.sparse.coo_array((function[kept], kept.nonzero()), kept.shape), y)
        top = (function * kept)[: d - half]
        left = top[:, : d - half]
        right = top[:, ::-1][:, : d - half]
        even = (left + right) / np.where(np.arange(d - half) < half, 2, 4)  # A middle entry is its own mirror image.
        odd = (left - right)[:half, :half] / 2
        places = np.r_[: d - half, :half]
        signs = np.repeat([1.0, -1.0], [d - half, half])
        both = scipy.sparse.block_diag([scipy.sparse.csr_array(block) for block in (even, odd)])
        parts = y.trace.linear(both, y[places] + signs * y[::-1][places])
        folded = np.minimum(np.arange(d), np.arange(d)[::-1])
        side = np.sign((d - 1) / 2 - np.arange(d))
        return parts[folded] + side * parts[d - half + np.minimum(folded, half - 1)]
