"""What NumPy's functions mean on probes. Anything not listed here is `Untraceable`."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from .emit import C_LIBRARY_OPS, REDUCTIONS, VECTOR_OPS
from .probe import Probe, Trace, Untraceable

_TESTS = {"less", "less_equal", "equal", "not_equal"}
_ON_BOOLEANS = {
    "add": "logical_or",
    "maximum": "logical_or",
    "bitwise_or": "logical_or",
    "multiply": "logical_and",
    "minimum": "logical_and",
    "bitwise_and": "logical_and",
    "bitwise_xor": "not_equal",
    "invert": "logical_not",
}
_DERIVED: dict[str, Callable[..., Any]] = {
    "greater": lambda a, b: np.less(b, a),
    "greater_equal": lambda a, b: np.less_equal(b, a),
    "logical_not": lambda a: a == 0,
    "logical_and": lambda a, b: a.trace.apply("multiply", a != 0, b != 0, boolean=True),
    "logical_or": lambda a, b: a.trace.apply("maximum", a != 0, b != 0, boolean=True),
    "isnan": lambda a: a != a,
    "isfinite": lambda a: abs(a) < math.inf,
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1 / a,
    "fabs": abs,
    "conjugate": lambda a: +a,
    "sign": lambda a: np.where(a > 0, 1.0, np.where(a < 0, -1.0, a)),
    "heaviside": lambda a, b: np.where(a == 0, b, np.maximum(np.sign(a), 0)),
    "expit": lambda a: 1 / (1 + np.exp(-a)),
    "ndtr": lambda a: a.trace.apply("erfc", a * -math.sqrt(0.5)) / 2,
}


def _constant(a: Any) -> np.ndarray | None:
    """The value of a probe that does not depend on the state."""
    node = a.trace[a.trace.node(a.refs, True)]
    return np.resize(node.data, a.shape) if node.op == "constant" else None


def _power(a: Any, b: Any) -> Any:
    exponent = None if b.ndim else _constant(b)
    if exponent is None or exponent == 0 or abs(exponent) > 16 or exponent % 0.5:
        return a.trace.apply("power", a, b)
    factors = [a] * int(abs(exponent)) + [np.sqrt(a)] * bool(exponent % 1)
    product = math.prod(factors[1:], start=factors[0].copy())
    return product if exponent > 0 else 1 / product


def _matmul(a: Any, b: Any) -> Any:
    if not (1 <= a.ndim <= 2 and 1 <= b.ndim <= 2 and a.shape[-1] == b.shape[0]) or a.boolean and b.boolean:
        raise Untraceable(f"it multiplies matrices of shapes {a.shape} and {b.shape}")
    for matrix, vector in ((a, b), (b.T, a)):
        if matrix.ndim == 2 and vector.ndim == 1 and (known := _constant(matrix)) is not None:
            return a.trace.linear(known, vector)
    return (a * b).sum(axis=-1) if b.ndim == 1 else (a[..., None] * b).sum(axis=-2)


def _reduce(op: str, a: Any, axis: Any = None, keepdims: bool = False) -> Any:
    trace = a.trace
    shape = np.sum(a.refs, axis=axis, keepdims=keepdims).shape
    count = math.prod(shape)
    if count == a.size:
        return trace.wrap(a.refs.reshape(shape).copy())
    if op == "add" and trace[trace.node(a.refs, True)].op == "zero":
        return trace.leaf("zero", shape)
    if count == 1:
        return trace.probe(trace.add("reduce", 1, (trace.node(a.refs),), op), shape)
    if op != "add":
        raise Untraceable(f"it reduces with np.{op} along one axis")
    group = np.broadcast_to(np.arange(count).reshape(np.sum(a.refs, axis=axis, keepdims=True).shape), a.shape)
    adder = scipy.sparse.coo_array((np.ones(a.size), (group.ravel(), np.arange(a.size))))
    return trace.linear(adder, a).reshape(shape)


def apply_ufunc(trace: Trace, name: str, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    operands = [trace.lift(x) for x in inputs]
    if method == "reduce" and name in REDUCTIONS:
        return _reduce(name, *operands, **{"axis": 0, **options})
    if method == "__call__" and not options:
        if all(x.boolean for x in operands):
            name = _ON_BOOLEANS.get(name, name)
        if name in ("power", "float_power"):
            return _power(*operands)
        if name == "divide" and (c := _constant(operands[1])) is not None and (abs(np.frexp(c)[0]) == 0.5).all():
            return operands[0] * (1 / c)  # Exact for a power of two, and much faster.
        if name == "matmul":
            return _matmul(*operands)
        if name in _DERIVED:
            return _DERIVED[name](*operands)
        if name in VECTOR_OPS or name in C_LIBRARY_OPS:
            return trace.apply(name, *operands, boolean=name in _TESTS)
    raise Untraceable(f"it calls {name}")


def _mean(a: Any, axis: Any = None, keepdims: bool = False) -> Any:
    total = _reduce("add", a, axis, keepdims)
    return total / (a.size // total.size)


def _norm(a: Any, ord: float | None = None, axis: Any = None, keepdims: bool = False) -> Any:
    if ord is not None and (a.ndim != 1 or ord <= 0):
        raise Untraceable(f"it takes a norm with ord={ord}")
    if ord == math.inf or a.size == 1:
        return _reduce("maximum", abs(a), axis, keepdims)
    if ord in (None, 2):
        return np.sqrt(_reduce("add", a * a, axis, keepdims))
    return _reduce("add", abs(a) ** ord, axis, keepdims) ** (1 / (ord or 2))


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for bound, limit in ((a_min, np.maximum), (min, np.maximum), (a_max, np.minimum), (max, np.minimum)):
        a = a if bound is None else limit(a, bound)
    return a.copy()


def _where(condition: Any, a: Any, b: Any) -> Any:
    a, b = condition.trace.lift(a), condition.trace.lift(b)
    return a.trace.apply("where", condition, a, b, boolean=a.boolean and b.boolean)


def _filled(a: Any, fill_value: Any) -> Any:
    if a.boolean:
        raise Untraceable("it makes an array like one of booleans")
    return a.trace.wrap(np.full(a.shape, a.trace.lift(fill_value).refs))


def _polyval(p: Any, x: Any) -> Any:
    total = 0 * x
    for coefficient in p:
        total = total * x + coefficient
    return total


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.sum: lambda a, axis=None, *, keepdims=False: _reduce("add", a, axis, keepdims),
    np.prod: lambda a, axis=None: _reduce("multiply", a, axis),
    **dict.fromkeys((np.max, np.amax), lambda a, axis=None: _reduce("maximum", a, axis)),
    **dict.fromkeys((np.min, np.amin), lambda a, axis=None: _reduce("minimum", a, axis)),
    np.any: lambda a: np.max(a != 0) != 0,
    np.all: lambda a: np.min(a != 0) != 0,
    np.mean: _mean,
    np.var: lambda a: _mean((a - _mean(a)) ** 2),
    np.std: lambda a: np.sqrt(np.var(a)),
    np.linalg.norm: _norm,
    np.dot: lambda a, b: a @ b if a.ndim and np.ndim(b) else a * b,
    np.inner: lambda a, b: a @ a.trace.lift(b).T if a.ndim and np.ndim(b) else a * b,
    np.outer: lambda a, b: a.ravel()[:, None] * a.trace.lift(b).ravel(),
    np.diff: lambda a: a[..., 1:] - a[..., :-1],
    np.cumsum: lambda a: a.trace.linear(np.tri(a.size), a),
    np.diag: lambda a: np.where(np.eye(a.size, dtype=bool), a, 0.0) if a.ndim == 1 else np.diagonal(a),
    np.where: _where,
    np.clip: _clip,
    np.polyval: _polyval,
    np.full_like: _filled,
    np.ones_like: lambda a: _filled(a, 1.0),
    **dict.fromkeys((np.zeros_like, np.empty_like), lambda a: _filled(a, 0.0)),
    np.append: lambda a, b: np.concatenate([a.ravel(), a.trace.lift(b).ravel()]),
    np.shape: lambda a: a.shape,
    np.ndim: lambda a: a.ndim,
    np.size: lambda a: a.size,
}
_JOINING = {np.concatenate, np.stack, np.hstack, np.vstack, np.column_stack}
_MOVING = {np.roll, np.flip, np.reshape, np.ravel, np.transpose, np.squeeze, np.expand_dims, np.copy}
_MOVING |= {np.tile, np.repeat, np.take, np.broadcast_to, np.diagonal, np.atleast_1d, np.atleast_2d}


def apply_function(trace: Trace, function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    first, *rest = args
    name = f"{function.__module__}.{function.__name__}".replace("numpy", "np", 1)
    if function in _FUNCTIONS:
        try:
            inspect.signature(_FUNCTIONS[function]).bind(*args, **kwargs)
        except TypeError:
            raise Untraceable(f"it calls {name} with an option that does not compile") from None
        return _FUNCTIONS[function](trace.lift(first), *rest, **kwargs)
    if kwargs.keys() <= {"axis", "shift"} and not any(isinstance(x, Probe) for x in rest):
        if function in _MOVING:
            return trace.wrap(function(first.refs, *rest, **kwargs), first.boolean)
        if function in _JOINING:
            parts = [trace.lift(part) for part in first]
            return trace.wrap(function([p.refs for p in parts], *rest, **kwargs), all(p.boolean for p in parts))
    raise Untraceable(f"it calls {name}")
