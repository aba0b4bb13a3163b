"""Equations with walls, drawn at random: paths that stop, paths that reflect, and roots or poles at a bound."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import stats

from sdelib import SDE, exit_time

from .equations import Equation, draw_frame, log_uniform
from .laws import WALLED, Function, Law, between_walls

AWAY_FROM_WALLS = ("mean", "square", "cosine", "call", "rare digital", "rare call")
"""A quantile can lie within 1e-20 of a root, and no one asks for the chance of exceeding that."""


def _between(rng: np.random.Generator, name: str, absorbing: tuple[bool, bool]) -> Equation:
    """A washboard with a spring on [-1, 1]. Half of them have a second component, correlated and reflected."""
    sigma, wave = log_uniform(rng, 0.5, 6 if any(absorbing) else 3), rng.uniform(0, 0.5) * (rng.random() < 0.6)
    tilt, k, spring = sigma**2 * rng.normal(), sigma**2 * rng.uniform(0, 1), sigma**2 * rng.uniform(-1, 2)
    drift: Function = lambda u: tilt + k * np.sin(3 * u) - spring * u
    noise: Function = lambda u: sigma * (1 + wave * np.sin(2 * u))
    start, ((unit,), (origin,), T), rho = rng.integers(50, 1950), draw_frame(rng, 1), rng.uniform(-0.9, 0.9)
    low, high, x0 = unit * (origin + np.array([-1, 1, WALLED[start]]))
    place: Function = lambda x: x[0] / unit - origin
    F, g = (lambda x: unit / T * drift(place(x))), (lambda x: unit / T**0.5 * noise(place(x)))
    bounds = [None if absorbs else wall for absorbs, wall in zip(absorbing, (low, high))]
    sde = SDE(x0, T=T, F=F, g=g, bounds=bounds, reflect=not all(absorbing))
    if rng.random() < 0.5:
        both: dict[str, Any] = {"F": lambda x: [F(x), 0], "g": lambda x: [g(x), T**-0.5], "noise": "diagonal"}
        box = [bounds[0], 0], [bounds[1], None]
        sde = SDE([x0, 0.1], T=T, correlation=[[1, rho], [rho, 1]], bounds=box, reflect=True, **both)
    law = between_walls(drift, noise, int(start), absorbing)
    if not any(absorbing):
        return Equation(name, sde, place, law, 0)
    distances = lambda x: [gap for gap, absorbs in zip((x[0] - low, high - x[0]), absorbing) if absorbs]
    u: Any = lambda x, tau: place(x) * (2 - tau / T)
    return Equation(name, sde, u, law, 0, track=(exit_time(distances, stop=True),))


def stopped(rng: np.random.Generator) -> Equation:
    both = bool(rng.random() < 0.6)
    return _between(rng, "two exits" if both else "an exit and a reflecting wall", (True, both))


def reflected(rng: np.random.Generator) -> Equation:
    return _between(rng, "reflecting walls", (False, False))


def _law_of(distribution: Any, f: Function = np.positive) -> Law:
    """Of f(Y), from the masses of cells that crowd towards the ends."""
    edges = distribution.isf(1e-14) * np.sin(np.linspace(0, np.pi / 2, 8001)) ** 4
    return Law.on_nodes(f((edges[1:] + edges[:-1]) / 2), np.diff(distribution.cdf(edges)))


def _heston(k: float, level: float, sigma: float, rho: float, start: float) -> Law:
    """Of the stock's logarithm, by a Fourier transform of its characteristic function."""
    u, w = np.fft.fftfreq(2**16, 1 / 64), np.fft.fftfreq(2**16, 2**-10) * (2 * np.pi)
    b = k - 1j * rho * sigma * w
    root = np.sqrt(b * b + sigma**2 * (1j * w + w * w))
    ratio, decay = (b - root) / (b + root), np.exp(-root)
    exponent = k * level * (b - root - 2 * np.log((1 - ratio * decay) / (1 - ratio)))
    exponent += start * (b - root) * (1 - decay) / (1 - ratio * decay)
    masses = np.fft.fft(np.exp(exponent / sigma**2)).real
    return Law.on_nodes(np.fft.fftshift(u), np.fft.fftshift(np.where(masses > 1e-9, masses, 0)))


def at_roots(rng: np.random.Generator) -> Equation:
    """`feller` is below one where paths reach the wall."""
    name = str(rng.choice(["Cox-Ingersoll-Ross", "Heston", "Wright-Fisher", "Bessel"]))
    (unit,), (origin,), T = draw_frame(rng, 1)
    k, feller, start = log_uniform(rng, 0.3, 6), log_uniform(rng, 0.04, 2), log_uniform(rng, 0.2, 3)
    low, high, pace = unit * origin, unit * (origin + 1), unit / T
    u: Function = lambda x: (x[0] - low) / unit
    terms: dict[str, Any] = {"x0": low + unit * start, "T": T, "bounds": (low, None)}
    if name == "Bessel":
        terms |= {"F": lambda x: pace * (feller + 0.1) / u(x), "g": lambda x: unit / T**0.5}
        law = _law_of(stats.ncx2(2 * feller + 1.2, start**2), np.sqrt)
    elif name == "Wright-Fisher":  # It starts in its stationary law.
        other = log_uniform(rng, 0.1, 2)
        terms |= {"x0": stats.beta(feller, other, low, (high - low) * (1 - 1e-12)), "bounds": (low, high)}
        terms["F"] = lambda x: k / T * (feller * (high - x[0]) - other * (x[0] - low)) / 2
        terms["g"] = lambda x: np.sqrt(k / T * (x[0] - low) * (high - x[0]))
        law = _law_of(stats.beta(feller, other))
    elif name == "Heston":
        level, rho = log_uniform(rng, 0.02, 0.4), rng.uniform(-0.9, 0.3)
        sigma, u = np.sqrt(2 * k * level / feller), lambda x: np.log(x[0] / unit)
        terms = {"x0": [unit, start * level], "T": T, "bounds": ([None, 0], None), "noise": "diagonal"}
        terms |= {"F": lambda x: [0, k * (level - x[1]) / T], "correlation": [[1, rho], [rho, 1]]}
        terms["g"] = lambda x: np.sqrt(x[1] / T) * np.array([x[0], sigma])
        law = _heston(k, level, sigma, rho, start * level)
    else:
        terms |= {"F": lambda x: pace * k * (1 - u(x)), "g": lambda x: unit * np.sqrt(2 * k / feller * u(x) / T)}
        scale = -np.expm1(-k) / (2 * feller)
        law = _law_of(stats.ncx2(2 * feller, start * np.exp(-k) / scale, scale=scale))
    return Equation(name, SDE(**terms), u, law, 0, payoffs=AWAY_FROM_WALLS[: 4 if name == "Wright-Fisher" else None])


FAMILIES = {"stopped": stopped, "reflected": reflected, "at roots and poles": at_roots}
