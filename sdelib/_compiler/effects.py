"""Notices a function's side effects, which compiled code would skip."""

from __future__ import annotations

import contextlib
import functools
import operator
import random
import types
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .probe import Untraceable
from .rebind import LIBRARIES, holds_probe, names

_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_DEPTH, _BREADTH = 5, 64

Place = tuple[Callable[[], list[Any]], Callable[[list[Any]], object]]
"""Functions that read and that restore the contents of something mutable."""


def _entries(mapping: dict[Any, Any], keys: list[Any] | None = None) -> Place:
    def restore(old: list[Any]) -> None:
        if keys is None:
            mapping.clear()
        mapping.update(zip(old[::2], old[1::2]))

    return lambda: [x for key in (mapping if keys is None else keys) for x in (key, mapping.get(key))], restore


def _places(value: Any, depth: int, seen: set[int]) -> Iterator[Place]:
    """What a function could change through its closure, its globals or its object."""
    if id(value) in seen or not depth:
        return
    seen.add(id(value))
    own: list[Place] = []
    parts: list[Any] = []
    if isinstance(value, _GENERATORS) or isinstance(getattr(value, "__self__", None), _GENERATORS):
        raise Untraceable("it has access to a random generator")
    if isinstance(value, types.FunctionType) and str(value.__module__).split(".")[0] not in LIBRARIES:
        if "random" in (used := set(names(value.__code__))):
            raise Untraceable("it draws random numbers")
        own = [_entries(value.__globals__, sorted(used & value.__globals__.keys()))]
        parts = [*(value.__closure__ or ()), *(value.__defaults__ or ())]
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
    elif not isinstance(value, type | types.ModuleType) and type(value).__module__.split(".")[0] not in LIBRARIES:
        parts = [getattr(value, "__dict__", None), type(value).__call__]
    for place in own:
        with contextlib.suppress(ValueError):  # An empty cell.
            parts += place[0]()[:_BREADTH]
            yield place
    for part in parts:
        yield from _places(part, depth - 1, seen)


@contextlib.contextmanager
def forbidden(function: Callable[..., Any]) -> Iterator[None]:
    """Raise `Untraceable` if the block changes what `function` can reach, and take back any probes left there."""
    before = [(read, restore, read()) for read, restore in _places(function, _DEPTH, set())]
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
