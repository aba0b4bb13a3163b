"""What the estimators and the schemes cost."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.optimize

import sdelib

from .curves import errors_expected, squared_norm

ROWS = {
    "MLMCL0": ("mlmcl0", "gbm_tamed"),
    "MLMC": ("mlmc", "gbm_tamed"),
    "Trad GBM": ("trad", "gbm_tamed"),
    "Trad Tamed": ("trad", "semi_tamed_euler"),
}
PAPER = {
    "MLMCL0": {1: (18.51, 9.25), 4: (180.87, 9.89), 10: (303.31, 0.47)},
    "MLMC": {1: (15.51, 0.08), 4: (177.92, 0.41), 10: (304.07, 0.39)},
    "Trad GBM": {1: (15.30, 13.82), 4: (141.57, 0.29), 10: (247.92, 0.05)},
    "Trad Tamed": {1: (13.82, 0.02), 4: (81.10, 0.23), 10: (151.65, 0.21)},
}
"""Table 1 of Erdoğan and Lord: seconds, and their deviation."""


def timed(run: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = run()
    return time.perf_counter() - start, result


def estimator_costs(sde: sdelib.SDE, rtol: float, repeats: int, rng: Any, **options: Any) -> tuple[dict, dict]:
    """For each row of the table: mean path-steps, and the seconds' mean and deviation."""
    atol = rtol * sdelib.expectation(sde, squared_norm, "gbm_strang", rng=rng).value
    costs, seconds = {}, {}
    for row, (estimator, scheme) in ROWS.items():
        run = partial(
            sdelib.weak_error, sde, squared_norm, scheme, estimator=estimator, reference="semi_tamed_euler", **options
        )
        run(rtol=1e9, pilot=2, rng=0)  # Compiles.
        times, curves = zip(*(timed(partial(run, atol=atol, pilot=64, rng=rng)) for _ in range(repeats)))
        costs[row] = np.mean([curve.cost for curve in curves])
        seconds[row] = np.mean(times), np.std(times, ddof=1) if repeats > 1 else np.nan
    return costs, seconds


def step_times(sde: sdelib.SDE, schemes: list[str], steps: int, work: float = 2e7) -> dict[str, float]:
    """Nanoseconds per path-step on all cores: the best of five turns each."""
    paths = max(64, int(work / steps / sde.d))
    runs = [partial(sdelib.solve, sde, scheme, steps=steps, paths=paths, rng=0) for scheme in schemes]
    best = np.min([[timed(run)[0] for run in runs] for _ in range(5)], axis=0)
    return dict(zip(schemes, best * 1e9 / (paths * steps)))


def root_finder(sde: sdelib.SDE, steps: int, paths: int, rng: np.random.Generator) -> tuple[float, float]:
    """Implicit Euler with `scipy.optimize.fsolve` for each path and step, on linear diagonal noise.

    Returns the nanoseconds per path-step, and the largest relative gap to sdelib's Newton solver.
    """
    dt, F = sde.T / steps, sde.F or np.zeros_like
    dW = rng.normal(scale=dt**0.5, size=(paths, steps, sde.m))

    def one_path(increments: np.ndarray) -> np.ndarray:
        y = sde.x0
        for w in increments:
            y = scipy.optimize.fsolve(lambda z, b: z - dt * (sde.A @ z + F(z)) - b, y, y + sde.B * y * w)
        return y

    seconds, final = timed(lambda: np.array([one_path(w) for w in dW]))
    with errors_expected():
        ours = sdelib.solve(sde, "implicit_euler", dW=dW).final
    return seconds * 1e9 / (paths * steps), abs(final / ours - 1).max()
