"""Series for the exponential and its relatives that hold on a sector of the complex plane. No matrix enters here.

A series is a sum of c_k P_k(z), where P_0 = 1 and P_{k+1} = (a_k W_k + b_k) P_k + c_k P_{k-1}. The W_k are z itself, or
1 / (p - z) for some poles p in turn. That is Newton's basis at Leja's points (Reichel, 1990), with conjugate points in
pairs so that all is real. Each P_k has the largest size one on the sector, and grows quickly with k outside it.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..._machine import one_thread

POLE, POLE_RATIO = 40.0, 16
"""One pole serves the exponential for any radius, and this one needs about the fewest terms. Others follow it."""
_MOST_TERMS = 180
"""The most terms of a series that has no more than one pole."""
_EXACT, _OF_NOISE, _LEFT_OUT = 2e-15, 1e-7, 1e-3
"""Errors: of the exponential; of a term of the convolution; and of their sum, whose variance so errs by 1e-6."""


class Sector(NamedTuple):
    """Points up to `radius` from a vertex just right of zero, and up to `angle` degrees from the negative axis."""

    angle: int
    radius: float
    poles: tuple[float, ...] = ()

    @property
    def vertex(self) -> float:
        return min(1.0, self.radius / 16) * (self.angle < 180)

    def boundary(self) -> np.ndarray:
        """The upper half of the boundary, with more points where the zeros of the P_k gather."""
        share = np.sin(np.linspace(0, np.pi / 2, 400)) ** 2
        angle = math.radians(self.angle)
        radius = self.radius + self.vertex
        along = (
            np.append(0, np.geomspace(1e-3, radius, int(48 * math.log(1e3 * radius)))) if self.poles else radius * share
        )
        ray = along * np.exp(-1j * angle)
        arc = radius * np.exp(-1j * angle * share[::2])
        return self.vertex - (ray if not angle else arc if self.angle == 180 else np.append(ray, arc))

    def at_all_scales(self, radius: float) -> "Sector":
        """The sector with poles out to this radius. A single one cannot tell far points apart."""
        count = 1 + math.ceil(math.log(max(radius / POLE / 8, 1), POLE_RATIO))
        return Sector(self.angle, radius, tuple(POLE * POLE_RATIO**k for k in range(count)))


def basis(sector: Sector, terms: int) -> tuple[np.ndarray, np.ndarray]:
    """The recurrence, with rows (number of the pole, a, b, c); and the P_k on the boundary, as columns."""
    z = sector.boundary()
    recurrence = list[tuple[float, ...]]()
    P = [np.zeros_like(z), np.ones_like(z)]
    turn = 0
    while len(recurrence) < terms:
        pole = turn % max(len(sector.poles), 1)
        W = 1 / (sector.poles[pole] - z) if sector.poles else z
        turn = turn + 1
        c = 0.0
        zero = W[abs(P[-1]).argmax()]
        for _ in range(1 + (abs(zero.imag) > 1e-9 * abs(zero))):
            following = (W - zero.real) * P[-1] + c * P[-2]
            size = abs(following).max()
            recurrence.append((pole, 1 / size, -zero.real / size, c / size))
            P.append(following / size)
            c = zero.imag**2 / size
    return np.array(recurrence[:terms]), np.transpose(P[1 : terms + 1])


def _fitted(sector: Sector, values: np.ndarray, weights: np.ndarray, error: float) -> tuple[np.ndarray, np.ndarray]:
    """The recurrence and the coefficients of the shortest series with this relative error, by least squares."""
    recurrence, P = basis(sector, _MOST_TERMS + len(sector.poles[1:]) * (16 + sector.angle**2 // 50))
    P, values = (np.vstack([x.real, x.imag]) for x in (P * weights[:, None], values * weights[:, None]))
    with one_thread():
        Q, R = np.linalg.qr(P)
        parts = Q.T @ values
        tails = np.maximum.accumulate(abs(parts).max(axis=1)[::-1])[::-1]
        terms = np.count_nonzero(tails > error * abs(parts).max() / 2) + 1
        assert terms < len(tails), f"No series converges on {sector}."
        return recurrence[:terms], np.linalg.solve(R[:terms, :terms], parts[:terms])


@functools.lru_cache(maxsize=256)
def phi_series(sector: Sector) -> tuple[np.ndarray, np.ndarray]:
    """The recurrence, and the coefficients of phi_0, phi_1 and phi_2 as columns."""
    z = sector.boundary()
    near = np.where(abs(z) < 1, z, 0)
    far = np.where(abs(z) < 1, 1, z)
    phi1 = np.expm1(far) / far
    phi2 = np.where(abs(z) < 1, np.polyval([1 / math.factorial(k) for k in range(20, 1, -1)], near), (phi1 - 1) / far)
    values = np.column_stack([np.exp(z), np.where(abs(z) < 1, 1 + z * phi2, phi1), phi2])
    return _fitted(sector, values, np.ones(len(z)), _EXACT * (2 if sector.poles else 2 + sector.radius / 32))


@functools.lru_cache(maxsize=64)
def noise_series(sector: Sector, rounds: int) -> tuple[np.ndarray, np.ndarray]:
    """Series for the integrals over (0, 1) of e^{rounds z t} psi_j(t), for orthonormal psi_j of which the first is one.

    They are the fewest that hold each such exponential. The integrals against dW of the psi_j are independent, so
    they give the convolution. Each of the `rounds` takes an equal part of t, from the end, and has its own
    coefficients: of shape (terms, 1 + psi_j), where the first column is e^z and carries on the rounds before.
    """
    edges = np.concatenate([[0], 4.0 ** np.arange(-math.ceil(math.log(sector.radius + 4, 4)), 0), [0.5, 0.75, 1]])
    nodes, weights = np.polynomial.legendre.leggauss(16)
    t = (edges[:-1, None] + np.outer(np.diff(edges), nodes + 1) / 2).ravel()
    roots = np.sqrt(np.outer(np.diff(edges), weights).ravel() / (2 * rounds))
    z = sector.boundary()
    some = z[::4] - sector.vertex * max(0, 1 - 8 / rounds)  # All rounds together grow by no more than e^8.
    one = np.tile(roots, rounds)
    kernel = np.exp(np.outer(some, np.arange(rounds)[::-1, None] + t)) * one
    with one_thread():
        kernel /= np.linalg.norm(kernel, axis=1, keepdims=True)
        kernel -= np.outer(kernel @ one, one)
        U, sizes, psi = np.linalg.svd(np.vstack([kernel.real, kernel.imag]), full_matrices=False)
        left_out = np.cumsum((U * sizes)[:, ::-1] ** 2, axis=1).max(axis=0)
        psi = np.vstack([one, psi[: np.count_nonzero(2 * left_out > _LEFT_OUT**2)]])
        psi *= np.sign(psi[:, -len(t), None])  # So that no library's choice of sign changes a seed's paths.
        integrals = (np.exp(np.outer(z, t)) * roots) @ psi.reshape(-1, len(t)).T
    values = np.column_stack([np.exp(z), integrals])
    recurrence, found = _fitted(sector, values, np.sqrt(1 + abs(z.real)), _OF_NOISE / rounds)
    own = found[:, 1:].reshape(len(found), len(psi), rounds).transpose(2, 0, 1)
    return recurrence, np.concatenate([np.broadcast_to(found[:, :1], (rounds, len(found), 1)), own], axis=2)


@functools.lru_cache(maxsize=64)
def symmetric_noise_series(sector: Sector) -> tuple[np.ndarray, np.ndarray]:
    """The `noise_series` for one round on the real axis, if the noise stirs each mode independently of the others.

    What phi_1 leaves of a mode's variance then has a root that is itself a function of z, and is the only further
    column. With the sign of z, that root is smooth at zero.
    """
    z = sector.boundary().real
    phi1 = np.divide(np.expm1(z), z, out=np.ones_like(z), where=z != 0)
    rest = np.sign(z) * np.sqrt(phi1 * np.maximum((1 + np.exp(z)) / 2 - phi1, 0))
    recurrence, found = _fitted(sector, np.column_stack([np.exp(z), phi1, rest]), np.sqrt(1 + abs(z)), _OF_NOISE)
    return recurrence, found[None]
