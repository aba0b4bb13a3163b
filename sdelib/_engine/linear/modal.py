"""A matrix with constant coefficients on a grid. A fast transform leaves only a small block of it for each mode."""

import copy
import functools
import math
import operator
from collections.abc import Iterator, Sequence
from typing import Any, Self, cast

import numpy as np
import scipy.sparse

from ..._compiler.subprograms import Subprogram, program_of
from ..._compiler.tracing.trace import Trace
from . import costs, rates, transform
from .covariance import Doubling, doubled_covariance, probed, stacked_root
from .diagonal import Diagonal
from .grids import Grid, grid_of
from .interface import AMPLIFIED, FAINT, ConvolutionLaw, Operator, PhiFunctions, Start
from .ondemand import OnDemandPhi
from .precomputed import doubled
from .series import Series

_FLOOR = 2.0**-47
"""Of a field's largest value: a little above a transform's rounding."""


class _Blocks:
    """A square block for each mode, and their functions as stacks. On a square, many modes have the same block."""

    def __init__(self, stack: np.ndarray) -> None:
        self.stack, self.size = stack, stack.shape[1]
        self.multiply: Any = np.multiply if self.size == 1 else operator.matmul
        self.distinct, self.which = stack, np.arange(len(stack))
        if self.size == 1:
            values, self.which = np.unique(stack.ravel(), return_inverse=True)
            self.distinct, self._norm = values[:, None, None], abs(values).max()
        else:
            whole = scipy.sparse.bsr_array((stack, self.which, np.arange(len(stack) + 1)))
            self._norm = rates.norm_in_best_units(whole.tocsr())

    def doublings(self, h: float) -> Iterator[Doubling]:
        """Of the `distinct` blocks."""
        first = math.ceil(math.log2(max(4 * self._norm * abs(h), 1)))
        return doubled(self.distinct * (h * 0.5**first), first, self.multiply)

    def functions(self, h: float) -> tuple[np.ndarray, ...]:
        E, *phi = next(functions for halvings, functions in self.doublings(h) if not halvings)
        return self.exponential(h) if self.size == 1 else E, *(function[self.which] for function in phi)

    @np.errstate(over="ignore")
    def exponential(self, h: float) -> np.ndarray:
        return np.exp(self.stack * h) if self.size == 1 else self.functions(h)[0]


def _mixed(stack: np.ndarray, fields: Sequence[Any]) -> list[Any]:
    """Each mode's block times its species."""
    zero = fields[0].trace.leaf("zero", stack.shape[:1])
    return [sum((w * x for w, x in zip(row, fields) if w.any()), zero) for row in stack.transpose(1, 2, 0)]


class Modal(Operator):
    def __init__(self, matrix: scipy.sparse.csr_array, grid: Grid | None = None) -> None:
        super().__init__(matrix)
        self.grid = grid or cast(Grid, grid_of(matrix))
        self.modes = _Blocks(self.grid.blocks())
        self._faint = self._positive = np.zeros(len(self.grid.places), bool)
        """The species that start with faint places, and those among them that are not negative."""
        self.nbytes += self.modes.stack.nbytes

    @staticmethod
    def suits(matrix: scipy.sparse.csr_array) -> bool:
        return Modal.of(matrix) is not None

    @classmethod
    def of(cls, matrix: scipy.sparse.csr_array) -> Self | None:
        d = matrix.shape[0]
        grid = grid_of(matrix) if d > costs.LARGEST_FORMED else None
        pays = grid and costs.by_transforms(transform.cost(grid.axes)) < costs.dense(d, mirrored=True)
        return cls(matrix, grid) if pays else None

    @functools.cached_property
    def rate(self) -> float:
        return float(abs(self.modes.stack if self.modes.size == 1 else np.linalg.eigvals(self.modes.stack)).max())

    def suited_to(self, start: Start) -> Self | None:
        """Rounding reaches places where a field is faint. It must not grow there, nor make a density negative."""
        places, x0 = self.grid.places, start.x0
        size, stirred = abs(x0[places]), start.noise()[places]
        largest = size.max(axis=1, keepdims=True)
        faint = (size <= FAINT * largest) & (stirred <= math.sqrt(FAINT) * stirred.max(axis=1, keepdims=True))
        if not (points := np.flatnonzero(faint.any(axis=0))).size:
            return self
        points, nudges = points[:: -(-len(points) // 256)], 1e-7 * np.where(largest, largest, largest.max() or 1)
        columns = [start.change_of_F(np.isin(range(self.d), own) * nudge) / nudge for own, nudge in zip(places, nudges)]
        slopes = np.nan_to_num(np.transpose(columns)[places[:, points].T], posinf=0, neginf=0)
        if np.linalg.eigvals(slopes + self.modes.stack[0]).real.max() * start.T > AMPLIFIED:
            return None
        suited = copy.copy(self)
        suited._faint = faint.any(axis=1)
        suited._positive = suited._faint & (x0[places].min(axis=1) >= 0)
        return suited

    def rounding(self, size: Any) -> Any:
        return self._rounding_of_fields(size, self.grid.places[self._faint], np.ones(self.d))

    def transformed(self, field: Any, inverse: bool = False) -> Any:
        if field.trace.is_zero(field):
            return field
        return field.trace.call(transform.Transform(self.grid.axes, inverse), field.shape, field)

    def to_modes(self, y: Any) -> list[Any]:
        return [self.transformed(field) for field in self.one_state(y)[self.grid.places]]

    def from_modes(self, modes: Sequence[Any], state: bool = False) -> Any:
        fields = [self.transformed(field, inverse=True) for field in modes]
        for k in np.flatnonzero(self._positive) if state else ():
            floor = _FLOOR * abs(fields[k]).max()
            fields[k] = np.where(abs(fields[k]) < floor, floor, fields[k])
        return np.stack(fields, axis=int(self.grid.interleaved)).ravel()

    def exponential(self, h: float, y: Any) -> Any:
        return self.from_modes(_mixed(self.modes.exponential(h), self.to_modes(y)), state=True)

    def random_exponential(self, w: Any, y: Any) -> Any:
        if self.modes.size > 1:
            return super().random_exponential(w, y)
        return self.from_modes([np.exp(self.modes.stack.ravel() * w) * self.to_modes(y)[0]], state=True)

    def phi_functions(self, h: float, for_substeps: bool) -> PhiFunctions:
        return _Phi(self, h)

    def convolution(self, G: scipy.sparse.csr_array, dt: float, root: Any) -> ConvolutionLaw:
        """White noise is white in the modes too. Any other couples them, and needs the general method."""
        if root is None and Diagonal.suits(G):
            weights = functools.reduce(np.multiply.outer, (axis.weights for axis in self.grid.axes)).ravel()
            sizes = G.diagonal()[self.grid.places] * np.sqrt(weights)
            if np.allclose(sizes, sizes[:, :1], rtol=1e-14, atol=0):
                return _WhiteLaw(self, G, sizes[:, 0], dt)
        return Series(self.matrix).convolution(G, dt, root, _Phi(self, dt / 2))


class _Phi(OnDemandPhi):
    A: Modal

    def __init__(self, A: Modal, h: float) -> None:
        super().__init__(A, h)
        self._functions = A.modes.functions(h)

    def apply(self, k: int, v: Any) -> Any:
        return self.A.from_modes(_mixed(self._functions[k], self.A.to_modes(v)), state=not k)

    def forced(self, y: Any, force: Any) -> Any:
        E, phi1, _ = self._functions
        both = np.concatenate([E, self.h * phi1], axis=2)
        return self.A.from_modes(_mixed(both, self.A.to_modes(y) + self.A.to_modes(force)), state=True)

    def halved(self, k: int) -> Any:
        """With one species, each path finds its own factors, and all share the transforms."""
        A = self.A
        if A.modes.size > 1:
            return super().halved(k)
        given = Trace(fused=True).leaf("input", (A.d + 1,))
        z = A.modes.stack.ravel() * np.where(given[-1] > 0, self.h * np.exp2(-given[-1]), 0)
        phi = np.exp(z) if not k else np.expm1(z) / z if k == 1 else (np.expm1(z) - z) / z**2
        if k:
            series = functools.reduce(lambda total, n: total * z + 1 / math.factorial(n + k), range(9, -1, -1), 0.0)
            phi = np.where(abs(z) < 1 / 8, series, phi)
        return Subprogram(program_of(A.from_modes([phi * A.to_modes(given[:-1])[0]], state=not k)), A.d + 1, A.d)


class _WhiteLaw:
    """A `ConvolutionLaw`. Each mode is a small system of its own, with noise of these `sizes` in its species."""

    @np.errstate(all="ignore")
    def __init__(self, A: Modal, G: Any, sizes: np.ndarray, dt: float) -> None:
        self._A, self._G, self._dt, self._noisy = A, G, dt, np.flatnonzero(sizes)
        modes, h = A.modes, dt / 2
        law = doubled_covariance(modes.distinct * h, modes.doublings(h), np.diag(sizes), h, None, modes.multiply)
        covariance, self._decay, self._phi1 = (stack[modes.which] for stack in (law[0] / dt, *law[2][:2]))
        self._scatter = stacked_root(covariance)
        self.draws = self._scatter.shape[0] * self._scatter.shape[2]

    def sample(self, motions: np.ndarray, doubled_dW: Any, normals: Any) -> Any:
        A, halved = self._A, self._G.diagonal() / 2
        kicks = [halved[own] * doubled_dW[np.searchsorted(motions, own)] for own in A.grid.places[self._noisy]]
        mean = _mixed(self._phi1[..., self._noisy], [A.transformed(kick) for kick in kicks])
        if normals is None or not self.draws:
            return A.from_modes(mean)
        scattered = _mixed(self._scatter, normals.reshape(-1, len(self._scatter)))
        return A.from_modes([a + b for a, b in zip(mean, scattered)])

    def decay(self, Z: Any) -> Any:
        return self._A.from_modes(_mixed(self._decay, self._A.to_modes(Z)))

    def covariance(self, components: np.ndarray, motions: np.ndarray) -> np.ndarray:
        if not np.array_equal(components, motions):
            return probed(self, self._G, None, self._dt, components, motions)
        axes, diagonal = self._A.grid.axes, np.empty(self._A.d)
        values = self._phi1.diagonal(axis1=1, axis2=2).reshape(*(axis.n for axis in axes), -1)
        for axis in axes:
            values = np.moveaxis(axis.diagonal(np.moveaxis(values, 0, -1)), -1, -2)
        diagonal[self._A.grid.places.T] = values.reshape(-1, values.shape[-1])
        return (diagonal * self._G.diagonal() * (self._dt / 2))[components]
