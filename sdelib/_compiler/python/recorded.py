"""A function of (t, x) as a graph, and what can be read from that."""

import functools
import math
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from ..graph import EXTREMES, LEAVES
from ..subprograms import program_of
from ..tracing.trace import Trace
from ..writing.program import Program

_SMALL_BAND = 2**18
"""Entries that are quicker to list than to follow through the graph."""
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


class Recorded:
    """It can be included in other graphs, and is only ever applied to `inside(x)`."""

    def __init__(self, formula: Callable[[Any, Any], Any], size: int, inside: Callable[[Any], Any]) -> None:
        """From a `formula` of the library's own, which works on probes."""
        self._trace, self.size, self.inside, self._takes_t = Trace(), size, inside, True
        x, t = self._trace.leaf("input", (size,)), self._trace.leaf("index")
        value = formula(t, x)
        self.shape: tuple[int, ...] = value.shape
        self._output = self._structure = self._trace.node(value.refs, broadcast=True)

    @functools.cached_property
    def key(self) -> Hashable:
        """It is the same only for the same operations on the same numbers, those of `inside` included."""
        self.inside((inside := Trace()).leaf("input", (self.size,)))
        return self._trace.key(), self._output, self.shape, inside.key()

    def __call__(self, t: Any, x: Any) -> Any:
        trace, x, t = x.trace, self.inside(x), x.trace.lift(t)
        return trace.probe(trace.include(self._trace, self._output, trace.node(x.refs), trace.node(t.refs)), self.shape)

    def program(self) -> Program:
        """From x followed by t, to the value."""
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

    def pattern(self, most: int) -> tuple[np.ndarray, np.ndarray] | None:
        """Rows and columns that hold all entries of that Jacobian, unless they are too many. A small band is whole."""
        (below, above), column = self.bandwidths(), np.arange(self.size)
        if (below + above + 1) * self.size > _SMALL_BAND:
            pairs = self._trace.dependencies(self._structure, most)
            return None if pairs is None else pairs[column % pairs.shape[0]].nonzero()
        i = column + np.arange(-above, below + 1)[:, None]
        within = (i >= 0) & (i < self.size)
        return i[within], np.broadcast_to(column, i.shape)[within]
