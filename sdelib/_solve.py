"""Sample paths."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from . import _checks
from ._attempts import rechecked
from ._choice import choose, harm_to
from ._engine.audit import audit, before_the_end, snapshots
from ._engine.march import Walk
from ._engine.model import Model
from ._engine.newton import Newton
from ._engine.noise import PseudoRandom, Replay, seed_of, stream_key
from ._engine.runner import Runner, Task, split, taper
from ._results import Solution
from ._schemes import Scheme, get_scheme
from ._sde import SDE, domain_advice
from ._warnings import AccuracyWarning, DivergenceWarning, warn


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
        scheme, harm = named, harm_to(model, named, steps, runner.workers)
    elif dW is None:
        scheme, harm = choose(model, steps, runner.workers)
    else:
        scheme, harm = get_scheme("gbm_tamed"), None
    program = model.step(scheme, steps)
    if dW is not None and rng is None and program.convolution:
        seed = int.from_bytes(hashlib.sha1(dW.data, usedforsecurity=False).digest()[:8])
    walk = Walk.of(sde, [(program, steps)], PseudoRandom(stream_key(seed))).only(paths)
    runner.admit(walk)
    x, diverged = np.empty((paths, times, sde.d)), np.empty(paths, bool)
    x[:, : int(keep)] = sde.x0
    computed, marks = x[:, int(keep) :], walk.marks(every)
    # The first block also shows the audit where paths go.
    first = range(min(paths, walk.lanes))
    watched = np.union1d(marks, snapshots(walk, len(first))) if len(marks) < 32 else marks

    def walk_of(part: range) -> Walk:
        return walk if dW is None else replace(walk, source=Replay(dW[part.start : part.stop], stream_key(seed)))

    def parts() -> Iterator[range]:
        yield first
        if rest := range(first.stop, paths):
            yield from taper(walk, rest, runner.workers) if executor is None else split(walk, rest)

    def task(part: range) -> Task:
        at = watched if part is first else marks
        out = computed[part.start : part.stop] if executor is None and at is marks else None
        return partial(walk_of(part).states, part, at, out=out)

    with runner:
        runner.expect(paths * steps)
        for states, part in zip(runner.map(map(task, parts())), parts()):
            if part is first:
                seen = states
            if states.base is not x:
                computed[part.start : part.stop] = (
                    states[:, np.searchsorted(watched, marks)] if part is first else states
                )
            diverged[part.start : part.stop] = ~np.isfinite(states[:, -1]).all(axis=1)
            if model.box:
                inside = computed[part.start : part.stop]
                np.clip(inside, *model.box.walls, out=inside, where=np.isfinite(inside))
            runner.advance(len(part) * steps)
        last = None
        if diverged.any() and model.functions:
            lost = int(diverged.argmax())
            last = before_the_end(walk_of(range(lost, lost + 1)), lost, runner.here)
    audit(model, seen, walk.time(watched), x[:, -1], last)

    if diverged.any():
        cause = "they overflowed or left the domain of F or g"
        if any(isinstance(external, Newton) for external in program.externals):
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
