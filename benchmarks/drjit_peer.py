"""Dr.Jit's LLVM back end in float64: one symbolic loop over the steps, with each component in a variable of its own.

Its variants differ in how they make normal numbers. PCG32 with Box and Muller's method uses 32 bits for each, as
sdelib does outside the tails.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import drjit as dr
import numpy as np
from drjit.llvm import PCG32, Float64, Philox4x32, UInt32, UInt64

from .workloads import CORES, GRID, STEPS, TABLE, Cubic, Oscillator, Sampler, Workload


class _Arrays:
    """What the scalar workloads ask of `xp`."""

    cos, tanh, abs = staticmethod(dr.cos), staticmethod(dr.tanh), staticmethod(dr.abs)

    def __init__(self) -> None:
        self.values, self.slopes = Float64(TABLE), Float64(np.diff(TABLE, append=TABLE[-1]))

    def interp(self, x: Any, *table: np.ndarray) -> Any:
        """The grid is even, so no search is needed."""
        step = float(GRID[1] - GRID[0])
        place = dr.clip(dr.fma(x, 1 / step, -float(GRID[0]) / step), 0, len(GRID) - 1)
        cell = UInt32(place)
        slope, value = (dr.gather(Float64, column, cell) for column in (self.slopes, self.values))
        return dr.fma(slope, place - Float64(cell), value)


def _euler(w: Workload, xp: _Arrays, x: list[Any], dW: list[Any]) -> list[Any]:
    dt = w.T / STEPS
    if isinstance(w, Oscillator):
        force = (x[0] + x[1]) * dr.fma(-x[0], x[0], 1)
        return [dr.fma(x[1], dt, x[0]), dr.fma(0.5 * x[0], dW[0], dr.fma(force, dt, x[1]))]
    if isinstance(w, Cubic):
        c = 0.5 * (w.d + 1) ** 2
        drift = [y * dr.fma(-y, y, 1 - 2 * c) for y in x]
        for i in range(w.d if w.d > 1 else 0):
            near = x[max(i - 1, 0) : i] + x[i + 1 : i + 2]
            drift[i] = dr.fma(sum(near[1:], near[0]), c, drift[i])
    else:
        drift = [w.drift(xp, x[0])]
    return [dr.fma(w.diffusion(xp, y), z, dr.fma(f, dt, y)) for y, f, z in zip(x, drift, dW)]


def _box_muller(pcg: Any, philox: Callable[[], Any], root: float) -> list[Any]:
    cell, angle = (Float64(pcg.next_uint32()) for _ in range(2))
    radius = dr.sqrt(dr.log(dr.fma(cell, 2.0**-32, 2.0**-33)) * (-2 * root**2))
    return [radius * part for part in dr.sincos(angle * (2 * math.pi * 2.0**-32))]


_NORMAL_PAIRS: dict[str, Callable[..., list[Any]]] = {
    "PCG32, Box–Muller": _box_muller,
    "PCG32, its own normals": lambda pcg, philox, root: [root * pcg.next_float64_normal() for _ in range(2)],
    "Philox, its own normals": lambda pcg, philox, root: list(root * philox().next_float64x2_normal()),
}


def variants(w: Workload) -> Iterator[tuple[str, Sampler]]:
    if not dr.has_backend(dr.JitBackend.LLVM):
        raise RuntimeError("Dr.Jit finds no LLVM. Install one, such as Debian's libllvm19, or set DRJIT_LIBLLVM_PATH.")
    dr.set_thread_count(CORES)
    xp, root, at_once = _Arrays(), math.sqrt(w.T / STEPS), 1 + w.m % 2

    def sample(pair: Callable[..., list[Any]], paths: int) -> np.ndarray:
        def body(step: Any, pcg: Any, x: list[Any]) -> tuple[Any, ...]:
            streams = (
                functools.partial(Philox4x32, UInt64(1), number, step, UInt32(k)) for k in range(at_once * w.m // 2)
            )
            dW = [z for philox in streams for z in pair(pcg, philox, root)]
            for k in range(at_once):
                x = _euler(w, xp, x, dW[k * w.m : (k + 1) * w.m])
            return step + at_once, pcg, x

        number, start = dr.arange(UInt32, paths), [dr.full(Float64, float(y), paths) for y in w.x0]
        state = UInt32(0), PCG32(paths), start
        *_, final = dr.while_loop(state, lambda step, *_: step < STEPS, body, mode="symbolic")
        dr.eval(final)
        return np.array([y.numpy() for y in final]).T

    for name, pair in _NORMAL_PAIRS.items():
        yield name, functools.partial(sample, pair)
