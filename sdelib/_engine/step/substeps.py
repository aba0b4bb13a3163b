"""The flow of y' = Ay + F(t, y), in one exponential Runge-Kutta step or, where that would overshoot, in several.

Each path decides for itself, by comparing each component's successive corrections with one another. So no
norm, unit or absolute tolerance enters, and a path's result is free of its neighbours'.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse

from ..._compiler.subprograms import Subprogram, loop_of
from ..._compiler.tracing.probe import Traced
from ..._compiler.vectors.native import Closure, Control
from ..linear import Operator, StepSizes, operator_of
from .drift import Drift, drift_of, substeps_help
from .problem import Problem, cached
from .singular import clearance, kept_finite

MAX_TRIALS = 2**16
"""A path that needs more for one flow has diverged."""
_PATIENCE = 4
"""Halvings in a row for accuracy alone. At a jump in F, no number of them would help."""


class _Trial:
    """One step of Cox and Matthews's ETD2RK, and what one more correction would make of it.

    `F(at, u)` gives the slope at a fraction of the step, and the state at which it was taken. For
    F = -zy/h the move and the two corrections have the sizes z, z^2/2 and z^3/4.

    The last slope is taken halfway, which also shows a step from y to -y under an even F. But a path that is
    `kicked` by noise does not pass there, so its last slope is taken at the end.
    """

    def __init__(
        self,
        A: Operator,
        F: Callable[[float, Traced], tuple[Traced, Traced]],
        y: Traced,
        kicked: bool,
        predict: Callable[[Traced, Traced], Traced],
        correct: Callable[[Traced], Traced],
        correct_again: Callable[[Traced], Traced],
    ) -> None:
        self.slope, start = F(0.0, y)
        guess = predict(y, self.slope)
        next_slope, end = F(1.0, guess)
        change = next_slope - self.slope
        self.first = correct(change)
        self.state = guess + self.first
        if kicked:
            self.second = correct_again(F(1.0, self.state)[0] - next_slope)
        else:
            self.second = correct_again(2 * (F(0.5, (y + self.state) * 0.5)[0] - self.slope) + -1 * change)
        self._leeway = 0.4 if kicked else 0.15  # Substeps do not resolve the noise, so with it they gain less.
        self._size = abs(start)
        self._move = abs(end - start) + A.rounding(abs(guess))  # What is smaller than that says nothing of the step.
        self._growth = abs(self.second) + -1e-13 * self._size

    def rough(self, usual_kick: Traced = None) -> Traced:
        """Whether the step is too long: its corrections shrink slowly, or the first changes a component by much.

        A rough field starts and ends near zero at some point by chance, so a move may count as no less than usual.
        """
        move = self._move if usual_kick is None else np.maximum(self._move, usual_kick)
        shrinks = self._growth <= 0.25 * (move + abs(self.first))
        modest = abs(self.first) <= self._leeway * (self._size + move)
        return (shrinks & modest).astype(float).sum() != modest.size

    def instability(self) -> Traced:
        """The worst ratio of the second correction to the first. Above one, such steps would blow up."""
        before = abs(self.first) + 0.1 * self._move
        # A component that only the last correction has reached cannot have overshot.
        return (self._growth * (before != 0) / (before + 1e-300)).max()


class DriftFlow:
    """The flow of y' = Ay + F(t, y) over an interval of length `span`; or unless `with_A`, that of y' = F(t, y)."""

    def __init__(self, problem: Problem, with_A: bool, span: Traced, sizes: StepSizes, soft: bool) -> None:
        """The `span` is the step's own among the `sizes`. If it is `soft`, F is kept finite beside a pole."""
        self.problem = problem
        self.span = span
        self._kind = (with_A, soft)
        self.A, F = _drift(problem, with_A)
        self.F = F and kept_finite(problem, F, span, soft)
        self.takes_substeps = substeps_help(problem)
        self.phi = self.A.phi_functions(sizes, self.takes_substeps)
        self._halved = functools.cache(self.phi.halved)
        self._substeps = functools.cache(self._loop)

    def __call__(
        self, y: Traced, time: Callable[[float], Traced], kick: Traced, usual_kick: Traced, running: Traced
    ) -> Traced:
        """The state at `time(1)`. A `kick` is added along the way, so F feels it but A does not act on it.

        If `running` is given, only the paths on which it holds may take substeps.
        """
        if not self.F:
            return self.phi.apply(0, y) + kick
        kicked = not y.trace.is_zero(kick)

        def F(at: float, u: Traced) -> tuple[Traced, Traced]:
            assert self.F
            x = u + kick if at else u
            return self.F(time(at), x), x

        def correct(change: Traced) -> Traced:
            return self.span * self.phi.apply(2, change)

        # The second correction is only looked at. Leaving out A overstates it, and saves a product.
        rough_size = correct if self.A.diagonal else lambda change: self.span / 2 * change
        whole = _Trial(self.A, F, y, kicked, self.phi.forced, correct, rough_size)
        if not self.takes_substeps:
            return whole.state + kick
        busy = whole.rough(usual_kick) if running is None else whole.rough(usual_kick) & running
        sizes = self.phi.h
        depth = self.phi.depth
        origin = sizes.pick(y.trace, depth * np.arange(len(sizes.dts)))
        after_one_refusal = self.span, origin + depth, 0, 0.5, origin + 1, 1, 0, 0
        again = y.trace.call(self._substeps(kicked), y.shape, y, busy, kick, time(0), after_one_refusal, when=busy)
        return np.where(busy, again, whole.state) + kick

    def _loop(self, kicked: bool) -> Subprogram:
        """The loop of substeps. All step sizes share its program, but each puts in its own phi functions."""
        loop = _substeps(self.problem, *self._kind, kicked)
        externals = tuple(self._halved(x.k) if isinstance(x, _PhiToCome) else x for x in loop.program.externals)
        return replace(loop, program=replace(loop.program, externals=externals))


def _drift(problem: Problem, with_A: bool) -> Drift:
    return (
        drift_of(problem) if with_A else Drift(operator_of(scipy.sparse.csr_array(problem.equation.A.shape)), problem.F)
    )


@cached
def _substeps(problem: Problem, with_A: bool, soft: bool, kicked: bool) -> Subprogram:
    state = (problem.d,)
    substep = functools.partial(_substep, problem, _drift(problem, with_A), soft, kicked)
    return replace(loop_of(substep, state, (), state, (9,)), counted=True)


def _substep(
    problem: Problem, drift: Drift, soft: bool, kicked: bool, y: Traced, busy: Traced, kick: Traced, progress: Traced
) -> Sequence[Traced]:
    """One trial on a dyadic `part` of an interval, of which a share is `done` already, and the choice of the next."""
    assert drift.F
    start, span, last, done, part, halvings, refusals, trials, refused = progress
    A = drift.A
    h = part * span
    seen = kept_finite(problem, drift.F, span, soft)
    explicit = halvings > last  # No phi functions are at hand, so A is treated as a part of F.
    n = np.where(explicit, 0.0, halvings)

    def phi(k: int, v: Traced) -> Traced:
        if A.matrix.nnz:
            return v.trace.call(_PhiToCome(k), v.shape, v, n)
        return v / 2 if k == 2 else v

    def F(at: float, u: Traced) -> tuple[Traced, Traced]:
        share = done + at * part
        x = u + share * kick
        t = np.minimum(start + share * span, problem.T)
        force = seen(t, x)
        # An F that needs substeps beyond a wall could throw the path back. What a moved part leaves over does no harm.
        if problem.stops and drift.F is problem.F:
            force = np.where(clearance(problem.stopping_walls, t, x).min() <= 0, 0.0, force)
        return force + A.times(u) * explicit, x

    def correct(change: Traced) -> Traced:
        return h * phi(2, change)

    # NaN spares a function that runs in Python the paths that have arrived.
    trial = _Trial(A, F, np.where(busy, y, np.nan), kicked, lambda u, f: phi(0, u) + h * phi(1, f), correct, correct)
    instability = trial.instability()
    smooth = ~trial.rough()
    # A ratio that halving leaves as it was comes from a jump in F, which is bounded.
    stable = (instability <= 1) | (abs(instability - refused) < 0.01 * refused)
    accept = stable & (smooth | (refusals >= _PATIENCE) | (4 * part <= done))
    done = np.where(accept, done + part, done)
    aligned = np.floor(done / (2 * part)) * (2 * part) == done
    shift = np.where(accept, np.where(aligned & (smooth | (8 * part <= done)), -1.0, 0.0), 1.0)
    part = part * np.where(accept, 1 - shift, 0.5)
    alive = ((trial.slope + y).sum() * 0 == 0) & (part > 1e-15 * done + 1e-300) & (trials < MAX_TRIALS)
    # This much of the second correction widens the region of stability to beyond what is accepted.
    reached = np.where(accept, trial.state + trial.second * (2 / 3), y)
    y = np.where(busy, np.where(alive, reached, np.nan), y)
    busy = (busy != 0) & (done < 1) & alive
    counts = np.where(accept, 0, refusals + stable), trials + 1, np.where(accept, 0, instability)
    return y, busy, kick, [start, span, last, done, part, halvings + shift, *counts]


@dataclass(frozen=True)
class _PhiToCome:
    """Holds the place of `PhiFunctions.halved(k)`, which depends on the step size."""

    k: int

    def bind(self, control: Control, lanes: int) -> Closure:
        raise TypeError("A substep cannot run before DriftFlow has given it its phi functions.")
