"""What an error bar cannot allow for: a tail with no ceiling, a phi that has not varied, or values far beyond all seen.

Each gets more samples, up to a limit. What remains ends in a warning, if it is known to matter.
"""

from collections.abc import Sequence

import numpy as np

from .._multilevel.allocation import GROWTH
from .._multilevel.error_bars import SCOUTS, TAIL_SCOUTS, UNMET_PATHS, tail_of
from .._multilevel.levels import CLEAR, SampledLevel, total_stderr
from .._multilevel.sampler import MAX_COST, Sampler
from .._warnings import ConvergenceWarning, warn

SEARCH_WORK, SEARCH_WORK_IN_PYTHON, SEARCH_SAMPLES = 2**26, 2**18, 2**20
"""A level's search ends at so many component-steps, which take under a second, or at so many samples."""
SCOUTED_WORK = 2**10
"""Component-steps in a path of the finest level that is searched for values far out. It then gets 65,000 paths."""
SURPRISE = 32
"""Scouts go twice as far as other paths. A phi that is this much larger there grows faster than a fifth power."""
BRANCH_SHARE = 1 / 16
"""An untaken branch matters from this share of the tolerance. Scouts understate a branch, by far if it is a window that
they overshoot."""


def search_work(sampler: Sampler) -> float:
    """The path-steps at which a level's search ends."""
    return (SEARCH_WORK if sampler.problem.compiled else SEARCH_WORK_IN_PYTHON) / sampler.problem.d


def search(sampler: Sampler, levels: Sequence[SampledLevel], tolerance: np.ndarray | float) -> dict[SampledLevel, int]:
    """The levels that need more samples before their error bars can be believed, and how many."""
    problem = sampler.problem
    levels = [level for level in levels if not level.overflowed]
    if not (levels and problem.random):
        return {}
    wanted = [level for level in levels if not level.trusted.all()]
    cheapest = min(levels, key=lambda level: level.cost)
    cheap = [level for level in levels if level.cost * problem.d <= SCOUTED_WORK * level.replicates]
    probe = max(cheap, key=lambda level: level.steps, default=cheapest)
    if unvaried(sampler, levels).any() or untaken_branch(sampler, levels, tolerance):
        wanted += [cheapest, probe]
    far = sampler.error_bars.scouts(probe).reach[-1]
    met = np.max([tail_of(t).reach[-1] for t in levels], axis=0)
    if ((far > SURPRISE * (met + probe.floor)) & (met > 0) & (UNMET_PATHS * far > probe.samples * tolerance)).any():
        wanted.append(probe)
    work = min(search_work(sampler), sampler.remaining / (2 * len(wanted) or 1))
    room = {level: int(min(work / level.spent, SEARCH_SAMPLES / level.samples, GROWTH)) for level in wanted}
    return {level: level.n << factor.bit_length() - 1 for level, factor in room.items() if factor > 1}


def hopeless(sampler: Sampler, levels: Sequence[SampledLevel]) -> bool:
    """Whether a tail has outlasted its search. More samples would then find larger values, and no smaller error."""
    return any(level.spent > search_work(sampler) and not level.trusted.all() for level in levels)


def unvaried(sampler: Sampler, levels: Sequence[SampledLevel]) -> np.ndarray:
    """The entries of phi that could vary, and have at no time, not even for the scouts."""
    still = np.all([(level.moments.variance[:2] == 0).all(axis=0) & (level.unmet == 0) for level in levels], axis=0)
    times = len(sampler.problem.mesh.observed)
    never = np.tile(still.reshape(times, -1).all(axis=0), times) & bool(sampler.problem.phi)
    return never & sampler.error_bars.could_vary(levels[-1])


def untaken_branch(sampler: Sampler, levels: Sequence[SampledLevel], tolerance: np.ndarray | float) -> bool:
    """Whether phi has a branch that no path has taken, though it may be worth more than the tolerance."""
    if not (sampler.problem.phi and sampler.problem.phi.branches and sampler.problem.random):
        return False
    work = search_work(sampler) / SCOUTS
    cheap = [level for level in levels if level.job.likely_cost * TAIL_SCOUTS <= max(work, sampler.cost / 4)]
    level = max(cheap, key=lambda level: level.steps, default=min(levels, key=lambda level: level.cost))
    paths = TAIL_SCOUTS if cheap and sampler.entries <= SCOUTS else SCOUTS
    met = np.max([tail_of(level).reach[-1] for level in levels], axis=0)
    return bool((sampler.error_bars.unmet_branch(level, paths, met) > BRANCH_SHARE * tolerance).any())


def caveats(sampler: Sampler, levels: Sequence[SampledLevel], tolerance: np.ndarray | float) -> list[str]:
    """What the search has left in doubt."""
    if not (levels := [level for level in levels if level.n > 1 and not level.overflowed]):
        return []
    notes = [
        f"The tail of the level with {level.grids[not sampler.problem.phi][1]} steps is too heavy for its "
        f"{level.samples:,} paths: with a Pareto index of one or more, a sample says nothing of a mean. Rarer paths "
        "may carry most of the value, so the standard error may be far too small. Try more paths or finer steps, or "
        "a quantity that grows more slowly."
        for level in levels
        if not level.trusted.all()
    ][:1]
    if (entries := unvaried(sampler, levels)).any():
        which = "phi" if entries.size == 1 else f"In {entries.sum()} of {entries.size} entries, phi"
        paths = max(level.samples for level in levels)
        notes.append(f"{which} took one value on all {paths:,} paths. An event rarer than that would be missed.")
    if untaken_branch(sampler, levels, tolerance):
        notes.append(
            "phi has a branch that no path has taken, but with values so large that it may carry much of the mean. "
            "Estimate that part by itself, with a drift that leads paths there and the weight that undoes it."
        )
    return notes


def sample_each(sampler: Sampler, levels: list[SampledLevel], paths: int, exactly: bool) -> tuple[str, ...]:
    """Give each level these paths, and unless `exactly` so, those of a search. Warn of what is left, and return it."""
    complete = sampler.draw(dict.fromkeys(levels, paths))
    while complete and not exactly and (more := search(sampler, levels, np.fmin.reduce([t.stderr for t in levels]))):
        complete = sampler.draw(more, levels)
    short = f"The budget max_cost={sampler.budget:g} allowed only {min(t.n for t in levels):,} paths on each grid."
    for note in (notes := caveats(sampler, levels, CLEAR * total_stderr(levels)) if complete else [short]):
        warn(note, ConvergenceWarning)
    return tuple(notes)


@np.errstate(all="ignore")
def lost_in_noise(
    sampler: Sampler,
    levels: Sequence[SampledLevel],
    weights: np.ndarray,
    atol: np.ndarray | float,
    rtol: float,
    offset: float = 0.0,
) -> np.ndarray:
    """No sample meets a relative tolerance on zero. These sums of the levels, with `weights`, plainly never will."""
    mean, noise = np.array([(level.mean, level.stderr) for level in levels]).swapaxes(0, 1)
    value = abs(offset + weights @ mean)
    stderr = np.sqrt(weights**2 @ noise**2)
    kindest = rtol * (value + CLEAR * stderr)
    spent = np.array([[level.spent] for level in levels])
    work = (abs(weights) @ (noise * spent**0.5) / stderr) ** 2 * (stderr / kindest) ** (1 if sampler.quasi else 2)
    # Walls make error bars allow for far more than has been met. That part falls quickly, and hides no zero.
    scatter = (
        np.sqrt(weights**2 @ np.array([level.scatter for level in levels]) ** 2) if sampler.problem.walled else stderr
    )
    return (
        (value < CLEAR * stderr)
        & (value <= CLEAR * scatter)
        & (kindest > atol)
        & (work > min(sampler.budget, 1e3 * MAX_COST))
    ).ravel()


def not_told_from_zero(value: np.ndarray, stderr: np.ndarray, lost: np.ndarray, what: str) -> str:
    which = "The value" if lost.size == 1 else f"In {lost.sum()} of {lost.size} {what} the value"
    return (
        f"{which}, {value[lost][0]:.2g} +- {stderr[lost][0]:.2g}{' for one' * (lost.size > 1)}, cannot be told from "
        "zero, so rtol cannot be met within the budget max_cost. Give an atol."
    )
