"""Answers and timings that owe nothing to sdelib, to hold its results against."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
import scipy.optimize

import sdelib

CUBIC_MEANS = {4: 2.456849663e-4, 10: 4.214034138e-4}
"""E |X(1)|^2 with linear diagonal noise, to 3e-9, from a separate NumPy program: a Strang splitting with
Richardson extrapolation and scrambled Sobol points. tests/data/cubic_means.json has all its values."""


def timed(run: Callable[..., Any], *args: Any, **options: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    result = run(*args, **options)
    return time.perf_counter() - start, result


def best_time(run: Callable[..., Any], *args: Any) -> float:
    """The least seconds of three calls."""
    return min(timed(run, *args)[0] for _ in range(3))


def step_times(
    solve: Callable[..., sdelib.Solution], schemes: list[str], rounds: int = 3, turns: int = 1
) -> dict[str, np.ndarray]:
    """Nanoseconds per path-step in each round: the best of its turns. One worker gives steadier times than several."""
    for name in schemes:
        solve(name, workers=1)  # It compiles, before the clock starts.
    runs = [timed(solve, name, workers=1) for _ in range(rounds * turns) for name in schemes]
    times = np.reshape([1e9 * seconds / paths.cost for seconds, paths in runs], (rounds, turns, -1))
    return dict(zip(schemes, times.min(axis=1).T))


def time_ratio(above: Any, below: Any) -> tuple[float, float]:
    """The mean ratio of two times over the rounds, and its standard deviation from one round to the next.

    The rounds share a process and a machine, so the standard error of their mean would promise too much of another run.
    """
    ratios = np.ravel(np.divide(above, below))
    return float(ratios.mean()), float(ratios.std(ddof=1)) if ratios.size > 1 else 0.0


def implicit_by_fsolve(sde: sdelib.SDE, dW: np.ndarray) -> np.ndarray:
    """Implicit Euler with `scipy.optimize.fsolve` for each path and step, on linear diagonal noise."""
    dt, F = sde.T / dW.shape[1], sde.F or np.zeros_like

    def one_path(increments: np.ndarray) -> np.ndarray:
        y = sde.x0
        for w in increments:
            y = scipy.optimize.fsolve(lambda z, b: z - dt * (sde.A @ z + F(z)) - b, y, y + sde.B * y * w)
        return y

    return np.array([one_path(w) for w in dW])


def batch_tamed_gbm(sde: sdelib.SDE, dW: np.ndarray, batch: int) -> np.ndarray:
    """`gbm_tamed` on linear diagonal noise, but each batch of paths is tamed by the spectral norm of all its F."""
    paths, steps, d = dW.shape
    dt, F = sde.T / steps, sde.F or np.zeros_like
    flow, y = scipy.linalg.expm(sde.A * dt).T, np.tile(sde.x0, (paths, 1))
    for k in range(steps):
        f = np.reshape(F(y), (-1, batch, d))
        gram = f @ f.swapaxes(1, 2) if batch < d else f.swapaxes(1, 2) @ f
        tamed = f / (1 + dt * np.sqrt(np.linalg.eigvalsh(gram)[:, -1, None, None]))
        y = (np.exp(sde.B * dW[:, k] - sde.B**2 * dt / 2) * (y + dt * tamed.reshape(paths, d))) @ flow
    return y


def strang_second_moment(sde: sdelib.SDE, steps: int) -> float:
    """E |Y|^2 of `gbm_strang` without F and g, for diagonal noise with a number B. It needs no sampling."""
    half = scipy.linalg.expm(sde.A * (sde.T / steps / 2))
    moment, whole = np.outer(half @ sde.x0, half @ sde.x0), half @ half
    for flow in [whole] * (steps - 1) + [half]:
        moment[np.diag_indices(sde.d)] *= np.exp(sde.B**2 * sde.T / steps)
        moment = flow @ moment @ flow.T
    return moment.trace()
