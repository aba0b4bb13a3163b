"""Time to a relative root-mean-square error of 1e-4."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

import sdelib

from .peers import diffrax_
from .speed import fastest
from .workloads import Cubic, best_times, squared_norm, timed, warm_up

RTOL = 1e-4


def _reference(w: Cubic) -> tuple[float, str]:
    if w.d == 1:
        return sdelib.kolmogorov_expectation(w.sde(), squared_norm), "the Kolmogorov equation"
    if w == Cubic(10):
        return 4.2140341378e-4, "an independent Strang splitting in NumPy, extrapolated (error 3e-9)"
    value = sdelib.expectation(w.sde(), squared_norm, "gbm_tamed", method="mlqmc", rtol=RTOL / 5, rng=0).value
    return value, "gbm_tamed with mlqmc at a fifth of the tolerance"


def _ours(w: Cubic, scheme: str, method: str, rtol: float, seeds: int, reference: float) -> dict[str, float]:
    run = partial(sdelib.expectation, w.sde(), squared_norm, scheme, method=method, rtol=rtol)
    warm_up(partial(run, rng=0))
    seconds, results = zip(*(timed(partial(run, rng=seed)) for seed in range(1, seeds + 1)))
    errors = np.array([result.value / reference - 1 for result in results])
    return {"seconds": float(np.mean(seconds)), "rms": float(np.sqrt(np.mean(errors**2))), "seeds": seeds}


def compare(w: Cubic) -> dict[str, Any]:
    reference, source = _reference(w)
    paths = 2**17 // w.d
    sample = fastest(diffrax_(w, heun_until=1.0), paths)["sample"]
    values = (sample(paths) ** 2).sum(axis=1)
    if abs(values.mean() - reference) > 4.5 * values.std() / np.sqrt(len(values)) + 1e-3 * reference:
        raise RuntimeError(f"On {w.name}, diffrax's Heun gives {values.mean()}, but the reference is {reference}.")
    per_path = best_times(partial(sample, paths), rounds=3)[0] / len(values)
    row = {
        "workload": w.name,
        "reference": reference,
        "reference_source": source,
        "baseline_seconds": per_path * values.var() / (RTOL * reference) ** 2,
        "mlmc": _ours(w, "gbm_tamed", "mlmc", RTOL, 10, reference),
        "mlqmc": _ours(w, "gbm_strang", "mlqmc", RTOL, 40, reference),
        "target": 1000 if w.beta2 else 200,
    }
    if w.d == 1:
        row["mlqmc_tight"] = _ours(w, "gbm_strang", "mlqmc", RTOL / 100, 10, reference)
    print(row, flush=True)
    return row


def measure() -> list[dict[str, Any]]:
    return [compare(Cubic(d, beta2)) for beta2 in (0.0, 0.1) for d in (1, 10)]
