"""The result of `expectation`."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from .. import _checks
from . import plots
from .level import Level, Numbers
from .saving import Saveable
from .tables import frame, remarks, summary, table

if TYPE_CHECKING:
    from pandas import DataFrame

_MANY_DEGREES = 14
"""From here on, three terms give a quantile of Student's law to four digits."""
_SHOWN = 12
"""So many rows are printed at each end of a long table."""


def _quantile(confidence: float, degrees_of_freedom: Numbers) -> Numbers:
    from scipy.special import stdtrit

    quantile = stdtrit(degrees_of_freedom, (1 + confidence) / 2)
    return quantile if quantile.ndim else float(quantile)


def widening(degrees_of_freedom: Numbers) -> Numbers:
    """How much wider Student's 95% interval is than the normal one."""
    z = NormalDist().inv_cdf(0.975)
    v = degrees_of_freedom
    if np.all(v >= _MANY_DEGREES):  # A series (Abramowitz and Stegun, 26.7.5) spares the import of scipy.special.
        terms = (z**2 + 1) / 4, (5 * z**4 + 16 * z**2 + 3) / 96, (3 * z**6 + 19 * z**4 + 17 * z**2 - 15) / 384
        return 1 + (terms[0] + (terms[1] + terms[2] / v) / v) / v
    return _quantile(0.95, degrees_of_freedom) / z


@dataclass(frozen=True, eq=False, repr=False)
class Expectation(Saveable):
    """The result of `expectation`.

    Attributes
    ----------
    value, stderr : float or array
        The estimate and its standard error. An array has an axis for `times`, if any, followed by those of phi.
    degrees_of_freedom : float or array
        Those of `stderr`, for Student's t.
    bias : float or array
        An estimate of the size of the time-stepping error.
    cost : int
        Path-steps, with those of levels that were tried and left out.
    converged : bool
        Whether the tolerance was met.
    levels : tuple of Level
        The levels whose means add up to `value`.
    notes : tuple of str
        The run's warnings, and which grids diverged.
    seed : int
        Pass it as ``rng`` to repeat the run.
    times : array or None
        As given.
    rarest : float
        An event with a smaller probability may have been missed, and be absent from the standard errors.
    not_exited : tuple of float
        For each tracked `exit_time`, the share of the paths that had not left by the end, from a sample of their own.
    """

    scheme: str
    method: str
    value: Numbers
    stderr: Numbers
    degrees_of_freedom: Numbers
    bias: Numbers
    cost: int
    converged: bool
    levels: tuple[Level, ...]
    notes: tuple[str, ...]
    seed: int
    times: np.ndarray | None = None
    rarest: float = 0.0
    not_exited: tuple[float, ...] = ()

    @property
    def _kind(self) -> str:
        return "expectations" if np.ndim(self.value) else "expectation"

    def interval(self, confidence: float = 0.95) -> tuple[Numbers, Numbers]:
        """Student's t interval for the sampling error, widened by `bias`."""
        if _checks.positive("confidence", confidence) >= 1:
            raise ValueError(f"confidence must be below 1, such as 0.95, but is {confidence!r}.")
        half = _quantile(confidence, self.degrees_of_freedom) * self.stderr + self.bias
        return self.value - half, self.value + half

    def to_frame(self) -> DataFrame:
        """A pandas table of the levels. For several values, each level has a row for each `time` and `entry`."""
        rows = []
        timed = self.times is not None
        for level, place in product(self.levels, np.ndindex(np.shape(self.value))):
            row: dict[str, object] = {"steps": level.steps, "samples": level.samples}
            if self.times is not None:
                row["time"] = self.times[place[0]]
            if entry := place[timed:]:
                row["entry"] = entry if entry[1:] else entry[0]
            row |= {
                name: np.asarray(getattr(level, name))[place] for name in ("mean", "stderr", "variance", "kurtosis")
            }
            rows.append(row | {"cost": level.cost})
        return frame(rows)

    def plot(self, ax: plots.Axes | None = None) -> plots.Axes:
        """The values with their 95% intervals: against `times`, or else entry by entry.

        For a single number, the size of each level's mean, its standard deviation and its standard error.
        """
        if not np.ndim(self.value):
            return self._plot_levels(ax)
        ax = plots.axes(ax)
        low, high = self.interval()
        if self.times is None:
            value = self.value.ravel()
            color = plots.plot_style(self.scheme)["color"]
            half = (high - low).ravel() / 2
            ax.errorbar(range(value.size), value, half, fmt="o", color=color, markersize=4, capsize=3)
            ax.set(xlabel=r"entry of $\phi$", ylabel=r"E $\phi(X_T)$")
            ax.locator_params("x", integer=True)
            return ax
        order = np.argsort(self.times)
        for index in np.ndindex(self.value.shape[1:]):
            entry = (order, *index)
            label = rf"$\phi${list(index)}" if index else None
            (line,) = ax.plot(self.times[order], self.value[entry], marker="." if len(order) <= 50 else "", label=label)
            ax.fill_between(self.times[order], low[entry], high[entry], color=line.get_color(), alpha=0.25, linewidth=0)
        ax.set(xlabel="time $t$", ylabel=r"E $\phi(X_t)$")
        if 1 < self.value[0].size <= 10:
            ax.legend()
        return ax

    def _plot_levels(self, ax: plots.Axes | None) -> plots.Axes:
        ax = plots.step_axes(ax, "size")
        style = plots.plot_style(self.scheme)
        rows = [(level.steps, level.mean, level.variance, level.stderr) for level in self.levels]
        steps, mean, variance, stderr = np.reshape(rows, (-1, 4)).T
        curves = (mean, "-", "|mean|"), (variance**0.5, "--", "deviation"), (stderr, ":", "standard error")
        for values, line, label in curves:
            ax.plot(steps, plots.sizes(values), linestyle=line, label=label, **style)
        ax.set(xlabel="steps of the level", title=f"{plots.as_typed(self.scheme)}, {self.method}")
        ax.legend()
        return ax

    def __repr__(self) -> str:
        how = f"by {self.method} with {self.scheme}"
        if np.ndim(self.value):
            body = [f"Values of shape {self.value.shape}, {how}", self._entries()]
            body += [table("steps samples", ((x.steps, x.samples) for x in self.levels))]
        else:
            rows = ((x.steps, x.samples, x.mean, x.stderr, x.variance, x.kurtosis) for x in self.levels)
            body = [f"{self.value:.8g} +- {self.stderr:.2g} (bias about {self.bias:.2g}), {how}"]
            body += [table("steps samples mean stderr variance kurtosis", rows)]
        return "\n".join([*body, summary(self.converged, self.cost, self.seed), *remarks(self)])

    def _entries(self) -> str:
        timed = self.times is not None
        rows = []
        places = list(np.ndindex(self.value.shape))
        for place in places if len(places) <= 2 * _SHOWN else places[:_SHOWN] + places[-_SHOWN:]:
            time = [] if self.times is None else [self.times[place[0]]]
            entry = [",".join(map(str, place[timed:]))] if place[timed:] else []
            numbers = f"{self.value[place]:.8g}", f"{self.stderr[place]:.2g}", f"{self.bias[place]:.2g}"
            rows.append([*time, *entry, *numbers])
        if len(places) > len(rows):
            rows.insert(_SHOWN, ["..."] * len(rows[0]))
        return table("time " * timed + "entry " * (self.value.ndim > timed) + "value stderr bias", rows)
