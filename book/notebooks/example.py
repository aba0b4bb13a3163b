"""An equation, a test function and a scheme for study.ipynb."""

from typing import Any

import numpy as np

import sdelib

# Duffing's oscillator, with friction and a random stiffness.
sde = sdelib.SDE(
    x0=[1.0, 0.0],
    A=[[0, 1], [-1, -1]],
    F=lambda x: [0, -(x[0] ** 3)],
    g=lambda x: [0, 0.5 * x[0]],
    noise="scalar",
)


def energy(x: np.ndarray) -> float:
    return x @ x / 2 + x[0] ** 4 / 4


def balanced(s: sdelib.Step, y: Any) -> Any:
    """Half of the linear flow, a step that tanh keeps bounded, and the other half."""
    y = s.propagate(y, 0.5)
    return s.propagate(y + np.tanh(s.F(y) * s.dt) + s.noise(y), 0.5)
