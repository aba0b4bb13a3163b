"""Readers' own equations, each with a known mean."""

import numpy as np
from truth import GINZBURG_LANDAU, ginzburg_landau, heston_call, square

from benchmarks.calibration import hard
from sdelib import SDE

first, timed, boltzmann = hard.first, hard.timed, hard.boltzmann


def heston_noise(x):
    return np.sqrt(x[1]) * np.array([[x[0], 0], [-0.7 * 0.3, 0.51**0.5 * 0.3]])


PROBLEMS = hard.PROBLEMS | {  # The equation, phi, its exact mean, and atol.
    "Heston's model": (
        SDE(
            [100, 0.04], F=lambda x: [0.05 * x[0], 2 * (0.04 - x[1])], g=heston_noise, noise="general", bounds=(0, None)
        ),
        lambda x: np.exp(-0.05) * max(x[0] - 100, 0),
        heston_call(100, 100, 1, 0.05, 0.04, 2, 0.04, 0.3, -0.7),
        0.03,
    ),
    "Ginzburg-Landau": (ginzburg_landau(2), square, GINZBURG_LANDAU[2], 0.005),
}
