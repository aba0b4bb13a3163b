"""The result of `strong_error`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from . import plots
from .fit import Curve, Fitted
from .saving import Saveable
from .tables import errors_by_step


@dataclass(frozen=True, eq=False, repr=False)
class StrongError(Fitted, Saveable):
    """The result of `strong_error`.

    Attributes
    ----------
    steps, dt, error, stderr, diverged : arrays
        For each point. `error` is the root-mean-square distance from the reference at T, or NaN where `diverged`.
    reference, reference_steps : str, int
        The scheme and the steps that the errors are measured against.
    resolution : float
        Errors below this are taken for rounding.
    paths : int
        For each point, at the least.
    cost : int
        Path-steps.
    converged : bool
        Whether all paths were run, none diverged, and the standard errors can be trusted.
    seed : int
        Pass it as ``rng`` to repeat the run.
    rarest : float
        An event with a smaller probability may have been missed, and be absent from the standard errors.
    notes : tuple of str
        Reasons to doubt the errors or their order.
    """

    scheme: str
    reference: str
    steps: np.ndarray
    dt: np.ndarray
    reference_steps: int
    error: np.ndarray
    stderr: np.ndarray
    resolution: float
    diverged: np.ndarray
    paths: int
    cost: int
    converged: bool
    seed: int
    rarest: float = 0.0
    notes: tuple[str, ...] = ()

    _kind = "strong_error"

    @property
    def _curve(self) -> Curve:
        return Curve(self.dt, self.error, np.diag(np.nan_to_num(self.stderr) ** 2), 0.0, self.resolution, signed=False)

    def plot(self, ax: plots.Axes | None = None, *, label: str | None = None, **style: object) -> plots.Axes:
        """The error against the step, with 95% intervals. `style` is for Matplotlib, and overrides `plot_style`."""
        ax = plots.step_axes(ax, "root-mean-square error")
        style = plots.restyled(self.scheme, style | {"label": label})
        style.setdefault("label", f"{plots.as_typed(self.scheme)}: order {self.order:.2f}")
        plots.errors(ax, self, 1.96 * self.stderr, style)
        ax.legend()
        return ax

    def __repr__(self) -> str:
        return (
            f"Strong error of {self.scheme} against {self.reference} with {self.reference_steps} steps, "
            f"on {self.paths:,} paths\n{errors_by_step(self)}"
        )
