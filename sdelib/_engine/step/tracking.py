"""Follows tracked quantities from step to step. Each is one more row of the state, and starts as zero.

A dip between two steps comes from the bridge, with the noise and the slope of f held at their values halfway down. That
is exact for one linear f of a Brownian motion with drift. A minimum and an exit time of the same linear f agree path by
path, unless the noise changes by tens of percent within a step.
"""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ..._compiler.tracing.derivatives import finite
from ..._compiler.tracing.probe import Traced
from ..._compiler.tracing.sparse import Sparse
from .primitives import StepRecorder
from .problem import TrackedQuantity
from .reflection import Reflection

_PAST_THE_WALL = 1.2
"""How far an exit's first guess at a dip may go, in distances to the wall. The noise far beyond it says nothing, but up
to here an exit sees the dip that a minimum does."""


class Advance(NamedTuple):
    """What a step has led to: the components, the tracked values, and how each that needs the bridge came about."""

    end: Traced
    values: list[Traced]
    dipping: dict[int, Any]

    @property
    def state(self) -> Traced:
        return np.concatenate([self.end, self.end.trace.lift(self.values)]) if self.values else self.end


def advanced(step: StepRecorder, before: Traced, after: Traced, so_far: Traced) -> Advance:
    """Advance the tracked values over a step from the state `before` to the state `after`, unless a wall reflects it.

    The walls and the quantities read one bridge, so a minimum is at a wall just when that has pushed.
    """
    quantities = step.problem.tracked
    values = list(so_far)
    reflection = Reflection(step, before, after) if step.problem.reflects else None
    dipping = {
        k: (_Exit if quantity.kind == "exit_time" else _Extreme)(quantity, step, before, after, values[k])
        for k, quantity in enumerate(quantities)
        if quantity.needs_bridge
    }
    rows = [(each.halfway.loading, each.margin) for each in dipping.values()]
    rows += [(reflection.loading, reflection.margin)] if reflection and reflection.pushed.size else []
    exponentials: Traced = np.zeros(0)
    if rows:
        assert step.bridge
        loadings, margins = zip(*rows)
        exponentials = step.bridge.exponentials(Sparse.stacked([*loadings]), np.concatenate(margins))
    end = reflection.end(exponentials[sum(each.a.size for each in dipping.values()) :]) if reflection else after
    for k, quantity in enumerate(quantities):
        if each := dipping.get(k):
            own = exponentials[: each.a.size]
            exponentials = exponentials[each.a.size :]
            values[k] = each.updated(
                own, quantity.sign * quantity.f(each.times[1], end).ravel() if reflection else None
            )
        else:  # The trapezoid is the mean of the bridge.
            ends = quantity.f(step.time(0.0), before) + quantity.f(step.time_for(quantity.f, step.time(1.0)), end)
            values[k] = values[k] + ends * (step.dt / 2)
    return Advance(end, values, dipping)


class _Loading:
    """How the Brownian motions move the entries of f at one state, and the `variance` of each over a step."""

    def __init__(self, quantity: TrackedQuantity, step: StepRecorder, y: Traced) -> None:
        assert step.bridge
        self.step = step
        self.state = quantity.f.inside(y)
        t = step.time(0.5)
        self._sigma = step.diffusion.matrix(t, self.state)
        self.slope = slope = step.diffusion.jacobian(quantity.f, t, self.state)
        if not (slope.rows.size or quantity.f.constant):
            raise ValueError(
                f"The function of {quantity.kind} changes only in jumps, so the path between the steps cannot be "
                "followed. Track a distance, such as x[0] - 85, and compare or round it in phi."
            )
        loading = slope.matmul(self._sigma)
        self.loading = loading.holding(finite(quantity.sign * loading.values))
        self.variance = step.bridge.variance(self.loading)

    def move(self, falls: Traced) -> Traced:
        """The likeliest move of the state that lowers an entry by so much."""
        dW = self.loading.T.times(finite(falls * -self.step.dt / self.variance))
        C = self.step.equation.C
        return self._sigma.times(dW if C is None else C @ dW)


class _Dipping(ABC):
    """Entries that run from `a` to `b` within a step, and may dip below both."""

    def __init__(
        self, quantity: TrackedQuantity, step: StepRecorder, before: Traced, after: Traced, so_far: Traced
    ) -> None:
        assert step.bridge
        self.quantity, self.step, self.bridge, self.T = quantity, step, step.bridge, step.equation.T
        self.times = step.time(0.0), step.time_for(quantity.f, step.time(1.0))
        self.states = quantity.f.inside(before), quantity.f.inside(after)
        self.a, self.b = (quantity.sign * quantity.f(t, y).ravel() for t, y in zip(self.times, self.states))
        self.halfway = _Loading(quantity, step, sum(self.states) / 2)
        self.so_far = np.where(step.trace.leaf("index") == 0, self.at_first(), quantity.sign * so_far)

    @abstractmethod
    def at_first(self) -> Traced:
        """What stands for the quantity before the first step."""

    @property
    @abstractmethod
    def margin(self) -> Traced:
        """The product (a - c)(b - c), for the threshold c at which a dip would begin to matter."""

    @abstractmethod
    def updated(self, exponentials: Traced, reflected: Traced) -> Traced:
        """The quantity after this step. If walls reflect, the entries end at the values `reflected`, and not at b."""

    def reach(self, exponentials: Traced, deepest: Traced = math.inf) -> tuple[Traced, _Loading]:
        """The product (a - least)(b - least) for each entry, and the noise that it rests on.

        For the entry most at risk, that is the noise halfway down a first guess at the dip. This takes out the leading
        error from a noise, or a slope of f, that changes on the way. The guess goes no further than `deepest` below the
        middle of a and b.
        """
        variance = self.halfway.variance
        guess = np.minimum(np.sqrt((self.a - self.b) ** 2 / 4 + variance * exponentials / 2), deepest)
        chosen = self.bridge.most_at_risk(self.margin, variance)
        halfway_down = self.halfway.state + self.halfway.move(np.where(chosen, guess / 2, 0.0))
        lower = _Loading(self.quantity, self.step, halfway_down)
        return np.where(chosen & (lower.variance > 0), lower.variance, variance) * exponentials / 2, lower


class _Extreme(_Dipping):
    def at_first(self) -> Traced:
        return self.a[0]

    @property
    def margin(self) -> Traced:
        return (self.a - self.so_far) * np.maximum(self.b - self.so_far, 0.0)

    def updated(self, exponentials: Traced, reflected: Traced) -> Traced:
        """A dip is f's value at a state, so no square goes below zero, for one."""
        (a,), (b,), sign = self.a, self.b, self.quantity.sign
        reach, noise = self.reach(exponentials)
        depth = np.sqrt((a - b) ** 2 / 4 + reach) - abs(a - b) / 2
        lower = np.minimum(a, b)
        t = np.where(a < b, *self.times)
        y = np.where(a < b, *self.states)
        dip = sign * self.quantity.f(t, y + noise.move(depth))
        least = np.minimum(self.so_far, np.minimum(lower, np.where(np.isfinite(dip), dip, lower - depth[0])))
        return sign * (least if reflected is None else np.minimum(least, reflected[0]))


class _Exit(_Dipping):
    def at_first(self) -> Traced:
        return self.T

    @property
    def margin(self) -> Traced:
        return np.where((self.so_far == self.T) & (self.b > 0), self.a * self.b, math.inf)

    def updated(self, exponentials: Traced, reflected: Traced) -> Traced:
        a = self.a
        b = self.b if reflected is None else np.minimum(self.b, reflected)
        T = self.T
        inside = self.so_far == T
        reach, _ = self.reach(exponentials, np.maximum(a + b, 0.0) * (_PAST_THE_WALL / 2))
        dips = a * b < reach
        if roots := self.step.roots:  # A bridge would take paths to a root's wall that its own law keeps off it.
            decided, met = roots.decides(lambda y: self.quantity.f(self.times[1], y).ravel(), self.halfway.slope)
            dips = np.where(decided, met, dips)
        crosses = inside & ((a <= 0) | (b <= 0) | dips)
        when = self.times[0] + self.step.dt * self.bridge.crossing(crosses, a, b, self.halfway.variance)
        # Only a path that has not left shows exactly T. If f is NaN, so is the time.
        self.crossings = times = np.where(crosses, np.minimum(when, math.nextafter(T, 0)), T)
        return np.where(inside, np.where((a <= 0) | (a + b == a + b), times, math.nan).min(), self.so_far)
