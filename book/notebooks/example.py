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
    """Euler's step, with tanh to bound the drift's move and the noise's."""
    return y + np.tanh((s.A(y) + s.F(y)) * s.dt) + np.tanh(s.noise(y))
