"""An equation and a phi as they behave now, and the programs and walks that are made from them."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import scipy.sparse

from .._compiler.tracing.trace import Trace
from .._compiler.writing.program import Program, emit
from .._equation.coefficient import observable
from .._equation.sde import SDE
from .._schemes.lookup import UNIT_FREE, is_built_in, is_unit_free
from .._schemes.scheme import Scheme
from . import linearise
from .noise import PseudoRandom
from .steps import StepProgram, compile_step, vet
from .terms import Drift, Terms
from .walk import Source, Walk

Grid = tuple[Scheme, int]
"""A scheme and its number of steps."""

PILOT_NOISE = PseudoRandom((0, 1))
"""What is learnt about an equation does not depend on the user's seed."""
_PILOT_STEPS = 61
_NO_PHI = object()


class Model(Terms):
    """All that an estimator needs of the engine to run paths."""

    def __init__(self, sde: SDE, phi: Any = _NO_PHI) -> None:
        if not isinstance(sde, SDE):
            raise TypeError(f"sde must be an sdelib.SDE, but is {sde!r}.")
        observed = None if phi is _NO_PHI else observable(phi, sde.d)
        super().__init__(sde)
        self.phi = self._capture(observed, self._box_for(observed))
        named = {name: f for name, f in (("F", self.F), ("g", self.g), ("phi", self.phi)) if f}
        self.functions = {name: f for name, f in named.items() if f.compiled}
        """Those that are compiled."""
        self.compiled = len(self.functions) == len(named)
        self.pilot_paths = 32 if self.dynamics_compiled or not self.attempt.compile else 4
        self._vetted: list[Any] = []

    def walk(self, *grids: Grid, source: Source = PILOT_NOISE, observer: Program | None = None) -> Walk:
        """On one grid, or on a fine and a coarse one."""
        return Walk.of(self.sde, [(self.step(scheme, steps), steps) for scheme, steps in grids], source, observer)

    def step(self, scheme: Scheme, steps: int) -> StepProgram:
        """One step of `scheme`, of size T / steps."""
        return self._program(scheme, steps, loss=False)

    def taming_loss(self, scheme: Scheme, steps: int) -> Program:
        """The largest share of a vector that one step tames away."""
        return self._program(scheme, steps, loss=True)

    def _program(self, scheme: Scheme, steps: int, loss: bool) -> StepProgram:
        build = functools.partial(compile_step, self, lambda: self._drift, scheme, steps, loss)
        if is_built_in(scheme):
            return self.remember((scheme.step, scheme.taming_exponent, steps, loss), build, is_unit_free(scheme))
        if not any(step is scheme.step for step in self._vetted):
            vet(self, lambda: self._drift, scheme, steps)
            self._vetted.append(scheme.step)
        return build()  # A user's scheme may read globals too.

    @functools.cached_property
    def _drift(self) -> Drift:
        """With F's linear part in A, if that is fast and pilot paths bear it out."""
        sde, F = self.sde, self.F
        if not F or not self.substeps_help():
            return Drift(sde._A, F, None)

        def explore(moved: scipy.sparse.csr_array) -> linearise.Visited:
            drift = Drift(sde._A, F, moved)
            step = compile_step(self, lambda: drift, UNIT_FREE, _PILOT_STEPS)
            walk = Walk.of(sde, [(step, _PILOT_STEPS)], PILOT_NOISE)
            return linearise.Visited.of(walk.states(range(self.pilot_paths), 4), walk.times(4))

        moved = self.remember("moved", lambda: linearise.linear_part(self.field, sde, F.bandwidths(), explore))
        return Drift(sde._A, F, moved)

    def observer(self) -> Program:
        """From y to phi(y) and |y|^2."""
        assert self.phi
        trace = Trace()
        y = trace.leaf("input", (self.sde.d,))
        return emit(trace, trace.node(trace.lift([self.phi(self.sde.T, y), y @ y]).refs))

    def coefficients(self) -> Program:
        """For d = 1: from x and t to the drift, the squared diffusion and phi."""
        assert self.phi
        sde, trace = self.sde, Trace()
        given = trace.leaf("input", (2,))
        x, t = given[:1], given[1]
        F, g = (f(t, x).ravel() if f else trace.leaf("zero", (1,)) for f in (self.F, self.g))
        sigma = g + np.concatenate([trace.linear(B, x) for B in sde._B]) if sde._B else g
        values = [(trace.linear(sde._A, x) + F)[0], (sigma**2).sum(), self.phi(sde.T, x)]
        return emit(trace, trace.node(trace.lift(values).refs))
