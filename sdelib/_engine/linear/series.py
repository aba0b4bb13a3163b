"""Any large sparse matrix. A function of Z = Ah is a series in Z, or in (p - Z)^{-1}, whichever is cheaper.

A series holds on a sector, so each is tried on a random vector before it is used. If the spectrum does not lie in the
sector, a wider one is tried, or several rounds with a fraction of Z.
"""

import contextlib
import copy
import functools
import heapq
import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse

from ..._compiler.tracing.probe import Traced
from ..._equation import correlation
from ..sizes import LARGEST_DENSE, SMALL
from . import costs, rates, sectors
from .cells import StepSizes
from .dense import Dense
from .interface import AMPLIFIED, FAR_TAIL, ConvolutionLaw, Operator, PhiFunctions, Start
from .recurrence import Recurrence, stays_bounded
from .sectors import POLE, Sector
from .series_law import SeriesLaw
from .sweeps import Elimination, Sweep

_POLYNOMIAL = {0: 512.0, 45: 64.0, 90: 32.0, 180: 2.0}
"""For each angle, the largest radius of one round. The last is a disc, which holds for any matrix."""
_RATIONAL = {0: 12, 45: 24, 70: 48}
"""For each angle, the terms for each pole in which an undamped mode outgrows the others ten million times."""
_FAR = 1e8
"""Seen from the one pole, this radius is as good as infinite."""
_OUTSIDE = 300
"""A growth of the basis that shows an eigenvalue outside the sector. Less costs at most the 13th digit."""
_SPECIES = 8
"""The most fields in different units that are told apart."""
_ROUNDING = 1e-13
"""Entries that differ by this share count as equal. A symmetric matrix that is assembled from products differs from its
transpose by less."""
_MOST_ROUNDS, _MOST_ROUNDS_OF_NOISE = 2**14, 128
"""The most rounds in a step. Beyond these, the coefficients alone would take tens of megabytes."""


class _Plan(NamedTuple):
    sector: Sector
    rounds: int
    sweeps: tuple[Sweep, ...]


class Series(Operator):
    _latest: tuple[float, _Plan | None] = math.nan, None
    """Only one plan is kept, since its factors are large."""
    _idle_tails = False

    @staticmethod
    def suits(matrix: scipy.sparse.csr_array) -> bool:
        d = matrix.shape[0]
        return costs.series(costs.TYPICAL_TERMS, matrix.nnz / d) < costs.dense(d)

    @functools.cached_property
    def _radius(self) -> float:
        return min(self.norm, 1.1 * self.least_norm)

    @functools.cached_property
    def _scale(self) -> np.ndarray:
        """Sizes of the components at which none swamps another, so that their units do not matter."""
        scale = np.ones(self.d)
        spread = abs(self.matrix) / (2 * self._radius or 1)
        for _ in range(_SPECIES):
            scale = np.maximum(scale, spread @ scale)
        return scale

    @functools.cached_property
    def _elimination(self) -> Elimination:
        return Elimination.of(self.matrix)

    def suited_to(self, start: Start) -> Self:
        """A series rounds relative to nearby values. Far in a field's tail that is noise, unless F makes it grow."""
        nudge = 1e-7 * (abs(start.x0).max() or 1)
        suited = copy.copy(self)
        in_tail = abs(start.x0) <= FAR_TAIL * abs(start.x0).max()
        suited._idle_tails = (
            in_tail.any() and start.change_of_F(nudge * in_tail)[in_tail].max() * start.T <= AMPLIFIED * nudge
        )
        return suited

    def rounding(self, size: Traced) -> Traced:
        if not self._idle_tails:
            return super().rounding(size)
        labels = correlation.groups(abs(self.matrix))
        largest = (np.flatnonzero(labels == label) for label in np.argsort(-np.bincount(labels))[:_SPECIES])
        return self._rounding_of_fields(size, [own for own in largest if len(own) > SMALL], self._scale)

    def plan(self, h: float) -> _Plan | None:
        """The cheapest series that holds for Ah; or None if a dense matrix is cheaper, or none holds."""
        if (latest := self._latest)[0] != h:
            self._latest = latest = h, self._search(h)
        return latest[1]

    def _search(self, h: float) -> _Plan | None:
        radius = max(self._radius * abs(h), 1e-3)

        def option(angle: int, rational: bool, rounds: int) -> tuple[float, int, Sector]:
            own = 2 ** (math.ceil(2 * math.log2(radius / rounds)) / 2)
            sector = Sector(angle, _FAR, (POLE,)) if rational else Sector(angle, own)
            entries = self._elimination.entries if rational else self.matrix.nnz / self.d
            return rounds * costs.series(len(sectors.phi_series(sector)[0]), entries), rounds, sector

        options = [option(angle, False, math.ceil(radius / most)) for angle, most in _POLYNOMIAL.items()]
        options += [option(angle, True, 1) for angle in _RATIONAL if radius > POLE]
        heapq.heapify(options)
        sweep = functools.lru_cache(maxsize=8)(self._sweep)
        affordable = costs.dense(self.d) if self.d <= LARGEST_DENSE else math.inf
        while options and options[0][0] < affordable:
            _, rounds, sector = heapq.heappop(options)
            if rounds > _MOST_ROUNDS:
                continue
            with contextlib.suppress(RuntimeError):  # SuperLU has found an eigenvalue at a pole.
                if self._holds(sector, radius / rounds, own := functools.partial(sweep, h / rounds)):
                    return _Plan(sector, rounds, (own(POLE if sector.poles else 0),))
            heapq.heappush(options, option(sector.angle, bool(sector.poles), 2 * rounds))
        return None

    def _holds(self, sector: Sector, radius: float, sweep: Callable[[float], Sweep]) -> bool:
        """Whether the sector's basis stays bounded; and if it has a pole, also one with poles at all scales."""

        def bounded(part: Sector, recurrence: np.ndarray) -> bool:
            return stays_bounded(tuple(map(sweep, part.poles or [0])), recurrence, self._scale, _OUTSIDE)

        if not bounded(sector, sectors.phi_series(sector)[0]):
            return False
        wide = sector.at_all_scales(radius)
        return not sector.poles or bounded(wide, sectors.basis(wide, len(wide.poles) * _RATIONAL[sector.angle])[0])

    def _sweep(self, h: float, pole: float) -> Sweep:
        if not pole:
            return Sweep.product(self.matrix * h)
        return Sweep.solve(pole * scipy.sparse.eye_array(self.d) - self.matrix * h, self._elimination.order)

    def _dense(self, h: float) -> Dense:
        if self.d > LARGEST_DENSE:
            raise MemoryError(
                f"A step of {abs(h):g} is too long for this {self.d:,} x {self.d:,} matrix. It has modes that "
                f"oscillate or grow at rates up to {self._radius:.2g}, which no short series can follow, and its dense "
                "exponential would be too large. Take shorter steps, with steps= or min_steps=."
            )
        return Dense(self.matrix)

    def exponential(self, h: StepSizes, y: Traced) -> Traced:
        return (
            _Phi(self, h.only, plan).apply(0, y)
            if (plan := self.plan(h.only))
            else self._dense(h.only).exponential(h, y)
        )

    def phi_functions(self, h: StepSizes, for_substeps: bool) -> PhiFunctions:
        return (
            _Phi(self, h.only, plan)
            if (plan := self.plan(h.only))
            else self._dense(h.only).phi_functions(h, for_substeps)
        )

    def convolution(
        self, G: scipy.sparse.csr_array, sizes: StepSizes, root: rates.Root, phi: PhiFunctions | None = None
    ) -> ConvolutionLaw:
        """Another kind of matrix may lend its own `phi` functions of half a step."""
        dt = sizes.only
        if not (plan := self.plan(dt / 2)) or plan.rounds > _MOST_ROUNDS_OF_NOISE:
            return self._dense(dt).convolution(G, sizes, root)
        sector, rounds, sweeps = plan
        if sector.poles:
            sector = sector.at_all_scales(2.0 ** math.ceil(math.log2(self._radius * dt / 2 / rounds)))
            sweeps += tuple(self._sweep(dt / 2 / rounds, pole) for pole in sector.poles[1:])
        if root is None and not sector.angle and rounds == 1 and self._stirs_modes_apart(G):
            found = sectors.symmetric_noise_series(sector)
        else:
            found = sectors.noise_series(sector, rounds)
        law = SeriesLaw(Recurrence(self.d, sweeps, *found), phi or _Phi(self, dt / 2, plan), G, root)
        if self.d <= LARGEST_DENSE and law.work > self.d * costs.dense_convolution(self.d):
            return self._dense(dt).convolution(G, sizes, root)
        return law

    def _stirs_modes_apart(self, G: scipy.sparse.csr_array) -> bool:
        """Whether each component has its own Brownian motion, and A G G^T is symmetric, as for white noise."""
        if not rates.is_diagonal(G):
            return False
        M = self.matrix @ G @ G
        return (abs(M - M.T) - _ROUNDING * abs(M)).max() <= 0


class _Phi(PhiFunctions):
    def __init__(self, A: Series, h: float, plan: _Plan) -> None:
        super().__init__(A, StepSizes((h,)))
        recurrence, own = sectors.phi_series(plan.sector)
        n = plan.rounds
        E, phi1, phi2 = np.tile(own.T[:, None], (n, 1))
        phi1, phi2 = phi1 / n, (np.arange(n)[:, None] * phi1 + phi2) / n**2
        alone = [E], [E, phi1], [E, phi2], [E, h * phi1]
        self._series = [Recurrence(A.d, plan.sweeps, recurrence, np.stack(columns, axis=2)) for columns in alone]

    def apply(self, k: int, v: Traced) -> Traced:
        v = self.A.one_state(v)
        return self._series[k](*[np.zeros(v.shape)] * bool(k), v)

    def forced(self, y: Traced, force: Traced) -> Traced:
        return self._series[3](y, force)
