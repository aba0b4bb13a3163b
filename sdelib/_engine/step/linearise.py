"""How fast F acts, and whether a Jacobian stays close to F's own.

All of it comes from differences of F, each in proportion to its component's size on some pilot paths.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse

from ..._compiler.tracing.derivatives import finite
from ..._equation.ito import ItoForm
from ..sizes import LARGE

OnRows = Callable[[np.ndarray], np.ndarray]
"""A function of rows that each hold a state and then a time."""


class Visited(NamedTuple):
    """Finite states, each followed by its time, and the typical size of each component."""

    points: np.ndarray
    scale: np.ndarray

    @classmethod
    def of(cls, states: np.ndarray, times: np.ndarray) -> Self:
        """Gather the finite ones among `states` of shape (paths, times, d)."""
        points = np.column_stack([states.reshape(-1, states.shape[-1]), np.tile(times, len(states))])
        points = points[np.isfinite(points).all(axis=1)]
        return cls(points, abs(points[:, :-1]).sum(axis=0) / max(len(points), 1))


def rates(F: OnRows, visited: Visited) -> np.ndarray:
    """The largest size of an eigenvalue of F's Jacobian at each point, from the growth of its powers."""
    points, scale = visited
    direction = np.random.default_rng(0).normal(size=(len(points), len(scale)))
    base = F(points)
    logarithms = []
    with np.errstate(all="ignore"):
        for _ in range(12):
            moved = points.copy()
            moved[:, :-1] += 1e-4 * scale * direction
            direction = finite((F(moved) - base) / (1e-4 * scale))
            growth = abs(direction).max(axis=1)
            direction /= np.where(growth, growth, 1)[:, None]
            logarithms.append(np.log(growth))
    return np.exp(np.mean(logarithms[6:], axis=0))


def _noise_at_start(equation: ItoForm) -> np.ndarray:
    g = equation.g(0.0, equation.x0.copy()) if equation.g else np.zeros(equation.d)
    return abs(g.reshape(equation.d, -1)).sum(axis=1)


def at_start(F: OnRows, equation: ItoForm) -> Visited:
    """x0, with a first guess at the sizes of the components."""
    point = np.append(equation.x0, 0.0)[None]
    slope = equation.A @ equation.x0
    if equation.d > LARGE:  # Beside a kink in x0 a fine grid moves very fast, but only until its diagonal stops it.
        slope = slope / np.maximum(1, -equation.A.diagonal() * equation.T)
    travel = abs(slope + F(point)[0]) * equation.T + _noise_at_start(equation) * np.sqrt(equation.T)
    scale = abs(equation.x0) + 1e-3 * finite(travel)
    return Visited(point, np.where(scale, scale, scale.max() or 1))


class Beginning:
    """A `Start`, for the choice of an operator."""

    def __init__(self, equation: ItoForm, F: Callable[[], OnRows | None]) -> None:
        self._equation, self._F, self.x0, self.T = equation, F, equation.x0, equation.T

    def noise(self) -> np.ndarray:
        return _noise_at_start(self._equation)

    @np.errstate(all="ignore")
    def change_of_F(self, nudge: np.ndarray) -> np.ndarray:
        F = self._F()
        points = np.column_stack([[self.x0, self.x0 + nudge], [0.0, 0.0]])
        return np.diff(F(points), axis=0)[0] if F else np.zeros_like(nudge)


def holds(J: scipy.sparse.csr_array, F: OnRows, visited: Visited, slack: float) -> bool:
    """Whether each row of J is near F's own at every point, up to the rate `slack`.

    A row that is too fast would freeze its component. Dropping such rows alone would lose F's invariants.
    """
    points, scale = visited
    direction = scale * np.random.default_rng(0).choice([-1.0, 1.0], size=(len(points), len(scale)))
    moved = points.copy()
    moved[:, :-1] += 1e-4 * direction
    with np.errstate(all="ignore"):
        error = abs((F(moved) - F(points)) / 1e-4 - direction @ J.T)
        size = abs(J) @ scale
    fast = size > slack * scale
    return bool(fast.any() and (error <= size / 4 + slack * scale)[:, fast].all())
