"""What recent calls have built, up to a limit of memory."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Result = TypeVar("Result")

_CACHE_BYTES = 2**27
_recent: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
_recent_lock = threading.Lock()


def remembered(key: Hashable, build: Callable[[], Result]) -> Result:
    with _recent_lock:
        if key in _recent:
            _recent.move_to_end(key)
            return _recent[key][0]
    value = build()
    with _recent_lock:
        _recent[key] = value, getattr(value, "nbytes", 0)
        while len(_recent) > 256 or sum(size for _, size in _recent.values()) > _CACHE_BYTES:
            _recent.popitem(last=False)
    return value
