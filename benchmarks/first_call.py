"""What a reader waits for: whole processes, from an empty store and from a filled one. And uneven times."""

from __future__ import annotations

import os
import re
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import sdelib

from .workloads import save, squared_norm, timed

ROOT, ROUNDS = Path(__file__).parents[1], 3

_OSCILLATOR = """
import numpy as np, sdelib
F, g = lambda x: [x[1], -np.sin(x[0]) - 0.5 * x[1]], lambda x: [0, 0.3 * np.sqrt(1 + x[0] ** 2)]
sde, energy = sdelib.SDE([1.0, 0.0], T=2, F=F, g=g, noise="scalar"), lambda x: x[1] ** 2 / 2 + 1 - np.cos(x[0])
print(sdelib.solve(sde, steps=200, paths=1000, rng=1))
print(sdelib.expectation(sde, energy, rng=1))
print(sdelib.expectation(sde, energy, times=[0.3, 0.5, 1.2, 2], rng=1))
print(sdelib.expectation(sde, lambda x, top: top, track=[sdelib.maximum(energy)], rng=1))
print(sdelib.weak_error(sde, energy, "euler", steps=[16, 32, 64], rng=1))
"""
SCRIPTS = {
    "The README's example": re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)[0],
    "A pendulum: five calls": _OSCILLATOR,
}


def waits(script: str, other: str, tree: Path = ROOT) -> list[float]:
    """Seconds for a `script` with an empty store, again, and with a store that only the `other` script has filled."""

    def run(program: str, store: str) -> float:
        folders = dict.fromkeys(("SDELIB_CACHE", "NUMBA_CACHE_DIR"), store) | {"PYTHONPATH": str(tree)}
        options: Any = dict(cwd=tree, env=os.environ | folders | {"MPLBACKEND": "agg"}, stdout=subprocess.DEVNULL)
        return timed(partial(subprocess.run, [sys.executable, "-c", program], check=True, **options))[0]

    with tempfile.TemporaryDirectory() as own, tempfile.TemporaryDirectory() as others:
        run(other, others)
        return [run(script, own), run(script, own), run(script, others)]


def _uneven(d: int) -> dict[str, Any]:
    """Each call has other parameters, so that it makes its steps anew."""
    grids = np.linspace(0, 1, 51)[1:], np.sort(np.random.default_rng(0).random(50))
    fresh = (sdelib.cubic_sde(d, 0.1 + k / 1000, 0.1) for k in range(100))

    def first_and_again(times: np.ndarray) -> list[float]:
        run = partial(sdelib.expectation, next(fresh), squared_norm, times=times, rng=1)
        return [timed(run)[0], timed(run)[0]]

    even, uneven = np.min([[first_and_again(times) for times in grids] for _ in range(ROUNDS)], axis=0).tolist()
    return {"d": d, "even": even, "uneven": uneven}


def main() -> None:
    scripts = []
    for (what, script), other in zip(SCRIPTS.items(), reversed(SCRIPTS.values())):
        seconds = np.min([waits(script, other) for _ in range(ROUNDS)], axis=0).tolist()
        scripts.append({"what": what} | dict(zip(("cold", "warm", "new_equation"), seconds)))
        print(scripts[-1], flush=True)
    save("first_call", {"rounds": ROUNDS, "scripts": scripts, "times": [_uneven(d) for d in (1, 10, 50, 100)]})


if __name__ == "__main__":
    main()
