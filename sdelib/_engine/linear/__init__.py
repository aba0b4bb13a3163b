"""Functions of the constant matrices A and B.

A sparse matrix enters `operator_of`, and leaves as an `Operator`. That applies e^{Ah} and its `PhiFunctions` to a
path's state, bounds the rate, and gives the law from which a `Convolution` draws additive noise. No caller sees how a
kind of matrix does this. `ByCell` does it for all the step sizes of an uneven mesh's `Cells` at once.
"""

import scipy.sparse

from .banded import Banded
from .cells import ByCell, Cells, NeedsOneStepSize
from .convolution import Convolution
from .dense import Dense
from .diagonal import Diagonal
from .interface import Operator, PhiFunctions

__all__ = ["ByCell", "Cells", "Convolution", "NeedsOneStepSize", "Operator", "PhiFunctions", "operator_of"]

KINDS: list[type[Operator]] = [Diagonal, Banded, Dense]
"""The first that suits a matrix serves it."""


def operator_of(matrix: scipy.sparse.csr_array) -> Operator:
    return next(kind for kind in KINDS if kind.suits(matrix))(matrix)
