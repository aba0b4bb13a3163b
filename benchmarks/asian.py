"""An Asian call to a tolerance, against QMCPy with its principal components."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import partial
from importlib.metadata import version

import numpy as np

import sdelib

from .along import TRACKED
from .workloads import save, timed

SDE, PHI, TRUTH, _, AREA = TRACKED["Asian call"]
SEEDS = {1e-4: 40, 1e-5: 10}
GRIDS, LOOSER = (16, 32, 64, 128), (2, 4)
"""QMCPy's steps are chosen by hand. Its bound is cautious, so it is also tried with looser tolerances."""


def _ours(atol: float, seed: int) -> float:
    return float(sdelib.expectation(SDE, PHI, track=[AREA], method="mlqmc", atol=atol, rng=seed).value)


def _theirs(rule: str, steps: int, atol: float, seed: int) -> float:
    import qmcpy

    stopping, points = {
        "a digital net": (qmcpy.CubQMCNetG, qmcpy.DigitalNetB2),
        "a lattice": (qmcpy.CubQMCLatticeG, qmcpy.Lattice),
        "16 digital nets": (qmcpy.CubQMCRepStudentT, partial(qmcpy.DigitalNetB2, replications=16)),
    }[rule]
    terms = dict(volatility=0.5, start_price=2, strike_price=2, interest_rate=0.05, decomp_type="PCA")
    option = qmcpy.FinancialOption(points(steps, seed=seed), option="ASIAN", **terms)
    return float(stopping(option, abs_tol=atol).integrate()[0])


def _over_seeds(atol: float, *runs: Callable[[int], float]) -> list[dict[str, float]]:
    """The runs take turns. Errors are in tolerances."""
    results = np.array([[timed(partial(run, seed)) for run in runs] for seed in range(1, SEEDS[atol] + 1)])
    seconds, errors = results[..., 0].mean(axis=0), np.sqrt(((results[..., 1] - TRUTH) ** 2).mean(axis=0)) / atol
    return [{"seconds": float(t), "rms": float(error)} for t, error in zip(seconds, errors)]


def _best(rule: str, atol: float, factors: tuple[int, ...]) -> tuple[int, int]:
    """The steps and the factor on the tolerance that are quickest, of those whose error meets it."""
    trials = {(n, k): partial(_theirs, rule, n, k * atol) for n, k in itertools.product(GRIDS, factors)}
    by_speed = sorted(trials, key=lambda key: timed(partial(trials[key], 0))[0])
    return next(key for key in by_speed if _over_seeds(atol, trials[key])[0]["rms"] <= 1)


def main() -> None:
    rules = "a digital net", "a lattice", "16 digital nets"
    rule = min(rules, key=lambda rule: _over_seeds(1e-4, partial(_theirs, rule, 32, 1e-4))[0]["seconds"])
    for seed in range(3):  # Compiles.
        _ours(1e-5, seed)
    rows = []
    for atol, seeds in SEEDS.items():
        settings = _best(rule, atol, (1,)), _best(rule, atol, LOOSER)
        peers = (partial(_theirs, rule, steps, factor * atol) for steps, factor in settings)
        ours, *theirs = _over_seeds(atol, partial(_ours, atol), *peers)
        theirs = [found | {"steps": steps, "looser": factor} for found, (steps, factor) in zip(theirs, settings)]
        rows.append({"atol": atol, "seeds": seeds, "ours": ours, "theirs": theirs})
        print(rows[-1], flush=True)
    save("asian", {"version": version("qmcpy"), "rule": rule, "truth": TRUTH, "rows": rows})


if __name__ == "__main__":
    main()
