"""The operations that act on each entry of a node: what each means, and its vector code."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from . import elementary, tables, trigonometric
from .simd import Value

PREDICATES = {"less": "olt", "less_equal": "ole", "equal": "oeq", "not_equal": "une"}
REDUCTIONS = {"add": 0.0, "multiply": 1.0, "maximum": -math.inf, "minimum": math.inf}
_WRITTEN_OUT = 6
"""Further uses of the `LONG` operations call shared code, which is slower to run but quicker to compile."""


def _extreme(predicate: str) -> Callable[[Value, Value], Value]:
    """Like NumPy's maximum and minimum, these pass a NaN on."""
    return lambda a, b: (a.compare(predicate, b) | a.compare("uno", a)).select(a, b)


def _intrinsic(name: str) -> Callable[..., Value]:
    return lambda a, *others: a.intrinsic(name, *others)


_ELEMENTARY = (
    "exp exp2 expm1 log log2 log10 log1p sinh cosh tanh arcsinh arccosh arctanh power cbrt hypot fmod erf erfc"
)
LONG: dict[str, Callable[..., Value]] = {
    **{name: getattr(elementary, name) for name in _ELEMENTARY.split()},
    **{name: getattr(trigonometric, name) for name in ("sin", "cos", "tan", "arcsin", "arccos", "arctan", "arctan2")},
}
UFUNCS: dict[str, Callable[..., Value]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "positive": lambda a: a,
    "absolute": abs,
    "maximum": _extreme("ogt"),
    "minimum": _extreme("olt"),
    **{name: _intrinsic(name) for name in ("sqrt", "floor", "ceil", "trunc", "rint", "copysign")},
    **LONG,
}
"""By their names in NumPy or scipy.special. `PREDICATES` and the names in `_OTHERS` complete the operations."""

_OTHERS: dict[str, Callable[..., Any]] = {
    "where": lambda _, condition, a, b: np.where(condition, a, b),
    "muladd": lambda _, a, b, c: a * b + c,
    "at_least": lambda _, a, limit: np.maximum(a, limit),
    "at_most": lambda _, a, limit: np.minimum(a, limit),
    "whole_power": lambda n, x: x**n,
    "search": lambda knots, x: np.searchsorted(knots, x, side="right"),
    "lookup": lambda data, row: data[0][within(row, len(data[0])), data[1]],
}
"""Each takes its node's data first. That of ``lookup`` is a table and the number of a column. No limit is NaN."""
DISCRETE = {*PREDICATES, "floor", "ceil", "trunc", "rint", "search", "lookup", "take"}


def within(index: np.ndarray, count: int) -> np.ndarray:
    """As `Value.index`."""
    return np.clip(np.nan_to_num(index), 0, count - 1).astype(int)


def on_numbers(op: str, data: Any, operands: list[np.ndarray]) -> np.ndarray:
    with np.errstate(all="ignore"):
        if op in _OTHERS:
            return _OTHERS[op](data, *operands).astype(float)
        if not hasattr(np, op):
            from scipy import special

            return getattr(special, op)(*operands)
        return getattr(np, op)(*operands).astype(float)


class Arithmetic:
    """Writes the operations of one routine."""

    def __init__(self, pool: tables.Pool) -> None:
        self._pool, self._long = pool, 0
        self._masks: dict[Value, Value] = {}
        """Of each truth value, so that logic need not pass through ones and zeros."""
        self._counts: dict[Value, int] = {}
        """The most that each search can give."""
        self._columns: dict[tuple[Value, int, int], list[Value]] = {}

    def mask(self, value: Value) -> Value:
        return self._masks.get(value) or value.compare("une", 0.0)

    def __call__(self, op: str, data: Any, operands: list[Value], uniform: bool = False) -> Value:
        """A `uniform` operation has the same value on all paths."""
        a, masks = operands[0], [self._masks.get(v) for v in operands]
        if op in PREDICATES:
            return self._truth(a.compare(PREDICATES[op], operands[1]))
        if op in ("multiply", "maximum") and masks[0] and masks[1]:
            return self._truth(masks[0] & masks[1] if op == "multiply" else masks[0] | masks[1])
        if op == "where":
            return self.mask(a).select(*operands[1:])
        if op in ("muladd", "at_least", "at_most"):
            return getattr(a, op)(*operands[1:])
        if uniform and a.width > 1 and (op in LONG or op in _OTHERS):
            return self(op, data, [v.shuffle(v, [0]) for v in operands]).lane(0).splat(a.width)
        if op == "whole_power":
            return elementary.whole_power(a, data)
        if op == "search":
            self._counts[count := tables.search(self._pool, data, a)] = len(data)
            return count
        if op == "lookup":
            table, column = data
            if (key := (a, id(table), column // 4)) not in self._columns:
                inside = self._counts.get(a, math.inf) < len(table)
                self._columns[key] = tables.four_columns(self._pool, table, column // 4 * 4, a, inside)
            return self._columns[key][column % 4]
        function = elementary.small_power if (op, data) == ("power", "small") else UFUNCS[op]
        self._long += op in LONG
        if op in LONG and self._long > _WRITTEN_OUT:
            return a.code.shared(f"{op}.{data}", function, *operands)
        return function(*operands)

    def _truth(self, mask: Value) -> Value:
        self._masks[result := mask.select(1.0, 0.0)] = mask
        return result
