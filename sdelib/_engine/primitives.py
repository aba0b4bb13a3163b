"""The work behind a `Step`'s vocabulary, recorded in a trace."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._compiler.tracing.trace import Trace
from . import flows
from .bridge import Bridge
from .convolution import Additive, Convolution
from .mesh import Tick
from .newton import Newton
from .substeps import DriftFlow
from .terms import Drift, Terms


class Traced:
    """`Primitives` for a step of one size. The trace's index numbers the step, and its feed is the noise.

    `drift` is asked only by a scheme that needs it, since it can take pilot paths. If there are `pieces`, the feed has
    the layout of a `Bridge`.
    """

    def __init__(self, terms: Terms, drift: Callable[[], Drift], trace: Trace, tick: Tick, pieces: int = 0) -> None:
        self.terms, self.sde, self.trace, self._drift = terms, terms.sde, trace, drift
        self.dt, self._offset = tick
        self.bridge = Bridge(trace, self.sde.m, terms.root, self.dt, pieces) if pieces else None
        self.dW = self.bridge.dW if self.bridge else trace.leaf("feed", (self.sde.m,))
        self.Bg, self.Dg, self.Dg_sigma = terms.diffusion.Bg, terms.diffusion.Dg, terms.diffusion.Dg_sigma
        self.array, self.product, self.exponential = trace.lift, trace.linear, flows.propagate
        self.taming_factors: list[Any] = []
        self.drawn: Convolution | None = None
        self._flows: dict[tuple[bool, float], DriftFlow] = {}

    @property
    def A(self) -> Any:
        """As the step has used it."""
        return self._drift().A if any(with_A for with_A, _ in self._flows) else self.sde._A

    def time(self, at: float) -> Any:
        if not 0 <= at <= 1:
            raise ValueError(f"at must lie between 0 and 1, but is {at!r}.")
        t = (self.trace.leaf("index") + at) * self.dt
        return np.minimum(np.maximum(t + self._offset, 0.0) if self._offset else t, self.sde.T)

    def zero(self, *shape: int) -> Any:
        return self.trace.leaf("zero", shape)

    def F(self, t: Any, y: Any) -> Any:
        return self.terms.F(t, y) if self.terms.F else self.zero(self.sde.d)

    def g(self, t: Any, y: Any, without_additive: bool) -> Any:
        g = self.terms.g
        assert g
        if without_additive and self._additive:
            return self._additive.rest(g(t, y, steady=self._additive.entries), g.compiled)
        return g(t, y)

    def random_exponential(self, B: Any, w: Any, y: Any) -> Any:
        return flows.random_flow(B, w, y, self.dt)

    def flow(self, y: Any, start: float, end: float, with_A: bool, kick: Any) -> Any:
        if not start < end:
            raise ValueError(f"start must lie before end, but they are {start!r} and {end!r}.")
        return self._flow(with_A, end - start)(
            y, lambda at: self.time(start + at * (end - start) if at < 1 else end), kick
        )

    def held_flow(self, y: Any) -> Callable[[Any], Any]:
        flow = self._flow(True, 0.5)
        force = flow.F(self.time(0.0), y) if flow.F else self.zero(self.sde.d)
        return lambda z: flow.forced(z, force)

    def _flow(self, with_A: bool, fraction: float) -> DriftFlow:
        if (key := (with_A, fraction)) not in self._flows:
            self._flows[key] = self.terms.flow(fraction * self.dt, self._drift() if with_A else None)
        return self._flows[key]

    @functools.cached_property
    def _additive(self) -> Additive | None:
        additive = self.terms.additive
        return additive if additive and additive.pays(self._drift().A, self.dt) else None

    def convolution(self) -> tuple[Any, Any]:
        if not self._additive:
            return self.zero(self.sde.d), self.zero(self.sde.d)
        self.drawn = self.drawn or Convolution(self._additive, self._drift().A, self.dt, self.terms.root)
        if self.bridge:
            # Folded from the fine path's Z, a coarse one would depend on the dips, and on its own grid it does not.
            with self.trace.unfused():
                halves = self.drawn.halves(self.dW, self.bridge.further(self.drawn.draws))
        else:
            halves = self.drawn.read(self.trace)
        first, second = (Z.reshape(-1, self.sde.d) for Z in halves)
        return self._weighted(first, 0.25), self._weighted(second, 0.75)

    def _weighted(self, parts: Any, at: float) -> Any:
        assert self.terms.g and self._additive
        return self._additive.combine(self.terms.g(self.time(at), self.trace.lift(self.sde._centre)), parts)

    def overlap(self) -> Any:
        self.convolution()
        if not self.drawn or not any(B.nnz for B in self.sde._B):
            return self.zero(self.sde.d)
        covariance, d = self.drawn.covariance_with_dW(), self.sde.d
        blocks = [covariance[start : start + d] for start in range(0, covariance.shape[0], d)]
        if self.sde.noise == "diagonal":
            means = [self.sde._B[0] @ block.diagonal() for block in blocks]
        else:
            means = [sum(B @ block[:, [i]].toarray()[:, 0] for i, B in enumerate(self.sde._B)) for block in blocks]
        return self._weighted(self.trace.lift(means), 0.25) if np.any(means) else self.zero(self.sde.d)

    def implicit(self, b: Any, guess: Any, h: float) -> Any:
        newton = Newton.build(self.sde._A, self.terms.F, h, rough=self.terms.F is not self.terms.given_F)
        return self.trace.call(newton, (self.sde.d,), b, guess, self.time(1.0))
