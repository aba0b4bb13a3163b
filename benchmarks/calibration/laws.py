"""Distributions of one number, as mixtures of normal ones, and payoffs with known means under them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_banded
from scipy.optimize import brentq
from scipy.special import ndtr

Function = Callable[[Any], Any]
WALLED = np.linspace(-1, 1, 2001)


class Law(NamedTuple):
    means: np.ndarray
    deviations: np.ndarray
    weights: np.ndarray

    @classmethod
    def normal(cls, mean: float, variance: float) -> Law:
        return cls(np.array([mean]), np.sqrt([variance]), np.ones(1))

    @classmethod
    def on_nodes(cls, nodes: np.ndarray, masses: np.ndarray) -> Law:
        """Each mass is spread over its cell, so that a payoff may jump between two nodes."""
        return cls(nodes, 0.5 * abs(np.gradient(nodes)) + 1e-300, masses / masses.sum())

    @classmethod
    def image(cls, f: Function, mean: float, variance: float) -> Law:
        """Of f(Y), for a normal Y."""
        z = np.linspace(-14, 14, 40_001)
        return cls.on_nodes(f(mean + np.sqrt(variance) * z), np.exp(-z * z / 2))

    def expect(self, payoff: Payoff) -> float:
        return float(self.weights @ payoff.smoothed(self.means, self.deviations))

    def deviation_of(self, payoff: Payoff) -> float:
        if payoff.name.endswith("window"):  # It may be too narrow for the nodes below.
            return abs(self.expect(payoff)) ** 0.5
        z, weights = np.linspace(-7, 7, 2801 if len(self.means) == 1 else 15), self.weights[:, None]
        weights = weights * np.exp(-z * z / 2) / np.exp(-z * z / 2).sum()
        values = payoff.of(self.means[:, None] + self.deviations[:, None] * z)
        return float(np.sqrt((weights * (values - self.expect(payoff)) ** 2).sum()))

    @property
    def mean(self) -> float:
        return float(self.weights @ self.means)

    @property
    def spread(self) -> float:
        return float(np.sqrt(self.weights @ ((self.means - self.mean) ** 2 + self.deviations**2)))

    def exceeded_with(self, chance: float) -> float:
        low, high = (self.means - 9 * self.deviations).min(), (self.means + 9 * self.deviations).max()
        excess = lambda level: self.weights @ ndtr((self.means - level) / self.deviations) - chance
        return float(brentq(excess, low, high, maxiter=500))


class Payoff(NamedTuple):
    name: str
    of: Function
    smoothed: Callable[[np.ndarray, np.ndarray], np.ndarray]
    """Its mean under normal laws with these means and standard deviations."""
    rare: bool = False


def draw_payoff(rng: np.random.Generator, law: Law, kinds: tuple[str, ...], rarest: float) -> Payoff:
    """A rare one is zero on all but a share of the paths that lies between `rarest` and one in a hundred."""
    name = str(rng.choice(kinds))
    rare = name.startswith("rare")
    chance = 10 ** rng.uniform(np.log10(rarest), -2) if rare else rng.uniform(0.1, 0.9)
    middle, level = law.exceeded_with(0.5), law.exceeded_with(chance)
    k = rng.uniform(0.5, 2.5) / (law.exceeded_with(0.16) - middle)

    def above(m: np.ndarray, s: np.ndarray, at: float = level) -> np.ndarray:
        return ndtr((m - at) / s)

    def call(m: np.ndarray, s: np.ndarray) -> np.ndarray:
        return (m - level) * above(m, s) + s * np.exp(-(((m - level) / s) ** 2) / 2) / np.sqrt(2 * np.pi)

    edge, width = law.exceeded_with(0.4), law.exceeded_with(0.4 + min(chance, 0.1)) - law.exceeded_with(0.4)
    pairs: dict[str, tuple[Function, Any]] = {
        "mean": (lambda u: u, lambda m, s: m),
        "square": (lambda u: u * u, lambda m, s: m * m + s * s),
        "cosine": (lambda u: np.cos(k * u), lambda m, s: np.cos(k * m) * np.exp(-((k * s) ** 2) / 2)),
        "exponential": (lambda u: np.exp(k * (u - middle)), lambda m, s: np.exp(k * (m - middle) + (k * s) ** 2 / 2)),
        "call": (lambda u: np.maximum(u - level, 0), call),
        "digital": (lambda u: 1.0 * (u > level), above),
        "window": (
            lambda u: 1.0 * (u > edge + width) * (u < edge),
            lambda m, s: above(m, s, edge + width) - above(m, s, edge),
        ),
    }
    return Payoff(name, *pairs[name.removeprefix("rare ")], rare)


def kolmogorov(drift: Function, noise: Function, start: float, reach: float, nodes: int = 3001) -> Law:
    """At time one, from the forward equation by central differences, within `reach` of the start."""
    u = start + _stretched(reach, nodes)
    left, right = np.diff(u, prepend=2 * u[0] - u[1]), np.diff(u, append=2 * u[-1] - u[-2])
    a, b = noise(u) ** 2, drift(u)
    down, up = (a - b * right) / (left * (left + right)), (a + b * left) / (right * (left + right))
    down[0] = up[-1] = 0
    generator = np.array([down, -down - up, up])
    *_, masses = _evolving(generator, nodes // 2, np.linspace(0, 1, 401) ** 2)
    return Law.on_nodes(u, masses)


def between_walls(drift: Function, noise: Function, start: int, absorbing: tuple[bool, bool]) -> Law:
    """The same on [-1, 1], from the node `start` of `WALLED`. A wall reflects, unless it is `absorbing`.

    A path that is absorbed at the time t counts as 1 - t beyond its wall, so the law shows both where and when.
    """
    u, h, times = WALLED, WALLED[1] - WALLED[0], np.linspace(0, 1, 3001) ** 2
    down, up = ((noise(u) ** 2 + sign * drift(u) * h) / (2 * h * h) for sign in (-1, 1))
    up[0], down[-1] = (0 if absorbs else noise(wall) ** 2 / h**2 for absorbs, wall in zip(absorbing, (-1, 1)))
    down[0] = up[-1] = 0
    history = np.array([*_evolving(np.array([down, -down - up, up]), start, times)])
    masses, left = history[-1].copy(), 1 - (times[1:] + times[:-1]) / 2
    parts = []
    for end in np.flatnonzero(absorbing) * -1:
        parts.append((u[end] * (1 + left), np.diff(times) / 2, np.diff(history[:, end], prepend=0)))
        masses[end] = 0
    masses[[0, -1]] *= 2  # A node on a wall has half a cell.
    edges = np.sin(np.linspace(-np.pi / 2, np.pi / 2, 4 * len(u)))  # Ever narrower cells, so that none spills over.
    middles, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    parts.append((middles, widths / 2, np.interp(middles, u, masses / h) * widths))
    return Law(*map(np.concatenate, zip(*parts)))


def _evolving(generator: np.ndarray, start: int, times: np.ndarray) -> Iterator[np.ndarray]:
    """The masses of a chain's nodes at each time but the first."""
    masses = 1.0 * (np.arange(generator.shape[1]) == start)
    pole = 1 / (1 + 1j)  # 1 / (1 - z + z^2 / 2) damps the start's spike, and is right to second order.
    for dt in np.diff(times):
        solved = solve_banded((1, 1), np.array([[0], [1], [0]]) - pole * dt * generator, masses.astype(complex))
        yield (masses := ((1 + 1j) * solved).real)


def chain(mean: Function, deviation: Function, start: float, reach: float, steps: int, nodes: int = 801) -> Law:
    """After steps from u to a normal law with this mean and standard deviation, by the trapezoidal rule."""
    u = start + _stretched(reach, nodes)

    def masses_from(points: np.ndarray) -> np.ndarray:
        masses = np.exp(-(((u[:, None] - mean(points)) / deviation(points)) ** 2) / 2) * np.gradient(u)[:, None]
        masses[masses < 1e-100] = 0
        return masses / (masses.sum(axis=0) + 1e-300)

    masses, transition = masses_from(np.array([start]))[:, 0], masses_from(u)
    for _ in range(steps - 2):
        masses = transition @ masses
    return Law(mean(u), deviation(u), masses)


def _stretched(reach: float, nodes: int) -> np.ndarray:
    return reach * np.sinh(np.linspace(-2, 2, nodes)) / np.sinh(2)
