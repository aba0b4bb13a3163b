"""Answers from outside the library, and a plain second version of the schemes."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy.integrate import quad
from scipy.linalg import expm, solve_continuous_lyapunov
from scipy.optimize import root

import sdelib
from sdelib._engine.run import make_problem, with_phi
from sdelib._equation.sde import ito_form

ROOT = Path(__file__).parent.parent
HTML = ROOT / "_build" / "html"
NOT_UTF8 = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
DATA = Path(__file__).parent / "data"  # Each file's "about" says where its numbers come from.
MEANS = json.loads((DATA / "cubic_means.json").read_text(encoding="utf-8"))

STOCK = sdelib.SDE(x0=100, A=0.05, B=0.2)
CALL_PRICE, DIGITAL_PRICE = 10.450584, 53.232482  # Black and Scholes.
GINZBURG_LANDAU = {2: 0.4687, 4: 0.9142}  # E X(3)^2 by sigma, from a separate Kolmogorov solver, to 1e-4.


def problem_of(sde, phi=None, track=(), times=None):
    problem = make_problem(ito_form(sde), track, times)
    return with_phi(problem, phi) if phi else problem


def square(x):
    return x @ x


def call(s):
    return np.exp(-0.05) * max(s[0] - 100, 0)


def digital(s):
    return 100 * np.exp(-0.05) * (s[0] > 100)


def ginzburg_landau(sigma):
    return sdelib.SDE(x0=1, T=3, A=sigma**2 / 2, B=sigma, F=lambda x: -(x**3))


def sde_mean(d=1, beta2=0.0, noise="scalar"):
    return next(r["mean"] for r in MEANS["sde"] if (r["d"], r["beta2"], r["noise"]) == (d, beta2, noise))


def scheme_mean(scheme, steps):
    return next(r["mean"] for r in MEANS["schemes"] if (r["scheme"], r["steps"]) == (scheme, steps))


def plain_path(scheme, x0, T, A, Bs, F, G, dW, p=1):
    """The final state. `Bs` are dense matrices, and G(x) has shape (d, m)."""
    y, dt = np.array(x0, float), T / len(dW)

    def tame(v):
        return v / (1 + dt * np.linalg.norm(v) ** p)

    for w in dW:
        g = G(y)
        noise = g @ w + sum(B @ y * wi for B, wi in zip(Bs, w))
        if scheme in ("gbm", "gbm_tamed"):
            Phi = expm((A - sum(B @ B for B in Bs) / 2) * dt)
            for B, wi in zip(Bs, w):
                Phi = Phi @ expm(B * wi)
            drift = (tame(F(y)) if scheme == "gbm_tamed" else F(y)) - sum(B @ gi for B, gi in zip(Bs, g.T))
            y = Phi @ (y + drift * dt + g @ w)
        elif scheme == "exp_tamed":
            y = expm(A * dt) @ (y + tame(F(y)) * dt + noise)
        elif scheme == "implicit_euler":
            y = root(lambda z, b: z - (A @ z + F(z)) * dt - b, y, args=(y + noise,), tol=1e-14).x
        else:
            drift = {"euler": A @ y + F(y), "tamed_euler": tame(A @ y + F(y)), "semi_tamed_euler": A @ y + tame(F(y))}
            y = y + drift[scheme] * dt + noise
    return y


def plain_milstein(scheme, x0, T, A, Bs, F, G, DG, dW, C):
    """The same, with the correlation C. Entry (a, i, c) of DG(x) is the slope of G(x)[a, i] in x[c]."""
    y, dt, Bs = np.array(x0, float), T / len(dW), np.array(Bs)
    for w in dW:
        g, sigma, twice = G(y), G(y) + (Bs @ y).T, (np.outer(w, w) - C * dt) / 2
        term = np.einsum("aic,cj,ij", DG(y), sigma, twice)
        if scheme == "milstein":
            y = y + (A @ y + F(y)) * dt + sigma @ w + term + np.einsum("iac,cj,ij", Bs, sigma, twice)
            continue
        drift = F(y) / (1 + dt * np.linalg.norm(F(y))) - np.einsum("iac,cj,ij", Bs, g, C)
        Phi = expm((A - np.einsum("iab,jbc,ij", Bs, Bs, np.triu(C) - np.eye(len(C)) / 2)) * dt)
        for B, wi in zip(Bs, w):
            Phi = Phi @ expm(B * wi)
        y = Phi @ (y + drift * dt + g @ w + term - np.einsum("iac,cj,ij", Bs, g, twice))
    return y


def second_moments(x0, T, A, Bs, G, C, stratonovich=False):
    """E X X^T for dX = AX dt + sum_i (B_i X + G[:, i]) dW_i, from the linear equation for (X, 1)."""
    d, I = len(x0), np.eye(len(x0) + 1)
    A, Bs = np.pad(A, (0, 1)), [np.block([[B, g[:, None]], [np.zeros((1, d + 1))]]) for B, g in zip(Bs, G.T)]
    pairs = [(C[i][j], Bi, Bj) for i, Bi in enumerate(Bs) for j, Bj in enumerate(Bs)]
    A = A + stratonovich * sum(c * Bi @ Bj for c, Bi, Bj in pairs) / 2
    generator = np.kron(A, I) + np.kron(I, A) + sum(c * np.kron(Bi, Bj) for c, Bi, Bj in pairs)
    return (expm(generator * T) @ np.kron(*[np.append(x0, 1)] * 2)).reshape(d + 1, -1)[:d, :d]


def brownian(paths, steps, m, T=1.0, seed=0):
    return np.random.default_rng(seed).normal(scale=np.sqrt(T / steps), size=(paths, steps, m))


def increments(steps, m, paths, **options):
    """The increments that the library draws, shape (paths, steps, m), read off the paths of dX = dW."""
    sde = sdelib.SDE(np.zeros(m), g=lambda x: 1.0, noise="diagonal")
    return np.diff(sdelib.solve(sde, "euler", steps=steps, paths=paths, save_every=1, **options).x, axis=1)


def linear_moments(A, force, G, x0, T):
    """The mean and covariance of dX = (AX + force) dt + G dW, from Lyapunov's equation."""
    E, rest, stationary = expm(A * T), -np.linalg.solve(A, force), solve_continuous_lyapunov(A, -G @ G.T)
    return rest + E @ (x0 - rest), stationary - E @ stationary @ E.T


def heston_call(S, K, T, r, v0, kappa, theta, sigma, rho):
    """By Fourier inversion of the characteristic function of log S."""

    def characteristic(u):
        b = kappa - 1j * rho * sigma * u
        root = np.sqrt(b * b + sigma**2 * (1j * u + u * u))
        ratio, decay = (b - root) / (b + root), np.exp(-root * T)
        level = kappa * theta * ((b - root) * T - 2 * np.log((1 - ratio * decay) / (1 - ratio)))
        start = v0 * (b - root) * (1 - decay) / (1 - ratio * decay)
        return np.exp(1j * u * (np.log(S) + r * T) + (level + start) / sigma**2)

    def above(f):
        return 0.5 + quad(lambda u: (K ** (-1j * u) * f(u) / (1j * u)).real, 0, 300, limit=500)[0] / np.pi

    return S * above(lambda u: characteristic(u - 1j) / (S * np.exp(r * T))) - K * np.exp(-r * T) * above(
        characteristic
    )


def python(program, **environment):
    command, env = [sys.executable, "-c", program], os.environ | environment
    return subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True, timeout=120, check=True)
