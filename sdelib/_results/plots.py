"""What all plots share. Matplotlib is imported only when one is drawn."""

from __future__ import annotations

import zlib
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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
    "milstein": ("#661100", "<"),
    "gbm_milstein": ("#117733", ">"),
}
_SPARE_STYLES = [("#882255", "p"), ("#332288", "<"), ("#44AA99", ">"), ("#777777", "d")]
_GUIDE = "sdelib-guide"


def plot_style(scheme: str, *, line: bool = False) -> dict[str, Any]:
    """A scheme's colour and marker, as keywords for Matplotlib.

    With `line`, they also set the line, so that `gbm_tamed` and `exp_tamed` both show where they coincide: the first
    is drawn on top, and the second as a broad, pale band.

    Examples
    --------
    >>> plot_style("gbm_tamed")["marker"]
    'o'
    """
    color, marker = _STYLES.get(scheme) or _SPARE_STYLES[zlib.crc32(scheme.encode()) % len(_SPARE_STYLES)]
    style = {"color": color, "marker": marker, "markersize": 5 + 3 * (marker in "*s")}
    if marker == "s":  # Open squares let the circles of gbm_tamed show through.
        style["markerfacecolor"] = "none"
    if line and scheme == "exp_tamed":
        style |= {"color": f"{color}59", "markeredgecolor": color, "linewidth": 5, "zorder": 1.8}
    if line and scheme == "gbm_tamed":
        style["zorder"] = 2.5
    return style


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    return ax


def step_axes(ax: Axes | None, ylabel: str) -> Axes:
    ax = axes(ax)
    ax.set_xscale("log", base=2)
    ax.set(yscale="log", xlabel=r"step $\Delta t$", ylabel=ylabel)
    return ax


def sizes(values: Any) -> np.ndarray:
    """Absolute values for a logarithmic axis."""
    values = np.asarray(values, float)
    return np.where(np.isfinite(values) & (values != 0), abs(values), np.nan)


def mark_diverged(ax: Axes, dt: np.ndarray, color: str) -> None:
    if dt.size:
        label = None if "diverged" in ax.get_legend_handles_labels()[1] else "diverged"
        ax.plot(dt, np.ones(dt.size), "x", color=color, transform=ax.get_xaxis_transform(), clip_on=False, label=label)


def guide(ax: Axes, dt: np.ndarray, size: np.ndarray, order: int) -> None:
    """A reference slope a factor two below the last point of a curve, unless the axes have one."""
    drawn = np.flatnonzero(np.isfinite(size))
    if drawn.size > 1 and not any(line.get_gid() == _GUIDE for line in ax.lines):
        dt = dt[drawn]
        ax.plot(dt, size[drawn[-1]] / 2 * (dt / dt[-1]) ** order, ":", color="0.4", label=f"slope {order}", gid=_GUIDE)
