"""A matrix that falls apart into small blocks, whose functions come from Taylor's series and then by doubling.

A diagonal matrix is d blocks of one, a dense matrix is one block, and a grid has a block for each mode. Doubling takes
only sums and products. Unlike the pivots of a linear solve, their rounding does not depend on the units.

A *stack* has the shape (layers, blocks, rows, columns), with a layer for each step size.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ..._compiler.tracing.derivatives import finite
from ..._compiler.tracing.probe import Traced
from ..._compiler.vectors.native import External
from ..._equation import correlation
from ..._machine import one_thread
from . import rates
from .cells import StepSizes
from .interface import ConvolutionLaw, Operator, PhiFunctions
from .tables import Table

_TERMS = 14
"""The terms of Taylor's series that are summed. They are enough for a matrix whose norm is a quarter."""
_TABLE_BYTES = 2**26
"""The memory for the tables of one flow's substeps. Where the tables end, A is treated as a part of F."""
_MOST_CANCELLED = 1e4
"""An entry of Ah up to which y + h phi_1 (Ay + force) loses no more than four digits."""


class Doubling(NamedTuple):
    """Stacks of Z = Ah / 2^halvings, and of its phi functions."""

    halvings: int
    Z: np.ndarray
    phi: tuple[np.ndarray, np.ndarray, np.ndarray]


def _times(stack: np.ndarray, X: np.ndarray) -> np.ndarray:
    """Multiply by a stack of square blocks. X may have the same blocks, or be a single one with all the rows."""
    parts = X.reshape(len(X), *stack.shape[1:3], -1)
    return (stack * parts if stack.shape[-1] == 1 else stack @ parts).reshape(len(stack), *X.shape[1:])


class Blocks(Operator):
    """A matrix that is a stack of small ones.

    By default it is diagonal. A subclass has other `blocks`, perhaps in another basis.
    """

    formed = True

    @staticmethod
    def suits(matrix: scipy.sparse.csr_array) -> bool:
        return rates.is_diagonal(matrix)

    @functools.cached_property
    def blocks(self) -> np.ndarray:
        """The matrix as an array of shape (blocks, rows, columns)."""
        return self.matrix.diagonal()[:, None, None]

    def to_modes(self, y: Traced) -> Traced:
        """Change to the basis of the blocks. There the first entries of all blocks come first, then the second."""
        return y

    def from_modes(self, v: Traced, state: bool = False) -> Traced:
        """Change back. If the result is a `state`, a subclass may guard its sign."""
        return v

    def product(self, stack: np.ndarray, v: Traced, sizes: StepSizes) -> Traced:
        """Multiply v by the step's layer of a stack."""
        trace = v.trace
        parts = v.reshape(stack.shape[-1], -1)
        sums = []
        for row in np.moveaxis(stack, (2, 3), (0, 1)):
            terms = (x if (w == 1).all() else sizes.pick(trace, w) * x for w, x in zip(row, parts) if w.any())
            sums.append(sum(terms, trace.leaf("zero", stack.shape[1:2])))
        return np.concatenate(sums)

    def doublings(self, h: StepSizes) -> Iterator[Doubling]:
        """Yield the phi functions of Ah / 2^n, with n falling from one that makes its norm small to zero."""
        h.admit(self.blocks.size)
        longest = max(h.dts, key=abs)
        size = self.blocks.shape[-1]
        first = self.halvings(longest, size)
        I = np.eye(size)
        shares = np.reshape(h.dts, (-1, 1, 1, 1)) / longest
        small = self.blocks[None] * (longest * 0.5**first)
        Z = shares * small
        power = small
        phi2 = I / 2
        with one_thread(), np.errstate(all="ignore"):
            for k in range(1, _TERMS):  # All layers are sums of the same powers.
                phi2 = phi2 + shares**k / math.factorial(k + 2) * power
                power = _times(small, power)
            phi1 = I + _times(Z, phi2)
            less_identity = _times(Z, phi1)  # e^Z - I keeps the digits of slow components beside fast ones.
        for halvings in range(first, -1, -1):
            with one_thread(), np.errstate(all="ignore"):
                if halvings < first:
                    Z = 2 * Z
                    phi2 = _times(phi1, phi1) / 4 + phi2 / 2
                    phi1 = phi1 + _times(less_identity, phi1) / 2
                    less_identity = 2 * less_identity + _times(less_identity, less_identity)
                E = np.exp(Z) if size == 1 else I + less_identity
            yield Doubling(halvings, Z, (E, phi1, phi2))

    def exponential(self, h: StepSizes, y: Traced) -> Traced:
        if self.blocks.shape[-1] == 1:
            return self.random_exponential(h.pick(y.trace, h.dts), y)
        return self.phi_functions(h, False).apply(0, self.one_state(y))

    @np.errstate(over="ignore")
    def random_exponential(self, w: Traced, y: Traced) -> Traced:
        if self.blocks.shape[-1] > 1:
            return super().random_exponential(w, y)
        return self.from_modes(np.exp(self.blocks.ravel() * w) * self.to_modes(y), True) if self.matrix.nnz else y

    def phi_functions(self, h: StepSizes, for_substeps: bool) -> PhiFunctions:
        return BlockPhi(self, h, for_substeps)

    def convolution(self, G: scipy.sparse.csr_array, dt: StepSizes, root: rates.Root) -> ConvolutionLaw:
        if len(self.blocks) == self.d and root is None and rates.is_diagonal(G):
            return BlockLaw(self, G.diagonal()[:, None, None], dt)
        return BlockLaw(self, G.toarray()[None], dt, root)


class BlockPhi(PhiFunctions):
    A: Blocks

    def __init__(self, A: Blocks, h: StepSizes, with_tables: bool) -> None:
        super().__init__(A, h)
        most = _TABLE_BYTES // (3 * len(h.dts) * A.blocks.nbytes) * with_tables
        self._stacks = {n: phi for n, _, phi in A.doublings(h) if n <= most}
        if A.formed:
            self.depth = max(self._stacks)

    def apply(self, k: int, v: Traced) -> Traced:
        return self.A.from_modes(self._in_modes(k, v), state=not k)

    def _in_modes(self, k: int, v: Traced) -> Traced:
        return self.A.product(self._stacks[0][k], self.A.to_modes(v), self.h)

    def forced(self, y: Traced, force: Traced) -> Traced:
        A = self.A
        h = self.h.pick(y.trace, self.h.dts)
        far_fuller = 2 * A.matrix.nnz < np.count_nonzero(self._stacks[0][0][0]) and A.formed
        if far_fuller and abs(A.matrix.diagonal()).max() * max(self.h.dts) < _MOST_CANCELLED:
            return y + h * self.apply(1, A.times(y) + force)  # One full product in place of two.
        return A.from_modes(self._in_modes(0, y) + h * self._in_modes(1, force), state=True)

    def halved(self, k: int) -> External:
        if not self.A.formed:
            return super().halved(k)
        layers = [self._stacks[n][k][cell] for cell in range(len(self.h.dts)) for n in range(1, self.depth + 1)]
        return Table.of([*layers, (0 * self.A.blocks + np.eye(self.A.blocks.shape[-1])) / math.factorial(k)])


class BlockLaw:
    """A `ConvolutionLaw`. Z has the mean phi_1(Ah) G dW, and its covariance is found by doubling.

    G has a block for each of A's, if each has its own Brownian motions. Otherwise it is a single block.
    """

    @np.errstate(all="ignore")
    def __init__(self, A: Blocks, G: np.ndarray, dt: StepSizes, root: rates.Root = None) -> None:
        self._A = A
        self._dt = dt
        dt.admit(len(G) * G.shape[1] * max(G.shape[1:]))
        dts = np.reshape(dt.dts, (-1, 1, 1, 1))
        independent = G[None] if root is None else (G[0] @ root)[None, None]
        covariance = np.empty(0)
        with one_thread():
            for halvings, Z, (E, phi1, _) in A.doublings(dt.times(0.5)):
                part = 0.5 ** (halvings + 1)
                if not covariance.size:
                    covariance = part * _small_covariance(Z, independent)
                mean = _times(phi1, independent)
                if halvings:
                    # Besides each half's own part, the two halves' increments differ by N(0, 2 part dt).
                    tilt = _times(E, mean) - mean
                    covariance = covariance + _times(E, _times(E, covariance).mT) + tilt @ tilt.mT * (part / 2)
        self._decay = E
        self._mean = _times(phi1, G[None]) / 2
        self._with_dW = (mean if root is None else mean @ root.toarray()) * (dts / 2)
        self._scatter = _square_root(covariance)
        self._used = self._scatter.any(axis=(0, 2)).T.ravel()
        self.draws = int(self._used.sum())

    def _in_modes(self, stack: np.ndarray, v: Traced) -> Traced:
        return self._A.product(stack, v, self._dt) if stack.shape[1] > 1 else full_product(stack, v, self._dt)

    def sample(self, doubled_dW: Traced, normals: Traced | None) -> Traced:
        Z = self._in_modes(self._mean, self._A.to_modes(doubled_dW))
        if normals is not None and self.draws:
            Z = Z + self._in_modes(self._scatter, normals[self._used.cumsum() - 1])
        return self._A.from_modes(Z)

    def decay(self, Z: Traced) -> Traced:
        return self._A.from_modes(self._A.product(self._decay, self._A.to_modes(Z), self._dt))

    def covariance(self, components: np.ndarray, motions: np.ndarray) -> np.ndarray:
        columns = self._with_dW.shape[-1]
        return self._with_dW.reshape(-1, self._A.d, columns)[:, components, motions % columns].T


def full_product(stack: np.ndarray, v: Traced, sizes: StepSizes) -> Traced:
    """Multiply v by the step's layer of a stack that has a single block."""
    trace = v.trace
    layers = stack[:, 0]
    if not sizes.several:
        return trace.linear(layers[0], v)
    if layers[0].size <= 64:  # So few entries are as quick one by one, in which form they need not be compiled.
        return (sizes.pick(trace, layers) * v).sum(axis=1)
    node = trace.add("layered", layers.shape[1], (trace.node(v.refs), sizes.cell(trace)), layers)
    return trace.probe(node, layers.shape[1:2])


def _small_covariance(Z: np.ndarray, G: np.ndarray) -> np.ndarray:
    """The integral of V V^T over s in [0, 1], for V = (e^{Zs} - phi_1(Z)) G and a small Z, by Gauss's rule."""
    terms = [G]
    for k in range(1, _TERMS):
        terms.append(_times(Z, terms[-1]) / k)
    covariance = np.zeros(())
    for node, weight in zip(*_gauss_rule(7)):
        V = np.asarray(sum(term * (((node + 1) / 2) ** k - 1 / (k + 1)) for k, term in enumerate(terms)))
        covariance = covariance + V @ V.mT * (weight / 2)
    return covariance


_gauss_rule = functools.cache(np.polynomial.legendre.leggauss)


def _square_root(covariance: np.ndarray) -> np.ndarray:
    """The symmetric root of the correlations, times the spreads. It is unique, so no unit or CPU changes a path."""
    spread = np.sqrt(np.maximum(covariance.diagonal(axis1=-2, axis2=-1), 0))[..., None]
    if spread.shape[-2] == 1 or not spread.any():
        return spread
    correlations = finite(covariance / spread / spread.mT)
    return spread * correlation.square_root(correlations)
