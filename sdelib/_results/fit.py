"""Convergence rates from measurements."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .tables import frame

if TYPE_CHECKING:
    from pandas import DataFrame

SIGNIFICANT = 3.5
"""Standard errors by which one point must differ from zero, for there to be an order. Noise does so once in 2,000."""
STRAIGHT, CHANCE = 0.15, 2.5
"""On a straight stretch, each local order is this close to the stretch's own, but for so many standard errors."""


class Curve(NamedTuple):
    """Errors that should follow C (dt^p - reference_dt^p). Those below `floor` are rounding."""

    dt: np.ndarray
    error: np.ndarray
    covariance: np.ndarray
    reference_dt: float = 0.0
    floor: float = 0.0
    signed: bool = True

    def usable(self, among: np.ndarray | bool = True) -> np.ndarray:
        """The points that show an order. Signed errors must stand clear of zero, and follow any change of sign."""
        noise = self.signed * np.sqrt(self.covariance.diagonal())
        size = abs(self.error) * among
        used = np.flatnonzero((size > np.maximum(2 * noise, self.floor)) & (size > SIGNIFICANT * noise).any())
        changes = np.flatnonzero(np.diff(np.sign(self.error[used])))
        return used[changes[-1] + 1 :] if changes.size else used

    def local_orders(self) -> np.ndarray:
        """For each point, the order between it and the usable one before; or NaN."""
        orders = np.full(len(self.dt), math.nan)
        for pair in pairwise(self.usable()):
            orders[pair[1]] = self.fit(np.array(pair))[0]
        return orders

    def straight(self) -> np.ndarray:
        """The longest straight stretch of three or more points, among those that end at the finest step; or none."""
        used = self.usable()
        local, noise = np.reshape([self.fit(np.array(pair)) for pair in pairwise(used)], (-1, 2)).T
        for end in range(len(used), 2, -1):
            for first in range(end - 2):
                bend = abs(local[first : end - 1] - self.fit(used[first:end])[0])
                if (bend <= STRAIGHT + CHANCE * noise[first : end - 1]).all():
                    return used[first:end]
        return used[:0]

    @np.errstate(all="ignore")
    def fit(self, used: np.ndarray) -> tuple[float, float]:
        """The p of these points, and its standard error, by least squares on logarithms.

        The weights are equal, so that what is estimated does not depend on how the samples were spread. The
        standard error follows from the points' full covariance.
        """
        if used.size < 2:
            return math.nan, math.nan
        model = partial(self._shape, used)
        y = np.log(abs(self.error[used]))
        y -= y.mean()  # Its size would magnify the rounding in the derivative below, and stall the iteration.

        p = slope(self.dt[used], self.error[used])
        for _ in range(100):
            derivative = (model(p + 1e-5) - model(p - 1e-5)) / 2e-5
            sensitivity = derivative / (derivative @ derivative)
            change = float(sensitivity @ (y - model(p)))
            p += change
            if abs(change) < 1e-9:
                gradient = sensitivity / self.error[used]
                return p, math.sqrt(max(0.0, gradient @ self.covariance[np.ix_(used, used)] @ gradient))
        return math.nan, math.nan

    def _shape(self, used: np.ndarray, p: float) -> np.ndarray:
        """The model's logarithm, less its mean. It is smooth through p = 0, so errors that grow get a negative p."""
        shape = p * np.log(self.dt[used])
        if self.reference_dt:
            gap = np.log(self.dt[used] / self.reference_dt)
            shape = np.log(np.expm1(p * gap) / p if p else gap)
        return shape - shape.mean()

    def fitted(self) -> np.ndarray:
        """The errors that the fit gives on the straight stretch, and NaN elsewhere."""
        values = np.full(len(self.dt), math.nan)
        if (used := self.straight()).size:
            height = np.log(abs(self.error[used])).mean()
            values[used] = np.sign(self.error[used]) * np.exp(height + self._shape(used, self.fit(used)[0]))
        return values

    def stretch(self, steps: np.ndarray) -> str:
        """Say in words where the curve is straight, or why it has no order."""
        if (used := self.straight()).size:
            return f"from {steps[used[0]]} to {steps[used[-1]]} steps"
        if (count := self.usable().size) > 2:
            return "the curve has no straight stretch"
        return "two points cannot show a straight line" if count == 2 else "too few points are finite and clear of zero"


class Fitted(ABC):
    """Errors against the step, which have an order."""

    steps: np.ndarray

    @property
    @abstractmethod
    def _curve(self) -> Curve: ...

    def fit(self, *, min_dt: float = 0.0, max_dt: float = math.inf) -> tuple[float, float]:
        """The order and its standard error, where the curve is straight; or over a range of dt, if you give one.

        Points that have diverged, are rounding, lie within two standard errors of zero, or are coarser than a change
        of sign are left out. The result is NaN if no three points lie on a line, or if a range has fewer than two.
        """
        curve = self._curve
        given = min_dt > 0 or max_dt < math.inf
        return curve.fit(curve.usable((min_dt <= curve.dt) & (curve.dt <= max_dt)) if given else curve.straight())

    @property
    def order(self) -> float:
        """The order of convergence, from `fit` over `fitted_steps`."""
        return self.fit()[0]

    @property
    def order_stderr(self) -> float:
        """The standard error of the order, from sampling alone."""
        return self.fit()[1]

    @property
    def fitted_steps(self) -> np.ndarray:
        """The finest stretch of `steps` on which the local orders agree, to 0.15 and their noise. It may be empty."""
        return self.steps[self._curve.straight()]

    @property
    def local_orders(self) -> np.ndarray:
        """For each point, the order between it and the one before; NaN for the first, and for any that is left out."""
        return self._curve.local_orders()

    def to_frame(self) -> DataFrame:
        """A pandas table with the columns `steps`, `dt`, `error`, `stderr` and the local `order`."""
        columns = {name: getattr(self, name) for name in ("steps", "dt", "error", "stderr")}
        return frame(columns | {"order": self.local_orders})


def slope(x: np.ndarray, y: np.ndarray) -> float:
    """The slope of log|y| against log x, over the finite and non-zero y."""
    keep = np.isfinite(y) & (y != 0)
    return float(np.polyfit(np.log(x[keep]), np.log(abs(y[keep])), 1)[0]) if keep.sum() > 1 else math.nan
