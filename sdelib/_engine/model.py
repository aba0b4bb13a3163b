"""An equation as its functions behave now, and the programs that are compiled from it."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any

from .._coefficient import observable
from .._compiler.capture import Captured
from .._compiler.emit import Program, emit
from .._compiler.graph import fingerprint
from .._compiler.probe import Trace, Untraceable
from .._schemes import SCHEMES, Scheme
from .._sde import SDE
from .step import Step

_CACHE_BYTES = 2**26
_recent: OrderedDict[Hashable, Program] = OrderedDict()
_recent_lock = threading.Lock()


def _remembered(key: Hashable, build: Callable[[], Program]) -> Program:
    with _recent_lock:
        program = _recent.pop(key, None) or build()
        _recent[key] = program
        while len(_recent) > 256 or sum(p.constants.nbytes + p.tables.nbytes for p in _recent.values()) > _CACHE_BYTES:
            _recent.popitem(last=False)
    return program


class Model:
    """Made anew for each call, because the globals that F, g and phi read may have changed."""

    def __init__(self, sde: SDE, phi: Callable[..., Any] | None = None) -> None:
        if not isinstance(sde, SDE):
            raise TypeError(f"sde must be an sdelib.SDE, but is {sde!r}.")
        self.sde = sde
        functions = sde._F, sde._g, None if phi is None else observable(phi, sde.d)
        self.F, self.g, self.phi = captured = [Captured(f, sde.x0, sde.T) if f else None for f in functions]
        self.compiled = all(f.compiled for f in captured if f)
        matrices = tuple(map(fingerprint, (sde._A, *sde._B)))
        self._key = (sde.T, sde.noise, sde.m, matrices, *(f and f.key() for f in (self.F, self.g)))

    def step(self, scheme: Scheme, steps: int) -> Program:
        """One step of `scheme`, of size T / steps."""
        return self._program(scheme, steps, loss=False)

    def taming_loss(self, scheme: Scheme, steps: int) -> Program:
        """The largest share of a vector that one step tames away."""
        return self._program(scheme, steps, loss=True)

    def _program(self, scheme: Scheme, steps: int, loss: bool) -> Program:
        # A user's scheme may read globals too, so only the built-in ones are remembered.
        if self.compiled and any(scheme.step is known.step for known in SCHEMES.values()):
            key = (self._key, scheme.step, scheme.taming_exponent, steps, loss)
            return _remembered(key, lambda: self._trace_step(scheme, steps, loss))
        return self._trace_step(scheme, steps, loss)

    def _trace_step(self, scheme: Scheme, steps: int, loss: bool) -> Program:
        trace, shape = Trace(), (self.sde.d,)

        def run() -> Any:
            s = Step(self, trace, steps, scheme.taming_exponent)
            after = trace.lift(scheme.step(s, trace.leaf("input", shape)))
            if after.shape != shape:
                raise ValueError(f"The step of {scheme.name} returns shape {after.shape}, but the state has {shape}.")
            return 1 - trace.lift([1.0, *s._taming_factors]).min() if loss else after

        try:
            result = trace.explore(run)
        except Untraceable as error:
            raise TypeError(
                f"The step of {scheme.name} cannot be compiled, because {error}. Write it with arithmetic, "
                "NumPy's functions and the methods of Step, and return the next state."
            ) from None
        return emit(trace, trace.node(result.refs))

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
