"""Captures a user's function as a graph if its structure allows, and as a callback into Python if not."""

import contextlib
import functools
import math
from collections.abc import Callable
from dataclasses import replace
from itertools import accumulate

import numpy as np

from ..operations import OPERATIONS
from ..tracing import derivatives
from ..tracing.probe import Deferred, Traced, Untraceable
from ..tracing.sparse import Sparse
from ..tracing.trace import Trace
from ..writing.program import Program, emit
from .bytecode import raising_modules
from .callback import Callback
from .function import Function, Samples
from .rebind import RANDOM, Rebinder, is_users
from .recorded import Inside, Recorded

_MAX_NODES = 1000  # Beyond this, compiling takes longer than users would wait.


class Captured(Recorded):
    """A function of (t, x) as it behaves now, ready to be included in other graphs.

    It is only ever applied to `inside(x)`, which must work on numbers and on probes. It runs in Python if it
    is given a `refusal`, or finds one; there it waits for all functions with the same `turn`.
    """

    def __init__(
        self,
        function: Function,
        samples: Samples,
        inside: Inside = lambda x: x,
        refusal: str | None = None,
        turn: str = "",
    ) -> None:
        self._function, self.name, self.inside = function, function.name, inside
        self.size, self.shape, self._takes_t = function.size, function.shape, function.takes_t
        self.python = Callback(function, samples, turn)
        t, x = samples[0]
        function(t, x.copy())  # A fault of the function's own reaches the user from here, intact.
        self.refusal = self._compile() if refusal is None else refusal
        self.compiled = self.refusal is None
        if not self.compiled:
            self.python = replace(self.python, random=self.refusal == RANDOM)
            self._trace = trace = Trace()
            value = trace.call(self.python, self.shape, trace.leaf("input", x.shape), trace.leaf("index"), 1.0)
            self._output = self._structure = trace.node(value.refs)

    @property
    def random(self) -> bool:
        """Whether it is known to draw random numbers, or gives two values at its first sample."""
        t, x = self.python.samples[0]
        return not self.compiled and (self.python.random or bool((self.value(t, x).copy() != self.value(t, x)).any()))

    @np.errstate(all="ignore")
    def _compile(self) -> str | None:
        """Record the function, or else say why that cannot be done."""
        function = self._function
        self._trace = trace = Trace(_MAX_NODES)
        rebinder = Rebinder(trace)

        def run() -> Traced:
            arguments = function.arguments(trace.leaf("index").item(), trace.leaf("input", (function.size,)))
            try:
                result = trace.lift(rebinder(function.function)(*arguments))
            except (Exception, Untraceable, SystemExit) as error:
                on_purpose = isinstance(error, SystemExit | IndexError) or any(map(is_users, raising_modules(error)))
                if trace.has_branched and on_purpose:
                    raise Deferred(f"tracing it raised {error!r}") from None
                raise
            return trace.wrap(function.conform(result.refs).copy())

        try:
            value = trace.explore(run)
        except Untraceable as refusal:
            return str(refusal)
        except Exception as error:
            return f"tracing it raised {error!r}"
        with trace.uncounted():
            self._finish(value)
        if rebinder.tests_identity and self._ignores_a_comparison():
            return "it may test the result of a comparison with `is`"
        return None

    def _finish(self, value: Traced) -> None:
        trace = self._trace
        self._structure = trace.node(value.refs, broadcast=True)
        value = trace.spoilt(value, list(trace.faults.values()))
        self._unaided = value
        self._flags = [condition for condition, _ in trace.deferrals.values()]
        if self._flags:
            x = trace.leaf("input", (self._function.size,))
            flag = functools.reduce(np.logical_or, self._flags)
            lost = x.sum() * 0  # NaN on a path that has diverged, which must not keep calling Python.
            answer = trace.call(self.python, self.shape, x, trace.leaf("index"), flag, when=flag & (lost == 0))
            value = trace.choose(flag, answer + lost, value)
        self._output = trace.node(value.refs, broadcast=True)
        self._structure = self._output if self._flags else self._structure

    def _ignores_a_comparison(self) -> bool:
        """Whether the result of a comparison goes unused.

        That is all that ``is`` leaves in a trace, since no object can intercept it.
        """
        used = {a for node in self._trace.nodes for a in node.args} | self._trace.decided | {self._output}
        used |= self._trace.faults.keys() | self._trace.deferrals.keys()
        unused = (node for i, node in enumerate(self._trace.nodes) if i not in used)
        return any(node.entrywise and OPERATIONS[node.op].compares for node in unused)

    def __call__(self, t: Traced, x: Traced, steady: np.ndarray | None = None) -> Traced:
        """In Python, the function is held to the assumption that its `steady` entries are free of x."""
        if steady is not None and not self.compiled:
            return x.trace.call(replace(self.python, steady=steady), self.shape, self.inside(x), t, 1.0)
        return super().__call__(t, x)

    def jacobian(self, t: Traced, x: Traced, scale: Callable[[], Traced]) -> Sparse:
        """The Jacobian matrix, with a row for each entry of the value. It is exact if the graph shows it.

        Otherwise it comes from central differences, over a small part of each component's `scale`.
        """
        x = self.inside(x)
        size = int(np.prod(self.shape))
        if self.compiled:
            with contextlib.suppress(derivatives.NoRule):
                return derivatives.jacobian(self._trace, self._trace.node(self._unaided.refs), x, x.trace.lift(t))
        nudges = 6e-6 * scale() + 1e-9 * abs(x)
        columns = []
        for j in range(self.size):
            above = x.copy()
            below = x.copy()
            above[j] = x[j] + nudges[j]
            below[j] = x[j] - nudges[j]
            above = self.inside(above)
            below = self.inside(below)
            columns.append(derivatives.finite((self(t, above) - self(t, below)).reshape(size) / (above - below)[j]))
        return Sparse.of(np.stack(columns, axis=1))

    def value(self, t: float, x: np.ndarray) -> np.ndarray:
        return self._function.on_path(t, self.inside(x))

    @np.errstate(all="ignore")
    def at(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Evaluate at rows of x and t.

        Return the entries, NaN where it fails, and a number for the branch that it takes.
        """
        xs = self.inside(points[:, :-1])
        ts = points[:, -1]
        size = math.prod(self.shape)
        if not self.compiled:
            values = self._function.on_rows(np.column_stack([xs, ts]))
            return values, (np.nan_to_num(np.sign(values)) * np.sqrt(2 + np.arange(size))).sum(axis=1)
        nodes = self._trace.evaluate(output := self._trace.node(self._unaided.refs, broadcast=True), xs, ts)
        return np.broadcast_to(nodes[output], (len(xs), size)), self._trace.branch(nodes)

    def alone(self) -> Program:
        """The program from x and t to the distinct entries of the compiled value, followed by the deferrals' flags."""
        trace = Trace()
        refs = [self._distinct[0], *(flag.refs.ravel() for flag in self._flags)]
        given = trace.leaf("input", (self._function.size + 1,))
        x = trace.node(given[:-1].refs)
        t = trace.node(given[-1].refs)
        return emit(trace, trace.include(self._trace, self._trace.node(np.concatenate(refs)), x, t))

    @functools.cached_property
    def _distinct(self) -> tuple[np.ndarray, np.ndarray]:
        refs = self._unaided.refs.ravel()
        distinct = refs if (refs[1:] > refs[:-1]).all() else np.sort(refs)
        distinct = distinct[np.append(True, distinct[1:] > distinct[:-1])]
        return distinct, np.searchsorted(distinct, refs)

    def objection(self, alone: Program, points: np.ndarray) -> str | None:
        """Why the compiled function must not stand for Python's at these rows of x and t, if it must not."""
        f = self._function
        xs = self.inside(points[:, :-1])
        ts = points[:, -1]
        rows = alone(np.column_stack([xs, ts]))
        distinct, places = self._distinct
        ours = rows[:, places]
        deferred = rows[:, len(distinct) :] != 0
        with np.errstate(all="ignore"):
            theirs = f.on_rows(np.column_stack([xs, ts]))
            slack = 1e-12 * abs(theirs) + 1e-300 - abs(ours - theirs)
            if not deferred.any() and (slack > 0).all():
                return None
            usual = np.nan_to_num(np.sort(abs(theirs), axis=0)[len(theirs) // 2], posinf=0)
            slack += 1e-12 * usual
        handed_over = deferred.any(axis=1)
        goes_on = np.isfinite(theirs).all(axis=1)
        for k in np.flatnonzero(handed_over & goes_on).tolist():
            return [reason for _, reason in self._trace.deferrals.values()][deferred[k].argmax()]
        # Two values that are not finite agree, whatever their other entries.
        doubtful = ~handed_over & (goes_on | np.isfinite(ours).all(axis=1)) & ~(slack >= 0).all(axis=1)
        for k in np.flatnonzero(doubtful).tolist():
            with np.errstate(all="ignore"):
                rounding = self._trace.rounding(self._trace.node(self._unaided.refs), xs[k], ts[k])
                excused = any((slack[k] + 16 * most >= 0).all() for most in accumulate(rounding, np.maximum))
            if not excused:
                with np.printoptions(threshold=6, edgeitems=2):
                    at = f"t={ts[k]:g}, " * f.takes_t + f"x={xs[k]}"
                    return f"at {at} its compiled form gives {ours[k]}, where Python gives {theirs[k]}"
        return None
