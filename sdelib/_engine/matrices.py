"""Rates and exponentials of constant matrices, computed so that the units of the components do not matter.

A change of units turns M into D M / D for a diagonal D. Norms change with it, and so do the pivots of a
linear solve. Eigenvalues do not, and neither does the rounding of sums and products.
"""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from threadpoolctl import ThreadpoolController

from .._checks import fits_in_memory

TAYLOR_TERMS = 14
"""Enough for a matrix whose rate is a quarter."""


@functools.cache
def _blas() -> ThreadpoolController | None:
    """None where threadpoolctl cannot find the libraries: it takes their paths to be UTF-8, whatever the locale."""
    with contextlib.suppress(UnicodeError):
        return ThreadpoolController()
    return None


def one_thread() -> Any:
    """Idle BLAS threads spin on the cores that the paths need, and their number changes the last bits."""
    return blas.limit(limits=1) if (blas := _blas()) else contextlib.nullcontext()


def is_diagonal(M: scipy.sparse.csr_array) -> bool:
    return M.count_nonzero() == np.count_nonzero(M.diagonal())


def dense(M: scipy.sparse.csr_array) -> np.ndarray:
    d = M.shape[0]
    advice = "Choose a scheme that needs none, such as implicit_euler."
    fits_in_memory(f"The exponential of a {d:,} x {d:,} matrix", 100.0 * d * d, advice)
    return M.toarray()


def rate(M: scipy.sparse.csr_array) -> float:
    """The largest size of an eigenvalue; from the growth of powers if M is large."""
    if is_diagonal(M):
        return float(abs(M.diagonal()).max())
    if M.shape[0] <= 32:
        return float(abs(np.linalg.eigvals(M.toarray())).max())
    v, growth = np.random.default_rng(0).normal(size=M.shape[0]), []
    for _ in range(120):
        v = M @ v
        growth.append(abs(v).max())
        if not growth[-1]:
            return 0.0
        v /= growth[-1]
    return float(np.exp(np.log(growth[60:]).mean()))


def norm(M: Any) -> float:
    return float(abs(M).sum(axis=1).max())


def norm_in_best_units(M: scipy.sparse.csr_array) -> float:
    """Within a small factor. It is the rate of |M|, and no less than any entry of the diagonal."""
    return given if (given := norm(M)) <= 4 * abs(M.diagonal()).max() else rate(abs(M))


def thinned(E: np.ndarray, M: scipy.sparse.csr_array) -> scipy.sparse.coo_array:
    """E, a function of M such as its exponential, without the entries that cannot matter."""
    if E.ndim == 1:
        return scipy.sparse.coo_array((E, (np.arange(len(E)),) * 2))
    # The exponential of a banded matrix decays fast away from the diagonal, and entries a hundred times
    # below rounding are dropped. Only for symmetric M: otherwise components may differ vastly in scale.
    diagonal, given = abs(E.diagonal()), M.toarray()
    floor = 1e-18 * np.minimum.outer(diagonal, diagonal) if np.array_equal(given, given.T) else 0.0
    # The diagonal stays even if it underflows, so that a NaN in the state is never lost.
    i, j = np.nonzero(~(abs(E) <= floor) | (given != 0) | np.eye(len(E), dtype=bool))
    return scipy.sparse.coo_array((E[i, j], (i, j)), shape=E.shape)


class Phi(NamedTuple):
    """e^Z, (e^Z - I) / Z and (e^Z - I - Z) / Z^2 for Z = M / 2^halvings; only the diagonals if M is diagonal."""

    halvings: int
    functions: tuple[np.ndarray, np.ndarray, np.ndarray]


def phi_ladder(M: scipy.sparse.csr_array) -> Iterator[Phi]:
    """From a fraction of M that is small enough for Taylor's series, by doubling, up to M itself."""
    d, diagonal = M.shape[0], is_diagonal(M)
    # A chain of d components can have no rate at all, but the series must still reach along it.
    first = math.ceil(math.log2(max(4 * norm_in_best_units(M), 1 if diagonal else d / 4, 1)))
    Z = (M.diagonal() if diagonal else dense(M)) * 0.5**first
    I, times = (np.ones(d), np.multiply) if diagonal else (np.eye(d), np.matmul)
    with one_thread(), np.errstate(all="ignore"):
        small = Z if diagonal or 10 * M.nnz > d * d else M * 0.5**first
        phi2 = I / math.factorial(TAYLOR_TERMS + 1)
        for k in range(TAYLOR_TERMS, 1, -1):
            phi2 = I / math.factorial(k) + (small * phi2 if diagonal else small @ phi2)
        phi1 = I + times(Z, phi2)
        change = times(Z, phi1)  # e^Z - I keeps the digits of slow components beside fast ones.
    for halvings in range(first, -1, -1):
        with np.errstate(over="ignore"):
            exponential = np.exp(M.diagonal() * 0.5**halvings) if diagonal else I + change
        yield Phi(halvings, (exponential, phi1, phi2))
        if halvings:
            with one_thread(), np.errstate(all="ignore"):
                phi2 = times(phi1, phi1) / 4 + phi2 / 2
                phi1 = phi1 + times(change, phi1) / 2
                change = 2 * change + times(change, change)


def phi_functions(M: scipy.sparse.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return next(phi.functions for phi in phi_ladder(M) if not phi.halvings)
