"""Stand-ins for NumPy's floats and arrays, which record what is done to them.

A probe holds an array of references, each naming one entry of a node. Indexing, views, assignment and
stacking are NumPy's own, applied to the references, so they mean exactly what they mean on numbers.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse
from numpy.lib.mixins import NDArrayOperatorsMixin

from .graph import Graph
from .native import External

MAX_BRANCHES = 64


class Untraceable(BaseException):
    """The function needs actual numbers. Not an `Exception`, so that the function cannot swallow it."""


class Trace(Graph):
    """A graph under construction, with the answers to give when the function branches on a probe."""

    def __init__(self, max_nodes: float = np.inf) -> None:
        super().__init__()
        self._max_nodes = max_nodes
        self._answers: dict[int, bool] = {}

    def probe(self, node: int, shape: tuple[int, ...], boolean: bool = False) -> Any:
        if len(self.nodes) > self._max_nodes:
            raise Untraceable(
                f"it takes more than {self._max_nodes} separate operations; one on a whole array counts once"
            )
        size = self[node].size
        refs = np.full(shape, node << 32) if size == 1 else ((node << 32) + np.arange(size)).reshape(shape)
        return self.wrap(refs, boolean)

    def wrap(self, refs: Any, boolean: bool = False) -> Any:
        return (ProbeArray if np.ndim(refs) else Probe)(self, np.asarray(refs), boolean)

    def leaf(self, op: str, shape: tuple[int, ...] = ()) -> Any:
        return self.probe(self.add(op, 1 if op == "zero" else int(np.prod(shape))), shape)

    def lift(self, value: Any) -> Any:
        """A probe for a number, an array, or nested sequences of these and of probes."""
        if isinstance(value, Probe):
            if value.trace is not self:
                raise Untraceable("it keeps state between calls")
            return value
        if not isinstance(value, list | tuple):
            array = np.asarray(value)
            if array.dtype.kind in "biuf" and array.size and not isinstance(value, np.matrix | np.ma.MaskedArray):
                return self.probe(self.constant(array), array.shape, array.dtype.kind == "b")
            if array.dtype != object or not array.size or not (array.ndim or isinstance(array.item(), Probe)):
                raise Untraceable(f"it works with values of type {type(value).__name__} and dtype {array.dtype}")
            if not array.ndim:
                return self.lift(array.item())
        parts = [self.lift(part) for part in value]
        return self.wrap(np.stack([part.refs for part in parts]), all(part.boolean for part in parts))

    def node(self, refs: np.ndarray, broadcast: bool = False) -> int:
        """A node whose entries are `refs`; with `broadcast`, of size one if they are all the same."""
        refs = refs.ravel()
        if not refs.size:
            raise Untraceable("it works with an empty array")
        if broadcast and (refs == refs[0]).all():
            refs = refs[:1]
        first = int(refs[0] >> 32)
        if self[first].size == refs.size and (refs == (first << 32) + np.arange(refs.size)).all():
            return first
        sources, which = np.unique(refs >> 32, return_inverse=True)
        entries = np.cumsum([0, *(self[s].size for s in sources)])[which] + (refs & 0xFFFFFFFF)
        if all(self[s].op == "constant" for s in sources):
            values = np.concatenate([self[s].data for s in sources])[entries]
            return self.add("constant", values.size, data=values)
        return self.add("gather", refs.size, tuple(sources.tolist()), entries)

    def apply(self, op: str, *operands: Any, boolean: bool = False) -> Any:
        refs = [self.lift(operand).refs for operand in operands]
        shape = np.broadcast_shapes(*(r.shape for r in refs))
        nodes = [self.node(r if r.shape == shape else np.broadcast_to(r, shape), True) for r in refs]
        return self.probe(self.entrywise(op, *nodes), shape, boolean)

    def linear(self, matrix: Any, x: Any) -> Any:
        """A constant matrix, dense or sparse, times the entries of `x`."""
        if np.iscomplexobj(matrix) or matrix.shape[1] != x.size:
            raise Untraceable("it multiplies by a matrix that is complex or does not fit")
        matrix, shape = scipy.sparse.csr_array(matrix, dtype=float, copy=True), matrix.shape[:1]
        matrix.sum_duplicates()
        entries = matrix.tocoo()
        if not matrix.nnz or self[self.node(x.refs, True)].op == "zero":
            return self.leaf("zero", shape)
        if shape[0] == x.size and (entries.row == entries.col).all():
            return matrix.diagonal() * self.wrap(x.refs.ravel())
        return self.probe(self.add("linear", shape[0], (self.node(x.refs),), matrix), shape)

    def call(self, external: External, shape: tuple[int, ...], *inputs: Any, when: Any = None) -> Any:
        """Apply `external` to the entries of all `inputs`, laid end to end.

        If the truth value `when` is given, the result means something only on the paths where it holds.
        """
        argument = self.node(np.concatenate([self.lift(x).refs.ravel() for x in inputs]))
        args = (argument,) if when is None else (argument, self.node(when.refs))
        return self.probe(self.add("call", int(np.prod(shape)), args, external), shape)

    def decide(self, condition: int) -> bool:
        if self[condition].op == "constant":
            return bool(self[condition].data[0])
        if len(self._answers) > MAX_BRANCHES:
            raise Untraceable("it loops on a condition that depends on the state")
        return self._answers.setdefault(condition, True)

    def explore(self, run: Callable[[], Any]) -> Any:
        """Call `run` once for each way through its branches, and join the results with `where`."""
        runs = 0

        def follow(given: dict[int, bool]) -> Any:
            nonlocal runs
            runs += 1
            if runs > MAX_BRANCHES:
                raise Untraceable(f"it has more than {MAX_BRANCHES} branches; np.where has no such limit")
            self._answers = answers = dict(given)
            result = run()
            while len(answers) > len(given):
                condition, _ = answers.popitem()
                otherwise = follow(answers | {condition: False})
                result = self.apply("where", self.probe(condition, ()), result, otherwise)
            return result

        return follow({})


class Probe(NDArrayOperatorsMixin):
    """Stands for one number."""

    def __init__(self, trace: Trace, refs: np.ndarray, boolean: bool) -> None:
        self.trace, self.refs, self.boolean = trace, refs, boolean
        self.shape, self.ndim, self.size = refs.shape, refs.ndim, refs.size
        self.dtype = np.dtype(bool if boolean else float)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None, **options: Any) -> Any:
        from .rules import apply_ufunc

        result = apply_ufunc(self.trace, ufunc.__name__, method, inputs, options)
        if out is None or type(out[0]) is Probe:  # Like a float, a scalar probe never changes.
            return result
        out[0][...] = result
        return out[0]

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        from .rules import apply_function

        return apply_function(self.trace, function, args, kwargs)

    def __getattr__(self, name: str) -> Any:
        if name in ("reshape", "ravel", "flatten", "squeeze", "transpose", "copy"):
            return lambda *args, **kw: self.trace.wrap(getattr(self.refs, name)(*args, **kw), self.boolean)
        # NumPy looks for a method of a ufunc's name on the entries of an object array.
        if name in (
            "sum",
            "prod",
            "mean",
            "max",
            "min",
            "any",
            "all",
            "dot",
            "clip",
            "cumsum",
            "var",
            "std",
        ) or (isinstance(vars(np).get(name), np.ufunc)):
            return functools.partial(getattr(np, name), self)
        raise AttributeError(f"the array attribute .{name} cannot be compiled")

    @property
    def T(self) -> Any:
        return self.transpose()

    def astype(self, dtype: Any) -> Any:
        if np.dtype(dtype) != float and not (self.boolean and np.dtype(dtype) == int):
            raise Untraceable(f"it converts the state to {np.dtype(dtype)}")
        return self.trace.wrap(self.refs.copy())

    def item(self) -> Any:
        return self.trace.wrap(self.refs.item(), self.boolean)

    def __bool__(self) -> bool:
        return self.trace.decide(self.trace.node(self.item().refs))

    def _needs_number(self, *args: Any) -> Any:
        raise Untraceable("it passes the state to code that needs an actual number")

    __float__ = __int__ = __index__ = __complex__ = __round__ = __hash__ = __format__ = _needs_number


class ProbeArray(Probe):
    """Stands for an array."""

    def __len__(self) -> int:
        return len(self.refs)

    def __iter__(self) -> Iterator[Any]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, key: Any) -> Any:
        return self.trace.wrap(self.refs[key], self.boolean)

    def __setitem__(self, key: Any, value: Any) -> None:
        value = self.trace.lift(value)
        if self.boolean and not value.boolean:
            value = value != 0
        if isinstance(key, Probe) and key.boolean and key.shape == self.shape and not value.ndim:
            key, value = ..., self.trace.apply("where", key, value, self)
        self.refs[key] = value.refs

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        if dtype not in (None, object):
            self._needs_number()
        entries = np.empty(self.shape, object)
        for index in np.ndindex(self.shape):
            entries[index] = self[index]
        entries.flags.writeable = bool(copy)  # A write could not reach this probe, as it would an array.
        return entries
