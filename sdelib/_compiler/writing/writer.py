"""What all ways of writing a graph's routine share, and the way for small graphs, which needs no loops."""

import functools
import itertools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..graph import LEAVES, Node
from ..operations import OPERATIONS, REDUCTIONS, code_of
from ..vectors.simd import LANES, ROW, Code, Value
from ..vectors.tables import Pool
from .arithmetic import Arithmetic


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
        self.arithmetic, self.rounds = Arithmetic(self.pool), self.code.arguments[2].intrinsic("smax", 1)
        self.rows = max(node.size for node in nodes if node.op == "input" or node is nodes[-1])
        self.varies: set[int] = set()
        """Nodes that differ between paths."""
        for i, node in enumerate(nodes):
            if node.op in ("input", "feed", "call") or self.varies.intersection(node.args):
                self.varies.add(i)

    @abstractmethod
    def body(self) -> None: ...

    def build(self) -> Build:
        self.body()
        return Build(str(self.code), self.rows, self.pool.contents())

    def reserve(self, rows: int) -> int:
        self.rows += rows
        return self.rows - rows

    def begin_round(self, k: Value) -> None:
        feed, index, _, stride = self.code.arguments
        self.feed, self.index = feed + k * stride, index + k

    def uniform(self, node: Node, i: Value | int, width: int) -> Value:
        """Entry `i` of a leaf that is the same on all paths."""
        if node.op == "constant":
            return self.pool(node.data).word(i, "double").splat(width)
        if node.op == "index":
            return self.index.cast("sitofp", "double").splat(width)
        return self.code.constant(0.0, width=width)

    def picked(self, table: np.ndarray, which: Value) -> Value:
        """The address of the row of a table that all lanes of `which` number."""
        return self.pool(table) + which.lane(0).cast("fptosi", "i64") * (8 * table[0].size)

    def entrywise(self, index: int, operands: list[Value]) -> Value:
        node = self.nodes[index]
        return self.arithmetic(node.op, node.data, operands, uniform=self.lanes > 1 and index not in self.varies)

    def external(self, index: int) -> Value:
        return self.code.closure.word(3 + sum(node.op == "call" for node in self.nodes[:index]))


class Unrolled(Writer):
    """Each entry of each node is a vector of its own, and the input stays in registers from round to round."""

    lanes = LANES

    @staticmethod
    def suits(nodes: Sequence[Node]) -> bool:
        """Whether the code is little longer than that with loops."""
        if any(node.op in ("take", "layered") or node.size > 32 for node in nodes):
            return False
        written = (node for node in nodes if node.op not in LEAVES and node.op != "gather")
        return sum((n.work - 1) * (16 if n.entrywise and OPERATIONS[n.op].long else 1) for n in written) <= 64

    def body(self) -> None:
        def one_round(k: Value, *state: Value) -> list[Value]:
            self.begin_round(k)
            values: list[list[Value]] = []
            for index, node in enumerate(self.nodes):
                given = [values[a] for a in node.args]
                values.append(list(state[: node.size]) if node.op == "input" else self.entries(index, given))
            return [*values[-1], *state[len(values[-1]) :]]

        places = [self.work + i * ROW for i in range(self.rows)]
        for place, value in zip(places, self.code.loop(0, self.rounds, one_round, [place.load() for place in places])):
            place.store(value)

    def entries(self, index: int, given: list[list[Value]]) -> list[Value]:
        op, size, _, data = node = self.nodes[index]
        if op in LEAVES:
            return [(self.feed + i * ROW).load() if op == "feed" else self.uniform(node, i, LANES) for i in range(size)]
        if op == "gather":
            joined = [value for part in given for value in part]
            return [joined[i] for i in data]
        if op == "pick":
            row = self.picked(data, given[0][0])
            return [row.word(i, "double").splat() for i in range(size)]
        if op == "linear":
            weights, totals = self.pool(data.data), [self.code.constant(0.0)] * size
            for k, (i, j) in enumerate(zip(np.repeat(np.arange(size), np.diff(data.indptr)), data.indices)):
                totals[i] = given[0][j].muladd(weights.word(k, "double"), totals[i])
            return totals
        if op == "reduce":
            start = self.code.constant(REDUCTIONS[data])
            return [functools.reduce(code_of(data), part, start) for part in _stretches(given[0], size)]
        if op == "scan":
            return [v for part in _stretches(given[0], data[1]) for v in itertools.accumulate(part, code_of(data[0]))]
        if op == "call":
            return self.call(index, *given)
        if op == "where" and self.nodes[node.args[2]].size == size:
            chosen = self.nodes[node.args[1]]
            if chosen.op == "call" and chosen.args[1:] == node.args[:1]:
                return self.seldom_chosen(self.arithmetic.mask(given[0][0]), *given[1:])
        return [self.entrywise(index, [part[i % len(part)] for part in given]) for i in range(size)]

    def seldom_chosen(self, mask: Value, rare: list[Value], usual: list[Value]) -> list[Value]:
        """The result of a call that is seldom made. Behind a branch, the next operations need not wait for the mask."""
        return [self.code.when(mask.any(), functools.partial(mask.select, a, b), b) for a, b in zip(rare, usual)]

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
