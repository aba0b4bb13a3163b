"""Expectations to a tolerance, by adaptive multilevel Monte Carlo (Giles, 2015) or quasi-Monte Carlo."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._engine.noise import Seed, seed_of
from .._engine.run import Executor, Runner, make_problem, pulses, with_phi
from .._equation.attempts import rechecked
from .._equation.sde import SDE, ito_form
from .._equation.tracked import Tracked
from .._multilevel.error_bars import rarest
from .._multilevel.ladder import STDERR_SHARE, GiveUp, Ladder, first_steps
from .._multilevel.sampler import MAX_COST, Sampler
from .._results.expectation import Expectation
from .._safeguards.doubts import BEFORE_SAMPLING, BEFORE_STOPPING, Check, Doubt, Record
from .._safeguards.leaks import review_bounds
from .._safeguards.search import caveats, hopeless, untaken_branch, unvaried
from .._schemes.lookup import get_scheme, is_unit_free
from .._schemes.scheme import Scheme
from .._warnings import ConvergenceWarning, warn

_log = logging.getLogger("sdelib")
_BEFORE_AUDIT = 2**15
"""The first audit waits for so many component-steps. If the audit then finds a fault, a millisecond has been lost."""


@rechecked
def expectation(
    sde: SDE,
    phi: Callable[..., ArrayLike],
    scheme: str | Scheme | None = None,
    *,
    track: Sequence[Tracked] = (),
    times: ArrayLike | None = None,
    method: str = "mlmc",
    atol: float | None = None,
    rtol: float | None = None,
    min_steps: int | None = None,
    max_cost: float = MAX_COST,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    compile: bool = True,
) -> Expectation:
    """Estimate E phi(X(T)) to a root-mean-square error, bias included.

    Levels double the number of steps. Coarse ones on which the scheme is unstable are left out, and fine
    ones are added until the estimated bias is at most half the tolerance. A few paths on far finer grids
    must then bear that estimate out.

    Parameters
    ----------
    sde, scheme, rng, workers, executor, progress, compile
        As in `solve`.
    phi : callable
        A function of one state that returns a number, or a vector of them.
    track : list, optional
        Quantities of the path, from `integral`, `minimum`, `maximum` and `exit_time`. `phi` takes one more argument for
        each.
    times : list of float, optional
        Any times in [0, T] at which to take phi, in place of T alone. All share one set of paths.
    method : {"mlmc", "mlqmc"}
        Pseudo-random paths, or 16 randomisations of Sobol points. These go through a Brownian bridge, or through the
        principal components of the path if an integral is tracked.
    atol, rtol : float, optional
        The error to reach is the larger of `atol` and `rtol` times the value, in every entry. With neither,
        ``rtol=0.01``.
    min_steps : int, optional
        The coarsest grid to consider: by default 4, or 2 for ``"gbm_etd"``, whose step has two halves.
    max_cost : float
        The budget in path-steps, of which a substep is one.

    Returns
    -------
    Expectation

    Examples
    --------
    >>> import numpy as np
    >>> import sdelib
    >>> stock = sdelib.SDE(x0=100, A=0.05, B=0.2)
    >>> call = lambda s: np.exp(-0.05) * max(s[0] - 100, 0)
    >>> round(sdelib.expectation(stock, call, method="mlqmc", atol=1e-3, rng=1).value, 2)
    10.45
    """
    named = None if scheme is None else get_scheme(scheme)
    method = _checks.choice("method", method, STDERR_SHARE)
    atol, rtol = _checks.tolerances(atol, rtol, 0.01)
    if min_steps is None:
        min_steps = 4 if named and not is_unit_free(named) else 2
    steps = _checks.count("min_steps", min_steps, most=_checks.MAX_STEPS)
    runner = Runner(workers, executor, progress)
    budget = _checks.budget(max_cost)
    equation = ito_form(sde)
    times = None if times is None else _checks.times(times, equation.T)
    rising, places = (None, 0) if times is None else np.unique(times, return_inverse=True)
    problem = with_phi(make_problem(equation, track, rising), phi, several=True)
    problem = replace(problem, mesh=problem.mesh.cut_at(pulses(problem).ravel()))  # Each gets steps of its own.
    scheme = named or problem.best_scheme
    sampler = Sampler(problem, seed_of(rng), runner, budget, quasi=method == "mlqmc")
    sampler.patience = _BEFORE_AUDIT // equation.d * problem.compiled

    run = Ladder(sampler, scheme, first_steps(problem, scheme, steps), atol, rtol, STDERR_SHARE[method])
    with runner:
        try:
            converge(run, record := Record())
            converged = not record.excused and all(level.trusted.all() for level in run.levels)
            converged &= bool(atol or run.value[unvaried(sampler, run.levels)].all())
            converged &= not untaken_branch(sampler, run.levels, run.tolerance())
        except GiveUp as reason:
            converged = False
            record.notes.append(reason.args)
        sampler.finish()
        usable = bool(run.levels) and not any(t.overflowed or np.isnan(t.variance).any() for t in run.levels)
        doubts = caveats(sampler, run.levels, run.tolerance()) if usable else []
        not_exited = sampler.not_exited(run.levels[-1]) if usable else ()
    notes = record.notes + [(doubt, ConvergenceWarning) for doubt in doubts]
    for message, category in notes:
        if category:
            warn(message, category)
    leaks = review_bounds(problem, scheme, run.levels[-1].steps, runner.workers) if usable else ()

    def shaped(entries: np.ndarray) -> Any:
        assert problem.phi
        values = entries.reshape(-1, *problem.phi.shape)[places]
        return values if values.ndim else float(values)

    unknown = np.full(sampler.entries, math.nan)
    return Expectation(
        scheme=scheme.name,
        method=method,
        value=shaped(run.value if usable else unknown),
        stderr=shaped(run.stderr if usable else unknown),
        degrees_of_freedom=shaped(run.degrees_of_freedom if usable else unknown),
        bias=shaped(np.maximum(run.likely_bias(), record.finding.bias) if usable else unknown),
        cost=sampler.cost,
        converged=converged,
        levels=tuple(level.report(shaped=shaped) for level in run.levels),
        notes=(*(message for message, _ in notes), *leaks),
        seed=sampler.seed,
        times=times,
        rarest=rarest(problem, run.levels[:1]),
        not_exited=not_exited,
    )


def converge(run: Ladder, record: Record) -> None:
    """Giles's algorithm: sample until the standard error is small, and add levels until the bias is."""
    run.start_at(run.first_steps)
    while True:
        if doubt := _first(BEFORE_SAMPLING, run, record):
            doubt.remedy()
        elif hopeless(run.sampler, run.levels):
            return
        elif run.too_noisy().any():
            run.sample()
        elif run.too_biased().any():
            run.refine()
        elif doubt := _first(BEFORE_STOPPING, run, record):
            doubt.remedy()
        else:
            return


def _first(checks: list[Check], run: Ladder, record: Record) -> Doubt | None:
    for check in checks:
        if doubt := check(run, record):
            _log.debug("%s", doubt.message)
            return doubt
    return None
