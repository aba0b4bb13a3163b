"""The result of `diagnose`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from . import plots
from .fit import Curve, slope
from .level import Level
from .saving import Saveable
from .tables import frame, local, remarks, table

if TYPE_CHECKING:
    from pandas import DataFrame


def _per_level(name: str, doc: str) -> property:
    return property(lambda self: np.array([getattr(level, name) for level in self.levels]), doc=doc)


def _rate(curve: Curve) -> float:
    return curve.fit(used if (used := curve.usable()).size == 2 else curve.straight())[0]


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics(Saveable):
    """The result of `diagnose`. Arrays have one entry per level; level zero is phi on the coarsest grid.

    Attributes
    ----------
    fine_mean, fine_variance : arrays
        Of phi on the level's fine grid.
    consistency : array
        The gap between two estimates of E phi on the level's coarse grid, one from the level below, in
        units of three standard errors. Values above one suggest that the sum does not telescope.
    converged : bool
        Whether all paths were run, none diverged, and the standard errors can be trusted.
    seed : int
        Pass it as ``rng`` to repeat the run.
    rarest : float
        An event with a smaller probability may have been missed, and be absent from the standard errors.
    exact : bool
        Whether the differences are mere rounding. `alpha` and `beta` are then NaN.
    notes : tuple of str
        Reasons to doubt the levels or their rates.
    not_exited : tuple of float
        For each tracked `exit_time`, the share of the paths that had not left by the end, from a sample of their own.
    """

    scheme: str
    dt: np.ndarray
    fine_mean: np.ndarray
    fine_variance: np.ndarray
    consistency: np.ndarray
    converged: bool
    levels: tuple[Level, ...]
    seed: int
    rarest: float = 0.0
    exact: bool = False
    notes: tuple[str, ...] = ()
    not_exited: tuple[float, ...] = ()

    _kind = "diagnostics"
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
    def _curves(self) -> tuple[Curve, Curve]:
        """The curves of the means and of the variances above level zero."""
        floor = math.inf if self.exact else 0.0
        samples = np.array([level.samples for level in self.levels])
        scatter = self.variance**2 * np.fmax(self.kurtosis - 1, 0) / np.maximum(samples, 1)
        means = Curve(self.dt[1:], self.mean[1:], np.diag(np.nan_to_num(self.stderr[1:]) ** 2), floor=floor)
        return means, Curve(self.dt[1:], self.variance[1:], np.diag(np.nan_to_num(scatter[1:])), 0.0, floor, False)

    @property
    def alpha(self) -> float:
        """The mean falls as ``dt**alpha``, where its curve is straight or has just two points. Otherwise it is NaN."""
        return _rate(self._curves[0])

    @property
    def beta(self) -> float:
        """The variance falls as ``dt**beta``, in the same sense."""
        return _rate(self._curves[1])

    @property
    def gamma(self) -> float:
        """The cost grows as ``dt**-gamma``."""
        return -slope(self.dt[1:], self.cost[1:])

    def to_frame(self) -> DataFrame:
        """A pandas table with a row for each level, whose columns are named as the attributes are."""
        names = "steps", "dt", "mean", "stderr", "variance", "kurtosis", "consistency", "cost"
        return frame({name: getattr(self, name) for name in names})

    def plot(self, ax: plots.Axes | None = None, **style: Any) -> plots.Axes:
        """The size of each level's mean, and its variance, against the step. `style` overrides `plot_style`."""
        ax = plots.step_axes(ax, r"$\phi_{fine} - \phi_{coarse}$")
        style, name = plots.restyled(self.scheme, style, line=False), plots.as_typed(style.get("label") or self.scheme)
        above = slice(1 if len(self.levels) > 1 else 0, None)
        style["label"] = f"{name}: |mean|, α = {self.alpha:.2f}"
        ax.errorbar(self.dt[above], plots.sizes(self.mean[above]), 1.96 * self.stderr[above], **style)
        style |= {"label": f"{name}: variance, β = {self.beta:.2f}", "linestyle": "--"}
        ax.plot(self.dt[above], plots.sizes(self.variance[above]), **style)
        plots.mark_diverged(ax, self.dt[self.diverged], style["color"])
        ax.legend()
        return ax

    def __repr__(self) -> str:
        alphas, betas = (local([math.nan, *curve.local_orders()]) for curve in self._curves)
        rows = zip(self.steps, self.mean, alphas, self.variance, betas, self.kurtosis, self.consistency, self.cost)
        of_alpha, of_beta = (curve.stretch(self.steps[1:]) for curve in self._curves)
        fewest, *more = sorted({level.samples for level in self.levels})
        lines = [
            f"Levels of {self.scheme}, {fewest:,} paths each{' or more' * bool(more)}, seed {self.seed}",
            table("steps mean alpha variance beta kurtosis consistency cost", rows),
            f"alpha {self.alpha:.2f} ({of_alpha}), beta {self.beta:.2f} ({of_beta}), gamma {self.gamma:.2f}",
        ]
        return "\n".join([*lines, *remarks(self)])
