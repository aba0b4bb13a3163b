"""What recent calls have built, up to a limit of memory."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Result = TypeVar("Result")

_CACHE_BYTES, _CACHE_ENTRIES = 2**27, 256
_recent: dict[Hashable, tuple[Any, int]] = {}
"""The oldest first. An OrderedDict would hash all its long keys again at each look through its values."""
_recent_lock = threading.Lock()


def _bytes(value: Any) -> int:
    return sum(map(_bytes, value)) if isinstance(value, tuple) else getattr(value, "nbytes", 0)


def remembered(key: Hashable, build: Callable[[], Result]) -> Result:
    """What `build` returns; or what it returned when a recent call asked for the same `key`."""
    with _recent_lock:
        if entry := _recent.pop(key, None):
            _recent[key] = entry
            return entry[0]
    value = build()
    with _recent_lock:
        _recent[key] = value, _bytes(value)
        while len(_recent) > _CACHE_ENTRIES or sum(size for _, size in _recent.values()) > _CACHE_BYTES:
            del _recent[next(iter(_recent))]
    return value
