"""The result of `diagnose`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import plots
from .fit import SIGNIFICANT, slope
from .level import Level
from .saving import Saveable
from .tables import remarks, table


def _per_level(name: str, doc: str) -> Any:
    return property(lambda self: np.array([getattr(level, name) for level in self.levels]), doc=doc)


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
    def alpha(self) -> float:
        """The mean falls as ``dt**alpha``, above level zero. It is NaN if no mean stands clear of its noise."""
        clear = (abs(self.mean[1:]) > SIGNIFICANT * self.stderr[1:]).any()
        return slope(self.dt[1:], self.mean[1:]) if clear and not self.exact else math.nan

    @property
    def beta(self) -> float:
        """The variance falls as ``dt**beta``."""
        return math.nan if self.exact else slope(self.dt[1:], self.variance[1:])

    @property
    def gamma(self) -> float:
        """The cost grows as ``dt**-gamma``."""
        return -slope(self.dt[1:], self.cost[1:])

    def plot(self, ax: plots.Axes | None = None) -> plots.Axes:
        """The size of each level's mean, and its variance, against the step."""
        ax, style = plots.step_axes(ax, r"$\phi_{fine} - \phi_{coarse}$"), plots.plot_style(self.scheme)
        above = slice(1 if len(self.levels) > 1 else 0, None)
        label = rf"{self.scheme}: |mean|, $\alpha$ = {self.alpha:.2f}"
        ax.errorbar(self.dt[above], plots.sizes(self.mean[above]), 1.96 * self.stderr[above], label=label, **style)
        label = rf"{self.scheme}: variance, $\beta$ = {self.beta:.2f}"
        ax.plot(self.dt[above], plots.sizes(self.variance[above]), linestyle="--", label=label, **style)
        plots.mark_diverged(ax, self.dt[self.diverged], style["color"])
        ax.legend()
        return ax

    def __repr__(self) -> str:
        rows = zip(self.steps, self.mean, self.variance, self.kurtosis, self.consistency, self.cost)
        fewest, *more = sorted({level.samples for level in self.levels})
        lines = [
            f"Levels of {self.scheme}, {fewest:,} paths each{' or more' * bool(more)}, seed {self.seed}",
            table("steps mean variance kurtosis consistency cost", rows),
            f"alpha {self.alpha:.2f}, beta {self.beta:.2f}, gamma {self.gamma:.2f}",
        ]
        return "\n".join([*lines, *remarks(self)])
