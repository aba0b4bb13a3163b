"""Follows tracked quantities from step to step. Each is one more row of the state, and starts as zero."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from .._compiler.python.capture import Captured
from .._compiler.tracing.derivatives import finite
from .._compiler.tracing.sparse import Sparse
from .bridge import most_at_risk
from .primitives import Traced

_PAST_THE_WALL = 1.2
"""How far an exit's first guess at a dip may go, in distances to the wall. The noise far beyond it says nothing, but up
to here an exit sees the dip that a minimum does."""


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


def advanced(quantities: tuple[Quantity, ...], do: Traced, before: Any, after: Any, so_far: Any) -> Any:
    """The quantities after the step that leads from the state `before` to the state `after`."""
    values = list(so_far)
    watched: dict[int, _Extreme | _Exit] = {}
    for k, quantity in enumerate(quantities):
        if quantity.kind == "integral":  # The trapezoid is the mean of the bridge.
            values[k] = values[k] + (quantity.f(do.time(0.0), before) + quantity.f(do.time(1.0), after)) * (do.dt / 2)
        else:
            watched[k] = (_Exit if quantity.kind == "exit_time" else _Extreme)(quantity, do, before, after, values[k])
    if watched:
        assert do.bridge
        loading = Sparse.stacked([watch.halfway.loading for watch in watched.values()])
        exponentials = do.bridge.exponentials(loading, np.concatenate([watch.room for watch in watched.values()]))
        used = 0
        for k, watch in watched.items():
            values[k] = watch.updated(exponentials[used : (used := used + watch.a.size)])
    return do.trace.lift(values)


class _Noise:
    """At one state: how the Brownian motions move the entries of f, and the `variance` of each over a step."""

    def __init__(self, quantity: Quantity, do: Traced, y: Any) -> None:
        assert do.bridge
        self.do, self.state, t = do, quantity.f.inside(y), do.time(0.5)
        self._sigma = do.terms.diffusion.matrix(t, self.state)
        slope = do.terms.diffusion.jacobian(quantity.f, t, self.state)
        if not (slope.rows.size or quantity.f.constant):
            raise ValueError(
                f"The function of {quantity.kind} changes only in jumps, so the path between the steps cannot be "
                "followed. Track a distance, such as x[0] - 85, and compare or round it in phi."
            )
        loading = slope.matmul(self._sigma)
        self.loading = loading.holding(finite(quantity.sign * loading.values))
        self.variance = do.bridge.variance(self.loading)

    def move(self, falls: Any) -> Any:
        """The likeliest move of the state that lowers an entry by so much."""
        dW, C = self.loading.T.times(finite(falls * -self.do.dt / self.variance)), self.do.sde._C
        return self._sigma.times(dW if C is None else C @ dW)


class _Watch(ABC):
    """Entries that run from `a` to `b` within a step, and may dip below both."""

    def __init__(self, quantity: Quantity, do: Traced, before: Any, after: Any, so_far: Any) -> None:
        self.quantity, self.do, self.times = quantity, do, (do.time(0.0), do.time(1.0))
        self.states = quantity.f.inside(before), quantity.f.inside(after)
        self.a, self.b = (quantity.sign * quantity.f(t, y).ravel() for t, y in zip(self.times, self.states))
        self.halfway = _Noise(quantity, do, sum(self.states) / 2)
        self.so_far = np.where(do.trace.leaf("index") == 0, self.at_first(), quantity.sign * so_far)

    @abstractmethod
    def at_first(self) -> Any:
        """What stands for the quantity before the first step."""

    @property
    @abstractmethod
    def room(self) -> Any:
        """The product (a - level)(b - level), for the level at which a dip would begin to matter."""

    def reach(self, exponentials: Any, deepest: Any = math.inf) -> tuple[Any, _Noise]:
        """The product (a - least)(b - least) for each entry, and the noise that it rests on.

        For the entry most at risk, that is the noise halfway down a first guess at the dip. This takes out the leading
        error from a noise, or a slope of f, that changes on the way. The guess goes no further than `deepest` below the
        middle of a and b.
        """
        variance = self.halfway.variance
        guess = np.minimum(np.sqrt((self.a - self.b) ** 2 / 4 + variance * exponentials / 2), deepest)
        chosen = most_at_risk(self.room, variance)
        lower = _Noise(self.quantity, self.do, self.halfway.state + self.halfway.move(np.where(chosen, guess / 2, 0.0)))
        return np.where(chosen & (lower.variance > 0), lower.variance, variance) * exponentials / 2, lower


class _Extreme(_Watch):
    def at_first(self) -> Any:
        return self.a[0]

    @property
    def room(self) -> Any:
        return (self.a - self.so_far) * np.maximum(self.b - self.so_far, 0.0)

    def updated(self, exponentials: Any) -> Any:
        """The dip is f's value at a state, so it is one that f can take: no square goes below zero, for one."""
        (a,), (b,), (reach, noise), sign = self.a, self.b, self.reach(exponentials), self.quantity.sign
        depth, lower = np.sqrt((a - b) ** 2 / 4 + reach) - abs(a - b) / 2, np.minimum(a, b)
        t, y = np.where(a < b, *self.times), np.where(a < b, *self.states)
        dip = sign * self.quantity.f(t, y + noise.move(depth))
        return sign * np.minimum(self.so_far, np.minimum(lower, np.where(np.isfinite(dip), dip, lower - depth[0])))


class _Exit(_Watch):
    def at_first(self) -> Any:
        return self.do.sde.T

    @property
    def room(self) -> Any:
        return np.where((self.so_far == self.do.sde.T) & (self.b > 0), self.a * self.b, math.inf)

    def updated(self, exponentials: Any) -> Any:
        assert self.do.bridge
        a, b, T, inside = self.a, self.b, self.do.sde.T, self.so_far == self.do.sde.T
        crosses = inside & (
            (a <= 0) | (b <= 0) | (a * b < self.reach(exponentials, np.maximum(a + b, 0.0) * (_PAST_THE_WALL / 2))[0])
        )
        when = self.times[0] + self.do.dt * self.do.bridge.crossing(crosses, a, b, self.halfway.variance)
        # Only a path that has not left shows exactly T. If f is NaN, so is the time.
        times = np.where(crosses, np.minimum(when, math.nextafter(T, 0)), T)
        return np.where(inside, np.where((a <= 0) | (a + b == a + b), times, math.nan).min(), self.so_far)
