"""The one place that judges a level's standard error.

A sample is silent about the paths that it has not met, and its own scatter is smallest just when it has missed those
that matter. So each error bar allows for a few more paths, as large as there is reason to fear. The reasons are the
sample's own tail, what the other levels have met, and what scouts meet: a few paths with their noise doubled, which go
where one path in a hundred million does.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from .._engine.model import Model
from .._engine.moments import Moments
from .._engine.noise import PseudoRandom
from .._engine.runner import Runner
from .._engine.watchers import FINE, FINE_SIZE, SAMPLE
from .terms import Term, rounding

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
HEAT, SCOUTS, FURTHEST_SCOUTS = 2.0, 256, 8
"""The factor on the scouts' noise, their number, and how many of them show whether phi levels off far out."""


class Tail(NamedTuple):
    """Each has a row for the sample, and a last one for phi."""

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
    def of(cls, extremes: np.ndarray, bulk: np.ndarray) -> Tail:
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

    def beyond(self, pooled: Any) -> np.ndarray:
        """By how much, on average, a sample that sets a new record would exceed the last.

        The levels' tails are alike, so the index that is `pooled` over them steadies this one.
        """
        k = np.minimum(np.maximum(self.pareto[SAMPLE], pooled), HIGHEST_INDEX)
        return self.least[SAMPLE] * self.used[SAMPLE] ** k * k / (1 - k)


def tail_of(term: Term) -> Tail:
    return Tail.of(*_outliers(term))


def _outliers(term: Term) -> tuple[np.ndarray, np.ndarray]:
    """At most a fifth of the sample on each side, and the mean of the rest."""
    top, bottom = extremes = term.extremes[..., : max(1, term.samples // 5)]
    rest = term.moments.mean[: len(top)] * term.samples - top.sum(axis=-1) + bottom.sum(axis=-1)
    return extremes, np.clip(rest / max(1, term.samples - 2 * top.shape[-1]), -bottom[..., -1], top[..., -1])


class ErrorBars:
    """`afford` says whether the budget has so many path-steps for scouts."""

    def __init__(self, model: Model, runner: Runner, noise: PseudoRandom, afford: Callable[[int], bool]) -> None:
        self.model, self.runner, self.noise, self.afford = model, runner, noise, afford
        self._scouted: dict[tuple[Term, str, int], Any] = {}

    @np.errstate(all="ignore")
    def judge(self, terms: Iterable[Term]) -> None:
        """Set the standard errors of levels that sample the same phi, or distances from the same reference."""
        if not (terms := [term for term in terms if term.n > 1 and not term.overflowed and self.model.random]):
            return
        best = max(terms, key=lambda term: (term.samples, term.steps))
        kurtosis = np.nan_to_num([term.moments.kurtosis[FINE] for term in terms])
        sizes = np.sqrt(kurtosis * [term.moments.variance[FINE] for term in terms])
        tails = {term: tail_of(term) for term in terms}
        indices, shown = np.array([(t.pareto[SAMPLE], ~t.sparse[SAMPLE]) for t in tails.values()]).swapaxes(0, 1)
        for term in sorted(terms, key=lambda term: -len(term.grids)):
            # A coarser grid may have wild paths of its own. One that has earned the most samples has not.
            peers, tail = [t.steps >= term.steps or t is best for t in terms], tails[term]
            rare = (kurtosis[peers] > max(RARE, term.samples / MEETINGS)) & (not term.walk.gauge)
            pooled = (indices * shown)[peers].sum(axis=0) / np.maximum(shown[peers].sum(axis=0), 1)
            unmet = self._unmet(
                term, tail, tail.beyond(pooled), sizes[peers].max(axis=0), (sizes[peers] * rare).max(axis=0)
            )
            if len(term.grids) == 1:  # Where phi has shown nothing on this grid, it may yet do what it does on others.
                unmet = np.where(unmet, unmet, np.max([t.unmet for t in terms if t.grids[1:]] or [unmet], axis=0))
            # One estimate of an index is too noisy for a verdict. The scouts' is higher by their heat, and has a veto.
            own, far = tail.pareto[SAMPLE], np.zeros(1)
            if ((own + pooled > 2 * HIGHEST_INDEX) & (unmet > 0)).any():
                far = np.mean([self.scouts(t).pareto[-1] for t in compress(terms, peers)], axis=0)
            term.unmet, term.trusted = unmet, (own + pooled + far / HEAT < 3) | (far < 1) | (unmet == 0)
            term.stderr = np.sqrt(widened(term.scatter**2, term.kurtosis, term.unmet, term.samples))

    def _unmet(self, term: Term, own: Tail, beyond: np.ndarray, size: np.ndarray, rare_size: np.ndarray) -> np.ndarray:
        """From the `size` of the values that carry phi's variance, and that of those too rare for this level."""
        sparse = self.could_vary(term) & (own.sparse[SAMPLE] | (own.reach[SAMPLE] <= term.floor))
        # Where phi jumps, a fine path and its coarse twin can end on either side, however close they are.
        jumps = (len(term.grids) > 1) & (self.model.phi_jumps | term.moments.two_valued[FINE]) & (not term.walk.gauge)
        heavy = UNMET_PATHS * (beyond / term.samples) ** 2 > term.scatter**2
        if not (sparse | heavy | (rare_size > 0)).any():
            return np.maximum(beyond, jumps * size)
        if self.is_exact(term):
            return np.zeros_like(size)
        far = self.scouts(term)
        reach = far.reach[SAMPLE] * (far.reach[SAMPLE] > rounding(term.steps) * (far.reach[-1] + term.scale))
        ceiling = np.where(far.pareto[-1] < 1, np.maximum(reach, own.reach[SAMPLE]), math.inf)
        share = np.where(far.reach[-1] >= rare_size, reach / far.reach[-1], 1)
        of_phi = np.fmax(share * rare_size, jumps * np.where(size, size, far.reach[-1]))
        return np.fmax.reduce([np.minimum(beyond, ceiling), of_phi, sparse * reach])

    def could_vary(self, term: Term) -> np.ndarray:
        """The entries of phi that depend on a state which is random."""
        phi, random = self.model.phi, term.moments.variance[FINE_SIZE] != 0
        return random & ~np.tile(phi.free_of_x().ravel(), len(self.model.mesh.stops)) if phi else random

    def scouts(self, term: Term) -> Tail:
        """Scouts that fail leave the tail without a ceiling."""
        extremes, bulk = _outliers(term)
        if not (tally := self._scout(term, "moments", min(max(term.samples, 32), SCOUTS), range(1))):
            return Tail(np.ones_like(bulk), *[np.zeros_like(bulk)] * 4)
        return Tail.of(tally.extremes[..., :FURTHEST_SCOUTS], bulk)

    def heated(self, term: Term, paths: int) -> Moments | None:
        """Of so many scouts, unless they fail."""
        tally = self._scout(term, "moments", paths, range(1))
        return Moments(paths, tally.table).pooled() if tally else None

    @np.errstate(all="ignore")
    def is_exact(self, term: Term) -> bool:
        """Whether a difference is mere rounding, because even the scouts end in the same states on both grids."""
        if len(term.grids) < 2 or self.model.has_barrier:
            return False
        if (states := self._scout(term, "states", 32, term.steps)) is None:
            return False
        fine, coarse = np.split(states[:, -1], 2, axis=1)
        return bool((abs(fine - coarse) <= rounding(term.steps) * (abs(fine) + np.median(abs(fine), axis=0))).all())

    def _scout(self, term: Term, job: str, paths: int, argument: Any) -> Any:
        if (key := (term, job, paths)) not in self._scouted:
            task = partial(getattr(replace(term.walk, source=self.noise, heat=HEAT), job), range(paths), argument)
            self._scouted[key] = self.runner.attempt(task) if self.afford(paths * term.walk.cost) else None
        return self._scouted[key]


def rarest(model: Model, terms: list[Term]) -> float:
    """The probability of an event that all of these levels may have missed."""
    samples = max((term.samples for term in terms), default=0)
    return min(1.0, UNMET_PATHS / samples) if samples and model.random else 0.0


def widened(square: Any, kurtosis: Any, unmet: Any, samples: Any) -> np.ndarray:
    """A squared standard error, with `UNMET_PATHS` more like those that carry it, or else of the size `unmet`."""
    return np.maximum(square * (1 + UNMET_PATHS * np.fmax(kurtosis, 0) / samples), UNMET_PATHS * (unmet / samples) ** 2)
