"""What reaches another process, and what the environment can do to a run."""

import importlib
import multiprocessing
import shutil
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster
from truth import ROOT, python

import sdelib

pytestmark = pytest.mark.filterwarnings("ignore::sdelib.PerformanceWarning")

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
    """A module of the user's, an installed one, and a process that can import both."""
    folder = tmp_path_factory.mktemp("models")
    (folder / "site-packages").mkdir()
    with pytest.MonkeyPatch.context() as patch:
        for path in (folder / "own_model.py", folder / "site-packages" / "installed_model.py"):
            path.write_text(MODEL)
            patch.syspath_prepend(path.parent)
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            yield importlib.import_module("own_model"), importlib.import_module("installed_model"), pool


def final(F, executor, **options):
    return sdelib.solve(sdelib.SDE(1.0, F=F), "euler", steps=2, executor=executor, **options).final


def test_a_worker_sees_globals_as_they_are_now(setting, monkeypatch):
    own, installed, pool = setting
    for module in (own, installed):
        monkeypatch.setattr(module, "RATE", 0.5)
        monkeypatch.setattr(module.Settings, "factor", 3.0)
    with ThreadPoolExecutor(1) as threads:
        for F in (own.F, lambda x: own.F(x), installed.F):
            assert final(F, pool) == final(F, threads) == 0.25**2
    with pytest.raises(RuntimeError, match="other values on the executor's worker"):
        final(lambda x: installed.F(x), pool)


def test_copies_of_a_generator_draw_different_numbers(setting):
    own, _, pool = setting
    assert len(np.unique([final(own.noisy, pool, paths=5) for _ in range(2)])) == 10


def test_the_users_own_error_comes_back(setting):
    own, _, pool = setting
    with pytest.raises(own.Refusal, match="0.5"):
        final(own.strict, pool, paths=100)


def test_ctrl_c_stops_dasks_workers():
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(processes=True, **options) as cluster, Client(cluster) as client:
        sdelib.solve(sdelib.cubic_sde(), steps=64, executor=client)

        class Interrupted:
            """Ctrl-C, once the worker has begun a path that would take days."""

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
            sdelib.solve(sdelib.cubic_sde(), steps=10**12, executor=Interrupted())
        assert client.submit(abs, -1).result(timeout=60) == 1


def test_a_cache_from_other_sources_is_not_used(tmp_path):
    shutil.copytree(ROOT / "sdelib", tmp_path / "sdelib", ignore=shutil.ignore_patterns("__pycache__"))
    program = "from sdelib._engine.march import _march; print(len(_march().stats.cache_hits))"

    def hits():
        command = [sys.executable, "-c", program]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout.strip()

    assert (hits(), hits()) == ("0", "1")
    with (tmp_path / "sdelib" / "_compiler" / "native.py").open("a") as helpers:
        helpers.write("\n")
    assert hits() == "0"


def test_numba_switched_off_is_named():
    with pytest.raises(subprocess.CalledProcessError) as failure:
        python("import sdelib; sdelib.solve(sdelib.cubic_sde(), steps=64)", NUMBA_DISABLE_JIT="1")
    assert "NUMBA_DISABLE_JIT is set" in failure.value.stderr.splitlines()[-1]
