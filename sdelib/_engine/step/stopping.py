"""Ends a path within the step in which it meets a wall, and holds it there."""

import functools
import math

import numpy as np

from ..._compiler.subprograms import Subprogram, subprogram_of
from ..._compiler.tracing.derivatives import finite
from ..._compiler.tracing.probe import Traced
from ..._compiler.tracing.sparse import Sparse
from ..noise import variance_of
from .primitives import StepRecorder
from .problem import Problem, cached
from .singular import clearance
from .tracking import Advance, advanced

_NEWTON_STEPS = 5
"""So many steps take a point that misses a curved wall by a tenth of its radius to within rounding of it."""
_DRIFT_DECIDES = 25
"""The square of a step towards a wall, in variances of its noise, from which the drift has made it."""


class Stopping:
    """The scheme steps from `before`. On a path that has stopped that is NaN, which spares F and g in Python."""

    def __init__(self, step: StepRecorder, state: Traced) -> None:
        self.quantities, self.step, self.state, d = step.problem.tracked, step, state, step.equation.d
        self.stops = [k for k, quantity in enumerate(self.quantities) if quantity.stop]
        self.so_far = state[d:]

        step.running = (step.trace.leaf("index") == 0) | (self.so_far[self.stops] == step.equation.T).all()
        self.before = step.start = np.where(step.running, state[:d], math.nan)

    def after(self, stepped: Traced, explicit_A: bool) -> Traced:
        """The next state and its tracked quantities, given where the scheme has `stepped`."""
        step = self.step
        free = np.where(np.isfinite(stepped).all(), stepped, self._plain_step(explicit_A))
        advance = advanced(step, self.before, free, self.so_far)
        tau = step.trace.lift([advance.values[k] for k in self.stops]).min()
        stops = step.running & (tau < step.equation.T)
        place = self._place(advance, tau, stops)
        values = [self._until(k, advance, tau, place) for k in range(len(self.quantities))]
        moved = np.where(stops, Advance(place, values, {}).state, advance.state)
        return np.where(step.running, moved, self.state)

    def _plain_step(self, explicit_A: bool) -> Traced:
        """An Euler step that stands in for one that has failed, perhaps beyond the wall.

        It needs F and g only at its start.
        """
        step = self.step
        y = self.before
        t = step.time(0.0)
        A = step.equation.A
        moved = y + step.F(t, y) * step.dt + step.diffusion.matrix(t, y).times(step.dW)
        if explicit_A or not A.nnz:
            return moved + step.product(A, y) * step.dt
        return step.exponential(A, 1.0, moved)

    def _place(self, advance: Advance, tau: Traced, stops: Traced) -> Traced:
        """Where the path is at the time tau: on its bridge, given that this is then on the wall."""
        step = self.step
        y = self.before
        assert step.bridge
        share = np.clip((tau - step.time(0.0)) / step.dt, 0.0, 1.0)
        chord = advance.end - y
        guess = y + share * chord
        if step.equation.m > 1:  # A component that decays within the step has no more than its stationary spread.
            spread = np.sqrt(share * (1 - share) / (1 + np.maximum(-step.diagonal(), 0) * step.dt))
            guess = guess + spread * step.diffusion.matrix(step.time(0.0), y).times(step.bridge.sideways())
        exits = [advance.dipping[k] for k in self.stops]
        met = np.argmin(np.concatenate([each.crossings for each in exits]))
        inputs = [np.where(stops, guess, math.nan), y, chord, tau, step.dt, met]

        was_inside = np.concatenate([each.a for each in exits]).min() > 0
        return np.where(was_inside, step.trace.call(_landing(step.problem), y.shape, *inputs, when=stops), y)

    def _until(self, k: int, advance: Advance, tau: Traced, place: Traced) -> Traced:
        """A quantity at the time tau. The last part of a step is too short for its dips to matter, to first order."""
        quantity = self.quantities[k]
        step = self.step
        start = step.time(0.0)
        T = step.equation.T
        value = quantity.sign * quantity.f(step.time_for(quantity.f, tau), np.where(tau < T, place, math.nan))
        if quantity.kind == "integral":
            first = quantity.f(start, self.before)  # It stands in if f is singular on the wall.
            ends = first + np.where(np.isinf(value), first, value)
            return self.so_far[k] + ends * (np.maximum(tau - start, 0.0) / 2)
        each = advance.dipping[k]
        own = advance.values[k]
        if quantity.kind != "exit_time":
            return quantity.sign * np.minimum(each.so_far, value)
        has_left = (each.so_far < T) | (own == tau) | (np.minimum(value.min(), each.a.min()) <= 0)
        return np.where(has_left, np.minimum(own, tau), T)


@cached
def _landing(problem: Problem) -> Subprogram:
    state = (problem.d,)
    return subprogram_of(functools.partial(_landed, problem), state, state, state, (), (), ())[0]


def _landed(problem: Problem, y: Traced, before: Traced, chord: Traced, t: Traced, dt: Traced, met: Traced) -> Traced:
    """Newton's method takes y to the wall that was `met`, and then to any other that it lies beyond.

    It moves as the noise most likely would; or along the step's `chord`, if the noise had little part in that.
    """
    C, diffusion, walls = problem.equation.C, problem.diffusion, problem.stopping_walls
    sigma = diffusion.matrix(t, before)
    for round in range(_NEWTON_STEPS):
        values = clearance(walls, t, y)
        slopes = Sparse.stacked([diffusion.jacobian(wall, t, y) for wall in walls])
        loading = slopes.matmul(sigma)
        variance = variance_of(loading, problem.root, dt)
        fall = slopes.times(chord)
        if round:
            reach = np.sqrt(variance + fall**2)
            met = np.argmin(np.where(reach > 0, values / reach, math.inf))
        chosen = np.arange(values.size) == met

        def of_chosen(x: Traced, chosen: Traced = chosen) -> Traced:
            return np.where(chosen, x, 0.0).sum()

        dW = loading.T.times(chosen.astype(float))
        by_noise = of_chosen(fall) ** 2 < _DRIFT_DECIDES * of_chosen(variance)
        way = np.where(by_noise, sigma.times(dW if C is None else C @ dW), chord)
        y = y - finite(way / of_chosen(slopes.times(way)) * of_chosen(values))
    return problem.box.inside(y) if problem.box else y
