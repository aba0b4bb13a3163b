"""A graph under construction from probes, and the exploration of a function's branches."""

import contextlib
import functools
import math
import sys
import types
from collections.abc import Callable, Hashable, Iterator

import numpy as np
import scipy.sparse

from ..graph import Graph
from ..vectors.native import External
from . import rules
from .indexing import ProbeArray
from .probe import BOOL, FLOAT, Deferred, Probe, Recorder, Traced, Untraceable

MAX_BRANCHES = 64
_COUNTED = 16
_ENTRY = 2**32 - 1


class Trace(Graph):
    """A reference is a node's number in the high 32 bits, and that of one of its entries in the low ones."""

    apply_ufunc, apply_function = rules.apply_ufunc, rules.apply_function

    def __init__(self, max_nodes: float = np.inf, fused: bool = False) -> None:
        super().__init__(fused)
        self._max_nodes = max_nodes
        self._constant = bytearray()
        self._answers: dict[int, bool] = {}
        self._unhandled: set[Hashable] = {()}
        self._raised: tuple[Exception, tuple[object, ...]] | None = None
        self.decided: set[int] = set()
        self.has_branched = False
        self.faults: dict[int, Traced] = {}
        """Truth values that say when the function has met a domain error, and its path has diverged."""
        self.deferrals: dict[int, tuple[Traced, str]] = {}
        """Truth values that say when only Python can run the function, and why."""

    def probe(self, node: int, shape: tuple[int, ...], dtype: np.dtype = FLOAT) -> Traced:
        if len(self.nodes) > self._max_nodes:
            raise Untraceable(
                f"it takes more than {self._max_nodes} separate operations; one on a whole array counts once"
            )
        refs = self._refs(node)
        return self.wrap(np.full(shape, refs[0]) if refs.size == 1 else refs.reshape(shape), dtype)

    @contextlib.contextmanager
    def uncounted(self) -> Iterator[None]:
        """Lift the limit on operations, for those that the user did not write."""
        limit = self._max_nodes
        before = len(self.nodes)
        self._max_nodes = math.inf
        try:
            yield
        finally:
            self._max_nodes = limit + len(self.nodes) - before

    def _refs(self, node: int) -> np.ndarray:
        op, size, args, data = self[node]
        return np.concatenate([*map(self._refs, args)])[data] if op == "gather" else (node << 32) + np.arange(size)

    def wrap(self, refs: np.ndarray, dtype: np.dtype = FLOAT) -> Traced:
        refs = np.asarray(refs)
        return (ProbeArray if refs.ndim else Probe)(self, refs, dtype)

    def leaf(self, op: str, shape: tuple[int, ...] = ()) -> Traced:
        return self.probe(self.add(op, 1 if op == "zero" else math.prod(shape)), shape)

    def lift(self, value: Traced) -> Traced:
        """A probe for a number, an array, or nested sequences of these and of probes."""
        if isinstance(value, Recorder):
            if value.trace is not self:
                raise Untraceable("it keeps state between calls")
            if not isinstance(value, Probe):
                raise Untraceable("it uses a selection by a mask, whose length depends on the state")
            return value
        if not isinstance(value, list | tuple) or all(type(part) in (int, float) for part in value):
            array = np.asarray(value)
            if array.dtype.kind in "biuf" and not isinstance(value, np.matrix | np.ma.MaskedArray):
                if not array.size:
                    return self.wrap(np.zeros(array.shape, np.int64), array.dtype)
                return self.probe(self.constant(array), array.shape, array.dtype)
            if array.dtype != object or not array.size or not (array.ndim or isinstance(array.item(), Probe)):
                raise Untraceable(f"it works with values of type {type(value).__name__} and dtype {array.dtype}")
            if not array.ndim:
                return self.lift(array.item())
        parts = [self.lift(part) for part in value]
        return self.wrap(np.stack([part.refs for part in parts]), np.result_type(*{part.dtype for part in parts}))

    def is_constant(self, refs: np.ndarray) -> np.ndarray:
        self._constant += bytes(node.op in ("constant", "zero") for node in self.nodes[len(self._constant) :])
        return np.array(self._constant).view(bool)[refs >> 32]

    def _sources(self, refs: np.ndarray) -> tuple[list[int], np.ndarray]:
        """The nodes that `refs` name, and the place of each entry when those are laid end to end."""
        which = refs >> 32
        if refs.size and (which == (only := which.item(0))).all():
            return [only], refs & _ENTRY
        sources = np.flatnonzero(np.bincount(which.ravel())).tolist()
        starts = np.zeros(len(self.nodes), np.int64)
        starts[sources] = np.cumsum([0, *(self[s].size for s in sources[:-1])])
        return sources, starts[which] + (refs & _ENTRY)

    def constants(self, refs: np.ndarray) -> np.ndarray:
        sources, entries = self._sources(refs)
        parts = (np.zeros(1) if self[s].op == "zero" else self[s].data for s in sources)
        return np.asarray(np.concatenate([np.zeros(0), *parts])[entries])

    def is_zero(self, x: Probe) -> bool:
        """Whether it is a term that is absent."""
        return bool(x.size and self[x.refs.item(0) >> 32].op == "zero" and (x.refs == x.refs.item(0)).all())

    def node(self, refs: np.ndarray, broadcast: bool = False) -> int:
        """A node whose entries are `refs`; with `broadcast`, of size one if they are all the same."""
        if not refs.size:
            raise Untraceable("it works with an empty array")
        start = refs.item(0)
        if refs.size == 1 == self[start >> 32].size:
            return start >> 32
        refs = np.array([start]) if refs.size == 1 or broadcast and (refs == start).all() else refs.ravel()
        if self[start >> 32].size == refs.size and not start & _ENTRY and (refs[1:] - refs[:-1] == 1).all():
            return start >> 32
        sources, entries = self._sources(refs)
        if all(self[s].op == "constant" for s in sources):
            return self.add("constant", refs.size, data=self.constants(refs))
        return self.add("gather", refs.size, tuple(sources), entries)

    def apply(self, op: str, *operands: Traced, dtype: np.dtype = FLOAT, data: object = None) -> Traced:
        probes = [self.lift(operand) for operand in operands]
        shapes = {p.shape for p in probes} - {()}
        shape = np.broadcast_shapes(*shapes) if len(shapes) > 1 else next(iter(shapes), ())
        refs = [p.refs if p.shape in (shape, ()) else np.broadcast_to(p.refs, shape) for p in probes]
        if op in ("add", "subtract") and self.is_zero(probes[1]) or op == "add" and self.is_zero(probes[0]):
            return self.wrap(np.broadcast_to(refs[not self.is_zero(probes[1])], shape).copy(), dtype)
        if not math.prod(shape):
            return self.wrap(np.zeros(shape, np.int64), dtype)
        if len(shape) > 1:  # The constant entries of a sparse matrix stay constant.
            fixed = functools.reduce(np.logical_and, map(self.is_constant, refs))
            if fixed.size / 2 < np.count_nonzero(fixed) < fixed.size:
                result = np.empty(shape, np.int64)
                for part in (fixed, ~fixed):
                    result[part] = self.apply(op, *(self.wrap(r[part] if r.ndim else r) for r in refs), data=data).refs
                return self.wrap(result, dtype)
        return self.probe(self.entrywise(op, *(self.node(r, True) for r in refs), data=data), shape, dtype)

    def linear(self, matrix: np.ndarray | scipy.sparse.sparray, x: Traced) -> Traced:
        """A constant matrix, dense or sparse, times the entries of `x`."""
        if np.iscomplexobj(matrix) or matrix.shape[1] != x.size:
            raise Untraceable("it multiplies by a matrix that is complex or does not fit")
        matrix, shape = scipy.sparse.csr_array(matrix, dtype=float, copy=True), matrix.shape[:1]
        matrix.sum_duplicates()
        if not matrix.nnz or self.is_zero(x):
            return self.leaf("zero", shape)
        if shape[0] == x.size and (np.repeat(np.arange(x.size), np.diff(matrix.indptr)) == matrix.indices).all():
            return matrix.diagonal() * self.wrap(x.refs.ravel())
        if (values := x.known()) is not None:
            return self.lift(matrix @ values.ravel())
        return self.probe(self.add("linear", shape[0], (self.node(x.refs),), matrix), shape)

    def call(self, external: External, shape: tuple[int, ...], *inputs: Traced, when: Traced = None) -> Traced:
        """Apply `external` to the entries of all `inputs`, laid end to end.

        If the truth value `when` is given, the result means something only on the paths where it holds.
        """
        argument = self.node(np.concatenate([self.lift(x).refs.ravel() for x in inputs]))
        args = (argument,) if when is None else (argument, self.node(when.refs))
        return self.probe(self.add("call", math.prod(shape), args, external), shape)

    def decide(self, condition: int) -> bool:
        if self[condition].op in ("constant", "zero"):
            return bool(self.constants(np.array(condition << 32)))
        if len(self._answers) > MAX_BRANCHES:
            raise Untraceable("it loops on a condition that depends on the state")
        self.decided.add(condition)
        self.has_branched = True
        return self._answers.setdefault(condition, True)

    def count_up_to(self, integer: Probe) -> int:
        """A branch for each small value, for an index that only Python's own integers can be."""

        for value in range(_COUNTED):
            if integer == value:
                return value
        raise Deferred(f"it needs an index from the state as an actual number, and that is not 0 to {_COUNTED - 1}")

    def _in_this_branch(self, condition: Traced) -> Traced:
        """None if that cannot be."""
        if (condition := self.lift(condition)).known() is not None and not condition.known():
            return None
        for node, answer in self._answers.items():
            condition = condition & (np.not_equal if answer else np.equal)(self.probe(node, ()), 0)
        return condition

    def defer(self, condition: Traced, reason: str) -> None:
        if (condition := self._in_this_branch(condition)) is not None:
            self.deferrals.setdefault(self.node(condition.refs), (condition, reason))

    def raise_if_handled(self, condition: Callable[[], Traced], kind: type[Exception]) -> bool:
        """Raise in the branch where `condition` holds, unless this is a place at which nothing catches the error."""
        frame: types.FrameType | None = sys._getframe(1)
        place = []
        while frame and frame.f_code is not Trace._run.__code__:
            if frame.f_code.co_exceptiontable and not frame.f_globals.get("__name__", "").startswith("sdelib."):
                place.append((frame.f_code, frame.f_lasti, kind))
            frame = frame.f_back
        if not frame or tuple(place) in self._unhandled:
            return False
        if condition():
            error = kind("A number left the domain or the range of a function.")
            self._raised = error, tuple(place)
            raise error
        return True

    def fault(self, condition: Traced, kind: type[Exception]) -> None:
        """Python raises if `condition` holds. Unless the function catches that, its path has diverged."""
        if self.raise_if_handled(lambda: condition, kind) or (condition := self._in_this_branch(condition)) is None:
            return
        self.faults.setdefault(self.node(condition.refs), condition)

    def _run(self, run: Callable[[], Traced], given: dict[int, bool]) -> Traced:
        while True:
            self._answers = dict(given)
            self.has_branched = False
            try:
                return run()
            except Deferred as reason:
                self.defer(True, str(reason))
                return None
            except Exception as error:
                if not self._raised or error is not self._raised[0]:
                    raise
                self._unhandled.add(self._raised[1])

    def explore(self, run: Callable[[], Traced]) -> Traced:
        """Call `run` once for each way through its branches, and join the results with `where`."""
        runs = 0

        def follow(given: dict[int, bool]) -> Traced:
            nonlocal runs
            runs += 1
            if runs > MAX_BRANCHES:
                raise Untraceable(f"it has more than {MAX_BRANCHES} branches; np.where has no such limit")
            result = self._run(run, given)
            answers = self._answers
            while len(answers) > len(given):
                condition, _ = answers.popitem()
                otherwise = follow(answers | {condition: False})
                if result is None or otherwise is None:
                    result = otherwise if result is None else result
                else:
                    result = self.choose(self.probe(condition, (), BOOL), result, otherwise)
            return result

        if (result := follow({})) is None:
            raise Untraceable(next(iter(self.deferrals.values()))[1])
        self._answers = {}
        return result

    def choose(self, condition: Traced, yes: Traced, no: Traced) -> Traced:
        """`where` for one truth value. An entry that is the same either way does not depend on it."""
        result = self.wrap(yes.refs.copy())
        if (differ := yes.refs != no.refs).any():
            result.refs[differ] = self.apply("where", condition, *(self.wrap(x.refs[differ]) for x in (yes, no))).refs
        return result

    def spoilt(self, value: Traced, conditions: list[Traced]) -> Traced:
        """`value`, but with NaN if one of the `conditions` holds."""
        if not conditions:
            return value
        varies = ~self.is_constant(value.refs)
        nan = np.where(varies | ~varies.any(), self.lift(math.nan).refs, value.refs)
        return self.choose(functools.reduce(np.logical_or, conditions), self.wrap(nan), value)
