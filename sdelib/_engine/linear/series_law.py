"""The stochastic convolution as a series, for noise that no transform takes apart.

Half a step of white noise under a symmetric A takes one series, and one further normal number for each component. A few
shapes, in the columns of g, take a table that a series has made, and a few normals each. Any other noise takes a long
series, with 10 to 50 normals for each Brownian motion. All have the same law, but take different roots of its
covariance.
"""

import functools
import math
from dataclasses import replace

import numpy as np
import scipy.sparse

from ..._compiler.subprograms import program_of
from ..._compiler.tracing.probe import Traced
from ..._compiler.tracing.trace import Trace
from ..._machine import one_thread
from .interface import PhiFunctions, probed
from .rates import Root
from .recurrence import Recurrence, basis_times

_MOST_RESPONSES = 2**21
"""The most numbers in a table that takes the place of a series. It is copied several times on its way into a
program."""
_ROWS_FOR_EACH = 4
"""A table is tried only if it has room for so many rows for each Brownian motion, since a failure is slow."""
_NEGLIGIBLE = 1e-7
"""This share of a typical component's spread is less than the series' own error."""


class SeriesLaw:
    """A `ConvolutionLaw`. The `series` reads zero, G dW, and then G times each of some vectors of normal numbers.

    If the motions are few, a table of Z's response to each number takes its place.
    """

    def __init__(self, series: Recurrence, phi: PhiFunctions, G: scipy.sparse.csr_array, root: Root) -> None:
        self._series, self._phi, self._G, self._root = series, phi, G, root
        independent = G if root is None else G @ root
        self._scatter = independent[:, np.unique(independent.nonzero()[1])] / math.sqrt(2)
        vectors = series.coefficients.shape[2] - 2
        d = series.d
        self.draws = vectors * self._scatter.shape[1]
        self.work = series.work + vectors * self._scatter.nnz
        self._responses = self._table(most=min(self.work / 2, _MOST_RESPONSES) / d - G.shape[1]) if vectors else None
        if self._responses is not None:
            self.draws = len(self._responses)
            self.work = self._responses.size + d * G.shape[1]

    def _table(self, most: float) -> np.ndarray | None:
        """A row for each normal number; or None if that takes more than the `most` rows."""
        series = self._series
        d, motions = self._scatter.shape
        parts = list[np.ndarray]()
        if not 0 < _ROWS_FOR_EACH * motions <= min(most, d):
            return None
        carry = program_of(replace(series, coefficients=series.coefficients[:1, :, :1])(Trace().leaf("input", (d,))))
        for column in self._scatter.T.toarray():
            basis = np.array([*basis_times(series.sweeps, series.recurrence, column)])
            with one_thread():
                rounds = (coefficients[:, 2:].T @ basis for coefficients in series.coefficients)
                responses = next(rounds)
                for own in rounds:
                    responses = own + carry(responses)
            parts.append(_fewest_rows(responses))
            if sum(map(len, parts)) > most:
                parts = [_fewest_rows(np.vstack(parts))]
                if len(parts[0]) > 0.75 * most:  # So little room is left that each motion would bring us back here.
                    return None
        return _fewest_rows(np.vstack(parts))

    @functools.cached_property
    def _means(self) -> np.ndarray:
        """Z's response to twice the increment of each Brownian motion, as columns."""
        mean = program_of(self._phi.apply(1, Trace().leaf("input", (self._series.d,))))
        return mean(self._G.T.toarray() / 2).T

    def sample(self, doubled_dW: Traced, normals: Traced) -> Traced:
        trace = doubled_dW.trace
        d, each = self._scatter.shape
        if normals is not None and self._responses is not None:
            return trace.linear(self._means, doubled_dW) + trace.linear(self._responses.T, normals)
        kick = trace.linear(self._G / 2, doubled_dW)
        if normals is None or not self.draws:
            return self._phi.apply(1, kick)
        further = (trace.linear(self._scatter, normals[first : first + each]) for first in range(0, self.draws, each))
        return self._series(np.zeros(d), kick, *further)

    def decay(self, Z: Traced) -> Traced:
        return self._phi.apply(0, Z)

    def covariance(self, components: np.ndarray, motions: np.ndarray) -> np.ndarray:
        return probed(self, self._G.shape[1], self._root, 2 * self._phi.h.only, components, motions)


def _fewest_rows(R: np.ndarray) -> np.ndarray:
    """The matrix with the fewest rows that has the same R^T R.

    Noise that is smooth in space stirs few modes, and so needs few normal numbers.
    """
    if not np.isfinite(R).all():  # Growth beyond the largest number, which the paths then report.
        return R[:1] * np.nan
    spread = abs(R).max(axis=0)
    with one_thread():
        scaled = R / np.where(spread, spread, 1)
        U, sizes, _ = np.linalg.svd(np.transpose(np.linalg.qr(scaled.T, mode="r")), full_matrices=False)
        U = U[:, : max(1, np.count_nonzero(sizes > _NEGLIGIBLE * math.sqrt(len(spread))))]
        # The basis nearest to a fixed one, so that no library's choice of signs changes a seed's paths.
        left, _, right = np.linalg.svd(U.T @ np.random.default_rng(0).normal(size=U.shape))
        return (U @ left @ right).T @ R
