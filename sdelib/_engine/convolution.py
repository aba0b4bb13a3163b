"""The stochastic convolution Z = int e^{A(h - s)} G dW(s) of additive noise, over each half of a step.

Given the increment of W, Z is Gaussian. Its mean is phi_1(Ah) G dW, and the rest comes from further normal
numbers. A coarse path folds the fine path's values together, so that both follow one Brownian motion.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from .._compiler.python.capture import Captured
from .._compiler.tracing.trace import Trace
from .._compiler.writing.program import Program, emit
from .._equation import correlation
from .._equation.sde import SDE
from . import matrices

_MAX_ROWS = 512
"""Of the convolutions that serve a g which changes its shape with time, not only its size."""
_MAX_COUPLED = 4096
"""Components that one covariance may join."""


def _additive_entries(sde: SDE, g: Captured | None, may_presume: bool) -> np.ndarray:
    """Which entries of g belong to a Brownian motion whose entries are all free of the state.

    So must be those of any that is correlated with it, or the half of Z that comes first would change their mean.
    """
    if not g:
        return np.zeros(sde.d, bool)
    free = g.python.same_at_samples() if may_presume and not g.compiled else g.free_of_x()
    motions = free if sde.noise == "diagonal" else free.reshape(sde.d, sde.m).all(axis=0) & (sde.d <= _MAX_COUPLED)
    return np.broadcast_to(~_linked(sde, np.asarray(~motions)), free.shape)


def _linked(sde: SDE, motions: np.ndarray) -> np.ndarray:
    """Which Brownian motions are among these, or correlated with one of them."""
    if sde._C is None:
        return motions
    labels = correlation.groups(sde._C)
    return np.isin(labels, labels[motions])


@dataclass(frozen=True, eq=False)
class Additive:
    """The additive entries of g(t), as a sum of fixed `shapes`, each weighted by the entry of g at its pivot.

    A g that is constant in time has one shape and no pivots. For any other, what the shapes miss is left
    to the scheme, with the noise that depends on the state.
    """

    sde: SDE
    entries: np.ndarray
    shapes: np.ndarray
    pivots: np.ndarray | None

    @classmethod
    def of(cls, sde: SDE, g: Captured | None, may_presume: bool) -> Additive | None:
        entries = _additive_entries(sde, g, may_presume)
        if not g or not entries.any():
            return None
        # Multiples of the golden ratio meet no period twice in the same phase.
        times = sde.T * (np.arange(256) * (math.sqrt(5) - 1) / 2 % 1) if g.reads_t else [0.0]
        values = np.array([np.where(entries, g.value(t, sde._centre), 0).ravel() for t in times], float)
        values[~np.isfinite(values)] = 0
        if not g.reads_t:
            return cls(sde, entries, values.reshape(1, *entries.shape), None) if values.any() else None
        size = abs(values).max(axis=0)
        if not (used := np.flatnonzero(size)).size:
            return None
        scaled = values[:, used] / size[used]
        with matrices.one_thread():
            R, order = scipy.linalg.qr(scaled, mode="r", pivoting=True)
            rank = min(np.sum(abs(R.diagonal()) > 1e-10 * abs(R[0, 0])), max(1, _MAX_ROWS // sde.d))
            weights = np.linalg.lstsq(scaled[:, order[:rank]], scaled)[0]
        pivots, shapes = used[order[:rank]], np.zeros((rank, len(size)))
        shapes[:, used] = np.where(abs(weights) > 1e-12, weights, 0) * size[used] / size[pivots, None]
        return cls(sde, entries, shapes.reshape(rank, *entries.shape), pivots)

    def pays(self, A: scipy.sparse.csr_array, dt: float) -> bool:
        """Whether the convolution gains more than it loses by parting g from a B with the same Brownian motion.

        For d = 1 the relative errors of a step's variance are (a dt)^2 / 6 without it, and 3 b^2 dt / 4 with it.
        """
        used = self.motions
        if self.sde.noise == "diagonal":
            shared = [abs(self.sde._B[0].diagonal()[used]).max()]
        else:
            shared = [
                matrices.rate(abs(B)) or B.nnz / math.sqrt(self.sde.T) for i, B in enumerate(self.sde._B) if i in used
            ]
        return not any(shared) or matrices.rate(A) ** 2 * dt > 4.5 * sum(b * b for b in shared)

    def combine(self, g: Any, parts: Any) -> Any:
        """The sum of one part for each shape, with the weights that the value `g` gives them."""
        if self.pivots is None:
            return parts[0]
        return sum(g.ravel()[int(pivot)] * part for pivot, part in zip(self.pivots, parts))

    def rest(self, g: Any, compiled: bool) -> Any:
        if self.pivots is not None:
            return g - self.combine(g, self.shapes)
        if not compiled:  # Python must still be asked, so that it can object.
            return np.where(self.entries, 0, g)
        return g.like(np.where(self.entries, g.trace.leaf("zero").refs, g.refs))

    @functools.cached_property
    def motions(self) -> np.ndarray:
        """The Brownian motions that have additive noise, and those that are correlated with them."""
        return np.flatnonzero(_linked(self.sde, np.isin(range(self.sde.m), self.matrix.nonzero()[1])))

    @functools.cached_property
    def matrix(self) -> scipy.sparse.csr_array:
        """The shapes as matrices of size d x m, one above another."""
        if self.sde.noise == "diagonal":
            return scipy.sparse.vstack([scipy.sparse.diags_array(shape) for shape in self.shapes], format="csr")
        return scipy.sparse.csr_array(self.shapes.reshape(-1, self.sde.m))


class Convolution:
    """On one grid. The noise that a step then reads is dW, followed by Z over each half for each shape."""

    def __init__(self, additive: Additive, A: scipy.sparse.csr_array, dt: float, root: Any = None) -> None:
        """`root` is that of the correlation matrix."""
        self.additive, self.A, self.dt, self.root = additive, A, dt, root
        self.size, self.m = additive.matrix.shape
        self._M = scipy.sparse.block_diag([A * (dt / 2)] * len(additive.shapes), format="csr")
        self._programs: dict[int, Program] = {}

    def on(self, dt: float) -> Convolution:
        return Convolution(self.additive, self.A, dt, self.root)

    @functools.cached_property
    def _parts(self) -> tuple[Any, Any, Any]:
        """Over half a step: e^{Ah}, the matrix of Z's mean, and a square root of its covariance."""
        M, G, covariance = self._M, self.additive.matrix, None
        sparse = matrices.is_diagonal(M) and self.size > 64 and self.root is None
        if not sparse:
            G = G.toarray()
        with matrices.one_thread(), np.errstate(all="ignore"):
            for halvings, functions in matrices.phi_ladder(M):
                E, P = (
                    f if f.ndim == 2 else (scipy.sparse.diags_array if sparse else np.diag)(f) for f in functions[:2]
                )
                Z, h, mean = M * 0.5**halvings, self.dt / 2 * 0.5**halvings, P @ G
                if covariance is None:
                    covariance = h * _small_covariance(Z, self._independent(G))
                if halvings:
                    # Besides each half's own part, the two halves' increments differ by N(0, 2h).
                    tilt = self._independent(E @ mean - mean)
                    covariance = E @ covariance @ E.T + covariance + tilt @ tilt.T * (h / 2)
            root = _square_root(scipy.sparse.csr_array(covariance))
        return matrices.thinned(functions[0], M), scipy.sparse.csr_array(mean), root

    def _independent(self, G: Any) -> Any:
        """The same noise, as driven by independent Brownian motions."""
        return G if self.root is None else G @ self.root

    @property
    def draws(self) -> int:
        """Normal numbers in a step, besides dW."""
        return len(self.additive.motions) + 2 * self._parts[2].shape[1]

    @property
    def width(self) -> int:
        """Rows of the noise that a step reads."""
        return self.m + 2 * self.size

    def covariance_with_dW(self) -> scipy.sparse.csr_array:
        """Of the first half's Z."""
        return self._independent(self._independent(self._parts[1])) * (self.dt / 2)

    def program(self, stride: int) -> Program:
        """Turns dW and `draws` more numbers, all of variance dt, into a step's noise.

        If `stride` is not zero, the noise of a step that many times longer follows, gathered from call to
        call. The program then takes the place of the fine step within the coarse one as its index.
        """
        if stride not in self._programs:
            self._programs[stride] = self._trace(stride)
        return self._programs[stride]

    def halves(self, dW: Any, normals: Any) -> list[Any]:
        """Z over each half, from dW and `draws` normal numbers of variance dt."""
        (_, mean, root), used, trace, halves = self._parts, self.additive.motions, dW.trace, []
        tilt = normals[: len(used)]
        if self.root is not None:
            tilt = trace.linear(self.root[used][:, used], tilt)
        for half, sign in enumerate((1, -1)):
            Z = trace.linear(mean[:, used] / 2, dW[used] + sign * tilt)
            if count := root.shape[1]:
                Z = Z + trace.linear(root / math.sqrt(self.dt), normals[len(used) + half * count :][:count])
            halves.append(Z)
        return halves

    def _trace(self, stride: int) -> Program:
        E, m, trace = self._parts[0], self.m, Trace()
        noise, before = trace.leaf("feed", (m + self.draws,)), trace.leaf("input", (2, self.width))
        halves = self.halves(dW := noise[:m], noise[m:])
        output = [dW, *halves]
        if stride:
            place, (total, first, second) = trace.leaf("index"), (before[1, a:b] for a, b in self._spans())
            for half, Z in enumerate(halves):
                tick = 2 * place + half
                second = Z + np.where((tick == 0) | (tick == stride), 0, trace.linear(E, second))
                first = np.where(tick == stride - 1, second, first)
            output += [dW + np.where(place == 0, 0, total), first, second]
        return emit(trace, trace.node(trace.lift(np.concatenate(output)).refs))

    def _spans(self) -> list[tuple[int, int]]:
        return [(0, self.m), (self.m, self.m + self.size), (self.m + self.size, self.width)]

    def read(self, trace: Trace) -> list[Any]:
        """In a step, Z over each half."""
        noise = trace.leaf("feed", (self.width,))
        return [noise[a:b] for a, b in self._spans()[1:]]


def _small_covariance(Z: scipy.sparse.csr_array, G: Any) -> Any:
    """The integral of V V^T over s in [0, 1], for V = (e^{Zs} - phi_1(Z)) G and a small Z, by Gauss's rule."""
    terms = [G]
    for k in range(1, matrices.TAYLOR_TERMS):
        terms.append(Z @ terms[-1] / k)
    covariance = 0
    for node, weight in zip(*np.polynomial.legendre.leggauss(7)):
        V: Any = sum(term * (((node + 1) / 2) ** k - 1 / (k + 1)) for k, term in enumerate(terms))
        covariance = covariance + V @ V.T * (weight / 2)
    return covariance


def _square_root(covariance: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
    """R with R R^T = covariance, and no column for a component that does not vary.

    It is the symmetric root of the correlations. That one is unique, so no unit or CPU changes what a seed means.
    """
    covariance.eliminate_zeros()
    spread = np.sqrt(np.maximum(covariance.diagonal(), 0))
    if not np.isfinite(covariance.data).all():  # Growth beyond the largest number, which the paths then report.
        return scipy.sparse.csr_array(np.full((len(spread), 1), np.nan))
    varying = np.flatnonzero(spread)
    covariance = covariance[varying][:, varying]
    labels = correlation.groups(covariance)
    alone = np.bincount(labels)[labels] == 1
    i, j, entries = [np.flatnonzero(alone)], [np.flatnonzero(alone)], [np.ones(alone.sum())]
    for label in np.unique(labels[~alone]):
        block = np.flatnonzero(labels == label)
        own = spread[varying[block]]
        root = correlation.square_root(covariance[block][:, block].toarray() / own / own[:, None])
        i.append(np.repeat(block, len(block)))
        j.append(np.tile(block, len(block)))
        entries.append(root.ravel())
    rows = varying[np.concatenate(i)]
    data = np.concatenate(entries) * spread[rows]
    return scipy.sparse.csr_array((data, (rows, np.concatenate(j))), shape=(len(spread), len(varying)))
