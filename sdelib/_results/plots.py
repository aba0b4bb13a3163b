"""What all plots share. Matplotlib is imported only when one is drawn."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._schemes.scheme import Scheme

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
    "gbm_walls": ("#555555", "8"),
    "milstein": ("#661100", "<"),
    "gbm_milstein": ("#117733", ">"),
}
# Most are from Paul Tol's palettes. The two counts have no common factor, so 63 further schemes all differ.
_SPARE_COLORS = "#882255", "#332288", "#44AA99", "#EE3377", "#999933", "#994F00", "#33BBEE", "#999999", "#CC3311"
_SPARE_MARKERS = "p", "d", "H", (4, 1, 0), (6, 1, 0), (3, 1, 0), (4, 1, 45)
_others: dict[str, int] = {}
"""The place of each further scheme, in the order in which they were first drawn."""
_GUIDE, FIT = "sdelib-guide", "sdelib-fit"


def plot_style(scheme: str | Scheme, *, line: bool = False, label: bool = False) -> dict[str, Any]:
    """A scheme's colour and marker, as keywords for Matplotlib.

    Each name that is not built in takes the next spare style, and keeps it for as long as the process runs.

    With `line`, they also set the line, so that `gbm_tamed` and `exp_tamed` both show where they coincide: the first
    is drawn on top, and the second as a broad, pale band. With `label`, they put the name in the legend, as typed.

    Examples
    --------
    >>> plot_style("gbm_tamed")["marker"]
    'o'
    """
    scheme = scheme if isinstance(scheme, str) else scheme.name
    place = 0 if scheme in _STYLES else _others.setdefault(scheme, len(_others))
    spare = _SPARE_COLORS[place % len(_SPARE_COLORS)], _SPARE_MARKERS[place % len(_SPARE_MARKERS)]
    color, marker = _STYLES.get(scheme, spare)
    small = marker in ("*", "s") or isinstance(marker, tuple)
    style: dict[str, Any] = {"color": color, "marker": marker, "markersize": 5 + 3 * small}
    if marker == "s":  # Open squares let the circles of gbm_tamed show through.
        style["markerfacecolor"] = "none"
    if line and scheme == "exp_tamed":
        style |= {"color": f"{color}59", "markeredgecolor": color, "linewidth": 5, "zorder": 1.8}
    if line and scheme == "gbm_tamed":
        style["zorder"] = 2.5
    return style | {"label": as_typed(scheme)} if label else style


def as_typed(name: str) -> str:
    """Matplotlib takes dollars for mathematics."""
    return _listed(name.replace("$", r"\$"))


def _listed(label: str) -> str:
    """A legend leaves out a label that begins with an underscore."""
    return "\N{ZERO WIDTH SPACE}" * label.startswith("_") + label


def restyled(scheme: str, own: Mapping[str, Any], line: bool = True) -> dict[str, Any]:
    """The scheme's style under the user's `own`. Their label may hold mathematics, unless it is the scheme's name."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    own = normalize_kwargs({key: value for key, value in own.items() if value is not None}, Line2D)
    style = plot_style(scheme, line=line and "color" not in own) | own
    if "label" in own:
        style["label"] = as_typed(scheme) if own["label"] == scheme else _listed(str(own["label"]))
    return style


def errors(ax: Axes, result: Any, half_width: np.ndarray, style: dict[str, Any]) -> None:
    """The points of a weak or a strong error with their bars, and those that diverged on the top edge."""
    color = style.get("markeredgecolor", style["color"])
    ax.errorbar(result.dt, sizes(result.error), half_width, **dict(ecolor=color, elinewidth=1, capsize=2) | style)
    mark_diverged(ax, result.dt[result.diverged], color)


def fit(ax: Axes, dt: np.ndarray, fitted: np.ndarray) -> None:
    """A thin dashed line over the points that a fit has used."""
    if (used := np.isfinite(fitted)).any():
        ax.plot(dt[used], abs(fitted[used]), "--", color="0.1", linewidth=0.8, zorder=3, gid=FIT)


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


def sizes(values: ArrayLike) -> np.ndarray:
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
