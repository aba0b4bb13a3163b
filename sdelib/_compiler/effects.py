"""Notices what a trace cannot show, and compiled code would skip: side effects, and choices hidden from probes."""

from __future__ import annotations

import contextlib
import functools
import inspect
import operator
import random
import sys
import types
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .bytecode import Mentions, mentions
from .probe import Untraceable
from .rebind import from_library, holds_probe, is_jitted

_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_DEPTH, _BREADTH = 7, 64

Place = tuple[Callable[[], list[Any]], Callable[[list[Any]], object]]
"""Functions that read and that restore the contents of something mutable."""


def _entries(mapping: dict[Any, Any], keys: list[Any] | None = None) -> Place:
    def restore(old: list[Any]) -> None:
        if keys is None:
            mapping.clear()
        mapping.update(zip(old[::2], old[1::2]))

    return lambda: [x for key in (mapping if keys is None else keys) for x in (key, mapping.get(key))], restore


def _refuse_hidden_choices(code: Mentions) -> None:
    """On a probe these take one way only, which need not be the way that they take on numbers."""
    if "random" in code.names:
        raise Untraceable("it draws random numbers")
    if code.variables & {"isinstance", "type", "hasattr"} or "isscalar" in code.names:
        raise Untraceable("it tests a type")
    if code.handles_exceptions:
        raise Untraceable("it handles exceptions")


def _places(value: Any, depth: int, seen: set[int], attributes: set[str]) -> Iterator[Place]:
    """What a function could change through its closure, its globals or its object.

    The functions met add to `attributes`, which says what to follow in objects, classes and modules.
    """
    if id(value) in seen or not depth:
        return
    seen.add(id(value))
    own: list[Place] = []
    parts: list[Any] = []
    if isinstance(value, _GENERATORS) or isinstance(getattr(value, "__self__", None), _GENERATORS):
        raise Untraceable("it has access to a random generator")
    if from_library(value):
        parts = [value.py_func] if is_jitted(value) else []
    elif isinstance(value, types.FunctionType):
        if str(value.__globals__.get("__name__")).split(".")[0] in sys.stdlib_module_names:
            return
        _refuse_hidden_choices(code := mentions(value.__code__))
        attributes |= code.names
        own = [_entries(value.__globals__, sorted(code.variables & value.__globals__.keys()))]
        parts = [*(value.__closure__ or ()), *(value.__defaults__ or ()), value.__kwdefaults__]
    elif isinstance(value, types.CellType):
        own = [(lambda: [value.cell_contents], lambda old: setattr(value, "cell_contents", old[0]))]
    elif isinstance(value, list | deque):
        own = [(lambda: list(value), lambda old: (value.clear(), value.extend(old)))]
    elif isinstance(value, dict):
        own = [_entries(value)]
    elif isinstance(value, functools.partial):
        parts = [value.func, *value.args, value.keywords]
    elif isinstance(value, types.MethodType):
        parts = [value.__self__, value.__func__]
    elif isinstance(value, property):
        parts = [value.fget]
    elif isinstance(value, staticmethod | classmethod):
        parts = [value.__func__]
    elif isinstance(value, tuple):
        parts = [*value[:_BREADTH], type(value)]
    elif isinstance(value, type | types.ModuleType):
        parts = [inspect.getattr_static(value, name, None) for name in sorted(attributes)]
    elif isinstance(fields := getattr(value, "__dict__", None), dict):
        yield _entries(fields)
        parts = [*(fields[name] for name in sorted(attributes & fields.keys())), type(value)]
    else:
        parts = [type(value)]
    for place in own:
        with contextlib.suppress(ValueError):  # An empty cell.
            parts += place[0]()[:_BREADTH]
            yield place
    for part in parts:
        yield from _places(part, depth - 1, seen, attributes)


@contextlib.contextmanager
def forbidden(function: Callable[..., Any]) -> Iterator[None]:
    """Raise `Untraceable` if the block changes what `function` can reach, and take back any probes left there."""
    attributes, known = {"__call__"}, 0
    while known < (known := len(attributes)):  # One method leads to the next.
        before = [(read, restore, read()) for read, restore in _places(function, _DEPTH, set(), attributes)]
    changed = False
    try:
        yield
    finally:
        for read, restore, old in before:
            if len(new := read()) != len(old) or not all(map(operator.is_, new, old)):
                changed = True
                if holds_probe(new):
                    restore(old)
    if changed:
        raise Untraceable("it changes variables outside itself")
