"""What the library returns."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _checks, _plots
from ._fit import fit_order, slope

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _quantile(confidence: float, degrees_of_freedom: float) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(degrees_of_freedom, (1 + confidence) / 2))


def widening(degrees_of_freedom: float) -> float:
    """How much wider Student's 95% interval is than the normal one."""
    return _quantile(0.95, degrees_of_freedom) / NormalDist().inv_cdf(0.975)


def _table(header: str, rows: Iterable[Iterable[Any]]) -> str:
    cells = [header.split(), *([f"{x:.4g}" if isinstance(x, float) else str(x) for x in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells)]
    return "\n".join("  ".join(cell.rjust(width) for cell, width in zip(row, widths)) for row in cells)


class _Saveable:
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write strict JSON that `load` reads. The file is replaced whole, or not at all."""
        from ._storage import save

        save(self, path)


@dataclass(frozen=True)
class Level:
    """One independently sampled term: phi on a grid, minus phi on a coarse grid if there is one.

    `mean` has the standard error `stderr`. `variance` and `kurtosis` are those of one sample. `cost` is
    the path-steps of all its `samples`. On the coarsest level of `expectation` with ``"gbm_etd"``, a sample may
    be the mean of an antithetic pair of paths.
    """

    scheme: str
    steps: int
    coarse_scheme: str | None
    coarse_steps: int | None
    samples: int
    mean: float
    stderr: float
    variance: float
    kurtosis: float
    cost: int
    diverged: bool


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The result of `solve`.

    Attributes
    ----------
    final : array of shape (paths, d)
        The states at T.
    diverged : array of shape (paths,)
        Which of them are not finite.
    t, x : arrays of shapes (times,) and (paths, times, d), or None
        The states kept by ``save_every``.
    cost : int
        Path-steps.
    seed : int or None
        Pass it as ``rng`` to repeat the run. None if the increments were given.
    """

    final: np.ndarray
    diverged: np.ndarray
    t: np.ndarray | None
    x: np.ndarray | None
    scheme: str
    steps: int
    dt: float
    cost: int
    seed: int | None

    def plot(self, ax: Axes | None = None) -> Axes:
        """The first component: up to 20 paths if they were kept, and otherwise its histogram at T."""
        return _plots.solution(self, ax)

    def __repr__(self) -> str:
        (paths, d), shown = self.final.shape, self.final[:, :8].T
        with np.errstate(all="ignore"):
            table = _table(
                "component mean std min max",
                ((i, x.mean(), x.std(), x.min(), x.max()) for i, x in enumerate(shown)),
            )
        return (
            f"{paths:,} paths of {self.scheme}, {self.steps} steps, {self.diverged.sum():,} diverged, "
            f"seed {self.seed}. At T:\n{table}" + f"\n... and {d - 8} more components" * (d > 8)
        )


@dataclass(frozen=True, eq=False, repr=False)
class WeakError(_Saveable):
    """The result of `weak_error`.

    Attributes
    ----------
    steps, dt, error, diverged : arrays
        For each point. `error` is E phi(reference) - E phi(scheme), or NaN where `diverged`.
    reference_bias : float
        E phi(X) - E phi(reference), extrapolated from the reference's last level.
    covariance : array
        Of the errors followed by `reference_bias`. Points share samples, so it is not diagonal.
    resolution : float
        Errors below this are taken for rounding.
    cost : int
        Path-steps.
    converged : bool
        Whether every point met the tolerance.
    levels : tuple of Level
        The terms that were sampled.
    seed : int
        Pass it as ``rng`` to repeat the run.
    """

    scheme: str
    reference: str
    estimator: str
    steps: np.ndarray
    dt: np.ndarray
    reference_steps: int
    self_reference: bool
    error: np.ndarray
    reference_bias: float
    covariance: np.ndarray
    resolution: float
    diverged: np.ndarray
    cost: int
    converged: bool
    levels: tuple[Level, ...]
    seed: int

    @property
    def stderr(self) -> np.ndarray:
        """The standard error of each point."""
        return np.sqrt(self.covariance.diagonal()[:-1])

    @property
    def order(self) -> float:
        """The weak order, from `fit` over all points."""
        return self.fit()[0]

    @property
    def order_stderr(self) -> float:
        """Its standard error, from sampling alone."""
        return self.fit()[1]

    def fit(self, *, min_dt: float = 0.0, max_dt: float = math.inf) -> tuple[float, float]:
        r"""The order and its standard error, from the points with ``min_dt <= dt <= max_dt``.

        The model is :math:`C(\Delta t^p - \Delta t_R^p)` if the scheme is its own reference. Otherwise it
        is :math:`C \Delta t^p`, after `reference_bias` is added to the errors. Points that have diverged,
        lie within two standard errors of zero, or are coarser than a change of sign are left out; with
        fewer than two left, the result is NaN.
        """
        used = np.flatnonzero((min_dt <= self.dt) & (self.dt <= max_dt) & np.isfinite(self.error))
        error, covariance = self.error[used], self.covariance[np.ix_(used, used)]
        reference_dt = self.dt[0] * self.steps[0] / self.reference_steps
        if not self.self_reference:
            cross = self.covariance[used, -1]
            error, reference_dt = error + self.reference_bias, 0.0
            covariance = covariance + cross + cross[:, None] + self.covariance[-1, -1]
        return fit_order(self.dt[used], error, covariance, reference_dt, self.resolution)

    def plot(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """The size of the error against the step, with 95% intervals. Diverged points sit on the top edge."""
        return _plots.weak_error(self, ax, label)

    def __repr__(self) -> str:
        errors = ["diverged" if bad else error for error, bad in zip(self.error, self.diverged)]
        table = _table("steps dt error stderr", zip(self.steps, self.dt, errors, self.stderr))
        return (
            f"Weak error of {self.scheme} against {self.reference} with {self.reference_steps} steps, "
            f"by {self.estimator}\n{table}\norder {self.order:.3f} +- {self.order_stderr:.3f}; {_summary(self)}"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Expectation(_Saveable):
    """The result of `expectation`.

    Attributes
    ----------
    value, stderr : float
        The estimate and its standard error.
    degrees_of_freedom : float
        Those of `stderr`, for Student's t.
    bias : float
        An estimate of the size of the time-stepping error.
    cost : int
        Path-steps, with those of levels that were tried and left out.
    converged : bool
        Whether the tolerance was met.
    levels : tuple of Level
        The terms whose means add up to `value`.
    notes : tuple of str
        The run's warnings, and which grids diverged.
    seed : int
        Pass it as ``rng`` to repeat the run.
    """

    scheme: str
    method: str
    value: float
    stderr: float
    degrees_of_freedom: float
    bias: float
    cost: int
    converged: bool
    levels: tuple[Level, ...]
    notes: tuple[str, ...]
    seed: int

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Student's t interval for the sampling error, widened by `bias`."""
        if _checks.positive("confidence", confidence) >= 1:
            raise ValueError(f"confidence must be below 1, such as 0.95, but is {confidence!r}.")
        half = _quantile(confidence, self.degrees_of_freedom) * self.stderr + self.bias
        return self.value - half, self.value + half

    def plot(self, ax: Axes | None = None) -> Axes:
        """The size of each level's mean, its standard deviation and its standard error."""
        return _plots.expectation(self, ax)

    def __repr__(self) -> str:
        rows = ((x.steps, x.samples, x.mean, x.stderr, x.variance, x.kurtosis) for x in self.levels)
        head = (
            f"{self.value:.8g} +- {self.stderr:.2g} (bias about {self.bias:.2g}), by {self.method} with {self.scheme}"
        )
        return "\n".join(
            [head, _table("steps samples mean stderr variance kurtosis", rows), _summary(self), *self.notes]
        )


def _per_level(name: str, doc: str) -> Any:
    return property(lambda self: np.array([getattr(level, name) for level in self.levels]), doc=doc)


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics(_Saveable):
    """The result of `diagnose`. Arrays have one entry per level; level zero is phi on the coarsest grid.

    Attributes
    ----------
    fine_mean, fine_variance : arrays
        Of phi on the level's fine grid.
    consistency : array
        The gap between two estimates of E phi on the level's coarse grid, one from the level below, in
        units of three standard errors. Values above one suggest that the sum does not telescope.
    converged : bool
        Whether all paths were run, and none diverged.
    seed : int
        Pass it as ``rng`` to repeat the run.
    """

    scheme: str
    dt: np.ndarray
    fine_mean: np.ndarray
    fine_variance: np.ndarray
    consistency: np.ndarray
    converged: bool
    levels: tuple[Level, ...]
    seed: int

    steps = _per_level("steps", "The steps of the fine grid.")
    mean = _per_level("mean", "Of phi(fine) - phi(coarse).")
    stderr = _per_level("stderr", "The standard error of `mean`.")
    variance = _per_level("variance", "Of phi(fine) - phi(coarse).")
    kurtosis = _per_level("kurtosis", "Of phi(fine) - phi(coarse); 3 for a normal distribution.")
    diverged = _per_level("diverged", "Whether a path of the level diverged.")

    @property
    def cost(self) -> np.ndarray:
        """The path-steps of one sample."""
        return np.array([level.steps + (level.coarse_steps or 0) for level in self.levels])

    @property
    def alpha(self) -> float:
        """The mean falls as ``dt**alpha``, above level zero."""
        return slope(self.dt[1:], self.mean[1:])

    @property
    def beta(self) -> float:
        """The variance falls as ``dt**beta``."""
        return slope(self.dt[1:], self.variance[1:])

    @property
    def gamma(self) -> float:
        """The cost grows as ``dt**-gamma``."""
        return -slope(self.dt[1:], self.cost[1:])

    def plot(self, ax: Axes | None = None) -> Axes:
        """The size of each level's mean, and its variance, against the step."""
        return _plots.diagnostics(self, ax)

    def __repr__(self) -> str:
        rows = zip(self.steps, self.mean, self.variance, self.kurtosis, self.consistency, self.cost)
        return (
            f"Levels of {self.scheme}, {self.levels[0].samples:,} paths each, seed {self.seed}\n"
            f"{_table('steps mean variance kurtosis consistency cost', rows)}\n"
            f"alpha {self.alpha:.2f}, beta {self.beta:.2f}, gamma {self.gamma:.2f}"
        )


def _summary(result: WeakError | Expectation) -> str:
    return f"{'converged' if result.converged else 'NOT converged'}; {result.cost:.3g} path-steps; seed {result.seed}"
