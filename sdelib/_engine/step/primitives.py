"""The work behind the methods of `Step`, recorded in a trace."""

import functools
import operator

import numpy as np
import scipy.sparse

from ..._compiler.python.capture import Captured
from ..._compiler.tracing.probe import Traced
from ..._compiler.tracing.trace import Trace
from ..linear import Convolution, StepSizes, operator_of
from ..noise import Bridge
from . import newton
from .additive import Additive
from .drift import drift_of
from .problem import Problem
from .roots import BesideRoots
from .singular import held_beyond_walls, short_of
from .substeps import DriftFlow


class StepRecorder:
    """Does a `Step`'s work. The trace's index numbers the step. Its feed is the noise; with `pieces`, a `Bridge`'s.

    For several `sizes`, dt is a probe. What cannot work with that raises `NeedsOneStepSize`.
    """

    def __init__(self, problem: Problem, trace: Trace, sizes: StepSizes, pieces: int = 0) -> None:
        self.problem, self.equation, self.trace = problem, problem.equation, trace
        self.sizes = sizes
        self.dt = sizes.pick(trace, sizes.dts) if sizes.several else sizes.only
        self._times: dict[float, Traced] = {}
        self.bridge = Bridge(trace, self.equation.m, problem.root, self.dt, pieces) if pieces else None
        self.dW = self.bridge.dW if self.bridge else trace.leaf("feed", (self.equation.m,))
        self.diffusion, self.array, self.product = problem.diffusion, trace.lift, trace.linear
        self.tames = self.solves = False
        self.drawn: Convolution | None = None
        """The convolution, once the step has asked for it."""
        self.roots: BesideRoots | None = None
        """The noise's step beside roots, once the scheme has taken one."""
        self.walls = problem.stopping_walls
        self.running: Traced = None
        self.start: Traced = None
        """If paths can stop: whether this path has yet to, and the step's first state."""
        self._flows: dict[tuple[bool, float, bool], DriftFlow] = {}

    def diagonal(self) -> np.ndarray:
        """The diagonal of the A which the step has used."""
        A = drift_of(self.problem).A.matrix if any(with_A for with_A, *_ in self._flows) else self.equation.A
        return A.diagonal()

    def growth(self) -> Traced:
        """The positive part of the diagonal of A dt; or None if there is none."""
        return rates * self.dt if (rates := np.maximum(self.diagonal(), 0)).any() else None

    def time(self, at: float) -> Traced:
        if not 0 <= at <= 1:
            raise ValueError(f"at must lie between 0 and 1, but is {at!r}.")
        if at not in self._times:
            t = (self.trace.leaf("index") + at) * self.dt
            shifted = (
                np.maximum(t + self.sizes.pick(self.trace, offsets), 0.0) if any(offsets := self.sizes.offsets) else t
            )
            self._times[at] = np.minimum(shifted, self.equation.T)
        return self._times[at]

    def time_for(self, f: Captured | None, t: Traced) -> Traced:
        """The time t; but a little less at the end of the last step, if f is singular there."""
        return short_of(self.equation.T, self.dt / 2, t) if self.problem.singular_at_T(f) else t

    def zero(self, *shape: int) -> Traced:
        return self.trace.leaf("zero", (self.equation.d, *shape))

    def F(self, t: Traced, y: Traced) -> Traced:
        return self.problem.F(self.time_for(self.problem.given_F, t), y) if self.problem.F else self.zero()

    def g(self, t: Traced, y: Traced, without_additive: bool, as_it_is: bool = False) -> Traced:
        g = self.problem.g
        assert g
        additive = self._additive if without_additive else None
        at = functools.partial(g, t, steady=additive.entries if additive else None)
        value = (
            at(y) if as_it_is or not self.walls or g.constant else held_beyond_walls(self.walls, at, t, y, self.start)
        )
        return additive.rest(value, g.compiled) if additive else value

    def exponential(self, M: scipy.sparse.csr_array, fraction: float, y: Traced) -> Traced:
        A = self.problem.A if M is self.equation.A else self.problem.operator(M)
        return A.exponential(self.sizes.times(fraction), y) if fraction else y

    def exponential_of_A_less(self, terms: list[scipy.sparse.csr_array], y: Traced) -> Traced:
        """Apply the exponential of A less these terms, over the step.

        A multiple of the identity stays apart, since a fine grid's entries would round it away.
        """
        A = self.problem.A
        if not A.formed:
            total = sum(terms, 0 * A.matrix)
            if total.count_nonzero() == np.count_nonzero(rates := total.diagonal()) and not np.ptp(rates):
                return A.exponential(self.sizes, np.exp(-rates[0] * self.dt) * y)
        return self.exponential(functools.reduce(operator.sub, terms, self.equation.A), 1.0, y)

    def random_exponential(self, B: scipy.sparse.csr_array, w: Traced, y: Traced) -> Traced:
        return operator_of(B).random_exponential(w, y)

    def flow(self, y: Traced, start: float, end: float, with_A: bool, kick: Traced, soft: bool = False) -> Traced:
        if not start < end:
            raise ValueError(f"start must lie before end, but they are {start!r} and {end!r}.")
        flow = self._flow(with_A, end - start, soft)
        drawn = self.drawn
        usual_kick = None
        if flow.takes_substeps and drawn and not (drawn.A.formed or self.trace.is_zero(kick)):
            usual_kick = abs(self._weighted(self.trace.lift(drawn.spread), (start + end) / 2))

        def time(at: float) -> Traced:
            return self.time(start + at * (end - start) if at < 1 else end)

        return flow(y, time, kick, usual_kick, self.running)

    def g_jumps(self) -> bool:
        return self.problem.g_jumps

    def beside_roots(self, y: Traced, usual: Traced, without_additive: bool) -> Traced:
        if not np.isfinite(self.problem.roots).any():
            return usual
        g = functools.partial(self.g, without_additive=without_additive, as_it_is=True)
        sigma = functools.partial(self.diffusion.matrix, self.time(0.5), g=g)
        self.roots = BesideRoots(self.problem, sigma, self.dt, self.dW, y)
        return self.roots.after(usual)

    def _flow(self, with_A: bool, fraction: float, soft: bool = False) -> DriftFlow:
        if (key := (with_A, fraction, soft)) not in self._flows:
            self._flows[key] = DriftFlow(self.problem, with_A, fraction * self.dt, self.sizes.times(fraction), soft)
        return self._flows[key]

    @functools.cached_property
    def _additive(self) -> Additive | None:
        additive = self.problem.additive
        return additive if additive and additive.pays(drift_of(self.problem).A, max(self.sizes.dts)) else None

    def convolution(self) -> tuple[Traced, Traced]:
        if not self._additive:
            return self.zero(), self.zero()
        if not self.drawn:
            self.drawn = self._additive.convolution(drift_of(self.problem).A, self.problem.root, self.sizes.times(1))
            self.drawn.law  # noqa: B018  If it needs one step size, this is the time to say so.
        if self.bridge:
            # Folded from the fine path's Z, a coarse one would depend on the dips, and on its own grid it does not.
            with self.trace.unfused():
                first, second = self.drawn.halves(self.dW, self.bridge.further(self.drawn.draws))
        else:
            first, second = self.drawn.read(self.trace)
        return self._weighted(first, 0.25), self._weighted(second, 0.75)

    def _weighted(self, parts: Traced, at: float) -> Traced:
        """One part for each shape of the additive noise, added with the weights that g has at this time."""
        assert self.problem.g and self._additive
        g = self.problem.g(self.time(at), self.trace.lift(self.equation.x0))
        return self._additive.combine(g, parts.reshape(-1, self.equation.d))

    def overlap(self) -> Traced:
        """The sum of B_i Cov(Z, dW_i), for the first half's Z."""
        self.convolution()
        if not self.drawn or not self.equation.has_B:
            return self.zero()
        d = self.equation.d
        covariance = self.drawn.law.covariance
        diagonal = self.equation.noise == "diagonal"
        motions = [np.arange(d)] if diagonal else [np.full(d, i) for i in range(self.equation.m)]
        shapes = np.arange(self.drawn.A.d).reshape(-1, d)
        means = [sum(B @ covariance(rows, i) for B, i in zip(self.equation.B, motions)) for rows in shapes]
        if not np.any(means):
            return self.zero()
        parts = self.trace.lift(self.sizes.pick(self.trace, np.transpose(means, (2, 0, 1))))
        return self._weighted(parts, 0.25)

    def implicit(self, b: Traced, guess: Traced, fraction: float) -> Traced:
        self.solves = True
        rounding = 1e-9 if self.equation.F_lacks_correction else 1e-14  # The correction may hold a difference quotient.
        t = self.time_for(self.problem.given_F, self.time(1.0))
        return newton.solution(self.equation.A, self.problem.F, fraction * self.sizes.only, rounding, guess, b, t)
