"""The book's figures: panels, labels and marks, and the table of fits that goes with curves against the step."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

import sdelib

from .page import table
from .paper import LABELS
from .prose import plus_minus
from .summaries import Curve, constant, on_scale


def panels(rows: int = 1, columns: int = 1, height: float = 3.3, **options: Any) -> Any:
    """The axes of a new figure in the book's style, as a flat array, or alone if there is one."""
    from matplotlib import pyplot

    pyplot.rcParams.update(
        {
            "figure.dpi": 130,
            "figure.constrained_layout.hspace": 0.09,
            "font.size": 10,
            "axes.titlesize": 10.5,
            "axes.titlepad": 10,
            "legend.fontsize": 9,
            "legend.frameon": False,
            "axes.grid": True,
            "grid.alpha": 0.25,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "lines.linewidth": 1.3,
        }
    )
    size = (8.2 if columns > 1 else 6.2, height * rows)
    axes = pyplot.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False, **options)[1].ravel()
    for ax in axes:
        ax.tick_params(labelbottom=True)
    return axes if axes.size > 1 else axes[0]


def shared_legend(axes: Any, columns: int = 3) -> None:
    """One legend under the figure, in place of one in each panel."""
    entries: dict[str, Any] = {}
    for ax in (axes := np.atleast_1d(axes)):
        handles, labels = ax.get_legend_handles_labels()
        entries |= zip(labels, handles)
        if ax.get_legend():
            ax.get_legend().remove()
    order = sorted(entries, key=lambda label: label.startswith(("slope", "diverged", "explicit")))
    axes[0].figure.legend([entries[label] for label in order], order, loc="outside lower center", ncols=columns)


def labelled(curves: list[sdelib.WeakError]) -> dict[str, sdelib.WeakError]:
    """With the paper's names beside ours, and with the points that are far off the scale marked as diverged."""
    return {LABELS.get(curve.scheme, curve.scheme): on_scale(curve) for curve in curves}


def step_axes(ax: Any, ylabel: str = "|weak error|", title: str = "") -> None:
    ax.set_xscale("log", base=2)
    ax.set(yscale="log", xlabel=r"step $\Delta t$", ylabel=ylabel, title=title)


def mark_diverged(ax: Any, x: Any, scheme: str) -> None:
    if len(x):
        color = sdelib.plot_style(scheme)["color"]
        ax.plot(
            x, np.ones(len(x)), "x", color=color, transform=ax.get_xaxis_transform(), clip_on=False, label="diverged"
        )


def guide(ax: Any, dt: Any, size: float, order: int = 1) -> None:
    """A reference slope that passes a factor two below `size` at the smallest step."""
    dt = np.asarray(dt)
    ax.plot(
        dt,
        size / 2 * (dt / dt.min()) ** order,
        ":" if order == 1 else "-.",
        color="0.45",
        linewidth=1,
        label=f"slope {order}",
    )


def mark_limit(ax: Any, limit: float) -> None:
    ax.axvline(limit, color="0.3", linestyle="--", linewidth=1, label=r"explicit limit $2/|\lambda_{max}(A)|$")


def order_table(figure: dict[str, list[Curve]]) -> None:
    table(
        ["Panel", "Scheme", "Order, 4 smallest steps", "Order, all steps", "Error / Δt", "Path-steps"],
        (
            [
                re.sub(r"(?<=\)).*|,.*", "", title).replace(" ", "\xa0"),
                f"`{c['scheme']}`",
                plus_minus(*c["order"]),
                plus_minus(*c["order_all"]),
                constant(c),
                c["cost"],
            ]
            for title, curves in figure.items()
            for c in curves
        ),
        folded="The fitted orders and error constants",
    )
