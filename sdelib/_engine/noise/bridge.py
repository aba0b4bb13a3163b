"""The Brownian bridge within a step: how far it dips, and when it first meets a wall.

Each watched number moves like a Brownian motion with a `loading` on those of the equation. Given its two ends, one
uniform number decides its least value. That number comes from the loading's product with m further normals. So numbers
that move together dip together, and independent ones dip independently.

A coarse step reads the noise of its *pieces*, the fine steps that make it up. From those it finds the uniform number
that gives the fine path's dip, for the watched number most at risk. Whatever the coarse path has done, that is uniform
and independent of it. So the coarse path has exactly the law of a fine one on its grid, and the levels telescope.
The same can be done for several numbers at once, if they share no noise.
"""

import math

import numpy as np
import scipy.sparse

from ..._compiler.subprograms import where_needed
from ..._compiler.tracing.derivatives import finite
from ..._compiler.tracing.probe import Traced
from ..._compiler.tracing.sparse import Sparse
from ..._compiler.tracing.trace import Trace

_OUT_OF_REACH = 40
"""A threshold that the bridge reaches with a probability below e^-40 is not looked for."""
_MOST_LINKS = 16
"""The most pairs that are compared for each row. If more pairs of rows share noise, to compare them would
cost more than the step."""


class Bridge:
    """The bridge over one step, whose feed holds dW and the `draws` for each of its `pieces`, and then any others.

    A number that runs from a to b has the *margin* (a - c)(b - c) to the threshold c at which a dip begins to matter.
    """

    MOST_PIECES = 128
    """A coarse step that spans more fine steps reads only their sums. Its law is the same, its coupling looser."""

    def __init__(self, trace: Trace, m: int, root: scipy.sparse.csr_array | None, dt: Traced, pieces: int) -> None:
        self.trace, self.root, self.dt, self.pieces = trace, root, dt, pieces
        feed = trace.leaf("feed", (pieces, m + self.draws(m)))
        total = feed.sum(axis=0) if pieces > 1 else feed[0]
        self.dW = total[:m]
        self._dips = total[m:-2]
        self._timing = total[-2:] * dt**-0.5
        self._piece_dW = feed[:, :m]
        self._piece_dips = feed[:, m:-2]
        self._rows = feed.size

    @staticmethod
    def draws(m: int) -> int:
        """Normal numbers in a step, besides dW: m for the dips, and two for the time of a crossing."""
        return m + 2

    def further(self, count: int) -> Traced:
        """Return so many normals of variance dt, which the bridge does not depend on.

        They are those of the last piece.
        """
        numbers = self.trace.leaf("feed", (self._rows + count,))[self._rows :]
        return numbers * math.sqrt(self.pieces) if self.pieces > 1 else numbers

    def variance(self, loading: Sparse) -> Traced:
        """The variance over the step of each watched number, which has one row of the `loading`."""
        return variance_of(loading, self.root, self.dt)

    def sideways(self) -> Traced:
        """Increments like dW, and independent of it. Only their part along a row's loading decides that row's dip."""
        return self._dips if self.root is None else self.trace.linear(self.root, self._dips)

    def exponentials(self, loading: Sparse, margin: Traced) -> Traced:
        """For each row, the exponential number 2 (a - least)(b - least) / variance; or zero if no dip can matter.

        A coarse step follows its pieces for each row that is at more risk than all which share its noise.
        """
        independent = _independent(loading, self.root)
        variance = self.variance(loading)
        dips = self._dips
        dt = self.dt
        unit = finite(np.sqrt(dt / variance))
        near = margin < variance * (_OUT_OF_REACH / 2)
        if self.pieces > 1:
            chosen = np.where(least_safe(np.where(variance > 0, margin / variance, np.inf), independent), unit, 0.0)
            pieces = [loading.times(self._piece_dW) * chosen, independent.times(self._piece_dips) * chosen]
            normal = where_needed(near.any(), _retraced, [x * np.sqrt(self.pieces / dt) for x in pieces], 0.0)
            dips = dips + independent.T.times(chosen * (normal * np.sqrt(dt) - chosen * independent.times(dips)))
        return where_needed(near, _exponential, [independent.times(dips) * unit * dt**-0.5], 0.0)

    def crossing(self, crosses: Traced, a: Traced, b: Traced, variance: Traced) -> Traced:
        """The fraction of the step at which a bridge from a to b first meets zero, where it `crosses`."""
        return where_needed(crosses, _first_passage, [a, b, variance, self._timing], 1.0)

    def most_at_risk(self, margin: Traced, variance: Traced) -> Traced:
        """Marks the one row whose bridge is likeliest to use up its margin."""
        if margin.size == 1:
            return self.trace.lift([True])
        return np.arange(margin.size) == np.argmin(np.where(variance > 0, margin / variance, np.inf))


def _independent(loading: Sparse, root: scipy.sparse.csr_array | None) -> Sparse:
    return loading if root is None else loading.T.after(root).T


def variance_of(loading: Sparse, root: scipy.sparse.csr_array | None, dt: Traced) -> Traced:
    """The variance of each row's product with increments over dt, whose correlation matrix has this `root`."""
    independent = _independent(loading, root)
    return independent.holding(independent.values**2).row_sums() * dt + np.zeros(loading.shape[0])


def least_safe(safety: Traced, loading: Sparse, C: np.ndarray | None = None) -> Traced:
    """Marks rows that share no noise: each has less `safety` than any with which it does. `C` correlates the noise."""
    pattern = loading.pattern()
    rows = np.arange(safety.size)
    spread = pattern if C is None else pattern @ scipy.sparse.csr_array(abs(C).astype(bool))
    if pattern.sum(axis=0) @ spread.sum(axis=0) > _MOST_LINKS * len(rows):
        return rows == np.argmin(safety)
    i, j = scipy.sparse.triu(spread @ pattern.T, 1).nonzero()
    if not i.size:
        return safety.trace.lift(rows >= 0)
    beaten = safety[j] < safety[i]
    losses = scipy.sparse.csr_array(
        (np.ones(2 * i.size), (np.append(i, j), range(2 * i.size))), (len(rows), 2 * i.size)
    )
    return safety.trace.linear(losses, np.concatenate([beaten, ~beaten]).astype(float)) == 0


def _first_passage(a: Traced, b: Traced, variance: Traced, normals: Traced) -> Traced:
    """The s for which s / (1 - s) is inverse Gaussian, drawn as by Michael, Schucany and Haas (1976)."""
    b = np.minimum(abs(b), 1e100 * a) / a
    q = normals[0] ** 2 * variance / a / (2 * a)
    far = b + q + np.sqrt(q * (q + 2 * b))
    fraction = np.where(uniform_of(normals[1]) * (far + b) <= far, 1 / (1 + far), far / (far + b * b))
    return np.where(a > 0, finite(fraction), 0.0)


def _retraced(moves: Traced, normals: Traced) -> Traced:
    """The normal number that gives a Brownian motion, in one step, the least value of its steps of unit length."""
    ends = np.cumsum(moves, axis=0)
    least = (ends - (moves + np.sqrt(moves * moves + 2 * _exponential(normals))) / 2).min(axis=0)
    uniform = np.exp(least * (ends[-1] - least) * (2 / len(moves)))
    return uniform.trace.apply("normal_quantile", np.clip(uniform, 1e-300, 1 - 2.0**-53))


def _exponential(normal: Traced) -> Traced:
    return np.maximum(-np.log(uniform_of(normal)), 0.0)


def uniform_of(normal: Traced) -> Traced:
    return normal.trace.apply("erfc", normal * -math.sqrt(0.5)) / 2
