"""The one place that judges a level's standard error.

A sample is silent about the paths that it has not met, and its own scatter is smallest just when it has missed those
that matter. So each error bar allows for a few more paths, as large as there is reason to fear. The reasons are the
sample's own tail, what the other levels have met, and what scouts meet: a few paths with their noise doubled, which go
where one path in a hundred million does.
"""

import math
from collections.abc import Callable, Iterable
from functools import partial
from itertools import compress
from statistics import NormalDist
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from .._engine.noise import PseudoRandom
from .._engine.run import Runner, Slot, Tally, states, tally
from .._engine.step import Problem
from .levels import SampledLevel, rounding

UNMET_PATHS = 3
"""The rule of three: an event that n paths have not met may still have a probability of 3 / n, at 95% confidence."""
PRIOR_INDEX, PRIOR_WEIGHT = 0.25, 6
"""A tail index is drawn towards that of a small normal sample, as if by six more values, since few give a wild one."""
HIGHEST_INDEX = 0.9
"""A lognormal tail's index falls as one goes out. A higher one, carried on for ever, overstates the next record."""
DEEPEST = 8
"""Beside zero, any value looks like a heavy tail. So no value of a sparse one counts as so far below its quartile."""
RARE = 30
"""A kurtosis is about one over the share of the paths that carry the variance. Below this, any pilot meets them."""
MEETINGS = 8
"""How often a level must expect to have met those paths before it speaks for them. It then fails once in 3,000."""
SCOUT_NOISE, SCOUTS, FURTHEST_SCOUTS = 2.0, 256, 8
"""The factor on the scouts' noise, their number, and how many of them show whether phi levels off far out."""
TAIL_SCOUTS = 4096
"""So many scouts meet a rare event a hundred times, and one in a billion a few times."""
NEW, BRANCH_NOISES = 4, (SCOUT_NOISE, 1.6, 1.3)
"""A value this much further out than any met is of another kind. If too many scouts find one, they get less noise."""
APART = 100
"""A gap of so many roundings is real. Two grids whose mean |y|^2 differs by more do not end in the same states, and no
scout need look."""


class Tail(NamedTuple):
    """What the furthest values show of a tail. Each field has a row for the sample, and a last one for phi."""

    pareto: np.ndarray
    """The index k: a share p of the values lies beyond a multiple of p^-k. From one on, they have no mean."""
    reach: np.ndarray
    """How far the furthest value lies from the bulk."""
    used: np.ndarray
    least: np.ndarray
    """How many values gave the index, and the least of them."""
    sparse: np.ndarray
    """Whether the furthest values end in ties, as those of a rare payoff do. Then they are too few to show a tail."""

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, extremes: np.ndarray, bulk: np.ndarray) -> Self:
        """Hill's estimate (Annals of Statistics 3, 1975), from the furthest values on either side."""
        gaps = np.concatenate(extremes - np.array([bulk, -bulk])[..., None], axis=-1)
        gaps = np.sort(gaps)[..., : -extremes.shape[-1] - 1 : -1]
        count = (clear := gaps > np.maximum(gaps[..., -1:], 0)).sum(axis=-1)
        sparse = count < gaps.shape[-1] - 1
        floor = np.take_along_axis(gaps, count[..., None] // 4, -1) / DEEPEST * sparse[..., None]
        least = np.fmin.reduce(values := np.where(clear, np.maximum(gaps, floor), np.nan), axis=-1)
        total = np.nansum(np.log(values / least[..., None]), axis=-1)
        index = (total + PRIOR_WEIGHT * PRIOR_INDEX) / (count - 1 + PRIOR_WEIGHT)
        return cls(index, np.fmax(gaps[..., 0], 0), count, np.fmax(least, 0), sparse)

    @classmethod
    def of_samples(cls, levels: list[SampledLevel]) -> Self:
        """The levels' own tails side by side, with the row for the sample alone."""
        fields = zip(*map(tail_of, levels))
        return cls(*(np.array([[rows[Slot.SAMPLE] for rows in field]]) for field in fields))

    def beyond(self, pooled: np.ndarray) -> np.ndarray:
        """By how much, on average, a sample that sets a new record would exceed the last.

        The levels' tails are alike, so the index that is `pooled` over them steadies this one.
        """
        k = np.minimum(np.maximum(self.pareto[Slot.SAMPLE], pooled), HIGHEST_INDEX)
        return self.least[Slot.SAMPLE] * self.used[Slot.SAMPLE] ** k * k / (1 - k)


def tail_of(level: SampledLevel) -> Tail:
    if "own" not in level.tails:
        level.tails["own"] = Tail.of(*_outliers(level))
    return level.tails["own"]


def _outliers(level: SampledLevel) -> tuple[np.ndarray, np.ndarray]:
    """The furthest values, which are at most a fifth of the sample on each side; and the mean of the rest."""
    top, bottom = extremes = level.tally.extremes[..., : max(1, level.samples // 5)]
    rest = level.moments.mean[: len(top)] * level.samples - top.sum(axis=-1) + bottom.sum(axis=-1)
    return extremes, np.clip(rest / max(1, level.samples - 2 * top.shape[-1]), -bottom[..., -1], top[..., -1])


class ErrorBars:
    """`afford` says whether the budget has so many path-steps for scouts."""

    def __init__(self, problem: Problem, runner: Runner, noise: PseudoRandom, afford: Callable[[int], bool]) -> None:
        self.problem, self.runner, self.noise, self.afford = problem, runner, noise, afford
        self._reads_state = (
            ~np.tile(problem.phi.free_of_x().ravel(), len(problem.mesh.observed)) if problem.phi else True
        )
        self._scouted: dict[tuple[SampledLevel, Any, int, float], Any] = {}

    @np.errstate(all="ignore")
    def judge(self, levels: Iterable[SampledLevel]) -> None:
        """Set the standard errors of levels that sample the same phi, or distances from the same reference."""
        if not (levels := [level for level in levels if level.n > 1 and not level.overflowed and self.problem.random]):
            return
        own = Tail.of_samples(levels)
        samples, steps = np.array([(level.samples, level.steps) for level in levels], float).T[..., None]
        kurtosis = np.nan_to_num([level.phi.kurtosis for level in levels])
        variance = np.array([level.phi.variance for level in levels])
        scatter = np.array([level.scatter for level in levels])
        floor = np.array([level.floor for level in levels])

        # Row i lists level i's peers. A coarser grid may have wild paths of its own; the best sampled one has not.
        peers = steps <= steps.T
        peers[:, np.lexsort((-np.arange(len(levels)), steps[:, 0], samples[:, 0]))[-1]] = True
        shown = peers[..., None] & ~own.sparse[Slot.SAMPLE]
        index = own.pareto[Slot.SAMPLE]
        pooled = np.where(shown, index, 0).sum(axis=1) / np.maximum(shown.sum(axis=1), 1)
        sizes = np.where(peers[..., None], np.sqrt(kurtosis * variance), 0)
        rare = kurtosis > np.maximum(RARE, samples / MEETINGS)[..., None]
        size = sizes.max(axis=1)
        rare_size = (sizes * rare).max(axis=1) * bool(self.problem.phi)

        beyond = own.beyond(pooled)
        sparse = own.sparse[Slot.SAMPLE] | (own.reach[Slot.SAMPLE] <= floor)
        sparse &= [self.could_vary(level) for level in levels]
        jumps = np.array([self._may_jump(level) for level in levels])
        heavy = UNMET_PATHS * (beyond / samples) ** 2 > scatter**2
        unmet = np.maximum(beyond, jumps * size)
        for i in np.flatnonzero((sparse | heavy | (rare_size > 0)).any(axis=1)):
            unmet[i] = self._unmet(levels[i], beyond[i], size[i], rare_size[i], sparse[i])
        # Where phi has shown nothing on a single grid, it may yet do what it does on others.
        if any(pairs := [len(level.grids) > 1 for level in levels]):
            unmet = np.where(np.array(pairs)[:, None] | (unmet != 0), unmet, unmet[pairs].max(axis=0))

        # One estimate of an index is too noisy for a verdict. The scouts' is higher by their noise, and has a veto.
        far = np.zeros_like(index)
        for i in np.flatnonzero(((index + pooled > 2 * HIGHEST_INDEX) & (unmet > 0)).any(axis=1)):
            far[i] = np.mean([self.scouts(t).pareto[-1] for t in compress(levels, peers[i])], axis=0)
        trusted = (index + pooled + far / SCOUT_NOISE < 3) | (far < 1) | (unmet == 0)
        stderr = np.sqrt(widened(scatter**2, [level.kurtosis for level in levels], unmet, samples))
        for level, *judged in zip(levels, unmet, trusted, stderr):
            level.unmet, level.trusted, level.stderr = judged

    def _may_jump(self, level: SampledLevel) -> np.ndarray:
        """Where phi jumps, a fine path and its coarse twin can end on either side, however close they are."""
        phi = self.problem.phi  # The formula of one that runs in Python is not known.
        jumps = self.problem.has_barrier or bool(phi and phi.compiled and not phi.continuous)
        return (len(level.grids) > 1 and bool(phi)) & (jumps | level.phi.two_valued)

    def _unmet(
        self, level: SampledLevel, beyond: np.ndarray, size: np.ndarray, rare_size: np.ndarray, sparse: np.ndarray
    ) -> np.ndarray:
        """Ask the scouts how large an unmet sample may be.

        `size` is that of the values which carry phi's variance, and `rare_size` that of the rare ones among them.
        """
        if self.is_exact(level):
            return np.zeros_like(size)
        far = self.scouts(level)
        beyond_rounding = far.reach[Slot.SAMPLE] > rounding(level.steps) * (far.reach[-1] + level.scale)
        reach = far.reach[Slot.SAMPLE] * beyond_rounding
        ceiling = np.where(far.pareto[-1] < 1, np.maximum(reach, tail_of(level).reach[Slot.SAMPLE]), math.inf)
        share = np.where(far.reach[-1] >= rare_size, reach / far.reach[-1], 1)
        of_phi = np.fmax(share * rare_size, self._may_jump(level) * np.where(size, size, far.reach[-1]))
        return np.fmax.reduce([np.minimum(beyond, ceiling), of_phi, sparse * reach])

    def could_vary(self, level: SampledLevel) -> np.ndarray:
        """The entries of phi that depend on a state which is random."""
        return (level.moments.variance[Slot.FINE_SIZE] != 0) & self._reads_state

    @np.errstate(all="ignore")
    def unmet_branch(self, level: SampledLevel, paths: int, met: np.ndarray) -> np.ndarray:
        """What phi's mean may owe to values far beyond the furthest that paths have `met`, as so many scouts show.

        If the share p of them gets there with c times the noise, the share Phi(c Phi^-1(p)) of other paths does.
        """
        normal = NormalDist()
        centre = level.phi.mean
        for noise in BRANCH_NOISES:
            if not (far := self.scouted(level, paths, noise)):
                return np.zeros_like(met)
            gaps = far.extremes[:, -1] - np.array([centre, -centre])[..., None]
            if not (new := (gaps > NEW * met[:, None]) & (met[:, None] > 0))[..., -1].any():
                break
        chances = [normal.cdf(noise * normal.inv_cdf((k + 1) / paths)) for k in range(gaps.shape[-1])]
        return np.where(new, gaps * chances, 0).max(axis=(0, 2))

    def scouts(self, level: SampledLevel) -> Tail:
        """Scouts that fail leave the tail without a ceiling."""
        if "scouts" not in level.tails:
            _, bulk = _outliers(level)
            if not (far := self.scouted(level, min(max(level.samples, 32), SCOUTS))):
                return Tail(np.ones_like(bulk), *[np.zeros_like(bulk)] * 4)
            level.tails["scouts"] = Tail.of(far.extremes[..., :FURTHEST_SCOUTS], bulk)
        return level.tails["scouts"]

    def scouted(self, level: SampledLevel, paths: int, noise: float = SCOUT_NOISE) -> Tally | None:
        """What so many scouts show, unless they fail."""
        return self._scout(level, tally, paths, range(1), noise)

    @np.errstate(all="ignore")
    def is_exact(self, level: SampledLevel) -> bool:
        """Whether a difference is mere rounding, because even the scouts end in the same states on both grids."""
        sizes = level.sizes
        if len(level.grids) < 2 or self.problem.has_barrier or np.ptp(sizes) > APART * rounding(level.steps) * sizes[0]:
            return False
        if (ends := self._scout(level, states, 32, level.steps, SCOUT_NOISE)) is None:
            return False
        fine, coarse = np.split(ends[:, -1], 2, axis=1)
        return bool((abs(fine - coarse) <= rounding(level.steps) * (abs(fine) + np.median(abs(fine), axis=0))).all())

    def _scout(self, level: SampledLevel, run: Callable[..., Any], paths: int, argument: Any, noise: float) -> Any:
        if (key := (level, run, paths, noise)) not in self._scouted:
            task = partial(run, level.job.with_noise(source=self.noise, scale=noise), range(paths), argument)
            self._scouted[key] = self.runner.attempt(task) if self.afford(paths * level.job.likely_cost) else None
        return self._scouted[key]


def rarest(problem: Problem, levels: list[SampledLevel]) -> float:
    """The probability of an event that all of these levels may have missed."""
    samples = max((level.samples for level in levels), default=0)
    return min(1.0, UNMET_PATHS / samples) if samples and problem.random else 0.0


def widened(square: np.ndarray, kurtosis: ArrayLike, unmet: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """A squared standard error, with `UNMET_PATHS` more like those that carry it, or else of the size `unmet`."""
    return np.maximum(square * (1 + UNMET_PATHS * np.fmax(kurtosis, 0) / samples), UNMET_PATHS * (unmet / samples) ** 2)
