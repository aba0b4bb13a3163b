"""Copies a function so that it works on probes, and cannot change anything outside itself.

``math.exp(x)``, ``np.mean([x, y])`` and ``table[i]`` all ask for actual numbers, and no protocol lets a probe
intercept them. So the copy sees stand-ins under the same names. And a trace runs every branch, also those that no path
takes, so whatever the copy could change is behind a `Proxy`.
"""

import builtins
import dis
import enum
import functools
import math
import numbers
import sys
import types
import warnings
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse

from ..tracing import interpolation
from ..tracing.probe import Recorder, holds_probe
from ..tracing.trace import Trace
from . import proxies, standins
from .bytecode import instructions
from .proxies import Constant, Impure, Proxy, is_table, original_of, refuse_change

RANDOM = "it draws random numbers"
_LIBRARIES = "numpy", "scipy", "numba", "pandas", "sdelib", "dataclasses"
"""Their functions are called as they are. Those of any other package are the user's, and are copied."""
_UNCHANGING = numbers.Number, np.generic, str, bytes, range, slice, enum.Enum, np.dtype, types.NoneType, Recorder
_READING = "get", "keys", "values", "items", "index", "count"
"""The methods of Python's containers that leave them as they are."""
_LOGGING = "debug", "info", "warning", "error", "critical", "log"
_DISPATCHER = type(np.sum)
_LONGEST_BRANCHED = 4
"""Entries of a tuple that the input may index with a branch for each. A longer one is a table."""


def _module_of(value: object) -> str:
    if isinstance(value, types.ModuleType):
        return value.__name__
    if isinstance(value, types.FunctionType):
        return str(value.__globals__.get("__name__"))
    return str((value if isinstance(value, type) else type(value)).__module__)


def is_users(module: str) -> bool:
    package = module.partition(".")[0]
    return package not in _LIBRARIES and package not in sys.stdlib_module_names


class Rebinder:
    """Called with any value, it returns what a copied function sees in its place."""

    def __init__(self, trace: Trace) -> None:
        self.trace = trace
        self.tests_identity = False
        """Whether a copied function uses ``is`` with anything but None."""
        self._done: dict[int, tuple[object, object]] = {}

    def __call__(self, value: Any) -> Any:
        if isinstance(value, _UNCHANGING):
            return value
        if id(value) not in self._done:
            self._done[id(value)] = value, self._substitute(value)
        return self._done[id(value)][1]

    def _substitute(self, value: Any) -> object:
        is_method = isinstance(value, types.MethodType | types.BuiltinFunctionType | types.MethodWrapperType)
        owner = value.__self__ if is_method else value
        module = _module_of(owner)
        if module.startswith("numpy.random") or module in ("random", "secrets"):
            raise Impure(RANDOM)
        if isinstance(value, Iterator):
            raise Impure("it uses an iterator or a file")
        if (stand_in := self._for_library(value, owner)) is not None:
            return stand_in
        if isinstance(value, np.ndarray):
            return Constant(self.trace, value, False) if is_table(value) else np.broadcast_to(value, value.shape, True)
        if type(value) is tuple and (len(value) <= _LONGEST_BRANCHED or not np.isscalar(value[0])):
            return tuple(map(self, value))
        if type(value) is functools.partial:
            keywords = {name: self(item) for name, item in value.keywords.items()}
            return functools.partial(self(value.func), *map(self, value.args), **keywords)
        if type(value).__name__ == "CPUDispatcher":  # A function under numba.njit.
            return self(value.py_func)
        if isinstance(value, types.MethodType) and is_users(_module_of(value.__func__)):
            return types.MethodType(self(value.__func__), self(owner))
        if isinstance(value, types.FunctionType) and is_users(module):
            return self._copy(value)
        if isinstance(value, types.FunctionType) and is_users(str(value.__module__)):  # In a library's decorator.
            inner = getattr(value, "__wrapped__", None)
            cells = (types.CellType(self(inner)) if c.cell_contents is inner else c for c in value.__closure__ or ())
            return types.FunctionType(value.__code__, value.__globals__, None, value.__defaults__, tuple(cells))
        if isinstance(value, type):
            return Proxy(value, self, value) if is_users(module) and not issubclass(value, BaseException) else value
        if module.partition(".")[0] in _LIBRARIES and callable(value) or hasattr(value, "cache_info"):
            return Proxy(value, self, functools.partial(self._call_library, value))
        if is_method and not isinstance(owner, types.ModuleType) and type(owner).__hash__ in (None, object.__hash__):
            if value.__name__ == "copy":
                return lambda: type(owner)(self(owner))
            return (lambda *args: self(value(*args))) if value.__name__ in _READING else refuse_change
        return value if is_method or isinstance(value, types.FunctionType) else Proxy(value, self)

    def _for_library(self, value: Any, owner: object) -> object:
        """Find the stand-in for one of the library's names that need one, or else return None."""
        trace = self.trace
        if owner is math and (op := standins.in_math(value.__name__)):
            return functools.partial(standins.from_math, trace, op, value)
        if value is warnings.warn or _module_of(owner) == "logging" and getattr(value, "__name__", "") in _LOGGING:
            return functools.partial(standins.message, trace)
        if type(value) is type:
            return standins.CONVERSIONS.get(value)
        if value is np.r_:
            return proxies.Row()
        if value is Ellipsis or isinstance(value, Proxy):
            return value
        return proxies.SparseMatrix(value, self) if scipy.sparse.issparse(value) else None

    def _call_library(self, function: Any, /, *args: object, **kwargs: object) -> object:
        """An array that it makes can be indexed by the input, and filled from it."""
        args = tuple(map(original_of, args))
        if holds_probe((*args, *kwargs.values())):
            result: Any = self._call_on_probes(function, args, kwargs)
        else:
            function = np.zeros if function is np.empty else function
            result = function(*args, **kwargs)
        if is_table(result):
            return Constant(self.trace, result, result.flags.writeable)
        return result if isinstance(result, list | tuple) else self(result)

    def _call_on_probes(self, function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> object:
        """NumPy would make an array of objects from a list of probes, and then use Python's arithmetic on it."""
        trace = self.trace
        if function is np.array or function is np.asarray:
            return standins.convert(trace, function, *args, **kwargs)
        if function is np.full:
            return np.full_like(trace.lift(np.zeros(args[0], args[1].dtype)), *args[1:], **kwargs)
        if isinstance(function, _DISPATCHER):
            return trace.apply_function(function, args, kwargs)
        if rule := interpolation.evaluator(function):
            return rule(trace.lift(args[0]), *args[1:], **kwargs)
        if isinstance(getattr(function, "__self__", function), np.ufunc):
            args = tuple(trace.lift(x) if isinstance(x, list | tuple) else x for x in args)
        return function(*args, **kwargs)

    def _copy(self, f: types.FunctionType) -> types.FunctionType:
        steps = instructions(f.__code__)
        if {"random", "rvs"} & {step.argval for step in steps if step.opcode in dis.hasname}:
            raise Impure(RANDOM)  # SciPy's distributions hide their generator.
        self.tests_identity |= any(b.opname == "IS_OP" and a.argval is not None for a, b in pairwise(steps))
        imports = {"__import__": lambda *args: self(__import__(*args))}
        scope = f.__globals__ | {"__builtins__": vars(builtins) | standins.built_ins(self.trace, self) | imports}
        cells = tuple(types.CellType() for _ in f.__closure__ or ())
        new = types.FunctionType(f.__code__, scope, f.__name__, self(f.__defaults__), cells)
        self._done[id(f)] = f, new  # For a function that calls itself.
        new.__dict__ = {name: self(value) for name, value in vars(f).items()}
        new.__kwdefaults__ = f.__kwdefaults__ and {name: self(value) for name, value in f.__kwdefaults__.items()}
        read = {step.argval for step in steps if step.opname == "LOAD_GLOBAL" and step.argval.isidentifier()}
        scope.update({name: self(scope[name]) for name in read & f.__globals__.keys()})
        for name, cell, old in zip(f.__code__.co_freevars, cells, f.__closure__ or ()):
            cell.cell_contents = old.cell_contents if name == "__class__" else self(old.cell_contents)
        for step in steps:
            is_outer = step.opname.endswith("_GLOBAL") or step.argval in f.__code__.co_freevars
            if is_outer and step.opname.startswith(("STORE", "DELETE")):
                refuse_change()
        return new
