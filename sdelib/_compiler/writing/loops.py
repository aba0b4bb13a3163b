"""Fuses a graph into loops over a workspace, in either of the `layouts`."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ..graph import LEAVES, Node
from ..operations import REDUCTIONS, code_of
from ..vectors.native import has_wide_vectors
from ..vectors.simd import Code, Value
from ..vectors.tables import Pool
from .arithmetic import Arithmetic


def strips(matrix: scipy.sparse.csr_array, heights: dict[int, float]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut a sparse matrix into strips of the cheapest height. Of each column that is used: strip, number, weights."""
    row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    width = matrix.shape[1]
    keys = {height: row // height * width + matrix.indices for height in heights}
    height = min(keys, key=lambda h: np.count_nonzero(np.diff(np.sort(keys[h]), prepend=-1)) * heights[h])
    cells, cell = np.unique(keys.pop(height), return_inverse=True)
    weights = np.zeros((len(cells), height))
    weights[cell, row % height] = matrix.data
    return cells // width, cells % width, weights


class Build(NamedTuple):
    """Portable IR and its data. The closure holds the workspace, `data`, and the externals in the graph's order."""

    source: str
    rows: int
    data: np.ndarray


class Loops(ABC):
    """Writes the routine of a graph. A *row* of its workspace is `lanes` numbers.

    The last node is the output. It must be entrywise: its loop overwrites the input, which is safe only entry by entry.
    """

    lanes: int
    vector: int
    """The width of a loop's vectors."""
    heights: dict[int, float]
    """Numbers of a matrix's rows that a product can work on together, with the cost of a column of each."""

    def __init__(self, nodes: Sequence[Node]) -> None:
        self.nodes = nodes
        self.code = Code()
        self.unit = 8 * self.lanes
        self.work = self.code.closure.word(1)
        self.pool = Pool(self.code.closure.word(2))
        self.arithmetic = Arithmetic(self.pool)
        self.row = {i: 0 for i, node in enumerate(nodes) if node.op == "input" or i == len(nodes) - 1}
        """Where the nodes that are kept in memory begin."""
        self.rows = self.padded(max(nodes[i].size for i in self.row))
        self.varies: set[int] = set()
        """Nodes that differ between paths."""
        for i, node in enumerate(nodes):
            if node.op in ("input", "feed", "call") or self.varies.intersection(node.args):
                self.varies.add(i)
        self.indirect: set[int] = set()
        """Gathers that are never formed, because their users read the sources."""
        self.deferred: set[int] = set()
        """The arguments of calls that are seldom made, and their constants. They are written only then."""
        self._cut: dict[int, np.ndarray] = {}
        self.groups = self.schedule()

    def reserve(self, rows: int) -> int:
        self.rows += rows
        return self.rows - rows

    def picked(self, table: np.ndarray, which: Value) -> Value:
        """The address of the row of a table that all lanes of `which` number."""
        return self.pool(table) + which.lane(0).cast("fptosi", "i64") * (8 * table[0].size)

    def padded(self, size: int) -> int:
        return size

    def loop_length(self, node: Node) -> int:
        """The length of the loop that computes a node; zero if it writes its own loops."""
        return node.size if node.entrywise or node.op in LEAVES else 0

    @abstractmethod
    def reads_in_place(self, gather: Node, user: Node) -> bool:
        """Whether the user can take the gather's entries from their sources."""

    def schedule(self) -> dict[tuple[int, int], list[int]]:
        """Group nodes by (distance from the end, length of their loop), each as late as it can be.

        Only what crosses groups is given rows. The distance counts down as the routine runs.
        """
        nodes = self.nodes
        order = range(len(nodes))
        length = [self.loop_length(node) for node in nodes]
        distance = [0] * len(nodes)
        users = defaultdict(list)
        for i in reversed(order):
            for a in nodes[i].args:
                fuses = 0 < length[i] == length[a] and nodes[a].op != "reduce"
                distance[a] = max(distance[a], distance[i] + (not fuses))
                users[a].append(i)
        for i in (i for i in order if nodes[i].op == "gather"):
            overwritten = any(nodes[a].op == "input" for a in nodes[i].args) and nodes[i].size > 1
            if all(self.reads_in_place(nodes[i], nodes[u]) and (distance[u] or not overwritten) for u in users[i]):
                self.indirect.add(i)
            elif all(nodes[u].op == "call" and nodes[u].args[1:] and nodes[u].args[1] != i for u in users[i]):
                self.deferred.add(i)
        self.deferred |= {i for i in users if nodes[i].op in LEAVES - {"input"} and self.deferred.issuperset(users[i])}
        groups = defaultdict(list)
        last_read = dict[int, int]()
        for i in order:
            unformed = i in self.indirect or i in self.deferred
            if nodes[i].op != "input" and not unformed:
                groups[distance[i], length[i]].append(i)
            when = min(distance[u] for u in users[i]) if unformed else distance[i]
            for a in nodes[i].args:
                apart = (distance[a], length[a]) != (distance[i], length[i])
                needs_rows = nodes[a].op not in LEAVES or not length[i]
                if apart and needs_rows and a not in self.row and a not in self.indirect:
                    last_read[a] = min(when, last_read.get(a, when))
        self.share_rows(distance, last_read)
        return groups

    def share_rows(self, written: list[int], last_read: dict[int, int]) -> None:
        """Give each node the rows of one that is no longer needed, if it can. They are likely to be in the cache."""
        taken: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for a in sorted(last_read, key=lambda a: -written[a]):
            spare = max(self.heights) - 1 if self.nodes[a].op in ("linear", "layered") else 0
            alike = taken[size := self.padded(self.nodes[a].size + spare)]
            if free := [(until, row) for until, row in alike if until > written[a]]:
                alike.remove(min(free))
            self.row[a] = min(free)[1] if free else self.reserve(size)
            alike.append((last_read[a], self.row[a]))

    def build(self) -> Build:
        feed, index, rounds, stride = self.code.arguments
        output = len(self.nodes) - 1

        def one_round(k: Value, first_row: Value) -> list[Value]:
            self.first_row = first_row  # In registers, since a scalar state would spend a tenth of its time in transit.
            self.feed = feed + k * stride
            self.index = index + k
            for (_, size), members in sorted(self.groups.items(), reverse=True):
                if size:
                    self.fused_loop(size, members)
                else:
                    for member in members:
                        getattr(self, self.nodes[member].op)(member)
            return [self.entry(output, 0)]

        self.code.loop(0, rounds.intrinsic("smax", 1), one_round, [self.entry(output, 0)])
        return Build(str(self.code), self.rows, self.pool.contents())

    def address(self, index: int, i: Value | int = 0) -> Value:
        return self.work + self.row[index] * self.unit + i * self.unit

    def entry(self, index: int, i: Value | int) -> Value:
        return self.address(index, i).load(width=self.lanes)

    def sources(self, node: Node) -> np.ndarray:
        """The rows of a gather's entries."""
        return np.concatenate([self.row[a] + np.arange(self.nodes[a].size) for a in node.args])[node.data]

    def read(self, index: int, i: Value | int, width: int) -> Value:
        """The vector that starts at entry `i`."""
        node = self.nodes[index]
        if node.op == "input" and node.size == 1 and width == self.lanes:
            return self.first_row
        if node.op == "zero":
            return self.code.constant(0.0, width=width)
        if node.op == "index":
            return self.index.cast("sitofp", "double").splat(width)
        if node.op == "constant":
            if node.size == 1 or self.lanes > 1:
                return self.pool(node.data).word(i, "double").splat(width)
            return (self.pool(node.data) + i * 8).load(width=width, fixed=True)
        if index not in self.indirect:
            address = self.feed + i * self.unit if node.op == "feed" else self.address(index, i)
        elif (np.diff(sources := self.sources(node)) == 1).all():
            address = self.work + int(sources[0]) * self.unit + i * self.unit
        else:
            return self.read_scattered(sources, i)
        return address.load("double", 0).splat(width) if node.size == self.lanes == 1 else address.load(width=width)

    @abstractmethod
    def read_scattered(self, sources: np.ndarray, i: Value | int) -> Value: ...

    def fused_loop(self, size: int, members: list[int]) -> None:
        nodes = self.nodes
        width = self.vector if size > 1 else self.lanes
        members = [m for m in members if nodes[m].op not in LEAVES or m in self.row]
        sums = [m for m in members if nodes[m].op == "reduce"]
        outside = {a for m in members for a in nodes[m].args}.difference(members)
        broadcast = {a: self.read(a, 0, width) for a in sorted(outside) if nodes[a].size == 1}

        def body(i: Value | int, *totals: Value) -> list[Value]:
            values = dict(broadcast)
            first = i * (width // self.lanes)

            def value(index: int) -> Value:
                if index not in values:
                    values[index] = self.read(index, first, width)
                return values[index]

            for m in members:
                if nodes[m].entrywise:
                    uniform = self.lanes > 1 and m not in self.varies
                    values[m] = self.arithmetic(nodes[m].op, nodes[m].data, [*map(value, nodes[m].args)], uniform)
            updated = [code_of(nodes[m].data)(t, value(nodes[m].args[0])) for m, t in zip(sums, totals)]
            for m in members:
                if m in self.row and m not in sums:
                    self.address(m, first).store(value(m))
            return updated

        initial = [self.code.constant(REDUCTIONS[nodes[m].data]) for m in sums]
        if members:
            rounds = -(-size * self.lanes // width)
            totals = body(0, *initial) if size == 1 else self.code.loop(0, rounds, body, initial)
            for m, total in zip(sums, totals):
                self.address(m).store(total)

    def pick(self, index: int) -> None:
        node = self.nodes[index]
        row = self.picked(node.data, self.entry(node.args[0], 0))
        self.code.loop(0, node.size, lambda i: self.address(index, i).store(row.word(i, "double").splat(self.lanes)))

    def take(self, index: int) -> None:
        array, chosen = self.nodes[index].args
        lanes = self.code.integers(range(0, self.unit, 8))

        def one(i: Value) -> None:
            offsets = self.entry(chosen, i).index(self.nodes[array].size - 1) * self.unit + lanes
            self.address(index, i).store(self.address(array).gather(offsets))

        self.code.loop(0, self.nodes[index].size, one)

    def reduce(self, index: int) -> None:
        _, count, (argument,), op = self.nodes[index]
        length = self.nodes[argument].size // count
        together = min(count, 8 if self.lanes == 1 else 1)

        def fold(i: Value) -> None:
            # Several sums at once hide the wait for each addition. The last few are formed twice.
            first = (i * together).intrinsic("smin", count - together)
            stretches = [self.address(argument, (first + k) * length) for k in range(together)]

            def advance(j: Value, *totals: Value) -> list[Value]:
                return [code_of(op)(t, (s + j * self.unit).load(width=self.lanes)) for t, s in zip(totals, stretches)]

            initial = [self.code.constant(REDUCTIONS[op], width=self.lanes)] * together
            for k, total in enumerate(self.code.loop(0, length, advance, initial)):
                self.address(index, first + k).store(total)

        self.code.loop(0, -(-count // together), fold)

    def scan(self, index: int) -> None:
        _, size, (argument,), (op, count) = self.nodes[index]

        def advance(j: Value, total: Value) -> list[Value]:
            self.address(index, j).store(total := code_of(op)(total, self.entry(argument, j)))
            return [total]

        def stretch(i: Value) -> None:
            first = i * (size // count)
            self.address(index, first).store(total := self.entry(argument, first))
            self.code.loop(first + 1, first + size // count, advance, [total])

        self.code.loop(0, count, stretch)

    def linear(self, index: int) -> None:
        """A sparse product. Well-filled matrices go several rows at a time, which loads each operand once."""
        strip, column, weights = strips(self.nodes[index].data, self.heights)
        self.product(index, strip, column, self.pool(weights), weights.shape[1])

    def layered(self, index: int) -> None:
        _, size, (_, which), stack = self.nodes[index]
        layers, _, width = stack.shape
        height = max(self.heights)
        if id(stack) not in self._cut:
            padded = np.pad(stack, [(0, 0), (0, -size % height), (0, 0)])
            self._cut[id(stack)] = padded.reshape(layers, -1, height, width).swapaxes(2, 3)
        strip, column = np.divmod(np.arange(-(-size // height) * width), width)
        self.product(index, strip, column, self.picked(self._cut[id(stack)], self.entry(which, 0)), height)

    def product(self, index: int, strip: np.ndarray, column: np.ndarray, weights_at: Value, height: int) -> None:
        """Write the product with a matrix that is cut into `strips`."""
        x = self.address(self.nodes[index].args[0])
        length = -(-self.nodes[index].size // height)
        starts = self.pool(np.searchsorted(strip, np.arange(length + 1)))
        offsets = self.pool(column * self.unit)
        # The sums must fit in the registers, so with narrow vectors a strip takes a few of the paths at a time.
        paths = self.lanes if height == 1 or has_wide_vectors() else min(self.lanes, 8)
        count, width = (height, paths) if self.lanes > 1 else (1, height)

        def tile(i: Value, part: Value) -> None:
            def accumulate(k: Value, *totals: Value) -> list[Value]:
                at = source + offsets.word(k)
                weight = weights_at + k * (8 * height)
                if self.lanes == 1:
                    return [weight.load(width=height).muladd(at.load("double", 0), totals[0])]
                operand = at.load(width=width)
                return [operand.muladd(weight.word(r, "double"), t) for r, t in enumerate(totals)]

            source = x + part * (8 * paths)
            zeros = [self.code.constant(0.0, width=width)] * count
            for r, total in enumerate(self.code.loop(starts.word(i), starts.word(i + 1), accumulate, zeros)):
                (self.address(index, i * height + r) + part * (8 * paths)).store(total)

        self.code.loop(0, length, lambda i: self.code.loop(0, self.lanes // paths, lambda part: tile(i, part)))

    @abstractmethod
    def gather(self, index: int) -> None: ...

    def call(self, index: int) -> None:
        argument, *condition = self.nodes[index].args

        def invoke() -> None:
            if argument in self.deferred:
                for leaf in sorted(self.deferred.intersection(self.nodes[argument].args)):
                    self.fused_loop(self.nodes[leaf].size, [leaf])
                self.gather(argument)
            external = self.code.closure.word(3 + sum(node.op == "call" for node in self.nodes[:index]))
            external.invoke(self.address(argument), self.address(index))

        if condition:
            self.code.when(self.entry(condition[0], 0).compare("une", 0.0).any(), invoke)
        else:
            invoke()
