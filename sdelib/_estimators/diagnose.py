"""Giles's convergence test for a multilevel hierarchy."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._engine.noise import Seed, seed_of
from .._engine.run import Executor, Runner, Slot, make_problem, with_phi
from .._equation.attempts import rechecked
from .._equation.sde import SDE, ito_form
from .._equation.tracked import Tracked
from .._multilevel.error_bars import rarest
from .._multilevel.levels import CLEAR, SampledLevel
from .._multilevel.sampler import MAX_COST, Sampler
from .._results.diagnostics import Diagnostics
from .._safeguards.leaks import review_bounds
from .._safeguards.orders import EXACT, HEALTHY_ORDER, all_rounding, review_grids
from .._safeguards.search import sample_each
from .._schemes.lookup import get_scheme
from .._schemes.scheme import Scheme
from .._warnings import DivergenceWarning, warn
from .reference import Bias, bias_of

_PATHS = 10_000
_ROUGHLY, _PLAIN = 1 / 8, 1 / 4
"""The share to which the finest grid's bias is measured; and the share of phi's deviation from which it is plain."""


@rechecked
def diagnose(
    sde: SDE,
    phi: Callable[..., ArrayLike],
    scheme: str | Scheme = "gbm_tamed",
    *,
    steps: Sequence[int],
    track: Sequence[Tracked] = (),
    paths: int | None = None,
    max_cost: float = MAX_COST,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    compile: bool = True,
) -> Diagnostics:
    """Measure the mean, variance and kurtosis of each level, and how fast they fall.

    Parameters
    ----------
    sde, scheme, rng, workers, executor, progress, compile
        As in `solve`.
    phi : callable
        A function of one state that returns a number.
    steps : list of int
        Step counts, each a multiple of the one before. Level zero samples phi itself on the first.
    track : list, optional
        As in `expectation`.
    paths : int, optional
        The samples on each level. By default 10,000, and more where so few may have missed the paths that matter.
    max_cost : float
        The budget in path-steps. If it is too small, all levels get fewer paths.

    Returns
    -------
    Diagnostics

    Examples
    --------
    >>> import sdelib
    >>> table = sdelib.diagnose(sdelib.cubic_sde(), lambda x: x @ x, steps=[32, 64, 128, 256], rng=1)
    >>> round(table.alpha), round(table.beta)
    (1, 2)
    """
    scheme = get_scheme(scheme)
    steps = _checks.ladder(steps)
    least = _checks.count("paths", _PATHS if paths is None else paths, least=2)
    runner = Runner(workers, executor, progress)
    budget = _checks.budget(max_cost)
    sampler = Sampler(with_phi(make_problem(ito_form(sde), track), phi), seed_of(rng), runner, budget)
    levels = sampler.telescope(scheme, steps)
    with sampler.runner:
        notes = sample_each(sampler, levels, least, paths is not None)
        diverged = [level.steps for level in levels if level.overflowed]
        last = levels[-1]
        bias = Bias(0.0, 0.0, False)
        if len(levels) > 1 and not diverged:
            bias = bias_of(sampler, last, abs(last.mean[0]) / 4 + CLEAR * last.stderr[0], _ROUGHLY)
        exact = not (notes or bias.surprising) and all_rounding(sampler, levels[1:])
        result = replace(_table(sampler, levels), converged=not notes and not diverged, exact=exact)
        if exact:
            notes += (EXACT,)
        elif not diverged:
            plain = abs(bias.value) - CLEAR * bias.stderr > _PLAIN * last.phi.variance[0] ** 0.5
            suspect = plain or result.alpha < HEALTHY_ORDER
            grid = last.grids[0]
            notes += review_grids(sampler, suspect, grid, grid if bias.surprising else None)
    if diverged:
        warn(f"{scheme.name} diverged on the levels with steps={diverged}, which are marked.", DivergenceWarning)
    return replace(result, notes=notes + review_bounds(sampler.problem, scheme, steps[-1], runner.workers))


def _table(sampler: Sampler, levels: list[SampledLevel]) -> Diagnostics:
    mean, variance = (np.array([getattr(t.moments, name)[:, 0] for t in levels]) for name in ("mean", "variance"))
    with np.errstate(all="ignore"):
        # Each grid is sampled twice: as one level's fine grid, and as the next one's coarse grid.
        gap = abs(mean[:-1, Slot.FINE] - mean[1:, Slot.COARSE])
        n, floor = np.array([(level.n, level.floor[0]) for level in levels]).T
        noise = np.sqrt(variance[:-1, Slot.FINE] / n[:-1] + variance[1:, Slot.COARSE] / n[1:])
        consistency = gap / (3 * noise + floor[:-1] + 1e-300)
    return Diagnostics(
        scheme=levels[0].grids[0][0].name,
        dt=sampler.problem.T / np.array([level.steps for level in levels]),
        fine_mean=mean[:, Slot.FINE],
        fine_variance=variance[:, Slot.FINE],
        consistency=np.append(0.0, consistency),
        converged=True,
        levels=tuple(level.report() for level in levels),
        seed=sampler.seed,
        rarest=rarest(sampler.problem, levels),
        not_exited=sampler.not_exited(levels[-1]),
    )
