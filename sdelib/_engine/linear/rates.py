"""How fast a matrix acts.

A change of units turns M into D M / D for a diagonal D. Norms change with it, and eigenvalues do not.
"""

from typing import TypeAlias

import numpy as np
import scipy.sparse

from ..sizes import SMALL

Root: TypeAlias = scipy.sparse.csr_array | None
"""The square root of the Brownian motions' correlation matrix, if they have one."""

LOPSIDED = 64
"""A norm this far above the least that other units would give is put down to the units of the components."""


def spectral_radius(M: scipy.sparse.csr_array) -> float:
    """The largest size of an eigenvalue; from the growth of powers if M is large."""
    if is_diagonal(M):
        return norm(M)
    if M.shape[0] <= SMALL:
        return float(abs(np.linalg.eigvals(M.toarray())).max())
    v = np.random.default_rng(0).normal(size=M.shape[0])
    growth = []
    for _ in range(120):
        v = M @ v
        growth.append(abs(v).max())
        if not growth[-1]:
            return 0.0
        v /= growth[-1]
    return float(np.exp(np.log(growth[60:]).mean()))


def is_diagonal(M: scipy.sparse.csr_array) -> bool:
    return M.shape[0] == M.shape[1] and M.count_nonzero() == np.count_nonzero(M.diagonal())


def norm(M: scipy.sparse.csr_array) -> float:
    return float(abs(M).sum(axis=1).max())


def norm_in_best_units(M: scipy.sparse.csr_array) -> float:
    """The least norm that a change of units can give M, within a small factor. That is the spectral radius of |M|."""
    given = norm(M)
    return given if given <= 4 * abs(M.diagonal()).max() else spectral_radius(abs(M))
