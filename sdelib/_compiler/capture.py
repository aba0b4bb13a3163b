"""Captures a user's function as a graph if its structure allows, and as a callback into Python if not."""

from __future__ import annotations

import ctypes
import threading
import warnings
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._coefficient import Coefficient
from .._warnings import PerformanceWarning, warn
from . import effects
from .native import CALLBACK, Closure, Control
from .probe import Trace, Untraceable
from .rebind import rebind
from .simd import LANES

_MAX_NODES = 1000  # Beyond this, compiling takes longer than users would wait.
_one_at_a_time = threading.RLock()  # A user's function need not be thread-safe.


@dataclass(frozen=True, eq=False)
class _Callback:
    """Evaluates the function in Python, path by path. Its input rows are the state and the time."""

    function: Coefficient

    def bind(self, control: Control) -> Closure:
        d, size = self.function.d, int(np.prod(self.function.shape))

        def view(address: int, count: int) -> np.ndarray:
            return np.asarray((ctypes.c_double * (count * LANES)).from_address(address)).reshape(count, LANES)

        def run(closure: int, source: int, target: int, *unused: int) -> None:
            try:
                inputs, outputs = view(source, d + 1).T.copy(), view(target, size).T
                outputs[...] = np.nan
                alive = np.isfinite(inputs).all(axis=1)
                with _one_at_a_time, np.errstate(all="ignore"):
                    for lane in range(*control.lanes):
                        if alive[lane] and not control.stop[0]:
                            outputs[lane] = self.function.on_path(inputs[lane, d], inputs[lane, :d]).ravel()
            except BaseException as error:  # It cannot cross machine code; the task raises it afterwards.
                control.error = control.error or error
                control.stop[0] = 1

        return Closure(CALLBACK(run))


class Captured:
    """A function of (t, x) as it behaves now, ready to be included in other graphs.

    It is only ever applied to `inside(x)`, which must work on numbers and on probes.
    """

    def __init__(
        self,
        function: Coefficient,
        x0: np.ndarray,
        T: float,
        inside: Callable[[Any], Any] | None = None,
        quiet: bool = False,
    ) -> None:
        self.shape, self.inside, self._function = function.shape, inside or (lambda x: x), function
        function(0.0, x0.copy())  # A fault of the function's own reaches the user from here, intact.
        reasons = []
        for prepare in (rebind, lambda f, trace: f):
            try:
                with (
                    warnings.catch_warnings(action="ignore"),
                    np.errstate(all="ignore"),
                    effects.forbidden(function.function),
                ):
                    self._record(function, prepare)
                    self._verify(function, x0, T)
            except (Untraceable, Exception) as error:
                reasons.append(str(error) if isinstance(error, Untraceable) else f"tracing it raised {error!r}")
            else:
                self.compiled = True
                return
        if not quiet:
            warn(
                f"{function.name} cannot be compiled, because {reasons[0]}. It runs in Python, path by path: the "
                "answer is the same, but far slower. Arithmetic, indexing and common NumPy functions do compile.",
                PerformanceWarning,
            )
        self.compiled, self._trace = False, Trace()
        x, t = self._trace.leaf("input", x0.shape), self._trace.leaf("index")
        self._output = self._trace.node(self._trace.call(_Callback(function), self.shape, x, t).refs)

    def _record(self, function: Coefficient, prepare: Callable[..., Any]) -> None:
        self._trace = trace = Trace(_MAX_NODES)
        body = prepare(function.function, trace)

        def run() -> Any:
            x, t = trace.leaf("input", (function.d,)), trace.leaf("index")
            result = trace.lift(body(t, x) if function.time_dependent else body(x))
            return trace.wrap(function.conform(result.refs).copy())

        self._output = trace.node(trace.explore(run).refs, broadcast=True)

    def _verify(self, function: Coefficient, x0: np.ndarray, T: float) -> None:
        """A last net for what the structure did not show, such as hidden state."""
        for t, x in ((0.0, x0), (T / 3, self.inside(x0 + (1 + abs(x0)) * np.linspace(0.01, 0.02, x0.size)))):
            expected = function.on_path(t, x.copy()).ravel()
            traced = self._trace.evaluate(self._output, x, t)
            scale = abs(expected[np.isfinite(expected)]).max(initial=0) + abs(x).max()
            if not np.allclose(traced, expected, rtol=1e-9, atol=1e-11 * scale, equal_nan=True):
                raise Untraceable("its value depends on more than its arguments' values")

    def __call__(self, t: Any, x: Any) -> Any:
        trace, x = x.trace, self.inside(x)
        node = trace.include(self._trace, self._output, trace.node(x.refs), trace.node(trace.lift(t).refs))
        return trace.probe(node, self.shape)

    def key(self) -> Hashable:
        return self._trace.key(), self._output, self.shape

    def value(self, t: float, x: np.ndarray) -> np.ndarray:
        return self._function.on_path(t, self.inside(x.copy()))

    def free_of_state(self) -> np.ndarray:
        """Which entries of the value are known not to depend on x."""
        return np.resize(np.isinf(self._trace.reach(self._output)[0]), self.shape)

    @property
    def constant(self) -> bool:
        return bool(self.free_of_state().all())

    @property
    def reads_time(self) -> bool:
        needed = (self._trace[i].op for i in self._trace.needed(self._output))
        return self._function.time_dependent and "index" in needed

    def bandwidths(self) -> tuple[int, int]:
        """How far below and above the diagonal the Jacobian of a function with d values can reach."""
        first, last = self._trace.reach(self._output)
        i = np.arange(self.shape[0])
        return int((i - first).max(initial=0)), int((last - i).max(initial=0))
