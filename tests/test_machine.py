import functools
import os
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
import scipy.stats
from threadpoolctl import threadpool_info, threadpool_limits

import sdelib
from sdelib import _machine
from sdelib._engine.run import Runner

V1 = "5:cpu,cpuacct:/job/step\n4:memory:/job/step\n1:name=systemd:/other\n"
LAYOUTS = {  # Memberships, files, and then the cores and the memory that they allow.
    "none": (None, {}, 64, None),
    "unlimited": ("0::/a\n", {"a/cpu.max": "max 100000", "a/memory.max": "max"}, 64, None),
    "at the root": ("0::/\n", {"cpu.max": "150000 100000", "memory.max": "1000"}, 2, 1000),
    "named as by the host": ("0::/host/box\n", {"cpu.max": "10000 100000", "memory.max": "1000"}, 1, 1000),
    "nested": (
        "0::/a/b\n",
        {"a/cpu.max": "300000 100000", "a/b/cpu.max": "max 100000", "a/memory.max": "9000", "a/b/memory.max": "500"},
        3,
        500,
    ),
    "the first version": (
        V1,
        {
            "cpu,cpuacct/cpu.cfs_quota_us": "-1",
            "cpu,cpuacct/cpu.cfs_period_us": "100000",
            "cpu,cpuacct/job/cpu.cfs_quota_us": "400000",
            "cpu,cpuacct/job/cpu.cfs_period_us": "100000",
            "memory/job/step/memory.limit_in_bytes": "700",
            "memory/other/memory.limit_in_bytes": "1",
        },
        4,
        700,
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_containers_limits_are_found_anywhere_above_the_process(layout, tmp_path, monkeypatch):
    memberships, files, cores, memory = LAYOUTS[layout]
    for name, text in (files | ({"self": memberships} if memberships else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")
    monkeypatch.setattr(_machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(_machine, "_MEMBERSHIPS", tmp_path / "self")
    monkeypatch.setattr(_machine, "_quotas", functools.cache(_machine._quotas.__wrapped__))
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    assert Runner(None, None, False).workers == cores
    assert _machine.memory() == (memory or psutil.virtual_memory().total)


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


@pytest.fixture
def two_threads():
    """Set by a thread that then ends, since threadpoolctl may let no other change a limit while that one lives."""

    def limit(count):
        with ThreadPoolExecutor(1) as thread:
            thread.submit(threadpool_limits, count, "blas").result()

    before = max(blas_threads())
    limit(2)
    yield
    limit(before)


def test_threads_that_overlap_leave_blas_as_it_was(two_threads):
    def hold(k):
        time.sleep(0.02 * k)
        with _machine.one_thread():
            time.sleep(0.05)
            return blas_threads()

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(hold, range(3))) == [{1}] * 3
    assert blas_threads() == {2}


def test_the_root_of_a_random_start_is_taken_on_one_thread(two_threads, monkeypatch):
    start, seen, eigh = scipy.stats.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]]), [], np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda C: seen.append(blas_threads()) or eigh(C))
    sdelib.SDE(start)
    assert seen == [{1}]
