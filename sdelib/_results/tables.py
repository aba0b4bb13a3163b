"""How results print."""

from collections.abc import Iterable
from typing import Any


def table(header: str, rows: Iterable[Iterable[Any]]) -> str:
    cells = [header.split(), *([f"{x:.4g}" if isinstance(x, float) else str(x) for x in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells)]
    return "\n".join("  ".join(cell.rjust(width) for cell, width in zip(row, widths)) for row in cells)


def errors_by_step(curve: Any) -> str:
    """The points of a weak or a strong error, and then its order and how the run went."""
    errors = ["diverged" if bad else error for error, bad in zip(curve.error, curve.diverged)]
    rows = table("steps dt error stderr", zip(curve.steps, curve.dt, errors, curve.stderr))
    run = summary(curve.converged, curve.cost, curve.seed)
    return "\n".join([rows, f"order {curve.order:.3f} +- {curve.order_stderr:.3f}; {run}", *remarks(curve)])


def remarks(result: Any) -> list[str]:
    """What the error bars assume, and then the notes."""
    if not result.rarest:
        return list(result.notes)
    return [f"An event rarer than 1 in {float(f'{1 / result.rarest:.2g}'):,.0f} may have been missed.", *result.notes]


def summary(converged: bool, cost: int, seed: int | tuple[int, ...]) -> str:
    seeds = f"{len(seed)} repeats" if isinstance(seed, tuple) else f"seed {seed}"
    return f"{'converged' if converged else 'NOT converged'}; {cost:.3g} path-steps; {seeds}"
