"""A matrix with constant coefficients on a grid. A fast transform leaves only a small block of it for each mode."""

import copy
import functools
import math
from typing import Self, cast

import numpy as np
import scipy.sparse

from ..._compiler.subprograms import Subprogram, program_of
from ..._compiler.tracing.derivatives import finite
from ..._compiler.tracing.probe import Traced
from ..._compiler.tracing.trace import Trace
from ..._compiler.vectors.native import External
from ..sizes import SMALL
from . import costs, rates, transform
from .blocks import BlockLaw, BlockPhi, Blocks
from .cells import StepSizes
from .grids import Grid, grid_of
from .interface import AMPLIFIED, FAR_TAIL, ConvolutionLaw, PhiFunctions, Start, probed
from .series import Series

_FLOOR = 2.0**-47
"""This share of a field's largest value is a little above a transform's rounding."""


class Modal(Blocks):
    formed = False

    def __init__(self, matrix: scipy.sparse.csr_array, grid: Grid | None = None) -> None:
        super().__init__(matrix)
        self.grid = grid or cast(Grid, grid_of(matrix))
        self.blocks = self.grid.blocks()
        self._has_tail = self._positive = np.zeros(len(self.grid.places), bool)
        """The species that start with a far tail, and those among them that are not negative."""
        self.nbytes += self.blocks.nbytes

    @staticmethod
    def suits(matrix: scipy.sparse.csr_array) -> bool:
        return Modal.of(matrix) is not None

    @classmethod
    def of(cls, matrix: scipy.sparse.csr_array) -> Self | None:
        d = matrix.shape[0]
        grid = grid_of(matrix) if d > SMALL else None
        pays = grid and costs.by_transforms(transform.cost(grid.axes)) < costs.dense(d, mirrored=True)
        return cls(matrix, grid) if pays else None

    @functools.cached_property
    def rate(self) -> float:
        return float(abs(self.blocks if len(self.blocks) == self.d else np.linalg.eigvals(self.blocks)).max())

    def suited_to(self, start: Start) -> Self | None:
        """Rounding reaches a field's far tail. It must not grow there, nor make a density negative."""
        places = self.grid.places
        x0 = start.x0
        size = abs(x0[places])
        stirred = start.noise()[places]
        largest = size.max(axis=1, keepdims=True)
        in_tail = (size <= FAR_TAIL * largest) & (stirred <= math.sqrt(FAR_TAIL) * stirred.max(axis=1, keepdims=True))
        if not (points := np.flatnonzero(in_tail.any(axis=0))).size:
            return self
        points = points[:: -(-len(points) // 256)]
        nudges = 1e-7 * np.where(largest, largest, largest.max() or 1)
        columns = [start.change_of_F(np.isin(range(self.d), own) * nudge) / nudge for own, nudge in zip(places, nudges)]
        slopes = finite(np.transpose(columns)[places[:, points].T])
        if np.linalg.eigvals(slopes + self.blocks[0]).real.max() * start.T > AMPLIFIED:
            return None
        suited = copy.copy(self)
        suited._has_tail = in_tail.any(axis=1)
        suited._positive = suited._has_tail & (x0[places].min(axis=1) >= 0)
        return suited

    def rounding(self, size: Traced) -> Traced:
        return self._rounding_of_fields(size, self.grid.places[self._has_tail], np.ones(self.d))

    def _transformed(self, field: Traced, inverse: bool) -> Traced:
        if field.trace.is_zero(field):
            return field
        return field.trace.call(transform.Transform(self.grid.axes, inverse), field.shape, field)

    def to_modes(self, y: Traced) -> Traced:
        return np.concatenate([self._transformed(field, False) for field in self.one_state(y)[self.grid.places]])

    def from_modes(self, v: Traced, state: bool = False) -> Traced:
        fields = [self._transformed(field, True) for field in v.reshape(self.grid.places.shape)]
        for k in np.flatnonzero(self._positive) if state else ():
            floor = _FLOOR * abs(fields[k]).max()
            fields[k] = np.where(abs(fields[k]) < floor, floor, fields[k])
        return np.stack(fields, axis=int(self.grid.interleaved)).ravel()

    def phi_functions(self, h: StepSizes, for_substeps: bool) -> PhiFunctions:
        return (_OneSpecies if len(self.blocks) == self.d else BlockPhi)(self, StepSizes((h.only,)), False)

    def convolution(self, G: scipy.sparse.csr_array, dt: StepSizes, root: rates.Root) -> ConvolutionLaw:
        """White noise is white in the modes too. Any other couples them, and needs the general method."""
        if root is None and rates.is_diagonal(G):
            weights = functools.reduce(np.multiply.outer, (axis.weights for axis in self.grid.axes)).ravel()
            sizes = G.diagonal()[self.grid.places] * np.sqrt(weights)
            if np.allclose(sizes, sizes[:, :1], rtol=1e-14, atol=0):
                return _WhiteLaw(self, sizes[:, 0], weights, dt)
        return Series(self.matrix).convolution(G, dt, root, self.phi_functions(dt.times(0.5), False))


class _OneSpecies(BlockPhi):
    def halved(self, k: int) -> External:
        """Each path finds its own factors, and all share the transforms."""
        A = self.A
        given = Trace(fused=True).leaf("input", (A.d + 1,))
        z = A.blocks.ravel() * np.where(given[-1] > 0, self.h.only * np.exp2(-given[-1]), 0)
        phi = np.exp(z)
        if k:
            series = np.polyval([1 / math.factorial(n + k) for n in range(9, -1, -1)], z)
            phi = np.where(abs(z) < 1 / 8, series, np.expm1(z) / z if k == 1 else (np.expm1(z) - z) / z**2)
        return Subprogram(program_of(A.from_modes(phi * A.to_modes(given[:-1]), state=not k)), A.d + 1, A.d)


class _WhiteLaw(BlockLaw):
    """Each mode has noise of these `sizes` in its species. The modes are orthonormal under the `weights`."""

    def __init__(self, A: Modal, sizes: np.ndarray, weights: np.ndarray, dt: StepSizes) -> None:
        super().__init__(A, np.broadcast_to(np.diag(sizes), A.blocks.shape), dt)
        self._scale = np.empty(A.d)
        self._scale[A.grid.places] = weights**-0.5

    def sample(self, doubled_dW: Traced, normals: Traced | None) -> Traced:
        return super().sample(self._scale * doubled_dW, normals)

    def covariance(self, components: np.ndarray, motions: np.ndarray) -> np.ndarray:
        return probed(self, self._A.d, None, self._dt.only, components, motions)
