"""The record of a computation on one path: a list of operations on flat arrays."""

from __future__ import annotations

import hashlib
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

LEAVES = {"input", "noise", "index", "constant", "zero"}
COUPLING = {"gather", "linear", "reduce", "call"}


class Node(NamedTuple):
    """One operation. Apart from those below, `op` names a NumPy function that acts on each entry.

    ``input``, ``noise``, ``index``
        The state, the Brownian increments, and the number of the step.
    ``constant``, ``zero``
        The array `data`; and a term that the equation lacks, which drops out of sums and products.
    ``gather``
        The entries `data` of the arguments laid end to end.
    ``linear``
        The sparse matrix `data` times the argument.
    ``reduce``
        The argument folded with the function that `data` names.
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


def fingerprint(data: Any) -> Hashable:
    """A key that is equal for equal arrays."""
    if scipy.sparse.issparse(data):
        return data.shape, *map(fingerprint, (data.data, data.indices, data.indptr))
    if isinstance(data, np.ndarray):
        return data.shape, hashlib.sha1(data.tobytes(), usedforsecurity=False).digest()
    return data


class Graph:
    """Nodes in the order of their making, each made once. Nodes are named by their position."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._known: dict[Hashable, int] = {}

    def __getitem__(self, index: int) -> Node:
        return self.nodes[index]

    def key(self) -> Hashable:
        return tuple(self._known)

    def add(self, op: str, size: int, args: tuple[int, ...] = (), data: Any = None) -> int:
        index = self._known.setdefault((op, size, args, fingerprint(data)), len(self.nodes))
        if index == len(self.nodes):
            self.nodes.append(Node(op, size, args, data))
        return index

    def constant(self, values: np.ndarray) -> int:
        values = np.array(values, dtype=float).ravel()
        if (values.view(np.int64) == values.view(np.int64)[0]).all():
            values = values[:1]
        return self.add("constant", values.size, data=values)

    def entrywise(self, op: str, *args: int) -> int:
        nodes = [self[a] for a in args]
        zero = [node.op == "zero" for node in nodes]
        if op in ("add", "subtract") and zero[1]:
            return args[0]
        if op == "add" and zero[0]:
            return args[1]
        if op == "multiply" and any(zero) or op in ("divide", "negative") and zero[0]:
            return self.add("zero", 1)
        if all(node.op == "constant" for node in nodes):
            return self.constant(_apply(op, [node.data for node in nodes]))
        return self.add(op, max(node.size for node in nodes), args)

    def needed(self, output: int) -> list[int]:
        """The nodes that `output` depends on, itself included, in order."""
        seen = {output}
        for index in range(output, -1, -1):
            if index in seen:
                seen.update(self[index].args)
        return sorted(seen)

    def include(self, other: Graph, output: int, argument: int, index: int) -> int:
        """Copy the computation of `other[output]`, with nodes of this graph for its input and index."""
        copies: dict[int, int] = {}
        for i in other.needed(output):
            op, size, args, data = other[i]
            if op in ("input", "index"):
                copies[i] = argument if op == "input" else index
            else:
                copies[i] = self.add(op, size, tuple(copies[a] for a in args), data)
        return copies[output]

    def evaluate(self, output: int, x: np.ndarray, index: float) -> np.ndarray:
        """Interpret a graph that has no noise and no calls."""
        values: dict[int, Any] = {}
        for i in self.needed(output):
            op, _, args, data = self[i]
            operands = [values[a] for a in args]
            if op in LEAVES:
                value: Any = {"input": x, "index": index, "zero": 0.0}.get(op, data)
            elif op == "gather":
                value = np.concatenate(operands)[data]
            elif op == "linear":
                value = data @ operands[0]
            elif op == "reduce":
                value = getattr(np, data).reduce(operands[0])
            else:
                value = _apply(op, operands)
            values[i] = np.atleast_1d(value)
        return values[output]

    def reach(self, output: int) -> tuple[np.ndarray, np.ndarray]:
        """The first and last entry of the input that each entry of `output` can depend on."""
        # Each node's span is (first, -last), so that one minimum joins spans.
        spans: dict[int, np.ndarray] = {}
        for i in self.needed(output):
            op, size, args, data = self[i]
            span = np.full((size, 2), np.inf)
            if op == "input":
                span = np.outer(np.arange(size), [1.0, -1.0])
            elif op == "gather":
                span = np.concatenate([spans[a] for a in args])[data]
            elif op == "linear":
                entries = data.tocoo()
                np.minimum.at(span, entries.row, spans[args[0]][entries.col])
            else:
                for a in args:
                    span = np.minimum(span, spans[a].min(axis=0) if op in COUPLING else spans[a])
            spans[i] = span
        return spans[output][:, 0], -spans[output][:, 1]


def _apply(op: str, operands: list[np.ndarray]) -> np.ndarray:
    if op in ("erf", "erfc"):
        from scipy import special

        return getattr(special, op)(*operands)
    with np.errstate(all="ignore"):
        return getattr(np, op)(*operands).astype(float)
