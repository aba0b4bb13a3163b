"""Starts that differ from path to path: drawn from a distribution, or given."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .. import _checks
from .correlation import square_root

_KINDS = (
    "A random x0 is a SciPy distribution of one variable with its parameters, such as scipy.stats.norm(1, 0.2), a list "
    "with such a distribution or a number for each component, or a multivariate_normal. For any other, draw the starts "
    "yourself and pass them to solve as x0=."
)
_OUTSIDE = 4.75
"""One start in a million, beyond so many standard deviations, may lie outside the bounds. It is moved onto them."""


class _Normal(NamedTuple):
    """A product with the sparse `root` sums in one order, whatever the number of paths, and starts no threads."""

    median: np.ndarray
    deviation: np.ndarray | float
    root: scipy.sparse.csr_array | None = None

    def quantile(self, z: np.ndarray | float) -> np.ndarray:
        """The quantile of each component by itself, at z standard deviations."""
        return self.median + self.deviation * z

    def drawn(self, z: np.ndarray) -> np.ndarray:
        return self.quantile(z) if self.root is None else self.median + (self.root @ z.T).T


class _Inverted(NamedTuple):
    median: np.ndarray
    distribution: Any

    def quantile(self, z: np.ndarray | float) -> np.ndarray:
        from scipy.special import ndtr

        inverse = getattr(self.distribution, "ppf", None) or self.distribution.icdf
        return np.asarray(inverse(np.minimum(ndtr(z), 1 - 2.0**-53)), float)

    def drawn(self, z: np.ndarray) -> np.ndarray:
        return self.quantile(z)


_Part = _Normal | _Inverted


@dataclass(frozen=True, eq=False)
class RandomStart:
    """A function of independent normal numbers, so that it can come from any source of a path's noise."""

    parts: tuple[_Part | float, ...]
    walls: np.ndarray | None = None

    @classmethod
    def of(cls, x0: Any) -> RandomStart | None:
        """None if x0 holds no distribution."""
        listed = isinstance(x0, list | tuple) or isinstance(x0, np.ndarray) and x0.dtype == object and x0.ndim == 1
        entries = list(x0) if listed else [x0]
        if not any(map(_is_distribution, entries)):
            return None
        return cls(tuple(_part(x) if _is_distribution(x) else _checks.finite("Each entry of x0", x) for x in entries))

    @property
    def draws(self) -> int:
        return sum(part.median.size for part in self.parts if isinstance(part, _Part))

    def __call__(self, normals: np.ndarray) -> np.ndarray:
        """Turn normal numbers of shape (paths, draws) into starts of shape (paths, d)."""
        columns = []
        used = 0
        for part in self.parts:
            if isinstance(part, _Part):
                columns.append(part.drawn(normals[:, used : (used := used + part.median.size)]))
            else:
                columns.append(np.full((len(normals), 1), part))
        starts = np.hstack(columns)
        return starts if self.walls is None else np.clip(starts, *self.walls)

    def quantile(self, deviations: float) -> np.ndarray:
        return np.hstack([part.quantile(deviations) if isinstance(part, _Part) else part for part in self.parts])

    @functools.cached_property
    def examples(self) -> np.ndarray:
        """A few starts, always the same ones."""
        return self(np.random.default_rng(0).normal(size=(16, self.draws)))

    @property
    def key(self) -> bytes:
        """All that pilot paths see of it."""
        return self.examples.tobytes()

    def rule(self) -> tuple[np.ndarray, np.ndarray]:
        """A quadrature rule for a start with one component: its points and weights.

        An atom's weight is found by bisection.
        """
        z = np.linspace(-8, 8, 2**14 + 1)
        x = self(z[:, None])[:, 0]
        if len(atoms := np.unique(x)) > len(x) / 4:
            return x, np.exp(-z * z / 2) / np.exp(-z * z / 2).sum()
        low = np.full(len(atoms), -8.0)
        high = np.full(len(atoms), 8.0)
        for _ in range(50):
            beyond = self((middle := (low + high) / 2)[:, None])[:, 0] > atoms
            low = np.where(beyond, low, middle)
            high = np.where(beyond, middle, high)
        return atoms, np.diff([NormalDist().cdf(edge) for edge in low], prepend=0)

    def within(self, walls: np.ndarray) -> RandomStart:
        for i in np.flatnonzero((self.quantile(-_OUTSIDE) < walls[0]) | (self.quantile(_OUTSIDE) > walls[1]))[:1]:
            raise ValueError(
                f"The distribution of x0[{i}] reaches outside its bounds [{walls[0, i]:g}, {walls[1, i]:g}]. "
                "Choose one that stays inside, such as scipy.stats.truncnorm."
            )
        return RandomStart(self.parts, walls)


@dataclass(frozen=True, eq=False)
class GivenStarts:
    """Path p starts from `rows[p]`."""

    rows: np.ndarray
    key = RandomStart.key

    @classmethod
    def of(cls, x0: object, d: int, walls: np.ndarray | None) -> GivenStarts:
        if RandomStart.of(x0):
            raise TypeError("The x0 of solve must be an array of shape (paths, d). Pass a distribution to SDE(x0=).")
        rows = _checks.real_array("x0", x0, copy=False)
        if rows.ndim != 2 or rows.shape[1] != d or not rows.size:
            hint = " For one start per path, pass x0[:, None]." * (rows.ndim == d == 1)
            raise ValueError(f"x0 has shape {rows.shape}, but given starts need shape (paths, d), with d={d}.{hint}")
        if walls is not None:
            for p, i in np.argwhere((rows < walls[0]) | (rows > walls[1]))[:1]:
                raise ValueError(
                    f"x0[{p}, {i}] is {rows[p, i]:g}, outside its bounds [{walls[0, i]:g}, {walls[1, i]:g}]."
                )
        return cls(rows)

    @functools.cached_property
    def examples(self) -> np.ndarray:
        """Starts for pilot paths: the largest one, and then others from all over the range of sizes."""
        by_size = np.argsort(-abs(self.rows).max(axis=1), kind="stable")
        return self.rows[by_size[(np.arange(256) * 0.618034 % 1 * len(by_size)).astype(int)]]


def _is_distribution(x: object) -> bool:
    return hasattr(x, "rvs") or hasattr(x, "icdf")


def _part(distribution: Any) -> _Part:
    if type(distribution).__name__ == "multivariate_normal_frozen":
        deviation = np.sqrt(distribution.cov.diagonal())
        unit = np.where(deviation, deviation, 1)
        root = deviation[:, None] * square_root(distribution.cov / unit / unit[:, None])
        return _Normal(distribution.mean, deviation, scipy.sparse.csr_array(root))
    try:
        median = np.atleast_1d(_Inverted(np.empty(0), distribution).quantile(0.0))
    except (AttributeError, TypeError):
        raise TypeError(f"x0 holds a {type(distribution).__name__}, whose quantiles are not known. {_KINDS}") from None
    if median.ndim > 1 or not np.isfinite(median).all():
        raise ValueError(f"The distribution in x0 has the median {median}. Check its parameters.")
    normal = getattr(getattr(distribution, "dist", None), "name", None) == "norm"
    return _Normal(median, distribution.std()) if normal else _Inverted(median, distribution)
