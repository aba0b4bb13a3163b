"""Functions of the constant matrices A and B.

A sparse matrix enters `operator_of`, and leaves as an `Operator`. That applies e^{Ah} and its `PhiFunctions` to a
path's state, bounds the rate, and gives the law from which a `Convolution` draws additive noise. No caller sees how a
kind of matrix does this. `StepSizes` holds the h: one, or one for each cell of an uneven mesh.

There are two families of kinds. `blocks` forms the functions of a diagonal or a `dense` matrix. It also serves `modal`,
which finds one of the `grids` and takes it apart by a `transform`, whose code `fourier` writes. `series` takes a series
from `sectors`, and sums it by a `recurrence` of sparse `sweeps`; `series_law` draws its convolution.
"""

import scipy.sparse

from .blocks import Blocks
from .cells import NeedsOneStepSize, StepSizes
from .convolution import Convolution
from .dense import Dense
from .interface import Operator, PhiFunctions, Start
from .modal import Modal
from .rates import Root
from .series import Series

KINDS: list[type[Operator]] = [Blocks, Modal, Series, Dense]
"""The first that suits a matrix serves it. Those that form no array suit it only if `costs` says that they pay."""


def operator_of(matrix: scipy.sparse.csr_array, start: Start | None = None) -> Operator:
    """If it is to act on paths, say how they `start`."""
    operators = filter(None, (kind.of(matrix) for kind in KINDS))
    return next(filter(None, (A.suited_to(start) if start else A for A in operators)))
