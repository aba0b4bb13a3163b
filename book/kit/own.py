"""A reader's own equation, test function and schemes, each named as module:name."""

from __future__ import annotations

import importlib
import re
import sys
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import sdelib


def is_own(text: object) -> bool:
    return isinstance(text, str) and bool(re.fullmatch(r"[\w.-]+:\w+", text))


def imported(text: str) -> Any:
    """The working folder is searched first, and then wherever Python looks."""
    if not is_own(text):
        raise ValueError("it must be module:name, as in mine:sde for the name sde in mine.py, in the working folder")
    file, _, name = text.partition(":")
    file, here = file.removesuffix(".py"), str(Path.cwd())
    sys.path.insert(0, here)
    try:
        module = importlib.import_module(file)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and f"{file}.".startswith(f"{error.name}."):
            raise ValueError(f"there is no {file}.py in the working folder, {here}, or on Python's path") from None
        raise ValueError(f"importing {file} failed, with {type(error).__name__}: {error}") from error
    finally:
        sys.path.remove(here)
    if not hasattr(module, name):
        others = ", ".join(other for other in vars(module) if not other.startswith("__"))
        raise ValueError(f"{getattr(module, '__file__', file)} defines no {name}, only {others or 'nothing'}")
    return getattr(module, name)


def own_equation(text: str) -> sdelib.SDE:
    """An SDE, or a function without arguments that returns one."""
    found = imported(text)
    if not isinstance(found := found() if callable(found) else found, sdelib.SDE):
        raise ValueError(f"it must be an sdelib.SDE, but is of type {type(found).__name__}")
    return found


def own_phi(text: str) -> Callable[..., Any]:
    """A function's name, or an expression in x."""
    return imported(text) if is_own(text) else eval(f"lambda x: ({text}\n)", {"np": np})


def own_scheme(text: str | sdelib.Scheme) -> sdelib.Scheme:
    """The library's, by its name; or the reader's, which may be a bare step(s, y)."""
    if isinstance(text, sdelib.Scheme) or ":" not in text:
        return sdelib.get_scheme(text)
    if callable(found := imported(text)):
        return sdelib.Scheme(found, name=text.partition(":")[2])
    if not isinstance(found, sdelib.Scheme):
        raise ValueError(f"it must be an sdelib.Scheme or a function step(s, y), but is of type {type(found).__name__}")
    return found


def own_schemes(texts: Iterable[str | sdelib.Scheme]) -> list[sdelib.Scheme]:
    """One that would share its name with another, or with one of the library's, is called by its module:name."""
    found = [(text, own_scheme(text)) for text in texts]
    uses = Counter(scheme.name for _, scheme in found)
    return [
        replace(scheme, name=str(text))
        if is_own(text) and (uses[scheme.name] > 1 or sdelib.SCHEMES.get(scheme.name, scheme) != scheme)
        else scheme
        for text, scheme in found
    ]
