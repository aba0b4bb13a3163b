"""Versions of ``math``, of Python's built-ins and of NumPy's constructors that work on probes."""

import functools
import math
import re
from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from ..operations import OPERATIONS
from ..tracing.indexing import Selection
from ..tracing.probe import Probe, PythonProbe, Traced, holds_probe
from ..tracing.trace import Trace
from .proxies import original_of, refuse_change

_NOT_AS_IN_NUMPY = "floor", "ceil", "trunc", "remainder"
"""The first three ask a probe for its own method, and the last is IEEE's and not Python's."""
_CAN_FAIL = re.compile("sqrt|log|pow|exp|sinh|cosh|asin$|acos|atanh|fmod")


def in_math(name: str) -> str | None:
    """Name the operation that a function of ``math`` does."""
    op = "power" if name == "pow" else re.sub("^a", "arc", name)
    return op if op in OPERATIONS and op not in _NOT_AS_IN_NUMPY else None


def from_math(trace: Trace, op: str, original: Callable[..., Traced], *args: Traced) -> Traced:
    if not holds_probe(args):
        try:
            return original(*args)
        except (ValueError, OverflowError) as error:  # Of the constants in one branch.
            trace.fault(True, type(error))
            return math.nan
    name = original.__name__
    numbers = [trace.lift(a).item().astype(float) for a in args]
    if name == "log" and len(args) == 2:
        return from_math(trace, op, original, args[0]) / from_math(trace, op, original, args[1])
    if name == "hypot":
        return functools.reduce(np.hypot, numbers[1:], abs(numbers[0])).item()
    original(*[1 if name == "acosh" else 0.5] * len(args))  # It refuses a wrong number of arguments.
    result = getattr(np, op, functools.partial(trace.apply, op))(*numbers)
    if _CAN_FAIL.match(name):  # By CPython's own rule.
        with trace.uncounted():
            given = np.stack(numbers)
            trace.fault(np.isnan(result) & ~np.isnan(given).any(), ValueError)
            infinite = OverflowError if name.startswith(("exp", "pow", "sinh", "cosh")) else ValueError
            trace.fault(np.isinf(result) & np.isfinite(given).all(), infinite)
    return result.item()


class Conversion:
    """``float``, ``int`` or one of NumPy's scalar types: as a conversion, as a dtype, and in a test of a type."""

    def __init__(self, original: type) -> None:
        self.original = original
        self.dtype = np.dtype(original)

    def __call__(self, *args: Traced, **kwargs: object) -> Traced:
        if len(args) != 1 or not isinstance(value := args[0], Probe):
            return self.original(*args, **kwargs)
        return value.astype(self.dtype).item() if self.original in (int, float) else value.astype(self.dtype)

    def __instancecheck__(self, value: object) -> bool:
        return isinstance(value, self.original)

    def __eq__(self, other: object) -> bool:
        return other is self or other is self.original

    def __hash__(self) -> int:
        return hash(self.original)


CONVERSIONS: dict[type, Conversion] = {kind: Conversion(kind) for kind in (float, int, np.float64, np.int64)}


def _extreme(original: Callable[..., Traced], *args: Traced, **options: object) -> Traced:
    """Python's, which keeps the earlier one of two unless the later wins the comparison; but without branches."""
    items = args if len(args) > 1 or options else list(args[0])
    if options or not holds_probe(items) or not all(isinstance(x, int | float | np.number) for x in items):
        return original(*args, **options) if items is args else original(items)
    best = items[0]
    for item in items[1:]:
        wins = item > best if original is max else item < best
        best = np.where(wins, item, best) if isinstance(wins, Probe) else item if wins else best
    in_python = all(type(x) in (bool, int, float, PythonProbe) for x in items)
    return best.item() if in_python and isinstance(best, Probe) else best


def message(trace: Trace, *args: object, **options: object) -> None:
    """``print`` and its like. A message for some inputs only is left to Python, which knows when they are met."""
    if trace.has_branched:
        trace.defer(True, "it prints or warns for some states")


def built_ins(trace: Trace, substitute: Callable[[object], object]) -> dict[str, object]:
    return {
        "float": CONVERSIONS[float],
        "int": CONVERSIONS[int],
        "type": lambda value: substitute(value.__class__),
        "vars": lambda value: substitute(vars(original_of(value))),
        "max": functools.partial(_extreme, max),
        "min": functools.partial(_extreme, min),
        "len": lambda value: value.size if isinstance(value, Selection) else len(value),
        "print": functools.partial(message, trace),
        "open": refuse_change,
    }


def convert(
    trace: Trace, original: Callable[..., Traced], value: object, dtype: DTypeLike | None = None, **kwargs: object
) -> Traced:
    if not holds_probe(value) or kwargs.keys() - {"copy"}:
        return original(value, dtype, **kwargs)
    probe = trace.lift(value)
    return probe.astype(probe.dtype if dtype is None else dtype, copy=bool(kwargs.get("copy", original is np.array)))
