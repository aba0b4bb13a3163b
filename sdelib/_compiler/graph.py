"""The record of a computation on one path: a list of operations on flat arrays."""

import contextlib
import functools
import hashlib
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .operations import OPERATIONS, on_numbers, within

LEAVES = {"input", "feed", "index", "constant", "zero"}
COUPLING = {"gather", "take", "pick", "linear", "layered", "reduce", "scan", "call"}
EXTREMES = {"maximum", "minimum"}


class Node(NamedTuple):
    """One operation. Apart from those below, `op` names one of the `operations`, which act on each entry.

    ``input``, ``feed``, ``index``
        The three arguments: an array that the output replaces, a second array, and one number for all paths.
    ``constant``, ``zero``
        The array `data`; and a term that is absent, which drops out of sums and products.
    ``gather``, ``take``
        The entries `data` of the arguments laid end to end; and those of the first argument that the second names.
    ``pick``
        The row of the table `data` that the argument numbers, which must be the same row on all paths.
    ``linear``, ``layered``
        The sparse matrix `data` times the argument; and the same for the layer of a stack that a second one picks.
    ``reduce``, ``scan``
        Each of `size` equal stretches of the argument, folded from the left with the function that `data` names.
        And all partial results of that, where `data` is the name and the number of stretches.
    ``call``
        The `External` in `data`, applied to the argument; with a second one, only if that is true on some path.

    An argument of size one is broadcast.
    """

    op: str
    size: int
    args: tuple[int, ...] = ()
    data: Any = None

    @property
    def entrywise(self) -> bool:
        return self.op not in LEAVES and self.op not in COUPLING

    @property
    def jumps(self) -> bool:
        return self.op == "take" or self.entrywise and OPERATIONS[self.op].jumps

    @property
    def work(self) -> int:
        return self.data.nnz if self.op == "linear" else self.data[0].size if self.op == "layered" else self.size


def fingerprint(data: Any) -> Hashable:
    """A key that is equal for equal arrays."""
    if isinstance(data, np.ndarray):
        return data.shape, hashlib.sha1(np.ascontiguousarray(data).data, usedforsecurity=False).digest()
    if isinstance(data, tuple):
        return tuple(map(fingerprint, data))
    if not isinstance(data, str | None) and scipy.sparse.issparse(data):
        return data.shape, *map(fingerprint, (data.data, data.indices, data.indptr))
    return data


class Graph:
    """Nodes in the order of their making, each made once. Nodes are named by their position.

    If it is `fused`, a product of its own that enters a sum is not rounded first. That is quicker, but turns some
    exact zeros into tiny numbers of either sign, so it is not for anything that a user wrote.
    """

    def __init__(self, fused: bool = False) -> None:
        self._fused = fused
        self.nodes: list[Node] = []
        self._known: dict[Hashable, int] = {}

    def __getitem__(self, index: int) -> Node:
        return self.nodes[index]

    @contextlib.contextmanager
    def unfused(self) -> Iterator[None]:
        fused = self._fused
        self._fused = False
        yield
        self._fused = fused

    def key(self) -> Hashable:
        return tuple(self._known)

    def add(self, op: str, size: int, args: tuple[int, ...] = (), data: object = None) -> int:
        index = self._known.setdefault((op, size, args, fingerprint(data)), len(self.nodes))
        if index == len(self.nodes):
            self.nodes.append(Node(op, size, args, data))
        return index

    def constant(self, values: np.ndarray) -> int:
        values = np.array(values, dtype=float).ravel()
        if values.size > 1 and (values.view(np.int64) == values.view(np.int64)[0]).all():
            values = values[:1].copy()
        return self.add("constant", values.size, data=values)

    def pick(self, table: np.ndarray, which: int) -> int:
        table = np.array(table, dtype=float, order="C").reshape(len(table), -1)
        return self.add("pick", table.shape[1], (which,), table)

    def entrywise(self, op: str, *args: int, data: object = None) -> int:
        nodes = [self[a] for a in args]
        zero = [node.op == "zero" for node in nodes]
        if op == "multiply" and any(zero) or op in ("divide", "negative") and zero[0]:
            return self.add("zero", 1)
        if all(node.op == "constant" for node in nodes):
            return self.constant(on_numbers(op, data, [node.data for node in nodes]))
        if all(node.op in ("constant", "pick") for node in nodes):
            which, *others = {a for node in nodes for a in node.args}
            if not others:
                return self.pick(on_numbers(op, data, [node.data for node in nodes]), which)
        size = max(node.size for node in nodes)
        products = [node.op == "multiply" and node.data == "fused" and node.size == size for node in nodes]
        if op == "multiply" and self._fused and nodes[0].op == "constant" and products[1]:
            factor, rest = nodes[1].args
            if self[factor].op == "constant":  # a (b x) as (a b) x: 4 to 9% of a step of gbm_etd at d = 1
                return self.entrywise(op, self.entrywise(op, args[0], factor), rest)
        if op == "add" and any(products):
            return self.add("muladd", size, (*nodes[products[1]].args, args[not products[1]]))
        return self.add(op, size, args, "fused" if op == "multiply" and self._fused else data)

    def needed(self, *outputs: int) -> list[int]:
        """The nodes that `outputs` depend on, themselves included, in order."""
        seen = set(outputs)
        for index in range(max(outputs), -1, -1):
            if index in seen:
                seen.update(self[index].args)
        return sorted(seen)

    def is_continuous(self, output: int) -> bool:
        """Whether nothing on the way can jump. A choice between two numbers by comparing just those two does not."""
        seen = {output}
        for index in range(output, -1, -1):
            if index in seen:
                op, _, args, _ = node = self[index]
                if node.jumps or op == "call":
                    return False
                test = self[args[0]] if op == "where" else node
                is_extreme = test.op in ("less", "less_equal") and set(test.args) == set(args[1:])
                seen.update(args[is_extreme:])
        return True

    def pruned(self, output: int) -> tuple[Node, ...]:
        """The input, even if it is not read, and the nodes that `output` needs; numbered afresh, `output` last."""
        inputs = [i for i, node in enumerate(self.nodes) if node.op == "input"]
        place = {old: new for new, old in enumerate(dict.fromkeys(inputs + self.needed(output)))}
        kept = (self.nodes[old] for old in place)
        return tuple(Node(op, size, tuple(map(place.__getitem__, args)), data) for op, size, args, data in kept)

    def include(self, other: "Graph", output: int, argument: int, index: int) -> int:
        """Copy the computation of `other[output]`, with nodes of this graph for its input and index."""
        return self.copies(other, output, argument, index)[output]

    def copies(self, other: "Graph", output: int, argument: int, index: int) -> dict[int, int]:
        """Do as `include` does, but return the copy of each node on the way."""
        copies: dict[int, int] = {}
        for i in other.needed(output):
            op, size, args, data = other[i]
            if op in ("input", "index"):
                copies[i] = argument if op == "input" else index
                if self[copies[i]].size != size:  # Machine code would read outside its buffer.
                    raise ValueError(f"A function of {size} number(s) was given {self[copies[i]].size}.")
            else:
                copies[i] = self.add(op, size, tuple(copies[a] for a in args), data)
        return copies

    def rounding(self, output: int, x: np.ndarray, index: float) -> Iterator[np.ndarray]:
        """Samples of how far errors of a few ulp in every operand move `output`, jumps left aside."""
        point = x[None], np.array([index])
        generator = np.random.default_rng(0)
        exact = self.evaluate(output, *point)
        jumps = {i: value for i, value in exact.items() if self[i].jumps}

        def jitter(value: np.ndarray) -> np.ndarray:
            return value * (1 + 2e-15 * generator.uniform(-1, 1, value.shape))

        for _ in range(8):
            moved = self.evaluate(output, *point, jitter, jumps)[output]
            yield np.nan_to_num(abs(moved - exact[output])[0], posinf=0)

    def evaluate(
        self,
        output: int,
        x: np.ndarray,
        index: np.ndarray,
        jitter: Callable[[np.ndarray], np.ndarray] = lambda value: value,
        given: dict[int, np.ndarray] | None = None,
    ) -> dict[int, np.ndarray]:
        """The value of each node that `output` needs, with a row for each of `x` and of `index`. A call gives zeros."""
        values = dict(given or {})
        n = len(x)
        for i in self.needed(output):
            if i in values:
                continue
            op, size, args, data = self[i]
            operands = [jitter(values[a]) for a in args]
            if op in LEAVES or op == "call":
                value: Any = {"input": x, "index": index[:, None], "constant": data}.get(op, 0.0)
            elif op == "gather":
                value = np.hstack(operands)[:, data]
            elif op == "take":
                value = np.take_along_axis(operands[0], within(operands[1], operands[0].shape[1]), axis=1)
            elif op == "linear":
                value = (data @ operands[0].T).T
            elif op == "reduce":
                value = getattr(np, data).reduce(operands[0].reshape(n, size, -1), axis=2)
            elif op == "scan":
                value = getattr(np, data[0]).accumulate(operands[0].reshape(n, data[1], -1), axis=2).reshape(n, -1)
            else:
                value = on_numbers(op, data, operands)
            values[i] = np.broadcast_to(value, (n, size))
        return values

    def branch(self, values: dict[int, np.ndarray]) -> np.ndarray:
        """For each row of these `values`, a number that tells apart its comparisons, knots, periods and signs."""
        marks = []
        for i, value in values.items():
            op, _, args, _ = node = self[i]
            if op == "fmod":
                marks.append(np.trunc(values[args[0]] / values[args[1]]))
            elif op in ("sin", "cos"):
                marks.append(np.floor(values[args[0]] * (2 / np.pi)))
            elif op in EXTREMES:
                marks.append(value == values[args[0]])
            marks.append(value if node.jumps and op != "take" else np.sign(value))
        random = np.random.default_rng(0).random
        sums = (np.einsum("ij,j", np.where(np.isfinite(mark), mark, 0.0), random(mark.shape[1])) for mark in marks)
        return functools.reduce(np.add, sums)

    def reach(self, output: int) -> tuple[np.ndarray, np.ndarray]:
        """The first and last entry of the input that each entry of `output` can depend on."""
        # Each node's span is (first, -last), so that one minimum joins spans.
        spans: dict[int, np.ndarray] = {}
        for i in self.needed(output):
            op, size, args, data = self[i]
            span = np.full((size, 2), np.inf)
            if op == "input":
                span[:] = np.outer(np.arange(size), [1, -1])
            elif op == "gather":
                span = np.concatenate([spans[a] for a in args])[data]
            elif op == "linear":
                entries = data.tocoo()
                np.minimum.at(span, entries.row, spans[args[0]][entries.col])
            elif op == "reduce":
                span = spans[args[0]].reshape(size, -1, 2).min(axis=1)
            else:
                for a in args:
                    np.minimum(span, spans[a].min(axis=0) if op in COUPLING else spans[a], out=span)
            spans[i] = span
        return spans[output][:, 0], -spans[output][:, 1]
