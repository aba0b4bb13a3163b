"""What NumPy's ufuncs mean on probes. NumPy itself says in which type each one computes."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from . import algebra
from .operations import PREDICATES, UFUNCS
from .probe import BOOL, FLOAT, PythonProbe, Untraceable

_ON_BOOLEANS = {
    **dict.fromkeys(("add", "maximum", "fmax", "bitwise_or"), "logical_or"),
    **dict.fromkeys(("multiply", "minimum", "fmin", "bitwise_and"), "logical_and"),
    "bitwise_xor": "not_equal",
    "invert": "logical_not",
}


def _truth(a: Any) -> Any:
    return a if a.dtype == BOOL else np.not_equal(a, 0)


def _power(a: Any, b: Any) -> Any:
    exponent = b.known()
    if exponent is None or b.ndim or not 0 < abs(exponent) <= 64 or exponent % 0.5:
        small = exponent is not None and (abs(exponent) <= 3).all() and (exponent % 0.5).all()
        return a.trace.apply("power", a, b, data="small" if small else None)
    whole, half = divmod(abs(float(exponent)), 1)
    if half and not (exponent == 0.5 and a.ndim):  # Only on arrays does NumPy take that one for a square root.
        a = np.where(a == -math.inf, math.inf, a + 0.0)
    factors = [a.trace.apply("whole_power", a, data=int(whole))] if whole > 3 else [a] * int(whole)
    first, *others = factors + [np.sqrt(a)] * bool(half)
    product = math.prod(others, start=first.copy())
    return product if exponent > 0 else 1 / product


def _divide(a: Any, b: Any) -> Any:
    if (c := b.known()) is not None and (abs(np.frexp(c)[0]) == 0.5).all() and (abs(c) > 1e-300).all():
        return a * (1 / c)  # Exact for a power of two, and much faster.
    return a.trace.apply("divide", a, b)


def _extreme(op: str, one_sided: str, a: Any, b: Any) -> Any:
    for x, limit in ((a, b), (b, a)):
        if (values := limit.known()) is not None and not np.isnan(values).any():
            return a.trace.apply(one_sided, x, limit)  # One instruction in place of four.
    return a.trace.apply(op, a, b)


def _divmod(a: Any, b: Any) -> tuple[Any, Any]:
    """Python's: the remainder has the sign of b."""
    rest = np.fmod(a, b)
    wrong_sign = (rest != 0) & ((b < 0) != (rest < 0))
    quotient = (a - rest) / b - wrong_sign
    whole = np.floor(quotient)
    whole = np.where(quotient == 0, np.copysign(0.0, a / b), whole + (quotient - whole > 0.5))
    return np.where(b == 0, a / b, whole), np.copysign(np.where(wrong_sign, rest + b, rest), b)


def _logaddexp(a: Any, b: Any) -> Any:
    return np.where(a == b, a + math.log(2), np.maximum(a, b) + np.log1p(np.exp(-abs(a - b))))


_DERIVED: dict[str, Callable[..., Any]] = {
    "greater": lambda a, b: np.less(b, a),
    "greater_equal": lambda a, b: np.less_equal(b, a),
    "logical_not": lambda a: np.equal(a, 0),
    "logical_and": lambda a, b: a.trace.apply("multiply", _truth(a), _truth(b)),
    "logical_or": lambda a, b: a.trace.apply("maximum", _truth(a), _truth(b)),
    "logical_xor": lambda a, b: _truth(a) != _truth(b),
    "invert": lambda a: -1 - a,
    "isnan": lambda a: a != a,
    "isinf": lambda a: abs(a) == math.inf,
    "isfinite": lambda a: abs(a) < math.inf,
    "signbit": lambda a: np.copysign(1.0, a) < 0,
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1 / a,
    "fabs": abs,
    "conjugate": lambda a: +a,
    "sign": lambda a: np.where(a > 0, 1.0, np.where(a < 0, -1.0, a + 0.0)),
    "heaviside": lambda a, b: np.where(a == 0, b, np.maximum(np.sign(a), 0)),
    "fmax": lambda a, b: np.where((a >= b) | (b != b), a, b),
    "fmin": lambda a, b: np.where((a <= b) | (b != b), a, b),
    "maximum": functools.partial(_extreme, "maximum", "at_least"),
    "minimum": functools.partial(_extreme, "minimum", "at_most"),
    "divide": _divide,
    "floor_divide": lambda a, b: _divmod(a, b)[0],
    "remainder": lambda a, b: _divmod(a, b)[1],
    "logaddexp": _logaddexp,
    "matmul": algebra.matmul,
    "vecdot": lambda a, b: algebra.einsum(a.trace, "...i,...i", a, b),
    **dict.fromkeys(("power", "float_power"), _power),
    **dict.fromkeys(("deg2rad", "radians"), lambda a: a * (math.pi / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), lambda a: a * (180 / math.pi)),
    "expit": lambda a: 1 / (1 + np.exp(-a)),
    "exprel": lambda a: np.where(a == 0, 1.0, np.where(a == math.inf, a, np.expm1(a) / a)),
    "ndtr": lambda a: a.trace.apply("erfc", a * -math.sqrt(0.5)) / 2,
}


@functools.lru_cache(maxsize=1024)
def _types(ufunc: np.ufunc, *kinds: Any) -> tuple[np.dtype, ...]:
    """Of the operands as it computes with them, and of the result."""
    return ufunc.resolve_dtypes((*(np.dtype(k) if isinstance(k, str) else k for k in kinds), None))


def _kind(operand: Any, probe: Any) -> Any:
    """Python's own numbers adapt to the other operand's type."""
    if type(operand) in (int, float, PythonProbe) and probe.dtype != BOOL:
        return float if probe.dtype == FLOAT else int
    return probe.dtype.str


def call(trace: Any, ufunc: np.ufunc, *operands: Any) -> Any:
    if ufunc is np.matmul:  # The commonest product, without a reference for each entry of the matrix.
        for matrix, x in (operands, operands[::-1]):
            if type(matrix) is np.ndarray and (matrix.ndim, np.ndim(x)) == (2, 1) and matrix.dtype == x.dtype == FLOAT:
                return trace.linear(matrix if matrix is operands[0] else matrix.T, trace.lift(x))
    name, probes = ufunc.__name__, [trace.lift(x) for x in operands]
    if name == "divmod":
        return np.floor_divide(*operands), np.remainder(*operands)
    if not any(name in table for table in (UFUNCS, _DERIVED, PREDICATES, _ON_BOOLEANS)):
        raise Untraceable(f"it calls {name}")
    working, *_, dtype = _types(ufunc, *map(_kind, operands, probes))
    if dtype.kind == "i" and dtype.itemsize < 4 or dtype.kind not in "bi" and dtype != FLOAT or working.char in "efg":
        raise Untraceable(f"it computes in {working}")
    if working == BOOL:
        name = _ON_BOOLEANS.get(name, name)
    # From here on, numbers are floats. Truth values stay what they are for logic, and for products of matrices.
    probes = [
        trace.wrap(p.refs, BOOL if p.dtype == BOOL and name.startswith(("logical", "matmul")) else FLOAT)
        for p in probes
    ]
    if dtype.kind == "i" and name in ("floor_divide", "remainder", "fmod", "power", "reciprocal"):
        unusual = probes[-1] < 0 if name == "power" else probes[-1] == 0 if name != "reciprocal" else True
        trace.defer(np.any(unusual), "it divides by an integer zero, or inverts an integer")
    if name in _DERIVED:
        result = _DERIVED[name](*probes)
    elif name in UFUNCS or name in PREDICATES:
        result = trace.apply(name, *probes)
    else:
        raise Untraceable(f"it calls {name} on integers")
    if dtype.kind == "i" and name not in ("add", "subtract", "maximum", "minimum"):
        result = trace.apply("add", result, 0.0)  # An integer zero has no sign.
    return trace.wrap(result.refs, dtype)
