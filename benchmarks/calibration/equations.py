"""Equations drawn at random, each with the exact law at T of one number u that its state determines.

Each is first written for u over a time of one, and then given units, an origin and a T of its own.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import expm, solve_continuous_lyapunov
from scipy.special import expit

from sdelib import SDE

from .laws import Function, Law, chain, kolmogorov

PAYOFFS = ("mean", "square", "cosine", "call", "digital", "rare digital", "rare call", "rare window")


@dataclass
class Equation:
    name: str
    sde: SDE
    u: Function
    law: Law
    rate: float
    """Of its fastest part, times T."""
    schemes: tuple[str, ...] = ()
    """Those for which the next two are known."""
    scheme_law: Any = None
    """From a scheme's name and its steps to the law of u."""
    distance: Any = None
    """From a scheme's name, its steps and a reference's, to the root-mean-square distance of their states."""
    reference: str | None = None
    """Of `distance`, if it is not the scheme itself."""
    payoffs: tuple[str, ...] = PAYOFFS
    scheme_payoffs: tuple[str, ...] = PAYOFFS
    """Those whose means `scheme_law` gives."""
    track: tuple[Any, ...] = ()
    """`u` takes these after the state."""


def log_uniform(rng: np.random.Generator, low: float, high: float, size: Any = None) -> Any:
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def draw_frame(rng: np.random.Generator, d: int) -> tuple[np.ndarray, np.ndarray, float]:
    """The state is unit * (origin + u) at the time T * t. Half of each are left as they are."""
    unit = log_uniform(rng, 1e-6, 1e6, d) if rng.random() < 0.5 else np.ones(d)
    origin = log_uniform(rng, 3, 1e3, d) * rng.choice([-1, 1], d) * (rng.random() < 0.5)
    return unit, origin, log_uniform(rng, 1e-3, 1e3) if rng.random() < 0.5 else 1.0


def linear(rng: np.random.Generator, stiffest: float) -> Equation:
    """dU = (M U + c) dt + G dW, and u is a combination of U's components. Every scheme here keeps it Gaussian."""
    d, noise = int(rng.choice([1, 2, 3, 8])), str(rng.choice(["scalar", "diagonal", "general"]))
    rates = log_uniform(rng, 0.2, stiffest if rng.random() < 0.4 else 4, d)
    mixing, twist = np.eye(d) + rng.normal(size=(d, d)) / (3 * d**0.5), rng.normal(size=(d, d)) / d**0.5
    M = mixing @ (twist - twist.T - np.diag(rates)) @ np.linalg.inv(mixing)
    G = rng.normal(size=(d, {"scalar": 1, "diagonal": d, "general": 2}[noise])) * np.sqrt(1 + rates)[:, None]
    G = (np.diag(G.diagonal()) if noise == "diagonal" else G) * log_uniform(rng, 0.05, 1)
    c = -M @ rng.normal(size=d) * log_uniform(rng, 0.3, 30) * (rng.random() < 0.6)
    start, w, (unit, origin, T), in_A = rng.normal(size=d), rng.normal(size=d), draw_frame(rng, d), rng.random() < 0.5

    A, forcing, g = M * unit[:, None] / unit / T, unit * (c - M @ origin) / T, unit[:, None] * G / T**0.5
    g = {"scalar": g[:, 0], "diagonal": g.diagonal(), "general": g}[noise]
    drift: dict[str, Any] = {"A": A, "F": lambda x: forcing} if in_A else {"F": lambda x: A @ x + forcing}
    sde = SDE(unit * (origin + start), T=T, g=lambda x: g, noise=noise, **drift)
    rest, stationary, flow = -np.linalg.solve(M, c), solve_continuous_lyapunov(M, -G @ G.T), expm(M)
    law = Law.normal(w @ (rest + flow @ (start - rest)), w @ (stationary - flow @ stationary @ flow.T) @ w)

    @functools.cache
    def affine(scheme: str, steps: int) -> tuple[np.ndarray, np.ndarray]:
        """The scheme's mean of U at the end, and what multiplies each step's increment there."""
        eye, h = np.eye(d), 1 / steps
        P = {"euler": eye + h * M, "implicit_euler": np.linalg.inv(eye - h * M), "gbm_tamed": expm(h * M)}[scheme]
        R = eye if scheme == "euler" else P
        mean, kernel = start, [R @ G]
        for _ in range(steps):
            mean = P @ mean + h * R @ c
            kernel.append(P @ kernel[-1])
        return mean, np.array(kernel[-2::-1])

    def scheme_law(scheme: str, steps: int) -> Law:
        mean, kernel = affine(scheme, steps)
        return Law.normal(w @ mean, ((w @ kernel) ** 2).sum() / steps)

    def distance(scheme: str, steps: int, finer: int) -> float:
        (mean, kernel), (fine_mean, fine_kernel) = affine(scheme, steps), affine(scheme, finer)
        gap = unit[:, None] * (fine_kernel - np.repeat(kernel, finer // steps, axis=0))
        return float(np.sqrt(((unit * (mean - fine_mean)) ** 2).sum() + (gap**2).sum() / finer))

    schemes = ("euler", "implicit_euler") + ("gbm_tamed",) * (in_A and not forcing.any())
    u, payoffs = (lambda x: w @ (x / unit - origin)), (*PAYOFFS, "exponential")
    rate = abs(np.linalg.eigvals(M)).max()
    return Equation("linear", sde, u, law, rate, schemes, scheme_law, distance, None, payoffs, payoffs)


def geometric(rng: np.random.Generator, stiffest: float) -> Equation:
    """dU = a U dt + b U dW. Its moments rest on rare paths if b is large. Two are known for each scheme."""
    a, b, (unit, _, T) = rng.uniform(-2, 1), log_uniform(rng, 0.2, 2), draw_frame(rng, 1)
    in_A, rate, size = rng.random() < 0.6, a / T, b / T**0.5
    terms: dict[str, Any] = {"A": rate, "B": size} if in_A else {"F": lambda x: rate * x, "g": lambda x: size * x}

    def moments(scheme: str, steps: int) -> tuple[float, float, float]:
        """E Y, E Y^2 and E U Y, from those of one step."""
        h = 1 / steps
        mean, extra = 1 + a * h, b * b * h + (b * b * h) ** 2 / 2 * (scheme == "milstein")
        return mean**steps, (mean**2 + extra) ** steps, np.exp(a) * (mean + extra) ** steps

    def scheme_law(scheme: str, steps: int) -> Law:
        mean, square, _ = moments(scheme, steps)
        return Law.normal(mean, square - mean**2)

    def distance(scheme: str, steps: int, finer: int) -> float:
        _, square, product = moments(scheme, steps)
        return float(unit[0] * np.sqrt(np.exp(2 * a + b * b) - 2 * product + square))

    sde, law = SDE(unit, T=T, **terms), Law.image(np.exp, a - b * b / 2, b * b)
    known = ("euler", "milstein"), scheme_law, distance if in_A else None, "gbm"
    return Equation("geometric", sde, lambda x: x[0] / unit[0], law, abs(a) + b * b, *known, PAYOFFS, PAYOFFS[:2])


_MAPS: dict[str, tuple[Function, Function, Function, Function]] = {
    # u = f(y), and in terms of u: y, f' and f''.
    "exp": (np.exp, np.log, lambda u: u, lambda u: u),
    "sinh": (np.sinh, np.arcsinh, lambda u: np.sqrt(1 + u * u), lambda u: u),
    "logistic": (expit, lambda u: np.log(u / (1 - u)), lambda u: u * (1 - u), lambda u: u * (1 - u) * (1 - 2 * u)),
}


def image(rng: np.random.Generator, stiffest: float) -> Equation:
    """u = f(Y) for an Ornstein-Uhlenbeck process Y, by Itô's formula."""
    name = str(rng.choice(list(_MAPS)))
    f, inverse, slope, bend = _MAPS[name]
    k, rest, start = log_uniform(rng, 0.3, min(stiffest, 20)), rng.normal() / 2, rng.normal() / 2
    sigma = log_uniform(rng, 0.1, 1 if name == "sinh" else 0.5) * np.sqrt(2 * k / -np.expm1(-2 * k))
    law = Law.image(f, rest + (start - rest) * np.exp(-k), sigma**2 * -np.expm1(-2 * k) / (2 * k))
    drift = lambda u: slope(u) * k * (rest - inverse(u)) + bend(u) * sigma**2 / 2
    return Equation(name, *_framed(draw_frame(rng, 1), drift, lambda u: sigma * slope(u), f(start)), law, k + sigma**2)


def far_start(rng: np.random.Generator) -> Equation:
    """Growth or decay over many decades, as in Gompertz's law or a logistic one: u = f(Y), with Y far from its rest."""
    name = str(rng.choice(["exp", "exp", "sinh", "logistic"]))
    f, inverse, slope, bend = _MAPS[name]
    k, start = rng.uniform(1, 6), rng.uniform(3, 10) * rng.choice([-1, 1])
    sigma = log_uniform(rng, 0.05, 0.4) * np.sqrt(2 * k)
    law = Law.image(f, start * np.exp(-k), sigma**2 * -np.expm1(-2 * k) / (2 * k))
    drift = lambda u: -slope(u) * k * inverse(u) + bend(u) * sigma**2 / 2
    unit, _, T = draw_frame(rng, 1)  # A distant origin would round such a start away.
    framed = _framed((unit, [0.0], T), drift, lambda u: sigma * slope(u), f(start))
    return Equation(f"{name} from afar", *framed, law, k, payoffs=PAYOFFS[:5])


def nonlinear(rng: np.random.Generator, stiffest: float) -> Equation:
    """A double well, a tilted washboard, or a switch that a few paths throw. The noise may depend on the state."""
    name, k, sigma = str(rng.choice(["well", "washboard", "switch"])), rng.uniform(0.5, 3), rng.uniform(0.4, 1.2)
    start, tilt, wave, reach, rate = rng.normal() / 2, rng.normal(), rng.uniform(0, 0.5) * (rng.random() < 0.6), 12.0, k
    drift: Function = lambda u: tilt + k * np.sin(2 * u)
    if name == "well":
        drift, reach, rate = (lambda u: k * (u - u**3) + tilt / 3), 5.0, 8 * k
    elif name == "switch":
        threshold, push = sigma * rng.uniform(2.2, 3.2), rng.uniform(20, 60)
        drift = lambda u: push * (1 + np.tanh(3 * (u - threshold - 0.7))) - u
        start, wave, reach, rate = 0.0, 0.0, 2 * push + 5, 8
    noise = lambda u: sigma * (1 + wave * np.sin(u))
    unit, origin, T = frame = draw_frame(rng, 1)

    @functools.cache
    def scheme_law(scheme: str, steps: int) -> Law:
        taming = unit[0] * (scheme == "gbm_tamed")
        mean = lambda u: u + drift(u) / (steps + taming * abs(drift(u)))
        nodes = 2 * int(reach * 4 * max(steps, 200) ** 0.5 / 2) + 1 if name != "well" else 801
        return chain(mean, lambda u: noise(u) / steps**0.5, start, reach, steps, nodes)

    # Taming has a unit, so the tamed scheme is asked for only in the one that it was made for.
    schemes = () if name == "switch" else ("euler",) + ("gbm_tamed",) * bool(unit[0] == 1)
    law = kolmogorov(drift, noise, start, reach, 12_001 if name == "switch" else 3001)
    return Equation(name, *_framed(frame, drift, noise, start), law, rate, schemes, scheme_law)


def _framed(frame: tuple[Any, Any, float], drift: Function, noise: Function, start: float) -> tuple[SDE, Function]:
    (unit,), (origin,), T = frame
    F, g = (lambda x: unit / T * drift(x / unit - origin)), (lambda x: unit / T**0.5 * noise(x / unit - origin))
    return SDE(unit * (origin + start), T=T, F=F, g=g), lambda x: x[0] / unit - origin


def draw_equation(rng: np.random.Generator, stiffest: float, suits: Callable[[Equation], Any] = bool) -> Equation:
    while True:
        family = (linear, linear, geometric, image, nonlinear)[rng.integers(5)]
        if suits(equation := family(rng, stiffest)):
            return equation
