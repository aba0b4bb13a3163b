"""Reads what `saving` writes, and says what is wrong with a file that it cannot read."""

import dataclasses
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .diagnostics import Diagnostics
from .expectation import Expectation
from .level import Level
from .saving import FORMAT
from .strong_error import StrongError
from .weak_error import WeakError

_KINDS: dict[str, Any] = {
    "weak_error": WeakError,
    "repeated_weak_error": WeakError,
    "expectation": Expectation,
    "expectations": Expectation,
    "diagnostics": Diagnostics,
    "strong_error": StrongError,
}
_NESTED = {"Level": Level, "WeakError": WeakError}
_ARRAY_TYPES = {"steps": "int", "diverged": "bool"}


def _decode(name: str, kind: str, value: Any) -> Any:
    """`kind` is the field's annotation."""
    kind = "float | np.ndarray" if kind == "Numbers" else kind
    if kind.endswith(" | None"):
        return None if value is None else _decode(name, kind.removesuffix(" | None"), value)
    if " | " in kind:  # One value, or several.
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
    for name, found, shape in _shapes(result):
        if found != shape or 0 in shape:
            raise ValueError(f"{name} has shape {found}, where {shape} was expected")
    return result


def _shapes(result: Any) -> Iterator[tuple[str, tuple[int, ...], tuple[int, ...]]]:
    """The name of each field whose shape follows from another's, with the shape that it has and should have."""
    if isinstance(result, Level):
        return
    if isinstance(result, Expectation):
        shape = np.shape(result.value)
        if result.times is not None:
            yield "times", result.times.shape, shape[:1]
        parts: list[Any] = [result, *result.levels]
        for part in parts:
            numbers = (f.name for f in dataclasses.fields(part) if f.type == "Numbers")
            yield from ((name, np.shape(getattr(part, name)), shape) for name in numbers)
        return
    n = len(result.levels if isinstance(result, Diagnostics) else result.dt)
    for name, array in vars(result).items():
        if isinstance(array, np.ndarray):
            yield name, array.shape, (n + 1, n + 1) if name == "covariance" else (n,)


def load(path: str | os.PathLike[str]) -> WeakError | Expectation | Diagnostics | StrongError:
    """Read a result that ``.save`` wrote, with this or an earlier version of sdelib.

    Raises
    ------
    ValueError
        If the file is damaged, is not sdelib's, or has a newer format.
    """
    try:
        return _read(path, Path(path).read_bytes())
    except RecursionError:
        raise ValueError(f"{path} is not a result saved by sdelib: it is nested far too deeply.") from None


def _read(path: str | os.PathLike[str], contents: bytes) -> Any:
    try:
        document = json.loads(contents)
    except ValueError as error:  # That includes a wrong encoding, and an integer of thousands of digits.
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
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{path} is damaged: {error}.") from None
