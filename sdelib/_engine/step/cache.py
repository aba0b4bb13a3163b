"""The one cache across calls, and its keys. A key is derived from a whole value, so nothing can be left out of it."""

import dataclasses
import threading
from collections.abc import Callable, Hashable
from typing import TypeVar, cast

from ..._compiler.graph import fingerprint
from ..._schemes.lookup import is_built_in
from ..._schemes.scheme import Scheme
from ..linear import StepSizes

Result = TypeVar("Result")

_OWN_KEYS = int | float | str | None | StepSizes
_CACHE_BYTES, _CACHE_ENTRIES = 2**27, 256
_recent: dict[Hashable, tuple[object, int]] = {}
"""The oldest comes first. An OrderedDict would hash all its long keys again at each look through its values."""
_recent_lock = threading.Lock()


def key_of(value: object) -> Hashable:
    """A key that is equal for values which act alike. A field of a record is left out only if it is not compared."""
    if isinstance(value, _OWN_KEYS):
        return value
    if hasattr(value, "key"):
        return value.key
    if isinstance(value, Scheme):
        return value if is_built_in(value) else id(value)  # A user's need not be hashable, and is kept for one call.
    if isinstance(value, tuple):
        return tuple(map(key_of, value))
    return key_of_fields(value) if dataclasses.is_dataclass(value) else fingerprint(value)


def key_of_fields(record: object) -> Hashable:
    fields = dataclasses.fields(record)  # type: ignore[arg-type]
    return tuple(key_of(getattr(record, field.name)) for field in fields if field.compare)


def _bytes(value: object) -> int:
    return sum(map(_bytes, value)) if isinstance(value, tuple) else getattr(value, "nbytes", 0)


def remembered(key: Hashable, build: Callable[[], Result]) -> Result:
    """Return what `build` returns; or what it returned when a recent call asked for the same `key`."""
    with _recent_lock:
        if entry := _recent.pop(key, None):
            _recent[key] = entry
            return cast(Result, entry[0])
    value = build()
    with _recent_lock:
        _recent[key] = value, _bytes(value)
        while len(_recent) > _CACHE_ENTRIES or sum(size for _, size in _recent.values()) > _CACHE_BYTES:
            del _recent[next(iter(_recent))]
    return value
