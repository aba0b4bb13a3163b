"""Copies a function so that what it calls and reads works on probes. The original is not touched.

``math.exp(x)``, ``np.mean([x, y])`` and ``table[i]`` all ask for actual numbers, and no protocol lets a probe
intercept them. So the copy sees stand-ins under the same names.
"""

from __future__ import annotations

import functools
import logging
import math
import types
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from . import interpolation, standins
from .bytecode import mentions
from .effects import Surroundings, is_jitted, is_users
from .probe import Probe, Untraceable, holds_probe
from .rules import apply_function
from .trace import Trace

_DISPATCHER = type(np.sum)
_LOGGING = ("debug", "info", "warning", "error", "critical", "log")


class _Proxy:
    """Reads from the original, and passes what it finds through `substitute`."""

    def __init__(self, original: Any, substitute: Callable[[Any], Any], call: Callable[..., Any] | None = None) -> None:
        vars(self).update(_original=original, _substitute=substitute, _call=call)

    @property  # type: ignore[misc]
    def __class__(self) -> Any:
        return type(self._original)

    def __getattr__(self, name: str) -> Any:
        if isinstance(member := getattr(type(self._original), name, None), property) and is_users(member.fget):
            return self._substitute(member.fget)(self)
        return self._substitute(getattr(self._original, name))

    def __getitem__(self, key: Any) -> Any:
        return self._substitute(self._original[key])

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return (self._call or self._substitute(self._original.__call__))(*args, **kwargs)

    def __len__(self) -> int:
        return len(self._original)

    def __iter__(self) -> Any:
        return map(self._substitute, self._original)

    def __bool__(self) -> bool:
        return bool(self._original)

    def __eq__(self, other: object) -> Any:
        return self._original == (other._original if type(other) is _Proxy else other)

    def __hash__(self) -> int:
        return hash(self._original)

    def __setattr__(self, *args: Any) -> None:
        raise Untraceable("it changes variables outside itself")

    __setitem__ = __setattr__


class _Sparse:
    def __init__(self, trace: Trace, matrix: Any) -> None:
        self.trace, self.matrix = trace, matrix

    def __matmul__(self, x: Any) -> Any:
        return self.trace.linear(self.matrix, x) if isinstance(x, Probe) and x.ndim == 1 else self.matrix @ x

    T = property(lambda self: _Sparse(self.trace, self.matrix.T))
    dot = __matmul__


class _Row:
    """``np.r_``."""

    def __getitem__(self, parts: Any) -> Any:
        if not isinstance(parts, tuple) or not holds_probe(parts) or any(type(p) in (str, slice) for p in parts):
            return np.r_[parts]
        return np.concatenate([np.atleast_1d(part) for part in parts])


class Rebinder:
    """If it is `thorough`, arrays become probes too, and it looks into objects, containers and the user's modules.

    That lets the state index a table, but it is slower, and more ways of using an object fail on its stand-in.
    """

    def __init__(self, trace: Trace, surroundings: Surroundings, thorough: bool) -> None:
        self.trace, self.surroundings, self.thorough = trace, surroundings, thorough
        self._done: dict[int, tuple[Any, Any]] = {}

    def function(self, function: Any) -> Any:
        method = type(function).__call__
        if isinstance(method, types.FunctionType) and is_users(method):
            return self(types.MethodType(method, function))
        return self(function)

    def __call__(self, value: Any) -> Any:
        if id(value) not in self._done:
            self._done[id(value)] = value, value  # For a value that contains itself.
            self._done[id(value)] = value, self._substitute(value)
        return self._done[id(value)][1]

    def _substitute(self, value: Any) -> Any:
        trace = self.trace
        if value is math or value is np or value is np.linalg or value is warnings:
            return _Proxy(value, self)
        if (
            isinstance(value, types.BuiltinFunctionType)
            and value.__module__ == "math"
            and value.__name__ in standins.MATH
        ):
            return functools.partial(standins.from_math, trace, value)
        if value is warnings.warn:
            return functools.partial(standins.message, trace)
        if value is logging or isinstance(value, logging.Logger):
            return types.SimpleNamespace(**dict.fromkeys(_LOGGING, functools.partial(standins.message, trace)))
        if type(value) is type and value in standins.CONVERSIONS:
            return standins.CONVERSIONS[value]
        if value is np.zeros or value is np.empty or value is np.ones or value is np.full:
            return self._fresh(functools.partial(standins.allocate, trace, value))
        if value is np.array or value is np.asarray:
            return self._fresh(functools.partial(standins.convert, trace, value))
        if isinstance(value, np.ufunc | _DISPATCHER) or value is np.arange or value is np.eye:
            return _Proxy(value, self, self._fresh(functools.partial(self._call_numpy, value)))
        if isinstance(value, types.BuiltinFunctionType) and isinstance(value.__self__, np.ufunc):
            return lambda *args, **kw: value(*(trace.lift(a) if holds_probe(a) else a for a in args), **kw)
        if value is np.r_:
            return _Row()
        if scipy.sparse.issparse(value):
            return _Sparse(trace, value)
        if rule := interpolation.evaluator(value):
            return _Proxy(
                value, self, lambda x, *a, **kw: rule(trace.lift(x), *a, **kw) if holds_probe(x) else value(x, *a, **kw)
            )
        if type(value) is functools.partial:
            keywords = {name: self(item) for name, item in value.keywords.items()}
            return functools.partial(self.function(value.func), *map(self, value.args), **keywords)
        if isinstance(value, types.MethodType) and is_users(value.__func__):
            return types.MethodType(self(value.__func__), self(value.__self__))
        if is_jitted(value):
            return self(value.py_func)
        if isinstance(value, types.FunctionType):
            return self._copy(value) if is_users(value) else value
        return self._opened(value) if self.thorough else value

    def _opened(self, value: Any) -> Any:
        if type(value) in (list, tuple) and len(value) > 16 and all(type(item) in (int, float) for item in value):
            table = self.trace.lift(value)  # Shorter ones are indexed by a branch for each entry.

            class Table(type(value)):  # type: ignore[misc]
                def __getitem__(self, key: Any) -> Any:
                    return table[key].item() if isinstance(key, Probe) else value[key]

            copy = Table(value)
            self.surroundings.watch(copy)
            return copy
        if type(value) is np.ndarray and value.ndim and value.dtype.kind in "biuf":
            probe = self.trace.lift(value)
            probe.refs.flags.writeable = False  # A write must fail, since it would not reach the user's array.
            return probe
        if type(value) is tuple:
            return tuple(map(self, value))
        if type(value) is list and all(type(item) in (int, float) for item in value):
            return value
        if (
            type(value) in (list, dict, types.SimpleNamespace)
            or is_users(value)
            and not isinstance(value, type | int | float | str)
        ):
            return _Proxy(value, self)
        return value

    def _fresh(self, make: Callable[..., Any]) -> Callable[..., Any]:
        def made(*args: Any, **kwargs: Any) -> Any:
            result = make(*args, **kwargs)
            if (
                not self.thorough
                or type(result) is not np.ndarray
                or not result.ndim
                or result.dtype.kind not in "biuf"
            ):
                return result
            probe = self.trace.lift(result)
            probe.refs.flags.writeable = not any(type(a) is np.ndarray and np.may_share_memory(a, result) for a in args)
            return probe

        return made

    def _call_numpy(self, function: Any, *args: Any, **kwargs: Any) -> Any:
        """NumPy would make an array of objects from a list of probes, and then use Python's arithmetic on it."""
        if not holds_probe((*args, *kwargs.values())):
            return function(*args, **kwargs)
        if not isinstance(function, np.ufunc):
            return apply_function(self.trace, function, args, kwargs)
        return function(*(self.trace.lift(a) if isinstance(a, list | tuple) else a for a in args), **kwargs)

    def _copy(self, f: types.FunctionType) -> types.FunctionType:
        scope = standins.built_ins(self.trace) | f.__globals__
        cells = tuple(types.CellType() for _ in f.__closure__ or ())
        new = types.FunctionType(f.__code__, scope, f.__name__, None, cells)
        self._done[id(f)] = f, new
        new.__dict__ = f.__dict__
        new.__defaults__ = f.__defaults__ and tuple(map(self, f.__defaults__))
        new.__kwdefaults__ = f.__kwdefaults__ and {name: self(value) for name, value in f.__kwdefaults__.items()}
        scope.update({name: self(scope[name]) for name in mentions(f.__code__).variables if name in f.__globals__})
        for cell, old in zip(cells, f.__closure__ or ()):
            cell.cell_contents = self(old.cell_contents)
        self.surroundings.watch_variables(new)
        return new
