"""The level sampler behind every estimator: "give me n samples of this difference"."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from .._engine.audit import audit_walk
from .._engine.model import Grid, Model
from .._engine.moments import Moments
from .._engine.noise import PseudoRandom, stream_key
from .._engine.quasi import QuasiRandom
from .._engine.runner import Runner, share_replicates, split
from .._engine.walk import Walk
from .._engine.watchers import COARSE, FINE, SAMPLE, squared_distance
from .._results.level import Level
from .._schemes.scheme import Scheme

MAX_COST = 1e10
ROUNDING = 1e-12
"""Differences below this, relative to phi, are taken for rounding error."""


class Term:
    """One independently sampled term of a telescoping sum: phi on one grid, or its difference on two.

    Its statistics are arrays, with a number for each of the `entries` of phi at each time.
    """

    def __init__(self, grids: tuple[Grid, ...], walk: Walk, entries: int) -> None:
        self.grids, self.walk, self.steps = grids, walk, grids[0][1]
        self.replicates = walk.source.replicates
        self.spent = 0
        """Path-steps so far, substeps included."""
        self.by_replicate = Moments(0, np.full((4, self.replicates, 5, entries), np.nan))
        self.summarise()

    def summarise(self) -> None:
        """Renew the statistics after `by_replicate` has grown."""
        self.moments = m = self.by_replicate.pooled()
        self.mean, self.variance, self.kurtosis = (x[SAMPLE] for x in (m.mean, m.variance, m.kurtosis))
        """Of one sample."""
        self.scale = np.hypot(m.mean[FINE], np.sqrt(m.variance[FINE]))
        """The root mean square of phi on the first grid."""
        self.overflowed = self.n > 0 and not np.isfinite(m.table[:2, [SAMPLE, FINE, COARSE]]).all()
        if self.replicates == 1:
            self.stderr = np.sqrt(self.variance / max(self.n, 1))
        else:
            means = self.by_replicate.mean[:, SAMPLE]
            with np.errstate(all="ignore"):
                self.stderr = (means - means[0]).std(axis=0, ddof=1) / math.sqrt(self.replicates)

    @property
    def n(self) -> int:
        """Samples in each replicate."""
        return self.by_replicate.n

    @property
    def cost(self) -> int:
        """Of raising `n` by one."""
        return -(-self.spent // self.n) if self.n else self.walk.cost * self.replicates

    def report(self, diverged: bool = False, shaped: Callable[[np.ndarray], Any] = np.ndarray.item) -> Level:
        (scheme, steps), *others = self.grids
        return Level(
            scheme=scheme.name,
            steps=steps,
            coarse_scheme=others[0][0].name if others else None,
            coarse_steps=others[0][1] if others else None,
            samples=self.moments.n,
            mean=shaped(self.mean),
            stderr=shaped(self.stderr),
            variance=shaped(self.variance),
            kurtosis=shaped(self.kurtosis),
            cost=self.spent,
            diverged=diverged or self.overflowed,
        )


def total_mean(terms: list[Term]) -> np.ndarray:
    return sum((term.mean for term in terms), np.zeros(1))


def total_stderr(terms: list[Term]) -> np.ndarray:
    return np.hypot.reduce([term.stderr for term in terms])


class Sampler:
    """Makes terms, each with a stream of its own, and samples them within a budget."""

    def __init__(self, model: Model, seed: int, runner: Runner, budget: float, quasi: bool = False) -> None:
        self.model, self.seed, self.runner, self.budget = model, seed, runner, budget
        self.cost = self._audited = 0
        self.observer, self._streams, self._checks = model.observer() if model.phi else None, 0, 0
        self.entries = len(model.mesh.stops) * math.prod(model.phi.shape) if model.phi else 1
        self._source: Any = QuasiRandom if quasi else PseudoRandom

    @property
    def remaining(self) -> float:
        return self.budget - self.cost

    def spend(self, cost: int) -> bool:
        """Count path-steps taken outside any term, if the budget has them."""
        if affordable := cost <= self.remaining:
            self.cost += cost
        return affordable

    def term(self, *grids: Grid, checking: bool = False) -> Term:
        """E phi(first grid), minus E phi(second grid) along the same Brownian paths if there is one.

        Terms for `checking` are pseudo-random, and leave the streams of the others as they would be without them.
        """
        if checking:
            self._checks += 1
            source = PseudoRandom(stream_key(self.seed, 0, self._checks))
        else:
            self._streams += 1
            source = self._source(stream_key(self.seed, self._streams))
        term = Term(grids, self.model.walk(*grids, source=source, observer=self.observer), self.entries)
        self.runner.admit(term.walk)
        return term

    def antithetic(self, grid: Grid) -> Term:
        """E phi(grid), from pairs of paths with opposite noise."""
        pair = self.term(grid, grid)
        return Term((grid,), replace(pair.walk, mirrored=True), self.entries)

    def distance(self, fine: Grid, coarse: Grid) -> Term:
        """The mean squared distance at T between paths on two grids."""
        pair = self.term(fine, coarse)
        return Term(pair.grids, replace(pair.walk, gauge=partial(squared_distance, self.model.box)), 1)

    def differences(self, scheme: Scheme, ladder: list[int]) -> list[Term]:
        return [self.term((scheme, fine), (scheme, coarse)) for coarse, fine in pairwise(ladder)]

    def telescope(self, scheme: Scheme, ladder: list[int]) -> list[Term]:
        """Terms that add up to E phi on the last grid of the ladder."""
        return [self.term((scheme, ladder[0])), *self.differences(scheme, ladder)]

    def draw(self, targets: Mapping[Term, int]) -> bool:
        """Bring terms up to these numbers of samples. If the budget is too small, go part way and say no."""
        extra = {term: n - term.n for term, n in targets.items() if n > term.n}
        wanted = sum(n * term.cost for term, n in extra.items())
        if not (affordable := self.cost + wanted <= self.budget):
            extra = {term: int(n * (self.budget - self.cost) / wanted) for term, n in extra.items()}
            # One sample has no variance, and part of a Sobol net is no better than the net before it.
            extra = {term: n for term, n in extra.items() if n and term.n + n > 1 and term.replicates == 1}
        # The dearest tasks go first, so that the workers finish together.
        ranges = [(t, range(t.n, t.n + extra[t])) for t in sorted(extra, key=lambda t: -t.cost)]

        def parts() -> Iterable[tuple[Term, range, list[range]]]:
            return (
                (term, part, share_replicates(term.walk, part))
                for term, paths in ranges
                for part in split(term.walk, paths)
            )

        self.runner.expect(sum(n * term.cost for term, n in extra.items()))
        results = self.runner.map(
            partial(term.walk.moments, part, share) for term, part, shares in parts() for share in shares
        )
        for term, part, shares in parts():
            tallies = [next(results) for _ in shares]
            cost = len(part) * term.walk.cost * term.replicates + sum(tally.substeps for tally in tallies)
            if not self.spend(cost):  # Substeps cannot be foreseen.
                self.cost, affordable = int(self.budget), False
                break
            term.by_replicate += Moments(len(part), np.concatenate([tally.table for tally in tallies], axis=1))
            term.spent += cost
            self.runner.advance(cost)
        for term in extra:
            term.summarise()
        if self.cost > 256 * self._audited:
            self._audit([term for term in extra if term.n])
        return affordable

    def _audit(self, terms: list[Term]) -> None:
        """On the finest grid that adds little to the cost so far. It is repeated as a run grows."""
        allowance = max(2**16 // self.model.sde.d * self.model.compiled, self.cost // 32)
        cheap = [term for term in terms if 32 * term.cost <= allowance * term.replicates]
        if term := max(cheap, key=lambda t: t.steps, default=min(terms, key=lambda t: t.cost, default=None)):
            paths = np.clip(allowance // term.cost, self.model.pilot_paths, max(32, 2**10 // self.model.sde.d))
            audit_walk(self.model, term.walk, min(int(paths), term.n), self.runner.here)
            self._audited = self.cost


def allocate(weights: np.ndarray, variance: np.ndarray, cost: np.ndarray, tolerance: np.ndarray) -> np.ndarray:
    """The cheapest sample sizes n with sum_j weights[i, j]^2 variance[j] / n[j] <= tolerance[i]^2 for all i.

    For one sum this is Giles's n ~ sqrt(variance / cost). For several, each has a Lagrange multiplier,
    which is raised or lowered until its constraint is tight or it has vanished.
    """
    load = (weights * np.sqrt(variance) / tolerance[:, None]) ** 2
    multipliers = np.ones(len(load))
    for _ in range(100 if len(load) > 1 else 1):
        n = np.sqrt(multipliers @ load / cost) + 1e-300
        use = load @ (1 / n)
        multipliers *= np.maximum(use / max(use.max(), 1e-300), 1e-2)
    return n * use.max()


def next_size(term: Term, wanted: float) -> int:
    """Approach `wanted` by at most a factor of eight, since it rests on estimates that will improve."""
    return term.n if wanted <= term.n else 32 * math.ceil(min(1.02 * wanted, 8 * term.n) / 32)


def weak_order(model: Model, scheme: Scheme) -> float:
    """The bridge between the steps is right to first order."""
    return min(scheme.order(model.sde), 1.0 if model.bridged else math.inf)
