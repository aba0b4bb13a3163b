"""Follows tracked quantities from step to step. Each is one more row of the state, and starts as zero."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._compiler.python.capture import Captured
from .._compiler.tracing.derivatives import finite
from .._compiler.tracing.sparse import Sparse
from .bridge import Bridge
from .primitives import Traced


class Quantity(NamedTuple):
    kind: str
    f: Captured

    @property
    def sign(self) -> float:
        """A maximum is followed as the minimum of -f."""
        return -1.0 if self.kind == "maximum" else 1.0

    def at_start(self, y: Any, T: float) -> Any:
        value = self.f(0.0, y)
        if self.kind == "exit_time":
            return np.where(value.min() <= 0, 0.0, T)
        return 0.0 if self.kind == "integral" else value


def needs_bridge(quantities: tuple[Quantity, ...]) -> bool:
    return any(quantity.kind != "integral" for quantity in quantities)


def advanced(quantities: tuple[Quantity, ...], do: Traced, before: Any, after: Any, so_far: Any) -> Any:
    """The quantities after the step that leads from the state `before` to the state `after`."""
    values, step = list(so_far), _Step(do, before, after)
    watched: dict[int, _Extreme | _Exit] = {}
    for k, quantity in enumerate(quantities):
        if quantity.kind == "integral":  # The trapezoid is the mean of the bridge.
            values[k] = values[k] + np.add(*step.ends(quantity))[0] * (do.dt / 2)
        else:
            watched[k] = (_Exit if quantity.kind == "exit_time" else _Extreme)(step, quantity, values[k])
    if watched:
        assert do.bridge
        loading = Sparse.stacked([watch.loading for watch in watched.values()])
        variance, reach = do.bridge.reaches(loading, np.concatenate([watch.room for watch in watched.values()]))
        used = 0
        for k, watch in watched.items():
            own = slice(used, used := used + watch.a.size)
            values[k] = watch.updated(do.bridge, variance[own], reach[own])
    return do.trace.lift(values)


class _Step:
    """Within a step, the noise and the slope of each f are held at their values halfway."""

    def __init__(self, do: Traced, before: Any, after: Any) -> None:
        self.do, self.first = do, do.trace.leaf("index") == 0
        self.times, self.states = (do.time(0.0), do.time(1.0)), (before, after)

    def ends(self, quantity: Quantity) -> list[Any]:
        return [quantity.sign * quantity.f(t, y).ravel() for t, y in zip(self.times, self.states)]

    def noise(self, quantity: Quantity) -> tuple[Sparse, Sparse]:
        """How the Brownian motions move the state, and how they move the entries of f."""
        t, y = self.do.time(0.5), sum(map(quantity.f.inside, self.states)) / 2
        sigma, slope = self.do.terms.diffusion.matrix(t, y), self.do.terms.diffusion.jacobian(quantity.f, t, y)
        loading = slope.matmul(sigma)
        return sigma, loading.holding(finite(quantity.sign * loading.values))


class _Extreme:
    def __init__(self, step: _Step, quantity: Quantity, so_far: Any) -> None:
        self.step, self.quantity = step, quantity
        (self.a, self.b), (self.sigma, self.loading) = step.ends(quantity), step.noise(quantity)
        self.record = np.where(step.first, self.a[0], quantity.sign * so_far)
        self.room = (self.a - self.record) * np.maximum(self.b - self.record, 0.0)

    def updated(self, bridge: Bridge, variance: Any, reach: Any) -> Any:
        """The dip is f's value at a state, so it is one that f can take: no square goes below zero, for one."""
        (a,), (b,), step, (_, f), sign = self.a, self.b, self.step, self.quantity, self.quantity.sign
        depth = np.sqrt((a - b) ** 2 / 4 + reach[0]) - abs(a - b) / 2
        steepest = self.loading.T.row_sums()
        steepest = steepest if step.do.sde._C is None else step.do.sde._C @ steepest
        t, y = np.where(a < b, *step.times), np.where(a < b, *map(f.inside, step.states))
        dip = sign * f(t, y - self.sigma.times(steepest) * finite(depth * bridge.dt / variance[0]))
        lower = np.minimum(a, b)
        return sign * np.minimum(self.record, np.minimum(lower, np.where(np.isfinite(dip), dip, lower - depth)))


class _Exit:
    def __init__(self, step: _Step, quantity: Quantity, so_far: Any) -> None:
        self.step, self.T = step, step.do.sde.T
        (self.a, self.b), (_, self.loading) = step.ends(quantity), step.noise(quantity)
        self.time = np.where(step.first, self.T, so_far)
        self.room = np.where((self.time == self.T) & (self.b > 0), self.a * self.b, math.inf)

    def updated(self, bridge: Bridge, variance: Any, reach: Any) -> Any:
        a, b, T = self.a, self.b, self.T
        crosses = (self.time == T) & ((a <= 0) | (b <= 0) | (a * b < reach))
        when = self.step.times[0] + bridge.dt * bridge.crossing(crosses, a, b, variance)
        # Only a path that has not left shows exactly T. If f is NaN, so is the time.
        times = np.where(crosses, np.minimum(when, math.nextafter(T, 0)), T)
        return np.where(self.time == T, np.where((a <= 0) | (a + b == a + b), times, math.nan).min(), self.time)
