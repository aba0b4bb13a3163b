"""The covariance of the stochastic convolution, its square roots, and its law if it is formed as an array."""

import functools
import math
import operator
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse

from ..._compiler.subprograms import program_of
from ..._compiler.tracing.trace import Trace
from ..._equation import correlation
from ..._machine import one_thread

TAYLOR_TERMS = 14
"""Enough for a matrix whose norm is a quarter."""
_PROBES = 128
"""So many products cost about as much as 25 steps of one path."""

Doubling = tuple[int, tuple[np.ndarray, ...]]
"""A number n, and phi_0, phi_1 and phi_2 of M / 2^n; only their diagonals if M is diagonal."""


class PrecomputedLaw:
    """A `ConvolutionLaw` for M = Ah. Z has the mean phi_1(M) G dW, and its covariance is found by doubling."""

    def __init__(self, M: Any, doublings: Iterable[Doubling], thinned: Any, G: Any, dt: float, root: Any) -> None:
        self._dt, self._root = dt, root
        covariance, mean, functions = doubled_covariance(M, doublings, G, dt / 2, root)
        self._scatter = root_by_components(scipy.sparse.csr_array(covariance))
        self._decay, self._mean = thinned(functions[0], M), scipy.sparse.csr_array(mean)
        self.draws = self._scatter.shape[1]

    def sample(self, motions: np.ndarray, doubled_dW: Any, normals: Any) -> Any:
        linear = doubled_dW.trace.linear
        mean = linear(self._mean[:, motions] / 2, doubled_dW)
        return mean + linear(self._scatter / math.sqrt(self._dt), normals) if self.draws else mean

    def decay(self, Z: Any) -> Any:
        return Z.trace.linear(self._decay, Z)

    def covariance(self, components: np.ndarray, motions: np.ndarray) -> np.ndarray:
        correlated = self._mean if self._root is None else self._mean @ self._root @ self._root
        return correlated[components, motions] * (self._dt / 2)


@np.errstate(all="ignore")
def doubled_covariance(
    M: Any, doublings: Iterable[Doubling], G: Any, h: Any, root: Any, times: Any = operator.matmul
) -> tuple[Any, Any, Any]:
    """Z's covariance, phi_1(M) G, and the phi functions of M. For stacks of M and h, they are stacks."""

    def independent(noise: Any) -> Any:
        """The same noise, as driven by independent Brownian motions."""
        return noise if root is None else noise @ root

    covariance = None
    with one_thread():
        for halvings, functions in doublings:
            E, phi1 = functions[:2]
            if E.ndim == 1:
                E, phi1 = map(scipy.sparse.diags_array if len(E) > 64 and root is None else np.diag, (E, phi1))
            part = h * 0.5**halvings
            if covariance is None:
                G = G.toarray() if scipy.sparse.issparse(G) and not scipy.sparse.issparse(E) else G
                covariance = part * _small_covariance(M * 0.5**halvings, independent(G), times)
            mean = times(phi1, G)
            if halvings:
                # Besides each half's own part, the two halves' increments differ by N(0, 2 part).
                tilt = independent(times(E, mean) - mean)
                carried = times(times(E, covariance), _transposed(E))
                covariance = carried + covariance + times(tilt, _transposed(tilt)) * (part / 2)
    return covariance, mean, functions


@functools.cache
def _gauss_rule() -> Any:
    return np.polynomial.legendre.leggauss(7)


def _transposed(X: Any) -> Any:
    return X.T if X.ndim == 2 else X.mT


def _small_covariance(Z: Any, G: Any, times: Any) -> Any:
    """The integral of V V^T over s in [0, 1], for V = (e^{Zs} - phi_1(Z)) G and a small Z, by Gauss's rule."""
    terms = [G]
    for k in range(1, TAYLOR_TERMS):
        terms.append(times(Z, terms[-1]) / k)
    covariance = 0
    for node, weight in zip(*_gauss_rule()):
        V: Any = sum(term * (((node + 1) / 2) ** k - 1 / (k + 1)) for k, term in enumerate(terms))
        covariance = covariance + times(V, _transposed(V)) * (weight / 2)
    return covariance


@np.errstate(all="ignore")
def root_by_components(covariance: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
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


@np.errstate(all="ignore")
def stacked_root(covariance: np.ndarray) -> np.ndarray:
    """The same for each matrix of a stack."""
    spread = np.sqrt(np.maximum(covariance.diagonal(axis1=1, axis2=2), 0))[..., None]
    correlations = np.nan_to_num(covariance / spread / spread.mT, posinf=0, neginf=0)
    root = spread * correlation.square_root(correlations) if spread.shape[1] > 1 else spread
    return root[..., np.flatnonzero(spread.any(axis=0))]


def probed(law: Any, G: Any, root: Any, dt: float, components: np.ndarray, motions: np.ndarray) -> np.ndarray:
    """`ConvolutionLaw.covariance`, from the mean of Z for a few increments.

    If the motions outnumber the probes, distant ones share one, with random signs. That is exact once the step is so
    short that none reaches another, so it adds to the scheme's error, and not to its limit.
    """
    m, (distinct, rank) = G.shape[1], np.unique(motions, return_inverse=True)
    mean = program_of(law.sample(np.arange(m), Trace().leaf("input", (m,)), None))
    signs, result = np.random.default_rng(0).choice([-1.0, 1.0], m), np.empty(len(motions))
    for probe in range(min(len(distinct), _PROBES)):
        dW, own = np.zeros(m), rank % _PROBES == probe
        dW[motions[own]] = signs[motions[own]]
        response = mean((dW if root is None else root @ (root @ dW))[None])[0]
        result[own] = response[components[own]] * signs[motions[own]] * dt
    return result
