"""Weak-error curves, repeated with independent seeds and pooled, as the paper's figures are.

A curve is a plain dictionary, so that it can be published and drawn again on another page.
"""

from __future__ import annotations

import contextlib
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

import sdelib

from .page import plus_minus, shared_legend, table

Curve = dict[str, Any]
COMPARED = ("gbm_tamed", "exp_tamed", "semi_tamed_euler")
ESTIMATOR_NAMES = {"mlmcl0": "MLMCL0", "mlmc": "MLMC", "mlmcsr": "MLMCSR", "trad": "Trad"}
LABELS = {"gbm_tamed": "gbm_tamed (paper: GBM)", "semi_tamed_euler": "semi_tamed_euler (paper: exponential tamed)"}
LARGE_STEPS = {"min_dt": 2.0**-7, "max_dt": 2.0**-4}


def squared_norm(x: np.ndarray) -> float:
    return x @ x


def doubling(first: int, last: int) -> list[int]:
    return [first * 2**k for k in range((last // first).bit_length())]


def stability_limit(sde: sdelib.SDE) -> float:
    """Explicit Euler's largest stable step, 2 / |lambda_max(A)|, for a symmetric A."""
    A = sde.A.toarray() if scipy.sparse.issparse(sde.A) else np.atleast_2d(sde.A)
    return 2 / abs(np.linalg.eigvalsh(A)).max()


def default_steps(sde: sdelib.SDE, *schemes: str | None) -> list[int]:
    """From 1/16 to 1/1024; if a scheme leaves A explicit, from its first stable step, and at least three."""
    first = 16
    while any(name and sdelib.SCHEMES[name].explicit_A for name in schemes) and sde.T / first >= stability_limit(sde):
        first *= 2
    return doubling(first, max(1024, 4 * first))


@contextlib.contextmanager
def divergence_expected() -> Iterator[None]:
    """For pages that mark diverged results themselves."""
    ignored = warnings.catch_warnings(action="ignore", category=sdelib.DivergenceWarning)
    with ignored, errors_expected(), np.errstate(all="ignore"):
        yield


def errors_expected() -> contextlib.AbstractContextManager[Any]:
    """For pages that study a scheme at steps too large for it."""
    return warnings.catch_warnings(action="ignore", category=sdelib.AccuracyWarning)


@contextlib.contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    """A client of the Dask scheduler at `address`, or None."""
    if address is None:
        yield None
    else:
        from distributed import Client

        with Client(address) as client:
            yield client


def measure(
    sde: sdelib.SDE,
    scheme: str,
    steps: list[int],
    *,
    repeats: int,
    rng: np.random.Generator,
    phi: Callable[..., Any] = squared_norm,
    **options: Any,
) -> Curve:
    """`sdelib.weak_error`, `repeats` times. The order is fitted to the four smallest steps, and to all."""
    if options.get("reference_steps") is None:
        options["reference_steps"] = steps[-1] * (2 if steps[-1] > 2**12 else 4)
    # Very fine paths are dear, and so close to their coarse twins that a block of them is plenty.
    pilot = 32 if options["reference_steps"] * sde.d > 2**17 else 256
    with divergence_expected():
        runs = [
            sdelib.weak_error(sde, phi, scheme, steps=steps, pilot=pilot, rng=rng, **options) for _ in range(repeats)
        ]
    errors = np.array([run.error for run in runs])
    error = errors.mean(axis=0)
    # A step just beyond a stability limit gives errors that are finite, but off any useful scale.
    error[abs(error) > 1e3 * np.nanmax([*abs(error[-2:]), runs[0].resolution]) * steps[-1] / np.array(steps)] = np.nan
    pooled = replace(
        runs[0],
        error=error,
        covariance=np.mean([run.covariance for run in runs], axis=0) / repeats,
        reference_bias=float(np.mean([run.reference_bias for run in runs])),
    )
    lost = np.isnan(error)
    return {
        "scheme": scheme,
        "estimator": pooled.estimator,
        "reference": pooled.reference,
        "reference_steps": pooled.reference_steps,
        "reference_bias": pooled.reference_bias,
        "dt": pooled.dt,
        "error": error,
        "stderr": np.where(lost, np.nan, pooled.stderr),
        "deviation": np.where(lost, np.nan, errors.std(axis=0, ddof=1) if repeats > 1 else pooled.stderr),
        "order": pooled.fit(max_dt=pooled.dt[-4:][0]),
        "order_all": pooled.fit(),
        "order_large": pooled.fit(**LARGE_STEPS),
        "cost": float(np.mean([run.cost for run in runs])),
    }


def of(curves: list[Curve], scheme: str) -> Curve:
    return next(curve for curve in curves if curve["scheme"] == scheme)


def constant(curve: Curve) -> float:
    """|error| / dt at the smallest step, with the reference's own error added back."""
    return abs(np.array([curve["error"][-1], curve["reference_bias"]], float).sum()) / curve["dt"][-1]


def step_axes(ax: Any, ylabel: str = "|weak error|", title: str = "") -> None:
    ax.set_xscale("log", base=2)
    ax.set(yscale="log", xlabel=r"step $\Delta t$", ylabel=ylabel)
    ax.set_title(title, pad=10)


def mark_diverged(ax: Any, x: Any, scheme: str) -> None:
    if len(x):
        color = sdelib.plot_style(scheme)["color"]
        ax.plot(
            x, np.ones(len(x)), "x", color=color, transform=ax.get_xaxis_transform(), clip_on=False, label="diverged"
        )


def guide(ax: Any, dt: Any, size: float, order: int = 1) -> None:
    """A reference slope that passes a factor two below `size` at the smallest step."""
    dt = np.asarray(dt)
    ax.plot(
        dt,
        size / 2 * (dt / dt.min()) ** order,
        ":" if order == 1 else "-.",
        color="0.45",
        linewidth=1,
        label=f"slope {order}",
    )


def draw(ax: Any, curves: list[Curve], title: str = "", limit: float | None = None) -> None:
    """Bars are the standard deviation of one run, as in the paper."""
    step_axes(ax, title=title)
    lowest = []
    for curve in curves:
        scheme, (dt, error, deviation) = (
            curve["scheme"],
            (np.array(curve[k], float) for k in ("dt", "error", "deviation")),
        )
        ax.errorbar(dt, abs(error), deviation, capsize=2, label=LABELS.get(scheme, scheme), **sdelib.plot_style(scheme))
        mark_diverged(ax, dt[np.isnan(error)], scheme)
        if abs(error[-1]) > 0:
            lowest.append((abs(error[-1]) / dt[-1], list(dt)))
    if lowest:
        slope, steps = min(lowest)
        guide(ax, steps, slope * steps[-1])
    if limit:
        ax.axvline(limit, color="0.3", linestyle="--", linewidth=1, label=r"explicit limit $2/|\lambda_{max}(A)|$")


def draw_all(axes: Any, figure: dict[str, list[Curve]], limits: Any = ()) -> None:
    limits = dict(enumerate(limits))
    for i, (ax, (title, curves)) in enumerate(zip(axes := np.atleast_1d(axes), figure.items())):
        draw(ax, curves, title, limits.get(i))
    shared_legend(axes, 3 if len(axes) > 1 else 2)


def order_table(figure: dict[str, list[Curve]]) -> None:
    table(
        ["Panel", "Scheme", "Order, 4 smallest steps", "Order, all steps", "Error / Δt", "Path-steps"],
        (
            [
                re.sub(r"(?<=\)).*|,.*", "", title).replace(" ", "\xa0"),
                f"`{c['scheme']}`",
                plus_minus(*c["order"]),
                plus_minus(*c["order_all"]),
                constant(c),
                c["cost"],
            ]
            for title, curves in figure.items()
            for c in curves
        ),
    )


def orders(figure: dict[str, list[Curve]], scheme: str | None = None) -> list[float]:
    return [c["order"][0] for curves in figure.values() for c in curves if scheme in (None, c["scheme"])]


def level_variances(sde: sdelib.SDE, scheme: str, steps: list[int], paths: int, rng: Any) -> dict[str, Any]:
    """Of the differences, by the step of their fine grid."""
    with divergence_expected():
        levels = sdelib.diagnose(sde, squared_norm, scheme, steps=steps, paths=paths, rng=rng)
        relative_stderr = np.sqrt((levels.kurtosis[1:] - 1) / paths)
    return {"dt": levels.dt[1:], "variance": levels.variance[1:], "relative_stderr": relative_stderr}
