"""The result of `weak_error`, and several of them together."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _checks
from . import plots
from .fit import Curve, Fitted
from .level import Level
from .saving import Saveable
from .tables import errors_by_step

_LINES = ("-", "--", "-.", (0, (1, 1)), (0, (6, 1, 1, 1, 1, 1)))
"""The line styles for several curves of the same scheme."""


@dataclass(frozen=True, eq=False, repr=False)
class WeakError(Fitted, Saveable):
    r"""The result of `weak_error`.

    Attributes
    ----------
    steps, dt, error, diverged : arrays
        For each point. `error` is E phi(reference) - E phi(scheme), or NaN where `diverged`.
    reference, reference_steps : str, int
        The scheme and the steps that the errors are measured against; or the exact mean, as text, and zero.
    reference_bias : float
        E phi(X) - E phi(reference), measured with the default scheme of `solve`. Add it to `error` for the true error.
    self_reference : bool
        Whether the scheme is its own reference, and a sound one. An order is then the p of
        :math:`C(\Delta t^p - \Delta t_R^p)`. Otherwise it is that of :math:`C \Delta t^p`, for the true errors.
    covariance : array
        Of the errors followed by `reference_bias`. Points share samples, so it is not diagonal.
    resolution : float
        Errors below this are taken for rounding.
    cost : int
        Path-steps of the estimator, without those for `reference_bias`.
    converged : bool
        Whether every point met the tolerance.
    levels : tuple of Level
        All that were sampled.
    seed : int, or one for each repeat
        Pass it as ``rng`` to repeat the run.
    runs : tuple of WeakError
        The repeats, if there are several. The errors are then their means, and `cost` and `levels` cover them all.
    rarest : float
        An event with a smaller probability may have been missed, and be absent from the standard errors.
    notes : tuple of str
        Reasons to doubt the errors or their order.
    not_exited : tuple of float
        For each tracked `exit_time`, the share of the paths that had not left by the end, from a sample of their own.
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
    seed: int | tuple[int, ...]
    runs: tuple[WeakError, ...] = ()
    rarest: float = 0.0
    notes: tuple[str, ...] = ()
    not_exited: tuple[float, ...] = ()

    @property
    def _kind(self) -> str:
        return "repeated_weak_error" if self.runs else "weak_error"

    @property
    def stderr(self) -> np.ndarray:
        """The standard error of each point."""
        return np.sqrt(self.covariance.diagonal()[:-1])

    @property
    def deviation(self) -> np.ndarray:
        """The standard deviation of each point from one repeat to the next; without repeats, its standard error."""
        return np.std([run.error for run in self.runs], axis=0, ddof=1) if self.runs else self.stderr

    @property
    def fitted_error(self) -> np.ndarray:
        """What the fit of `order` gives for `error` at the `fitted_steps`, and NaN at the others."""
        return self._curve.fitted() - (0.0 if self.self_reference else self.reference_bias)

    @property
    def _curve(self) -> Curve:
        covariance = self.covariance[:-1, :-1]
        cross = self.covariance[:-1, -1]
        if self.self_reference:
            reference_dt = self.dt[0] * self.steps[0] / self.reference_steps
            return Curve(self.dt, self.error, covariance, reference_dt, self.resolution)
        covariance = covariance + cross + cross[:, None] + self.covariance[-1, -1]
        return Curve(self.dt, self.error + self.reference_bias, covariance, 0.0, self.resolution)

    def plot(self, ax: plots.Axes | None = None, *, label: str | None = None, **style: object) -> plots.Axes:
        """Draw the curve, as `plot_weak_errors` does. `style` is for Matplotlib, and overrides `plot_style`."""
        return _draw([(self, style | {"label": label or self.scheme})], ax, "interval")

    def __repr__(self) -> str:
        against = f"the exact mean {self.reference}"
        lines = []
        if self.reference_steps:
            against = f"{self.reference} with {self.reference_steps} steps"
            model = "C (dt^p - reference's dt^p)" if self.self_reference else "C dt^p less that"
            bias = f"{self.reference_bias:.3g} +- {self.covariance[-1, -1] ** 0.5:.2g}"
            lines = [f"The reference's own error is {bias}. Each order is the p of error = {model}."]
        return f"Weak error of {self.scheme} against {against}, by {self.estimator}\n{errors_by_step(self, *lines)}"


def pooled(runs: Sequence[WeakError]) -> WeakError:
    """The mean of independent runs of one experiment."""
    if len(runs) == 1:
        return runs[0]
    return replace(
        runs[0],
        error=np.mean([run.error for run in runs], axis=0),
        reference_bias=float(np.mean([run.reference_bias for run in runs])),
        covariance=np.mean([run.covariance for run in runs], axis=0) / len(runs),
        self_reference=all(run.self_reference for run in runs),
        diverged=np.any([run.diverged for run in runs], axis=0),
        cost=sum(run.cost for run in runs),
        converged=all(run.converged for run in runs),
        levels=tuple(level for run in runs for level in run.levels),
        seed=tuple(run.seed for run in runs if isinstance(run.seed, int)),
        runs=tuple(runs),
        resolution=max(run.resolution for run in runs) if runs[0].notes else runs[0].resolution,
        rarest=max(run.rarest for run in runs) / len(runs),
    )


def plot_weak_errors(
    curves: Iterable[WeakError] | Mapping[str, WeakError],
    ax: plots.Axes | None = None,
    *,
    bars: str = "interval",
    styles: Mapping[str, Mapping[str, Any]] | None = None,
) -> plots.Axes:
    """Several results of `weak_error` on one pair of axes, with a reference slope under the lowest.

    The points are the sizes of the errors as measured, so they lack the reference's own error, and bend down near its
    step. A dashed line shows the fit of each `order`, which bends likewise. Diverged points sit on the top edge.

    Parameters
    ----------
    curves : list of WeakError, or a dictionary of them by label
        Without labels, they are named by scheme, and also by estimator or by place where that is not enough.
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.
    bars : {"interval", "deviation"}
        The 95% interval of each point, or its standard deviation from one repeat to the next.
    styles : dict, optional
        For a curve's label, keywords for Matplotlib that override `plot_style`, as in ``{"mine": {"color": "red"}}``.

    Examples
    --------
    >>> import sdelib
    >>> from matplotlib.figure import Figure
    >>> sde, schemes = sdelib.cubic_sde(), ["gbm_tamed", "euler"]
    >>> curves = [sdelib.weak_error(sde, lambda x: x @ x, name, steps=[16, 32, 64], rng=1) for name in schemes]
    >>> sorted(plot_weak_errors(curves, Figure().subplots()).get_legend_handles_labels()[1])
    ['euler', 'gbm_tamed', 'slope 1']
    """
    bars = _checks.choice("bars", bars, ("interval", "deviation"))
    listed: Any = curves if isinstance(curves, Iterable) else [curves]
    given = list(curves.values() if isinstance(curves, Mapping) else listed)
    strays = sorted({type(curve).__name__ for curve in given if not isinstance(curve, WeakError)})
    if strays or not given:
        found = f"holds {', '.join(strays)}" if strays else "is empty"
        raise TypeError(f"curves must be a list or a dictionary of results of weak_error, but {found}.")
    names = list(map(str, curves)) if isinstance(curves, Mapping) else _labels(given)
    styles = styles or {}
    if unknown := [name for name in styles if name not in names]:
        raise ValueError(f"styles names {unknown[0]!r}, which is no curve's label. The labels are {names}.")
    labels = names if isinstance(curves, Mapping) else map(plots.as_typed, names)
    own = [{"label": label, **styles.get(name, {})} for name, label in zip(names, labels)]
    return _draw(list(zip(given, own)), ax, bars)


def _labels(curves: list[WeakError]) -> list[str]:
    for labels in ([c.scheme for c in curves], [f"{c.scheme}, {c.estimator}" for c in curves]):
        if len(set(labels)) == len(curves):
            return labels
    return [f"{c.scheme} ({place})" for place, c in enumerate(curves, 1)]


def _draw(styled: list[tuple[WeakError, dict[str, Any]]], ax: plots.Axes | None, bars: str) -> plots.Axes:
    ax = plots.step_axes(ax, "|weak error|")
    earlier = Counter[str]()
    for curve, own in styled:
        style = {"linestyle": _LINES[earlier[curve.scheme] % len(_LINES)]} | plots.restyled(curve.scheme, own)
        earlier[curve.scheme] += 1
        plots.errors(ax, curve, 1.96 * curve.stderr if bars == "interval" else curve.deviation, style)
        plots.fit(ax, curve.dt, curve.fitted_error)
    lowest = min((curve for curve, _ in styled), key=_last_error_per_step)
    plots.guide(ax, lowest.dt, plots.sizes(lowest.error), 2 if 1.75 < lowest.order < 2.5 else 1)
    ax.legend(title="Thin dashes: fits" if any(line.get_gid() == plots.FIT for line in ax.lines) else None)
    return ax


def _last_error_per_step(curve: WeakError) -> float:
    ratios = plots.sizes(curve.error) / curve.dt
    return next(reversed(ratios[np.isfinite(ratios)]), math.inf)
