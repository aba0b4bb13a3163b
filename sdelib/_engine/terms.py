"""The terms of an equation as its functions behave now, and what can be learnt from them without running paths."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import scipy.sparse

from .._compiler.graph import fingerprint
from .._compiler.python.capture import Captured
from .._compiler.python.recorded import Recorded
from .._compiler.writing.program import Program
from .._equation.attempts import current
from .._equation.bounds import Box
from .._equation.coefficient import Coefficient
from .._equation.correlation import square_root
from .._equation.sde import SDE
from . import linearise, matrices, substeps
from .cache import Result, remembered
from .convolution import Additive
from .diffusion import Diffusion


class Terms:
    """Made anew for each call, because the globals that F and g read may have changed."""

    def __init__(self, sde: SDE) -> None:
        self.sde, self.attempt = sde, current()
        self.box = self._box_for(sde._F, sde._g)
        self.given_F, self.g = (self._capture(f, self.box) for f in (sde._F, sde._g))
        self.dynamics_compiled = all(f.compiled for f in (self.given_F, self.g) if f)
        self.diffusion = Diffusion(sde, self.g, self.box)
        self.F = self._in_ito_form(self.given_F)
        self._start = fingerprint((sde._centre, sde._start.examples) if sde._start else sde._centre)
        arrays = sde._A, *sde._B, sde._C, *((self.box.walls, self.box.mirrors) if self.box else ())
        functions = (f and f.key for f in (self.F, self.g))
        self._key: Hashable = (sde.T, sde.noise, sde.m, len(sde._B), *map(fingerprint, arrays), *functions)
        self._own: dict[Hashable, Any] = {}

    def _box_for(self, *functions: Coefficient | None, x0: np.ndarray | None = None) -> Box | None:
        """`x0` is where to try the functions, if they take more than a state."""
        at_start = [functools.partial(f.on_path, 0.0) for f in functions if f]
        x0 = self.sde._centre if x0 is None else x0
        return self.sde._box and self.sde._box.widened(x0.size - self.sde.d).suited_to(at_start, x0)

    def _capture(self, function: Coefficient | None, box: Box | None) -> Captured | None:
        return self.attempt.capture(function, self.sde, box) if function else None

    def _in_ito_form(self, F: Captured | None) -> Recorded | None:
        sde, g = self.sde, self.g
        if sde.calculus == "ito" or not g or g.constant and not any(B.nnz for B in sde._B):
            return F
        correction = self.diffusion.correction
        return Recorded((lambda t, x: F(t, x) + correction(t, x)) if F else correction, sde.d, g.inside)

    @functools.cached_property
    def root(self) -> scipy.sparse.csr_array | None:
        """Of the correlation matrix, if there is one."""
        if (C := self.sde._C) is None:
            return None
        with matrices.one_thread():
            return remembered(("root", fingerprint(C)), lambda: scipy.sparse.csr_array(square_root(C)))

    def remember(self, what: Hashable, build: Callable[[], Result], from_x0: bool = True) -> Result:
        """Build something that depends on the equation alone, unless a recent call has."""
        if self.dynamics_compiled:
            return remembered((self._key, what, from_x0 and self._start), build)
        if what not in self._own:  # A function that runs in Python may behave otherwise in the next call.
            self._own[what] = build()
        return self._own[what]

    @property
    def reads_time(self) -> bool:
        return any(f.reads_t for f in (self.F, self.g) if f)

    @property
    def work(self) -> int:
        """The size of the largest array in F or g."""
        return max((f.work for f in (self.F, self.g) if f), default=self.sde.d)

    @property
    def noisy(self) -> bool:
        return bool(self.g or any(B.nnz for B in self.sde._B))

    @functools.cached_property
    def additive(self) -> Additive | None:
        return self.remember("additive", lambda: Additive.of(self.sde, self.g, self.attempt.may_presume), from_x0=False)

    @functools.cached_property
    def field(self) -> Program:
        """F, as a `linearise.Field`."""
        assert self.F
        return self.remember("F", self.F.program, from_x0=False)

    def rates(self, visited: linearise.Visited) -> np.ndarray:
        """How fast F acts at each point."""
        if not self.F or self.F.constant:
            return np.zeros(len(visited.points))
        return linearise.rates(self.field, visited)

    @functools.cached_property
    def rate_of_A(self) -> float:
        return self.remember("rate", lambda: matrices.rate(self.sde._A), from_x0=False)

    def frequency(self) -> float:
        """Of the drift's fastest lasting oscillation at x0. For large d, a bound on those of A."""
        sde, jacobian = self.sde, self.sde._A
        if sde.d > 300:
            return matrices.norm(jacobian - jacobian.T) / 2
        if self.F:
            nudges = 1e-6 * linearise.at_start(self.field, sde).scale
            jacobian = jacobian + linearise.jacobian(self.field, sde, nudges, self.F.bandwidths())
        values = np.linalg.eigvals(jacobian.toarray())
        return abs(values[abs(values.imag) > -3 * values.real].imag).max(initial=0)

    def substeps_help(self) -> bool:
        """They cannot if F is free of the state, or random."""
        if not self.F or self.F.constant:
            return False
        F, x0 = self.given_F, self.sde._centre
        return not F or F.compiled or np.array_equal(F.value(0.0, x0).copy(), F.value(0.0, x0))

    def flow(self, span: float, drift: Drift | None) -> substeps.DriftFlow:
        """Of the whole `drift`, or else of F alone."""
        A = drift.A if drift else scipy.sparse.csr_array(self.sde._A.shape)
        F: Any = drift.F if drift else self.F

        def substep(kicked: bool) -> Program:
            key = "substep", drift and drift.key, kicked
            return self.remember(key, lambda: substeps.substep(A, F, self.sde.T, kicked))

        return substeps.DriftFlow(A, F, span, substep if self.substeps_help() else None)


class Drift:
    """Ay + F(t, y), written with the linear part `moved` taken out of F and added to A."""

    def __init__(self, A: scipy.sparse.csr_array, F: Recorded | None, moved: scipy.sparse.csr_array | None) -> None:
        self.A, self.key = A if moved is None else A + moved, ("moved", fingerprint(moved))
        self.F: substeps.Slope | None = F
        if F and moved is not None:
            self.F = lambda t, y: F(t, y) - y.trace.linear(moved, F.inside(y))
