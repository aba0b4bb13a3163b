"""A diagonal matrix, whose functions are vectors."""

import functools
from typing import Any

import numpy as np
import scipy.sparse

from .precomputed import Precomputed


class Diagonal(Precomputed):
    quick_to_apply, multiply, reach = True, np.multiply, 1

    @staticmethod
    def suits(matrix: scipy.sparse.csr_array) -> bool:
        return matrix.shape[0] == matrix.shape[1] and matrix.count_nonzero() == np.count_nonzero(matrix.diagonal())

    @functools.cached_property
    def rate(self) -> float:
        return float(abs(self.matrix.diagonal()).max())

    @np.errstate(over="ignore")
    def exponential(self, h: float, y: Any) -> Any:
        return np.exp(self.matrix.diagonal() * h) * y if self.rate else y

    def random_exponential(self, w: Any, y: Any) -> Any:
        return self.exponential(w, y)

    def stored(self, M: scipy.sparse.csr_array) -> np.ndarray:
        return M.diagonal()

    def thinned(self, function: np.ndarray, M: scipy.sparse.csr_array) -> scipy.sparse.coo_array:
        return scipy.sparse.coo_array((function, (np.arange(self.d),) * 2))

    def product(self, function: scipy.sparse.coo_array, y: Any) -> Any:
        return y.trace.lift(function.data) * y

    @np.errstate(over="ignore")
    def _exponential_of(self, Z: np.ndarray, doublings: int, found: np.ndarray) -> np.ndarray:
        return np.exp(np.ldexp(Z, doublings))
