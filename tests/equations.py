"""Readers' own equations, each with a known mean."""

import numpy as np
from scipy.integrate import quad
from truth import GINZBURG_LANDAU, ginzburg_landau, heston_call, square

from sdelib import SDE

first = lambda x: x[0]


def timed(x0, **terms):
    return SDE(x0, time_dependent=True, **terms)


def boltzmann(U):
    """E X^2 under the density exp(-U)."""
    return quad(lambda x: x * x * np.exp(-U(x)), -9, 9)[0] / quad(lambda x: np.exp(-U(x)), -9, 9)[0]


def heston_noise(x):
    return np.sqrt(x[1]) * np.array([[x[0], 0], [-0.7 * 0.3, 0.51**0.5 * 0.3]])


kT, STIFFNESS, DRAG, MASS = 4.1e-21, 1e-6, 1e-8, 1e-15
PROBLEMS = {  # The equation, phi, its exact mean, and atol.
    "logistic growth to a million": (
        SDE(1e4, T=5, B=0.2, F=lambda x: x * (1 - x / 1e6)),
        lambda x: 1e6 / x[0],
        1 / 0.96 + (100 - 1 / 0.96) * np.exp(-4.8),
        5e-3,
    ),
    "mixed units": (
        SDE([1e-6, 1e9], B=0.1, F=lambda x: np.array([2e-6 - x[0], 3e9 - x[1]]), noise="diagonal"),
        lambda x: 1e6 * x[0] + 1e-9 * x[1],
        5 - 3 / np.e,
        1e-3,
    ),
    "optical trap in SI units": (
        SDE(
            [0, 0],
            T=0.1,
            F=lambda x: [x[1], -(STIFFNESS * x[0] + DRAG * x[1]) / MASS],
            g=lambda x: [0, (2 * kT * DRAG) ** 0.5 / MASS],
            noise="scalar",
        ),
        lambda x: (STIFFNESS * x[0] ** 2 + MASS * x[1] ** 2) / kT,
        2,
        0.01,
    ),
    "Kubo oscillator in mixed units": (
        SDE([1e9, 0], T=10, A=[[-0.005, 1e18], [-1e-18, -0.005]], B=[[0, 1e17], [-1e-19, 0]], noise="scalar"),
        lambda x: x[0] / 1e9,
        np.exp(-0.05) * np.cos(10),
        2e-3,
    ),
    "rate of a hundred million": (SDE(0.0, A=-1e8, g=lambda x: 2e8**0.5), square, 1, 0.005),
    "stiff forcing": (
        SDE([1, 0], A=np.diag([0, -1e4]), B=[0.1, 0], F=lambda x: [0, 1e4], noise="diagonal"),
        np.sum,
        2,
        0.003,
    ),
    "stiff, noise depends on the state": (
        SDE(0.0, A=-2000, g=lambda x: np.sqrt(1000 * (1 + x * x))),
        square,
        1 / 3,
        0.02,
    ),
    "stiff, with B": (SDE(1.0, A=-1000, B=20, F=lambda x: 1000), square, 1.25, 0.03),
    "stiff, B and g share their noise": (SDE(0.0, A=-1e7, B=0.5, g=lambda x: 2e7**0.5), square, 1, 0.01),
    "stiff and cubic F": (
        SDE(0.0, F=lambda x: -300 * (x + x**3), g=lambda x: 600**0.5),
        square,
        boltzmann(lambda x: x**2 / 2 + x**4 / 4),
        0.02,
    ),
    "a slow component averages a fast one": (
        SDE([0, 0], A=np.diag([0, -1e6]), F=lambda x: [np.cos(x[1]), 0], g=lambda x: [0, 2e6**0.5], noise="diagonal"),
        first,
        np.exp(-0.5),
        0.005,
    ),
    "periodic F": (
        timed(0.0, T=32, F=lambda t, x: np.sin(2 * np.pi * t) ** 2, g=lambda t, x: 0.01),
        first,
        16,
        0.01,
    ),
    "periodic g": (timed(0.0, T=64, g=lambda t, x: np.sin(2 * np.pi * t)), square, 32, 0.5),
    "a clock in the state": (
        SDE([0, 0], T=64, F=lambda x: [1, np.sin(8 * np.pi * x[0]) ** 2], B=[0, 0.01], noise="diagonal"),
        lambda x: x[1],
        32,
        0.1,
    ),
    "a dose over a minute of a day": (
        timed(0.0, T=24, A=-0.1, B=0.1, F=lambda t, x: 5000.0 if 7.3 <= t < 7.32 else 0.0),
        first,
        5e4 * (np.exp(-1.668) - np.exp(-1.67)),
        0.2,
    ),
    "Heston's model": (
        SDE(
            [100, 0.04], F=lambda x: [0.05 * x[0], 2 * (0.04 - x[1])], g=heston_noise, noise="general", bounds=(0, None)
        ),
        lambda x: np.exp(-0.05) * max(x[0] - 100, 0),
        heston_call(100, 100, 1, 0.05, 0.04, 2, 0.04, 0.3, -0.7),
        0.03,
    ),
    "Asian call": (  # Linetsky's value, Operations Research 52 (2004).
        SDE([2, 0], A=[[0.05, 0], [1, 0]], B=[0.5, 0], noise="diagonal"),
        lambda x: np.exp(-0.05) * max(x[1] - 2, 0),
        0.246416,
        1e-3,
    ),
    "Ginzburg-Landau": (ginzburg_landau(2), square, GINZBURG_LANDAU[2], 0.005),
}
