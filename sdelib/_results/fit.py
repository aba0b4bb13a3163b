"""Convergence rates from measurements."""

import math
from abc import ABC, abstractmethod

import numpy as np

SIGNIFICANT = 3.5
"""Standard errors by which one point must differ from zero, for there to be an order. Noise does so once in 2,000."""


class Fitted(ABC):
    """Errors against the step, which have an order."""

    @abstractmethod
    def fit(self, *, min_dt: float = 0.0, max_dt: float = math.inf) -> tuple[float, float]: ...

    @property
    def order(self) -> float:
        """The order of convergence, from `fit` over all points."""
        return self.fit()[0]

    @property
    def order_stderr(self) -> float:
        """Its standard error, from sampling alone."""
        return self.fit()[1]


def slope(x: np.ndarray, y: np.ndarray) -> float:
    """Of log|y| against log x, over the finite and non-zero y."""
    keep = np.isfinite(y) & (y != 0)
    return float(np.polyfit(np.log(x[keep]), np.log(abs(y[keep])), 1)[0]) if keep.sum() > 1 else math.nan


def fit_order(
    dt: np.ndarray, error: np.ndarray, covariance: np.ndarray, reference_dt: float, floor: float, signed: bool = True
) -> tuple[float, float]:
    """The p, and its standard error, of error = C (dt^p - reference_dt^p), by least squares on logarithms.

    The weights are equal, so that what is estimated does not depend on how the samples were spread. The
    standard error follows from the points' full covariance. Points below `floor` are left out. If errors are `signed`,
    so are those within two standard errors of zero, and those coarser than a change of sign.
    """
    noise = signed * np.sqrt(covariance.diagonal())
    used = np.flatnonzero(abs(error) > np.maximum(2 * noise, floor))
    changes = np.flatnonzero(np.diff(np.sign(error[used])))
    used = used[changes[-1] + 1 :] if changes.size else used
    if used.size < 2 or not (abs(error) > SIGNIFICANT * noise).any():
        return math.nan, math.nan
    x, y = np.log(dt[used]), np.log(abs(error[used]))
    y -= y.mean()  # Its size would magnify the rounding in the derivative below, and stall the iteration.

    def model(p: float) -> np.ndarray:
        """Up to a constant. It is smooth through p = 0, so errors that grow get a negative order."""
        shape = p * x
        if reference_dt:
            gap = x - math.log(reference_dt)
            shape = np.log(np.expm1(p * gap) / p if p else gap)
        return shape - shape.mean()

    p = slope(dt[used], error[used])
    with np.errstate(all="ignore"):
        for _ in range(100):
            derivative = (model(p + 1e-5) - model(p - 1e-5)) / 2e-5
            sensitivity = derivative / (derivative @ derivative)
            change = float(sensitivity @ (y - model(p)))
            p += change
            if abs(change) < 1e-9:
                gradient = sensitivity / error[used]
                return p, math.sqrt(max(0.0, gradient @ covariance[np.ix_(used, used)] @ gradient))
    return math.nan, math.nan
