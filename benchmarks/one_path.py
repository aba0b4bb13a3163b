"""One long path, against the loop that a NumPy user would write."""

from __future__ import annotations

import functools
import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import sdelib

from .workloads import best_times, timed

Drift = Callable[[np.ndarray], np.ndarray]


def _models(rng: np.random.Generator) -> Iterator[tuple[str, int, int, Drift]]:
    """A name, d, the number of steps, and F."""

    def kuramoto(frequencies: np.ndarray, x: np.ndarray) -> np.ndarray:
        return frequencies + 2 * np.sin(x - x[:, None]).mean(axis=1)

    def network(weights: np.ndarray, x: np.ndarray) -> np.ndarray:
        return weights @ np.tanh(x) - x

    for d, steps in ((100, 10_000), (1000, 200)):
        yield "Kuramoto, all pairs", d, steps, functools.partial(kuramoto, rng.normal(size=d))
    for d, steps in ((100, 50_000), (1000, 5000)):
        yield "neurons, dense weights", d, steps, functools.partial(network, rng.normal(size=(d, d)) / d**0.5)
    yield "Lorenz 96", 40, 20_000, lambda x: (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8
    yield "running sum", 5000, 5000, lambda x: -np.cumsum(x) / x.size


def _loop(F: Drift, x0: np.ndarray, steps: int) -> np.ndarray:
    x, generator = x0.copy(), np.random.Generator(np.random.SFC64(1))
    for _ in range(steps):
        x += F(x) / steps + 0.3 / steps**0.5 * generator.standard_normal(x.size)
    return x


def measure() -> list[dict[str, Any]]:
    rng, rows = np.random.default_rng(0), []
    for name, d, steps, F in _models(rng):
        sde = sdelib.SDE(rng.normal(size=d), F=F, g=lambda x: 0.3, noise="diagonal")
        ours = functools.partial(sdelib.solve, sde, "euler", steps=steps, rng=1)
        first = timed(ours)[0]
        theirs, again = best_times(functools.partial(_loop, F, sde.x0, steps), ours, rounds=5)
        tracemalloc.start()
        ours()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append(dict(model=name, d=d, steps=steps, numpy=theirs, first=first, again=again, megabytes=peak / 1e6))
        print(rows[-1], flush=True)
    return rows
