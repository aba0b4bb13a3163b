"""Results as tables: printed, or for pandas."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pandas import DataFrame


def frame(data: dict[str, object] | list[dict[str, object]]) -> DataFrame:
    """Make a pandas table from columns by name, or from rows."""
    try:
        from pandas import DataFrame
    except ImportError:
        raise ImportError("to_frame needs pandas, which sdelib does not install. Run: pip install pandas") from None
    return DataFrame(data)


def table(header: str, rows: Iterable[Iterable[object]]) -> str:
    cells = [header.split(), *([f"{x:.4g}" if isinstance(x, float) else str(x) for x in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells)]
    return "\n".join("  ".join(cell.rjust(width) for cell, width in zip(row, widths)) for row in cells)


def errors_by_step(curve: Any, *lines: str) -> str:
    """The points of a weak or a strong error, any further `lines`, and then its order and how the run went."""
    errors = ["diverged" if bad else error for error, bad in zip(curve.error, curve.diverged)]
    rows = table(
        "steps dt error stderr order", zip(curve.steps, curve.dt, errors, curve.stderr, local(curve.local_orders))
    )
    order, stderr = curve.fit()
    stretch = curve._curve.stretch(curve.steps)
    fitted = f"no order, since {stretch}" if math.isnan(order) else f"order {order:.3f} +- {stderr:.3f} {stretch}"
    return "\n".join([rows, *lines, f"{fitted}; {summary(curve.converged, curve.cost, curve.seed)}", *remarks(curve)])


def local(orders: Iterable[float]) -> list[str]:
    return ["-" if math.isnan(order) else f"{order:.2f}" for order in orders]


def remarks(result: Any) -> list[str]:
    """What the error bars assume, what the exit times do, and then the notes."""
    once_in = float(f"{1 / result.rarest:.2g}") if result.rarest else 0
    rare = [f"An event rarer than 1 in {once_in:,.0f} may have been missed."] * bool(once_in)
    return [*rare, *exits(getattr(result, "not_exited", ())), *result.notes]


def exits(shares: Sequence[float]) -> list[str]:
    words = " and ".join(f"{100 * share:.3g}%" for share in shares)
    return [f"{words} of the paths had not left by the end, and have the exit time T."] * bool(shares)


def summary(converged: bool, cost: int, seed: int | tuple[int, ...]) -> str:
    seeds = f"{len(seed)} repeats" if isinstance(seed, tuple) else f"seed {seed}"
    return f"{'converged' if converged else 'NOT converged'}; {cost:.3g} path-steps; {seeds}"
