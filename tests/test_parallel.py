import multiprocessing
import os
import signal
import threading
import tracemalloc
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from pickle import dumps

import numpy as np
import pytest
import scipy.special
from distributed import Client, LocalCluster
from truth import python, square

import sdelib

SDE = sdelib.SDE(
    [1, 0.5], A=[[-1, 1], [0, -2]], B=0.3, F=lambda x: -(x**3), g=lambda x: np.sin(x) / 5, noise="diagonal"
)


def everything(**options):
    results = [
        sdelib.solve(SDE, "implicit_euler", steps=64, paths=40_001, save_every=50, rng=1, **options),
        sdelib.solve(SDE, dW=np.linspace(-1, 1, 400).reshape(50, 4, 2), **options),
        sdelib.weak_error(SDE, square, steps=[8, 16], estimator="mlmc", rtol=0.02, rng=1, **options),
        sdelib.expectation(SDE, square, rtol=2e-3, rng=1, **options),
        sdelib.expectation(SDE, square, "gbm_strang", method="mlqmc", rtol=1e-4, rng=1, **options),
        sdelib.diagnose(SDE, square, steps=[8, 16], paths=200_000, rng=1, **options),
    ]
    return [{k: v.tobytes() if isinstance(v, np.ndarray) else v for k, v in vars(r).items()} for r in results]


@pytest.fixture(scope="module")
def local():
    return everything(workers=1)


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(processes=True, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.parametrize("workers", [2, 5])
def test_workers_change_no_bit(local, workers):
    assert everything(workers=workers) == local


def test_executors_change_no_bit(local, client):
    assert everything(executor=client) == local
    for pool in (ThreadPoolExecutor(3), ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))):
        with pool:
            assert everything(executor=pool) == local


def test_a_function_that_runs_in_python_travels_too(client):
    sde = sdelib.SDE(1.0, B=0.2, F=lambda x: scipy.special.j0(x))
    with pytest.warns(sdelib.PerformanceWarning):
        here, there = (sdelib.solve(sde, steps=4, paths=50, rng=1, executor=e).final for e in (None, client))
    np.testing.assert_array_equal(here, there)


def test_a_worker_killed_in_mid_run_changes_no_bit(client):
    victim, killed = next(iter(client.run(os.getpid).values())), threading.Event()

    class Saboteur:
        submitted = 0

        def submit(self, *args):
            future = client.submit(*args)
            self.submitted += 1
            if self.submitted == 8:
                os.kill(victim, signal.SIGKILL)
                killed.set()
            return future

    options = {"steps": [256, 512], "paths": 400_000, "rng": 1}
    remote = sdelib.diagnose(SDE, square, executor=Saboteur(), **options)
    assert killed.is_set()
    assert remote.levels == sdelib.diagnose(SDE, square, **options).levels


def test_only_moments_travel_back():
    sizes = []

    class Spy:
        def submit(self, function, *args):
            future = Future()
            future.set_result(function(*args))
            sizes.append(len(dumps(future.result())))
            return future

    sdelib.diagnose(SDE, square, steps=[2, 4], paths=10**6, executor=Spy())
    assert 0 < max(sizes) < 4000


def test_an_estimator_stores_neither_paths_nor_increments():
    sdelib.diagnose(SDE, square, steps=[2], paths=2)
    for steps, paths in ((2, 5_000_000), (500_000, 32)):  # Storing either would take more than 40 MB.
        tracemalloc.start()
        sdelib.diagnose(SDE, square, steps=[steps], paths=paths, workers=1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 8e6


def test_ctrl_c_stops_a_path_that_would_take_days_and_a_bar_shows():
    program = """
import os, signal, threading, sdelib
signal.signal(signal.SIGINT, signal.default_int_handler)
sdelib.solve(sdelib.cubic_sde(), steps=1)
for steps, paths in ((10**12, 1), (10**5, 10**7)):
    threading.Timer(2, os.kill, (os.getpid(), signal.SIGINT)).start()
    try:
        sdelib.solve(sdelib.cubic_sde(), steps=steps, paths=paths, progress=True)
    except KeyboardInterrupt:
        print("stopped")
"""
    result = python(program)
    assert result.stdout.split() == ["stopped"] * 2 and "path-steps/s" in result.stderr


def test_import_compiles_nothing_and_loads_no_matplotlib():
    program = """
import sys
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    import sdelib
print(len(compiled.buffer), sdelib._compiler.native._routine.cache_info().misses, "matplotlib" in sys.modules)
"""
    assert python(program).stdout.split() == ["0", "0", "False"]


def test_a_cpu_without_wide_vectors_gives_the_same_answer(tmp_path):
    program = (
        "import sdelib; print(*sdelib.solve(sdelib.cubic_sde(5, beta2=1), steps=32, paths=3, rng=1).final.ravel())"
    )
    generic = python(program, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="", NUMBA_CACHE_DIR=str(tmp_path))
    here = sdelib.solve(sdelib.cubic_sde(5, beta2=1), steps=32, paths=3, rng=1).final.ravel()
    np.testing.assert_allclose(np.array(generic.stdout.split(), float), here, rtol=1e-12)
