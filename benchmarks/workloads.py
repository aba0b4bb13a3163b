"""The equations of the benchmark, and how runs are timed."""

from __future__ import annotations

import datetime
import json
import math
import platform
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import llvmlite.binding
import numpy as np

import sdelib
from sdelib._machine import cores

STEPS = 256
CORES = cores()
BETA1, WARM_UP = 0.1, 3.0

Sampler = Callable[[int], np.ndarray]
"""Takes a number of paths, and returns at least that many final states."""


def squared_norm(x: np.ndarray) -> float:
    return x @ x


@dataclass(frozen=True)
class Cubic:
    """The paper's equation with diagonal noise. `xp` is NumPy or jax.numpy; axis 0 holds the components."""

    d: int
    beta2: float = 0.0

    @property
    def name(self) -> str:
        return f"cubic, d = {self.d}, {'nonlinear' if self.beta2 else 'linear'}"

    @property
    def m(self) -> int:
        return self.d

    @property
    def T(self) -> float:
        """Short enough for Euler to be stable with STEPS steps."""
        return min(1.0, STEPS / (1.6 * (self.d + 1) ** 2)) if self.d > 10 else 1.0

    @property
    def x0(self) -> np.ndarray:
        return np.array(sdelib.cubic_sde(self.d).x0)

    def sde(self, T: float | None = None, sparse: bool = False) -> sdelib.SDE:
        import scipy.sparse

        d, beta2 = self.d, self.beta2
        A = 0.5 * (d + 1) ** 2 * (np.eye(d, k=-1) - 2 * np.eye(d) + np.eye(d, k=1))
        return sdelib.SDE(
            self.x0,
            T=T or self.T,
            A=scipy.sparse.csr_array(A) if sparse else A,
            B=BETA1,
            F=lambda x: x - x**3,
            g=(lambda x: beta2 * x / (1 + x**2)) if beta2 else None,
            noise="diagonal",
        )

    def drift(self, xp: Any, x: Any) -> Any:
        c = 0.5 * (self.d + 1) ** 2
        local = x * (1 - 2 * c - x * x)
        if self.d == 1:
            return local
        edge = xp.zeros_like(x[:1])
        padded = xp.concatenate([edge, x, edge])
        return local + c * (padded[:-2] + padded[2:])

    def diffusion(self, xp: Any, x: Any) -> Any:
        return x * (BETA1 + self.beta2 / (1 + x * x)) if self.beta2 else BETA1 * x

    def stratonovich_drift(self, xp: Any, x: Any) -> Any:
        slope = BETA1 + self.beta2 * (1 - x * x) / (1 + x * x) ** 2 if self.beta2 else BETA1
        return self.drift(xp, x) - 0.5 * slope * self.diffusion(xp, x)

    def for_numba(self) -> tuple[Callable[..., Any], Callable[..., Any]]:
        """Loops for pyito, and tuples where they save an allocation."""
        d, beta2, c = self.d, self.beta2, 0.5 * (self.d + 1) ** 2
        if d == 1:
            return (
                lambda t, x, args: (x[0] * (1 - 2 * c - x[0] * x[0]),),
                lambda t, x, args: (x[0] * (BETA1 + beta2 / (1 + x[0] * x[0])) if beta2 else BETA1 * x[0],),
            )

        def drift(t: float, x: np.ndarray, args: tuple[()]) -> np.ndarray:
            out = np.empty(d)
            for i in range(d):
                out[i] = x[i] * (1 - 2 * c - x[i] * x[i])
            for i in range(d - 1):
                out[i] += c * x[i + 1]
            for i in range(d - 1):
                out[i + 1] += c * x[i]
            return out

        return drift, lambda t, x, args: x * (BETA1 + beta2 / (1 + x * x)) if beta2 else BETA1 * x


class Oscillator:
    """Duffing–van der Pol: x'' = x - x^3 + (1 - x^2) x' + 0.5 x W'."""

    name, d, m, T, x0 = "Duffing–van der Pol", 2, 1, 1.0, np.array([0.5, 0.0])

    def sde(self) -> sdelib.SDE:
        return sdelib.SDE(
            self.x0,
            F=lambda x: np.array([x[1], x[0] - x[0] ** 3 + (1 - x[0] ** 2) * x[1]]),
            g=lambda x: np.array([0.0, 0.5 * x[0]]),
            noise="scalar",
        )

    def drift(self, xp: Any, x: Any) -> Any:
        return xp.stack([x[1], (x[0] + x[1]) * (1 - x[0] * x[0])])

    def diffusion(self, xp: Any, x: Any) -> Any:
        return xp.stack([xp.zeros_like(x[0]), 0.5 * x[0]])

    def for_numba(self) -> tuple[Callable[..., Any], Callable[..., Any]]:
        return lambda t, x, args: (x[1], (x[0] + x[1]) * (1 - x[0] * x[0])), lambda t, x, args: (
            0.0,
            0.5 * x[0],
        )


GRID = np.linspace(-5.0, 5.0, 200)
TABLE = np.sin(GRID) - GRID / 2


@dataclass(frozen=True)
class Scalar:
    """dX = drift(X) dt + 0.2 X dW, with a drift that is no polynomial."""

    name: str
    drift: Callable[[Any, Any], Any]
    d, m, T, x0 = 1, 1, 1.0, np.array([0.5])

    def sde(self) -> sdelib.SDE:
        return sdelib.SDE(self.x0, B=0.2, F=lambda x: self.drift(np, x))

    def diffusion(self, xp: Any, x: Any) -> Any:
        return 0.2 * x

    def for_numba(self) -> tuple[Callable[..., Any], Callable[..., Any]]:
        import numba

        drift = numba.njit(_FOR_NUMBA[self.name])
        return lambda t, x, args: (drift(x[0]),), lambda t, x, args: (0.2 * x[0],)


def _hill(xp: Any, x: Any) -> Any:
    bound = xp.abs(x) ** 2.7
    return 2 * bound / (0.3 + bound) - x


SCALARS = (
    Scalar("cos and tanh", lambda xp, x: xp.cos(x) - xp.tanh(x)),
    Scalar("Hill function", _hill),
    Scalar("table", lambda xp, x: xp.interp(x, GRID, TABLE)),
)
_FOR_NUMBA: dict[str, Callable[[float], Any]] = {
    "cos and tanh": lambda x: math.cos(x) - math.tanh(x),
    "Hill function": lambda x: 2 - 0.6 / (0.3 + abs(x) ** 2.7) - x,
    "table": lambda x: np.interp(x, GRID, TABLE),
}

Workload = Cubic | Oscillator | Scalar


def timed(run: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = run()
    return time.perf_counter() - start, result


def warm_up(run: Callable[[], Any]) -> None:
    """Repeat a run for a few seconds, since a step is compiled only once it has been used enough."""
    spent = 0.0
    while spent < WARM_UP:
        spent += timed(run)[0]


def best_times(*runs: Callable[[], Any], rounds: int = 5) -> list[float]:
    """The least time of each run. They take turns, so that a slow spell of the machine hits all alike."""
    return np.min([[timed(run)[0] for run in runs] for _ in range(rounds)], axis=0).tolist()


def _commit() -> str:
    """The one that is checked out, with a mark if the code that is measured differs from it."""
    git = partial(subprocess.check_output, cwd=Path(__file__).parents[1], text=True, stderr=subprocess.DEVNULL)
    try:
        changed = git(["git", "status", "--porcelain", "--", "sdelib", "benchmarks/*.py"])
        return git(["git", "rev-parse", "--short=7", "HEAD"]).strip() + " with changes" * bool(changed)
    except (OSError, subprocess.CalledProcessError):
        return "unknown"


COMMIT = _commit()
"""Taken as the code is imported, since a run is long."""


def save(name: str, results: dict[str, Any]) -> None:
    """Write benchmarks/<name>.json, with the date, the commit and the machine."""
    hardware = f"{CORES} cores of {platform.machine()} ({llvmlite.binding.get_host_cpu_name()}), {platform.system()}"
    heading = {"date": datetime.date.today().isoformat(), "commit": COMMIT, "hardware": hardware}
    text = json.dumps(heading | results, indent=1)
    Path(__file__).with_name(f"{name}.json").write_text(text + "\n", encoding="utf-8")
