"""The book's labels, marks and tables for curves against the step."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

import sdelib

from .page import plus_minus, table
from .paper import LABELS
from .summaries import Curve, constant, on_scale


def labelled(curves: list[sdelib.WeakError]) -> dict[str, sdelib.WeakError]:
    """With the paper's names beside ours, and with the points that are far off the scale marked as diverged."""
    return {LABELS.get(curve.scheme, curve.scheme): on_scale(curve) for curve in curves}


def step_axes(ax: Any, ylabel: str = "|weak error|", title: str = "") -> None:
    ax.set_xscale("log", base=2)
    ax.set(yscale="log", xlabel=r"step $\Delta t$", ylabel=ylabel)
    ax.set_title(title, pad=10)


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
    )
