"""A matrix with few entries, such as a Laplacian's on a grid."""

import scipy.sparse

from .dense import Dense


class Banded(Dense):
    """Its functions are formed as a dense matrix's are, with sparse products. For a short step they stay banded."""

    @staticmethod
    def suits(matrix: scipy.sparse.csr_array) -> bool:
        return 10 * matrix.nnz <= matrix.shape[0] ** 2

    def _series_factor(self, M: scipy.sparse.csr_array, halvings: int, stored: object) -> scipy.sparse.csr_array:
        return M * 0.5**halvings
