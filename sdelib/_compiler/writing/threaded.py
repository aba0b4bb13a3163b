"""Runs a graph without compiling it, as a list of calls to small routines that all graphs share.

Each call computes one row, with the arithmetic that the graph's own routine would use. So the bits are the same. It
takes a few times as long to run, and a hundredth of the time to prepare.
"""

import functools
from collections.abc import Hashable, Sequence

import numpy as np
import scipy.sparse

from ..graph import Node
from ..operations import REDUCTIONS
from ..vectors.native import Closure, Routine, new_rows, routine
from ..vectors.simd import ROW, Code, Value
from ..vectors.tables import Pool
from .arithmetic import Arithmetic
from .layouts import Across
from .loops import strips

_MOST_WORK = 2**13
"""Every result has a row of its own, and so many rows still fit in a second-level cache."""
_UNSUPPORTED = {"take", "scan", "lookup", "layered"}
"""These operations are rare, so a graph that has one is always compiled."""
_WORDS = 5
"""An instruction is the address of its routine, the place of its result in the workspace, and three operands."""


class Threaded:
    """The instructions for a block of paths. A *place* is a distance in bytes from the start of the workspace."""

    @staticmethod
    def suits(nodes: Sequence[Node]) -> bool:
        return sum(node.work for node in nodes) <= _MOST_WORK and not any(node.op in _UNSUPPORTED for node in nodes)

    def __init__(self, nodes: Sequence[Node]) -> None:
        self._calls = 0
        self._rows = max(node.size for node in nodes if node.op == "input" or node is nodes[-1])
        self._zero = self._reserve(1)[0]
        self._constants = dict[int, float]()
        self._instructions: list[Sequence[int]] = []
        places: list[Sequence[int]] = []
        for node in nodes:
            places.append(self._write(node, [places[a] for a in node.args]))
        self._copy(places[-1], range(0, self._rows * ROW, ROW))
        self._filled = np.array([*self._constants], int)
        self._values = np.array([*self._constants.values()])[:, None]
        self._table = np.array(self._instructions, np.int64)

    def bind(self, externals: list[Closure], rounds: np.ndarray) -> tuple[Closure, np.ndarray]:
        """Make a closure and its workspace, as `Program.bind` does.

        The closure adds the rounds that it runs to `rounds`.
        """
        work = new_rows(self._rows)
        work[self._filled] = self._values
        return Closure(_dispatcher(), work, self._table, len(self._table), rounds, *externals, keep=self), work

    def _reserve(self, rows: int) -> range:
        self._rows += rows
        return range((self._rows - rows) * ROW, self._rows * ROW, ROW)

    def _constant(self, values: Sequence[float]) -> range:
        places = self._reserve(len(values))
        self._constants.update(zip((place // ROW for place in places), values))
        return places

    def _emit(self, op: str, data: Hashable, targets: Sequence[int], *operands: Sequence[int]) -> None:
        """An instruction for each of the `targets`. A single operand serves them all."""
        address = _instruction(op, data, len(operands)).address
        unused = [[0]] * (_WORDS - 2 - len(operands))
        columns = (column if len(column) > 1 else [column[0]] * len(targets) for column in (*operands, *unused))
        self._instructions += zip([address] * len(targets), targets, *columns)

    def _copy(self, sources: Sequence[int], targets: Sequence[int]) -> None:
        self._emit("positive", None, targets[: len(sources)], sources)

    def _write(self, node: Node, given: list[Sequence[int]]) -> Sequence[int]:
        """Add the node's instructions, and return the places of its entries."""
        op, size, _, data = node
        if op in ("input", "zero"):
            return range(0, size * ROW, ROW) if op == "input" else [self._zero]
        if op == "constant":
            return self._constant(data.tolist())
        if op == "gather":
            joined = [place for part in given for place in part]
            return [joined[i] for i in data.tolist()]
        targets = self._reserve(size)
        if op == "feed":
            self._emit(op, None, targets, range(0, size * ROW, ROW))
        elif op == "pick":
            self._emit(op, None, targets, given[0], [data.ctypes.data + 8 * i for i in range(size)], [8 * size])
        elif op == "linear":
            self._linear(data, targets, given[0])
        elif op == "reduce":
            self._copy([*self._constant([REDUCTIONS[data]])] * size, targets)
            totals = np.repeat(targets, len(given[0]) // size).tolist()
            self._emit(data, None, totals, totals, given[0])
        elif op == "call":
            self._copy(given[0], source := self._reserve(len(given[0])))
            condition = given[1] if given[1:] else self._constant([1.0])
            self._emit(op, None, targets[:1], source[:1], condition, [self._calls])
            self._calls += 1
        else:
            self._emit(op, data, targets, *given)
        return targets

    def _linear(self, matrix: scipy.sparse.csr_array, targets: range, x: Sequence[int]) -> None:
        """Write a product. It keeps the zeros of the graph's own routine, since they turn an infinity into NaN."""
        strip, column, weights = strips(matrix, Across.heights)
        row = strip[:, None] * weights.shape[1] + np.arange(weights.shape[1])
        used = row < len(targets)
        totals = np.array(targets)[row[used]].tolist()
        operands = np.array(x)[(column[:, None] + 0 * row)[used]]
        self._copy([self._zero] * len(targets), targets)
        self._emit("linear", None, totals, totals, operands.tolist(), weights[used].view(np.int64).tolist())


@functools.cache
def _instruction(op: str, data: Hashable, arity: int) -> Routine:
    """The routine of an instruction. It takes the workspace, the feed, the index, and the addresses of externals."""
    code = Code()
    work, feed, index, externals = code.arguments
    target, *operands = (code.closure.word(1 + k) for k in range(1 + arity))

    def row(k: int) -> Value:
        return (work + operands[k]).load()

    if op == "call":
        call = externals.word(operands[2])
        code.when(row(1).compare("une", 0.0).any(), lambda: call.invoke(work + operands[0], work + target))
        return routine(str(code))
    if op == "feed":
        result = (feed + operands[0]).load()
    elif op == "index":
        result = index.cast("sitofp", "double").splat()
    elif op == "pick":
        result = (operands[1] + row(0).lane(0).cast("fptosi", "i64") * operands[2]).word(0, "double").splat()
    elif op == "linear":
        result = row(1).muladd(operands[2].bits(), row(0))
    else:
        result = Arithmetic(Pool(work))(op, data, [row(k) for k in range(arity)])
    (work + target).store(result)
    return routine(str(code))


@functools.cache
def _dispatcher() -> Routine:
    code = Code()
    work, table, count, tally = (code.closure.word(k) for k in range(1, 5))
    feed, index, rounds, stride = code.arguments

    def one_round(k: Value) -> None:
        given = work, feed + k * stride, index + k, code.closure + 8 * 5
        code.loop(0, count, lambda i: (table + i * (8 * _WORDS)).invoke(*given))

    rounds = rounds.intrinsic("smax", 1)
    tally.store(tally.load("i64", 0) + rounds)
    code.loop(0, rounds, one_round)
    return routine(str(code))
