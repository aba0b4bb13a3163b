"""Functions of the constant matrices A and B.

A sparse matrix enters `operator_of`, and leaves as an `Operator`. That applies e^{Ah} and its `PhiFunctions` to a
path's state, bounds the rate, and gives the law from which a `Convolution` draws additive noise. No caller sees how a
kind of matrix does this. Wrap any other linear algebra in `one_thread`, which keeps its bits the same.
"""

import scipy.sparse

from .banded import Banded
from .convolution import Convolution
from .dense import Dense
from .diagonal import Diagonal
from .interface import Operator, PhiFunctions, one_thread

__all__ = ["Convolution", "Operator", "PhiFunctions", "one_thread", "operator_of"]

KINDS: list[type[Operator]] = [Diagonal, Banded, Dense]
"""The first that suits a matrix serves it."""


def operator_of(matrix: scipy.sparse.csr_array) -> Operator:
    return next(kind for kind in KINDS if kind.suits(matrix))(matrix)
