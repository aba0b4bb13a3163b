"""The result of `expectation`."""

from __future__ import annotations

from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from .. import _checks
from . import plots
from .level import Level
from .saving import Saveable
from .tables import summary, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _quantile(confidence: float, degrees_of_freedom: float) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(degrees_of_freedom, (1 + confidence) / 2))


def widening(degrees_of_freedom: float) -> float:
    """How much wider Student's 95% interval is than the normal one."""
    return _quantile(0.95, degrees_of_freedom) / NormalDist().inv_cdf(0.975)


@dataclass(frozen=True, eq=False, repr=False)
class Expectation(Saveable):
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

    _kind = "expectation"

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Student's t interval for the sampling error, widened by `bias`."""
        if _checks.positive("confidence", confidence) >= 1:
            raise ValueError(f"confidence must be below 1, such as 0.95, but is {confidence!r}.")
        half = _quantile(confidence, self.degrees_of_freedom) * self.stderr + self.bias
        return self.value - half, self.value + half

    def plot(self, ax: Axes | None = None) -> Axes:
        """The size of each level's mean, its standard deviation and its standard error."""
        ax, style = plots.step_axes(ax, "size"), plots.plot_style(self.scheme)
        steps, mean, variance, stderr = np.reshape(
            [(x.steps, x.mean, x.variance, x.stderr) for x in self.levels], (-1, 4)
        ).T
        for values, line, label in (
            (mean, "-", "|mean|"),
            (variance**0.5, "--", "deviation"),
            (stderr, ":", "standard error"),
        ):
            ax.plot(steps, plots.sizes(values), linestyle=line, label=label, **style)
        ax.set(xlabel="steps of the level", title=f"{self.scheme}, {self.method}")
        ax.legend()
        return ax

    def __repr__(self) -> str:
        rows = ((x.steps, x.samples, x.mean, x.stderr, x.variance, x.kurtosis) for x in self.levels)
        head = (
            f"{self.value:.8g} +- {self.stderr:.2g} (bias about {self.bias:.2g}), by {self.method} with {self.scheme}"
        )
        return "\n".join(
            [
                head,
                table("steps samples mean stderr variance kurtosis", rows),
                summary(self.converged, self.cost, self.seed),
                *self.notes,
            ]
        )
