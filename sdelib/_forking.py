"""Lets a process fork while another of its threads is inside sdelib, as a pool of processes may.

The child has only the thread that forked. So whatever another one had begun would never end there: the fork waits for
a compilation or an import, and the child's locks are all released.
"""

import concurrent.futures.thread  # noqa: F401
import functools
import logging  # noqa: F401
import os
import re
import sys
import threading
import time
import traceback

from ._compiler.vectors.native import building

_LOCKS = type(threading.Lock()), type(threading.RLock())
_LONGEST_IMPORT = 10
"""Seconds. An import that takes longer may be waiting for the fork itself."""


def _another_thread_imports() -> bool:
    """Whether one has left sdelib to import a module."""
    for thread, frame in sys._current_frames().items():
        callers = " ".join(str(caller.f_globals.get("__name__")) for caller, _ in traceback.walk_stack(frame))
        if thread != threading.get_ident() and re.search(r"importlib\._bootstrap.* sdelib\.", callers):
            return True
    return False


def _before() -> None:
    building.acquire()
    deadline = time.monotonic() + _LONGEST_IMPORT
    while _another_thread_imports() and time.monotonic() < deadline:
        time.sleep(0.01)


def _in_child() -> None:
    """Until Python 3.12, each cached property has a lock too."""
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("sdelib.")]
    values = [value for module in modules for value in vars(module).values()]
    members = [member for value in values if isinstance(value, type) for member in vars(value).values()]
    values += [getattr(member, "lock", None) for member in members if isinstance(member, functools.cached_property)]
    for value in values:
        if isinstance(value, _LOCKS):
            value._at_fork_reinit()  # type: ignore[union-attr]


# The last hook to be registered runs first. Those of logging and of thread pools, which are imported above, take locks
# that the other thread may still need.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before, after_in_parent=building.release, after_in_child=_in_child)
