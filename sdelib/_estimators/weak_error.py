"""Samples the levels of a plan until each point of a weak error meets its tolerance."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Number
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._engine.noise import Seed, seeds_of
from .._engine.run import Executor, Runner, make_problem, with_phi
from .._equation.attempts import rechecked
from .._equation.sde import SDE, ito_form
from .._equation.tracked import Tracked
from .._multilevel.allocation import BLOCK, next_sizes
from .._multilevel.error_bars import rarest
from .._multilevel.levels import SampledLevel
from .._multilevel.sampler import MAX_COST, Sampler
from .._results.weak_error import WeakError, pooled
from .._safeguards.leaks import review_bounds
from .._safeguards.orders import EXACT, HEALTHY_ORDER, all_rounding, review_grids
from .._safeguards.search import caveats, hopeless, lost_in_noise, not_told_from_zero, search
from .._schemes.lookup import get_scheme
from .._schemes.scheme import Scheme
from .._warnings import ConvergenceWarning, DivergenceWarning, warn
from .plans import ESTIMATORS, Plan, against_exact, blown_up
from .reference import Bias, bias_of

_SHORT = (
    "The budget max_cost={budget} ran out before every point met the tolerance. Raise max_cost, or loosen the "
    "tolerance; a point near zero needs an atol."
)


class _Goal(NamedTuple):
    pilot: int
    atol: float
    rtol: float


@rechecked
def weak_error(
    sde: SDE,
    phi: Callable[..., ArrayLike],
    scheme: str | Scheme = "gbm_tamed",
    *,
    steps: Sequence[int],
    track: Sequence[Tracked] = (),
    estimator: str = "mlmcsr",
    reference: str | Scheme | float | None = None,
    reference_steps: int | None = None,
    atol: float | None = None,
    rtol: float | None = None,
    pilot: int = 256,
    repeats: int = 1,
    max_cost: float | None = None,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    compile: bool = True,
) -> WeakError:
    """Estimate E phi(reference) - E phi(scheme) at several step sizes, and fit the weak order.

    A point is marked as diverged, and gets no more samples, if a level that it needs overflows or has a
    mean squared norm 10,000 times that of both the initial state and the reference.

    The reference is itself measured against the default scheme of `solve`, so ``error + reference_bias`` is the true
    error. An `AccuracyWarning` says if the reference shares a fault of the scheme.

    Parameters
    ----------
    sde, scheme, rng, workers, executor, progress, compile
        As in `solve`.
    phi : callable
        A function of one state that returns a number.
    steps : list of int
        Step counts, each a multiple of the one before. The first is level zero.
    track : list, optional
        As in `expectation`.
    estimator : {"mlmcsr", "mlmcl0", "mlmc", "trad"}
        As in section 3 of the paper.
    reference : str, Scheme or number, optional
        The reference's scheme; `scheme` by default, and always for ``"mlmcsr"``. A number is the exact mean, and the
        errors are measured against it, by ``"mlmc"`` unless you choose ``"trad"``. The variance of `phi` itself then
        stays in each error, so a small error costs far more than against a scheme.
    reference_steps : int, optional
        A multiple of the last of `steps`; eight times it by default.
    atol, rtol : float, optional
        Sampling goes on until each standard error is below `atol`, or `rtol` times its point.
        With neither, ``rtol=0.05``.
    pilot : int
        The samples that each level gets first. Fewer make the standard errors less sure.
    repeats : int
        How many independent runs to average, as the paper's figures do. Each meets the tolerance by itself. Their
        seeds are drawn from `rng` in turn, unless that is a tuple or a list with one for each.
    max_cost : float, optional
        The budget in path-steps, for all repeats together. By default it is 1e10 times their number.

    Returns
    -------
    WeakError

    Examples
    --------
    >>> import sdelib
    >>> curve = sdelib.weak_error(sdelib.cubic_sde(), lambda x: x @ x, steps=[32, 64, 128], rng=1)
    >>> round(curve.order, 1)
    1.0
    """
    scheme = get_scheme(scheme)
    known = _exact_mean(reference, reference_steps)
    reference = scheme if reference is None or known is not None else get_scheme(cast(str | Scheme, reference))
    estimator = _checks.choice("estimator", estimator, ESTIMATORS)
    if known is not None and estimator != "trad":
        estimator = "mlmc"
    if estimator == "mlmcsr" and reference != scheme:
        raise ValueError(
            f'estimator="mlmcsr" compares {scheme.name} with itself, but reference is {reference.name}. '
            'Leave reference out, or pass estimator="mlmcl0".'
        )
    steps = _checks.ladder(steps)
    ladder = _reference_ladder(steps, reference_steps, reference == scheme) if known is None else steps
    atol, rtol = _checks.tolerances(atol, rtol, 0.05)
    goal = _Goal(_checks.count("pilot", pilot, least=2), atol, rtol)
    repeats = _checks.count("repeats", repeats, most=10**6)
    budget = remaining = _checks.budget(repeats * MAX_COST if max_cost is None else max_cost)
    runner = Runner(workers, executor, progress)
    problem = with_phi(make_problem(ito_form(sde), track), phi)

    runs: list[WeakError] = []
    doubts: list[str] = []
    surprised = False
    with runner:
        for seed in seeds_of(rng, repeats):
            sampler = Sampler(problem, seed, runner, remaining / (repeats - len(runs)))
            if known is None:
                plans = iter([ESTIMATORS[estimator](sampler, scheme, steps, reference, ladder)])
            else:
                plans = against_exact(known, sampler, scheme, steps, afresh=estimator == "trad")
            for plan in plans:
                run, its_doubts, bias = _estimate(sampler, plan, estimator, scheme, steps, goal)
            runs.append(run)
            remaining = remaining - run.cost
            doubts = doubts or its_doubts
            surprised |= bias.surprising
        result = pooled(runs)
        spoilt = (reference, ladder[-1]) if surprised else None
        sound = not result.diverged.any() and (spoilt or EXACT not in result.notes)
        reviewed = review_grids(sampler, result.order < HEALTHY_ORDER, (scheme, steps[-1]), spoilt) if sound else ()

    notes = [doubt.replace("{budget}", f"{budget:g}") for doubt in doubts]
    for note in notes:
        warn(note, ConvergenceWarning)
    if result.diverged.any():
        culprits = sorted({level.coarse_scheme or level.scheme for level in result.levels if level.diverged})
        warn(
            f"{' and '.join(culprits)} overflowed, blew up or failed to solve a step on some levels. The points at "
            f"steps={result.steps[result.diverged].tolist()} are NaN, and marked in .diverged. Start from more steps.",
            DivergenceWarning,
        )
    notes += reviewed + review_bounds(problem, reference, ladder[-1], runner.workers)
    return replace(result, notes=(*result.notes, *notes))


def _estimate(
    sampler: Sampler, plan: Plan, estimator: str, scheme: Scheme, steps: list[int], goal: _Goal
) -> tuple[WeakError, list[str], Bias]:
    """One run, the reasons to doubt those of its points that have not diverged, and the bias of its reference."""
    equation = sampler.problem.equation
    reference, reference_steps = plan.finest.grids[0]
    levels = list(dict.fromkeys(level for plus, minus in plan.points for level in plus + minus))
    weights = np.array([[(t in plus) - (t in minus) for t in levels] for plus, minus in plan.points], float)
    doubts, exact = _sample(sampler, levels, weights, plan, goal)

    broken = blown_up(levels, plan.finest, equation)
    diverged = (weights[:, broken] != 0).any(axis=1)
    mean, variance = np.array([(t.mean[0], t.stderr[0] ** 2) for t in levels]).T
    unknown = broken | np.isnan(variance)
    lost = (weights[:, unknown] != 0).any(axis=1)
    values = np.where(lost, np.nan, (plan.known or 0.0) + weights @ np.where(unknown, 0, mean))
    covariance = (weights * np.where(unknown, 0, variance)) @ weights.T
    covariance[lost] = covariance[:, lost] = np.nan

    sampled = plan.known is None
    bias = Bias(math.nan, math.nan, False) if sampled else Bias(0.0, 0.0, False)
    if sampled and not broken[levels.index(plan.finest)] and not lost.all():
        bias = bias_of(sampler, plan.finest, np.sqrt(np.nanmin(covariance.diagonal())), goal.rtol / 2)
    covariance = np.pad(covariance, (0, 1))
    exact = exact and not bias.surprising
    covariance[-1, -1] = bias.stderr**2

    result = WeakError(
        scheme=scheme.name,
        reference=reference.name if sampled else repr(plan.known),
        estimator=estimator,
        steps=np.array(steps),
        dt=equation.T / np.array(steps),
        reference_steps=reference_steps if sampled else 0,
        self_reference=sampled and reference == scheme and not bias.surprising,
        error=values,
        reference_bias=bias.value,
        covariance=covariance,
        resolution=max(_resolution(plan.finest), 2 * np.nanmax(abs(values)) if exact else 0),
        diverged=diverged,
        cost=sampler.cost,
        converged=not doubts and not diverged.any(),
        levels=tuple(level.report(bool(bad)) for level, bad in zip(levels, broken)),
        seed=sampler.seed,
        rarest=rarest(sampler.problem, levels),
        notes=(EXACT,) * exact,
        not_exited=sampler.not_exited(plan.finest),
    )
    return result, doubts, bias


def _exact_mean(reference: object, reference_steps: int | None) -> float | None:
    """The reference, if it is a number."""
    if not isinstance(reference, Number | np.ndarray) or isinstance(reference, bool):
        return None
    if (mean := _checks.real_array("reference", reference)).size != 1:
        raise ValueError(f"reference must be a scheme or one number, the exact mean, but has shape {mean.shape}.")
    if reference_steps is not None:
        raise ValueError(f"reference={mean.item()!r} is the exact mean, and has no steps. Leave reference_steps out.")
    return mean.item()


def _reference_ladder(steps: list[int], reference_steps: int | None, same_scheme: bool) -> list[int]:
    last = 8 * steps[-1] if reference_steps is None else reference_steps
    last = _checks.count("reference_steps", last, most=_checks.MAX_STEPS)
    if last % steps[-1] or same_scheme and last == steps[-1]:
        raise ValueError(
            f"reference_steps={last} does not nest: it must be a larger multiple of the last of steps, "
            f"{steps[-1]}, such as {8 * steps[-1]}."
        )
    ladder = list(steps)
    while (ratio := last // ladder[-1]) > 1:
        ladder.append(ladder[-1] * next((k for k in (2, 3, 5, 7) if ratio % k == 0), ratio))
    return ladder


def _resolution(finest: SampledLevel) -> float:
    return floor if math.isfinite(floor := finest.floor.item()) else 0.0


def _sample(
    sampler: Sampler, levels: list[SampledLevel], weights: np.ndarray, plan: Plan, goal: _Goal
) -> tuple[list[str], bool]:
    """Sample until every point that has not diverged meets its tolerance.

    Returns what stands in the way of that, and whether the errors are mere rounding.
    """
    pilot, atol, rtol = goal
    finest = plan.finest
    known = plan.known or 0.0
    # One block shows most divergence, before the rest of the pilot is spent on it.
    live = list[SampledLevel]()
    targets = dict.fromkeys(levels, min(pilot, BLOCK))
    while sampler.draw(targets, live):
        points = weights[~(weights[:, blown_up(levels, finest, sampler.problem.equation)] != 0).any(axis=1)]
        used = points.any(axis=0)
        judged = live
        live = [level for level, use in zip(levels, used) if use]
        points = points[:, used]
        if not live:
            return [], False
        if live != judged:
            targets = dict.fromkeys(live, pilot)
            continue
        mean, noise = np.array([(t.mean[0], t.stderr[0]) for t in live]).T
        error = known + points @ mean
        stderr = np.sqrt(points**2 @ noise**2)
        floor = max(atol, _resolution(finest), 1e-300)
        tolerance = np.maximum(floor, rtol * abs(error))
        # A point that rtol cannot reach is let off, so that the others can go on.
        lost = lost_in_noise(sampler, live, points, floor, rtol, known)
        exact = len({t.grids[0][0] for t in live}) == 1 and all_rounding(sampler, [t for t in live if t.grids[1:]])
        if plan.known is not None:  # Grids that agree with each other may still miss the exact mean.
            exact = exact and bool((abs(error) + stderr <= _resolution(finest)).all())
        if (noisy := (stderr > tolerance) & ~lost).any() and (atol or not exact) and not hopeless(sampler, live):
            # Aim as if each point were on the large side: a second round costs less than an overshoot.
            aim = np.maximum(floor, rtol * (abs(error) + stderr))
            aim = np.where(noisy, np.minimum(aim, 0.98 * stderr), aim)
            targets = next_sizes(live, points[~lost], aim[~lost])
        elif not (targets := search(sampler, live, tolerance.min())):
            doubts = caveats(sampler, live, tolerance.min())
            if (lost := lost & (stderr > tolerance)).any() and not exact:
                doubts.append(not_told_from_zero(error, stderr, lost, "points"))
            return doubts, exact and not doubts
    return [_SHORT] if live or not blown_up(levels, finest, sampler.problem.equation).all() else [], False
