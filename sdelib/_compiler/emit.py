"""Fuses a graph into loops over the rows of a workspace. A row holds one entry for each path of a block."""

from __future__ import annotations

import math
import operator
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from . import elementary
from .graph import LEAVES, Graph, Node
from .native import Closure, Control, External, new_rows, routine
from .simd import LANES, ROW, Code, Value

_PREDICATES = {"less": "olt", "less_equal": "ole", "equal": "oeq", "not_equal": "une"}


def _test(predicate: str) -> Callable[[Value, Value], Value]:
    return lambda a, b: a.compare(predicate, b).select(1.0, 0.0)


def _extreme(predicate: str) -> Callable[[Value, Value], Value]:
    """Like NumPy's maximum and minimum, these pass a NaN on."""
    return lambda a, b: (a.compare(predicate, b) | a.compare("uno", a)).select(a, b)


def _intrinsic(name: str) -> Callable[..., Value]:
    return lambda a, *others: a.intrinsic(name, *others)


VECTOR_OPS: dict[str, Callable[..., Value]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "positive": lambda a: a,
    "absolute": _intrinsic("fabs"),
    **{name: _intrinsic(name) for name in ("sqrt", "floor", "ceil", "trunc", "rint", "copysign")},
    "exp": elementary.exp,
    "log": elementary.log,
    "maximum": _extreme("ogt"),
    "minimum": _extreme("olt"),
    **{name: _test(predicate) for name, predicate in _PREDICATES.items()},
    "where": lambda condition, a, b: condition.compare("une", 0.0).select(a, b),
}

_SAME_NAME = "sin cos tan sinh cosh tanh expm1 log1p log2 log10 exp2 cbrt hypot fmod erf erfc"
C_LIBRARY_OPS = {
    **{name: name for name in _SAME_NAME.split()},
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    "power": "pow",
}
"""Functions that are called path by path, with their names in the C library."""

REDUCTIONS = {"add": 0.0, "multiply": 1.0, "maximum": -math.inf, "minimum": math.inf}


@dataclass(frozen=True, eq=False)
class Program:
    """A graph as portable IR and data. It can be pickled, and is compiled where it runs.

    Its closure reads the input from the first rows of its workspace and leaves the output there. It
    takes the address of the increments' rows and the number of the step.
    """

    source: str
    rows: int
    outputs: int
    constants: np.ndarray
    tables: np.ndarray
    externals: tuple[External, ...]

    @property
    def nbytes(self) -> int:
        return self.constants.nbytes + self.tables.nbytes + sum(getattr(x, "nbytes", 0) for x in self.externals)

    def bind(self, control: Control) -> tuple[Closure, np.ndarray]:
        """A closure for use by one thread, and its workspace."""
        work = new_rows(self.rows)
        externals = [external.bind(control) for external in self.externals]
        return Closure(routine(self.source), work, self.constants, self.tables, *externals), work

    def __call__(self, x: np.ndarray, dW: np.ndarray | None = None, index: int = 0) -> np.ndarray:
        """Apply the program to each row of `x`, with the same row of `dW`."""
        control = Control()
        closure, work = self.bind(control)
        dW = np.zeros((len(x), 1)) if dW is None else dW
        noise, result = new_rows(dW.shape[1]), np.empty((len(x), self.outputs))
        for start in range(0, len(x), LANES):
            block = slice(start, start + LANES)
            control.lanes[1] = count = len(x[block])
            work[: x.shape[1], :count], noise[:, :count] = x[block].T, dW[block].T
            closure(noise.ctypes.data, index)
            control.check()
            result[block] = work[: self.outputs, :count].T
        return result


def emit(graph: Graph, output: int) -> Program:
    # The output overwrites the input, which is safe only in the last loop, row by row.
    if not graph[output].entrywise:
        output = graph.add("positive", graph[output].size, (output,))
    return _Emitter(graph, output).program()


class _Emitter:
    def __init__(self, graph: Graph, output: int) -> None:
        self.graph, self.output, self.code = graph, output, Code()
        self.work, self.constants_at, self.tables_at = (self.code.closure.word(i) for i in (1, 2, 3))
        self.constants, self.tables = [np.zeros(0)], [np.zeros(0, np.int64)]
        self.externals: list[External] = []
        self.rows = max(node.size for i, node in enumerate(graph.nodes) if node.op == "input" or i == output)
        self.row = {i: 0 for i, node in enumerate(graph.nodes) if node.op == "input" or i == output}
        """Where the nodes that are kept in memory begin."""
        self.varies: set[int] = set()
        """Nodes that differ between paths."""
        self.factors: dict[Value, list[Value]] = {}
        """Of each product, for fusing it into a sum."""
        self.masks: dict[Value, Value] = {}
        """Of each truth value, so that logic need not pass through ones and zeros."""
        users = Counter(a for node in graph.nodes for a in node.args)
        guarded = (node.args[0] for node in graph.nodes if node.op == "call" and len(node.args) == 2)
        self.deferred = {a for a in guarded if graph[a].op == "gather" and users[a] == 1}
        """The arguments of calls that are seldom made, which are gathered only then."""

    def program(self) -> Program:
        for (_, size), members in sorted(self.schedule().items(), reverse=True):
            if size:
                self.fused_loop(size, members)
            else:
                for index in members:
                    if index not in self.deferred:
                        getattr(self, self.graph[index].op)(self.graph[index], self.address(index))
        return Program(
            str(self.code),
            self.rows,
            self.graph[self.output].size,
            np.concatenate(self.constants),
            np.concatenate(self.tables),
            tuple(self.externals),
        )

    def schedule(self) -> dict[tuple[int, int], list[int]]:
        """Group nodes by (distance from the end, length of their loop), each as late as it can be.

        Length zero marks nodes that write their own loops. Only what crosses groups is given rows.
        """
        graph, order = self.graph, self.graph.needed(self.output)
        length = {i: graph[i].size if graph[i].entrywise or graph[i].op in LEAVES else 0 for i in order} | {
            i: graph[graph[i].args[0]].size for i in order if graph[i].op == "reduce"
        }
        distance = dict.fromkeys(order, 0)
        for i in reversed(order):
            for a in graph[i].args:
                fuses = 0 < length[i] == length[a] and graph[a].op != "reduce"
                distance[a] = max(distance[a], distance[i] + (not fuses))
        groups = defaultdict(list)
        for i in order:
            if graph[i].op in ("input", "noise", "call") or self.varies.intersection(graph[i].args):
                self.varies.add(i)
            if graph[i].op != "input":
                groups[distance[i], length[i]].append(i)
            for a in graph[i].args:
                apart = (distance[a], length[a]) != (distance[i], length[i])
                if apart and a not in self.row and (graph[a].op not in LEAVES or not length[i]):
                    self.row[a] = self.rows
                    self.rows += graph[a].size + (3 if graph[a].op == "linear" else 0)
        return groups

    def address(self, index: int) -> Value:
        return self.work + self.row[index] * ROW

    def pooled(self, values: np.ndarray) -> Value:
        """The address at which the routine will find these numbers; they are not part of its code."""
        real = values.dtype.kind == "f"
        pool, base = (self.constants, self.constants_at) if real else (self.tables, self.tables_at)
        pool.append(values.ravel().astype(pool[0].dtype))
        return base + 8 * sum(map(len, pool[:-1]))

    def read(self, index: int, i: Value | int) -> Value:
        node, (noise, step, *_) = self.graph[index], self.code.arguments
        if node.op == "constant":
            return self.pooled(node.data).word(i, "double").splat()
        if node.op == "zero":
            return self.code.constant(0.0)
        if node.op == "index":
            return step.cast("sitofp", "double").splat()
        return ((noise if node.op == "noise" else self.address(index)) + i * ROW).load()

    def fused_loop(self, size: int, members: list[int]) -> None:
        graph = self.graph
        members = [m for m in members if graph[m].op not in LEAVES or m in self.row]
        sums = [m for m in members if graph[m].op == "reduce"]
        outside = {a for m in members for a in graph[m].args}.difference(members)
        broadcast = {a: self.read(a, 0) for a in sorted(outside) if graph[a].size == 1}

        def body(i: Value | int, *totals: Value) -> list[Value]:
            values = dict(broadcast)

            def value(index: int) -> Value:
                if index not in values:
                    values[index] = self.read(index, i)
                return values[index]

            for m in members:
                if graph[m].entrywise:
                    values[m] = self.entrywise(m, [value(a) for a in graph[m].args])
            updated = [VECTOR_OPS[graph[m].data](t, value(graph[m].args[0])) for m, t in zip(sums, totals)]
            for m in members:
                if m in self.row and m not in sums:
                    (self.address(m) + i * ROW).store(value(m))
            return updated

        initial = [self.code.constant(REDUCTIONS[graph[m].data]) for m in sums]
        if members:
            totals = body(0, *initial) if size == 1 else self.code.loop(0, size, body, initial)
            for m, total in zip(sums, totals):
                self.address(m).store(total)

    def logic(self, node: Node, operands: list[Value]) -> Value | None:
        """The mask of an operation that yields a truth value."""
        masks, last = [self.masks.get(v) for v in operands], self.graph[node.args[-1]]
        if node.op in ("multiply", "maximum") and masks[0] and masks[1]:
            return masks[0] & masks[1] if node.op == "multiply" else masks[0] | masks[1]
        if node.op in ("equal", "not_equal") and masks[0] and last.op == "constant" and not last.data.any():
            return masks[0] ^ 1 if node.op == "equal" else masks[0]
        return operands[0].compare(_PREDICATES[node.op], operands[1]) if node.op in _PREDICATES else None

    def entrywise(self, index: int, operands: list[Value]) -> Value:
        op = self.graph[index].op
        if op == "where" and operands[0] in self.masks:
            return self.masks[operands[0]].select(*operands[1:])
        if mask := self.logic(self.graph[index], operands):
            self.masks[result := mask.select(1.0, 0.0)] = mask
            return result
        if op in ("add", "subtract"):
            a, b = operands
            left, right = self.factors.get(a), self.factors.get(b)
            # A difference of two products is not fused, so that equal products still cancel exactly.
            if right and (op == "add" or not left):
                return (right[0] if op == "add" else -right[0]).muladd(right[1], a)
            if left and not right:
                return left[0].muladd(left[1], b if op == "add" else -b)
        if op in VECTOR_OPS:
            result = VECTOR_OPS[op](*operands)
            if op == "multiply":
                self.factors[result] = operands
            return result

        def call(first: Value, *others: Value) -> Value:
            return first.call(C_LIBRARY_OPS[op], *others)

        if index not in self.varies:
            return call(*(v.first() for v in operands)).splat()
        slots = [self.code.scratch + k * ROW for k in range(len(operands))]
        for slot, operand in zip(slots, operands):
            slot.store(operand)
        self.code.loop(0, LANES, lambda p: (slots[0] + p * 8).store(call(*(s.word(p, "double") for s in slots))))
        return slots[0].load()

    def gather(self, node: Node, out: Value) -> None:
        sources = np.concatenate([self.row[a] + np.arange(self.graph[a].size) for a in node.args])[node.data]
        if node.size <= 4:
            for i, source in enumerate(sources):
                (out + i * ROW).store((self.work + int(source) * ROW).load())
        else:
            table = self.pooled(sources * ROW)
            self.code.loop(0, node.size, lambda i: (out + i * ROW).store((self.work + table.word(i)).load()))

    def linear(self, node: Node, out: Value) -> None:
        """A sparse product. Well-filled matrices go four rows at a time, which loads each operand once."""
        matrix, x = node.data.tocoo(), self.address(node.args[0])
        columns = matrix.shape[1]
        for height in (4, 1):
            cells, cell = np.unique(matrix.row.astype(np.int64) // height * columns + matrix.col, return_inverse=True)
            if node.size >= 4 and matrix.nnz > 2.5 * len(cells):
                break
        weights = np.zeros((len(cells), height))
        weights[cell, matrix.row % height] = matrix.data
        strips = -(-node.size // height)
        starts = self.pooled(np.searchsorted(cells // columns, np.arange(strips + 1)))
        offsets, weights_at = self.pooled(cells % columns * ROW), self.pooled(weights)

        def accumulate(k: Value, *totals: Value) -> list[Value]:
            operand, weight = (x + offsets.word(k)).load(), weights_at + k * (8 * height)
            return [operand.muladd(weight.word(r, "double").splat(), t) for r, t in enumerate(totals)]

        def strip(i: Value) -> None:
            zeros = [self.code.constant(0.0)] * height
            for r, total in enumerate(self.code.loop(starts.word(i), starts.word(i + 1), accumulate, zeros)):
                (out + (i * height + r) * ROW).store(total)

        self.code.loop(0, strips, strip)

    def call(self, node: Node, out: Value) -> None:
        argument, *condition = node.args

        def invoke() -> None:
            if argument in self.deferred:
                self.gather(self.graph[argument], self.address(argument))
            self.code.closure.word(4 + len(self.externals)).invoke(self.address(argument), out)

        if condition:
            self.code.when(self.read(condition[0], 0).compare("une", 0.0).any(), invoke)
        else:
            invoke()
        self.externals.append(node.data)
