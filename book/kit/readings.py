"""The cubic equation and the scheme under other readings of the paper."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

import sdelib


def printed_A(d: int) -> sdelib.SDE:
    """With A = 0.5 d^-2 tridiag(1, -2, 1), as the text has it."""
    sde = sdelib.cubic_sde(d)
    return replace(sde, A=sde.A / (d * (d + 1)) ** 2)


def printed_grid(d: int) -> sdelib.SDE:
    """The text's grid j/d has d - 1 points and the spacing 1/d, which makes it our equation with one fewer."""
    return sdelib.cubic_sde(d - 1)


def batch_tamed(batch: int) -> sdelib.Scheme:
    """GBM tamed by the spectral norm of `batch` equal paths, which is sqrt(batch) times one path's norm."""

    def step(s: sdelib.Step, y: Any) -> Any:
        F = s.F(y)
        return s.flow(y + F / (1 + s.dt * batch**0.5 * np.linalg.norm(F)) * s.dt)

    return sdelib.Scheme(step, name=f"batch of {batch}")
