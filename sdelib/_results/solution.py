"""The result of `solve`."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import plots
from .tables import exits, table


class Increments(np.ndarray):
    """The increments of a run that drew further numbers.

    They carry its seed, so that they replay it with no `rng` given.

    So do sums of them over longer steps, which are the same Brownian paths.
    """

    origin: tuple[int, int] | None = None
    """Their digest, and that seed."""

    @classmethod
    def of(cls, dW: np.ndarray, seed: int) -> Increments:
        marked = dW.view(cls)
        marked.origin = _digest(dW), seed
        return marked

    @staticmethod
    def seed_for(given: object, dW: np.ndarray) -> int:
        """The seed of the run that `given` came from, if it has that run's paths; or else the digest of `dW`."""
        digest = _digest(dW)
        origin = given.origin if isinstance(given, Increments) else None
        return origin[1] if origin and origin[0] == digest else digest

    def __array_finalize__(self, source: object) -> None:
        self.origin = getattr(source, "origin", None)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        if return_scalar or np.ndim(array) != 3 or array.dtype != float:
            return array[()] if return_scalar else np.asarray(array)
        return super().__array_wrap__(array, context, False)

    def __reduce_ex__(self, protocol: object) -> Any:
        return np.ndarray.view, (np.asarray(self), Increments), [self.origin], None, None, _restore


def _restore(dW: Increments, state: Any) -> None:
    """A pickle that holds a bare pair has a digest of all the numbers in it."""
    if isinstance(state, list):
        dW.origin = state[0]
    elif state[0] == _hashed(np.ascontiguousarray(dW)):
        dW.origin = _digest(np.asarray(dW)), state[1]


def _digest(dW: np.ndarray) -> int:
    """A digest of where the first path ends, in single precision, which the order of a sum hardly ever changes."""
    return _hashed(dW[0].sum(axis=0).astype(np.float32))


def _hashed(numbers: np.ndarray) -> int:
    return int.from_bytes(hashlib.sha1(numbers.data, usedforsecurity=False).digest()[:8])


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
        Path-steps, each path's until it stops.
    seed : int or None
        Pass it as ``rng`` to repeat the run. None if the increments were given, and were all that the run needed.
    tracked : array of shape (paths, len(track)), or None
        The quantities named in ``track``.
    dW : array of shape (paths, steps, m), or None
        The increments, with ``keep_noise``.
    not_exited : tuple of float
        For each tracked `exit_time`, the share of the paths that had not left by T.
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
    tracked: np.ndarray | None = None
    dW: np.ndarray | None = None
    not_exited: tuple[float, ...] = ()

    def plot(self, ax: plots.Axes | None = None) -> plots.Axes:
        """The first component: up to 20 paths if they were kept, and otherwise its histogram at T."""
        ax = plots.axes(ax)
        color = plots.plot_style(self.scheme)["color"]
        if self.t is not None and self.x is not None:
            ax.plot(self.t, self.x[:20, :, 0].T, color=color, linewidth=0.8, alpha=0.6)
            ax.set(xlabel="time $t$", ylabel="$X_1(t)$")
        else:
            ax.hist(self.final[~self.diverged, 0], bins=50, color=color)
            ax.set(xlabel="$X_1(T)$", ylabel="paths")
        ax.set_title(self.scheme + f" ({self.diverged.sum()} paths diverged)" * bool(self.diverged.any()))
        return ax

    def __repr__(self) -> str:
        paths, d = self.final.shape
        shown = dict[object, np.ndarray](enumerate(self.final[:, :8].T))
        if self.tracked is not None:
            shown |= {f"tracked[{k}]": values for k, values in enumerate(self.tracked.T)}
        with np.errstate(all="ignore"):
            rows = table(
                "component mean std min max",
                ((i, x.mean(), x.std(), x.min(), x.max()) for i, x in shown.items()),
            )
        head = (
            f"{paths:,} paths of {self.scheme}, {self.steps} steps, {self.diverged.sum():,} diverged, seed {self.seed}"
        )
        return "\n".join(
            [f"{head}. At T:", rows, *[f"... and {d - 8} more components"] * (d > 8), *exits(self.not_exited)]
        )
