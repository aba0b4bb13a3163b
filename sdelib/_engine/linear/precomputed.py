"""Functions of a matrix as arrays, from Taylor's series for a small fraction of it, and then by doubling.

That takes only sums and products. Unlike the pivots of a linear solve, their rounding does not depend on the units.
"""

import itertools
import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse

from ..._machine import one_thread
from . import rates
from .covariance import TAYLOR_TERMS, Doubling, PrecomputedLaw
from .interface import Operator, PhiFunctions
from .tables import Table

TABLE_BYTES = 2**26
"""For the substeps of one flow. Where the tables end, A is treated as a part of F."""
_SPARED, _LONGER = 3, 26
"""So many doublings fewer leave a norm of two. Its series needs this many terms, and loses one digit."""


def doubled(Z: np.ndarray, first: int, times: Any, start: Any = None) -> Iterator[Doubling]:
    """The phi functions of a small Z, and of 2 Z, 4 Z and so on, with the `first` number of halvings falling to zero.

    Taylor's series multiplies by Z, or by a `factor` that equals it; unless phi_1 and phi_2 are there to `start` from.
    """
    I: Any = 1.0 if times is np.multiply else np.eye(Z.shape[-1])
    with one_thread(), np.errstate(all="ignore"):
        if start is None:
            phi2 = I / math.factorial(TAYLOR_TERMS + 1)
            for k in range(TAYLOR_TERMS, 1, -1):
                phi2 = I / math.factorial(k) + times(Z, phi2)
        phi1, phi2 = start or (I + times(Z, phi2), phi2)
        less_identity = times(Z, phi1)  # e^Z - I keeps the digits of slow components beside fast ones.
    for halvings in range(first, -1, -1):
        yield halvings, (I + less_identity, phi1, phi2)
        if halvings:
            with one_thread(), np.errstate(all="ignore"):
                phi2 = times(phi1, phi1) / 4 + phi2 / 2
                phi1 = phi1 + times(less_identity, phi1) / 2
                less_identity = 2 * less_identity + times(less_identity, less_identity)


class Precomputed(Operator):
    """What diagonal, banded and dense matrices share. They differ in how they store a function, and multiply by it."""

    formed = True
    multiply: Any
    """The product of two functions, as `stored`."""
    reach: float
    """The least 2^n by which the matrix is divided, however small its norm."""

    @abstractmethod
    def stored(self, M: scipy.sparse.csr_array) -> np.ndarray: ...

    @abstractmethod
    def thinned(self, function: np.ndarray, M: scipy.sparse.csr_array) -> scipy.sparse.coo_array:
        """A function of M, without the entries that cannot matter."""

    def product(self, function: scipy.sparse.coo_array, y: Any) -> Any:
        return y.trace.linear(function, y)

    def _exponential_of(self, Z: np.ndarray, doublings: int, found: np.ndarray) -> np.ndarray:
        """The exponential of Z after so many `doublings`. By default it is the one that they have `found`."""
        return found

    def doublings(self, M: scipy.sparse.csr_array, shares: Any = 1.0, most: float = math.inf) -> Iterator[Doubling]:
        """For a multiple M of the matrix: the phi functions of M / 2^n, with n falling to zero.

        With a vector of `shares`, each is a stack of those for so much of M. If no n above `most` is wanted, a
        longer series then spares a few doublings.
        """
        usual = math.log2(max(4 * rates.norm_in_best_units(M), 1))
        first = math.ceil(max(min(usual, most), usual - _SPARED, math.log2(self.reach)))
        whole, times = self.stored(M), self.multiply
        Z, start = np.multiply.outer(shares * 0.5**first, whole), None
        if np.ndim(shares):  # The layers of a stack are sums of the same powers.
            I = np.eye(self.d) if whole.ndim == 2 else np.ones(self.d)
            with one_thread(), np.errstate(all="ignore"):
                powers = np.array([*itertools.accumulate([whole * 0.5**first] * _LONGER, times, initial=I)])
                factorials = np.cumprod([1.0, *range(1, len(powers) + 2)])
                terms = np.vander(shares, len(powers), increasing=True)
                start = [np.tensordot(terms / factorials[k:][: len(powers)], powers, 1) for k in (1, 2)]
        for halvings, (E, *phi) in doubled(Z, first, times, start):
            yield halvings, (self._exponential_of(Z, first - halvings, E), *phi)

    def phi_functions(self, h: float, for_substeps: bool) -> PhiFunctions:
        return _PrecomputedPhi(self, h, for_substeps)

    def convolution(self, G: scipy.sparse.csr_array, dt: float, root: Any) -> PrecomputedLaw:
        M = self.matrix * (dt / 2)
        return PrecomputedLaw(M, self.doublings(M), self.thinned, G, dt, root)


class _PrecomputedPhi(PhiFunctions):
    A: Precomputed

    def __init__(self, A: Precomputed, h: float, for_substeps: bool) -> None:
        super().__init__(A, h)
        M = A.matrix * h
        self._whole: list[scipy.sparse.coo_array] = []
        self._halved: dict[int, tuple[np.ndarray, ...]] = {}
        for halvings, functions in A.doublings(M) if M.nnz else ():
            if not halvings:
                self._whole = [A.thinned(function, M) for function in functions]
                self._expect(self._whole[0].nnz, h)
            elif for_substeps and 3 * functions[0].nbytes * (len(self._halved) + 1) <= TABLE_BYTES:
                self._halved[halvings] = functions
        self.halvings = min(self._halved, default=0), max(self._halved, default=0)

    def apply(self, k: int, v: Any) -> Any:
        if self._whole:
            return self.A.product(self._whole[k], v)
        return v / 2 if k == 2 else v

    def halved(self, k: int) -> Table:
        return Table.of([self._halved[n][k] for n in sorted(self._halved)], self.halvings[0], k, self.A.d)
