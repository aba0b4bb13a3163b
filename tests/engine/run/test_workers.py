"""What reaches another process, and what the environment can do to a run."""

import importlib
import multiprocessing
import os
import threading
import time
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from pickle import dumps

import cloudpickle
import nbformat
import numpy as np
import papermill
import psutil
import pytest
import scipy.special
import scipy.stats
from distributed import Client, LocalCluster
from truth import problem_of, python, square

import sdelib
from sdelib._engine.run import Runner, make_job, states
from sdelib._engine.run.workers import BRIEF

in_python = pytest.mark.filterwarnings("ignore::sdelib.PerformanceWarning")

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


@pytest.mark.slow
@pytest.mark.parametrize("workers", [2, 5])
def test_workers_change_no_bit(local, workers):
    assert everything(workers=workers) == local


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_worker_killed_in_mid_run_changes_no_bit(client):
    victim, killed = next(iter(client.run(os.getpid).values())), threading.Event()

    class Saboteur:
        submitted = 0

        def submit(self, *args):
            future = client.submit(*args)
            self.submitted += 1
            if self.submitted == 8:
                psutil.Process(victim).kill()
                killed.set()
            return future

    options = {"steps": [256, 512], "paths": 400_000, "rng": 1}
    remote = sdelib.diagnose(SDE, square, executor=Saboteur(), **options)
    assert killed.is_set()
    assert remote.levels == sdelib.diagnose(SDE, square, **options).levels


def test_only_moments_and_a_few_extremes_travel_back():
    sizes = []

    class Spy:
        def submit(self, function, *args):
            future = Future()
            future.set_result(function(*args))
            sizes.append(len(dumps(future.result())))
            return future

    sdelib.diagnose(SDE, square, steps=[2, 4], paths=10**6, executor=Spy())
    assert 0 < max(sizes) < 4000 + 8 * 1024  # Eight tasks travel together, each with a kilobyte of extremes.


@pytest.mark.slow
def test_ctrl_c_stops_a_path_that_would_take_days_and_a_bar_shows():
    program = """
import _thread, signal, threading, sdelib
signal.signal(signal.SIGINT, signal.default_int_handler)
sdelib.solve(sdelib.cubic_sde(), steps=1)
for steps, paths in ((10**10, 1), (10**5, 10**7)):
    threading.Timer(2, _thread.interrupt_main).start()  # As on Windows, it wakes no thread that waits.
    try:
        sdelib.solve(sdelib.cubic_sde(), steps=steps, paths=paths, progress=True)
    except KeyboardInterrupt:
        print("stopped")
"""
    result = python(program)
    assert result.stdout.split() == ["stopped"] * 2 and "path-steps/s" in result.stderr


MODEL = """
import numpy as np, scipy.special
RATE, rng = 1.0, np.random.default_rng(0)
class Settings:
    factor = 1.0
class Refusal(Exception):
    pass
def rate():
    return RATE * Settings.factor
def F(x):
    return -rate() * scipy.special.j0(0 * x) * x
def noisy(x):
    return rng.normal()
def strict(x):
    if x[0] < 0.9:
        raise Refusal(x[0])
    return -x
"""


@pytest.fixture(scope="module")
def setting(tmp_path_factory):
    """A module of the user's, and a process that can import it."""
    folder = tmp_path_factory.mktemp("models")
    (folder / "own_model.py").write_text(MODEL, encoding="utf-8")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            yield importlib.import_module("own_model"), pool


def final(F, executor, **options):
    return sdelib.solve(sdelib.SDE(1.0, F=F), "euler", steps=2, executor=executor, **options).final


@in_python
@pytest.mark.filterwarnings("ignore::sdelib.AccuracyWarning")
def test_a_worker_refuses_globals_that_differ_and_its_advice_works(setting, monkeypatch):
    own, pool = setting
    monkeypatch.setattr(own, "RATE", 0.5)
    monkeypatch.setattr(own.Settings, "factor", 3.0)
    with pytest.raises(RuntimeError, match="other values on the executor's worker.*register_pickle_by_value"):
        final(own.F, pool)
    cloudpickle.register_pickle_by_value(own)
    try:
        with ThreadPoolExecutor(1) as threads:
            for F in (own.F, lambda x: own.F(x)):
                assert final(F, pool) == final(F, threads) == 0.25**2
    finally:
        cloudpickle.unregister_pickle_by_value(own)


@in_python
def test_a_function_that_draws_random_numbers_is_refused(setting):
    own, pool = setting
    for F in (own.noisy, lambda x: scipy.stats.uniform.rvs(), lambda x: own.noisy(x) if x[0] < 0 else 1.0):
        with pytest.raises(TypeError, match="draws random numbers.*workers="):
            final(F, pool)
    with pytest.raises(TypeError, match="draws random numbers"):
        final(own.noisy, pool, compile=False)


@in_python
def test_the_users_own_error_comes_back(setting):
    own, pool = setting
    with pytest.raises(own.Refusal, match="0.5"):
        final(own.strict, pool, paths=100)


def test_ctrl_c_stops_dasks_workers():
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(processes=True, **options) as cluster, Client(cluster) as client:
        sdelib.solve(sdelib.cubic_sde(), steps=64, executor=client)

        class Interrupted:
            """Ctrl-C, once the worker has begun a path that would take minutes."""

            nthreads, run = client.nthreads, client.run

            def submit(self, *args):
                self.future = client.submit(*args)
                return self

            def result(self):
                while not any(client.run(lambda dask_worker: len(dask_worker.active_threads)).values()):
                    time.sleep(0.01)
                raise KeyboardInterrupt

            def cancel(self):
                self.future.cancel()

        with pytest.raises(KeyboardInterrupt):
            sdelib.solve(sdelib.cubic_sde(), steps=10**10, executor=Interrupted())
        assert client.submit(abs, -1).result(timeout=60) == 1


@in_python
@pytest.mark.parametrize(
    "sde, scheme, steps, brief",
    [
        (SDE, "gbm_etd", 8, True),
        (SDE, "gbm_etd", BRIEF, False),
        (SDE, "implicit_euler", 8, False),
        (sdelib.SDE(1.0, B=0.2, F=lambda x: scipy.special.j0(x)), "euler", 8, False),
        (sdelib.SDE([1, 0], B=[[0, 1], [0, 0]], noise="scalar"), "gbm", 8, False),
        (sdelib.SDE([1, 0], F=lambda x: [1e5 * (2 + np.sin(x[1])) * (x[1] - x[0]), 9]), "gbm_etd", 8, False),
    ],
    ids=["small", "long", "Newton", "Python", "Taylor", "many substeps"],
)
def test_only_what_is_sure_to_be_brief_runs_where_ctrl_c_cannot_stop_it(sde, scheme, steps, brief):
    job = make_job(problem_of(sde), (sdelib.get_scheme(scheme), steps))

    def task(control):
        return states(job, range(32), steps, control), threading.current_thread()

    with Runner(1, None, False) as runner:
        (first, thread), (again, _) = runner.here(task), *runner.map([task])
    assert (thread is threading.current_thread()) == brief
    np.testing.assert_array_equal([first, again], [states(job, range(32), steps)] * 2)


@pytest.mark.slow
def test_a_notebook_that_papermill_runs_keeps_no_progress_bar(tmp_path, monkeypatch):
    monkeypatch.delenv("SDELIB_PROGRESS")
    cell = nbformat.v4.new_code_cell("from sdelib._engine.run import workers; print(workers._watched())")
    nbformat.write(nbformat.v4.new_notebook(cells=[cell]), path := tmp_path / "own.ipynb")
    executed = papermill.execute_notebook(path, None, kernel_name="python3", language="python", progress_bar=False)
    assert executed.cells[0].outputs[0].text == "False\n"
