"""Times this checkout beside earlier commits, in one run, so that a change can show what it costs.

    python -m benchmarks.against 6d107c4 HEAD~1 --only euler Sobol

Each tree runs in a process of its own. They take turns, so that a slow spell of the machine hits all alike.
"""

from __future__ import annotations

import argparse
import contextlib
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

import sdelib

ROOT, ROUNDS = Path(__file__).parents[1], 7
Run = Callable[[], object]


def _square(x: np.ndarray) -> float:
    return x @ x


def _paths(sde: sdelib.SDE, scheme: str, work: float, steps: int = 256) -> Run:
    """So many component-steps, but at least one path."""
    return lambda: sdelib.solve(sde, scheme, steps=steps, paths=max(1, int(work) // (steps * sde.d)), rng=1)


def _papers(d: int) -> sdelib.SDE:
    """The paper's equation, over a time that is short enough for Euler's method."""
    return sdelib.cubic_sde(d, T=min(1.0, 100 / (d + 1) ** 2))


def _field(n: int, axes: int = 1, varying: bool = False, white: bool = False, rate: float = 1.0) -> sdelib.SDE:
    A = scipy.sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n)) * (n + 1) ** 2 / 100
    A = scipy.sparse.kronsum(A, A) if axes == 2 else A
    y = np.linspace(0, 1, n**axes)
    A = A - scipy.sparse.diags_array(y) if varying else A
    B, g = (0.0, lambda x: 1.0) if white else (0.1, None)
    return sdelib.SDE(np.sin(3 * y) + 0.1, A=A, B=B, F=lambda x: rate * (x - x**3), g=g, noise="diagonal")


def _scalar(F: Callable[[np.ndarray], np.ndarray]) -> Run:
    return _paths(sdelib.SDE(0.5, B=0.2, F=F), "euler", 3e7)


def _sobol(sde: sdelib.SDE, phi: Callable[..., float], scheme: str | None = None, **options: Any) -> None:
    """Eight seeds, since the points come in powers of two, and one seed's time can be ten times another's."""
    for seed in range(8):
        sdelib.expectation(sde, phi, scheme, method="mlqmc", rtol=1e-4, rng=seed, **options)


def _fresh(call: Callable[[sdelib.SDE], object], d: int) -> Run:
    """Each run has other parameters, so that it makes its steps anew."""
    calls = count()
    return lambda: call(sdelib.cubic_sde(d, 0.1 + next(calls) / 1000, 0.1))


def _workloads() -> dict[str, Run]:
    grid, times = np.linspace(-5, 5, 200), np.sort(np.random.default_rng(0).random(50))
    table, stock = np.sin(grid) - grid / 2, sdelib.SDE(2.0, A=0.05, B=0.5)
    rotation = sdelib.SDE([1.0, 0.0], B=[[0.1, -0.5], [0.5, 0]], noise="scalar")
    oscillators = sdelib.SDE(grid, F=lambda x: np.sin(x - x[:, None]).mean(axis=1), g=lambda x: 0.3, noise="diagonal")
    walls = lambda x: [x[0] - 1.5, 3 - x[0]]
    works = {"euler": 1e8, "gbm_tamed": 5e7, "gbm_etd": 2e7, "implicit_euler": 4e6}
    return {
        **{f"{name}, d = {d}": _paths(_papers(d), name, work) for name, work in works.items() for d in (1, 10, 100)},
        **{
            f"Sobol, d = {d}, beta2 = {beta2}": partial(_sobol, sdelib.cubic_sde(d, beta2=beta2), _square, "gbm_strang")
            for d in (1, 10)
            for beta2 in (0.0, 0.1)
        },
        "small expectation": lambda: sdelib.expectation(sdelib.cubic_sde(), _square, rng=1),
        "long expectation": lambda: sdelib.expectation(stock, lambda x: max(x[0] - 2, 0), rtol=5e-4, rng=1),
        "new equation": _fresh(lambda sde: sdelib.expectation(sde, _square, rng=1), 10),
        "uneven times": _fresh(lambda sde: sdelib.expectation(sde, _square, times=times, rng=1), 10),
        "Asian option": lambda: _sobol(stock, lambda x, a: max(a - 2, 0), track=[sdelib.integral(np.sum)]),
        "exit": lambda: sdelib.expectation(
            stock, lambda x, tau: tau, track=[sdelib.exit_time(walls)], rtol=1e-3, rng=1
        ),
        "many paths of a line": _paths(_field(4095), "gbm_tamed", 3e7, 64),
        "many paths of a square": _paths(_field(127, 2), "gbm_tamed", 3e7, 16),
        "many paths of a varying line": _paths(_field(2000, varying=True), "gbm_tamed", 2e6, 16),
        "many paths of a varying field of 50,000": _paths(_field(50_000, varying=True), "gbm_tamed", 4e6, 2),
        "many paths of a white line": _paths(_field(1023, white=True), "gbm_etd", 4e6, 32),
        "many paths of a line with substeps": _paths(_field(1023, rate=30), "gbm_etd", 3e5, 4),
        "one path of a white square": _paths(_field(255, 2, white=True), "gbm_etd", 0, 50),
        "one path of a varying line": _paths(_field(20_000, varying=True), "gbm_tamed", 0, 32),
        "one path of oscillators": _paths(oscillators, "euler", 0, 2000),
        "a rotating B": _paths(rotation, "gbm", 4e6),
        "cos and tanh": _scalar(lambda x: np.cos(x) - np.tanh(x)),
        "Hill function": _scalar(lambda x: 2 - 0.6 / (0.3 + abs(x) ** 2.7) - x),
        "arctan and sinh": _scalar(lambda x: np.arctan(x) - np.sinh(x)),
        "table": _scalar(lambda x: np.interp(x, grid, table)),
    }


def serve() -> None:
    """Print the seconds that each workload takes whose name comes in."""
    warnings.simplefilter("ignore")
    workloads = _workloads()
    for name in sys.stdin:
        start = time.perf_counter()
        workloads[name.strip()]()
        print(time.perf_counter() - start, flush=True)


def _server(commit: str | None, stack: contextlib.ExitStack) -> subprocess.Popen[str]:
    """A process that runs this file with the library of a `commit`, or with that of the checkout."""
    tree = stack.enter_context(tempfile.TemporaryDirectory()) if commit else ROOT
    if commit:
        archive = subprocess.check_output(["git", "archive", commit, "sdelib"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=tree, check=True)
    command = [sys.executable, "-c", f"import runpy; runpy.run_path({__file__!r})['serve']()"]
    environment, pipe = os.environ | {"PYTHONPATH": str(tree)}, subprocess.PIPE
    return stack.enter_context(subprocess.Popen(command, cwd=tree, env=environment, stdin=pipe, stdout=pipe, text=True))


def _seconds(server: subprocess.Popen[str], name: str) -> float:
    assert server.stdin and server.stdout
    print(name, file=server.stdin, flush=True)
    return float(server.stdout.readline())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("commits", nargs="+")
    parser.add_argument("--only", nargs="*", default=[""], help="words, one of which a workload's name must hold")
    arguments = parser.parse_args()
    with contextlib.ExitStack() as stack:
        servers = [_server(commit, stack) for commit in (None, *arguments.commits)]
        print(f"{'':40} {'seconds':>8}", *(f"{'/ ' + commit:>10}" for commit in arguments.commits))
        for name in (name for name in _workloads() if any(word in name for word in arguments.only)):
            ours, *theirs = np.min([[_seconds(server, name) for server in servers] for _ in range(ROUNDS)], axis=0)
            print(f"{name:40} {ours:8.3f}", *(f"{ours / seconds:10.2f}" for seconds in theirs), flush=True)


if __name__ == "__main__":
    main()
