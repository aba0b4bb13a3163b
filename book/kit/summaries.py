"""sdelib's results as the plain numbers that pages publish, and that the verdicts read."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

import sdelib

from .prose import plus_minus

Curve = dict[str, Any]
LARGE_STEPS = {"min_dt": 2.0**-7, "max_dt": 2.0**-4}


def on_scale(curve: sdelib.WeakError) -> sdelib.WeakError:
    """Just beyond a stability limit, an error is finite but useless. Mark it as diverged."""
    finest = np.nanmax([*abs(curve.error[-2:]), curve.resolution])
    lost = curve.diverged | (abs(curve.error) > 1e3 * finest * curve.steps[-1] / curve.steps)
    return replace(curve, error=np.where(lost, np.nan, curve.error), diverged=lost)


def true_errors(curve: sdelib.WeakError) -> sdelib.WeakError:
    """With the reference's own error added to each point, and its uncertainty to theirs."""
    size = len(curve.steps)
    covariance = curve.covariance[:size, :size] + curve.covariance[size, size]
    covariance += curve.covariance[:size, size] + curve.covariance[:size, size, None]
    error, covariance = curve.error + curve.reference_bias, np.pad(covariance, (0, 1))
    return replace(curve, error=error, covariance=covariance, reference_bias=0.0, self_reference=False)


def straightened(curve: sdelib.WeakError) -> sdelib.WeakError:
    """With the reference's own error added as the fit has it, so that the slope of the curve is its order."""
    if not (curve.self_reference and curve.fitted_steps.size):
        return true_errors(curve)
    last = np.flatnonzero(np.isfinite(curve.fitted_error))[-1]
    own = curve.fitted_error[last] / ((curve.reference_steps / curve.steps[last]) ** curve.order - 1)
    return true_errors(replace(curve, reference_bias=own, covariance=np.pad(curve.covariance[:-1, :-1], (0, 1))))


def slope(curve: sdelib.WeakError, min_dt: float = 0.0, max_dt: float = np.inf) -> tuple[float, float]:
    """The order over a range of steps, straight or not, and its standard error. The criteria were fixed for this.

    Two points always lie on a line, so it is NaN unless three can be used.
    """
    used = np.isfinite(curve.local_orders[(min_dt <= curve.dt) & (curve.dt <= max_dt)][1:]).sum() + 1
    return curve.fit(min_dt=min_dt, max_dt=min(max_dt, curve.dt[0])) if used > 2 else (np.nan, np.nan)


def summary(result: Any) -> Any:
    """Of a weak error, of the variances in a table of levels, or of each one in nested lists and dictionaries."""
    if isinstance(result, dict):
        return {key: summary(item) for key, item in result.items()}
    if isinstance(result, list):
        return [summary(item) for item in result]
    return _curve(on_scale(result)) if isinstance(result, sdelib.WeakError) else _variances(result)


def _curve(curve: sdelib.WeakError) -> Curve:
    """The order is fitted to the four smallest steps, to the large ones, and to the straight stretch, as drawn."""
    copied = [
        "scheme",
        "estimator",
        "reference",
        "reference_steps",
        "reference_bias",
        "self_reference",
        "dt",
        "error",
        "fitted_steps",
    ]
    return {name: getattr(curve, name) for name in copied} | {
        "stderr": np.where(curve.diverged, np.nan, curve.stderr),
        "deviation": np.where(curve.diverged, np.nan, curve.deviation),
        "order": slope(curve, max_dt=curve.dt[-4:][0]),
        "order_large": slope(curve, **LARGE_STEPS),
        "order_drawn": curve.fit(),
        "cost": curve.cost / max(1, len(curve.runs)),
    }


@np.errstate(all="ignore")
def _variances(table: sdelib.Diagnostics) -> dict[str, Any]:
    """Of the differences, by the step of their fine grid."""
    relative_stderr = np.sqrt((table.kurtosis - 1) / [level.samples for level in table.levels])
    return {"dt": table.dt[1:], "variance": table.variance[1:], "relative_stderr": relative_stderr[1:]}


def of(curves: list[Curve], scheme: str) -> Curve:
    return next(curve for curve in curves if curve["scheme"] == scheme)


def constant(curve: Curve) -> float:
    """At the smallest step, for order one. It allows for the reference as the fit does. The paper's T is one."""
    error, bias = np.array([curve["error"][-1], curve["reference_bias"]], float)
    if curve["self_reference"]:
        return abs(error) / (curve["dt"][-1] - 1 / curve["reference_steps"])
    return abs(error + bias) / curve["dt"][-1]


def error_ratio(curves: list[Curve], scheme: str, other: str = "gbm_tamed") -> tuple[float, float]:
    """A scheme's error constant over the other's, and its standard error."""
    pair = of(curves, scheme), of(curves, other)
    stderr, error = np.array([[c[key][-1] for c in pair] for key in ("stderr", "error")], float)
    ratio = constant(pair[0]) / constant(pair[1])
    return ratio, ratio * np.hypot(*stderr / error)


def ratio_of_means(above: Any, below: Any) -> tuple[float, float, float]:
    """From pairs of independent runs: the ratio, and the ends of its 95% interval by the bootstrap."""
    above, below = np.array([above, below], float)
    chosen = np.random.default_rng(0).integers(len(above), size=(10_000, len(above)))
    low, high = np.quantile(above[chosen].sum(axis=1) / below[chosen].sum(axis=1), [0.025, 0.975])
    return above.sum() / below.sum(), low, high


def variance_rate(levels: dict[str, Any]) -> tuple[float, float]:
    """The beta of variance ~ dt^beta from the first level to the last, and its standard error."""
    dt, variance, noise = np.array([levels[key] for key in ("dt", "variance", "relative_stderr")], float)
    # A fall from a variance that has blown up is no healthy decay. E phi is far below one.
    if not (variance < 1).all():
        return -np.inf, 0.0
    width = np.log(dt[0] / dt[-1])
    return np.log(variance[0] / variance[-1]) / width, np.hypot(noise[0], noise[-1]) / width


def orders(figure: dict[str, list[Curve]], scheme: str | None = None) -> list[float]:
    return [c["order"][0] for curves in figure.values() for c in curves if scheme in (None, c["scheme"])]


def shown_order(order: Sequence[float | None], steps: Sequence[int]) -> str:
    """With its standard error, and the numbers of steps that it was fitted to."""
    return f"{plus_minus(*order)} ({steps[0]:,} to {steps[-1]:,} steps)" if len(steps) else "undecided"


def local_orders(dt: Any, error: Any) -> np.ndarray:
    """The slopes between neighbouring points."""
    return np.diff(np.log(abs(np.array(error, float)))) / np.diff(np.log(dt))


@np.errstate(all="ignore")
def root_moments(solutions: Iterable[sdelib.Solution], powers: Sequence[int] = (2,)) -> dict[str, Any]:
    """(E |Y_N|^p)^(1/p) by number of steps, NaN if a path overflowed; and how many did."""
    steps, norms, lost = [], [], []
    for solution in solutions:
        size = np.linalg.norm(solution.final, axis=1)
        steps.append(solution.steps)
        norms.append([np.mean(size**p) ** (1 / p) for p in powers])
        lost.append(solution.diverged.sum())
    values = np.where(np.isfinite(norms), norms, np.nan).T
    return {"steps": steps, "norms": dict(zip(map(str, powers), values)), "overflowed": lost}


def accuracy(results: Sequence[sdelib.Expectation], exact: float) -> dict[str, float]:
    """Every run counts, warned or not."""
    return {
        "rms": float(np.sqrt(np.mean([(result.value / exact - 1) ** 2 for result in results]))),
        "covered": float(np.mean([low <= exact <= high for low, high in (r.interval() for r in results)])),
        "converged": float(np.mean([result.converged for result in results])),
        "warned": float(np.mean([bool(result.notes) for result in results])),
        "cost": float(np.mean([result.cost for result in results])),
    }


def coverage(curve: sdelib.WeakError, error: np.ndarray, reference_bias: float) -> dict[str, Any]:
    """How often the 95% intervals of the curve's repeats hold these exact values, and the order fitted to them."""
    runs = curve.runs or (curve,)
    order = slope(replace(curve, error=error, reference_bias=reference_bias, covariance=0 * curve.covariance))[0]
    return {
        "points": np.mean([abs(run.error - error) < 1.96 * run.stderr for run in runs], axis=0),
        "order": np.mean([abs(p - order) < 1.96 * stderr for p, stderr in map(slope, runs)]),
        "exact_order": order,
    }


def errors_by_level(result: sdelib.Expectation, exact: float) -> dict[str, Any]:
    """For T = 1, the scheme's error on each grid, from the partial sums, while it stands clear of noise."""
    error = exact - np.cumsum([level.mean for level in result.levels])
    stderr = np.sqrt(np.cumsum([level.stderr**2 for level in result.levels]))
    clear = np.logical_and.accumulate(abs(error) > 5 * np.hypot(stderr, 1.5e-9))
    dt = 1 / np.array([level.steps for level in result.levels])
    return {"dt": dt[clear], "error": error[clear], "stderr": stderr[clear]}
