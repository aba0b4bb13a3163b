"""Reads what `saving` writes, and says what is wrong with a file that it cannot read."""

from __future__ import annotations

import dataclasses
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from .diagnostics import Diagnostics
from .expectation import Expectation
from .level import Level
from .saving import FORMAT
from .weak_error import WeakError

_KINDS: dict[str, Any] = {
    "weak_error": WeakError,
    "repeated_weak_error": WeakError,
    "expectation": Expectation,
    "diagnostics": Diagnostics,
}
_NESTED = {"Level": Level, "WeakError": WeakError}
_ARRAY_TYPES = {"steps": "int", "diverged": "bool"}


def _decode(name: str, kind: str, value: Any) -> Any:
    """`kind` is the field's annotation."""
    if kind.endswith(" | None"):
        return None if value is None else _decode(name, kind.removesuffix(" | None"), value)
    if " | " in kind:  # One value, or a tuple of them.
        return _decode(name, kind.split(" | ")[isinstance(value, list)], value)
    if isinstance(value, list):
        if kind == "np.ndarray":
            entry = _ARRAY_TYPES.get(name, "float")
            return np.array([_decode(name, kind if isinstance(x, list) else entry, x) for x in value])
        if kind.startswith("tuple["):
            return tuple(_decode(name, kind.removeprefix("tuple[").removesuffix(", ...]"), x) for x in value)
    elif kind in _NESTED:
        return _build(_NESTED[kind], value)
    elif kind == "float" and (type(value) in (int, float) or value in ("nan", "inf", "-inf")):
        return float(value)
    elif name == "seed" and str(value).isdecimal():
        return int(value)
    elif type(value).__name__ == kind:
        return value
    raise ValueError(f"{name} holds {value!r}, where {kind} was expected")


def _build(cls: Any, fields: Any) -> Any:
    if not isinstance(fields, dict):
        raise ValueError(f"found {fields!r} in place of the fields of a {cls.__name__}")
    expected = [f for f in dataclasses.fields(cls) if f.name in fields or f.default is dataclasses.MISSING]
    if missing := [field.name for field in expected if field.name not in fields]:
        raise ValueError(f"it lacks {', '.join(missing)}")
    result = cls(**{f.name: _decode(f.name, str(f.type), fields[f.name]) for f in expected})
    for name, array in vars(result).items():
        if isinstance(array, np.ndarray):
            n = len(result.levels if cls is Diagnostics else result.dt)
            if array.shape != (shape := (n + 1, n + 1) if name == "covariance" else (n,)) or not n:
                raise ValueError(f"{name} has shape {array.shape}, where {shape} was expected")
    return result


def load(path: str | os.PathLike[str]) -> WeakError | Expectation | Diagnostics:
    """Read a result that ``.save`` wrote, with this or an earlier version of sdelib.

    Raises
    ------
    ValueError
        If the file is damaged, is not sdelib's, or has a newer format.
    """
    try:
        document = json.loads(Path(path).read_bytes())
    except (json.JSONDecodeError, UnicodeDecodeError) as error:
        raise ValueError(f"{path} is damaged or cut short: it is not valid JSON ({error}).") from None
    version = document.get("format") if isinstance(document, dict) else None
    if type(version) is not int or version < 1:
        raise ValueError(f"{path} is not a result saved by sdelib: it has no format number.")
    if version > FORMAT:
        raise ValueError(
            f"{path} has format {version}, newer than the {FORMAT} that this sdelib reads. Upgrade sdelib."
        )
    try:
        if (kind := str(document.get("kind"))) not in _KINDS:
            raise ValueError(f"its kind is {kind}, not one of {', '.join(_KINDS)}")
        result = _build(_KINDS[kind], document.get("result"))
        if result._kind != kind:
            raise ValueError(f"its kind is {kind}, but its fields are those of {result._kind}")
        return result
    except ValueError as error:
        raise ValueError(f"{path} is damaged: {error}.") from None
