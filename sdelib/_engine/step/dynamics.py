"""An equation's F and g as they behave during one call, and what follows from them before any path is run."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import scipy.sparse

from ..._compiler.graph import fingerprint
from ..._compiler.python.capture import Captured
from ..._compiler.python.recorded import Recorded
from ..._compiler.writing.program import Program
from ..._equation.attempts import current
from ..._equation.bounds import Box
from ..._equation.coefficient import Coefficient
from ..._equation.correlation import square_root
from ..._equation.ito import ItoForm
from ..linear import Operator, one_thread, operator_of
from . import linearise
from .additive import Additive
from .cache import Result, remembered
from .diffusion import Diffusion


class Dynamics:
    """Made anew for each call, because the globals that F and g read may have changed."""

    def __init__(self, equation: ItoForm) -> None:
        self.equation, self.attempt = equation, current()
        self.box = self.box_for(equation.F, equation.g)
        capture = functools.partial(self.attempt.capture, equation=equation, box=self.box)
        self.given_F, self.g = (capture(f) if f else None for f in (equation.F, equation.g))
        self.compiled = all(f.compiled for f in (self.given_F, self.g) if f)
        self.diffusion = Diffusion(equation, self.g, self.box)
        self.F = self._corrected(self.given_F)
        """That of the Itô form, with all of Stratonovich's correction."""

        walls = self.box and (self.box.walls, self.box.mirrors)
        arrays = fingerprint((equation.A, equation.B, equation.C, walls))
        self._key = equation.T, equation.noise, equation.m, arrays, self.F and self.F.key, self.g and self.g.key
        self._key_of_start = fingerprint((equation.x0, equation.starts and equation.starts.examples))
        self._for_this_call: dict[Hashable, Any] = {}

    def box_for(self, *functions: Coefficient | None, x0: np.ndarray | None = None) -> Box | None:
        """The bounds, with a mirror at each wall on which one of the functions fails. They are tried beside `x0`."""
        at_start = [functools.partial(f.on_path, 0.0) for f in functions if f]
        box, x0 = self.equation.box, self.equation.x0 if x0 is None else x0
        return box and box.widened(x0.size - self.equation.d).suited_to(at_start, x0)

    def _corrected(self, F: Captured | None) -> Recorded | None:
        equation, g, correction = self.equation, self.g, self.diffusion.correction
        if not (g and equation.F_lacks_correction) or g.constant and not equation.has_B:
            return F
        return Recorded((lambda t, x: F(t, x) + correction(t, x)) if F else correction, equation.d, g.inside)

    def remember(self, what: Hashable, build: Callable[[], Result], from_x0: bool = True, share: bool = True) -> Result:
        """Build something once. Later calls `share` it if they have this equation, and `from_x0` this start.

        Nothing is shared if F or g runs in Python, since it may behave otherwise in the next call.
        """
        if share and self.compiled:
            return remembered((self._key, what, from_x0 and self._key_of_start), build)
        if what not in self._for_this_call:
            self._for_this_call[what] = build()
        return self._for_this_call[what]

    @functools.cached_property
    def A(self) -> Operator:
        return self.remember("A", lambda: operator_of(self.equation.A), from_x0=False)

    @functools.cached_property
    def root(self) -> scipy.sparse.csr_array | None:
        """The square root of the correlation matrix, if there is one."""
        if (C := self.equation.C) is None:
            return None
        with one_thread():
            return remembered(("root", fingerprint(C)), lambda: scipy.sparse.csr_array(square_root(C)))

    @functools.cached_property
    def additive(self) -> Additive | None:
        find = functools.partial(Additive.of, self.equation, self.g, self.attempt.may_presume)
        return self.remember("additive", find, from_x0=False)

    @functools.cached_property
    def F_at(self) -> Program:
        """F on numbers: from rows that each hold a state and then a time."""
        assert self.F
        return self.remember("F", self.F.program, from_x0=False)

    @property
    def work(self) -> int:
        """The size of the largest array in F or g."""
        return max((f.work for f in (self.F, self.g) if f), default=self.equation.d)

    def rates_of_F(self, states: np.ndarray, times: np.ndarray, extent: np.ndarray) -> np.ndarray:
        """How fast F acts at the finite `states`, of shape (paths, times, d), whose components move by `extent`."""
        points, size = linearise.Visited.of(states, times)
        if not self.F or self.F.constant:
            return np.zeros(len(points))
        return linearise.rates(
            self.F_at, linearise.Visited(points, np.where(extent > 0, np.minimum(size, extent), size))
        )

    def frequency(self) -> float:
        """That of the drift's fastest lasting oscillation at x0. In a large system, only A's are looked for."""
        equation = self.equation
        if not self.F or equation.d > linearise.LARGEST_JACOBIAN:
            return self.A.frequency
        nudges = 1e-6 * linearise.at_start(self.F_at, equation).scale
        return operator_of(equation.A + linearise.jacobian(self.F_at, equation, nudges, self.F.bandwidths())).frequency

    def substeps_help(self) -> bool:
        """They cannot if F is free of the state, or random."""
        if not self.F or self.F.constant:
            return False
        F, x0 = self.given_F, self.equation.x0
        return not F or F.compiled or np.array_equal(F.value(0.0, x0).copy(), F.value(0.0, x0))

    def best_drift(self, pilot: Callable[[Drift], tuple[np.ndarray, np.ndarray]]) -> Drift:
        """With F's linear part in A, if that is fast and holds at the states and times that a `pilot` run returns."""
        if not self.F or not self.substeps_help():
            return Drift(self)

        def explore(moved: scipy.sparse.csr_array) -> linearise.Visited:
            return linearise.Visited.of(*pilot(Drift(self, moved)))

        find = functools.partial(linearise.linear_part, self.F_at, self.equation, self.F.bandwidths, explore)
        return Drift(self, self.remember("moved", find))


class Drift:
    """Ay + F(t, y), written with the matrix `moved` taken out of F and added to A."""

    def __init__(self, dynamics: Dynamics, moved: scipy.sparse.csr_array | None = None) -> None:
        self.A, self.key = dynamics.A, ("moved", fingerprint(moved))
        self.F: Callable[[Any, Any], Any] | None = dynamics.F
        if (F := dynamics.F) and moved is not None:
            self.A = operator_of(self.A.matrix + moved)
            self.F = lambda t, y: F(t, y) - y.trace.linear(moved, F.inside(y))
