"""How far a scheme's paths lie from a reference's."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .. import _checks
from .._engine.noise import Seed, seed_of
from .._engine.run import Executor, Runner, make_problem
from .._equation.attempts import rechecked
from .._equation.sde import SDE, ito_form
from .._multilevel.error_bars import rarest
from .._multilevel.levels import SampledLevel, rounding
from .._multilevel.sampler import MAX_COST, Sampler
from .._results.strong_error import StrongError
from .._safeguards.leaks import review_bounds
from .._safeguards.orders import EXACT, HEALTHY_ORDER, review_grids
from .._safeguards.search import sample_each
from .._schemes.lookup import get_scheme
from .._schemes.scheme import Scheme
from .._warnings import DivergenceWarning, warn
from .reference import better_reference

_PATHS = 2000
_FINER = 32
"""At order one half, a reference this much finer takes 1.6% off the last point's error."""


@rechecked
def strong_error(
    sde: SDE,
    scheme: str | Scheme = "gbm_tamed",
    *,
    steps: Sequence[int],
    reference: str | Scheme | None = None,
    reference_steps: int | None = None,
    paths: int | None = None,
    max_cost: float = MAX_COST,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    compile: bool = True,
) -> StrongError:
    """Estimate the root-mean-square distance at T from a reference on the same Brownian paths, and fit its order.

    The distance is Euclidean. Each point has paths of its own, so the points are independent.

    Parameters
    ----------
    sde, scheme, rng, workers, executor, progress, compile
        As in `solve`.
    steps : list of int
        Rising step counts.
    reference : str or Scheme, optional
        The reference's scheme. Its own error must be small beside those measured, so give one of order one half many
        steps if `scheme` has order one. By default it is `scheme`; but the default scheme of `solve` if that shows a
        fault which more steps do not mend, such as stiffness. If you have chosen such a reference, a warning says so.
    reference_steps : int, optional
        A multiple of each of `steps`; by default 32 times the least such number.
    paths : int, optional
        For each point. By default 2000, and more where the tail of the distance is too heavy for so few.
    max_cost : float
        The budget in path-steps. If it is too small, all points get fewer paths.

    Returns
    -------
    StrongError

    Examples
    --------
    >>> import sdelib
    >>> sde = sdelib.SDE(x0=1.0, A=0.05, B=0.5)
    >>> for name in ("euler", "milstein"):  # On this equation, gbm is exact.
    ...     print(round(sdelib.strong_error(sde, name, steps=[16, 64, 256], reference="gbm", rng=1).order, 1))
    0.5
    1.0
    """
    scheme = get_scheme(scheme)
    chosen = reference is not None or reference_steps is not None
    reference = scheme if reference is None else get_scheme(reference)
    steps = _checks.ladder(steps, nested=False)
    least = _checks.count("paths", _PATHS if paths is None else paths, least=2)
    common = math.lcm(*steps)
    finest = _FINER * common if reference_steps is None else reference_steps
    finest = _checks.count("reference_steps", finest, most=_checks.MAX_STEPS)
    if finest % common or reference == scheme and finest == steps[-1]:
        raise ValueError(
            f"reference_steps={finest} does not nest: it must be a larger multiple of each of steps, such as "
            f"{_FINER * common}."
        )
    runner = Runner(workers, executor, progress)
    budget = _checks.budget(max_cost)
    equation = ito_form(sde)
    sampler = Sampler(make_problem(equation), seed_of(rng), runner, budget)
    with runner:
        better = better_reference(sampler, (reference, finest), (scheme, steps[-1]))
        if better and not chosen:
            reference, finest = better
            better = None
        levels = [sampler.level((reference, finest), (scheme, n)) for n in steps]
        notes = sample_each(sampler, levels, least, paths is not None)
        result = _curve(sampler, levels, converged=not notes)
        if (result.error <= result.resolution).all() and not better:
            notes += (EXACT,)
        elif not result.diverged.any():
            notes += review_grids(
                sampler, result.order < HEALTHY_ORDER, (scheme, steps[-1]), better and (reference, finest)
            )
    if result.diverged.any():
        warn(
            f"Paths of {scheme.name} or of its reference diverged at steps={result.steps[result.diverged].tolist()}. "
            f"Those points are NaN, and marked in .diverged. Start from more steps. {equation.domain_advice}".strip(),
            DivergenceWarning,
        )
    return replace(result, notes=notes + review_bounds(sampler.problem, reference, finest, runner.workers))


def _curve(sampler: Sampler, levels: list[SampledLevel], converged: bool) -> StrongError:
    (reference, finest), (scheme, _) = levels[0].grids
    steps = np.array([level.grids[1][1] for level in levels])
    diverged = np.array([level.overflowed for level in levels])
    fewest = min(level.n for level in levels)
    square, noise = np.where(diverged, np.nan, np.array([(level.mean[0], level.stderr[0]) for level in levels]).T)
    size = levels[-1].sizes[0]
    return StrongError(
        scheme=scheme.name,
        reference=reference.name,
        steps=steps,
        dt=sampler.problem.T / steps,
        reference_steps=finest,
        error=np.sqrt(square),
        stderr=noise / (2 * np.sqrt(square) + 1e-300),
        resolution=rounding(finest) * math.sqrt(size) if math.isfinite(size) else 0.0,
        diverged=diverged,
        paths=fewest,
        cost=sampler.cost,
        converged=converged and not diverged.any(),
        seed=sampler.seed,
        rarest=rarest(sampler.problem, levels),
    )
