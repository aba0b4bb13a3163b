"""The numbers of steps that the pages try."""

from collections.abc import Callable

import numpy as np
import scipy.sparse

import sdelib


def doubling(first: int, last: int) -> list[int]:
    return [first * 2**k for k in range((last // first).bit_length())]


def stability_limit(sde: sdelib.SDE) -> float:
    """Explicit Euler's largest stable step: the least -2 Re(z) / |z|^2 over the eigenvalues z of A that do not grow.

    It is zero if A has an undamped oscillation, and infinite if no mode decays.
    """
    z = np.linalg.eigvals(sde.A.toarray() if scipy.sparse.issparse(sde.A) else np.atleast_2d(sde.A))
    rounding = 1e-12 * abs(z).max()
    z = z[(z.real <= rounding) & (abs(z) > rounding)]
    return float(np.min(2 * abs(z.real) / abs(z) ** 2, initial=np.inf))


def default_steps(sde: sdelib.SDE, *schemes: str | sdelib.Scheme | None) -> list[int]:
    """From 1/16 to 1/1024; if a scheme leaves A explicit, from its first stable step, and at least three."""
    first, limit = 16, stability_limit(sde)
    while any(name and sdelib.get_scheme(name).explicit_A for name in schemes) and sde.T / first >= limit > 0:
        first *= 2
    return doubling(first, max(1024, 4 * first))


def largest_step(holds: Callable[[int], bool]) -> float:
    """For T = 1, by halving and bisecting the number of steps from 2**15. Infinite if one step `holds`."""
    good = 2**15
    while good > 1 and holds(good // 2):
        good //= 2
    bad = good // 2
    while good - bad > max(1, good // 500):
        middle = (good + bad) // 2
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return 1 / good if bad else np.inf
