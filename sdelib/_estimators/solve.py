"""Sample paths."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, _machine
from .._engine.noise import PseudoRandom, Seed, seed_of, stream_key
from .._engine.run import Executor, Runner, fill, increments, lifetime, make_job, make_problem
from .._equation.attempts import rechecked
from .._equation.sde import SDE, ito_form
from .._equation.tracked import Tracked
from .._results.solution import Increments, Solution
from .._safeguards.comparison import complaint
from .._safeguards.leaks import review_bounds
from .._schemes.lookup import get_scheme
from .._schemes.scheme import Scheme
from .._warnings import AccuracyWarning, DivergenceWarning, ignored, warn


@rechecked
def solve(
    sde: SDE,
    scheme: str | Scheme | None = None,
    *,
    steps: int | None = None,
    dt: float | None = None,
    paths: int | None = None,
    x0: np.ndarray | None = None,
    dW: np.ndarray | None = None,
    track: Sequence[Tracked] = (),
    save_every: int | None = None,
    keep_noise: bool = False,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    compile: bool = True,
) -> Solution:
    """Simulate paths of an SDE.

    Parameters
    ----------
    sde : SDE
        The equation.
    scheme : str or Scheme, optional
        A name from `SCHEMES`, or a scheme object. By default ``"gbm_etd"``, whose error does not depend on the units;
        or its twin ``"gbm_walls"``, if the noise has a root, or F a pole at a bound. An `AccuracyWarning` says if finer
        steps of the default scheme would change a mean or a spread by more than a few percent.
    steps, dt : int, float
        The number of steps, or a step size that divides T up to rounding.
    paths : int
        The number of paths; one by default.
    x0 : array of shape (paths, d), optional
        A start for each path, in place of the equation's. It implies `paths`.
    dW : array of shape (paths, steps, m), optional
        Brownian increments to use in place of random ones, with their correlation if the equation has one. It implies
        `paths` and `steps`. A random start, a tracked extreme or exit, and ``"gbm_etd"`` with additive noise need
        further numbers. Those come from `rng`; without it, from the run that kept `dW`, also if you have summed it
        over longer steps; or else from a hash of where its first path ends.
    track : list, optional
        Quantities of the path, from `integral`, `minimum`, `maximum` and `exit_time`, to return in ``.tracked``.
    save_every : int, optional
        Also keep the states at steps 0, k, 2k, ... and at T.
    keep_noise : bool
        Also keep the increments, in ``.dW``. Passing them as `dW` replays the run.
    rng : int, numpy.random.Generator or None
        The seed. A path's noise depends on it and on the path's number alone.
    workers : int, optional
        The number of threads; all cores by default. It never changes the result.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where to run the paths instead. It never changes the result.
    progress : bool, optional
        Whether runs longer than a second show a bar. By default they do in a terminal and in Jupyter, but not
        under papermill. Setting ``SDELIB_PROGRESS`` to 0 or 1 in the environment decides that instead.
    compile : bool
        If false, your functions run as plain Python and only ever see numbers: a slow way to check a result.

    Returns
    -------
    Solution

    Examples
    --------
    >>> import sdelib
    >>> sdelib.solve(sdelib.cubic_sde(d=4), steps=64, paths=1000, rng=1).final.shape
    (1000, 4)
    """
    named = None if scheme is None else get_scheme(scheme)
    equation = ito_form(sde) if x0 is None else ito_form(sde).starting_from(x0)
    runner = Runner(workers, executor, progress)
    problem = make_problem(equation, track)
    kept = dW
    if dW is not None:
        dW = _increments(dW, equation.m)
        steps = dW.shape[1] if steps is None and dt is None else steps
    implied = next((len(given) for given in (dW, x0) if given is not None), 1)
    steps = _checks.step_count(equation.T, steps, dt)
    paths = _checks.count("paths", implied if paths is None else paths)
    if dW is not None and dW.shape[:2] != (paths, steps):
        raise ValueError(f"dW has shape {dW.shape}, but (paths, steps, m) is {(paths, steps, equation.m)}.")
    if x0 is not None and len(x0) != paths:
        raise ValueError(f"x0 has shape {np.shape(x0)}, but (paths, d) is {(paths, equation.d)}.")
    _checks.feasible(math.ceil(steps * lifetime(problem)), paths, equation.d)
    keep = save_every is not None
    d = equation.d
    rows = d + len(problem.tracked)
    every = min(_checks.count("save_every", save_every), steps) if keep else steps
    times = -(-steps // every) + keep
    _machine.fits_in_memory(
        f"The result, {paths:,} paths x {times:,} time(s) x {d:,} component(s){' and their noise' * bool(keep_noise)},",
        8.0 * paths * (times * rows + steps * equation.m * bool(keep_noise)) + 8.0 * times + paths,
        "Ask for fewer paths, raise save_every, or use expectation, which stores no paths.",
    )

    seed = seed_of(rng)
    scheme = named or problem.best_scheme
    job = make_job(problem, (scheme, steps), paths=paths)
    draws_more = job.noise.width > equation.m or job.noise.for_start > 0
    if dW is not None and rng is None and draws_more:
        seed = Increments.seed_for(kept, dW)
    job = job.with_noise(source=PseudoRandom(stream_key(seed)))
    runner.admit(job)
    x = np.empty((paths, times, rows))
    with runner:
        diverged = fill(x, job.checkpoints(every, start=keep), problem, job, runner, dW)
        if keep_noise:
            dW = increments(job, paths, runner) if dW is None else dW.copy()
            dW = Increments.of(dW, seed) if draws_more else dW

    if diverged.any():
        cause = "they overflowed or left the domain of one of your functions"
        if job.first_step.implicit:
            cause = f"Newton's method failed to solve a step, or {cause}"
        warn(
            f"{diverged.sum():,} of {paths:,} paths of {scheme.name} diverged at dt={equation.T / steps:g}: {cause}. "
            f"They are marked in .diverged. Take more steps, or another scheme. {equation.domain_advice}".strip(),
            DivergenceWarning,
        )
    elif not ignored(AccuracyWarning):
        with Runner(runner.workers, None, False) as here:
            if message := complaint(problem, scheme, steps, here):
                warn(message, AccuracyWarning)
        review_bounds(problem, scheme, steps, runner.workers)
    return Solution(
        final=x[:, -1, :d].copy() if keep or problem.tracked else x[:, -1],
        diverged=diverged,
        t=equation.T * (np.minimum(np.arange(times) * every, steps) / steps) if keep else None,
        x=x[..., :d] if keep else None,
        scheme=scheme.name,
        steps=steps,
        dt=equation.T / steps,
        cost=_steps_taken(x[:, -1, problem.stops], equation.T, steps),
        seed=seed if kept is None or draws_more else None,
        tracked=x[:, -1, d:].copy() if problem.tracked else None,
        dW=dW if keep_noise else None,
        not_exited=problem.not_exited(x[:, -1]),
    )


def _steps_taken(exits: np.ndarray, T: float, steps: int) -> int:
    """The steps taken by all paths, each until the first of its `exits` that stop it."""
    if not exits.size:
        return len(exits) * steps
    return int(np.ceil(np.fmin(exits.min(axis=1) / T, 1) * steps).sum())


def _increments(dW: ArrayLike, m: int) -> np.ndarray:
    dW = _checks.real_array("dW", dW, copy=False)
    if dW.ndim != 3 or dW.shape[2] != m or not dW.size:
        raise ValueError(f"dW has shape {dW.shape}, but must have shape (paths, steps, m), with m={m}.")
    return dW
