"""Expectations in one dimension, without sampling."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from .. import _checks
from .._engine.noise import PseudoRandom
from .._engine.run import audit_job, drift_and_variance, first_step, make_job, make_problem, states, with_phi
from .._engine.step import StepProgram
from .._equation.attempts import rechecked
from .._equation.ito import ItoForm
from .._equation.sde import SDE, ito_form
from .._equation.start import RandomStart
from .._safeguards.leaks import review_bounds
from .._schemes.formulas import SCHEMES
from .._schemes.lookup import get_scheme
from .._schemes.scheme import Scheme
from .._warnings import ConvergenceWarning, warn

_STENCIL = 6
_REFINEMENTS = 5


@rechecked
def kolmogorov_expectation(
    sde: SDE, phi: Callable[..., ArrayLike], *, rtol: float = 1e-7, compile: bool = True
) -> float:
    r"""E phi(X(T)) for d = 1, from the backward Kolmogorov equation.

    It solves :math:`u_t + \mu u_x + \frac12 \sigma^2 u_{xx} = 0` with :math:`u(T) = \phi` by upwind
    differences of order five and Radau's method. The grid is refined and widened until two results agree
    to `rtol`, with a warning if they never do. A kink or a jump in `phi` needs a looser `rtol`.
    `compile` is as in `solve`.

    Examples
    --------
    >>> import sdelib
    >>> value = kolmogorov_expectation(sdelib.SDE(x0=1.0, A=-1.0, B=1.0), lambda x: x @ x)
    >>> round(value, 6), round(math.exp(-1), 6)
    (0.367879, 0.367879)
    """
    from scipy.integrate import solve_ivp

    equation = ito_form(sde)
    domain = _Domain(equation, phi, SCHEMES["gbm_strang"], 2048)
    rtol = _checks.positive("rtol", rtol)
    if domain.problem.singular_at_T(domain.problem.given_F):
        raise ValueError("The backward equation starts at T, where F is not finite. Use expectation, or a smaller T.")

    def solve(x: np.ndarray, refinement: int) -> np.ndarray:
        centred, forward, backward = _differences(x)

        def generator(s: float, u: object = None) -> scipy.sparse.csc_array:
            """The generator at time T - s. The ends have no diffusion, and no drift out of the grid."""
            drift, variance, _ = domain.coefficients(x, min(max(equation.T - s, 0.0), equation.T))
            variance[[0, -1]], drift[0], drift[-1] = 0, max(drift[0], 0), min(drift[-1], 0)
            parts = (np.maximum(drift, 0), forward), (np.minimum(drift, 0), backward), (variance / 2, centred)
            return scipy.sparse.csc_array(sum(scipy.sparse.diags_array(c) @ D for c, D in parts))

        L = generator if equation.time_dependent else generator(0.0)
        accuracy = max(rtol / 10, 1e-12)
        run = solve_ivp(
            lambda s, u: (L(s) if callable(L) else L) @ u,
            (0, equation.T),
            domain.coefficients(x, equation.T)[2],
            "Radau",
            [equation.T],
            jac=L,
            rtol=accuracy,
            atol=accuracy * domain.phi_size,
        )
        return run.y[:, 0] if run.success else np.full(len(x), np.nan)

    return domain.converge(solve, rtol)


@rechecked
def scheme_expectation(
    sde: SDE,
    phi: Callable[..., ArrayLike],
    scheme: str | Scheme = "gbm_tamed",
    *,
    steps: int,
    rtol: float = 1e-8,
    compile: bool = True,
) -> float:
    r"""E phi(Y) after `steps` steps of a scheme, for d = 1 and one Brownian motion, by backward quadrature.

    Starting from :math:`u = \phi`, each step replaces :math:`u(x)` by the Gauss–Hermite mean of
    :math:`u` over one step from x. The grid and the rule are refined as in `kolmogorov_expectation`.
    Like a sample, it leaves out paths that blow up too rarely to show on those grids, however large they grow.

    Examples
    --------
    >>> import sdelib
    >>> sde = sdelib.SDE(x0=1.0, A=-1.0, B=1.0)
    >>> round(scheme_expectation(sde, lambda x: x @ x, "euler", steps=2), 9)  # ((1 - 1/2)**2 + 1/2)**2
    0.5625
    """
    scheme = get_scheme(scheme)
    rtol = _checks.positive("rtol", rtol)
    steps = _checks.count("steps", steps, most=_checks.MAX_QUADRATURE_STEPS)
    equation = ito_form(sde)
    domain = _Domain(equation, phi, scheme, steps)
    if equation.m != 1:
        raise ValueError(f"scheme_expectation needs one Brownian motion, but m={equation.m}. Use weak_error.")
    step = first_step(domain.problem, scheme, steps)

    def transition(x: np.ndarray, noise: np.ndarray, weights: np.ndarray, index: int) -> scipy.sparse.csr_array:
        starts = np.repeat(x, len(weights))
        ends = step(starts[:, None], np.tile(noise, (len(x), 1)), index)[:, 0]
        average = scipy.sparse.kron(scipy.sparse.eye_array(len(x)), weights[None, :], format="csr")
        # Far out on the grid a step may fail. If that matters, widening the grid shows it.
        return average @ _interpolation(x, np.where(np.isnan(ends), starts, ends))

    def solve(x: np.ndarray, refinement: int) -> np.ndarray:
        noise, weights = _rule(step, equation.T / steps, refinement)
        u = domain.coefficients(x, equation.T)[2]
        parts = [slice(k, k + 128) for k in range(0, len(weights), 128)]
        for index in reversed(range(steps)):
            if index == steps - 1 or equation.time_dependent:
                matrix: scipy.sparse.csr_array = sum(transition(x, noise[part], weights[part], index) for part in parts)
            u = matrix @ u
        return u

    return domain.converge(solve, rtol)


def _rule(step: StepProgram, dt: float, refinement: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss–Hermite nodes and weights for the noise that a step reads: dW, and perhaps its convolution too."""
    if not step.convolution:
        nodes, weights = np.polynomial.hermite_e.hermegauss(24 + 16 * refinement)
        return nodes[abs(nodes) < 9, None] * math.sqrt(dt), weights[abs(nodes) < 9] / math.sqrt(2 * math.pi)
    count = 1 + step.convolution.draws
    factor = step.convolution.program(0)(np.zeros((count, 1)), math.sqrt(dt) * np.eye(count))
    scale = np.linalg.norm(factor, axis=0) + 1e-300
    _, sizes, directions = np.linalg.svd(factor / scale, full_matrices=False)
    noise = np.zeros((1, len(scale)))
    weights = np.ones(1)
    for size, direction in zip(sizes, directions):
        nodes, more = np.polynomial.hermite_e.hermegauss((10 + 4 * refinement) if size > 0.1 else 4)
        noise = (noise[:, None] + np.outer(nodes, size * direction * scale)).reshape(-1, len(scale))
        weights = np.outer(weights, more / more.sum()).ravel()
    return noise[weights > 1e-16], weights[weights > 1e-16]


class _Domain:
    """Grids that are uniform in arsinh(x / scale), over the range that a fixed set of paths explores."""

    def __init__(self, equation: ItoForm, phi: Callable[..., ArrayLike], scheme: Scheme, steps: int) -> None:
        self.problem = with_phi(make_problem(equation), phi)
        assert self.problem.phi
        if equation.d != 1:
            raise ValueError(f"Exact answers need d=1, but d={equation.d}. Use expectation or weak_error.")
        if self.problem.reflects:
            raise ValueError("Exact answers need paths that do not reflect: the grid has no walls. Use expectation.")
        self._moments = drift_and_variance(self.problem)
        self._phi = self.problem.phi.program()
        job = make_job(self.problem, (scheme, steps), source=PseudoRandom((0, 0)))
        count = 1024 if self.problem.compiled else max(32, min(1024, 2**16 // steps))
        audit_job(self.problem, job, min(count, 256))
        paths = states(job, range(count), -(-steps // 128))[..., 0]
        if not np.isfinite(paths).all():
            raise ValueError(f"Paths of {scheme.name} with {steps} steps diverge, so no grid can hold them.")
        review_bounds(self.problem, scheme, steps, 1)
        start = equation.starts
        rule: Any = start.rule() if isinstance(start, RandomStart) else (equation.x0, np.ones(1))
        self.starts, self.weights = rule
        x = np.append(paths, self.starts[self.weights > 1e-6 * self.weights.max()])
        self.phi_size = float(abs(self.coefficients(paths[:, -1], equation.T)[2]).mean()) or 1.0
        # Paths that keep their sign may span many decades, and get a grid that is logarithmic there.
        self.scale = (abs(x).min() if x.min() > 0 or x.max() < 0 else np.median(abs(x))) or abs(x).max() or 1.0
        self.low, self.high = np.arcsinh(np.array([x.min(), x.max()]) / self.scale)

    def coefficients(self, x: np.ndarray, t: float) -> np.ndarray:
        """The drift, the squared diffusion and phi."""
        return np.vstack([self._moments(np.column_stack([x, np.full(len(x), t)])).T, self._phi(x[:, None])[:, 0]])

    def converge(self, solve: Callable[[np.ndarray, int], np.ndarray], rtol: float) -> float:
        value = math.nan
        for refinement in range(_REFINEMENTS):
            margin = 1.5 + refinement
            x = self.scale * np.sinh(np.linspace(self.low - margin, self.high + margin, 250 * 2**refinement))
            x = x[np.isfinite(self.coefficients(x, 0.0)).all(axis=0)]
            previous = value
            value = float(self.weights @ (_interpolation(x, self.starts) @ solve(x, refinement)))
            if (change := abs(value - previous)) <= rtol * max(abs(value), 1e-3 * self.phi_size):
                return value
        warn(
            f"The value {value:.10g} changed by {change:.1g} on the last grid, more than rtol={rtol:g} allows.",
            ConvergenceWarning,
        )
        return value


def _interpolation(x: np.ndarray, targets: np.ndarray) -> scipy.sparse.csr_array:
    """The matrix of local Lagrange interpolation from the grid x. Beyond the grid, values are constant."""
    targets = np.clip(targets, x[0], x[-1])
    first = np.clip(np.searchsorted(x, targets) - _STENCIL // 2, 0, len(x) - _STENCIL)
    columns = first[:, None] + np.arange(_STENCIL)
    nodes = x[columns].T
    weights = np.ones((_STENCIL, len(targets)))
    for j, k in zip(*np.nonzero(~np.eye(_STENCIL, dtype=bool))):
        weights[j] *= (targets - nodes[k]) / (nodes[j] - nodes[k])
    starts = np.arange(len(targets) + 1) * _STENCIL
    return scipy.sparse.csr_array((weights.T.ravel(), columns.ravel(), starts), (len(targets), len(x)))


def _differences(x: np.ndarray) -> list[scipy.sparse.csr_array]:
    """The second derivative, and the first leaning right and left. Stencils shrink towards the ends."""
    n = len(x)
    spacing = np.gradient(x)
    matrices = []
    room = np.minimum(np.arange(n), np.arange(n)[::-1])
    for derivative, left, right in ((2, 0, 0), (1, 1, 0), (1, 0, 1)):
        matrix = scipy.sparse.csr_array((n, n))
        for half in (1, 2, 3):
            offsets = np.arange(left - half, half - right + 1)
            i = np.flatnonzero(np.clip(room, 1, 3) == half)
            i = i[(i + offsets[0] >= 0) & (i + offsets[-1] < n)]
            columns = i[:, None] + offsets
            powers = np.arange(len(offsets))
            distance = (x[columns] - x[i, None]) / spacing[i, None]
            weights = np.linalg.solve(distance[:, None, :] ** powers[:, None], derivative * (powers == derivative))
            weights /= spacing[i, None] ** derivative
            matrix += scipy.sparse.csr_array((weights.ravel(), (np.repeat(i, len(offsets)), columns.ravel())), (n, n))
        matrices.append(matrix)
    return matrices
