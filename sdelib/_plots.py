"""Plots of results. Matplotlib is imported only when one is drawn."""

from __future__ import annotations

import zlib
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._results import Diagnostics, Expectation, Solution, WeakError

# Okabe and Ito's colour-blind-safe palette, with a darker yellow.
_STYLES = {
    "gbm_tamed": ("#0072B2", "o"),
    "gbm": ("#56B4E9", "h"),
    "exp_tamed": ("#009E73", "s"),
    "semi_tamed_euler": ("#D55E00", "^"),
    "tamed_euler": ("#E69F00", "v"),
    "euler": ("#CC79A7", "D"),
    "implicit_euler": ("#8C7B00", "P"),
    "gbm_strang": ("#000000", "*"),
    "gbm_etd": ("#AA4499", "X"),
}
_SPARE_STYLES = [("#882255", "p"), ("#332288", "<"), ("#44AA99", ">"), ("#777777", "d")]
_GUIDE = "sdelib-guide"


def plot_style(scheme: str) -> dict[str, Any]:
    """A scheme's colour and marker, as keywords for Matplotlib.

    Examples
    --------
    >>> plot_style("gbm_tamed")["marker"]
    'o'
    """
    color, marker = _STYLES.get(scheme) or _SPARE_STYLES[zlib.crc32(scheme.encode()) % len(_SPARE_STYLES)]
    # Open squares let the circles of gbm_tamed show through, where the two curves coincide.
    hollow = {"markerfacecolor": "none", "markersize": 8} if marker == "s" else {"markersize": 5 + 3 * (marker == "*")}
    return {"color": color, "marker": marker, **hollow}


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    return ax


def _step_axes(ax: Axes | None, ylabel: str) -> Axes:
    ax = _axes(ax)
    ax.set_xscale("log", base=2)
    ax.set(yscale="log", xlabel=r"step $\Delta t$", ylabel=ylabel)
    return ax


def _sizes(values: Any) -> np.ndarray:
    """Absolute values for a logarithmic axis."""
    values = np.asarray(values, float)
    return np.where(np.isfinite(values) & (values != 0), abs(values), np.nan)


def _mark_diverged(ax: Axes, dt: np.ndarray, color: str) -> None:
    if dt.size:
        label = None if "diverged" in ax.get_legend_handles_labels()[1] else "diverged"
        ax.plot(
            dt,
            np.ones(dt.size),
            "x",
            color=color,
            transform=ax.get_xaxis_transform(),
            clip_on=False,
            label=label,
        )


def solution(result: Solution, ax: Axes | None) -> Axes:
    ax, color = _axes(ax), plot_style(result.scheme)["color"]
    if result.t is not None and result.x is not None:
        ax.plot(result.t, result.x[:20, :, 0].T, color=color, linewidth=0.8, alpha=0.6)
        ax.set(xlabel="time $t$", ylabel="$X_1(t)$")
    else:
        ax.hist(result.final[~result.diverged, 0], bins=50, color=color)
        ax.set(xlabel="$X_1(T)$", ylabel="paths")
    ax.set_title(result.scheme + f" ({result.diverged.sum()} paths diverged)" * bool(result.diverged.any()))
    return ax


def weak_error(result: WeakError, ax: Axes | None, label: str | None) -> Axes:
    ax, style, size = _step_axes(ax, "|weak error|"), plot_style(result.scheme), _sizes(result.error)
    ax.errorbar(result.dt, size, 1.96 * result.stderr, capsize=2, label=label or result.scheme, **style)
    _mark_diverged(ax, result.dt[result.diverged], style["color"])
    drawn = np.flatnonzero(np.isfinite(size))
    if drawn.size > 1 and not any(line.get_gid() == _GUIDE for line in ax.lines):
        p, dt = 2 if 1.75 < result.order < 2.5 else 1, result.dt[drawn]
        ax.plot(dt, size[drawn[-1]] / 2 * (dt / dt[-1]) ** p, ":", color="0.4", label=f"slope {p}", gid=_GUIDE)
    ax.legend()
    return ax


def expectation(result: Expectation, ax: Axes | None) -> Axes:
    ax, style = _step_axes(ax, "size"), plot_style(result.scheme)
    steps, mean, variance, stderr = np.reshape(
        [(x.steps, x.mean, x.variance, x.stderr) for x in result.levels], (-1, 4)
    ).T
    for values, line, label in (
        (mean, "-", "|mean|"),
        (variance**0.5, "--", "deviation"),
        (stderr, ":", "standard error"),
    ):
        ax.plot(steps, _sizes(values), linestyle=line, label=label, **style)
    ax.set(xlabel="steps of the level", title=f"{result.scheme}, {result.method}")
    ax.legend()
    return ax


def diagnostics(result: Diagnostics, ax: Axes | None) -> Axes:
    ax, style = _step_axes(ax, r"$\phi_{fine} - \phi_{coarse}$"), plot_style(result.scheme)
    above = slice(1 if len(result.levels) > 1 else 0, None)
    label = rf"{result.scheme}: |mean|, $\alpha$ = {result.alpha:.2f}"
    ax.errorbar(result.dt[above], _sizes(result.mean[above]), 1.96 * result.stderr[above], label=label, **style)
    label = rf"{result.scheme}: variance, $\beta$ = {result.beta:.2f}"
    ax.plot(result.dt[above], _sizes(result.variance[above]), linestyle="--", label=label, **style)
    _mark_diverged(ax, result.dt[result.diverged], style["color"])
    ax.legend()
    return ax
