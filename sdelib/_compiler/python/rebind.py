"""Copies a function so that what it calls and reads works on probes. The original is not touched.

``math.exp(x)``, ``np.mean([x, y])`` and ``table[i]`` all ask for actual numbers, and no protocol lets a probe
intercept them. So the copy sees stand-ins under the same names.
"""

import builtins
import functools
import logging
import math
import types
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from ..tracing import interpolation
from ..tracing.probe import holds_probe
from ..tracing.trace import Trace
from . import proxies, standins
from .bytecode import mentions
from .effects import Surroundings, home, is_jitted, is_users
from .proxies import Proxy

_DISPATCHER = type(np.sum)
_METHODS = (types.MethodType, types.BuiltinFunctionType)
_MODULES = (math, np, np.linalg, warnings, logging)
_LOGGING = ("debug", "info", "warning", "error", "critical", "log")


def _is_table(value: Any) -> bool:
    return type(value) is np.ndarray and value.ndim > 0 and value.dtype.kind in "biuf"


class Rebinder:
    """If it is `thorough`, arrays become probes too, and it looks into objects, containers and the user's modules.

    That lets the input index a table, but it is slower, and more ways of using an object fail on its stand-in.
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
        if type(value) is functools.partial:
            keywords = {name: self(item) for name, item in value.keywords.items()}
            return functools.partial(self.function(value.func), *map(self, value.args), **keywords)
        if isinstance(value, types.MethodType) and is_users(value.__func__):
            return types.MethodType(self(value.__func__), self(value.__self__))
        if isinstance(value, types.FunctionType) and is_users(value):
            return self._copy(value)
        if is_jitted(value):
            return self(value.py_func)
        if (stand_in := self._for_library(value)) is not None:
            return stand_in
        return self._opened(value) if self.thorough else value

    def _for_library(self, value: Any) -> Any:
        trace, owner = self.trace, getattr(value, "__self__", None) if isinstance(value, _METHODS) else None
        if any(value is module for module in _MODULES) or isinstance(value, logging.Logger):
            return Proxy(value, self)
        if owner is math and (op := standins.in_math(value.__name__)):
            return functools.partial(standins.from_math, trace, op, value)
        from_logging = home(value if owner is None else owner) == "logging"
        if value is warnings.warn or from_logging and getattr(value, "__name__", "") in _LOGGING:
            return functools.partial(standins.message, trace)
        if type(value) is type:
            return standins.CONVERSIONS.get(value)
        if value is np.zeros or value is np.empty or value is np.ones or value is np.full:
            return self._fresh(functools.partial(standins.allocate, trace, value))
        if value is np.array or value is np.asarray:
            return self._fresh(functools.partial(standins.convert, trace, value))
        if isinstance(value, np.ufunc | _DISPATCHER) or value is np.arange or value is np.eye:
            return Proxy(value, self, self._fresh(functools.partial(self._call_numpy, value)))
        if isinstance(owner, np.ufunc):
            return lambda *args, **kw: value(*(trace.lift(a) if holds_probe(a) else a for a in args), **kw)
        if value is np.r_:
            return proxies.Row()
        if scipy.sparse.issparse(value):
            return proxies.Sparse(value, self)
        if rule := interpolation.evaluator(value):
            return Proxy(
                value, self, lambda x, *a, **kw: rule(trace.lift(x), *a, **kw) if holds_probe(x) else value(x, *a, **kw)
            )
        if interpolation.evaluator(owner):  # Its derivative, say.
            return lambda *args, **kw: self(value(*args, **kw))
        return None

    def _opened(self, value: Any) -> Any:
        if _is_table(value):
            return self._lifted(value, writeable=False)  # A write must fail: it would not reach the user's array.
        if type(value) in (list, tuple) and all(isinstance(item, int | float | np.integer) for item in value):
            if len(value) <= 4:  # A branch for each entry costs little.
                return value
            self.surroundings.watch(copy := proxies.table(value, self.trace.lift(value)))
            return copy
        if type(value) is tuple:
            return tuple(map(self, value))
        is_object = is_users(value) and not isinstance(value, type | int | float | str)
        return Proxy(value, self) if is_object or type(value) in (list, dict, types.SimpleNamespace) else value

    def _lifted(self, array: np.ndarray, writeable: bool) -> Any:
        probe = self.trace.lift(array)
        probe.refs.flags.writeable = writeable
        return probe

    def _fresh(self, make: Callable[..., Any]) -> Callable[..., Any]:
        def made(*args: Any, **kwargs: Any) -> Any:
            if not _is_table(result := make(*args, **kwargs)):
                return result
            return self._lifted(result, not any(_is_table(a) and np.may_share_memory(a, result) for a in args))

        return made if self.thorough else make

    def _call_numpy(self, function: Any, *args: Any, **kwargs: Any) -> Any:
        """NumPy would make an array of objects from a list of probes, and then use Python's arithmetic on it."""
        if not holds_probe((*args, *kwargs.values())):
            return function(*args, **kwargs)
        if not isinstance(function, np.ufunc):
            return self.trace.apply_function(function, args, kwargs)
        return function(*(self.trace.lift(a) if isinstance(a, list | tuple) else a for a in args), **kwargs)

    def _copy(self, f: types.FunctionType) -> types.FunctionType:
        imports = {"__import__": lambda *args: self(__import__(*args))}
        scope = f.__globals__ | {"__builtins__": vars(builtins) | standins.built_ins(self.trace) | imports}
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
