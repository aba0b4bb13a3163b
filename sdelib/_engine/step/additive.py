"""Finds the part of g that is free of the state, so that its stochastic convolution can be drawn exactly."""

import functools
import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse

from ..._compiler.python.capture import Captured
from ..._compiler.tracing.probe import Traced
from ..._equation import correlation
from ..._equation.ito import ItoForm
from ..._machine import one_thread
from ..linear import Convolution, Operator, Root, StepSizes, operator_of
from ..sizes import LARGEST_DENSE

_MAX_ROWS = 512
"""The most rows in the convolutions for a g that changes its shape with time, not only its size."""


def _additive_entries(equation: ItoForm, g: Captured, may_presume: bool, A: Operator) -> np.ndarray:
    """Which entries of g belong to a Brownian motion whose entries are all free of the state.

    So must be those of any that is correlated with it, or the half of Z that comes first would change their mean.
    """
    free = g.python.same_at_samples() if may_presume and not g.compiled else g.free_of_x()
    affordable = equation.d <= LARGEST_DENSE or not A.formed
    motions = free if equation.noise == "diagonal" else free.reshape(equation.d, -1).all(axis=0) & affordable
    return np.broadcast_to(~_linked(equation, np.asarray(~motions)), free.shape)


def _linked(equation: ItoForm, motions: np.ndarray) -> np.ndarray:
    """Which Brownian motions are among these, or correlated with one of them."""
    if equation.C is None:
        return motions
    labels = correlation.groups(equation.C)
    return np.isin(labels, labels[motions])


@dataclass(frozen=True, eq=False)
class Additive:
    """The additive entries of g(t), as a sum of fixed `shapes`, each weighted by the entry of g at its pivot.

    A g that is constant in time has one shape and no pivots. For any other, what the shapes miss is left
    to the scheme, with the noise that depends on the state.
    """

    equation: ItoForm
    entries: np.ndarray
    shapes: np.ndarray
    pivots: np.ndarray | None

    @classmethod
    def of(cls, equation: ItoForm, g: Captured | None, may_presume: bool, A: Operator) -> Self | None:
        if not g or not (entries := _additive_entries(equation, g, may_presume, A)).any():
            return None
        # Multiples of the golden ratio meet no period twice in the same phase.
        times = equation.T * (np.arange(256) * (math.sqrt(5) - 1) / 2 % 1) if g.reads_t else [0.0]
        values = np.array([np.where(entries, g.value(t, equation.x0), 0).ravel() for t in times], float)
        values[~np.isfinite(values)] = 0
        if not g.reads_t:
            return cls(equation, entries, values.reshape(1, *entries.shape), None) if values.any() else None
        size = abs(values).max(axis=0)
        if not (used := np.flatnonzero(size)).size:
            return None
        scaled = values[:, used] / size[used]
        from scipy.linalg import qr

        with one_thread():
            R, order = qr(scaled, mode="r", pivoting=True)
            rank = min(np.sum(abs(R.diagonal()) > 1e-10 * abs(R[0, 0])), max(1, _MAX_ROWS // equation.d))
            weights = np.linalg.lstsq(scaled[:, order[:rank]], scaled)[0]
        pivots = used[order[:rank]]
        shapes = np.zeros((rank, len(size)))
        shapes[:, used] = np.where(abs(weights) > 1e-12, weights, 0) * size[used] / size[pivots, None]
        return cls(equation, entries, shapes.reshape(rank, *entries.shape), pivots)

    def pays(self, A: Operator, dt: float) -> bool:
        """Whether the convolution gains more than it loses by parting g from a B with the same Brownian motion.

        For d = 1 the relative errors of a step's variance are (a dt)^2 / 6 without it, and 3 b^2 dt / 4 with it.
        """
        B, used, T = self.equation.B, self.motions, self.equation.T
        if self.equation.noise == "diagonal":
            shared = [abs(B[0].diagonal()[used]).max()]
        else:
            shared = [operator_of(abs(B[i])).rate or B[i].nnz / math.sqrt(T) for i in used if B]
        return not any(shared) or A.rate**2 * dt > 4.5 * sum(b * b for b in shared)

    def convolution(self, A: Operator, root: Root, dt: StepSizes) -> Convolution:
        """The convolution of all shapes at once, with d rows for each. `root` is that of the correlation matrix."""
        if len(self.shapes) > 1:
            A = operator_of(scipy.sparse.block_diag([A.matrix] * len(self.shapes), format="csr"))
        return Convolution(A, self.matrix, self.motions, root, dt)

    def combine(self, g: Traced, parts: Traced) -> Traced:
        """The sum of one part for each shape, with the weights that the value `g` gives them."""
        if self.pivots is None:
            return parts[0]
        return sum(g.ravel()[int(pivot)] * part for pivot, part in zip(self.pivots, parts))

    def rest(self, g: Traced, compiled: bool) -> Traced:
        """The value `g` without what the convolution draws."""
        if self.pivots is not None:
            return g - self.combine(g, self.shapes)
        if not compiled:  # Python must still be asked, so that it can object.
            return np.where(self.entries, 0, g)
        return g.like(np.where(self.entries, g.trace.leaf("zero").refs, g.refs))

    @property
    def everywhere(self) -> bool:
        """Whether each component has constant additive noise, and there is no other."""
        alone = not self.equation.has_B and self.pivots is None and self.entries.all()
        return bool(alone and self.shapes.reshape(self.equation.d, -1).any(axis=1).all())

    @functools.cached_property
    def motions(self) -> np.ndarray:
        """The Brownian motions that have additive noise, and those that are correlated with them."""
        return np.flatnonzero(_linked(self.equation, np.isin(range(self.equation.m), self.matrix.nonzero()[1])))

    @functools.cached_property
    def matrix(self) -> scipy.sparse.csr_array:
        """The shapes as matrices of size d x m, one above another."""
        if self.equation.noise == "diagonal":
            return scipy.sparse.vstack([scipy.sparse.diags_array(shape) for shape in self.shapes], format="csr")
        return scipy.sparse.csr_array(self.shapes.reshape(-1, self.equation.m))
