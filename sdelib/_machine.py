"""What this process may use of the machine: its cores, its memory, and the threads of BLAS."""

import contextlib
import functools
import math
import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

from threadpoolctl import ThreadpoolController

_CGROUPS, _MEMBERSHIPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control groups and of all above them, in either version of Linux's layout.

    A container may see its own group as the root, while `_MEMBERSHIPS` names it as the host does.
    """
    lines = []
    with contextlib.suppress(OSError):
        lines = os.fsdecode(_MEMBERSHIPS.read_bytes()).splitlines()
    for line in [*lines, "0::/", f"0:{controller}:/"]:
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(path.lstrip("/"))
            yield from (_CGROUPS / controllers / each for each in (group, *group.parents))


def _numbers(group: Path, *files: str) -> list[int]:
    """None if a file is missing, or says "max"."""
    try:
        return [int(word) for file in files for word in (group / file).read_bytes().split()]
    except (OSError, ValueError):
        return []


def cores() -> int:
    """The cores that the process may run on, but no more than its container's quota of time can keep busy."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([allowed, *_quotas()])


@functools.cache
def _quotas() -> list[int]:
    pairs = (_numbers(g, "cpu.max") or _numbers(g, "cpu.cfs_quota_us", "cpu.cfs_period_us") for g in _groups("cpu"))
    return [math.ceil(quota / period) for quota, period in filter(None, pairs) if quota > 0]


def memory() -> int:
    """The memory in bytes: the machine's, or the least limit of a container."""
    import psutil

    files = "memory.max", "memory.limit_in_bytes"
    limits = (limit for group in _groups("memory") for file in files for limit in _numbers(group, file))
    return min([psutil.virtual_memory().total, *limits])


def fits_in_memory(what: str, size: float, advice: str) -> None:
    """Refuse `size` bytes if they exceed 80% of the machine's or the container's memory."""
    if size > 2**26 and size > (limit := 0.8 * memory()):
        raise MemoryError(f"{what} would take {size / 1e9:,.1f} GB, but the limit is {limit / 1e9:,.1f} GB. {advice}")


@functools.cache
def _blas(with_scipys: bool) -> ThreadpoolController | None:
    """The BLAS libraries; or None if threadpoolctl fails on one's path, which it always takes to be UTF-8."""
    with contextlib.suppress(UnicodeError):
        return ThreadpoolController().select(user_api="blas")
    return None


_turn = threading.RLock()


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS to one thread. Idle ones spin on the cores that paths need, and their number changes the last bits.

    The limit holds for the whole process, and leaving puts back what entering found. So threads take turns.
    `scipy.linalg` brings a BLAS of its own, so import it before entering.
    """
    blas = _blas("scipy.linalg.lapack" in sys.modules)
    with _turn, blas.limit(limits=1) if blas else contextlib.nullcontext():
        yield
