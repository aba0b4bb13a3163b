"""The result of `solve`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from . import plots
from .tables import table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The result of `solve`.

    Attributes
    ----------
    final : array of shape (paths, d)
        The states at T.
    diverged : array of shape (paths,)
        Which of them are not finite.
    t, x : arrays of shapes (times,) and (paths, times, d), or None
        The states kept by ``save_every``.
    cost : int
        Path-steps.
    seed : int or None
        Pass it as ``rng`` to repeat the run. None if the increments were given.
    """

    final: np.ndarray
    diverged: np.ndarray
    t: np.ndarray | None
    x: np.ndarray | None
    scheme: str
    steps: int
    dt: float
    cost: int
    seed: int | None

    def plot(self, ax: Axes | None = None) -> Axes:
        """The first component: up to 20 paths if they were kept, and otherwise its histogram at T."""
        ax, color = plots.axes(ax), plots.plot_style(self.scheme)["color"]
        if self.t is not None and self.x is not None:
            ax.plot(self.t, self.x[:20, :, 0].T, color=color, linewidth=0.8, alpha=0.6)
            ax.set(xlabel="time $t$", ylabel="$X_1(t)$")
        else:
            ax.hist(self.final[~self.diverged, 0], bins=50, color=color)
            ax.set(xlabel="$X_1(T)$", ylabel="paths")
        ax.set_title(self.scheme + f" ({self.diverged.sum()} paths diverged)" * bool(self.diverged.any()))
        return ax

    def __repr__(self) -> str:
        (paths, d), shown = self.final.shape, self.final[:, :8].T
        with np.errstate(all="ignore"):
            rows = table(
                "component mean std min max",
                ((i, x.mean(), x.std(), x.min(), x.max()) for i, x in enumerate(shown)),
            )
        return (
            f"{paths:,} paths of {self.scheme}, {self.steps} steps, {self.diverged.sum():,} diverged, "
            f"seed {self.seed}. At T:\n{rows}" + f"\n... and {d - 8} more components" * (d > 8)
        )
