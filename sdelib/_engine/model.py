"""An equation as its functions behave now, and the programs that are compiled from it."""

from __future__ import annotations

import copy
import functools
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np
import scipy.sparse

from .._attempts import current
from .._bounds import Box
from .._coefficient import Coefficient, observable
from .._compiler.capture import Captured
from .._compiler.graph import fingerprint
from .._compiler.native import Control
from .._compiler.probe import Untraceable
from .._compiler.program import Program, emit
from .._compiler.trace import Trace
from .._schemes import SCHEMES, Scheme, gbm_etd
from .._sde import SDE
from . import linearise, matrices, substeps
from .convolution import Additive
from .march import StepProgram, Walk
from .noise import PseudoRandom
from .step import Step
from .vetting import vet

PILOT_NOISE = PseudoRandom((0, 1))
"""What is learnt about an equation does not depend on the user's seed."""
PILOT_STEPS = 61

Result = TypeVar("Result")

_CACHE_BYTES = 2**27
_recent: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
_recent_lock = threading.Lock()


def remembered(key: Hashable, build: Callable[[], Result]) -> Result:
    with _recent_lock:
        if key in _recent:
            _recent.move_to_end(key)
            return _recent[key][0]
    value = build()
    with _recent_lock:
        _recent[key] = value, getattr(value, "nbytes", 0)
        while len(_recent) > 256 or sum(size for _, size in _recent.values()) > _CACHE_BYTES:
            _recent.popitem(last=False)
    return value


def is_built_in(scheme: Scheme) -> bool:
    return any(scheme.step is known.step for known in SCHEMES.values())


class Model:
    """Made anew for each call, because the globals that F, g and phi read may have changed."""

    def __init__(self, sde: SDE, phi: Callable[..., Any] | None = None) -> None:
        if not isinstance(sde, SDE):
            raise TypeError(f"sde must be an sdelib.SDE, but is {sde!r}.")
        self.sde, self.attempt = sde, current()
        observed = None if phi is None else observable(phi, sde.d)
        self.box = self._box_for(sde._F, sde._g)
        self.F, self.g = (self._capture(f, self.box) for f in (sde._F, sde._g))
        self.phi = self._capture(observed, self._box_for(observed))
        self.compiled = all(f.compiled for f in (self.F, self.g, self.phi) if f)
        named = {"F": self.F, "g": self.g, "phi": self.phi}
        self.functions = {name: f for name, f in named.items() if f and f.compiled}
        """Those that are compiled."""
        arrays = sde._A, *sde._B, *((self.box.walls, self.box.mirrors) if self.box else ())
        functions = (f and f.key for f in (self.F, self.g))
        self._key: Hashable = (sde.T, sde.noise, sde.m, len(sde._B), *map(fingerprint, arrays), *functions)
        self._fixed = self._compiled_dynamics = all(f.compiled for f in (self.F, self.g) if f)
        self._own: dict[Hashable, Any] = {}

    def _box_for(self, *functions: Coefficient | None) -> Box | None:
        at_start = [functools.partial(f.on_path, 0.0) for f in functions if f]
        return self.sde._box and self.sde._box.suited_to(at_start, self.sde.x0)

    def _capture(self, function: Coefficient | None, box: Box | None) -> Captured | None:
        return self.attempt.capture(function, self.sde.x0, self.sde.T, box) if function else None

    def remember(self, what: Hashable, build: Callable[[], Result], from_x0: bool = True) -> Result:
        """Build something that depends on the equation alone, unless a recent call has."""
        if self._fixed:
            return remembered((self._key, what, from_x0 and fingerprint(self.sde.x0)), build)
        if what not in self._own:  # A function that runs in Python may behave otherwise in the next call.
            self._own[what] = build()
        return self._own[what]

    def step(self, scheme: Scheme, steps: int) -> StepProgram:
        """One step of `scheme`, of size T / steps."""
        return self._program(scheme, steps, loss=False)

    def taming_loss(self, scheme: Scheme, steps: int) -> Program:
        """The largest share of a vector that one step tames away."""
        return self._program(scheme, steps, loss=True)

    def _program(self, scheme: Scheme, steps: int, loss: bool) -> StepProgram:
        def build() -> StepProgram:
            trace = Trace(fused=is_built_in(scheme))
            s = Step(self, trace, steps, scheme.taming_exponent)
            program = emit(trace, trace.node(self._trace_step(scheme, s, loss).refs))
            return StepProgram(
                **vars(program), convolution=next(iter(s._convolutions), None), tames=bool(s._taming_factors)
            )

        if not is_built_in(scheme):  # A user's scheme may read globals too.
            if (key := ("vetted", id(scheme.step))) not in self._own:
                vet(
                    scheme,
                    lambda trace: self._trace_step(scheme, Step(self, trace, steps, scheme.taming_exponent), False),
                )
                self._own[key] = scheme.step
            return build()
        return self.remember((scheme.step, scheme.taming_exponent, steps, loss), build, scheme.step is gbm_etd)

    def _trace_step(self, scheme: Scheme, s: Step, loss: bool) -> Any:
        trace, shape = s._trace, (self.sde.d,)

        def run() -> Any:
            s._taming_factors.clear()
            after = trace.lift(scheme.step(s, trace.leaf("input", shape)))
            if after.shape != shape:
                raise ValueError(f"The step of {scheme.name} returns shape {after.shape}, but the state has {shape}.")
            if loss:
                return 1 - trace.lift([1.0, *s._taming_factors]).min()
            A = self.A if any(with_A for with_A, _ in s._flows) else self.sde._A
            return self.box.settled(after, A.diagonal() * s.dt) if self.box else after

        try:
            result = trace.explore(run)
        except Untraceable as error:
            raise TypeError(
                f"The step of {scheme.name} cannot be compiled, because {error}. Write it with arithmetic, "
                "NumPy's functions and the methods of Step, and return the next state."
            ) from None
        return trace.spoilt(result, [condition for condition, _ in trace.deferrals.values()])

    def function(self, of: Callable[[Step, Any], Any]) -> Program:
        """Any array-valued ``of(s, x)``, as a program whose input is x followed by the time."""
        trace = Trace()
        given = trace.leaf("input", (self.sde.d + 1,))
        s = Step(self, trace, 1, 1.0)
        s._time = lambda at: given[-1]  # type: ignore[method-assign]
        return emit(trace, trace.node(trace.lift(of(s, given[:-1])).refs))

    def observer(self) -> Program:
        """phi(y) and |y|^2."""
        assert self.phi
        trace = Trace()
        y = trace.leaf("input", (self.sde.d,))
        return emit(trace, trace.node(trace.lift([self.phi(self.sde.T, y), y @ y]).refs))

    @functools.cached_property
    def additive(self) -> Additive | None:
        return self.remember("additive", lambda: Additive.of(self.sde, self.g, self.attempt.may_presume), from_x0=False)

    @functools.cached_property
    def field(self) -> Program:
        """F, as a `linearise.Field`."""
        return self.remember("F", lambda: self.function(lambda s, x: s.F(x)), from_x0=False)

    @functools.cached_property
    def moved(self) -> scipy.sparse.csr_array | None:
        """The linear part of F that `A` includes and `remainder` lacks."""
        if not (F := self.F) or not self.substeps_help():
            return None
        return self.remember("moved", lambda: linearise.linear_part(self.field, self.sde, F.bandwidths(), self._try))

    def _try(self, moved: scipy.sparse.csr_array) -> linearise.Visited:
        trial = copy.copy(self)
        vars(trial).update(moved=moved, _fixed=False, _own={})
        walk = Walk.of(self.sde, [(trial.step(SCHEMES["gbm_etd"], PILOT_STEPS), PILOT_STEPS)], PILOT_NOISE)
        states = walk.states(range(self.pilot_paths), 4, Control())
        return linearise.Visited.of(states, walk.times(4))

    @property
    def reads_time(self) -> bool:
        return any(f.reads_time for f in (self.F, self.g) if f)

    @property
    def work(self) -> int:
        """The size of the largest array in F or g."""
        return max((f.work for f in (self.F, self.g) if f), default=self.sde.d)

    @property
    def noisy(self) -> bool:
        return bool(self.g or any(B.nnz for B in self.sde._B))

    @property
    def pilot_paths(self) -> int:
        return 32 if self._compiled_dynamics or not self.attempt.compile else 4

    @property
    def A(self) -> scipy.sparse.csr_array:
        return self.sde._A if self.moved is None else self.sde._A + self.moved

    def flow(self, with_A: bool, span: float) -> substeps.DriftFlow:
        """Of the whole drift, or of F alone."""
        A = self.A if with_A else scipy.sparse.csr_array(self.sde._A.shape)
        F: Any = self.F and (self.remainder if with_A else self.F)

        def substep(kicked: bool) -> Program:
            return self.remember(("substep", with_A, kicked), lambda: substeps.substep(A, F, self.sde.T, kicked))

        return substeps.DriftFlow(A, F, span, substep if self.substeps_help() else None)

    def remainder(self, t: Any, y: Any) -> Any:
        assert self.F
        return self.F(t, y) if self.moved is None else self.F(t, y) - y.trace.linear(self.moved, self.F.inside(y))

    def rates(self, visited: linearise.Visited) -> np.ndarray:
        """How fast F acts at each point."""
        if not self.F or self.F.constant:
            return np.zeros(len(visited.points))
        return linearise.rates(self.field, visited)

    @functools.cached_property
    def rate_of_A(self) -> float:
        """As the user wrote it."""
        return self.remember("rate", lambda: matrices.rate(self.sde._A), from_x0=False)

    def substeps_help(self) -> bool:
        """They cannot if F is free of the state, or random."""
        if not self.F or self.F.constant:
            return False
        x0 = self.sde.x0
        return self.F.compiled or np.array_equal(self.F.value(0.0, x0).copy(), self.F.value(0.0, x0))
