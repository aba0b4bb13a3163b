"""A function of (t, x) as a graph, and what can be read from that."""

import functools
import math
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import scipy.sparse

from ..graph import EXTREMES, LEAVES
from ..subprograms import program_of
from ..tracing import derivatives
from ..tracing.probe import Traced
from ..tracing.trace import Trace
from ..writing.program import Program

_POLYNOMIAL = LEAVES | {
    "gather",
    "linear",
    "reduce",
    "add",
    "subtract",
    "multiply",
    "negative",
    "positive",
    "whole_power",
}
_KINKS = EXTREMES | {"absolute", "where"}

Inside = Callable[[Any], Any]
"""The map into a function's domain. It takes numbers or a probe, and returns the same."""


class Recorded:
    """A function of (t, x) as a graph. It can be included in other graphs, and is only ever applied to `inside(x)`."""

    def __init__(self, formula: Callable[[Traced, Traced], Traced], size: int, inside: Inside) -> None:
        """Record a `formula` of the library's own, which works on probes."""
        self._trace = Trace()
        self.size = size
        self.inside = inside
        self._takes_t = True
        x = self._trace.leaf("input", (size,))
        t = self._trace.leaf("index")
        self._unaided = value = formula(t, x)
        """The value, without what it leaves to Python."""
        self.shape: tuple[int, ...] = value.shape
        self._output = self._structure = self._trace.node(value.refs, broadcast=True)

    @functools.cached_property
    def key(self) -> Hashable:
        """A key that is the same only for the same operations on the same numbers, those of `inside` included."""
        self.inside((inside := Trace()).leaf("input", (self.size,)))
        return self._trace.key(), self._output, self.shape, inside.key()

    def __call__(self, t: Traced, x: Traced) -> Traced:
        trace, x, t = x.trace, self.inside(x), x.trace.lift(t)
        return trace.probe(trace.include(self._trace, self._output, trace.node(x.refs), trace.node(t.refs)), self.shape)

    def program(self) -> Program:
        """The program from x, followed by t, to the value."""
        given = Trace().leaf("input", (self.size + 1,))
        return program_of(self(given[-1], given[:-1]))

    def free_of_x(self) -> np.ndarray:
        """Which entries of the value are known not to depend on x."""
        return np.resize(np.isinf(self._trace.reach(self._structure)[0]), self.shape)

    @functools.cached_property
    def constant(self) -> bool:
        return bool(self.free_of_x().all())

    @functools.cached_property
    def reads_t(self) -> bool:
        needed = (self._trace[i].op for i in self._trace.needed(self._output))
        return self._takes_t and "index" in needed

    @functools.cached_property
    def continuous(self) -> bool:
        """Whether it is known to be."""
        return self._trace.is_continuous(self._structure)

    @functools.cached_property
    def operations(self) -> frozenset[str]:
        """The names of those in the record. That of a function which runs in Python is a ``call``."""
        return frozenset(self._trace[i].op for i in self._trace.needed(self._structure))

    @property
    def polynomial(self) -> bool:
        return self.operations <= _POLYNOMIAL

    @property
    def branches(self) -> bool:
        """Whether it may take another form somewhere, after a jump or a kink."""
        return not self.continuous or bool(self.operations & _KINKS)

    @property
    def work(self) -> int:
        return max(self.size, math.prod(self.shape), *(node.work for node in self._trace.nodes))

    def bandwidths(self) -> tuple[int, int]:
        """How far below and above the diagonal the function's Jacobian, which must be square, can reach."""
        first, last = self._trace.reach(self._structure)
        i = np.arange(self.shape[0])
        return int((i - first).max(initial=0)), int((last - i).max(initial=0))

    def slopes_at(self, x: np.ndarray) -> scipy.sparse.csr_array:
        """The exact Jacobian at x and t = 0. It raises `NoRule` if the record does not show it."""
        trace = Trace()
        given = self.inside(trace.leaf("input", (self.size,)))
        J = derivatives.jacobian(self._trace, self._trace.node(self._unaided.refs), given, trace.lift(0.0))
        output = trace.node(np.append(J.values.refs, given.refs))
        entries = trace.evaluate(output, x[None], np.zeros(1))[output][0, : len(J.rows)]
        return scipy.sparse.csr_array((entries, (J.rows, J.columns)), J.shape)
