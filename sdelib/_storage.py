"""Results as JSON.

A file is ``{"format": 1, "kind": ..., "result": {field: value}}``. Strict JSON has no words for numbers
that are not finite, so they are the strings "nan", "inf" and "-inf". The seed is a string too, because
many readers round long integers.
"""

from __future__ import annotations

import dataclasses
import json
import math
import os
import shutil
import uuid
from pathlib import Path
from typing import Any

import numpy as np

from ._results import Diagnostics, Expectation, Level, WeakError

FORMAT = 1
_KINDS: dict[str, Any] = {"weak_error": WeakError, "expectation": Expectation, "diagnostics": Diagnostics}
_ARRAY_TYPES = {"steps": "int", "diverged": "bool"}


def _encode(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return {field.name: _encode(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        return _encode(value.tolist())
    if isinstance(value, list | tuple):
        return [_encode(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def save(result: Any, path: str | os.PathLike[str]) -> None:
    kind = next(name for name, cls in _KINDS.items() if isinstance(result, cls))
    fields = _encode(result) | {"seed": str(result.seed)}
    text = json.dumps({"format": FORMAT, "kind": kind, "result": fields}, indent=1, allow_nan=False)
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {path}: the folder {target.parent} does not exist.")
    if target.is_dir():
        raise IsADirectoryError(f"Cannot save to {path}: it is a folder. Give a file name.")
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("w", encoding="utf-8") as file:
            file.write(text + "\n")
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _decode(name: str, kind: str, value: Any) -> Any:
    """`kind` is the field's annotation."""
    if kind.endswith(" | None"):
        return None if value is None else _decode(name, kind.removesuffix(" | None"), value)
    if isinstance(value, list):
        if kind == "np.ndarray":
            entry = _ARRAY_TYPES.get(name, "float")
            return np.array([_decode(name, kind if isinstance(x, list) else entry, x) for x in value])
        if kind.startswith("tuple["):
            return tuple(_decode(name, kind.removeprefix("tuple[").removesuffix(", ...]"), x) for x in value)
    elif kind == "Level":
        return _build(Level, value)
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
    if missing := [field.name for field in dataclasses.fields(cls) if field.name not in fields]:
        raise ValueError(f"it lacks {', '.join(missing)}")
    result = cls(**{f.name: _decode(f.name, str(f.type), fields[f.name]) for f in dataclasses.fields(cls)})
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
        return _build(_KINDS[kind], document.get("result"))
    except ValueError as error:
        raise ValueError(f"{path} is damaged: {error}.") from None
