"""The checks of the exercises that run in the page. A browser runs them too, so they need only NumPy and plain.py.

Each calls the reader's function and judges what it returns, so any right method passes. It returns a sentence on what
it tried, or raises `Wrong` with the first thing that is off.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from sdelib import plain

_ROUNDING = 1e-9
"""A relative gap that another order of the same arithmetic cannot exceed."""
_ORDER_GAP = 0.03
"""Of a fitted order. A straight line through the check's bent curves misses by several times this."""
_SPARE_VARIANCE = 1.01
"""Over the least variance. The check's budgets are so large that whole numbers cost far less."""
_STANDARD_ERRORS = 3
"""Of a sampled share, in the reader's favour, so that chance does not fail a right answer."""


class Wrong(AssertionError):
    """Says what is off in a reader's answer."""


def _require(condition: ArrayLike, fault: str) -> None:
    if not np.all(condition):
        raise Wrong(fault)


def _answer(function: Callable[..., ArrayLike], shape: tuple[int, ...], case: str, *arguments: ArrayLike) -> np.ndarray:
    """What the function returns, if that is finite and has the shape. `case` describes the arguments."""
    copies = [x.copy() if isinstance(x, np.ndarray) else x for x in arguments]
    with np.errstate(all="ignore"):
        returned = function(*copies)
    found = np.asarray(returned)
    _require(found.dtype.kind in "iuf", f"For {case}, it returns {returned!r:.60}, and not real numbers.")
    _require(found.shape == shape, f"For {case}, the result has the shape {found.shape}, and not {shape}.")
    _require(np.isfinite(found), f"For {case}, the result is not finite.")
    unchanged = [np.array_equal(x, copy) for x, copy in zip(arguments, copies)]
    _require(unchanged, "It changes an array that it was given. Make a new one.")
    return found.astype(float)


def check_tame(tame: Callable[..., ArrayLike]) -> str:
    lengths = lambda F: np.linalg.norm(F, axis=1)
    for d in (1, 3):
        F = np.random.default_rng(0).standard_normal((16, d))
        F *= (np.logspace(-3, 12, 16) / lengths(F))[:, None]
        _answer(tame, (2, d), "F = 0", np.zeros((2, d)), 0.1)
        for dt in (0.5, 0.01):
            case = f"{len(F)} paths at d = {d}"
            tamed = _answer(tame, F.shape, case, F, dt)
            move = dt * lengths(tamed).max()
            _require(
                move <= 1 + _ROUNDING, f"At dt = {dt}, a large F moves a path by {move:.3g}, and not by at most 1."
            )
            alone = np.vstack([_answer(tame, (1, d), f"one path at d = {d}", row[None], dt) for row in F])
            _require(
                lengths(tamed - alone) <= _ROUNDING * lengths(alone),
                "A path's result depends on the other paths. Take the norm of each row, with axis=1.",
            )
            factor = np.sum(tamed * F, axis=1) / lengths(F) ** 2
            _require(
                lengths(tamed - factor[:, None] * F) <= _ROUNDING * lengths(tamed),
                "It turns F. All components of a path must get the same factor.",
            )
            _require(abs(factor - 0.5) <= 0.5 + _ROUNDING, "It lengthens or reverses F. The factor must lie in [0, 1].")
    F = np.array([[0.3, 0.4], [3.0, 4.0]])
    coarse, fine = (lengths(_answer(tame, F.shape, "a moderate F", F, dt) - F).max() for dt in (1e-4, 1e-6))
    _require(
        fine <= max(coarse / 100 ** (1 - _ORDER_GAP), _ROUNDING),
        f"It changes a moderate F by {coarse:.2g} at dt = 1e-4, and still by {fine:.2g} at dt = 1e-6. "
        "For weak order one, that change must fall at least as fast as dt.",
    )
    return "No F up to 1e12 moves a path by more than 1, and a moderate one changes by O(dt)."


def check_coarsen(coarsen: Callable[..., ArrayLike]) -> str:
    for N, M, m, k in ((8, 500, 1, 2), (12, 200, 3, 3), (4, 500, 1, 4), (2, 500, 2, 1)):
        dW = np.random.default_rng(0).standard_normal((N, M, m)) / np.sqrt(N)
        coarse = _answer(coarsen, (N // k, M, m), f"increments of shape {dW.shape} and k = {k}", dW, k)
        if np.allclose(coarse.cumsum(axis=0), dW.cumsum(axis=0)[k - 1 :: k]):
            continue
        variance = coarse.var() * N / k
        _require(
            0.75 < variance < 1.33,  # The sample's own error is 6% at most, and the usual slips give a factor of two.
            f"With k = {k}, the coarse increments have {variance:.2g} times the variance that their step needs.",
        )
        _require(
            np.allclose(coarse.sum(axis=0), dW.sum(axis=0)),
            f"With k = {k}, the variance is right, but the two Brownian paths end at different values.",
        )
        raise Wrong(f"With k = {k}, the two Brownian paths meet at the end, but not before. Add neighbours in time.")
    return "For k = 1 to 4, the two Brownian paths meet at every coarse time."


def check_allocate(allocate: Callable[..., ArrayLike]) -> str:
    for V, C, budget in (
        (np.array([1.0, 0.01, 0.002]), np.array([8, 24, 48]), 10**6),
        (1e-8 / 4.0 ** np.arange(6), 2 ** np.arange(6), 10**7),
        (np.array([2.0, 5.0]), np.array([100, 3]), 10**5),
    ):
        case = f"{len(V)} levels and a budget of {budget:,}"
        M = _answer(allocate, V.shape, case, V, C, budget)
        _require((M >= 1) & (M % 1 == 0), f"For {case}, the sizes {M} are not all positive whole numbers.")
        _require(budget >= M @ C, f"For {case}, the samples cost {M @ C:,.0f}. That is too much.")
        excess = np.sum(V / M) / (np.sqrt(V * C).sum() ** 2 / budget)
        _require(
            excess <= _SPARE_VARIANCE,
            f"For {case}, the variance is {excess:.3g} times the least possible, with {M @ C / budget:.0%} spent.",
        )
    return (
        f"On 3 ladders, the sizes keep to the budget, and come within {_SPARE_VARIANCE - 1:.0%} of the least variance."
    )


def check_fit_order(fit_order: Callable[..., ArrayLike]) -> str:
    for p, C, points in ((1.0, 2.0, 4), (0.5, 1e-4, 5), (2.0, 30.0, 4), (1.0, -0.3, 6), (1.3, -5.0, 3)):
        dt = 0.125 / 2 ** np.arange(points)
        for offset in (0.0, C * (dt[-1] / 2) ** p, -C * dt[-1] ** p):
            case = f"errors of {C:g} dt^{p:g} {-offset:+.2g}".removesuffix(" -0")
            order = _answer(fit_order, (), case, dt, C * dt**p - offset)
            hint = " The reference's error bends the curve." if offset else ""
            _require(abs(order - p) <= _ORDER_GAP, f"For {case}, it gives the order {order:.2f}.{hint}")
    return f"Orders from 0.5 to 2 come out to within {_ORDER_GAP}, whatever the reference's error."


def check_noise(noise: Callable[..., ArrayLike]) -> str:
    rng, paths, least, most, shares = np.random.default_rng(0), 5000, 0.01, 0.1, []
    margin = lambda share: _STANDARD_ERRORS * np.sqrt(share * (1 - share) / paths)
    for N in (32, 256, 2048):
        sigma, Y, dt = _answer(noise, (), f"N = {N}", N).flat[0], np.ones((paths, 1)), 3 / N
        with np.errstate(all="ignore"):
            A = np.full((1, 1), sigma**2 / 2)
            sde = plain.SDE(A, sigma, F=lambda X: -X * X * X, g=np.zeros_like, x0=np.ones(1), T=3.0, m=1)
            for _ in range(N):
                Y = plain.gbm_tamed(sde, Y, dt, np.sqrt(dt) * rng.standard_normal(Y.shape))
        share = np.mean(~(abs(Y) <= 100))  # A path that has overflowed has escaped too.
        found = f"With N = {N} and sigma = {sigma:.3g}, {share:.1%} of {paths:,} paths escape."
        _require(share >= least - margin(least), f"{found} That is too few.")
        _require(share <= most + margin(most), f"{found} That is too many.")
        shares.append(f"{share:.1%} with {N} steps")
    return f"Of {paths:,} paths, these escape: {', '.join(shares)}."
