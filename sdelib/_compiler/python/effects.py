"""Everything that a function can reach by name, so that what tracing changes there is noticed and undone.

A trace runs every branch, also those that no path takes. And compiled code would skip the change.
"""

import array
import contextlib
import functools
import gc
import logging
import operator
import pickle
import random
import sys
import threading
import types
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from .bytecode import mentions

_GENERATORS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)
_LIBRARIES = ("numpy", "scipy", "numba")
_PLAIN = {type(None), bool, int, float, complex, str, bytes, np.float64, np.ufunc}
_WRAPPERS = (tuple, functools.partial, types.MethodType, property, staticmethod, classmethod, types.MappingProxyType)
_CONSTRUCTORS = {"__init__", "__new__", "__post_init__", "__setstate__"}
_MAX_FUNCTIONS = 300
_COPIED_BYTES = 2**22
"""A larger array is made read-only for the moment, which is cheaper."""
_ABSENT = object()
_one_at_a_time = threading.RLock()


def home(value: Any) -> str:
    """The module that a module, a class, a function or an instance belongs to."""
    if isinstance(value, types.ModuleType):
        return value.__name__
    if isinstance(value, types.FunctionType):
        return str(value.__globals__.get("__name__"))
    return str((value if isinstance(value, type) else type(value)).__module__)


def from_library(value: Any) -> bool:
    return home(value).split(".")[0] in _LIBRARIES


def is_users_module(name: object) -> bool:
    package = str(name).split(".")[0]
    return package not in (*_LIBRARIES, "sdelib") and package not in sys.stdlib_module_names


def is_users(value: Any) -> bool:
    return is_users_module(home(value))


def is_jitted(value: Any) -> bool:
    """Whether it is a function under numba.njit."""
    return type(value).__name__ == "CPUDispatcher"


class Surroundings:
    """Attributes are followed only if some function on the way mentions their name."""

    def __init__(self, function: Any) -> None:
        self.modules: set[str] = set()
        """The user's, as far as the function depends on them."""
        self.random = self.iterates = self.tests_identity = False
        self._places: list[tuple[Callable[[], list[Any]], Callable[[list[Any]], object], list[Any]]] = []
        self._arrays: list[np.ndarray] = []
        self._copies: list[tuple[np.ndarray, np.ndarray]] = []
        self.generators: list[Any] = []
        self._names, self._functions = {"__wrapped__"}, 0
        self._namespaces: list[Mapping[str, Any]] = []
        seen: dict[int, Any] = {}
        waiting = deque([function])
        while waiting:
            while waiting:
                if id(value := waiting.popleft()) not in seen:
                    seen[id(value)] = value
                    waiting.extend(part for part in self._parts(value) if type(part) not in _PLAIN)
            named = (space[name] for space in self._namespaces for name in self._names.intersection(space))
            waiting.extend(part for part in named if id(part) not in seen)
        for module in seen.values():
            if type(module) is types.ModuleType and is_users(module):
                self._watch_entries(vars(module), sorted(self._names))

    def _watch(self, read: Callable[[], list[Any]], restore: Callable[[list[Any]], object]) -> list[Any]:
        self._places.append((read, restore, contents := read()))
        return contents

    def _watch_entries(self, mapping: dict[Any, Any], keys: list[Any] | None = None) -> list[Any]:
        def restore(old: list[Any]) -> None:
            for key in list(mapping) if keys is None else keys:
                mapping.pop(key, None)
            mapping.update({key: value for key, value in zip(old[::2], old[1::2]) if value is not _ABSENT})

        def read() -> list[Any]:
            return [x for k in (list(mapping) if keys is None else keys) for x in (k, mapping.get(k, _ABSENT))]

        return self._watch(read, restore)

    def _watch_attributes(self, owner: Any, read: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        kind: Any = type if isinstance(owner, type) else object

        def restore(old: list[Any]) -> None:
            now, then = read(), dict(zip(old[::2], old[1::2]))
            for name in now.keys() - then.keys():
                kind.__delattr__(owner, name)
            for name in (name for name, value in then.items() if now.get(name, _ABSENT) is not value):
                kind.__setattr__(owner, name, then[name])

        self._watch(lambda: [x for pair in read().items() for x in pair], restore)
        return read()

    def watch(self, items: list[Any] | deque[Any] | set[Any] | tuple[Any, ...]) -> list[Any]:
        mutable: Any = items
        refill = "update" if isinstance(items, set) else "extend"
        return self._watch(lambda: list(items), lambda old: (mutable.clear(), getattr(mutable, refill)(old)))

    def watch_variables(self, f: types.FunctionType) -> list[Any]:
        """The globals and the closure of a function."""
        values = self._watch_entries(f.__globals__, sorted(mentions(f.__code__).variables))
        for cell in f.__closure__ or ():
            contents = self._watch_attributes(cell, functools.partial(_attributes, cell, ["cell_contents"]))
            values = [*values, *contents.values()]
        return values

    def _parts(self, value: Any) -> list[Any]:
        kind = type(value)
        is_generator = isinstance(value, _GENERATORS)
        if is_generator or home(value).startswith("numpy.random") or home(value) in ("random", "secrets"):
            self.random = True
            if is_generator and not isinstance(value, random.SystemRandom):
                self.generators.append(value)
            return []
        if isinstance(value, np.ndarray | bytearray | array.array):
            view = value if isinstance(value, np.ndarray) else np.frombuffer(value, np.uint8)
            self._arrays += [view] * view.flags.writeable
            return list(view.flat) if view.dtype == object else []
        if isinstance(value, types.FunctionType):
            return self._parts_of_function(value)
        if isinstance(value, types.ModuleType | type):
            return self._parts_of_namespace(value)
        if isinstance(value, types.BuiltinFunctionType) or is_jitted(value):
            return [getattr(value, "py_func", None), getattr(value, "__self__", None)]
        if isinstance(value, Iterator | logging.Logger):
            self.iterates |= isinstance(value, Iterator)
            return []
        parts = [kind]
        if isinstance(value, _WRAPPERS):
            parts += gc.get_referents(value)
        elif isinstance(value, dict):
            parts += self._watch_entries(value)
        elif isinstance(value, list | deque | set):
            parts += self.watch(value)
        members = (member for base in kind.__mro__ if "__slots__" in vars(base) for member in vars(base).items())
        slots = [name for name, member in members if isinstance(member, types.MemberDescriptorType)]
        fields = getattr(value, "__dict__", {}) if kind.__dictoffset__ else {}
        if from_library(value):  # Its caches come and go, but its arrays may be the user's.
            held = [*fields.values(), *_attributes(value, slots).values()]
            return [part for part in held if isinstance(part, np.ndarray)]
        if kind.__dictoffset__ or slots:
            self._namespaces.append(self._watch_attributes(value, lambda: {**fields, **_attributes(value, slots)}))
        return parts

    def _parts_of_function(self, f: types.FunctionType) -> list[Any]:
        self._functions += is_users(f)
        if not is_users(f) or self._functions > _MAX_FUNCTIONS:
            return [vars(f).get("__wrapped__")]
        code = mentions(f.__code__)
        self._names |= code.names | code.strings
        self.modules.add(home(f))
        self.random |= any("random" in name.split(".") or name == "rvs" for name in code.names)
        self.iterates |= "open" in code.variables
        self.tests_identity |= code.tests_identity
        imported = [sys.modules.get(name) for name in code.imports]
        return [*self.watch_variables(f), *imported, f.__defaults__, f.__kwdefaults__, vars(f)]

    def _parts_of_namespace(self, value: Any) -> list[Any]:
        if value is np:
            self._namespaces.append({"random": np.random})
        if not is_users(value):
            return []
        self.modules.add(home(value))
        if isinstance(value, types.ModuleType):
            self._namespaces.append(vars(value))
            return []
        self._namespaces.append(members := self._watch_attributes(value, lambda: dict(vars(value))))
        special = (member for name, member in members.items() if name.startswith("__") and name not in _CONSTRUCTORS)
        return [*value.__bases__, *(member for member in special if isinstance(member, types.FunctionType))]

    @contextlib.contextmanager
    def kept(self) -> Iterator[None]:
        """Whatever the block changes is put back."""
        large = sorted((a for a in self._arrays if a.nbytes > _COPIED_BYTES), key=lambda a: a.base is not None)
        self._copies = [(a, a.copy()) for a in self._arrays if a.nbytes <= _COPIED_BYTES]
        try:
            for a in large:
                a.flags.writeable = False
            yield
        finally:
            for a in large:
                a.flags.writeable = True
            for undo in list(self._changes()):
                undo()

    def randomness(self) -> Any:
        """The states of the generators within reach, and of those that anything can draw from."""
        return pickle.dumps((np.random.get_state(legacy=False), self.generators)), random.getstate()  # noqa: NPY002

    def changed(self) -> bool:
        return any(self._changes())

    def _changes(self) -> Iterator[Callable[[], object]]:
        for read, restore, old in self._places:
            if len(new := read()) != len(old) or not all(map(operator.is_, new, old)):
                yield functools.partial(restore, old)
        for a, copy in self._copies:
            if a.tobytes() != copy.tobytes():
                yield functools.partial(np.copyto, a, copy)


@contextlib.contextmanager
def alone() -> Iterator[None]:
    """Two traces must not take each other's changes for the original. But one may be waiting for the other's result."""
    locked = _one_at_a_time.acquire(timeout=10)
    try:
        yield
    finally:
        if locked:
            _one_at_a_time.release()


def _attributes(owner: Any, names: list[str]) -> dict[str, Any]:
    found = {}
    for name in names:
        with contextlib.suppress(AttributeError, ValueError):  # An empty slot or cell.
            found[name] = object.__getattribute__(owner, name)
    return found
