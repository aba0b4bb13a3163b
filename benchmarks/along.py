"""Quantities along the path: how soon and how right. And what twenty times cost beside one."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import sdelib
from sdelib import SDE

from .defaults import over_seeds
from .workloads import best_times, save, squared_norm, timed

LOOSER = 5
_STOCK, _DISCOUNT = SDE(x0=100, A=0.05, B=0.2), np.exp(-0.05)

TRACKED: dict[str, tuple[SDE, Callable[..., Any], float, float, sdelib.Tracked]] = {
    "Lookback call": (_STOCK, lambda x, low: _DISCOUNT * (x[0] - low), 17.216802, 0.01, sdelib.minimum(np.sum)),
    "Down-and-out call": (
        _STOCK,
        lambda x, tau: _DISCOUNT * max(x[0] - 100, 0) * (tau == 1),
        9.949270,
        0.01,
        sdelib.exit_time(lambda x: x - 85),
    ),
    "Asian call": (
        SDE(x0=2, A=0.05, B=0.5),
        lambda x, area: _DISCOUNT * max(area - 2, 0),
        0.2464156905,  # V. Linetsky, Operations Research 52 (2004).
        2e-4,
        sdelib.integral(np.sum),
    ),
    "Exit from a cube": (
        SDE(x0=np.zeros(3), g=lambda x: 1.0, noise="diagonal"),
        lambda x, tau: tau,
        0.435930,
        1e-3,
        sdelib.exit_time(lambda x: [1 - x, 1 + x]),
    ),
}
"""The equation, phi, its exact mean, atol, and what is tracked."""

CURVES: dict[str, tuple[SDE, Callable[..., Any]]] = {
    "The paper's equation, d = 1": (sdelib.cubic_sde(1, beta2=0.1), squared_norm),
    "The paper's equation, d = 10": (sdelib.cubic_sde(10, beta2=0.1), squared_norm),
    "Double well": (SDE(x0=-1.0, T=5, F=lambda x: x - x**3, g=lambda x: 0.7), squared_norm),
    "Logistic growth": (SDE(x0=10.0, T=10, B=0.3, F=lambda x: x * (1 - x / 100)), np.sum),
    "Call on a stock": (_STOCK, lambda x: max(x[0] - 100, 0)),
}


def _tracked(
    what: str, sde: SDE, phi: Callable[..., Any], exact: float, atol: float, quantity: sdelib.Tracked
) -> dict[str, Any]:
    run = partial(sdelib.expectation, sde, phi, track=[quantity], atol=atol)
    (first, result), (again, _) = timed(partial(run, rng=1)), timed(partial(run, rng=1))
    seeds = {
        method: over_seeds(what, sde, phi, exact, LOOSER * atol, track=[quantity], method=method)
        for method in ("mlmc", "mlqmc")
    }
    return dict(what=what, exact=exact, atol=atol, value=result.value, first=first, again=again) | seeds


def _curve(what: str, sde: SDE, phi: Callable[..., Any], rtol: float) -> dict[str, Any]:
    """The hardest time is the one that takes the most path-steps alone, in the mean over a few seeds."""

    def cost(times: Any) -> float:
        return float(
            np.mean([sdelib.expectation(sde, phi, times=times, rtol=rtol, rng=seed).cost for seed in range(5)])
        )

    times = np.linspace(0, sde.T, 21)[1:]
    most, hardest = max((cost([t]), t) for t in times)
    whole, alone = best_times(lambda: cost(times), lambda: cost([hardest]))
    row = dict(what=what, rtol=rtol, seconds=whole / 5, time=whole / alone, cost=cost(times) / most)
    print(row, flush=True)
    return row


def main() -> None:
    sdelib.expectation(_STOCK, np.sum)  # The kernels that all equations share are compiled once, and kept on disk.
    tracked = [_tracked(what, *problem) for what, problem in TRACKED.items()]
    curves = [_curve(what, *problem, rtol) for what, problem in CURVES.items() for rtol in (1e-2, 1e-3)]
    save("along", {"looser": LOOSER, "tracked": tracked, "curves": curves})


if __name__ == "__main__":
    main()
