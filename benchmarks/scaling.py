"""sdelib against itself: workers, sizes, memory and an estimator's overhead."""

from __future__ import annotations

import tracemalloc
from functools import partial
from typing import Any

import sdelib

from .workloads import STEPS, Cubic, best_times, squared_norm


def _extra_memory(run: Any) -> int:
    """Peak bytes beyond what is returned. The kernels work in NumPy's arrays, which tracemalloc sees."""
    tracemalloc.start()
    result = run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak - result.final.nbytes - result.diverged.nbytes


def measure() -> list[dict[str, Any]]:
    rows = []

    def report(what: str, value: float, target: str) -> None:
        print(what, round(value, 3), target, flush=True)
        rows.append({"what": what, "value": value, "target": target})

    for d in (1, 10, 100):
        sde, paths = Cubic(d).sde(), 2**19 // d // 64 * 64
        solve = partial(sdelib.solve, sde, steps=STEPS, paths=paths, rng=1)
        ladder = [STEPS // 2, STEPS]
        estimate = partial(sdelib.diagnose, sde, squared_norm, steps=ladder, paths=paths // 2, rng=1)
        one, two, estimator = best_times(
            partial(solve, workers=1), partial(solve, workers=2), partial(estimate, workers=2)
        )
        report(f"d = {d}: two workers against one, speed", one / two, "≥ 1.7")
        report(f"d = {d}: an estimator against solve, time", estimator / two, "≤ 1.3")

    solve = partial(sdelib.solve, Cubic(10).sde(), steps=STEPS, paths=40_000, rng=1)
    larger = {"paths": partial(solve, paths=400_000), "steps": partial(solve, steps=10 * STEPS)}
    base, *times = best_times(solve, *larger.values(), rounds=3)
    for (name, run), seconds in zip(larger.items(), times):
        report(f"10× the {name}, time", seconds / base, "≤ 11")
        report(f"10× the {name}, memory beyond the result", _extra_memory(run) / _extra_memory(solve), "≈ 1")

    for scheme in ("euler", "semi_tamed_euler", "tamed_euler"):
        cases = (Cubic(100).sde(), 6400), (Cubic(1000).sde(), 640), (Cubic(1000).sde(sparse=True), 640)
        base, *times = best_times(
            *(partial(sdelib.solve, sde, scheme, steps=STEPS, paths=n, rng=1) for sde, n in cases)
        )
        for kind, seconds in zip(("dense", "sparse"), times):
            report(f"{scheme}, {kind} A: d = 1,000 against d = 100, time per component", seconds / base, "≤ 2")
    return rows
