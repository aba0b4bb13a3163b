"""The table of what NumPy's functions of whole arrays mean on probes."""

import functools
import math
import types
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from . import algebra, interpolation
from .algebra import reduce, scan
from .indexing import Selection
from .probe import BOOL, FLOAT, INT, PythonProbe, Traced, Untraceable, holds_probe

_SORTED = 32
"""Entries that a network of comparisons may sort."""

MOVES, JOINS = "moves", "joins"
"""The rule of a function that only places the entries of one array, or of a list of them. NumPy itself then does it."""


class AsGiven(NamedTuple):
    """A rule that takes the trace, and then NumPy's arguments as they are."""

    rule: Callable[..., Traced]


class Entrywise(NamedTuple):
    """A plain rule that acts on each entry of its first `arrays` arguments by itself, and so also on selections."""

    rule: Callable[..., Traced]
    arrays: int | None = None


def as_in_numpy(function: Callable[..., np.ndarray]) -> AsGiven:
    """The rule of a function that NumPy writes in Python: its own code, with probes where it asks for arrays."""
    source = function.__wrapped__  # type: ignore[attr-defined]

    def rule(trace: Any, *args: object, **kwargs: object) -> Traced:
        def array(value: object) -> Traced:
            return trace.lift(value) if holds_probe(value) else np.asarray(value)

        ours: dict[str, object] = dict(asarray=array, asanyarray=array)
        ours |= dict.fromkeys(("np", "NX"), types.SimpleNamespace(**vars(np) | ours))
        copy = types.FunctionType(source.__code__, source.__globals__ | ours, argdefs=source.__defaults__)
        return copy(*args, **(source.__kwdefaults__ or {}) | kwargs)

    return AsGiven(rule)


def _common_type(trace: Any, *operands: Traced) -> np.dtype:
    weak = {BOOL: False, INT: 0, FLOAT: 0.0}
    kinds = (
        weak[x.dtype] if type(x) is PythonProbe else x if type(x) in (bool, int, float) else trace.lift(x).dtype
        for x in operands
    )
    if (dtype := np.result_type(*kinds)).char in "efg":
        raise Untraceable(f"it computes in {dtype}")
    return dtype


def _nonzero(a: Traced) -> Traced:
    if (values := a.known()) is not None:
        return values.nonzero()
    if a.ndim != 1:
        raise Untraceable("it lists the places in a matrix at which a condition on the state holds")
    return (Selection(a.trace.lift(np.arange(a.size)), a != 0),)


def _piecewise(x: Traced, condlist: Sequence[Traced], funclist: Sequence[Traced]) -> Traced:
    conditions = [x.trace.lift(c) for c in (condlist if isinstance(condlist, list | tuple) else [condlist])]
    result = np.zeros_like(x := np.atleast_1d(given := x))
    conditions = [np.atleast_1d(c) for c in conditions]
    for condition, piece in zip([*conditions, ~np.any(np.stack(conditions), axis=0)], funclist):
        result[condition] = piece(x[condition]) if callable(piece) else piece
    return result.reshape(given.shape)


def _isclose(a: Traced, b: Traced, rtol: float = 1e-5, atol: float = 1e-8) -> Traced:
    return (abs(a - b) <= atol + rtol * np.abs(b)) & np.isfinite(b) | (a == b)


def _where(condition: Traced, *choices: Traced) -> Traced:
    if not choices:
        return _nonzero(condition)
    a, b = choices
    return condition.trace.apply("where", condition, a, b, dtype=_common_type(condition.trace, a, b))


def _select(trace: Any, condlist: Sequence[Traced], choicelist: Sequence[Traced], default: Traced = 0) -> Traced:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = np.where(condition, choice, default)
    return default


def _mean(a: Traced, axis: int | None = None, *, keepdims: bool = False) -> Traced:
    total = reduce("add", a, axis, keepdims)
    return total / (a.size // total.size)


def _average(a: Traced, axis: int | None = None, weights: Traced = None) -> Traced:
    if weights is not None and np.shape(weights) != a.shape:
        raise Untraceable("it averages with weights of another shape")
    return _mean(a, axis) if weights is None else np.sum(a * weights, axis) / np.sum(weights, axis)


def _var(a: Traced, axis: int | None = None, *, ddof: int = 0, keepdims: bool = False) -> Traced:
    total = reduce("add", (a - _mean(a, axis, keepdims=True)) ** 2, axis, keepdims)
    return total / max(a.size // total.size - ddof, 0)


def _norm(a: Traced, ord: float | None = None, axis: int | None = None, keepdims: bool = False) -> Traced:
    if ord is not None and (a.ndim != 1 and not isinstance(axis, int) or ord <= 0):
        raise Untraceable(f"it takes a norm with ord={ord}")
    a = a.astype(float)
    if ord == math.inf or a.size == 1:
        return reduce("maximum", abs(a), axis, keepdims)
    if ord in (None, 2):
        return np.sqrt(reduce("add", a * a, axis, keepdims))
    return reduce("add", abs(a) ** ord, axis, keepdims) ** (1 / (ord or 2))


def _place_of(extreme: str, a: Traced) -> Traced:
    """The first, as NumPy has it, and a NaN counts as the extreme."""
    a = a.ravel()
    return np.where((a == reduce(extreme, a)) | (a != a), np.arange(a.size), a.size).min()


def _sort(a: Traced) -> Traced:
    if a.ndim != 1 or a.size > _SORTED:
        raise Untraceable(f"it sorts more than a vector of {_SORTED}")
    a = a.copy()
    for turn in range(a.size):
        left = a[turn % 2 : -1 : 2]
        right = a[turn % 2 + 1 :: 2]
        if left.size:
            left[:], right[:] = np.fmin(left, right), np.maximum(left, right)  # NaN goes to the end.
    return a


def _clip(a: Traced, a_min: Traced = None, a_max: Traced = None, *, min: Traced = None, max: Traced = None) -> Traced:
    for bound, limit in ((a_min, np.maximum), (min, np.maximum), (a_max, np.minimum), (max, np.minimum)):
        a = a if bound is None else limit(a, bound)
    return a.copy()


def _round(a: Traced, decimals: int = 0) -> Traced:
    if a.dtype != FLOAT:
        raise Untraceable("it rounds integers")
    scale = 10.0 ** abs(decimals)
    return np.rint(a * scale) / scale if decimals >= 0 else np.rint(a / scale) * scale


def _nan_to_num(a: Traced, *, nan: float = 0.0, posinf: float | None = None, neginf: float | None = None) -> Traced:
    most = np.finfo(float).max
    ends = np.where(a > 0, most if posinf is None else posinf, -most if neginf is None else neginf)
    return np.where(np.isfinite(a), a, np.where(a != a, nan, ends)) if a.dtype == FLOAT else a.copy()


def _filled(a: Traced, fill_value: Traced, dtype: DTypeLike | None = None) -> Traced:
    value = a.trace.lift(fill_value).astype(a.dtype if dtype is None else dtype)
    return value.like(np.broadcast_to(value.refs, a.shape).copy())


def _pad(array: Traced, pad_width: Any, mode: str = "constant", *, constant_values: Traced = 0) -> Traced:
    if mode == "constant":
        ends = array.trace.lift(constant_values).astype(array.dtype)
        return array.like(np.pad(array.refs, pad_width, constant_values=ends.refs))
    if mode not in ("edge", "wrap", "reflect", "symmetric"):
        raise Untraceable(f"it pads with mode={mode!r}")
    return array.like(np.pad(array.refs, pad_width, mode))  # type: ignore[call-overload]


def _with_zeros(function: Callable[..., np.ndarray], a: Traced, k: int = 0) -> Traced:
    """The rule for a function that moves entries and fills up with zeros."""
    zero = a.trace.lift(0.0).refs
    refs = function(a.refs - zero, k) + zero
    refs.flags.writeable = function is not np.diag or a.ndim == 1
    return a.like(refs)


def _fill_diagonal(a: Traced, val: Traced) -> None:
    np.fill_diagonal(a.refs, a.trace.lift(val).astype(a.dtype).refs)


def _take(a: Traced, indices: Traced, axis: int | None = None) -> Traced:
    return a.ravel()[indices] if axis is None else a[(slice(None),) * (axis % a.ndim) + (indices,)]


def _reduction(op: str, of_truth: bool = False) -> Callable[..., Traced]:
    def rule(a: Traced, axis: int | None = None, *, dtype: DTypeLike | None = None, keepdims: bool = False) -> Traced:
        if dtype is not None and np.dtype(dtype) not in (INT, FLOAT):
            raise Untraceable(f"it computes in {np.dtype(dtype)}")
        return reduce(op, a.astype(bool if of_truth else dtype or a.dtype), axis, keepdims)

    return rule


RULES: dict[object, Callable[..., Traced] | Entrywise | AsGiven | str] = {
    np.sum: _reduction("add"),
    np.prod: _reduction("multiply"),
    **dict.fromkeys((np.max, np.amax), _reduction("maximum")),
    **dict.fromkeys((np.min, np.amin), _reduction("minimum")),
    np.any: _reduction("maximum", of_truth=True),
    np.all: _reduction("minimum", of_truth=True),
    np.count_nonzero: _reduction("add", of_truth=True),
    np.cumsum: functools.partial(scan, "add"),
    np.cumprod: functools.partial(scan, "multiply"),
    np.argmax: functools.partial(_place_of, "maximum"),
    np.argmin: functools.partial(_place_of, "minimum"),
    np.sort: _sort,
    np.mean: _mean,
    np.average: _average,
    np.var: _var,
    np.std: lambda a, axis=None, *, ddof=0, keepdims=False: np.sqrt(_var(a, axis, ddof=ddof, keepdims=keepdims)),
    np.linalg.norm: _norm,
    np.dot: algebra.dot,
    np.inner: lambda a, b: np.tensordot(a, b, (-1, -1)) if a.ndim and np.ndim(b) else a * b,
    np.vdot: lambda a, b: a.ravel() @ a.trace.lift(b).ravel(),
    np.trace: lambda a: np.diagonal(a).sum(axis=-1),
    np.convolve: algebra.convolve,
    np.correlate: algebra.correlate,
    **{f: as_in_numpy(f) for f in (np.diff, np.gradient, np.trapezoid, np.polyval, np.append, np.outer, np.tensordot)},
    np.cross: algebra.cross,
    np.interp: Entrywise(interpolation.interp, arrays=1),
    np.searchsorted: interpolation.searchsorted,
    np.digitize: interpolation.digitize,
    np.where: Entrywise(_where),
    np.nonzero: _nonzero,
    np.flatnonzero: lambda a: _nonzero(a.ravel())[0],
    np.piecewise: _piecewise,
    np.isclose: _isclose,
    np.clip: Entrywise(_clip),
    **dict.fromkeys((np.round, np.around), Entrywise(_round)),
    np.nan_to_num: Entrywise(_nan_to_num),
    np.sinc: Entrywise(lambda a: np.where(a == 0, 1.0, np.sin(math.pi * a) / (math.pi * a))),
    np.full_like: _filled,
    np.ones_like: lambda a, dtype=None: _filled(a, 1, dtype),
    **dict.fromkeys((np.zeros_like, np.empty_like), lambda a, dtype=None: _filled(a, 0, dtype)),
    **{function: functools.partial(_with_zeros, function) for function in (np.diag, np.triu, np.tril)},
    np.fill_diagonal: _fill_diagonal,
    np.pad: _pad,
    np.take: _take,
    np.shape: lambda a: a.shape,
    np.ndim: lambda a: a.ndim,
    np.size: lambda a: a.size,
    np.einsum: AsGiven(algebra.einsum),
    np.select: AsGiven(_select),
    **dict.fromkeys((np.concatenate, np.stack, np.hstack, np.vstack, np.column_stack), JOINS),
    **dict.fromkeys((np.roll, np.flip, np.flipud, np.fliplr, np.tile, np.repeat, np.diagonal, np.delete), MOVES),
    **dict.fromkeys((np.reshape, np.ravel, np.squeeze, np.expand_dims, np.atleast_1d, np.atleast_2d), MOVES),
    **dict.fromkeys((np.transpose, np.moveaxis, np.swapaxes, np.broadcast_to, np.copy), MOVES),
    **dict.fromkeys((np.split, np.array_split), MOVES),
}
"""A plain rule takes NumPy's arguments, with a probe for the first."""
