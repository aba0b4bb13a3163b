"""Time per step, against the peers."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np

import sdelib

from .peers import PEERS
from .workloads import CORES, SCALARS, STEPS, Cubic, Oscillator, Sampler, Workload, best_times, timed

_WORK, _WORK_OF_THE_QUICK = 2**17, 2**19
"""Paths times components in a timed run. The quick get more, so that all runs last a tenth of a second or longer."""


def fastest(variants: Iterable[tuple[str, Sampler]], paths: int) -> dict[str, Any]:
    """The first call of each variant compiles it, and the next ones choose among them."""
    trials = []
    for variant, sample in variants:
        first = timed(run := functools.partial(sample, paths // 2))[0]
        seconds, final = timed(run)
        if seconds < 0.5:  # One short run is too noisy to choose by.
            seconds = min(seconds, *best_times(run, rounds=3))
        trial = {
            "variant": variant,
            "sample": sample,
            "final": final,
            "compile_seconds": max(0, first - seconds),
        }
        trials.append((seconds / len(final), trial))
    return min(trials, key=lambda pair: pair[0])[1]


def compare(w: Workload) -> dict[str, Any]:
    def ours(sde: sdelib.SDE, scheme: str) -> list[tuple[str, Sampler]]:
        return [("solve", lambda paths: sdelib.solve(sde, scheme, steps=STEPS, paths=paths, rng=1).final)]

    variants = {name: ours(w.sde(), name) for name in ("euler", "gbm_tamed")}
    if isinstance(w, Cubic) and w.T < 1:
        variants["gbm_tamed, T = 1"] = ours(w.sde(T=1.0), "gbm_tamed")
    sizes = dict.fromkeys([*variants, *PEERS], _WORK // w.d) | {"sdeint": 100}
    sizes |= dict.fromkeys([*variants, "Dr.Jit"], _WORK_OF_THE_QUICK // w.d)
    entries = {name: fastest(variants.get(name) or PEERS[name](w), paths) for name, paths in sizes.items()}

    values = {name: (entry.pop("final") ** 2).sum(axis=1) for name, entry in entries.items()}
    for name in PEERS:
        gap = values[name].mean() - values["euler"].mean()
        z = gap / np.sqrt(sum(values[k].var(ddof=1) / len(values[k]) for k in (name, "euler")))
        if not abs(z) < 4.5:
            raise RuntimeError(f"On {w.name}, {name} and sdelib disagree on the mean by {z:.1f} standard errors.")
        entries[name]["z"] = z

    runs = [functools.partial(entry.pop("sample"), sizes[name]) for name, entry in entries.items()]
    for (name, entry), run, seconds in zip(entries.items(), runs, best_times(*runs, rounds=7)):
        entry["ns"] = 1e9 * seconds / (len(run()) * STEPS * w.d) / (CORES if name == "sdeint" else 1)
    rival = min(PEERS, key=lambda name: entries[name]["ns"])
    ratios = {name: entries[rival]["ns"] / entries[name]["ns"] for name in variants}
    print(w.name, {name: round(entry["ns"], 2) for name, entry in entries.items()}, ratios, flush=True)
    return {"workload": w.name, "T": w.T, "entries": entries, "fastest_peer": rival, "ratios": ratios}


def measure() -> list[dict[str, Any]]:
    cubics = [Cubic(d, beta2) for beta2 in (0.0, 0.1) for d in (1, 10, 100)]
    return [*map(compare, cubics), compare(Oscillator()), *map(compare, SCALARS)]
