"""Many seeds against known answers: are the tolerances and the error bars honest?"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.special

import sdelib

from .costs import timed
from .curves import squared_norm
from .stability import ginzburg_landau

CUBIC_MEANS = {4: 2.456849663e-4, 10: 4.214034138e-4}
"""E |X(1)|^2 with linear diagonal noise, to 3e-9, from a separate NumPy program: a Strang splitting with
Richardson extrapolation and scrambled Sobol points. tests/data/cubic_means.json has all its values."""


class Problem(NamedTuple):
    sde: sdelib.SDE
    phi: Callable[..., Any]
    exact: float


def cubic(d: int, beta2: float = 0.0) -> Problem:
    sde = sdelib.cubic_sde(d, beta2=beta2)
    return Problem(sde, squared_norm, sdelib.kolmogorov_expectation(sde, squared_norm) if d == 1 else CUBIC_MEANS[d])


def landau(sigma: float) -> Problem:
    sde = ginzburg_landau(sigma)
    return Problem(sde, squared_norm, sdelib.kolmogorov_expectation(sde, squared_norm, rtol=1e-5))


def european_call() -> Problem:
    """Giles's example, with the price of Black and Scholes."""
    price = 100 * (scipy.special.ndtr(0.35) - np.exp(-0.05) * scipy.special.ndtr(0.15))
    return Problem(sdelib.SDE(x0=100, A=0.05, B=0.2), lambda s: np.exp(-0.05) * max(s[0] - 100, 0), price)


def trial(
    problem: Problem, scheme: str, method: str, rtol: float, repeats: int, rng: Any
) -> tuple[dict[str, float], float]:
    """The measured errors of `sdelib.expectation`, and its median seconds. Every run counts, warned or not."""
    run = partial(sdelib.expectation, problem.sde, problem.phi, scheme, method=method, rtol=rtol, rng=rng)
    with warnings.catch_warnings(action="ignore", category=sdelib.SdelibWarning):
        seconds, results = zip(*(timed(run) for _ in range(repeats)))
    return {
        "rtol": rtol,
        "rms": float(np.sqrt(np.mean([(result.value / problem.exact - 1) ** 2 for result in results]))),
        "covered": float(np.mean([low <= problem.exact <= high for low, high in (r.interval() for r in results)])),
        "converged": float(np.mean([result.converged for result in results])),
        "warned": float(np.mean([bool(result.notes) for result in results])),
        "cost": float(np.mean([result.cost for result in results])),
    }, float(np.median(seconds))


def coverage(
    estimator: str, steps: list[int], reference_steps: int, rtol: float, repeats: int, rng: Any
) -> dict[str, Any]:
    """How often the 95% intervals of `sdelib.weak_error` hold the values from quadrature, at d = 1."""
    sde, reference = sdelib.cubic_sde(), "gbm_tamed" if estimator == "mlmcsr" else "exp_tamed"
    mean = partial(sdelib.scheme_expectation, sde, squared_norm)
    options: dict[str, Any] = {"estimator": estimator, "reference": reference, "reference_steps": reference_steps}
    curves = [sdelib.weak_error(sde, squared_norm, steps=steps, rtol=rtol, rng=rng, **options) for _ in range(repeats)]
    target = mean(reference, steps=reference_steps)
    exact = replace(
        curves[0],
        error=np.array([target - mean(steps=n) for n in steps]),
        reference_bias=sdelib.kolmogorov_expectation(sde, squared_norm) - target,
        covariance=0 * curves[0].covariance,
    )
    order = exact.order
    return {
        "points": np.mean([abs(c.error - exact.error) < 1.96 * c.stderr for c in curves], axis=0),
        "order": np.mean([abs(c.order - order) < 1.96 * c.order_stderr for c in curves]),
        "exact_order": order,
    }


def errors_by_level(problem: Problem, scheme: str, rtol: float, rng: Any) -> dict[str, Any]:
    """The scheme's error on each grid of an MLQMC run, from the partial sums, while it stands clear of noise."""
    levels = sdelib.expectation(problem.sde, problem.phi, scheme, method="mlqmc", rtol=rtol, rng=rng).levels
    error = problem.exact - np.cumsum([level.mean for level in levels])
    stderr = np.sqrt(np.cumsum([level.stderr**2 for level in levels]))
    clear = np.logical_and.accumulate(abs(error) > 5 * np.hypot(stderr, 1.5e-9))
    dt = problem.sde.T / np.array([level.steps for level in levels])
    return {"dt": dt[clear], "error": error[clear], "stderr": stderr[clear]}


def strang_second_moment(sde: sdelib.SDE, steps: int) -> float:
    """E |Y|^2 of `gbm_strang` without F and g, for diagonal noise with a number B. It needs no sampling."""
    half = scipy.linalg.expm(sde.A * (sde.T / steps / 2))
    moment = np.outer(sde.x0, sde.x0)
    for _ in range(steps):
        moment = half @ moment @ half.T
        moment[np.diag_indices(sde.d)] *= np.exp(sde.B**2 * sde.T / steps)
        moment = half @ moment @ half.T
    return moment.trace()


def local_orders(dt: Any, error: Any) -> np.ndarray:
    """The slopes between neighbouring points."""
    return np.diff(np.log(abs(np.array(error, float)))) / np.diff(np.log(dt))
