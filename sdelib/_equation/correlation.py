"""The correlation matrix of the Brownian motions."""

from typing import Any

import numpy as np
import scipy.sparse

from .. import _checks
from .._machine import fits_in_memory, one_thread

_ROUNDING = 1e-12
_BYTES = 48
"""The memory that each entry takes, in the matrix, its eigenvectors with their workspace, and its root."""


def checked(correlation: Any, m: int, noise: str | None) -> np.ndarray:
    """A read-only copy, with rounding errors in its symmetry and its diagonal taken out."""
    if scipy.sparse.issparse(correlation):
        advice = 'Write the noise as a sum of a few shapes, in the columns of g, with noise="general".'
        fits_in_memory(f"The dense root of a {m:,} x {m:,} correlation", _BYTES * float(m) ** 2, advice)
    C = _checks.real_array("correlation", correlation.toarray() if scipy.sparse.issparse(correlation) else correlation)
    if C.shape != (m, m):
        hint = 'For one per component, pass noise="diagonal".' if m == 1 else "For two, write [[1, rho], [rho, 1]]."
        raise ValueError(
            f"correlation has shape {C.shape}, but must have ({m}, {m}): with noise={noise!r} the equation has {m} "
            f"Brownian motion(s). {hint}"
        )
    for i, j in np.argwhere(abs(C - C.T) > _ROUNDING)[:1]:
        raise ValueError(f"correlation is not symmetric: entry [{i}, {j}] is {C[i, j]}, but [{j}, {i}] is {C[j, i]}.")
    for i in np.flatnonzero(abs(C.diagonal() - 1) > _ROUNDING)[:1]:
        raise ValueError(
            f"correlation must have a unit diagonal, but entry [{i}, {i}] is {C[i, i]}. If it is a covariance, "
            "divide by the standard deviations and put those in B or g."
        )
    C = np.where(np.eye(m), 1, (C + C.T) / 2)
    if (least := np.linalg.eigvalsh(C)[0]) < -_ROUNDING * m:
        raise ValueError(
            f"correlation is indefinite: it has the eigenvalue {least:.3g}, but must be positive semidefinite. "
            "No Brownian motions have these correlations."
        )
    C.flags.writeable = False
    return C


def groups(C: np.ndarray | scipy.sparse.sparray) -> np.ndarray:
    """A label for each row. Rows with different labels are independent."""
    from scipy.sparse.csgraph import connected_components

    return connected_components(scipy.sparse.csr_array(C), directed=False)[1]


def square_root(C: np.ndarray) -> np.ndarray:
    """The symmetric one, of each in a stack. It is unique, also if C is singular, so no CPU changes a seed's paths."""
    with one_thread():
        values, vectors = np.linalg.eigh(C)
        root = vectors * np.sqrt(np.where(values > 1e-13 * values[..., -1:], values, 0))[..., None, :] @ vectors.mT
    labels = groups(C.reshape(-1, *C.shape[-2:]).any(axis=0))
    return np.where(labels == labels[:, None], root, 0)
