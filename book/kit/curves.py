"""Marks that several figures share, and the table of fits that goes with curves against the step."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

import sdelib

from .page import table
from .prose import fraction, listed, plus_minus, verbatim
from .summaries import Curve, constant, error_ratio, shown_order


def step_axes(ax: Any, ylabel: str = "|weak error|", title: str = "") -> None:
    ax.set_xscale("log", base=2)
    ax.set(yscale="log", xlabel=r"step $\Delta t$", ylabel=ylabel, title=title)


def mark_diverged(ax: Any, x: Any, scheme: str | sdelib.Scheme) -> None:
    """Crosses on the top edge."""
    if len(x):
        color, edge = sdelib.plot_style(scheme)["color"], ax.get_xaxis_transform()
        ax.plot(x, np.ones(len(x)), "x", color=color, transform=edge, clip_on=False, label="diverged")


def guide(ax: Any, dt: Any, size: float, order: int = 1) -> None:
    """A reference slope that passes a factor two below `size` at the smallest step."""
    line = size / 2 * (np.asarray(dt) / min(dt)) ** order
    ax.plot(dt, line, ":" if order == 1 else "-.", color="0.45", linewidth=1, label=f"slope {order}")


def plot_errors(dt: np.ndarray, curves: dict[str, tuple[np.ndarray, np.ndarray]]) -> None:
    """Draw each curve's errors and standard errors against the step. book/live/kit.py does the same in a browser."""
    import matplotlib.pyplot as plt  # Here, since the builder imports the kit too, and draws nothing.

    _, ax = plt.subplots(figsize=(6.2, 4.2), layout="constrained")
    step_axes(ax)
    for name, (error, stderr) in curves.items():
        ax.errorbar(dt, abs(error), 1.96 * stderr, **sdelib.plot_style(name, label=True))
        mark_diverged(ax, dt[~np.isfinite(error)], name)
    guide(ax, dt, np.nanmin([abs(error[-1]) for error, _ in curves.values()]))
    ax.legend()
    plt.show()


def compared(curves: list[Curve]) -> str:
    """A sentence that sets each scheme's error constant against the first one's, with its standard error."""
    first, *others = (curve["scheme"] for curve in curves)

    def told(name: str) -> str:
        ratio, stderr = error_ratio(curves, name, first)
        size = plus_minus(ratio, stderr) if np.isfinite(ratio + stderr) else "unknown"
        return f"{size} for {verbatim(name)}"

    start = f"As a multiple of that of {verbatim(first)}, the error constant is"
    return f"{start} {listed(map(told, others))}." if others else ""


def reference_note(curves: list[Curve]) -> str:
    """Which reference steps the curves have, and how the fits allow for them."""
    steps = listed(fraction(1 / n) for n in sorted({curve["reference_steps"] for curve in curves}))
    kinds = {curve["self_reference"] for curve in curves}
    own = (
        r"Where a scheme is its own reference, the dashed fit is $C(\Delta t^p - \Delta t_R^p)$, and the error "
        r"constant is the last error over $\Delta t - \Delta t_R$."
    )
    other = (
        r"Against another reference, the dashed fit is $C \Delta t^p$ less that reference's measured error, and the "
        r"error constant is the last error, with the reference's added back, over $\Delta t$."
    )
    return (
        rf"The reference step $\Delta t_R$ is {steps.replace(' and ', ' or ')}. A measured error lacks the reference's "
        f"own, so near that step a curve is steeper than its order $p$. {own * (True in kinds)} "
        f"{other * (False in kinds)} Each ± is one standard error."
    )


def order_table(figure: dict[str, list[Curve]], judged: bool = True) -> None:
    """On a page that is `judged`, it also has the fits to the four smallest steps, which verdicts use."""
    rows = [
        {
            "Panel": re.sub(r"(?<=\)).*|,.*", "", title).replace(" ", "\xa0"),
            "Scheme": verbatim(curve["scheme"]),
            "Reference step": fraction(1 / curve["reference_steps"]),
            "Order, as drawn": shown_order(curve["order_drawn"], curve["fitted_steps"]),
            **({"Order at the four smallest steps": plus_minus(*curve["order"])} if judged else {}),
            "Error constant": constant(curve),
            "Path-steps": curve["cost"],
        }
        for title, curves in figure.items()
        for curve in curves
    ]
    table(rows[0], (row.values() for row in rows), folded="The orders and the error constants")
