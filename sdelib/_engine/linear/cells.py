"""Functions of a matrix for all the step sizes of an uneven mesh at once, so that one program serves them all.

They are formed as stacks of arrays, with a layer for each cell of the mesh. A step picks its layer by its own number.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .covariance import doubled_covariance, stacked_root
from .dense import Dense
from .diagonal import Diagonal
from .interface import Operator, PhiFunctions
from .precomputed import TABLE_BYTES
from .tables import Table

_STACK_BYTES = 2**23
"""For one function. A flow keeps three, and tables of them for its substeps."""
_WRITTEN_OUT = 64
"""Entries of a matrix whose product is as quick entry by entry, in which form it need not be compiled."""


class NeedsOneStepSize(Exception):
    """Each cell must have a program of its own."""


class Cells(NamedTuple):
    """A grid with `each` steps in every cell. Step k, if it is in cell c, starts at ``offsets[c] + k * dts[c]``."""

    dts: tuple[float, ...]
    offsets: tuple[float, ...]
    each: int

    def _current(self, trace: Any) -> int:
        """The node for the cell of the step that the trace's index numbers."""
        cell = np.minimum(np.floor((trace.leaf("index") + 0.5) * (1 / self.each)), len(self.dts) - 1.0)
        return trace.node(cell.refs)

    def pick(self, trace: Any, stack: Any) -> Any:
        """The step's layer."""
        return trace.probe(trace.pick(stack, self._current(trace)), np.shape(stack)[1:])

    def product(self, stack: np.ndarray, y: Any) -> Any:
        """The step's matrix, or diagonal, times y."""
        trace, (height, *width) = y.trace, stack.shape[1:]
        if width == [height] and np.count_nonzero(stack) == np.count_nonzero(stack.diagonal(axis1=1, axis2=2)):
            return self.product(stack.diagonal(axis1=1, axis2=2), y)
        if not width or stack[0].size <= _WRITTEN_OUT:
            terms = self.pick(trace, stack) * y
            return terms.sum(axis=1) if width else terms
        return trace.probe(trace.add("layered", height, (trace.node(y.refs), self._current(trace)), stack), (height,))

    def admit(self, numbers: int) -> int:
        """The bytes of a stack whose layers hold so many numbers. It is refused if they are too many."""
        if (size := 8 * numbers * len(self.dts)) > _STACK_BYTES:
            raise NeedsOneStepSize
        return size


class ByCell(Operator):
    """An operator whose times h are probes, each picked by the step's cell."""

    def __init__(self, A: Operator, cells: Cells) -> None:
        super().__init__(A.matrix)
        if not A.formed:
            raise NeedsOneStepSize
        self.stack_bytes = cells.admit(A.d if isinstance(A, Diagonal) else A.d**2)
        self.each, self.cells = A if isinstance(A, Diagonal) else Dense(A.matrix), cells

    @staticmethod
    def suits(matrix: scipy.sparse.csr_array) -> bool:
        return False

    def exponential(self, h: Any, y: Any) -> Any:
        if isinstance(self.each, Diagonal):
            return self.each.exponential(h, y)
        return self.phi_functions(h, for_substeps=False).apply(0, y)

    def random_exponential(self, w: Any, y: Any) -> Any:
        return self.each.random_exponential(w, y)

    def phi_functions(self, h: Any, for_substeps: bool) -> PhiFunctions:
        return _Phi(self, h, for_substeps)

    def convolution(self, G: scipy.sparse.csr_array, dt: Any, root: Any) -> "_Law":
        return _Law(Dense(self.matrix), self.cells, G.toarray(), None if root is None else root.toarray())


class _Phi(PhiFunctions):
    def __init__(self, A: ByCell, h: Any, for_substeps: bool) -> None:
        super().__init__(A, h)
        self._cells, lengths = A.cells, h.trace[h.trace.node(h.refs)].data.ravel()
        longest = lengths[abs(lengths).argmax()]
        most = TABLE_BYTES // (3 * A.stack_bytes) * for_substeps
        doublings = A.each.doublings(A.matrix * longest, lengths / longest, most) if A.matrix.nnz else ()
        self._stacks = {n: f for n, f in doublings if n <= most}
        self._depth = max(self._stacks, default=0)
        if self._stacks:
            self._expect(int(self._stacks[0][0].any(axis=0).sum()), longest)
        if self._depth:  # In the table, each cell's halvings follow those of the one before.
            self.origin = A.cells.pick(h.trace, np.arange(len(lengths)) * self._depth)
            self.halvings = self.origin + 1, self.origin + self._depth

    def apply(self, k: int, v: Any) -> Any:
        if self._stacks:
            return self._cells.product(self._stacks[0][k], v)
        return v / 2 if k == 2 else v

    def halved(self, k: int) -> Table:
        layers = zip(*(self._stacks[n][k] for n in range(1, self._depth + 1)))
        return Table.of([function for cell in layers for function in cell], 1, k, self.A.d)


class _Law:
    """A `ConvolutionLaw`."""

    @np.errstate(all="ignore")
    def __init__(self, A: Dense, cells: Cells, G: np.ndarray, root: np.ndarray | None) -> None:
        self._cells, self._root, self._dts = cells, root, np.array(cells.dts)[:, None, None]
        longest = self._dts.max()
        doublings = A.doublings(A.matrix * (longest / 2), self._dts.ravel() / longest)
        Ah = A.matrix.toarray() * (self._dts / 2)
        covariance, self._mean, (self._decay, *_) = doubled_covariance(Ah, doublings, G, self._dts / 2, root)
        self._scatter = stacked_root(covariance)
        self.draws = self._scatter.shape[2]

    def sample(self, motions: np.ndarray, doubled_dW: Any, normals: Any) -> Any:
        mean = self._cells.product(self._mean[..., motions] / 2, doubled_dW)
        return mean + self._cells.product(self._scatter / np.sqrt(self._dts), normals) if self.draws else mean

    def decay(self, Z: Any) -> Any:
        return self._cells.product(self._decay, Z)

    def covariance(self, components: np.ndarray, motions: np.ndarray) -> np.ndarray:
        """With a column for each cell."""
        correlated = self._mean if self._root is None else self._mean @ self._root @ self._root
        return (correlated * (self._dts / 2))[:, components, motions].T
