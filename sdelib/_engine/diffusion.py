"""The whole noise coefficient sigma = B y + g, and what follows from its derivative."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._compiler.python.capture import Captured
from .._compiler.tracing.sparse import Sparse
from .._equation.bounds import Box
from .._equation.sde import SDE


class Diffusion:
    """Its methods take probes, and record their work."""

    def __init__(self, sde: SDE, g: Captured | None, box: Box | None) -> None:
        self.sde, self.g, self.box = sde, g, box

    def _sigma(self, t: Any, y: Any) -> Any:
        """Of shape (d, m); but for diagonal noise only the diagonal, as a column."""
        columns = [y.trace.linear(B, y) for B in self.sde._B]
        linear = np.stack(columns, axis=1) if columns else y.trace.leaf("zero", (self.sde.d, self.sde.m))
        return linear + self.g(t, y).reshape(linear.shape) if self.g else linear

    def matrix(self, t: Any, y: Any) -> Sparse:
        """Entry (a, i) says how Brownian motion i moves component a."""
        sigma = Sparse.of(self._sigma(t, y))
        return sigma._replace(shape=(self.sde.d,) * 2, columns=sigma.rows) if self.sde.noise == "diagonal" else sigma

    def jacobian(self, f: Captured, t: Any, y: Any) -> Sparse:
        """If it must come from differences, they are in proportion to how far the noise takes each component."""
        return f.jacobian(t, y, lambda: abs(self._sigma(t, y)).sum(axis=1) * math.sqrt(self.sde.T))

    def Bg(self, g: Any) -> Any:
        """The sum of C_ij B_i g_j, for a value of g."""
        sde, trace, g = self.sde, g.trace, g.reshape(self.sde.d, -1)
        g = g @ sde._C if sde._C is not None and sde.noise == "general" else g
        return sum((trace.linear(B, g[:, i]) for i, B in enumerate(sde._B)), trace.leaf("zero", (sde.d,)))

    def Dg(self, t: Any, y: Any, v: Any) -> Any:
        assert self.g
        return self.jacobian(self.g, t, y).times(v).reshape(self.g.shape)

    def Dg_sigma(self, t: Any, y: Any) -> Any:
        """The sum of C_ij Dg_i sigma_j."""
        assert self.g
        sde, J, sigma = self.sde, self.jacobian(self.g, t, y), self._sigma(t, y)
        if sde.noise != "diagonal":
            covariance = sigma if sde._C is None else sigma @ sde._C
            terms = J.holding(J.values * covariance[J.columns, J.rows % sde.m])
            return terms.row_sums().reshape(sde.d, sde.m).sum(axis=1)
        weights = (J.rows == J.columns) * 1.0 if sde._C is None else sde._C[J.rows, J.columns]
        return J.holding(J.values * weights).only(weights != 0).times(sigma[:, 0])

    def correction(self, t: Any, y: Any) -> Any:
        """What g adds to the drift when a Stratonovich equation takes Itô's form."""
        assert self.g
        return (self.Dg_sigma(t, self.box.off_the_walls(y) if self.box else y) + self.Bg(self.g(t, y))) / 2
