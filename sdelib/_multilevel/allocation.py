"""How many samples each level should have."""

import math
from collections.abc import Sequence

import numpy as np

from .._engine.step import Problem
from .._schemes.lookup import is_unit_free
from .error_bars import widened
from .levels import SampledLevel

BLOCK = 32
"""Paths that march together, so that fewer would cost as much."""
GROWTH = 8
"""The most by which a sample grows in one round, since the plan rests on estimates that will improve."""
LARGEST_PILOT, PILOT_WORK, PILOT_SHARE = 1024, 2**24, 1 / 16
"""So many paths know a variance to 5%. A pilot gets fewer if they would take 0.1 s, or this much of the budget."""


def pilot_size(problem: Problem, level: SampledLevel, budget: float) -> int:
    """A new level's first samples."""
    if not problem.equation.noisy or level.replicates > 1:
        return BLOCK if problem.compiled or problem.equation.noisy else 2
    work = PILOT_WORK * (1 if is_unit_free(level.grids[0][0]) else 4)  # The other schemes' steps are cheaper.
    most = min(work / max(problem.d, level.job.linear_work), PILOT_SHARE * budget) / level.cost // BLOCK * BLOCK
    # Many times make the grids finer than the scheme needs.
    return int(np.clip(most, 2 * BLOCK, LARGEST_PILOT if problem.mesh.cells <= 4 else LARGEST_PILOT // 4))


@np.errstate(all="ignore")
def allocate(
    levels: Sequence[SampledLevel], weights: np.ndarray, goal: np.ndarray, entries: np.ndarray | slice = slice(None)
) -> np.ndarray:
    """The cheapest sample sizes at which each sum of levels, with a row of `weights`, has the standard error `goal`.

    For one sum this is Giles's n ~ sqrt(variance / cost). For several, each has a Lagrange multiplier, which is raised
    or lowered until its constraint is tight or it has vanished. The part of a variance that allows for unmet paths
    shrinks as n grows, so that is iterated too.
    """
    table = np.array([(level.variance, level.kurtosis, level.unmet) for level in levels])
    variance, kurtosis, unmet = table[..., entries].transpose(1, 2, 0)
    scale = abs(weights) / goal[:, None]
    variance = (scale * np.sqrt(variance)) ** 2
    unmet = scale * unmet
    cost, have = np.array([(level.cost, level.n) for level in levels], float).T
    n = have
    multipliers = np.ones(len(goal))
    for _ in range(100):
        load = n * widened(variance / n, kurtosis, unmet, n)
        shape = np.sqrt(multipliers @ load / cost) + 1e-300
        use = load @ (1 / shape)
        multipliers *= np.maximum(use / max(use.max(), 1e-300), 1e-2)
        wanted = shape * use.max()
        before = n
        n = np.maximum(np.sqrt(n * wanted), have)
        if not (abs(n / before - 1).max() > 1e-3 or multipliers @ (1 - use / use.max()) > 1e-3 * multipliers.sum()):
            break
    return wanted


def next_sizes(
    levels: Sequence[SampledLevel], weights: np.ndarray, goal: np.ndarray, entries: np.ndarray | slice = slice(None)
) -> dict[SampledLevel, int]:
    """One round towards `allocate`'s sizes, aimed 2% beyond them so that it may be the last."""
    if levels[0].replicates > 1:
        return _doubled(levels, goal, entries)
    return {
        level: level.n if wanted <= level.n else BLOCK * math.ceil(min(GROWTH * level.n, 1.02 * wanted) / BLOCK)
        for level, wanted in zip(levels, allocate(levels, weights, goal, entries))
    }


def _doubled(levels: Sequence[SampledLevel], goal: np.ndarray, entries: np.ndarray | slice) -> dict[SampledLevel, int]:
    """Sobol points come in powers of two. Double where that pays best, hoping for errors like 1/n."""
    sizes = {t: t.n for t in levels}
    squares = {t: (t.stderr[entries] / goal) ** 2 for t in levels}
    while (total := np.sum(list(squares.values()), axis=0)).max() > 1:
        best = max(levels, key=lambda t: squares[t][total.argmax()] / (sizes[t] * t.cost))
        if sizes[best] == GROWTH * best.n:
            break
        sizes[best] = 2 * sizes[best]
        squares[best] = squares[best] / 4
    return sizes
