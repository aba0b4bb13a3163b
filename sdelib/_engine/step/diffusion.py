"""The whole noise coefficient sigma = B y + g, and what follows from its derivative."""

import math
from collections.abc import Callable

import numpy as np

from ..._compiler.python.capture import Captured
from ..._compiler.tracing.probe import Traced
from ..._compiler.tracing.sparse import Sparse
from ..._equation.bounds import Box
from ..._equation.ito import ItoForm

_NUDGE = 1e-6
"""A move by this share of the noise over T. It crosses a jump that has been located, and hardly changes a smooth g."""


class Diffusion:
    """The noise coefficient. Its methods take a time and a state as probes, and record their work in the trace."""

    def __init__(self, equation: ItoForm, g: Captured | None, box: Box | None) -> None:
        self.equation, self.g, self.box = equation, g, box

    def _sigma(self, t: Traced, y: Traced, g: Callable[..., Traced] | None = None) -> Traced:
        """B y + g, of shape (d, m); but for diagonal noise only the diagonal, as a column."""
        columns = [y.trace.linear(B, y) for B in self.equation.B]
        linear = np.stack(columns, axis=1) if columns else y.trace.leaf("zero", (self.equation.d, self.equation.m))
        return linear + (g or self.g)(t, y).reshape(linear.shape) if self.g else linear

    def matrix(self, t: Traced, y: Traced, g: Callable[..., Traced] | None = None) -> Sparse:
        """The diffusion matrix, whose entry (a, i) says how Brownian motion i moves component a.

        Another `g` may stand for the equation's.
        """
        sigma = Sparse.of(self._sigma(t, y, g))
        if self.equation.noise == "diagonal":
            return sigma._replace(shape=(self.equation.d,) * 2, columns=sigma.rows)
        return sigma

    def _numbers(self, t: float, x: np.ndarray) -> np.ndarray:
        """The same as `_sigma`, but of numbers and not probes."""
        equation = self.equation
        sigma = np.transpose([B @ x for B in equation.B]) if equation.B else np.zeros((equation.d, equation.m))
        return sigma + self.g.value(t, x).reshape(sigma.shape) if self.g else sigma

    @np.errstate(all="ignore")
    def strength(self, t: float, x: np.ndarray) -> np.ndarray:
        """The standard deviation that the noise gives each component in unit time. It takes numbers, not probes."""
        equation = self.equation
        sigma = self._numbers(t, x)
        shared = sigma @ equation.C if equation.C is not None and equation.noise == "general" else sigma
        return np.sqrt(abs((shared * sigma).sum(axis=1)))

    def crosses(self, t: float, sides: np.ndarray) -> bool:
        """Whether a Brownian motion moves the state across a jump in its own coefficient, between these two states."""
        equation = self.equation
        one, other = (self._numbers(t, x) for x in sides)
        sigma = np.where(abs(one) > abs(other), one, other)
        diagonal = equation.noise == "diagonal"
        root = math.sqrt(equation.T)
        moves = np.diag(sigma[:, 0]) if diagonal else sigma
        moves = _NUDGE * root * (moves if equation.C is None else moves @ equation.C)
        for row, column in np.argwhere(abs(one - other) > math.sqrt(_NUDGE) * abs(sigma)):
            move = moves[:, row if diagonal else column]
            change = self._numbers(t, sides[0] + move) - self._numbers(t, sides[0] - move)
            if abs(change[row, column]) > abs(one - other)[row, column] / 2:
                return True
        return False

    def jacobian(self, f: Captured, t: Traced, y: Traced) -> Sparse:
        """f's Jacobian. If it needs differences, they are in proportion to how far the noise takes each component."""
        return f.jacobian(t, y, lambda: abs(self._sigma(t, y)).sum(axis=1) * math.sqrt(self.equation.T))

    def Bg(self, g: Traced) -> Traced:
        """The sum of C_ij B_i g_j, for a value of g."""
        equation = self.equation
        trace = g.trace
        g = g.reshape(equation.d, -1)
        g = g @ equation.C if equation.C is not None and equation.noise == "general" else g
        return sum((trace.linear(B, g[:, i]) for i, B in enumerate(equation.B)), trace.leaf("zero", (equation.d,)))

    def Dg(self, t: Traced, y: Traced, v: Traced) -> Traced:
        assert self.g
        return self.jacobian(self.g, t, y).times(v).reshape(self.g.shape)

    def Dg_sigma(self, t: Traced, y: Traced) -> Traced:
        """The sum of C_ij Dg_i sigma_j."""
        assert self.g
        equation = self.equation
        J = self.jacobian(self.g, t, y)
        sigma = self._sigma(t, y)
        if equation.noise != "diagonal":
            covariance = sigma if equation.C is None else sigma @ equation.C
            products = J.holding(J.values * covariance[J.columns, J.rows % equation.m])
            return products.row_sums().reshape(equation.d, equation.m).sum(axis=1)
        weights = (J.rows == J.columns) * 1.0 if equation.C is None else equation.C[J.rows, J.columns]
        return J.holding(J.values * weights).only(weights != 0).times(sigma[:, 0])

    def correction(self, t: Traced, y: Traced) -> Traced:
        """What g adds to the drift when a Stratonovich equation takes Itô's form."""
        assert self.g
        return (self.Dg_sigma(t, self.box.off_the_walls(y) if self.box else y) + self.Bg(self.g(t, y))) / 2
