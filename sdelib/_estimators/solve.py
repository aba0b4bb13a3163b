"""Sample paths."""

from __future__ import annotations

import hashlib
from typing import Any

import numpy as np

from .. import _checks
from .._engine.model import Model
from .._engine.noise import PseudoRandom, seed_of, stream_key
from .._engine.paths import fill
from .._engine.runner import Runner
from .._engine.walk import Walk
from .._equation.attempts import rechecked
from .._equation.sde import SDE, domain_advice
from .._results.solution import Solution
from .._schemes.lookup import get_scheme
from .._schemes.scheme import Scheme
from .._warnings import AccuracyWarning, DivergenceWarning, ignored, warn
from .choice import choose, harm_to


@rechecked
def solve(
    sde: SDE,
    scheme: str | Scheme | None = None,
    *,
    steps: int | None = None,
    dt: float | None = None,
    paths: int | None = None,
    dW: Any = None,
    save_every: int | None = None,
    rng: Any = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    compile: bool = True,
) -> Solution:
    """Simulate paths of an SDE.

    Parameters
    ----------
    sde : SDE
        The equation.
    scheme : str or Scheme, optional
        A name from `SCHEMES`, or a scheme object. By default ``"gbm_tamed"``, unless taming or stiffness
        would cost it more than a few percent at this step and `dW` is not given; then ``"gbm_etd"``.
        An `AccuracyWarning` says if they have spoilt the scheme that ran.
    steps, dt : int, float
        The number of steps, or a step size that divides T up to rounding.
    paths : int
        The number of paths; one by default.
    dW : array of shape (paths, steps, m), optional
        Brownian increments to use in place of random ones. It implies `paths` and `steps`. With additive noise,
        ``"gbm_etd"`` also needs the path between them, and draws that from `rng`, or from a hash of `dW`.
    save_every : int, optional
        Also keep the states at steps 0, k, 2k, ... and at T.
    rng : int, numpy.random.Generator or None
        The seed. A path's noise depends on it and on the path's number alone.
    workers : int, optional
        The number of threads; all cores by default. It never changes the result.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where to run the paths instead. It never changes the result.
    progress : bool, optional
        Whether runs longer than a second show a bar. By default they do in a terminal and in Jupyter,
        unless the environment sets ``SDELIB_PROGRESS=0``.
    compile : bool
        If false, F, g and phi run as plain Python and only ever see numbers: a slow way to check a result.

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
    runner, model = Runner(workers, executor, progress), Model(sde)
    if dW is not None:
        dW = _increments(dW, sde.m)
        paths = len(dW) if paths is None else paths
        steps = dW.shape[1] if steps is None and dt is None else steps
    steps = _checks.step_count(sde.T, steps, dt)
    paths = _checks.count("paths", 1 if paths is None else paths)
    if dW is not None and dW.shape[:2] != (paths, steps):
        raise ValueError(f"dW has shape {dW.shape}, but (paths, steps, m) is {(paths, steps, sde.m)}.")
    keep = save_every is not None
    every = min(_checks.count("save_every", save_every), steps) if keep else steps
    times = -(-steps // every) + keep
    _checks.fits_in_memory(
        f"The result, {paths:,} paths x {times:,} time(s) x {sde.d:,} component(s),",
        8.0 * paths * times * sde.d + 8.0 * times + paths,
        "Ask for fewer paths, raise save_every, or use expectation, which stores no paths.",
    )

    seed = seed_of(rng)
    if named:
        scheme, harm = named, None if ignored(AccuracyWarning) else harm_to(model, named, steps, runner.workers)
    elif dW is None:
        scheme, harm = choose(model, steps, runner.workers)
    else:
        scheme, harm = get_scheme("gbm_tamed"), None
    program = model.step(scheme, steps)
    if dW is not None and rng is None and program.convolution:
        seed = int.from_bytes(hashlib.sha1(dW.data, usedforsecurity=False).digest()[:8])
    walk = Walk.of(sde, [(program, steps)], PseudoRandom(stream_key(seed))).only(paths)
    runner.admit(walk)
    x = np.empty((paths, times, sde.d))
    x[:, : int(keep)] = sde.x0
    diverged = fill(x[:, int(keep) :], every, model, walk, runner, dW)

    if diverged.any():
        cause = "they overflowed or left the domain of F or g"
        if program.implicit:
            cause = f"Newton's method failed to solve a step, or {cause}"
        warn(
            f"{diverged.sum():,} of {paths:,} paths of {scheme.name} diverged at dt={sde.T / steps:g}: {cause}. "
            f"They are marked in .diverged. Take more steps, or another scheme. {domain_advice(sde)}".strip(),
            DivergenceWarning,
        )
    elif harm:
        warn(harm.message(scheme, sde.T, steps), AccuracyWarning)
    return Solution(
        final=x[:, -1].copy() if keep else x[:, -1],
        diverged=diverged,
        t=sde.T * (np.minimum(np.arange(times) * every, steps) / steps) if keep else None,
        x=x if keep else None,
        scheme=scheme.name,
        steps=steps,
        dt=sde.T / steps,
        cost=paths * steps,
        seed=seed if dW is None or program.convolution else None,
    )


def _increments(dW: Any, m: int) -> np.ndarray:
    dW = _checks.real_array("dW", dW, copy=False)
    if dW.ndim != 3 or dW.shape[2] != m or not dW.size:
        raise ValueError(f"dW has shape {dW.shape}, but must have shape (paths, steps, m), with m={m}.")
    return dW
