"""An equation and a phi as they behave now, and the programs and walks that are made from them."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import scipy.sparse

from .._compiler.tracing.trace import Trace
from .._compiler.writing.program import Program, emit
from .._equation import tracked
from .._equation.attempts import near
from .._equation.coefficient import observable
from .._equation.sde import SDE, checked
from .._schemes.lookup import UNIT_FREE, is_built_in, is_unit_free
from .._schemes.scheme import Scheme
from . import linearise
from .bridge import MOST_PIECES
from .mesh import Mesh, Tick
from .noise import PseudoRandom
from .steps import StepProgram, compile_step, vet
from .terms import Drift, Terms
from .tracking import Quantity
from .walk import Source, Walk

Grid = tuple[Scheme, int]
"""A scheme and its number of steps."""

PILOT_NOISE = PseudoRandom((0, 1))
"""What is learnt about an equation does not depend on the user's seed."""
_PILOT_STEPS = 61
_NO_PHI = object()


class Model(Terms):
    """All that an estimator needs of the engine to run paths.

    phi's entries at the mesh's stops are laid end to end. It may have `several`, and is wanted at the rising `times`.
    """

    def __init__(
        self, sde: SDE, phi: Any = _NO_PHI, track: Any = None, times: np.ndarray | None = None, several: bool = False
    ) -> None:
        super().__init__(checked(sde))
        followed = tracked.functions_of(track, sde)
        # A function of exit_time may well be infinite on a wall, and the path must still get there.
        self.tracked = tuple(
            Quantity(kind, self.attempt.capture(f, sde, self.box if kind == "exit_time" else self._box_for(f)))
            for kind, f in followed
        )
        nearby = sde._box.inside(near(sde._centre)) if sde._box else near(sde._centre)
        self.example = np.append(sde._centre, tracked.examples(followed, sde, nearby))
        """A state, followed by values of the tracked quantities."""
        self.at_rest = np.append(sde._centre, tracked.examples(followed, sde, sde._centre))
        """The same for a path that never moves."""
        self.phi = None
        if phi is not _NO_PHI:
            observed = observable(phi, self.example, len(followed), several)
            self.phi = self.attempt.capture(observed, sde, self._box_for(observed, x0=self.example), x0=self.example)
        self.mesh = Mesh.whole(sde.T) if times is None else Mesh.through(times, sde.T)

        named = {"F": self.given_F, "g": self.g, "phi": self.phi}
        named |= {f.name: quantity.f for (_, f), quantity in zip(followed, self.tracked)}
        self.functions = {name: f for name, f in named.items() if f and f.compiled}
        """Those that are compiled."""
        self.compiled = all(f.compiled for f in named.values() if f)
        self.pilot_paths = 32 if self.dynamics_compiled or not self.attempt.compile else 4
        self._vetted: list[Any] = []
        self._programs: dict[Any, tuple[StepProgram, Scheme]] = {}
        """Those of an uneven mesh, which can be too many for the cache. The scheme keeps its id alive."""

    @property
    def reads_time(self) -> bool:
        return super().reads_time or any(quantity.f.reads_t for quantity in self.tracked)

    @property
    def bridged(self) -> bool:
        """Whether the path between the steps is needed."""
        return any(quantity.kind != "integral" for quantity in self.tracked)

    @property
    def has_barrier(self) -> bool:
        """Whether phi may jump when a path just reaches some level between two steps."""
        exits = any(quantity.kind == "exit_time" for quantity in self.tracked)
        return exits or self.bridged and not (self.phi and self.phi.continuous)

    @property
    def random(self) -> bool:
        return self.noisy or self.sde._start is not None

    @property
    def plain(self) -> Model:
        """Without tracked quantities."""
        return Model(self.sde) if self.tracked else self

    @property
    def phi_jumps(self) -> bool:
        """Whether its formula says that it may. That of a function which runs in Python is not known."""
        return self.has_barrier or bool(self.phi and self.phi.compiled and not self.phi.continuous)

    def weak_order(self, scheme: Scheme) -> float:
        """The bridge between the steps is right to first order."""
        return min(scheme.order(self.sde), 1.0 if self.bridged else np.inf)

    def walk(self, *grids: Grid, source: Source = PILOT_NOISE, observer: Program | None = None) -> Walk:
        """On one grid, or on a fine and a coarse one."""
        legs = []
        for scheme, steps in grids:
            stride, ticks = grids[0][1] // steps, self.mesh.ticks(steps)
            pieces = (stride if stride <= MOST_PIECES else 1) if self.bridged else 0
            if is_built_in(scheme) and not (self.reads_time or self.bridged):
                ticks = [Tick(tick.dt) for tick in ticks]
            legs.append(([self._program(scheme, tick, False, pieces) for tick in ticks], steps))
        return Walk.of(self, self.mesh, legs, source, observer)

    def step(self, scheme: Scheme, steps: int) -> StepProgram:
        """The first of so many steps of `scheme`."""
        return self._program(scheme, self.mesh.ticks(steps)[0], False, int(self.bridged))

    def taming_loss(self, scheme: Scheme, steps: int) -> Program:
        """The largest share of a vector that one step tames away."""
        return self._program(scheme, self.mesh.ticks(steps)[0], True, 0)

    def _program(self, scheme: Scheme, tick: Tick, loss: bool, pieces: int) -> StepProgram:
        if self.mesh.even:
            return self._built(scheme, tick, loss, pieces)
        if (key := (id(scheme), tick, loss, pieces)) not in self._programs:
            self._programs[key] = self._built(scheme, tick, loss, pieces), scheme
        return self._programs[key][0]

    def _built(self, scheme: Scheme, tick: Tick, loss: bool, pieces: int) -> StepProgram:
        build = functools.partial(compile_step, self, lambda: self._drift, scheme, tick, loss, self.tracked, pieces)
        if is_built_in(scheme) and all(quantity.f.compiled for quantity in self.tracked):
            followed = tuple((kind, f.key) for kind, f in self.tracked)
            key = scheme.step, scheme.taming_exponent, tick, loss, followed, pieces
            return self.remember(key, build, is_unit_free(scheme))
        if not is_built_in(scheme) and not any(step is scheme.step for step in self._vetted):
            vet(self, lambda: self._drift, scheme, tick)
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
            step = compile_step(self, lambda: drift, UNIT_FREE, Tick(sde.T / _PILOT_STEPS))
            walk = Walk.of(self, Mesh.whole(sde.T), [([step], _PILOT_STEPS)], PILOT_NOISE)
            return linearise.Visited.of(walk.states(range(self.pilot_paths), 4), walk.times(4))

        moved = self.remember("moved", lambda: linearise.linear_part(self.field, sde, F.bandwidths(), explore))
        return Drift(sde._A, F, moved)

    def observer(self) -> Program:
        """From y and the tracked quantities to the entries of phi, and |y|^2. Its index numbers the stop."""
        assert self.phi
        trace, sde = Trace(), self.sde
        state = trace.leaf("input", self.example.shape)
        y, size = state[: sde.d], state[: sde.d] @ state[: sde.d]
        if self.tracked and not self.mesh.stops[0]:
            opening = trace.lift([quantity.at_start(y, sde.T) for quantity in self.tracked])
            state = np.concatenate([y, np.where(trace.leaf("index") == 0, opening, state[sde.d :])])
        if self.tracked:
            size = size + 0 * state[sde.d :].sum()
        return emit(trace, trace.node(np.append(self.phi(sde.T, state).refs, size.refs)))

    def coefficients(self) -> Program:
        """For d = 1: from x and t to the drift, the squared diffusion and phi."""
        assert self.phi
        sde, trace = self.sde, Trace()
        given = trace.leaf("input", (2,))
        x, t = given[:1], given[1]
        F, g = (f(t, x).ravel() if f else trace.leaf("zero", (1,)) for f in (self.F, self.g))
        sigma = g + np.concatenate([trace.linear(B, x) for B in sde._B]) if sde._B else g
        variance = (sigma**2).sum() if sde._C is None else sigma @ (sde._C @ sigma)
        values = [(trace.linear(sde._A, x) + F)[0], variance, self.phi(sde.T, x)]
        return emit(trace, trace.node(trace.lift(values).refs))
