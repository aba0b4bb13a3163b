"""Matrix exponentials applied to a path's state: fixed ones, and those of a random multiple of a matrix."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from .._compiler.vectors.native import Closure, Control, doubles, kernel, new_rows, rows, words
from .._compiler.vectors.simd import LANES
from . import matrices

_LOPSIDED = 64
"""A norm this far above a matrix's rate is put down to the units of the components."""


def propagate(M: scipy.sparse.csr_array, y: Any) -> Any:
    """e^M y."""
    if matrices.is_diagonal(M):
        with np.errstate(over="ignore"):
            return np.exp(M.diagonal()) * y if M.count_nonzero() else y
    dense, y = matrices.dense(M), _single(y, M)
    if matrices.norm(M) > _LOPSIDED**2 * (1 + matrices.norm_in_best_units(M)):
        E = matrices.phi_functions(M)[0]
    else:
        with matrices.one_thread(), np.errstate(all="ignore"):
            E = scipy.linalg.expm(dense)
    return product(matrices.thinned(E, M), M, y)


def _single(y: Any, M: scipy.sparse.csr_array) -> Any:
    if y.size != M.shape[0]:
        raise ValueError(f"A flow needs one state of shape {M.shape[:1]}, but was given shape {y.shape}.")
    return y.ravel()


def product(E: scipy.sparse.coo_array, M: scipy.sparse.csr_array, y: Any) -> Any:
    """E y, for a function E of M. If that is full and M looks the same from both ends, with half the work.

    The even and the odd part of y then do not mix. Rounding is monotone, so what should not be negative is not.
    """
    d, half = y.size, y.size // 2
    if d < 16 or E.nnz < 0.6 * d * d or (M != M.T).nnz or (M[::-1, ::-1] != M).nnz:
        return y.trace.linear(E, y)
    top = E.toarray()[: d - half]
    left, right = top[:, : d - half], top[:, ::-1][:, : d - half]
    even = (left + right) / np.where(np.arange(d - half) < half, 2, 4)  # A middle entry is its own mirror image.
    places, signs = np.r_[: d - half, :half], np.repeat([1.0, -1.0], [d - half, half])
    parts = y.trace.linear(
        scipy.linalg.block_diag(even, (left - right)[:half, :half] / 2), y[places] + signs * y[::-1][places]
    )
    folded, side = np.minimum(np.arange(d), np.arange(d)[::-1]), np.sign((d - 1) / 2 - np.arange(d))
    return parts[folded] + side * parts[d - half + np.minimum(folded, half - 1)]


def random_flow(B: scipy.sparse.csr_array, w: Any, y: Any, dt: float) -> Any:
    """e^{Bw} y, where w differs from path to path and has the variance dt."""
    if matrices.is_diagonal(B):
        return np.exp(B.diagonal() * w) * y if B.count_nonzero() else y
    dense, y = matrices.dense(B), _single(y, B)
    if np.array_equal(dense, dense.T):
        with matrices.one_thread():
            values, Q = np.linalg.eigh(dense)
        return Q @ (np.exp(values * w) * (Q.T @ y))
    mean = dense.trace() / len(dense)
    N = dense - mean * np.eye(len(dense))
    # In suitable units, the norm exceeds the rate by as little as one likes.
    norm, in_suitable_units = (
        matrices.norm(N),
        matrices.norm_in_best_units(scipy.sparse.csr_array(N)) + 1 / math.sqrt(dt),
    )
    taylor = _Taylor(N, in_suitable_units if norm > _LOPSIDED * in_suitable_units else norm)
    return np.exp(mean * w) * y.trace.call(taylor, y.shape, y, w)


@dataclass(frozen=True, eq=False)
class _Taylor:
    """e^{Nw} y by Taylor series over substeps of norm at most one. It needs no eigenvectors."""

    N: np.ndarray
    norm: float

    def bind(self, control: Control) -> Closure:
        d = len(self.N)
        numbers = np.append(self.N.ravel(), self.norm)
        return Closure(_taylor(), d, numbers, new_rows(2 * d + 4), control.stop)


@kernel()
def _taylor(closure: int, source: int, target: int, _c: int, _d: int) -> None:
    _, d, numbers, scratch, stop = words(closure, 5)
    N, given, y, work = (
        doubles(numbers, d * d + 1),
        rows(source, d + 1),
        rows(target, d),
        rows(scratch, 2 * d + 4),
    )
    norm, term, product = N[d * d], work[:d], work[d : 2 * d]
    substeps, h, bound, factor = work[2 * d], work[2 * d + 1], work[2 * d + 2], work[2 * d + 3]
    for p in range(LANES):
        substeps[p] = np.ceil(abs(given[d, p]) * norm)
        for i in range(d):
            y[i, p] = given[i, p] if np.isfinite(substeps[p]) else np.nan
        substeps[p] = max(substeps[p], 1.0) if np.isfinite(substeps[p]) else 1.0
    for substep in range(int(substeps.max())):
        if words(stop, 1)[0]:
            return
        # Each path's own w decides its substeps and terms, so that its result is free of its neighbours'.
        for p in range(LANES):
            h[p] = given[d, p] / substeps[p] if substep < substeps[p] else 0.0
            bound[p] = 1.0
        for i in range(d):
            for p in range(LANES):
                term[i, p] = y[i, p]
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
