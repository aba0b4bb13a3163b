"""What the default scheme and its checks cost on the paper's equation, and how right they are on others."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

import sdelib
from sdelib import SDE
from sdelib._safeguards.verification import Finding, Verification

from .workloads import STEPS, best_times, save, squared_norm, timed

SEEDS = 200
_DECAY = np.exp(-1.6)

PROBLEMS: dict[str, tuple[SDE, Callable[..., Any], float, float]] = {
    "Units: logistic growth to a million": (
        SDE(x0=1e4, T=5, B=0.2, F=lambda x: x * (1 - x / 1e6)),
        lambda x: 1e6 / x[0],  # Its mean obeys a linear equation.
        1 / 0.96 + (100 - 1 / 0.96) * np.exp(-4.8),
        5e-3,
    ),
    "Stiffness: a fast component, additive noise": (
        SDE(x0=[1, 0], A=np.diag([-1.0, -1000]), g=lambda x: np.array([0.1, 2000**0.5]), noise="diagonal"),
        squared_norm,
        1 + np.exp(-2) + 0.005 * (1 - np.exp(-2)),
        0.01,
    ),
    "Stiffness: noise that depends on the state": (
        SDE(x0=0.0, A=-2000.0, g=lambda x: np.sqrt(1000 * (1 + x * x))),
        squared_norm,
        1 / 3,
        0.02,
    ),
    "Grids: a periodic forcing": (
        SDE(x0=1.0, T=32, A=-0.05, B=0.01, F=lambda t, x: np.sin(2 * np.pi * t) ** 2, time_dependent=True),
        np.sum,
        _DECAY + (1 - _DECAY) * (10 - 0.025 / (0.05**2 + 16 * np.pi**2)),
        0.01,
    ),
    "Boundaries: a square-root process": (
        SDE(x0=0.04, F=lambda x: 2 * (0.05 - x), g=lambda x: 0.4 * np.sqrt(x), bounds=(0, None)),
        np.sum,
        0.05 - 0.01 * np.exp(-2),
        2e-4,
    ),
}
"""The equation, phi, its exact mean, and atol."""


def over_seeds(
    what: str, sde: SDE, phi: Callable[..., Any], exact: float, atol: float, **options: Any
) -> dict[str, Any]:
    """The root-mean-square error of `expectation`, in tolerances."""
    with warnings.catch_warnings(action="ignore", category=sdelib.SdelibWarning):
        runs = [timed(partial(sdelib.expectation, sde, phi, atol=atol, rng=seed, **options)) for seed in range(SEEDS)]
    row = {
        "what": what,
        "seeds": SEEDS,
        "rms": float(np.sqrt(np.mean([(result.value - exact) ** 2 for _, result in runs])) / atol),
        "warned": sum(bool(result.notes) for _, result in runs),
        "seconds": float(np.median([seconds for seconds, _ in runs])),
    }
    print(row, flush=True)
    return row


def _unchecked(run: Callable[[], Any]) -> Any:
    with mock.patch.object(Verification, "examine", lambda *arguments: Finding()):
        return run()


def _time_in_check(run: Callable[[], Any]) -> tuple[float, float]:
    """Seconds inside the check, and outside it."""
    examine, inside = Verification.examine, []

    def clocked(*arguments: Any) -> Any:
        seconds, finding = timed(partial(examine, *arguments))
        inside.append(seconds)
        return finding

    with mock.patch.object(Verification, "examine", clocked):
        total = timed(run)[0]
    return sum(inside), total - sum(inside)


def _costs(d: int) -> list[dict[str, Any]]:
    rows, sde = [], sdelib.cubic_sde(d, beta2=0.1)

    def report(what: str, seconds: float, value: float, target: str) -> None:
        rows.append({"what": f"d = {d}: {what}", "seconds": seconds, "value": value, "target": target})
        print(rows[-1], flush=True)

    solve = partial(sdelib.solve, steps=STEPS, rng=1)
    solve(sde, paths=32)
    paths = 2**17 // d
    for _ in range(2):  # Towards a run of one second.
        paths = int(paths / best_times(partial(solve, sde, paths=paths), rounds=2)[0])
    (run,) = best_times(partial(solve, sde, paths=paths), rounds=2)
    # A new parameter value needs a new check, and no new machine code. The check is skipped if no one would hear of it.
    fresh = (sdelib.cubic_sde(d, 0.1 + k / 1000, 0.1) for k in range(1, 100))
    quietly = warnings.catch_warnings(action="ignore", category=sdelib.AccuracyWarning)
    checked = best_times(lambda: solve(next(fresh), paths=32))[0]
    with quietly:
        unchecked = best_times(lambda: solve(next(fresh), paths=32))[0]
        report("solve's check, added time", run, (checked - unchecked) / run, "≤ 0.2")
        etd, tamed = best_times(*(partial(solve, sde, name, paths=paths // 4) for name in (None, "gbm_tamed")))
        report("a step of `gbm_etd` against one of `gbm_tamed`, time", etd, etd / tamed, "≤ 1.6")

    for rtol in (1e-3, 1e-4):
        default = partial(sdelib.expectation, sde, squared_norm, rtol=rtol, rng=1)
        paper = partial(default, scheme="gbm_tamed")
        ours, theirs = best_times(default, partial(_unchecked, paper), rounds=2 if rtol < 1e-3 else 4)
        report(f"rtol = {rtol:g}, default against unchecked `gbm_tamed`, time", ours, ours / theirs, "≤ 1")

    for name, rtol in (("gbm_etd", 5e-5 if d < 100 else 2e-4), ("gbm_tamed", 1e-4 if d < 100 else 1e-3)):
        estimate = partial(sdelib.expectation, sde, squared_norm, name, rtol=rtol, rng=1)
        inside, outside = np.min([_time_in_check(estimate) for _ in range(3)], axis=0).tolist()
        report(f"`{name}`, the check's added time", outside, inside / outside, "≤ 0.2")
    return rows


def main() -> None:
    costs = [row for d in (1, 10, 100) for row in _costs(d)]
    save("defaults", {"costs": costs, "errors": [over_seeds(what, *problem) for what, problem in PROBLEMS.items()]})


if __name__ == "__main__":
    main()
