"""Results as JSON.

A file is ``{"format": 1, "kind": ..., "result": {field: value}}``. Strict JSON has no words for numbers
that are not finite, so they are the strings "nan", "inf" and "-inf". The seed is a string too, because
many readers round long integers. A field that has its default is left out, so adding one changes no other file.
"""

import contextlib
import dataclasses
import json
import math
import os
import shutil
import uuid
from pathlib import Path
from typing import Any

import numpy as np

FORMAT = 1


class Saveable:
    _kind: Any

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write strict JSON that `load` reads. The file is replaced whole, or not at all."""
        document = {"format": FORMAT, "kind": self._kind, "result": _encode("result", self)}
        _write(json.dumps(document, indent=1, allow_nan=False) + "\n", Path(path))


def _encode(name: str, value: object) -> object:
    if dataclasses.is_dataclass(value):
        fields = ((field, getattr(value, field.name)) for field in dataclasses.fields(value))
        return {f.name: _encode(f.name, x) for f, x in fields if isinstance(x, np.ndarray) or x != f.default}
    if isinstance(value, np.ndarray | np.generic):
        return _encode(name, value.tolist())
    if isinstance(value, list | tuple):
        return [_encode(name, item) for item in value]
    return str(value) if name == "seed" or isinstance(value, float) and not math.isfinite(value) else value


def _write(text: str, path: Path) -> None:
    if path.is_dir():
        raise IsADirectoryError(f"Cannot save to {path}: it is a folder. Give a file name.")
    if path.exists() and not (os.access(path, os.W_OK) and path.stat().st_mode & 0o222):
        raise PermissionError(f"Cannot save to {path}: it is read-only.")
    if path.exists() and not path.is_file():  # A pipe or a device takes the text, and stays what it is.
        path.write_text(text, encoding="utf-8")
        return
    target = path.resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {path}: the folder {target.parent} does not exist.")
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise type(error)(f"Cannot save to {path}: {error.strerror or error}.") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
