"""Finds the rule for a call of NumPy on probes. A call that has none is `Untraceable`."""

import functools
import inspect
from typing import Any

import numpy as np

from ..operations import REDUCTIONS
from . import algebra, ufuncs
from .functions import JOINS, MOVES, RULES, AsGiven, Entrywise
from .indexing import Selection
from .probe import Probe, Recorder, Untraceable, holds_probe

_signature = functools.cache(inspect.signature)


def _as_numbers(value: Any, refusal: str) -> Any:
    """The same value, with constants in the place of their probes."""
    if isinstance(value, Recorder):
        if not isinstance(value, Probe) or value.known() is None:
            raise Untraceable(refusal)
        return value.number()
    return type(value)(_as_numbers(part, refusal) for part in value) if holds_probe(value) else value


def _on_numbers(function: Any, args: Any, kwargs: dict[str, Any], refusal: str) -> Any:
    return function(*_as_numbers(args, refusal), **{k: _as_numbers(v, refusal) for k, v in kwargs.items()})


def apply_ufunc(trace: Any, ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    if method == "__call__" and not options and (result := ufuncs.on_floats(trace, ufunc, inputs)) is not None:
        return result
    name = ufunc.__name__
    out, *_ = options.pop("out", (None,))
    where = options.pop("where", None) if method == "__call__" and out is not None else None
    selection = next((x for x in inputs if isinstance(x, Selection)), None)
    if method == "__call__" and not options and selection is not None and not ufunc.signature:
        result = selection.mapped(ufunc, inputs)
    elif method == "__call__" and not options:
        try:
            result = ufuncs.call(trace, ufunc, *inputs)
        except Untraceable as refusal:  # It may not need the input at all.
            result = _on_numbers(ufunc, inputs, {}, str(refusal))
    elif method == "outer" and not options:
        a, b = map(trace.lift, inputs)
        result = ufunc(a.reshape(a.shape + (1,) * b.ndim), b)
    elif method in ("reduce", "accumulate") and name in REDUCTIONS and options.keys() <= {"axis", "keepdims"}:
        fold = algebra.reduce if method == "reduce" else algebra.scan
        result = fold(name, trace.lift(inputs[0]), **{"axis": 0, **options})
    else:
        raise Untraceable(f"it calls {name}.{method}" if method != "__call__" else f"it calls {name} with an option")
    if out is None or not out.ndim:  # A number never changes.
        return result
    if not np.can_cast(result.dtype, out.dtype, "same_kind"):
        raise TypeError(f"The result of {name} cannot be stored as {out.dtype}.")
    if isinstance(out, Selection):
        out.values[...] = out.opened(result)
    else:
        out[...] = result if where is None else np.where(where, result, out)
    return out


def apply_function(trace: Any, function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    refusal = f"it calls {function.__module__}.{function.__name__}".replace("numpy", "np", 1)
    if not args:
        bound = _signature(function).bind(**kwargs)
        args = bound.args
        kwargs = bound.kwargs
    first, *rest = args
    rule = RULES.get(function)
    selection = next((x for x in args if isinstance(x, Selection)), None)
    if selection is not None and not kwargs:
        if isinstance(rule, Entrywise) and any(x is selection for x in args[: rule.arrays]):
            arrays = args[: rule.arrays]
            return selection.mapped(lambda *given: function(*given, *args[len(arrays) :]), arrays)
        if not rest:
            return selection.folded(function)
    if rule is None or isinstance(rule, str) and kwargs.keys() & {"out", "dtype"}:
        return _on_numbers(function, args, kwargs, refusal)
    if rule is MOVES:
        first = trace.lift(first)
        moved = _on_numbers(functools.partial(function, first.refs), rest, kwargs, refusal)
        return [*map(first.like, moved)] if isinstance(moved, list) else first.like(moved)
    if rule is JOINS:
        parts = [trace.lift(part) for part in first]
        return trace.wrap(function([p.refs for p in parts], *rest, **kwargs), np.result_type(*{p.dtype for p in parts}))
    given = (trace, *args) if isinstance(rule, AsGiven) else (trace.lift(first), *rest)
    apply: Any = getattr(rule, "rule", rule)
    try:
        _signature(apply).bind(*given, **kwargs)
    except TypeError:
        return _on_numbers(function, args, kwargs, f"{refusal} with an option that does not compile")
    return apply(*given, **kwargs)
