"""Copies a function so that ``math.exp``, ``float`` and ``np.zeros`` in it work on probes.

Those ask for actual numbers, and no protocol lets a probe intercept them. The original is not touched.
"""

from __future__ import annotations

import functools
import math
import types
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from .bytecode import mentions
from .emit import C_LIBRARY_OPS
from .probe import Probe, Trace

_MATH = {c_name: op for op, c_name in C_LIBRARY_OPS.items()} | {"fabs": "absolute"}
_MATH |= {name: name for name in ("exp", "log", "sqrt", "copysign")}


def from_library(value: Any) -> bool:
    """Whether a module, a class, a function or an instance belongs to NumPy, SciPy or numba."""
    owner = value if isinstance(value, type | types.FunctionType) else type(value)
    module = value.__name__ if isinstance(value, types.ModuleType) else owner.__module__
    return str(module).split(".")[0] in ("numpy", "scipy", "numba")


def is_jitted(value: Any) -> bool:
    """Whether it is a function under numba.njit."""
    return type(value).__name__ == "CPUDispatcher"


def holds_probe(value: Any) -> bool:
    return isinstance(value, Probe) or isinstance(value, list | tuple) and any(map(holds_probe, value))


class _Module:
    def __init__(self, module: types.ModuleType, substitute: Callable[[Any], Any]) -> None:
        self._module, self._substitute = module, substitute

    def __getattr__(self, name: str) -> Any:
        return self._substitute(getattr(self._module, name))


class _Float:
    """``float``, as a conversion and as a dtype."""

    dtype = np.dtype(float)

    def __call__(self, value: Any) -> Any:
        return value.item().astype(float) if isinstance(value, Probe) else float(value)


def rebind(function: Callable[..., Any], trace: Trace) -> Callable[..., Any]:
    copies: dict[int, Any] = {}

    def on_probes(original: Any, *args: Any) -> Any:
        if not holds_probe(args):
            return original(*args)
        op = _MATH[original.__name__]
        if len(args) != (2 if op in ("power", "arctan2", "hypot", "fmod", "copysign") else 1):
            return original(*args)  # math.log(x, base), say, which then refuses the probe.
        return trace.apply(op, *(trace.lift(a).item() for a in args))

    def allocate(original: Any, *args: Any, **kwargs: Any) -> Any:
        array = (np.zeros if original is np.empty else original)(*args, **kwargs)
        return trace.lift(array) if array.dtype == float else array

    def convert(original: Any, value: Any, dtype: Any = None, **kwargs: Any) -> Any:
        if not holds_probe(value) or kwargs or np.dtype(dtype) != float:
            return original(value, dtype, **kwargs)
        probe = trace.lift(value)
        if dtype is not None and probe.boolean:
            return probe.astype(float)
        return probe.copy() if original is np.array else probe

    class Sparse:
        def __init__(self, matrix: Any) -> None:
            self.matrix = matrix

        def __matmul__(self, x: Any) -> Any:
            return trace.linear(self.matrix, x) if isinstance(x, Probe) and x.ndim == 1 else self.matrix @ x

        dot = __matmul__

    def substitute(value: Any) -> Any:
        if value is math or value is np:
            return _Module(value, substitute)
        if isinstance(value, types.BuiltinFunctionType) and value.__module__ == "math" and value.__name__ in _MATH:
            return functools.partial(on_probes, value)
        if value is np.zeros or value is np.empty or value is np.ones:
            return functools.partial(allocate, value)
        if value is np.array or value is np.asarray:
            return functools.partial(convert, value)
        if scipy.sparse.issparse(value):
            return Sparse(value)
        if type(value) is functools.partial:
            keywords = {name: substitute(item) for name, item in value.keywords.items()}
            return functools.partial(substitute(value.func), *map(substitute, value.args), **keywords)
        if isinstance(value, types.MethodType):
            return types.MethodType(substitute(value.__func__), value.__self__)
        if is_jitted(value):
            return substitute(value.py_func)
        if isinstance(value, types.FunctionType) and not from_library(value):
            return copies.get(id(value)) or copy(value)
        return value

    def copy(f: types.FunctionType) -> types.FunctionType:
        scope = {"float": _Float(), **f.__globals__}
        cells = tuple(types.CellType() for _ in f.__closure__ or ())
        copies[id(f)] = new = types.FunctionType(f.__code__, scope, f.__name__, f.__defaults__, cells)
        new.__kwdefaults__ = f.__kwdefaults__
        scope.update({name: substitute(scope[name]) for name in mentions(f.__code__).variables if name in scope})
        for cell, old in zip(cells, f.__closure__ or ()):
            cell.cell_contents = substitute(old.cell_contents)
        return new

    method = type(function).__call__
    if isinstance(method, types.FunctionType):
        return functools.partial(substitute(method), function)
    return substitute(function)
