"""The table of all operations that act on each entry by itself: what each means, and how it is computed."""

import functools
import math
import operator
from collections.abc import Callable
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from .formulas import divide, logaddexp, power, quotient_and_remainder, truth
from .vectors import elementary, trigonometric
from .vectors.quantile import normal_quantile
from .vectors.simd import Value, from_c_library


class Operation(NamedTuple):
    """An entrywise operation.

    It needs vector `code`, or a `formula` in terms of other operations. With both, the formula goes first.
    """

    code: Callable[..., Value] | None = None
    formula: Callable[..., Any] | None = None
    compares: str = ""
    """A comparison has this predicate in place of code."""
    long: bool = False
    """Whether the code is worth sharing between its uses."""
    jumps: bool = False
    """Whether a rounding error in an operand can change the result by much."""
    on_booleans: str = ""
    """The operation that NumPy does in its place on truth values."""
    meaning: Callable[..., np.ndarray] | None = None
    """What one of the compiler's own operations computes, since it has no ufunc to say so.

    It takes the node's data, and then numbers.
    """


def _intrinsic(name: str) -> Callable[..., Value]:
    return lambda a, *others: a.intrinsic(name, *others)


def _choice(predicate: str) -> Callable[[Value, Value], Value]:
    """Like NumPy's maximum and minimum, these pass a NaN on."""
    return lambda a, b: (a.compare(predicate, b) | a.compare("uno", a)).select(a, b)


def within(index: np.ndarray, count: int) -> np.ndarray:
    """Turn numbers into indices, as `Value.index` does."""
    return np.clip(np.nan_to_num(index), 0, count - 1).astype(int)


_FROM_C = "cbrt hypot exp2 log2 log10 log1p tan arcsin arccos arctan arctan2 sinh cosh arcsinh arccosh arctanh erf erfc"
"""These are rare in equations, and so left to the C library, which takes about five times as long as vector code."""

OPERATIONS: dict[str, Operation] = {
    **{op: Operation(functools.partial(from_c_library, op.replace("arc", "a")), long=True) for op in _FROM_C.split()},
    # Arithmetic
    "add": Operation(operator.add, on_booleans="logical_or"),
    "subtract": Operation(operator.sub),
    "multiply": Operation(operator.mul, on_booleans="logical_and"),
    "divide": Operation(operator.truediv, divide),
    "negative": Operation(operator.neg),
    "positive": Operation(lambda a: a),
    "conjugate": Operation(formula=lambda a: +a),
    "square": Operation(formula=lambda a: a * a),
    "reciprocal": Operation(formula=lambda a: 1 / a),
    "floor_divide": Operation(formula=lambda a, b: quotient_and_remainder(a, b)[0]),
    "remainder": Operation(formula=lambda a, b: quotient_and_remainder(a, b)[1]),
    "fmod": Operation(elementary.fmod, long=True),
    # Signs, extremes and rounding
    "absolute": Operation(abs),
    "fabs": Operation(formula=abs),
    "copysign": Operation(_intrinsic("copysign")),
    "signbit": Operation(formula=lambda a: np.copysign(1.0, a) < 0),
    "sign": Operation(formula=lambda a: np.where(a > 0, 1.0, np.where(a < 0, -1.0, a + 0.0))),
    "heaviside": Operation(formula=lambda a, b: np.where(a == 0, b, np.maximum(np.sign(a), 0))),
    "maximum": Operation(_choice("ogt"), on_booleans="logical_or"),
    "minimum": Operation(_choice("olt"), on_booleans="logical_and"),
    "fmax": Operation(formula=lambda a, b: np.where((a >= b) | (b != b), a, b), on_booleans="logical_or"),
    "fmin": Operation(formula=lambda a, b: np.where((a <= b) | (b != b), a, b), on_booleans="logical_and"),
    **{name: Operation(_intrinsic(name), jumps=True) for name in ("floor", "ceil", "trunc", "rint")},
    # Comparisons and logic
    "less": Operation(compares="olt", jumps=True),
    "less_equal": Operation(compares="ole", jumps=True),
    "equal": Operation(compares="oeq", jumps=True),
    "not_equal": Operation(compares="une", jumps=True),
    "greater": Operation(formula=lambda a, b: np.less(b, a)),
    "greater_equal": Operation(formula=lambda a, b: np.less_equal(b, a)),
    "isnan": Operation(formula=lambda a: a != a),
    "isinf": Operation(formula=lambda a: abs(a) == math.inf),
    "isfinite": Operation(formula=lambda a: abs(a) < math.inf),
    "logical_not": Operation(formula=lambda a: np.equal(a, 0)),
    "logical_and": Operation(formula=lambda a, b: a.trace.apply("multiply", truth(a), truth(b))),
    "logical_or": Operation(formula=lambda a, b: a.trace.apply("maximum", truth(a), truth(b))),
    "logical_xor": Operation(formula=lambda a, b: truth(a) != truth(b)),
    "invert": Operation(formula=lambda a: -1 - a, on_booleans="logical_not"),
    "bitwise_and": Operation(on_booleans="logical_and"),
    "bitwise_or": Operation(on_booleans="logical_or"),
    "bitwise_xor": Operation(on_booleans="not_equal"),
    # Powers, exponentials and logarithms
    "power": Operation(elementary.power, power, long=True),
    "float_power": Operation(formula=power),
    "sqrt": Operation(_intrinsic("sqrt")),
    "exp": Operation(elementary.exp, long=True),
    "expm1": Operation(elementary.expm1, long=True),
    "log": Operation(elementary.log, long=True),
    "logaddexp": Operation(formula=logaddexp),
    # Trigonometric and hyperbolic functions
    "sin": Operation(trigonometric.sin, long=True),
    "cos": Operation(trigonometric.cos, long=True),
    "tanh": Operation(elementary.tanh, long=True),
    "deg2rad": Operation(formula=lambda a: a * (math.pi / 180)),
    "rad2deg": Operation(formula=lambda a: a * (180 / math.pi)),
    "radians": Operation(formula=np.deg2rad),
    "degrees": Operation(formula=np.rad2deg),
    # From scipy.special
    "expit": Operation(formula=lambda a: 1 / (1 + np.exp(-a))),
    "exprel": Operation(formula=lambda a: np.where(a == 0, 1.0, np.where(a == math.inf, a, np.expm1(a) / a))),
    "ndtr": Operation(formula=lambda a: a.trace.apply("erfc", a * -math.sqrt(0.5)) / 2),
    # The compiler's own. The data of a lookup are its table.
    "muladd": Operation(Value.muladd, meaning=lambda _, a, b, c: a * b + c),
    "normal_quantile": Operation(
        normal_quantile, long=True, meaning=lambda _, u: np.vectorize(NormalDist().inv_cdf)(u)
    ),
    # These depend on their node's data or on the code around them, so `writing.arithmetic` writes them.
    "where": Operation(meaning=lambda _, *operands: np.where(*operands)),
    "whole_power": Operation(meaning=lambda n, x: x**n),
    "lookup": Operation(long=True, jumps=True, meaning=lambda table, i: table[within(i, len(table))]),
}
"""The operations, by the names of their ufuncs in NumPy or scipy.special."""

REDUCTIONS = {"add": 0.0, "multiply": 1.0, "maximum": -math.inf, "minimum": math.inf}
"""The operations that can fold an array, each with its neutral element."""


def code_of(op: str) -> Callable[..., Value]:
    code = OPERATIONS[op].code
    assert code
    return code


def on_numbers(op: str, data: object, operands: list[np.ndarray]) -> np.ndarray:
    with np.errstate(all="ignore"):
        if meaning := OPERATIONS[op].meaning:
            return meaning(data, *operands).astype(float)
        if not hasattr(np, op):
            from scipy import special

            return getattr(special, op)(*operands)
        return getattr(np, op)(*operands).astype(float)
