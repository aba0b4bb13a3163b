"""What all ways of writing a graph's routine share, and the way for small graphs, which needs no loops."""

from __future__ import annotations

import functools
import itertools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .graph import LEAVES, Node
from .operations import LONG, REDUCTIONS, UFUNCS, Arithmetic
from .simd import LANES, ROW, Code, Value
from .tables import Pool


class Build(NamedTuple):
    """Portable IR and its data. The closure holds the workspace, `data`, and the externals in the graph's order."""

    source: str
    rows: int
    data: np.ndarray


class Writer(ABC):
    """The output is the last node. A row is `lanes` numbers."""

    lanes: int

    def __init__(self, nodes: Sequence[Node]) -> None:
        self.nodes, self.code, self.unit = nodes, Code(), 8 * self.lanes
        self.work, self.pool = self.code.closure.word(1), Pool(self.code.closure.word(2))
        self.arithmetic, self.steps = Arithmetic(self.pool), self.code.arguments[2].intrinsic("smax", 1)
        self.rows = max(node.size for node in nodes if node.op == "input" or node is nodes[-1])
        self.varies: set[int] = set()
        """Nodes that differ between paths."""
        for i, node in enumerate(nodes):
            if node.op in ("input", "noise", "call") or self.varies.intersection(node.args):
                self.varies.add(i)

    @abstractmethod
    def body(self) -> None: ...

    def build(self) -> Build:
        self.body()
        return Build(str(self.code), self.rows, self.pool.contents())

    def reserve(self, rows: int) -> int:
        self.rows += rows
        return self.rows - rows

    def begin_step(self, k: Value) -> None:
        noise, index, _, stride = self.code.arguments
        self.noise, self.index = noise + k * stride, index + k

    def uniform(self, node: Node, i: Value | int, width: int) -> Value:
        """Entry `i` of a leaf that is the same on all paths."""
        if node.op == "constant":
            return self.pool(node.data).word(i, "double").splat(width)
        return (
            self.index.cast("sitofp", "double").splat(width)
            if node.op == "index"
            else self.code.constant(0.0, width=width)
        )

    def entrywise(self, index: int, operands: list[Value]) -> Value:
        node = self.nodes[index]
        return self.arithmetic(node.op, node.data, operands, uniform=self.lanes > 1 and index not in self.varies)

    def external(self, index: int) -> Value:
        return self.code.closure.word(3 + sum(node.op == "call" for node in self.nodes[:index]))


class Unrolled(Writer):
    """Each entry of each node is a vector of its own, and the state stays in registers from step to step."""

    lanes = LANES

    @staticmethod
    def suits(nodes: Sequence[Node]) -> bool:
        """Whether the code is little longer than that with loops."""
        if any(node.op == "take" or node.size > 32 for node in nodes):
            return False
        weights = dict.fromkeys(LEAVES | {"gather"}, 0) | dict.fromkeys([*LONG, "search", "lookup"], 16)
        return sum((node.work - 1) * weights.get(node.op, 1) for node in nodes) <= 64

    def body(self) -> None:
        def step(k: Value, *state: Value) -> list[Value]:
            self.begin_step(k)
            values: list[list[Value]] = []
            for index, node in enumerate(self.nodes):
                given = [values[a] for a in node.args]
                values.append(list(state[: node.size]) if node.op == "input" else self.entries(index, given))
            return [*values[-1], *state[len(values[-1]) :]]

        places = [self.work + i * ROW for i in range(self.rows)]
        for place, value in zip(places, self.code.loop(0, self.steps, step, [place.load() for place in places])):
            place.store(value)

    def entries(self, index: int, given: list[list[Value]]) -> list[Value]:
        op, size, _, data = node = self.nodes[index]
        if op in LEAVES:
            return [
                (self.noise + i * ROW).load() if op == "noise" else self.uniform(node, i, LANES) for i in range(size)
            ]
        if op == "gather":
            joined = [value for part in given for value in part]
            return [joined[i] for i in data]
        if op == "linear":
            weights, totals = self.pool(data.data), [self.code.constant(0.0)] * size
            for k, (i, j) in enumerate(zip(np.repeat(np.arange(size), np.diff(data.indptr)), data.indices)):
                totals[i] = given[0][j].muladd(weights.word(k, "double"), totals[i])
            return totals
        if op == "reduce":
            start = self.code.constant(REDUCTIONS[data])
            return [functools.reduce(UFUNCS[data], part, start) for part in _stretches(given[0], size)]
        if op == "scan":
            return [v for part in _stretches(given[0], data[1]) for v in itertools.accumulate(part, UFUNCS[data[0]])]
        if op == "call":
            return self.call(index, *given)
        return [self.entrywise(index, [part[i % len(part)] for part in given]) for i in range(size)]

    def call(self, index: int, argument: list[Value], condition: Sequence[Value] = ()) -> list[Value]:
        size = self.nodes[index].size
        source, target = (self.work + ROW * self.reserve(rows) for rows in (len(argument), size))

        def invoke() -> None:
            for i, value in enumerate(argument):
                (source + i * ROW).store(value)
            self.external(index).invoke(source, target)

        if condition:
            self.code.when(self.arithmetic.mask(condition[0]).any(), invoke)
        else:
            invoke()
        return [(target + i * ROW).load() for i in range(size)]


def _stretches(values: list[Value], count: int) -> list[list[Value]]:
    length = len(values) // count
    return [values[first : first + length] for first in range(0, len(values), length)]
